//! The LOD chain of one baked mesh: the error at which each level is used, the Bevy meshes that draw
//! it, and which of those are on the GPU. Nothing here knows of entities or of files.

mod blend;
mod bounds;
mod builder;
mod chain;
mod residency;
mod thresholds;
mod upload;
mod vertex_cache;
mod vertex_format;

pub(super) use blend::{BlendFrames, BlendedLevel, Transition, timed_blend_step};
pub(super) use bounds::WorldBounds;
pub(super) use chain::{ChainHandle, LevelKey, LodChain, MeshParts};
pub(super) use residency::{Residency, ResidencyChange, ResidencyFrame};
pub(super) use thresholds::{BLEND_SPAN, LodThresholds};
pub(super) use upload::{UploadBatch, UploadQueue, Uploader};
pub(super) use vertex_format::{coarse_attribute, coarse_locations, is_packed_normal};
#[cfg(feature = "inspector")]
pub(super) use {builder::BuildOptions, chain::BuiltMesh};
