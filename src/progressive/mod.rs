//! The progressive mesh: a base mesh, and the ordered vertex splits that refine it to its source.
//!
//! A [`BakedMesh`] holds one. A [`Cut`] applies a prefix of its splits, and the [`Level`]s are the
//! cuts that a game draws. A geomorph blends one cut into a coarser one. A large mesh also has a cluster
//! hierarchy, whose cuts have another level in each place.

mod baked;
mod clusters;
mod geomorph;
mod history;
mod snapshot;

pub use baked::{BakedMesh, Cut, Level};
pub use clusters::ClusterSummary;
pub(crate) use clusters::{
    Cluster, ClusterCut, ClusterGroupId, ClusterHierarchy, ClusterId, ClusteredMesh, CutStep,
    CutTarget, Group, GroupErrors, SharedBytes,
};
pub(crate) use geomorph::{BLEND_RAMP, GeomorphPart, MAX_EDGE_OVER_ERROR};
pub(crate) use history::{Collapse, CollapseHistory, CollapseLists, Merge};
pub(crate) use snapshot::Snapshot;

// These belong to the file format, and are re-exported here to keep their released paths.
pub use crate::pmesh::{DecodeError, Flaw};

/// Written in every file, and part of every cache key. Raise it when the same mesh and settings bake to different bytes.
pub(crate) const BAKER_VERSION: u32 = 6;
