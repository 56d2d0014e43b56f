//! Cuts a mesh of one error, or of one size, from the hierarchy.

use super::{
    BakedTerrain, TerrainMesh,
    hierarchy::{ErrorCode, Hierarchy, Triangle},
    selection::Selection,
};
use crate::geometry::VertexId;
use std::collections::BinaryHeap;

impl BakedTerrain {
    /// The coarsest mesh that is nowhere more than `error` above or below the surface of full detail.
    pub fn mesh_within(&self, error: f32) -> TerrainMesh {
        self.mesh_of(&Cut::within(&self.hierarchy, error), |vertex| {
            self.position(vertex)
        })
    }

    /// The most exact mesh of at most this many triangles, or else the base mesh.
    pub fn mesh_of_at_most(&self, triangles: usize) -> TerrainMesh {
        self.mesh_of(&self.cut_of_at_most(triangles), |vertex| {
            self.position(vertex)
        })
    }

    /// The triangles and the error of the base mesh and of meshes of about twice the triangles each,
    /// up to the coarsest with no error. The finest is first.
    pub fn levels(&self) -> Vec<(usize, f32)> {
        let mut greedy = Greedy::new(&self.hierarchy);
        let mut levels: Vec<(usize, f32)> = Vec::new();
        loop {
            let (triangles, error) = (greedy.cut.selection.triangle_count(), greedy.error().get());
            let is_next =
                |&(fewer, larger): &(usize, f32)| triangles >= 2 * fewer && error < larger;
            if error == 0.0 || levels.last().is_none_or(is_next) {
                levels.push((triangles, error));
            }
            if !greedy.split_worst() {
                levels.reverse();
                return levels;
            }
        }
    }

    pub(super) fn cut_of_at_most(&self, triangles: usize) -> Cut {
        if triangles >= self.field.triangle_count() {
            return Cut::within(&self.hierarchy, f32::NEG_INFINITY);
        }
        let mut greedy = Greedy::new(&self.hierarchy);
        let (mut least_error, mut kept) = (greedy.error(), greedy.cut.vertices.len());
        while greedy.split_worst() && greedy.cut.selection.triangle_count() <= triangles {
            // A split can raise the error for a while.
            if greedy.error() <= least_error {
                (least_error, kept) = (greedy.error(), greedy.cut.vertices.len());
            }
        }
        let mut cut = greedy.cut;
        for vertex in cut.vertices.drain(kept..).rev() {
            cut.selection.collapse(&self.hierarchy, vertex);
        }
        cut
    }

    pub(super) fn mesh_of(
        &self,
        cut: &Cut,
        position: impl Fn(VertexId) -> glam::Vec3,
    ) -> TerrainMesh {
        let hierarchy = &self.hierarchy;
        let mut vertices = cut.vertices.clone();
        vertices.sort_unstable_by_key(|&vertex| hierarchy.vertices[vertex].sample);
        let mut indices = vec![0; hierarchy.vertices.len()];
        for (&vertex, index) in vertices.iter().zip(0..) {
            indices[vertex] = index;
        }
        let triangles = vertices.iter();
        let triangles = triangles.flat_map(|&vertex| cut.selection.triangles_of(vertex));
        let errors = triangles.clone().map(|it| hierarchy.error(it));
        TerrainMesh {
            positions: vertices.iter().map(|&vertex| position(vertex)).collect(),
            error: errors.max().unwrap_or_default().get(),
            triangles: triangles
                .map(|it| hierarchy.corners(it).map(|corner| indices[corner]))
                .collect(),
        }
    }
}

pub(super) struct Cut {
    pub selection: Selection,
    /// The active vertices, each after those that it depends on.
    pub vertices: Vec<VertexId>,
}

impl Cut {
    fn base(hierarchy: &Hierarchy) -> Self {
        Self {
            selection: Selection::new(hierarchy),
            vertices: hierarchy.base().collect(),
        }
    }

    fn within(hierarchy: &Hierarchy, error: f32) -> Self {
        Self::without(hierarchy, |triangle| {
            hierarchy.error(triangle).get() > error
        })
    }

    /// Every split here is one that any mesh without such triangles needs, so none is smaller.
    pub fn without(hierarchy: &Hierarchy, is_too_coarse: impl Fn(Triangle) -> bool) -> Self {
        let mut cut = Self::base(hierarchy);
        let mut next = 0;
        while let Some(&vertex) = cut.vertices.get(next) {
            for triangle in cut.selection.triangles_of(vertex) {
                if let Some(refiner) = hierarchy.refiner(triangle)
                    && is_too_coarse(triangle)
                {
                    cut.selection.split(hierarchy, refiner, &mut cut.vertices);
                }
            }
            next += 1;
        }
        cut
    }
}

/// A cut that grows by splitting its worst triangle.
struct Greedy<'a> {
    hierarchy: &'a Hierarchy,
    cut: Cut,
    /// The triangles with an error. The top is in the cut; others may have left it.
    inexact: BinaryHeap<(ErrorCode, Triangle)>,
}

impl<'a> Greedy<'a> {
    fn new(hierarchy: &'a Hierarchy) -> Self {
        let mut greedy = Self {
            hierarchy,
            cut: Cut::base(hierarchy),
            inexact: BinaryHeap::new(),
        };
        greedy.queue_from(0);
        greedy
    }

    fn error(&self) -> ErrorCode {
        self.inexact.peek().map_or(ErrorCode(0), |worst| worst.0)
    }

    /// Returns false if there is no error left.
    fn split_worst(&mut self) -> bool {
        let worst = self.inexact.pop();
        let Some(refiner) = worst.and_then(|(_, worst)| self.hierarchy.refiner(worst)) else {
            return false;
        };
        let Cut {
            selection,
            vertices,
        } = &mut self.cut;
        let first_new = vertices.len();
        selection.split(self.hierarchy, refiner, vertices);
        self.queue_from(first_new);
        true
    }

    fn queue_from(&mut self, first_vertex: usize) {
        let selection = &self.cut.selection;
        let vertices = self.cut.vertices[first_vertex..].iter();
        let triangles = vertices.flat_map(|&vertex| selection.triangles_of(vertex));
        let priced = triangles.map(|triangle| (self.hierarchy.error(triangle), triangle));
        self.inexact.extend(priced.filter(|it| it.0 > ErrorCode(0)));
        while (self.inexact.peek()).is_some_and(|worst| !selection.contains(worst.1)) {
            self.inexact.pop();
        }
    }
}
