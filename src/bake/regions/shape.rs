//! The source's shape with a scanner's noise taken out, and its curvature.

use crate::{
    geometry::{Adjacency, Bounds, TriangleId, VertexId},
    mesh::WeldedMesh,
};
use glam::Vec3A;

/// A step toward the neighbours and a longer one back, so that the shape does not shrink, after
/// Taubin, "A Signal Processing Approach to Fair Surface Design".
const SMOOTHING_STEPS: [f32; 4] = [0.5, -0.53, 0.5, -0.53];
/// A vertex with a triangle further than this cosine from its normal is on a feature, and stays.
const FEATURE_COSINE: f32 = 0.85;

/// Two triangles whose normals have less than this cosine meet at a crease.
const CREASE_COSINE: f32 = 0.3;

/// Its diagonal is 1.
pub(super) struct Shape<'a> {
    pub mesh: &'a WeldedMesh,
    pub neighbours: Adjacency,
    /// By vertex.
    pub positions: Vec<Vec3A>,
}

impl<'a> Shape<'a> {
    pub fn new(mesh: &'a WeldedMesh) -> Self {
        let bounds = Bounds::around(mesh.positions.iter().copied());
        let size = bounds.max.as_dvec3().distance(bounds.min.as_dvec3());
        let positions = mesh.positions.iter().map(|position| {
            ((position.as_dvec3() - bounds.centre().as_dvec3()) / size.max(1e-300)).as_vec3a()
        });
        let mut shape = Self {
            mesh,
            neighbours: mesh.adjacency(),
            positions: positions.collect(),
        };
        shape.smooth();
        shape
    }

    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3A; 3] {
        (self.mesh.vertices_of(triangle)).map(|vertex| self.positions[vertex])
    }

    /// Twice the area long.
    pub fn normal_of(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.corners_of(triangle);
        (b - a).cross(c - a)
    }

    /// Each neighbour of a triangle, with the length of the edge between them.
    pub fn sides_of(&self, triangle: TriangleId) -> impl Iterator<Item = (TriangleId, f32)> {
        let corners = self.corners_of(triangle);
        (0..3).filter_map(move |edge| {
            let (other, _) = self.neighbours.across(triangle, edge)?;
            Some((other, corners[edge].distance(corners[(edge + 1) % 3])))
        })
    }

    pub fn is_crease(&self, pair: [TriangleId; 2]) -> bool {
        let [a, b] = pair.map(|triangle| self.normal_of(triangle));
        a.dot(b) < CREASE_COSINE * a.length() * b.length()
    }

    /// The integral of the absolute curvature over each triangle. Unlike an angle, it does not
    /// depend on how finely a surface is divided.
    pub fn bending(&self) -> Vec<f32> {
        let normals: Vec<_> = (self.mesh.triangle_ids())
            .map(|triangle| self.normal_of(triangle).try_normalize())
            .collect();
        let of_triangle = |triangle: TriangleId| {
            let turns = self.sides_of(triangle).filter_map(|(other, length)| {
                Some(0.5 * length * normals[triangle]?.distance(normals[other]?))
            });
            turns.sum()
        };
        self.mesh.triangle_ids().map(of_triangle).collect()
    }

    /// Vertices move along their normals only, so flats stay flat.
    fn smooth(&mut self) {
        let triangles = || (self.mesh.triangle_ids()).filter(|&it| self.mesh.is_proper(it));
        let mut normals = vec![Vec3A::ZERO; self.positions.len()];
        for triangle in triangles() {
            let normal = self.normal_of(triangle);
            (self.mesh.vertices_of(triangle).into_iter()).for_each(|it| normals[it] += normal);
        }
        normals
            .iter_mut()
            .for_each(|it| *it = it.normalize_or_zero());
        for triangle in triangles() {
            let (normal, vertices) = (self.normal_of(triangle), self.mesh.vertices_of(triangle));
            for (corner, vertex) in vertices.into_iter().enumerate() {
                let is_open = |edge| self.neighbours.across(triangle, edge).is_none();
                if normal.dot(normals[vertex]) < FEATURE_COSINE * normal.length()
                    || is_open(corner)
                    || is_open((corner + 2) % 3)
                {
                    normals[vertex] = Vec3A::ZERO;
                }
            }
        }
        let edges: Vec<[VertexId; 2]> = (triangles().map(|it| self.mesh.vertices_of(it)))
            .flat_map(|[a, b, c]| [[a, b], [b, c], [c, a]])
            .collect();
        for step in SMOOTHING_STEPS {
            // Near neighbours count for more, or a long edge would drag a small feature along.
            let mut pulls = vec![(0.0, 0.0); self.positions.len()];
            for &[from, to] in &edges {
                let along = self.positions[to] - self.positions[from];
                let nearness = along.length_squared().max(1e-20).recip();
                pulls[from].0 += nearness * along.dot(normals[from]);
                pulls[from].1 += nearness;
            }
            for (vertex, (pull, total)) in pulls.into_iter().enumerate() {
                if total > 0.0 {
                    self.positions[vertex] += normals[vertex] * (step * pull / total);
                }
            }
        }
    }
}
