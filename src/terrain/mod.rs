//! Terrain: a height field, one vertex hierarchy over all of it, and meshes cut from that by error or by view.
//!
//! Everything here is in the terrain's own space. Heights go up +Y, and the sample in `column` and
//! `row` stands at x = `column` × cell size, z = `row` × cell size.

mod baked;
mod chunk;
pub(crate) mod collapser;
mod cut;
#[cfg(feature = "bake")]
pub(crate) mod deviation;
mod error;
#[cfg(feature = "bake")]
mod extract;
mod field;
mod fill;
mod front;
pub(crate) mod grid;
pub(crate) mod hierarchy;
mod mesh;
mod ray;
mod selection;
mod settings;
mod view;

#[cfg(feature = "bake")]
#[doc(hidden)]
pub use extract::ExtractTarget;
pub use {
    baked::BakedTerrain,
    error::TerrainError,
    field::HeightField,
    mesh::TerrainMesh,
    ray::TerrainHit,
    settings::{ByteOrder, HeightEncoding, Neighbours, TerrainSettings},
};
#[doc(hidden)]
pub use {
    chunk::{ChunkId, ChunkUpdate},
    front::Front,
    view::TerrainView,
};

#[cfg(feature = "bake")]
pub(crate) use grid::Grid;

// The released path of an item that lives further down the flow of data.
#[cfg(feature = "bake")]
pub use crate::bake::bake_terrain;
