//! Mesh files, in and out.
//!
//! [`gltf`] is always there. The `formats` feature adds OBJ, PLY and STL, whose readers take bytes
//! as glTF's does, and `Model`, which reads and writes any format by its path.
//! The `bake` feature adds height maps, which `HeightField::read` decodes.

pub(crate) mod content;
pub mod gltf;
mod intake;
pub(crate) mod reference;

#[cfg(all(feature = "formats", feature = "bake"))]
mod bake_inputs;
#[cfg(feature = "formats")]
mod color;
#[cfg(feature = "formats")]
mod disk;
#[cfg(feature = "formats")]
mod error;
#[cfg(feature = "bake")]
mod heightmap;
#[cfg(feature = "formats")]
mod locate;
#[cfg(feature = "formats")]
mod model;
#[cfg(feature = "formats")]
mod obj;
#[cfg(feature = "formats")]
mod outline;
#[cfg(feature = "formats")]
mod output;
#[cfg(feature = "formats")]
mod pending;
#[cfg(feature = "formats")]
mod ply;
#[cfg(feature = "formats")]
mod polygon;
#[cfg(feature = "formats")]
mod stl;
#[cfg(feature = "formats")]
mod stretch;
#[cfg(all(feature = "formats", feature = "bake"))]
mod terrain_file;
#[cfg(feature = "formats")]
mod text;
#[cfg(feature = "formats")]
mod vertices;
#[cfg(feature = "formats")]
mod world;

pub use content::ContentError;
#[cfg(feature = "bake")]
pub use heightmap::{HeightMapError, HeightMapFlaw};
#[cfg(feature = "formats")]
pub use {
    error::{FileError, FormatError, Warning},
    model::Model,
    obj::ObjFile,
    outline::polygons,
    output::Written,
    ply::read_ply,
    stl::read_stl,
};

// These serve `pmesh`, and may change in any release.
#[cfg(feature = "formats")]
#[doc(hidden)]
pub use disk::read_text;
#[cfg(all(feature = "formats", feature = "bake"))]
#[doc(hidden)]
pub use terrain_file::{TerrainContent, TerrainFile};
