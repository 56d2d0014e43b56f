//! The mesh as it stands after some number of collapses.

use super::{History, Merge};
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{Wedge, WedgeId, WeldedMesh},
};
use glam::Vec3;
use std::ops::{Index, IndexMut};

/// Keeps the source's numbering, so one triangle can be looked up in two snapshots.
pub(crate) struct Snapshot<'a> {
    pub mesh: &'a WeldedMesh,
    /// How many collapses have been made.
    pub steps: usize,
    /// Whether `mesh` is the source, and not the finest cut that has arrived of it.
    pub has_source: bool,
    /// For each source vertex, the vertex that it has become.
    pub vertex_now: Vec<VertexId>,
    /// For each source wedge, the wedge that it has become.
    pub wedge_now: Vec<WedgeId>,
    /// Current for the vertices in `vertex_now`.
    pub positions: Vec<Vec3>,
    /// The triangles that are left, in the source's order.
    pub triangles: Vec<TriangleId>,
    rows: Vec<&'a [f32]>,
}

impl<'a> Snapshot<'a> {
    pub fn new(mesh: &'a WeldedMesh, history: &'a History, steps: usize) -> Self {
        let made = history.span(0..steps);
        let mut positions = mesh.positions.clone();
        for &(vertex, position) in made.moves {
            positions[vertex] = position;
        }
        let wedges = (0..mesh.wedges.len()).map(WedgeId::new);
        let mut rows: Vec<&[f32]> = wedges.clone().map(|wedge| mesh.row(wedge)).collect();
        for (&wedge, row) in made.edits.iter().zip(made.rows.chunks(mesh.stride.max(1))) {
            rows[wedge] = row;
        }
        let mut alive = vec![true; mesh.triangles.len()];
        for &triangle in made.dropped {
            alive[triangle] = false;
        }
        Self {
            mesh,
            steps,
            has_source: true,
            vertex_now: resolve((0..positions.len()).map(VertexId::new), made.vertex_merges),
            wedge_now: resolve(wedges, made.wedge_merges),
            positions,
            triangles: mesh
                .triangle_ids()
                .filter(|&triangle| alive[triangle])
                .collect(),
            rows,
        }
    }

    pub fn is_source(&self) -> bool {
        self.has_source && self.steps == 0
    }

    /// Where a wedge of this or any finer snapshot now is.
    pub fn position_of(&self, wedge: WedgeId) -> Vec3 {
        let Wedge {
            vertex,
            flipped_zeros,
            ..
        } = self.mesh.wedges[wedge];
        let mut position = self.positions[self.vertex_now[vertex]];
        if self.steps == 0 {
            for axis in (0..3).filter(|axis| flipped_zeros >> axis & 1 == 1) {
                position[axis] = -position[axis];
            }
        }
        position
    }

    /// What a wedge of this or any finer snapshot now carries.
    pub fn row_of(&self, wedge: WedgeId) -> &'a [f32] {
        self.rows[self.wedge_now[wedge]]
    }

    pub fn wedges_of(&self, triangle: TriangleId) -> [WedgeId; 3] {
        self.mesh.triangles[triangle]
            .corners
            .map(|wedge| self.wedge_now[wedge])
    }

    pub fn vertices_of(&self, triangle: TriangleId) -> [VertexId; 3] {
        self.mesh
            .vertices_of(triangle)
            .map(|vertex| self.vertex_now[vertex])
    }

    /// A dropped triangle has two or three equal corners.
    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3; 3] {
        self.vertices_of(triangle)
            .map(|vertex| self.positions[vertex])
    }

    /// For each current vertex, a wedge that holds its skin weights and morph targets. One that has
    /// lost its triangles is no longer kept up, so it serves only a vertex that has lost them all.
    pub fn carriers(&self) -> Vec<WedgeId> {
        let mut carriers = vec![WedgeId(0); self.positions.len()];
        let in_use = self
            .triangles
            .iter()
            .flat_map(|&triangle| self.wedges_of(triangle));
        for wedge in self.wedge_now.iter().copied().chain(in_use) {
            carriers[self.vertex_now[self.mesh.wedges[wedge].vertex]] = wedge;
        }
        carriers
    }

    /// The normal that replaces the wedges' own, for a flat-shaded triangle that has moved.
    pub fn facet_normal(&self, triangle: TriangleId) -> Option<Vec3> {
        if !self.mesh.triangles[triangle].faceted || self.is_source() {
            return None;
        }
        let normal = |corners: [Vec3; 3]| {
            let [a, b, c] = corners.map(|corner| corner.as_dvec3());
            (b - a).cross(c - a).try_normalize()
        };
        let now = normal(self.corners_of(triangle))?;
        let unturned =
            normal(self.mesh.corners_of(triangle)).is_some_and(|was| was.distance(now) < 1e-4);
        (!unturned || !self.has_source).then(|| now.as_vec3())
    }
}

/// Follows every chain of merges to its end. Going backwards, each target is final when it is read.
fn resolve<Id: Copy>(ids: impl Iterator<Item = Id>, merges: &[Merge<Id>]) -> Vec<Id>
where
    Vec<Id>: Index<Id, Output = Id> + IndexMut<Id>,
{
    let mut now: Vec<Id> = ids.collect();
    for merge in merges.iter().rev() {
        now[merge.from] = now[merge.into];
    }
    now
}
