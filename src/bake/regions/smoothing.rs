//! Taubin smoothing, which takes a scanner's noise out of the source, and the curvature of the result.

use crate::{
    geometry::{Adjacency, Bounds, TriangleId, VertexId},
    mesh::WeldedMesh,
};
use glam::Vec3A;

/// Each pass toward the neighbors is followed by a longer one back, so that the mesh does not shrink,
/// after Taubin, "A Signal Processing Approach to Fair Surface Design".
const TAUBIN_FACTORS: [f32; 4] = [0.5, -0.53, 0.5, -0.53];
/// A vertex is on a sharp feature, and stays put, if the cosine between its normal and one of its
/// triangles' is under this.
const FEATURE_COSINE: f32 = 0.85;

/// Two triangles meet at a crease if the cosine between their normals is under this.
const CREASE_COSINE: f32 = 0.3;

/// A mesh with smoothed positions, centered on the origin and scaled to a diagonal of 1.
pub(super) struct SmoothedMesh<'a> {
    pub mesh: &'a WeldedMesh,
    adjacency: Adjacency,
    /// By vertex.
    pub positions: Vec<Vec3A>,
}

impl<'a> SmoothedMesh<'a> {
    pub fn new(mesh: &'a WeldedMesh) -> Self {
        let bounds = Bounds::around(mesh.positions.iter().copied());
        let diagonal = bounds.max.as_dvec3().distance(bounds.min.as_dvec3());
        let positions = mesh.positions.iter().map(|position| {
            ((position.as_dvec3() - bounds.center().as_dvec3()) / diagonal.max(1e-300)).as_vec3a()
        });
        let mut surface = Self {
            mesh,
            adjacency: mesh.adjacency(),
            positions: positions.collect(),
        };
        surface.smooth();
        surface
    }

    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3A; 3] {
        self.mesh
            .vertices_of(triangle)
            .map(|vertex| self.positions[vertex])
    }

    /// The unnormalized normal, whose length is twice the triangle's area.
    pub fn normal_of(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.corners_of(triangle);
        (b - a).cross(c - a)
    }

    /// Each neighbor of a triangle, with the length of the edge between them.
    pub fn neighbors_of(&self, triangle: TriangleId) -> impl Iterator<Item = (TriangleId, f32)> {
        let corners = self.corners_of(triangle);
        (0..3).filter_map(move |edge| {
            let (other, _) = self.adjacency.across(triangle, edge)?;
            Some((other, corners[edge].distance(corners[(edge + 1) % 3])))
        })
    }

    pub fn is_crease(&self, pair: [TriangleId; 2]) -> bool {
        let [a, b] = pair.map(|triangle| self.normal_of(triangle));
        a.dot(b) < CREASE_COSINE * a.length() * b.length()
    }

    /// The integral of the absolute curvature over each triangle. Unlike a dihedral angle, it does
    /// not depend on how finely a surface is tessellated.
    pub fn curvature_integrals(&self) -> Vec<f32> {
        let normals: Vec<_> = self
            .mesh
            .triangle_ids()
            .map(|triangle| self.normal_of(triangle).try_normalize())
            .collect();
        let of_triangle = |triangle: TriangleId| {
            let dihedrals = self.neighbors_of(triangle).filter_map(|(other, length)| {
                Some(0.5 * length * normals[triangle]?.distance(normals[other]?))
            });
            dihedrals.sum()
        };
        self.mesh.triangle_ids().map(of_triangle).collect()
    }

    /// Vertices move along their normals only, so planar areas stay planar. Those on a border or a
    /// sharp feature get a zero normal, and so do not move.
    fn smooth(&mut self) {
        let triangles = || {
            self.mesh
                .triangle_ids()
                .filter(|&id| self.mesh.has_distinct_vertices(id))
        };
        let mut normals = vec![Vec3A::ZERO; self.positions.len()];
        for triangle in triangles() {
            let normal = self.normal_of(triangle);
            for vertex in self.mesh.vertices_of(triangle) {
                normals[vertex] += normal;
            }
        }
        for normal in &mut normals {
            *normal = normal.normalize_or_zero();
        }
        for triangle in triangles() {
            let normal = self.normal_of(triangle);
            for (corner, vertex) in self.mesh.vertices_of(triangle).into_iter().enumerate() {
                let is_border = |edge| self.adjacency.across(triangle, edge).is_none();
                if normal.dot(normals[vertex]) < FEATURE_COSINE * normal.length()
                    || is_border(corner)
                    || is_border((corner + 2) % 3)
                {
                    normals[vertex] = Vec3A::ZERO;
                }
            }
        }
        let edges: Vec<[VertexId; 2]> = triangles()
            .map(|triangle| self.mesh.vertices_of(triangle))
            .flat_map(|[a, b, c]| [[a, b], [b, c], [c, a]])
            .collect();
        for factor in TAUBIN_FACTORS {
            // Neighbors are weighted by their inverse squared distance, or a long edge would
            // drag a small feature along.
            let mut offsets = vec![(0.0, 0.0); self.positions.len()];
            for &[from, to] in &edges {
                let edge = self.positions[to] - self.positions[from];
                let weight = edge.length_squared().max(1e-20).recip();
                offsets[from].0 += weight * edge.dot(normals[from]);
                offsets[from].1 += weight;
            }
            for (vertex, (offset, weight_sum)) in offsets.into_iter().enumerate() {
                if weight_sum > 0.0 {
                    self.positions[vertex] += normals[vertex] * (factor * offset / weight_sum);
                }
            }
        }
    }
}
