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

/// The steps within [`LodSystems`], in order. Subsystems order themselves by these, and not by each
/// other's systems.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum FrameStep {
    BakeTerrains,
    RefineTerrains,
    /// Takes in what has loaded, finished baking, been edited or been dropped.
    UpdateRegistry,
    /// Matches each entity's mesh to a LOD group.
    BindEntities,
    StartBakes,
    /// Finds which entities' materials can geomorph.
    ReadMaterials,
    /// Decides whether each entity geomorphs or switches at once.
    ChooseTransitions,
    InheritOverrides,
    /// Builds, uploads and releases level meshes.
    UpdateResidency,
    ChooseLevels,
    /// Writes the chosen levels to the entities.
    ApplyLevels,
}

/// The work under way that the steps of this frame have counted so far. It becomes the [`LodStatus`].
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct PendingWork(LodStatus);

pub(super) struct SchedulePlugin;

impl Plugin for SchedulePlugin {
    fn build(&self, app: &mut App) {
        use FrameStep::*;
        let prepare = (
            StartBakes,
            ReadMaterials,
            ChooseTransitions,
            InheritOverrides,
            UpdateResidency,
        );
        app.init_resource::<PendingWork>()
            .configure_sets(
                PostUpdate,
                (
                    LodSystems::Terrain.before(TransformSystems::Propagate),
                    LodSystems::Link,
                    LodSystems::Prepare,
                    LodSystems::Select
                        .after(TransformSystems::Propagate)
                        .after(CameraUpdateSystems)
                        .after(VisibilitySystems::VisibilityPropagate)
                        .before(VisibilitySystems::CalculateBounds)
                        .before(AssetEventSystems),
                )
                    .chain(),
            )
            .configure_sets(
                PostUpdate,
                (
                    (BakeTerrains, RefineTerrains)
                        .chain()
                        .in_set(LodSystems::Terrain),
                    (UpdateRegistry, BindEntities)
                        .chain()
                        .in_set(LodSystems::Link),
                    prepare.chain().in_set(LodSystems::Prepare),
                    (ChooseLevels, ApplyLevels)
                        .chain()
                        .in_set(LodSystems::Select),
                ),
            )
            .add_systems(
                PostUpdate,
                publish_status
                    .after(UpdateResidency)
                    .in_set(LodSystems::Prepare),
            );
    }
}

fn publish_status(mut pending: ResMut<PendingWork>, mut status: ResMut<LodStatus>) {
    status.set_if_neq(std::mem::take(&mut pending.0));
}
