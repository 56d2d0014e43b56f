//! View-dependent refinement of terrain entities.
//!
//! A terrain is drawn as chunks, which are its children. It refines in steps: a background
//! task moves the mesh and builds the chunks that changed, those are swapped in together, and
//! one blend factor geomorphs them all.

mod chunk_mesh;
mod chunks;
mod instance;
mod material;
mod material_sync;
mod normal_map;
mod step;

pub(super) use instance::TerrainTotals;
pub use material::{TerrainMaterial, TerrainMaterialPlugin};

use super::{
    assets::Terrain3d,
    schedule::{LodSystems, TerrainSchedule, nested_schedule},
};
use bevy::prelude::*;

pub(super) struct TerrainPlugin;

impl Plugin for TerrainPlugin {
    fn build(&self, app: &mut App) {
        let refine = nested_schedule(app, TerrainSchedule);
        material::register::<StandardMaterial>(app);
        app.init_resource::<TerrainTotals>()
            .init_resource::<normal_map::NormalImages>()
            .register_type::<chunks::TerrainChunk>()
            .add_systems(
                PostUpdate,
                refine.run_if(has_terrains).in_set(LodSystems::Terrain),
            )
            .add_systems(
                TerrainSchedule,
                (
                    chunks::despawn_copied_chunks,
                    material_sync::resync_enabled,
                    instance::attach_instances,
                    instance::refine_terrains,
                    material_sync::sync_materials.after(material::FollowEdits),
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
            With<chunks::TerrainChunk>,
        )>,
    >,
    mut had_any: Local<bool>,
) -> bool {
    std::mem::replace(&mut *had_any, !terrains.is_empty()) || *had_any
}
