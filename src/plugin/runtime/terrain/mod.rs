//! Terrain in the world. The front advances in epochs: a background task moves it and builds the
//! chunks that changed, those are swapped in together, and one factor blends them all.

mod asset;
mod chunks;
mod dressing;
mod epochs;
mod load;
mod shading;

pub use asset::{Terrain, Terrain3d};
pub(super) use dressing::JoinedMaterials;
pub(super) use epochs::TerrainChunk;
pub(super) use load::TerrainLoad;
pub(crate) use load::TerrainWork;

use super::LodSystems;
use bevy::prelude::*;

pub(super) fn build(app: &mut App) {
    app.init_asset::<Terrain>()
        .init_resource::<TerrainWork>()
        .init_resource::<JoinedMaterials>()
        .register_type::<Terrain3d>()
        .configure_sets(
            PostUpdate,
            LodSystems::Terrain
                .before(LodSystems::Link)
                .before(TransformSystems::Propagate),
        )
        .add_systems(
            PostUpdate,
            (
                asset::announce_baked,
                epochs::start_terrains,
                epochs::advance_terrains,
                dressing::dress_chunks,
            )
                .chain()
                .in_set(LodSystems::Terrain),
        );
}
