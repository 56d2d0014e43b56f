//! Wavefront OBJ, with its MTL files.

mod materials;
mod read;
mod tidy;
mod write;

pub use read::ObjFile;
pub(super) use write::{write_mtl, write_obj};
