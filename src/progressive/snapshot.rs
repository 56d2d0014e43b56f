//! The state of a mesh after some number of collapses, rebuilt from its history in linear time.

use super::{CollapseHistory, Merge};
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{Wedge, WedgeId, WeldedMesh},
};
use glam::Vec3;
use std::ops::{Index, IndexMut};

/// A mesh at one cut. It keeps the source's numbering, so one triangle can be looked up in two
/// snapshots.
pub(crate) struct Snapshot<'a> {
    pub mesh: &'a WeldedMesh,
    /// How many collapses have been applied.
    pub steps: usize,
    /// Whether `mesh` is the source, and not just the finest cut that has been streamed so far.
    pub has_source: bool,
    /// For each source vertex, the vertex that it has merged into, or itself.
    pub vertex_remap: Vec<VertexId>,
    /// For each source wedge, the wedge that it has merged into, or itself.
    pub wedge_remap: Vec<WedgeId>,
    /// By vertex. Only those of surviving vertices are up to date.
    pub positions: Vec<Vec3>,
    /// The surviving triangles, in the source's order.
    pub triangles: Vec<TriangleId>,
    /// By wedge. Only those of surviving wedges are up to date.
    rows: Vec<&'a [f32]>,
}

impl<'a> Snapshot<'a> {
    /// Applies the first `steps` collapses of `history` to `mesh`.
    pub fn new(mesh: &'a WeldedMesh, history: &'a CollapseHistory, steps: usize) -> Self {
        debug_assert!(steps <= history.len());
        let collapses = history.span(0..steps);
        let mut positions = mesh.positions.clone();
        for &(vertex, position) in collapses.moves {
            positions[vertex] = position;
        }
        let wedges = (0..mesh.wedges.len()).map(WedgeId::new);
        let mut rows: Vec<&[f32]> = wedges.clone().map(|wedge| mesh.row(wedge)).collect();
        for (&wedge, row) in collapses
            .edited_wedges
            .iter()
            .zip(collapses.edited_rows.chunks(mesh.stride.max(1)))
        {
            rows[wedge] = row;
        }
        let mut survives = vec![true; mesh.triangles.len()];
        for &triangle in collapses.removed_triangles {
            survives[triangle] = false;
        }
        Self {
            mesh,
            steps,
            has_source: true,
            vertex_remap: resolve_merges(
                (0..positions.len()).map(VertexId::new),
                collapses.vertex_merges,
            ),
            wedge_remap: resolve_merges(wedges, collapses.wedge_merges),
            positions,
            triangles: mesh
                .triangle_ids()
                .filter(|&triangle| survives[triangle])
                .collect(),
            rows,
        }
    }

    /// Whether this is the source itself, with nothing collapsed or missing.
    pub fn is_source(&self) -> bool {
        self.has_source && self.steps == 0
    }

    /// The current position of a wedge of this or any finer snapshot.
    pub fn position_of(&self, wedge: WedgeId) -> Vec3 {
        let Wedge {
            vertex,
            flipped_zeros,
            ..
        } = self.mesh.wedges[wedge];
        let mut position = self.positions[self.vertex_remap[vertex]];
        if self.steps == 0 {
            for axis in (0..3).filter(|axis| flipped_zeros >> axis & 1 == 1) {
                position[axis] = -position[axis];
            }
        }
        position
    }

    /// The current attributes of a wedge of this or any finer snapshot.
    #[inline]
    pub fn row_of(&self, wedge: WedgeId) -> &'a [f32] {
        self.rows[self.wedge_remap[wedge]]
    }

    #[inline]
    pub fn wedges_of(&self, triangle: TriangleId) -> [WedgeId; 3] {
        let ([a, b, c], remap) = (self.mesh.triangles[triangle].corners, &self.wedge_remap);
        [remap[a], remap[b], remap[c]]
    }

    #[inline]
    pub fn vertices_of(&self, triangle: TriangleId) -> [VertexId; 3] {
        let ([a, b, c], remap) = (self.mesh.vertices_of(triangle), &self.vertex_remap);
        [remap[a], remap[b], remap[c]]
    }

    /// The current positions of a triangle's corners. A removed triangle has two or three equal ones.
    #[inline]
    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3; 3] {
        let [a, b, c] = self.vertices_of(triangle);
        [self.positions[a], self.positions[b], self.positions[c]]
    }

    /// For each surviving vertex, the wedge to read its skin weights and morph offsets from.
    ///
    /// A wedge that has lost all its triangles is no longer updated by collapses, so it is chosen
    /// only if the vertex has no wedge in use.
    pub fn deformation_wedges(&self) -> Vec<WedgeId> {
        let mut chosen = vec![WedgeId(0); self.positions.len()];
        let in_use = self
            .triangles
            .iter()
            .flat_map(|&triangle| self.wedges_of(triangle));
        for wedge in self.wedge_remap.iter().copied().chain(in_use) {
            chosen[self.vertex_remap[self.mesh.wedges[wedge].vertex]] = wedge;
        }
        chosen
    }

    /// The face normal of a flat-shaded triangle that has turned. It replaces the normals of its wedges.
    pub fn facet_normal(&self, triangle: TriangleId) -> Option<Vec3> {
        if !self.mesh.triangles[triangle].faceted || self.is_source() {
            return None;
        }
        let normal = |corners: [Vec3; 3]| {
            let [a, b, c] = corners.map(|corner| corner.as_dvec3());
            (b - a).cross(c - a).try_normalize()
        };
        let current = normal(self.corners_of(triangle))?;
        let is_unchanged = normal(self.mesh.corners_of(triangle))
            .is_some_and(|original| original.distance(current) < 1e-4);
        // Without the source there is no telling whether it has turned.
        (!is_unchanged || !self.has_source).then(|| current.as_vec3())
    }
}

/// Follows every chain of merges to its end. Going backwards, each target is final when it is read.
fn resolve_merges<Id: Copy>(ids: impl Iterator<Item = Id>, merges: &[Merge<Id>]) -> Vec<Id>
where
    Vec<Id>: Index<Id, Output = Id> + IndexMut<Id>,
{
    let mut remap: Vec<Id> = ids.collect();
    for merge in merges.iter().rev() {
        remap[merge.from] = remap[merge.into];
    }
    remap
}
