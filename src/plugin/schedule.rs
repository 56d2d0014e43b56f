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
    /// Reads materials and overrides, and builds and releases levels. Bakes start just before it.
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
    StartBakes,
    /// Finds which entities' materials can geomorph.
    ReadMaterials,
    /// Decides whether each entity geomorphs or switches at once.
    ChooseTransitions,
    InheritOverrides,
    /// Builds, uploads and releases level meshes, and updates the `LodStatus`.
    UpdateResidency,
    GatherViews,
    ChooseLevels,
    /// Writes the chosen levels to the entities.
    ApplyLevels,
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
            (UpdateRegistry, BindEntities)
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
        app.configure_sets(PostUpdate, (frame.chain(), within_sets));
    }
}
