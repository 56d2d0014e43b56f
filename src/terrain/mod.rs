//! Terrain level of detail: view-dependent refinement of a height field.
//!
//! 1. **Height field.** A [`HeightField`] is a regular grid of height samples, with two triangles in
//!    each cell. Height queries and ray casts use this full-detail surface, whatever is drawn.
//!    [`TerrainSettings`] says how to read one from a height map, or a world from a [`TerrainGrid`] of them.
//! 2. **Tiles.** The grid is divided into tiles of 64 cells. Their corners are the grid of the tiles
//!    one level up, and so on to one root.
//! 3. **Vertex hierarchies.** Each tile removes one vertex after another, least vertical error first,
//!    until two triangles are left. Reversed, those are insertions. No tile needs another for that, so
//!    each can be baked when a camera first needs it, and again when it is edited.
//! 4. **Cuts.** Any set of insertions that holds all that they depend on, and each shared vertex in both
//!    of its tiles, is a mesh with no cracks. A [`BakedTerrain`] gives a [`TerrainMesh`] for any error.
//! 5. **Refinement steps.** At run time, each step cuts the mesh that the cameras need, and sends the
//!    chunks that have changed.
//! 6. **Geomorphs.** Those chunks hold the overlay of the old mesh and the new, with both heights of
//!    each vertex. All blend by the same factor, so nothing pops or cracks.
//!
//! Everything here is in the terrain's local space. Heights go up +Y, and the sample in `column` and
//! `row` is at x = `column` × cell size, z = `row` × cell size.

// The heights.
mod error;
pub(crate) mod grid;
mod height_field;
pub(crate) mod layout;
mod no_data;
mod ray_cast;
mod settings;
pub(crate) mod window;

// Their hierarchies, and the meshes of uniform error that are cut from those.
mod baked;
#[cfg(feature = "bake")]
mod extract;
pub(crate) mod hierarchy;
mod overview;
mod tiles;
mod uniform;

// A terrain in a running game.
mod normal_map;
mod refine;
pub(crate) mod source;

#[cfg(feature = "bake")]
#[doc(hidden)]
pub use extract::ExtractTarget;
pub use {
    baked::BakedTerrain,
    error::{NotLoaded, TerrainError},
    height_field::{HeightField, TerrainMesh},
    ray_cast::TerrainHit,
    settings::{ByteOrder, HeightEncoding, Neighbours, TerrainGrid, TerrainSettings},
};
// Public for the tests and the benchmarks. The first release had `Front` and its types, so they stay.
#[doc(hidden)]
pub use {
    layout::SampleRect,
    normal_map::NormalMap,
    refine::{ChunkId, ChunkUpdate, Front, NormalMapArea, Refiner, TerrainView},
    source::{EditableTerrain, MapFuture, MapReader, WorldMap},
};

#[cfg(feature = "bake")]
pub(crate) use grid::Grid;
pub(crate) use {height_field::MAX_HEIGHT, overview::Overview};

// Only for the public path `terrain::bake_terrain`. No code in this folder uses the baker.
#[cfg(feature = "bake")]
pub use crate::bake::bake_terrain;
