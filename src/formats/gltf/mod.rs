//! glTF 2.0, as `.gltf` and as `.glb`. Nothing here touches the file system.

mod accessor;
mod baked;
mod container;
mod editor;
mod error;
mod extras;
mod file;
mod json;
mod mesh;
mod nodes;
mod poses;
mod track;
mod uri;

#[cfg(feature = "formats")]
mod conform;
#[cfg(feature = "formats")]
mod cut;
#[cfg(feature = "formats")]
mod geometry;
#[cfg(feature = "formats")]
mod images;
#[cfg(feature = "formats")]
mod new_file;

pub(crate) use baked::{baked_settings, read_baked};
pub use error::GltfError;
#[cfg(feature = "bevy")]
pub(crate) use extras::BakeExtras;
pub use file::GltfFile;
pub(crate) use mesh::read_mesh;
#[cfg(feature = "formats")]
pub(super) use {conform::is_bake_of, editor::Editor, images::media_type, new_file::make_static};
