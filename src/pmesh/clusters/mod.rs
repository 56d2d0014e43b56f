//! The codec of cluster hierarchies: one block that lists them all, and a block of geometry for each group.
//!
//! A group's block depends on no other, so a file can be read by parts.

mod directory;
mod geometry;
mod store;

pub(super) use directory::{StoredHierarchy, read_directory, write_directory};
pub(crate) use geometry::{PackedNormal, encode_group};
pub(crate) use store::{ClusterReadError, ClusterStore, ReadRange};
