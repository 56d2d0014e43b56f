//! The order of the plugin's work within a frame.

use super::components::LodStatus;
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
    /// Starts bakes, and builds and releases levels.
    Prepare,
    /// Picks each entity's level and blend. Transforms and cameras are up to date by then.
    Select,
}

/// The steps of a frame, in order. Subsystems order themselves by these, and not by each other's
/// systems. Baking and gathering the views are in none of the [`LodSystems`], so that they go on while a
/// game pauses one of those.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum FrameStep {
    BakeTerrains,
    RefineTerrains,
    /// Takes in what has loaded, finished baking, been edited or been dropped.
    UpdateRegistry,
    /// Matches each entity's mesh to a LOD group.
    BindEntities,
    /// Takes the plugin's `MeshTag` from the entities that have lost their binding.
    ReleaseTags,
    StartBakes,
    /// Finds which entities' materials can geomorph.
    ReadMaterials,
    /// Decides whether each entity geomorphs or switches at once.
    ChooseTransitions,
    InheritOverrides,
    /// Builds, uploads and releases level meshes.
    UpdateResidency,
    GatherViews,
    ChooseLevels,
    /// Writes the chosen levels to the entities.
    ApplyLevels,
}

/// The work under way, as each subsystem last counted it. Together they are the [`LodStatus`].
#[derive(Resource, Default)]
pub(super) struct PendingWork {
    pub meshes: LodStatus,
    pub terrains: LodStatus,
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
                .before(VisibilitySystems::CalculateBounds)
                .before(AssetEventSystems),
        );
        let within_sets = (
            RefineTerrains.in_set(LodSystems::Terrain),
            (UpdateRegistry, BindEntities, ReleaseTags)
                .chain()
                .in_set(LodSystems::Link),
            (
                ReadMaterials,
                ChooseTransitions,
                InheritOverrides,
                UpdateResidency,
            )
                .chain()
                .in_set(LodSystems::Prepare),
            (ChooseLevels, ApplyLevels)
                .chain()
                .in_set(LodSystems::Select),
        );
        app.init_resource::<PendingWork>()
            .configure_sets(PostUpdate, (frame.chain(), within_sets))
            .add_systems(
                PostUpdate,
                publish_status
                    .after(UpdateResidency)
                    .in_set(LodSystems::Prepare),
            );
    }
}

fn publish_status(pending: Res<PendingWork>, mut status: ResMut<LodStatus>) {
    status.set_if_neq(LodStatus {
        bakes: pending.meshes.bakes + pending.terrains.bakes,
        levels: pending.meshes.levels + pending.terrains.levels,
    });
}
