//! Octahedral impostors: a model as it looks from all sides, for one quad to draw in its place.
//!
//! | File | Job |
//! |---|---|
//! | `model.rs`, `texture.rs` | The input: triangles, materials and textures |
//! | `frames.rs` | The directions from which the model is drawn |
//! | `layout.rs` | How many frames and texels a model gets |
//! | `raster.rs` | Draws one frame |
//! | `filter.rs` | Averages samples to texels, and texels to mips |
//! | `parallax.rs` | Finds where a ray meets a frame, and measures how far off that is |
//! | `encode.rs` | Turns a frame into bytes, compressed or not |
//! | `atlas.rs` | The result, and its bytes in the cache |
//!
//! In *atlas space* the model is centered, has its longest side along Y, and just fits the unit sphere.

mod atlas;
mod encode;
mod filter;
mod frames;
mod layout;
mod model;
mod parallax;
mod raster;
#[cfg(test)]
mod tests;
mod texture;

pub(crate) use atlas::{Atlas, ImpostorError};
pub(crate) use layout::{AtlasImage, AtlasLayout, AtlasNeeds};
pub(crate) use model::{CulledSide, Material, Model, ModelPart, TextureSlot};
pub(crate) use texture::{Texture, TextureLevel, Wrap};
