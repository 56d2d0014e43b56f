//! The progressive mesh: a base mesh and ordered vertex splits, with its cuts, blends and file.

mod baked;
mod history;
mod level;
mod morph;
mod snapshot;

pub use baked::{BakedMesh, Cut};
pub(crate) use history::{Collapse, History, Merge};
pub use level::Level;
pub(crate) use morph::MorphPart;
pub(crate) use snapshot::Snapshot;
