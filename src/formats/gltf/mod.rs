//! glTF 2.0, as `.gltf` and as `.glb`: reads meshes, instances and poses, and stores baked data in
//! an extension. Nothing here touches the file system.
//!
//! Start at [`GltfFile`].

pub(super) mod accessor;
#[cfg(any(feature = "bake", feature = "formats"))]
mod accessor_writer;
mod animation_track;
mod bake_inputs;
mod baked_extension;
#[cfg(any(feature = "bake", feature = "formats"))]
mod decompress;
#[cfg(any(feature = "bake", feature = "formats"))]
mod dequantize;
pub(super) mod editor;
mod error;
#[cfg(feature = "formats")]
pub(super) mod extensions;
mod file;
mod glb;
pub(super) mod json;
pub(super) mod mesh;
pub(super) mod nodes;
mod poses;
#[cfg(feature = "formats")]
pub(super) mod sanitize;
pub(super) mod uri;

#[cfg(feature = "bevy")]
pub(crate) use bake_inputs::GltfBakeInputs;
pub(crate) use baked_extension::{baked_settings, is_baked, read_baked};
pub use error::GltfError;
pub use file::GltfFile;
pub(crate) use mesh::read_mesh;
