//! The active vertices of a vertex hierarchy, and the vertex splits and collapses that change them.
//!
//! The set is always legal: each active vertex has its whole one-ring active, so the triangles
//! cover the terrain once, with no cracks. Fixed-error cuts and the active front both build on it.

use super::{
    collapse::MAX_VALENCE,
    hierarchy::{HierarchyTriangle, VertexHierarchy},
};
use crate::geometry::VertexId;

/// The bit of a vertex's state that says it is active. It lies above the bits of any fan mask.
const ACTIVE: u16 = 1 << 15;
const _: () = assert!(1 << MAX_VALENCE <= ACTIVE);

/// Which vertices and triangles of a hierarchy are in the mesh.
pub(super) struct ActiveSet {
    /// For each vertex: 0 if it is inactive, or else `ACTIVE` and the bits of its fan mask whose
    /// triangles are in the mesh.
    states: Vec<u16>,
    triangle_count: usize,
    /// No split may take the mesh beyond this.
    pub max_triangles: usize,
    /// Set when `max_triangles` refuses a split. The caller clears it.
    pub hit_limit: bool,
    /// Scratch space: a stack of splits that wait for their one-rings to be active.
    pending_splits: Vec<VertexId>,
}

impl ActiveSet {
    /// The base mesh.
    pub fn new(hierarchy: &VertexHierarchy) -> Self {
        let mut active = Self {
            states: vec![0; hierarchy.vertices.len()],
            triangle_count: 0,
            max_triangles: usize::MAX,
            hit_limit: false,
            pending_splits: Vec::new(),
        };
        for vertex in hierarchy.base_vertices() {
            active.activate(hierarchy, vertex);
        }
        active
    }

    pub fn triangle_count(&self) -> usize {
        self.triangle_count
    }

    #[inline]
    pub fn is_active(&self, vertex: VertexId) -> bool {
        self.states[vertex] != 0
    }

    #[inline]
    pub fn contains(&self, triangle: HierarchyTriangle) -> bool {
        (self.states[triangle.owner] >> triangle.slot) & 1 == 1
    }

    /// The triangles that a vertex owns and that are in the mesh now. The iterator is a snapshot, so
    /// the set may change while it runs.
    #[inline]
    pub fn owned_triangles(
        &self,
        owner: VertexId,
    ) -> impl Iterator<Item = HierarchyTriangle> + use<> {
        let mut mask = self.states[owner] & !ACTIVE;
        std::iter::from_fn(move || {
            if mask == 0 {
                return None;
            }
            let slot = mask.trailing_zeros() as u8;
            mask &= mask - 1;
            Some(HierarchyTriangle { owner, slot })
        })
    }

    /// Whether the vertex is active, is not in the base mesh, and has its whole fan in the mesh, which
    /// means that no other active vertex depends on it.
    #[inline]
    pub fn can_collapse(&self, hierarchy: &VertexHierarchy, vertex: VertexId) -> bool {
        vertex.index() < hierarchy.collapse_count
            && self.states[vertex] == ACTIVE | hierarchy.vertices[vertex].fan_mask
    }

    /// Activates a vertex by a split, after the forced splits of all that it depends on.
    ///
    /// Each vertex is appended to `activated` in turn. The splits stop early, with the set still
    /// legal, rather than exceed [`max_triangles`](Self::max_triangles).
    pub fn split(
        &mut self,
        hierarchy: &VertexHierarchy,
        vertex: VertexId,
        activated: &mut Vec<VertexId>,
    ) {
        if !self.is_active(vertex) {
            self.pending_splits.push(vertex);
        }
        while let Some(&vertex) = self.pending_splits.last() {
            let ring = hierarchy.one_ring(vertex);
            if let Some(&inactive) = ring.iter().find(|&&neighbor| !self.is_active(neighbor)) {
                self.pending_splits.push(inactive);
                continue;
            }
            // A split adds two triangles, or one on the border.
            if self.triangle_count + 2 > self.max_triangles {
                self.hit_limit = true;
                self.pending_splits.clear();
                return;
            }
            self.pending_splits.pop();
            for (corners, _) in hierarchy.patch(vertex) {
                let triangle = hierarchy.triangle(corners);
                debug_assert!(self.contains(triangle), "a split finds its whole patch");
                self.states[triangle.owner] &= !(1 << triangle.slot);
                self.triangle_count -= 1;
            }
            self.activate(hierarchy, vertex);
            activated.push(vertex);
        }
    }

    /// Undoes the split of a vertex that [can collapse](Self::can_collapse).
    pub fn collapse(&mut self, hierarchy: &VertexHierarchy, vertex: VertexId) {
        debug_assert!(self.can_collapse(hierarchy, vertex));
        self.states[vertex] = 0;
        self.triangle_count -= hierarchy.vertices[vertex].fan_mask.count_ones() as usize;
        for (corners, _) in hierarchy.patch(vertex) {
            let triangle = hierarchy.triangle(corners);
            debug_assert!(self.is_active(triangle.owner) && !self.contains(triangle));
            self.states[triangle.owner] |= 1 << triangle.slot;
            self.triangle_count += 1;
        }
    }

    /// Adds a vertex with its whole fan.
    fn activate(&mut self, hierarchy: &VertexHierarchy, vertex: VertexId) {
        debug_assert!(!self.is_active(vertex));
        let fan_mask = hierarchy.vertices[vertex].fan_mask;
        self.states[vertex] = ACTIVE | fan_mask;
        self.triangle_count += fan_mask.count_ones() as usize;
    }
}
