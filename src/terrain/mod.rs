//! Terrain level of detail: view-dependent refinement of a height field.
//!
//! 1. **Height field.** A [`HeightField`] is a regular grid of height samples, with two triangles in
//!    each cell. Height queries and ray casts use this full-detail surface, whatever is drawn.
//!    [`TerrainSettings`] says how to read one from a height map.
//! 2. **Half-edge collapses.** `bake_terrain` collapses one vertex after another into a neighbor,
//!    least vertical error first, until only a base mesh is left. No vertex leaves its sample.
//! 3. **Vertex hierarchy.** A [`BakedTerrain`] records each collapse, so that a vertex split can
//!    undo it, and the vertical error of each triangle. It gives a [`TerrainMesh`] for any error.
//! 4. **Active front.** At run time, the vertices that are in the mesh form a front through the
//!    hierarchy. A vertex can be active only while all the neighbors that it had at its collapse are.
//! 5. **Refinement steps.** Each step fits the front to the cameras. It splits vertices where the
//!    error on screen is too large, and collapses those that are no longer needed, with hysteresis.
//! 6. **Chunks.** The front's triangles are grouped in square chunks, for culling and upload. A step
//!    sends only the chunks that changed. They are parts of one mesh, so they need no stitching.
//! 7. **Geomorphs.** Each vertex is sent with its position before and after the step. All chunks
//!    blend between the two by the same factor, so nothing pops or cracks.
//!
//! The method follows Hoppe's "View-Dependent Refinement of Progressive Meshes" and "Smooth
//! View-Dependent Level-of-Detail Control and its Application to Terrain Rendering", with a stricter
//! rule for the dependencies between vertices.
//!
//! Everything here is in the terrain's local space. Heights go up +Y, and the sample in `column` and
//! `row` is at x = `column` × cell size, z = `row` × cell size.

// The height field.
mod error;
pub(crate) mod grid;
mod height_field;
mod no_data;
mod ray_cast;
mod settings;

// The vertex hierarchy, and the meshes that are cut from it.
mod active_set;
mod baked;
pub(crate) mod collapse;
mod cut;
#[cfg(feature = "bake")]
mod extract;
pub(crate) mod hierarchy;
#[cfg(feature = "bake")]
pub(crate) mod sample_error;

// View-dependent refinement.
mod chunk;
mod front;
mod view;

#[cfg(feature = "bake")]
#[doc(hidden)]
pub use extract::ExtractTarget;
pub use {
    baked::BakedTerrain,
    error::TerrainError,
    height_field::{HeightField, TerrainMesh},
    ray_cast::TerrainHit,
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

// Only for the public path `terrain::bake_terrain`. No code in this folder uses the baker.
#[cfg(feature = "bake")]
pub use crate::bake::bake_terrain;
