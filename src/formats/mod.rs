//! Readers for mesh and height map files.
//!
//! | Feature | Adds |
//! |---|---|
//! | none | [`gltf`] |
//! | `formats` | OBJ, PLY and STL, and `Model`, which reads any mesh format from a path |
//! | `bake` | Height maps, which `HeightField::read` decodes |
//!
//! The reader of each format takes bytes and opens no file. Damaged input gives an error, never a
//! panic.

mod dependencies;
pub mod gltf;
mod text;

#[cfg(feature = "formats")]
mod disk;
#[cfg(feature = "formats")]
mod error;
#[cfg(feature = "formats")]
mod export;
#[cfg(feature = "bake")]
mod heightmap;
#[cfg(feature = "formats")]
mod model;
#[cfg(feature = "formats")]
mod obj;
#[cfg(feature = "formats")]
mod ply;
#[cfg(feature = "formats")]
mod precision;
#[cfg(feature = "formats")]
mod single_mesh;
#[cfg(feature = "formats")]
mod stl;
#[cfg(any(feature = "formats", feature = "bake"))]
mod temporary_file;
#[cfg(all(feature = "formats", feature = "bake"))]
mod terrain_file;
#[cfg(feature = "formats")]
mod triangulate;
#[cfg(feature = "formats")]
mod vertex_remap;

#[cfg(feature = "bake")]
pub use heightmap::{HeightMapError, HeightMapFlaw, HeightMapWarning};
pub use text::ContentError;
#[cfg(feature = "formats")]
pub use {
    error::{FileError, FormatError, Warning},
    model::Model,
    obj::ObjFile,
    ply::read_ply,
    single_mesh::Repair,
    stl::read_stl,
};

// Public only for the `pmesh` command.
#[cfg(all(feature = "formats", feature = "bake"))]
#[doc(hidden)]
pub use terrain_file::{TerrainContent, TerrainFile};
#[cfg(feature = "formats")]
#[doc(hidden)]
pub use {
    disk::read_text,
    export::{Written, polygons},
};

#[cfg(all(feature = "bevy", feature = "bake"))]
pub(crate) use heightmap::read_mask;
#[cfg(any(feature = "formats", feature = "bake"))]
pub(crate) use temporary_file::temporary_file;
#[cfg(feature = "bevy")]
pub(crate) use {
    dependencies::{is_portable_reference, resolve_reference},
    text::{check_content, decode_text},
};
#[cfg(all(feature = "bevy", feature = "formats"))]
pub(crate) use {ply::parse_ply, single_mesh::SingleMesh, stl::parse_stl};
