//! The groups and clusters of a hierarchy, without their geometry.

use crate::{
    geometry::{Bounds, id},
    mesh::PartId,
    progressive::MAX_EDGE_OVER_ERROR,
};
use smallvec::SmallVec;
use std::ops::Range;

id!(
    /// The index of a [`Group`]. A group comes after all its makers.
    pub(crate) ClusterGroupId
);

/// A cluster, by the group that takes it in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClusterId {
    pub group: ClusterGroupId,
    pub index: u32,
}

/// Both are in the mesh's units, and hold throughout a group's blend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct GroupErrors {
    /// A proven bound on its distance from the source.
    pub surface: f32,
    /// The largest of the terms by which a level is selected.
    pub selection: f32,
}

/// Triangles that blend from one level to the next together.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    /// The level that it starts at.
    pub level: usize,
    pub errors: GroupErrors,
    /// The longest edge at its end that is longer than in the source.
    pub longest_new_edge: f32,
    /// Those that it takes in, in the order of their makers.
    pub clusters: Vec<Cluster>,
    /// Where its geometry is among the hierarchy's blocks, in bytes.
    pub block: Range<u64>,
}

impl Group {
    /// With `keeps_edges_short`, that for a mesh whose vertices a shader may move.
    pub fn selection_error(&self, keeps_edges_short: bool) -> f32 {
        let of_edges = self.longest_new_edge / MAX_EDGE_OVER_ERROR;
        (self.errors.selection).max(if keeps_edges_short { of_edges } else { 0.0 })
    }
}

/// The triangles of a group that one other has made.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cluster {
    /// `None` for triangles of the source.
    pub maker: Option<ClusterGroupId>,
    /// Around it at any blend.
    pub bounds: Bounds,
    /// Each part that it has triangles of, in order, with their number.
    pub parts: SmallVec<[(PartId, u32); 2]>,
}

impl Cluster {
    pub fn triangles(&self, parts: &Range<usize>) -> usize {
        let own = self.parts.iter().filter(|it| parts.contains(&it.0.index()));
        own.map(|it| it.1 as usize).sum()
    }
}

/// The last group is the *root*. It has all of its level, and ends at an ordinary one.
#[derive(Debug, PartialEq)]
pub(crate) struct ClusterHierarchy {
    pub groups: Vec<Group>,
    /// The next four are by group.
    bounds: Vec<Bounds>,
    outputs: Vec<SmallVec<[ClusterId; 4]>>,
    makers: Vec<SmallVec<[ClusterGroupId; 6]>>,
    consumers: Vec<SmallVec<[ClusterGroupId; 4]>>,
}

impl ClusterHierarchy {
    /// There must be a group, and each must have a cluster.
    pub fn new(groups: Vec<Group>) -> Self {
        let around = |group: &Group| {
            let boxes = group.clusters.iter().map(|cluster| cluster.bounds);
            boxes.fold(Bounds::EMPTY, Bounds::union)
        };
        let mut hierarchy = Self {
            bounds: groups.iter().map(around).collect(),
            outputs: vec![SmallVec::new(); groups.len()],
            makers: vec![SmallVec::new(); groups.len()],
            consumers: vec![SmallVec::new(); groups.len()],
            groups,
        };
        for group in hierarchy.group_ids() {
            for cluster in hierarchy.inputs(group) {
                if let Some(maker) = hierarchy.cluster(cluster).maker {
                    hierarchy.outputs[maker].push(cluster);
                    hierarchy.link(maker, group);
                }
            }
        }
        // The root also waits for a group that leaves no triangle.
        let root = hierarchy.root();
        for group in hierarchy.group_ids() {
            if group != root && hierarchy.outputs[group].is_empty() {
                hierarchy.link(group, root);
            }
        }
        hierarchy
    }

    fn link(&mut self, maker: ClusterGroupId, consumer: ClusterGroupId) {
        self.makers[consumer].push(maker);
        self.consumers[maker].push(consumer);
    }

    /// From fine to coarse.
    pub fn group_ids(&self) -> impl DoubleEndedIterator<Item = ClusterGroupId> + use<> {
        (0..self.groups.len()).map(ClusterGroupId::new)
    }

    pub fn root(&self) -> ClusterGroupId {
        ClusterGroupId::new(self.groups.len() - 1)
    }

    pub fn root_level(&self) -> usize {
        self.groups[self.root()].level
    }

    pub fn cluster(&self, id: ClusterId) -> &Cluster {
        &self.groups[id.group].clusters[id.index as usize]
    }

    pub fn bounds(&self, group: ClusterGroupId) -> Bounds {
        self.bounds[group]
    }

    /// The clusters that a group takes in.
    pub fn inputs(&self, group: ClusterGroupId) -> impl Iterator<Item = ClusterId> + use<> {
        (0..self.groups[group].clusters.len() as u32).map(move |index| ClusterId { group, index })
    }

    /// The clusters that a group makes. The root's are an ordinary level, and are not listed.
    pub fn outputs(&self, group: ClusterGroupId) -> &[ClusterId] {
        &self.outputs[group]
    }

    /// The groups that must have finished their blends before this one starts.
    pub fn makers(&self, group: ClusterGroupId) -> &[ClusterGroupId] {
        &self.makers[group]
    }

    /// The groups that it is a maker of.
    pub fn consumers(&self, group: ClusterGroupId) -> &[ClusterGroupId] {
        &self.consumers[group]
    }

    /// The triangles of `parts` that a group takes in, less those of its outputs.
    pub fn triangles_shed(&self, group: ClusterGroupId, parts: &Range<usize>) -> usize {
        let triangles = |cluster: ClusterId| self.cluster(cluster).triangles(parts);
        let taken: usize = self.inputs(group).map(triangles).sum();
        taken.saturating_sub(self.outputs(group).iter().copied().map(triangles).sum())
    }
}
