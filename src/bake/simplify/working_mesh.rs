//! The indexed mesh that collapses are applied to, with the triangles around each vertex.

use super::lists::PooledLists;
use crate::{
    geometry::{Components, TriangleId, VertexId},
    mesh::{WedgeId, WeldedMesh},
    progressive::Collapse,
};
use glam::Vec3A;

/// Keeps the source's ids, so removed vertices and triangles leave gaps. It need not be manifold.
pub(super) struct WorkingMesh {
    pub positions: Vec<Vec3A>,
    /// By triangle, as are `wedges` and `alive`.
    pub vertices: Vec<[VertexId; 3]>,
    pub wedges: Vec<[WedgeId; 3]>,
    pub alive: Vec<bool>,
    /// How many triangles are alive.
    pub triangle_count: usize,
    /// The attributes of each wedge: a row of `stride` values.
    rows: Vec<f32>,
    stride: usize,
    fans: PooledLists<TriangleId>,
}

impl WorkingMesh {
    /// Degenerate triangles, with two corners at one vertex, are not alive to begin with.
    pub fn new(mesh: &WeldedMesh) -> Self {
        let vertices: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| mesh.vertices_of(triangle))
            .collect();
        let alive: Vec<bool> = vertices
            .iter()
            .copied()
            .map(VertexId::are_distinct)
            .collect();
        let corners = mesh.triangle_ids().filter(|&triangle| alive[triangle]);
        let corners = corners
            .flat_map(|triangle| vertices[triangle].map(|vertex| (vertex.index(), triangle)));
        Self {
            positions: mesh.positions.iter().copied().map(Vec3A::from).collect(),
            fans: PooledLists::new(mesh.positions.len(), corners),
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

    /// A wedge's attributes.
    pub fn row(&self, wedge: WedgeId) -> &[f32] {
        &self.rows[wedge.index() * self.stride..][..self.stride]
    }

    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3A; 3] {
        self.vertices[triangle].map(|vertex| self.positions[vertex])
    }

    /// The vertices of edge `edge`, which runs from that corner to the next.
    pub fn edge_ends(&self, triangle: TriangleId, edge: usize) -> [VertexId; 2] {
        let vertices = self.vertices[triangle];
        [vertices[edge], vertices[(edge + 1) % 3]]
    }

    #[inline]
    pub fn distance(&self, [a, b]: [VertexId; 2]) -> f32 {
        self.positions[a].distance(self.positions[b])
    }

    /// All vertices, also those that have merged away.
    pub fn vertex_ids(&self) -> impl Iterator<Item = VertexId> + use<> {
        (0..self.positions.len()).map(VertexId::new)
    }

    pub fn live_triangles(&self) -> impl Iterator<Item = TriangleId> + '_ {
        (0..self.alive.len())
            .map(TriangleId::new)
            .filter(|&triangle| self.alive[triangle])
    }

    pub fn components(&self) -> Components {
        let triangles = self
            .live_triangles()
            .map(|triangle| self.vertices[triangle]);
        Components::new(self.positions.len(), triangles)
    }

    /// The vertices of some triangles, each once and in order.
    pub fn vertices_of_all(&self, triangles: &[TriangleId]) -> Vec<VertexId> {
        let mut vertices: Vec<_> = triangles.iter().flat_map(|&it| self.vertices[it]).collect();
        vertices.sort_unstable();
        vertices.dedup();
        vertices
    }

    /// The wedge that a triangle has at `vertex`.
    pub fn wedge_at(&self, triangle: TriangleId, vertex: VertexId) -> Option<WedgeId> {
        let corner = self.vertices[triangle]
            .iter()
            .position(|&other| other == vertex)?;
        Some(self.wedges[triangle][corner])
    }

    /// One of the vertex's wedges, if any live triangle uses the vertex.
    pub fn any_wedge(&self, vertex: VertexId) -> Option<WedgeId> {
        self.wedge_at(*self.fan(vertex).first()?, vertex)
    }

    pub fn apply(&mut self, collapse: &Collapse) {
        for &triangle in collapse.removed_triangles {
            if self.alive[triangle] {
                self.alive[triangle] = false;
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
                        let mut wedge_merges = collapse.wedge_merges.iter();
                        if let Some(merge) = wedge_merges.find(|merge| merge.from == *wedge) {
                            *wedge = merge.into;
                        }
                    }
                }
                debug_assert!(
                    VertexId::are_distinct(self.vertices[triangle]),
                    "a step must drop the triangles that it makes degenerate"
                );
            }
        }
        for &(vertex, position) in collapse.moves {
            self.positions[vertex] = position.into();
        }
        for (wedge, row) in collapse
            .edited_wedges
            .iter()
            .zip(collapse.edited_rows.chunks(self.stride.max(1)))
        {
            self.rows[wedge.index() * self.stride..][..self.stride].copy_from_slice(row);
        }
    }
}
