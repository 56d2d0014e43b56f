//! The progressive mesh: a base mesh and ordered vertex splits, with its cuts, blends and file.

mod baked;
pub(crate) mod file;
mod history;
mod level;
mod morph;
mod snapshot;

pub use baked::{BakedMesh, Cut};
#[cfg(fuzzing)]
pub use file::agreement::assert_streams_as_it_reads;
pub(crate) use file::{Arrived, Rest, StreamDecoder};
pub use file::{DecodeError, Flaw};
pub(crate) use history::{Collapse, CollapseLists, History, Merge};
pub use level::Level;
pub(crate) use morph::MorphPart;
pub(crate) use snapshot::Snapshot;

/// Stamped in every file. Raise it when the same source and settings bake to something else.
pub(crate) const BAKER_VERSION: u32 = 3;
