//! The cluster hierarchy of a large mesh, by which each part of it gets the detail that it needs.
//!
//! The blend from each of the finer levels to the next is divided into *groups*, whose borders do not move.
//! A *cluster* is the triangles that one group makes and another takes in. `hierarchy` has those, and
//! `cut` the clusters that are drawn. `docs/internals/clusters.md` explains both.

mod cut;
mod hierarchy;

pub(crate) use cut::{ClusterCut, CutStep, CutTarget};
pub(crate) use hierarchy::{
    Cluster, ClusterGroupId, ClusterHierarchy, ClusterId, Group, GroupErrors,
};

use std::{
    fmt,
    ops::{Deref, Range},
    sync::Arc,
};

/// The size of a mesh's cluster hierarchy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClusterSummary {
    /// How many of the mesh's levels, from level 0 on, are drawn as clusters.
    pub levels: usize,
    /// The sets of triangles that each have a blend of their own.
    pub groups: usize,
    /// The sets of triangles that are built, culled and drawn one by one.
    pub clusters: usize,
    /// What their geometry adds to a file, in bytes.
    pub bytes: u64,
}

/// A hierarchy, with the geometry of its clusters.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClusteredMesh {
    pub hierarchy: Arc<ClusterHierarchy>,
    /// Each group's block, as a file has it.
    pub blocks: SharedBytes,
}

impl ClusteredMesh {
    pub fn summary(&self) -> ClusterSummary {
        let groups = &self.hierarchy.groups;
        ClusterSummary {
            levels: self.hierarchy.root_level() + 1,
            groups: groups.len(),
            clusters: groups.iter().map(|group| group.clusters.len()).sum(),
            bytes: self.blocks.len() as u64,
        }
    }
}

/// A range of a buffer, which needs no copy.
#[derive(Clone)]
pub(crate) struct SharedBytes {
    buffer: Arc<[u8]>,
    range: Range<usize>,
}

impl SharedBytes {
    pub fn new(buffer: Arc<[u8]>) -> Self {
        let range = 0..buffer.len();
        Self { buffer, range }
    }

    /// `None` unless `range` is within it.
    pub fn slice(&self, range: Range<u64>) -> Option<Self> {
        let [start, end] = [range.start, range.end].map(|it| usize::try_from(it).ok());
        let length = self.get(start?..end?)?.len();
        let start = self.range.start + start?;
        Some(Self {
            buffer: self.buffer.clone(),
            range: start..start + length,
        })
    }
}

impl Deref for SharedBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

impl PartialEq for SharedBytes {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for SharedBytes {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} bytes", self.len())
    }
}
