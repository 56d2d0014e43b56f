//! View-dependent refinement of terrain entities.
//!
//! A terrain is drawn as a grid of chunks, which are its children. It refines in steps: a background
//! task moves the active front and builds the chunks that changed, those are swapped in together, and
//! one blend factor geomorphs them all.

mod chunk_mesh;
mod instance;
mod material_sync;
mod normal_map;

pub(super) use instance::TerrainTotals;

use super::schedule::FrameStep;
use bevy::prelude::*;

pub(super) struct TerrainPlugin;

impl Plugin for TerrainPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<TerrainTotals>()
            .register_type::<instance::TerrainChunk>()
            .add_systems(
                PostUpdate,
                (
                    instance::despawn_copied_chunks,
                    instance::resync_enabled,
                    instance::spawn_chunks,
                    instance::refine_terrains,
                    material_sync::sync_materials,
                )
                    .chain()
                    .in_set(FrameStep::RefineTerrains),
            );
    }
}
