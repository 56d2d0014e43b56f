//! The order of the plugin's work within a frame.

use bevy::{
    asset::AssetEventSystems,
    camera::{CameraUpdateSystems, visibility::VisibilitySystems},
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
    RefineTerrains,
    /// Takes in what has loaded, finished baking or been dropped.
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
    ChooseLevels,
    /// Builds, uploads and releases level meshes, and updates the `LodStatus`.
    UpdateResidency,
    ReportScenes,
    /// Drops the levels of the meshes that have been edited or removed in this frame.
    FollowEdits,
    /// Puts the entities of those meshes back at full detail, before the frame is drawn.
    RebindEdited,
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
            ReportScenes,
            FollowEdits.after(AssetEventSystems),
            RebindEdited,
        );
        let within_sets = (
            RefineTerrains.in_set(LodSystems::Terrain),
            (UpdateRegistry, BindEntities)
                .chain()
                .in_set(LodSystems::Link),
            (ReadMaterials, ChooseTransitions, InheritOverrides)
                .chain()
                .in_set(LodSystems::Prepare),
            ChooseLevels.in_set(LodSystems::Select),
        );
        app.configure_sets(PostUpdate, (frame.chain(), within_sets));
    }
}
