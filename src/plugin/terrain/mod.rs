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

use super::{
    assets::Terrain3d,
    schedule::{LodSystems, TerrainSchedule, nested_schedule},
};
use bevy::prelude::*;

pub(super) struct TerrainPlugin;

impl Plugin for TerrainPlugin {
    fn build(&self, app: &mut App) {
        let refine = nested_schedule(app, TerrainSchedule);
        app.init_resource::<TerrainTotals>()
            .register_type::<instance::TerrainChunk>()
            .add_systems(
                PostUpdate,
                refine.run_if(has_terrains).in_set(LodSystems::Terrain),
            )
            .add_systems(
                TerrainSchedule,
                (
                    instance::despawn_copied_chunks,
                    instance::resync_enabled,
                    instance::spawn_chunks,
                    instance::refine_terrains,
                    material_sync::sync_materials,
                )
                    .chain(),
            );
    }
}

/// Also for one frame after the last has gone, in which the totals are cleared.
fn has_terrains(
    terrains: Query<
        (),
        Or<(
            With<Terrain3d>,
            With<instance::TerrainInstance>,
            With<instance::TerrainChunk>,
        )>,
    >,
    mut had_any: Local<bool>,
) -> bool {
    std::mem::replace(&mut *had_any, !terrains.is_empty()) || *had_any
}
