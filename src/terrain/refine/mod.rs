//! View-dependent refinement: keeps one mesh fitted to the cameras, and blends from each mesh to the next.

mod chunk;
mod front;
mod lighting;
mod loader;
mod morph;
mod refiner;
mod view;

pub(super) use morph::{MeshTriangle, heights_on};
pub use {
    chunk::{ChunkId, ChunkUpdate},
    front::Front,
    lighting::NormalMapArea,
    refiner::Refiner,
    view::TerrainView,
};
