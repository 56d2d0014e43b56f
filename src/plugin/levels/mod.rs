//! The LOD chain of one baked mesh: the error at which each level is used, the Bevy meshes that draw
//! it, and which of those are on the GPU. Nothing here knows of entities or of files.

mod blend;
mod bounds;
mod builder;
mod chain;
mod clusters;
mod data;
mod key;
mod prebuilt;
mod residency;
mod thresholds;
mod unbaked;
mod upload;
mod vertex_cache;
mod vertex_format;

pub(super) use blend::{BlendFrames, BlendedLevel, Transition, quantize_blend, timed_blend_step};
pub(super) use bounds::WorldBounds;
pub(super) use chain::{ChainHandle, LevelMesh, LodChain, WeakChain};
pub(super) use clusters::{ClusterForm, ClusterHandle};
pub(super) use data::{ChainData, MeshParts, StoredMesh};
pub(super) use key::{LevelKey, TriangleOrder};
pub(super) use residency::{Residency, ResidencyFrame};
pub(super) use thresholds::{BLEND_SPAN, LevelSpan, LodThresholds};
pub(super) use upload::{UploadBatch, UploadQueue, Uploader};
pub(super) use vertex_format::{coarse_attribute, coarse_locations, is_packed_normal};
#[cfg(feature = "inspector")]
pub(super) use {builder::BuildOptions, data::BuiltMesh};
