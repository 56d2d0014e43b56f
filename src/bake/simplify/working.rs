//! The mesh while it is being collapsed.

use super::lists::Lists;
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{WedgeId, WeldedMesh},
    progressive::Collapse,
};
use glam::Vec3A;

/// Keeps the source's numbering. Any triangles may meet at a vertex or an edge.
pub(super) struct WorkingMesh {
    pub positions: Vec<Vec3A>,
    pub vertices: Vec<[VertexId; 3]>,
    pub wedges: Vec<[WedgeId; 3]>,
    pub alive: Vec<bool>,
    pub triangle_count: usize,
    rows: Vec<f32>,
    stride: usize,
    fans: Lists<TriangleId>,
}

impl WorkingMesh {
    /// Triangles with two corners at one vertex start out dead.
    pub fn new(mesh: &WeldedMesh) -> Self {
        let vertices: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| mesh.vertices_of(triangle))
            .collect();
        let alive: Vec<bool> = vertices.iter().copied().map(VertexId::distinct).collect();
        let corners = mesh.triangle_ids().filter(|&triangle| alive[triangle]);
        let corners = corners
            .flat_map(|triangle| vertices[triangle].map(|vertex| (vertex.index(), triangle)));
        Self {
            positions: mesh.positions.iter().copied().map(Vec3A::from).collect(),
            fans: Lists::new(mesh.positions.len(), corners),
            wedges: mesh
                .triangles
                .iter()
                .map(|triangle| triangle.corners)
                .collect(),
            triangle_count: alive.iter().filter(|alive| **alive).count(),
            rows: mesh.rows.clone(),
            stride: mesh.stride,
            vertices,
            alive,
        }
    }

    /// The live triangles at a vertex.
    pub fn fan(&self, vertex: VertexId) -> &[TriangleId] {
        self.fans.get(vertex.index())
    }

    pub fn row(&self, wedge: WedgeId) -> &[f32] {
        &self.rows[wedge.index() * self.stride..][..self.stride]
    }

    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3A; 3] {
        self.vertices[triangle].map(|vertex| self.positions[vertex])
    }

    pub fn live_triangles(&self) -> impl Iterator<Item = TriangleId> + '_ {
        (0..self.alive.len())
            .map(TriangleId::new)
            .filter(|&triangle| self.alive[triangle])
    }

    /// Which corner of a triangle is at `vertex`.
    pub fn slot(&self, triangle: TriangleId, vertex: VertexId) -> Option<usize> {
        self.vertices[triangle]
            .iter()
            .position(|&other| other == vertex)
    }

    /// The wedge that a triangle has at `vertex`.
    pub fn wedge_at(&self, triangle: TriangleId, vertex: VertexId) -> Option<WedgeId> {
        self.slot(triangle, vertex)
            .map(|slot| self.wedges[triangle][slot])
    }

    pub fn apply(&mut self, collapse: &Collapse) {
        for &triangle in collapse.dropped {
            if std::mem::take(&mut self.alive[triangle]) {
                self.triangle_count -= 1;
                for vertex in self.vertices[triangle] {
                    self.fans.remove(vertex.index(), triangle);
                }
            }
        }
        for merge in collapse.vertex_merges {
            self.fans.append(merge.from.index(), merge.into.index());
            for &triangle in self.fans.get(merge.into.index()) {
                for (vertex, wedge) in self.vertices[triangle]
                    .iter_mut()
                    .zip(&mut self.wedges[triangle])
                {
                    if *vertex == merge.from || *vertex == merge.into {
                        *vertex = merge.into;
                        let merged = collapse
                            .wedge_merges
                            .iter()
                            .find(|merge| merge.from == *wedge);
                        *wedge = merged.map_or(*wedge, |merge| merge.into);
                    }
                }
            }
        }
        for &(vertex, position) in collapse.moves {
            self.positions[vertex] = position.into();
        }
        for (wedge, row) in collapse
            .edits
            .iter()
            .zip(collapse.rows.chunks(self.stride.max(1)))
        {
            self.rows[wedge.index() * self.stride..][..self.stride].copy_from_slice(row);
        }
    }
}
