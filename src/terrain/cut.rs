//! View-independent cuts through the vertex hierarchy, for an error bound or a triangle budget.

use super::{
    TerrainMesh,
    active_set::ActiveSet,
    hierarchy::{HierarchyTriangle, QuantizedError, VertexHierarchy},
};
use crate::geometry::VertexId;
use glam::Vec3;
use std::collections::BinaryHeap;

/// The base mesh after some vertex splits.
pub(super) struct TerrainCut<'a> {
    hierarchy: &'a VertexHierarchy,
    pub active: ActiveSet,
    /// The active vertices, each after those that it depends on.
    pub vertices: Vec<VertexId>,
}

impl<'a> TerrainCut<'a> {
    fn base_mesh(hierarchy: &'a VertexHierarchy) -> Self {
        Self {
            hierarchy,
            active: ActiveSet::new(hierarchy),
            vertices: hierarchy.base_vertices().collect(),
        }
    }

    /// The smallest cut in which no triangle has more than this error.
    pub fn within_error(hierarchy: &'a VertexHierarchy, max_error: f32) -> Self {
        Self::refined_where(hierarchy, |triangle| {
            hierarchy.error(triangle).to_f32() > max_error
        })
    }

    /// The smallest cut in which no triangle is too coarse, unless it is of full detail.
    ///
    /// Only one split replaces a given triangle, so every such cut needs each split that is made here.
    pub fn refined_where(
        hierarchy: &'a VertexHierarchy,
        is_too_coarse: impl Fn(HierarchyTriangle) -> bool,
    ) -> Self {
        let mut cut = Self::base_mesh(hierarchy);
        // `vertices` is also the work queue: each split appends to it.
        let mut next = 0;
        while let Some(&owner) = cut.vertices.get(next) {
            for triangle in cut.active.owned_triangles(owner) {
                if let Some(vertex) = hierarchy.refining_vertex(triangle)
                    && is_too_coarse(triangle)
                {
                    cut.split(vertex);
                }
            }
            next += 1;
        }
        cut
    }

    /// The cut with the least error that greedy refinement reaches within the budget, or else the
    /// base mesh.
    pub fn within_budget(hierarchy: &'a VertexHierarchy, max_triangles: usize) -> Self {
        let mut refinement = GreedyRefinement::new(hierarchy);
        // A split can raise the error for a while, so remember the best cut and roll back to it.
        let mut best_error = refinement.max_error();
        let mut best_vertex_count = refinement.cut.vertices.len();
        while refinement.split_worst() && refinement.triangle_count() <= max_triangles {
            if refinement.max_error() <= best_error {
                best_error = refinement.max_error();
                best_vertex_count = refinement.cut.vertices.len();
            }
        }
        let mut cut = refinement.cut;
        for vertex in cut.vertices.drain(best_vertex_count..).rev() {
            cut.active.collapse(hierarchy, vertex);
        }
        cut
    }

    /// The triangles in the mesh that these vertices own.
    pub fn triangles_owned_by(
        &self,
        vertices: &[VertexId],
    ) -> impl Iterator<Item = HierarchyTriangle> {
        vertices
            .iter()
            .flat_map(|&vertex| self.active.owned_triangles(vertex))
    }

    /// An indexed mesh, with its vertices in the order of their samples.
    pub fn to_mesh(&self, position: impl Fn(VertexId) -> Vec3) -> TerrainMesh {
        let hierarchy = self.hierarchy;
        let mut vertices = self.vertices.clone();
        vertices.sort_unstable_by_key(|&vertex| hierarchy.sample(vertex));
        let mut indices = vec![0; hierarchy.vertices.len()];
        for (&vertex, index) in vertices.iter().zip(0..) {
            indices[vertex] = index;
        }

        let mut triangles = Vec::with_capacity(self.active.triangle_count());
        let mut max_error = QuantizedError::ZERO;
        for triangle in self.triangles_owned_by(&vertices) {
            triangles.push(hierarchy.corners(triangle).map(|corner| indices[corner]));
            max_error = max_error.max(hierarchy.error(triangle));
        }
        debug_assert_eq!(triangles.len(), self.active.triangle_count());
        TerrainMesh {
            positions: vertices.into_iter().map(position).collect(),
            triangles,
            error: max_error.to_f32(),
        }
    }

    fn split(&mut self, vertex: VertexId) {
        self.active
            .split(self.hierarchy, vertex, &mut self.vertices);
    }
}

/// A cut that grows from the base mesh by always refining its triangle with the largest error.
pub(super) struct GreedyRefinement<'a> {
    cut: TerrainCut<'a>,
    /// The triangles that have an error. Deletion is lazy: only the top is sure to be in the cut.
    queue: BinaryHeap<(QuantizedError, HierarchyTriangle)>,
}

impl<'a> GreedyRefinement<'a> {
    pub fn new(hierarchy: &'a VertexHierarchy) -> Self {
        let mut refinement = Self {
            cut: TerrainCut::base_mesh(hierarchy),
            queue: BinaryHeap::new(),
        };
        refinement.update_queue(0);
        refinement
    }

    pub fn triangle_count(&self) -> usize {
        self.cut.active.triangle_count()
    }

    pub fn max_error(&self) -> QuantizedError {
        self.queue
            .peek()
            .map_or(QuantizedError::ZERO, |&(error, _)| error)
    }

    /// Refines the triangle with the largest error. Returns false if no triangle has any.
    pub fn split_worst(&mut self) -> bool {
        let Some((_, worst)) = self.queue.pop() else {
            return false;
        };
        let Some(vertex) = self.cut.hierarchy.refining_vertex(worst) else {
            return false;
        };
        let first_new = self.cut.vertices.len();
        self.cut.split(vertex);
        self.update_queue(first_new);
        true
    }

    /// Queues the triangles of the cut's vertices from `first_new` on, and pops stale ones off the top.
    fn update_queue(&mut self, first_new: usize) {
        let cut = &self.cut;
        self.queue.extend(
            cut.triangles_owned_by(&cut.vertices[first_new..])
                .map(|triangle| (cut.hierarchy.error(triangle), triangle))
                .filter(|&(error, _)| error > QuantizedError::ZERO),
        );
        while let Some(&(_, worst)) = self.queue.peek()
            && !cut.active.contains(worst)
        {
            self.queue.pop();
        }
    }
}
