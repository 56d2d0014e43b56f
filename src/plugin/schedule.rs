//! The order of the plugin's work within a frame.

use bevy::{
    asset::AssetEventSystems,
    camera::{CameraUpdateSystems, visibility::VisibilitySystems},
    ecs::schedule::{ScheduleLabel, SingleThreadedExecutor},
    prelude::*,
};

/// The plugin's systems. All run in `PostUpdate`, in this order.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LodSystems {
    /// Refines terrains and swaps their chunks, before transforms propagate.
    Terrain,
    /// Finds the entities whose meshes have levels, and gives them a [`LodState`](crate::LodState).
    Link,
    /// Reads materials and overrides. Bakes start just before it.
    Prepare,
    /// Picks each entity's level and blend. Transforms and cameras are up to date by then.
    /// Levels are built and released just after it.
    Select,
}

/// The steps of a frame, in order. Subsystems order themselves by these, and not by each other's
/// systems. Baking, gathering the views and residency are in none of the [`LodSystems`], so that they go
/// on while a game pauses one of those.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum FrameStep {
    BakeTerrains,
    /// Takes in what has loaded, finished baking or been dropped. This and the next are in [`LinkSchedule`].
    UpdateRegistry,
    /// Matches each entity's mesh to a LOD group.
    BindEntities,
    StartBakes,
    /// Finds which entities' materials can geomorph.
    ReadMaterials,
    /// Decides whether each entity geomorphs or switches at once.
    ChooseTransitions,
    InheritOverrides,
    GatherViews,
    /// Finds the parts of each model, and bakes, admits and drops impostors.
    UpdateImpostors,
    ChooseLevels,
    /// Counts what impostors would save, and how crowded the tiny entities are.
    SurveyFarField,
    /// Builds, uploads and releases level meshes, and updates the `LodStatus`.
    UpdateResidency,
    /// Drops the levels and impostors of the assets that have been edited or removed in this frame.
    FollowEdits,
    /// Puts the entities of those meshes back at full detail, before the frame is drawn.
    RebindEdited,
    ReportScenes,
    /// Orders the waiting bakes by what they will save on screen.
    RankBakes,
}

/// The systems of [`LodSystems::Terrain`].
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct TerrainSchedule;

/// The systems of [`LodSystems::Link`].
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct LinkSchedule;

/// Adds a schedule, and returns the system that runs it. It is for systems that each need the commands
/// of the one before: in `PostUpdate` itself, each would stop all of Bevy's threads.
pub(super) fn nested_schedule<Label: ScheduleLabel>(
    app: &mut App,
    label: Label,
) -> impl Fn(&mut World) + use<Label> {
    let label = label.intern();
    app.edit_schedule(label, |schedule| {
        schedule.set_executor(SingleThreadedExecutor::new());
    });
    move |world| world.run_schedule(label)
}

pub(super) struct SchedulePlugin;

impl Plugin for SchedulePlugin {
    fn build(&self, app: &mut App) {
        use FrameStep::*;
        let frame = (
            BakeTerrains,
            LodSystems::Terrain.before(TransformSystems::Propagate),
            LodSystems::Link,
            StartBakes,
            LodSystems::Prepare,
            GatherViews
                .after(TransformSystems::Propagate)
                .after(CameraUpdateSystems),
            LodSystems::Select
                .after(VisibilitySystems::VisibilityPropagate)
                .before(VisibilitySystems::CalculateBounds),
            UpdateResidency.before(AssetEventSystems),
            FollowEdits.after(AssetEventSystems),
            (
                RebindEdited,
                ReportScenes,
                RankBakes.after(VisibilitySystems::MarkNewlyHiddenEntitiesInvisible),
            )
                .chain_ignore_deferred(),
        );
        let within_sets = (
            (ReadMaterials, ChooseTransitions, InheritOverrides)
                .chain()
                .in_set(LodSystems::Prepare),
            (UpdateImpostors, ChooseLevels, SurveyFarField)
                .chain()
                .in_set(LodSystems::Select),
        );
        let link = nested_schedule(app, LinkSchedule);
        app.configure_sets(PostUpdate, (frame.chain(), within_sets))
            .configure_sets(LinkSchedule, (UpdateRegistry, BindEntities).chain())
            .add_systems(PostUpdate, link.in_set(LodSystems::Link));
    }
}
