//! Mesh files, in and out.
//!
//! [`gltf`] is always there. The `formats` feature adds OBJ, PLY and STL, whose readers take bytes
//! as glTF's does, and `Model`, which reads and writes any format by its path.

pub mod gltf;

#[cfg(feature = "formats")]
mod color;
#[cfg(feature = "formats")]
mod disk;
#[cfg(feature = "formats")]
mod error;
#[cfg(feature = "formats")]
mod model;
#[cfg(feature = "formats")]
mod obj;
#[cfg(feature = "formats")]
mod output;
#[cfg(feature = "formats")]
mod ply;
#[cfg(feature = "formats")]
mod polygon;
#[cfg(feature = "formats")]
mod stl;
#[cfg(feature = "formats")]
mod stretch;
#[cfg(feature = "formats")]
mod text;
#[cfg(feature = "formats")]
mod world;

#[cfg(feature = "formats")]
pub use {
    disk::read_text,
    error::{FileError, FormatError, Warning},
    model::Model,
    obj::ObjFile,
    output::Written,
    ply::read_ply,
    stl::read_stl,
};
