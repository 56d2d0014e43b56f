//! The progressive mesh: a base mesh and ordered vertex splits, with its cuts, blends and file.

mod baked;
mod history;
mod level;
mod morph;
mod snapshot;

pub use baked::{BakedMesh, Cut};
pub(crate) use history::{Collapse, CollapseLists, History, Merge};
pub use level::Level;
pub(crate) use morph::MorphPart;
pub(crate) use snapshot::Snapshot;

// Released paths of items that live further down the flow of data.
#[cfg(fuzzing)]
pub use crate::pmesh::agreement::assert_streams_as_it_reads;
pub use crate::pmesh::{DecodeError, Flaw};

/// Stamped in every file. Raise it when the same source and settings bake to something else.
pub(crate) const BAKER_VERSION: u32 = 3;
