//! The one-ring of an edge: the triangles and vertices around two vertices that may merge.

use super::working_mesh::WorkingMesh;
use crate::{
    geometry::{TriangleId, VertexId, area_normal, closest_point},
    mesh::WedgeId,
};
use glam::Vec3A;

/// A point this near a plane lies in it, on a mesh of diagonal 1.
const PLANE_ROUNDING: f32 = 2e-7;

/// A triangle that a collapse keeps. It has exactly one corner at an end of the edge.
#[derive(Clone, Copy)]
pub(super) struct SurvivingFace {
    pub triangle: TriangleId,
    /// Which end of the edge it touches: 0 or 1.
    pub end: usize,
    /// Its wedge at that end.
    pub wedge: WedgeId,
    /// Its other two corners, in winding order.
    pub outer: [VertexId; 2],
    pub outer_wedges: [WedgeId; 2],
}

/// A neighbor of either end, with the number of triangles on its edge to each.
#[derive(Clone, Copy)]
pub(super) struct RingVertex {
    pub vertex: VertexId,
    /// By end: the surviving faces on the edge to that end.
    pub surviving: [u32; 2],
    /// The removed faces that have it as their third corner. Each lies on its edges to both ends.
    pub removed: u32,
}

impl RingVertex {
    /// Whether its edge to `end` is a border edge, before the collapse.
    pub fn is_border_edge(&self, end: usize) -> bool {
        self.surviving[end] + self.removed == 1
    }

    /// The number of triangles on its edge to the merged vertex.
    pub fn triangles_after(&self) -> u32 {
        self.surviving[0] + self.surviving[1]
    }
}

/// Reused from one edge to the next, so that gathering does not allocate.
#[derive(Default)]
pub(super) struct OneRing {
    pub ends: [VertexId; 2],
    pub surviving: Vec<SurvivingFace>,
    /// The triangles that touch both ends. A virtual edge has none.
    pub removed: Vec<TriangleId>,
    /// Sorted by vertex.
    pub neighbors: Vec<RingVertex>,
    /// Scratch for counting: one key for each neighbor in each triangle. It has the vertex above its
    /// two low bits, and in those the end of a surviving face, or 2 for a removed face.
    corner_keys: Vec<u64>,
}

impl OneRing {
    /// Finds the triangles, and leaves `neighbors` empty.
    pub fn gather_triangles(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2]) {
        debug_assert_ne!(ends[0], ends[1]);
        self.ends = ends;
        self.surviving.clear();
        self.removed.clear();
        self.neighbors.clear();
        for end in 0..2 {
            for &triangle in mesh.fan(ends[end]) {
                let [a, b, c] = mesh.vertices[triangle];
                let [at_a, at_b, at_c] = mesh.wedges[triangle];
                // Rotates the triangle to start at the end, with no branch and no modulo.
                let corner = usize::from(b == ends[end]) + 2 * usize::from(c == ends[end]);
                let vertices = [a, b, c, a, b];
                let wedges = [at_a, at_b, at_c, at_a, at_b];
                let outer = [vertices[corner + 1], vertices[corner + 2]];
                if outer[0] != ends[1 - end] && outer[1] != ends[1 - end] {
                    self.surviving.push(SurvivingFace {
                        triangle,
                        end,
                        wedge: wedges[corner],
                        outer,
                        outer_wedges: [wedges[corner + 1], wedges[corner + 2]],
                    });
                } else if end == 0 {
                    self.removed.push(triangle);
                }
            }
        }
    }

    /// Finds the triangles and the neighbors.
    pub fn gather(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2]) {
        self.gather_triangles(mesh, ends);
        let key = |vertex: VertexId, kind: usize| u64::from(vertex.0) << 2 | kind as u64;
        self.corner_keys.clear();
        for face in &self.surviving {
            self.corner_keys
                .extend(face.outer.map(|vertex| key(vertex, face.end)));
        }
        for &triangle in &self.removed {
            for vertex in mesh.vertices[triangle] {
                if !ends.contains(&vertex) {
                    self.corner_keys.push(key(vertex, 2));
                }
            }
        }
        self.corner_keys.sort_unstable();
        for keys in self.corner_keys.chunk_by(|a, b| a >> 2 == b >> 2) {
            let mut counts = [0; 4];
            for key in keys {
                counts[(key & 3) as usize] += 1;
            }
            self.neighbors.push(RingVertex {
                vertex: VertexId((keys[0] >> 2) as u32),
                surviving: [counts[0], counts[1]],
                removed: counts[2],
            });
        }
    }

    /// The surviving faces, and then the removed ones.
    pub fn triangles(&self) -> impl Iterator<Item = TriangleId> + '_ {
        let surviving = self.surviving.iter().map(|face| face.triangle);
        surviving.chain(self.removed.iter().copied())
    }

    /// The vertices opposite the edge in the removed faces.
    pub fn third_corners(&self) -> impl Iterator<Item = VertexId> + '_ {
        self.neighbors
            .iter()
            .filter(|neighbor| neighbor.removed > 0)
            .map(|neighbor| neighbor.vertex)
    }

    /// Whether an end has a border edge, other than the one that collapses.
    pub fn is_on_border(&self, end: usize) -> bool {
        self.neighbors
            .iter()
            .any(|neighbor| neighbor.is_border_edge(end))
    }

    pub fn contains(&self, mesh: &WorkingMesh, triangle: TriangleId) -> bool {
        mesh.vertices[triangle]
            .iter()
            .any(|vertex| self.ends.contains(vertex))
    }

    /// How far `point` is from the surviving faces, once the ends have merged at `apex`.
    pub fn distance_after(&self, mesh: &WorkingMesh, apex: Vec3A, point: Vec3A) -> f32 {
        let distance_squared = |face: &SurvivingFace| {
            let [b, c] = face.outer;
            closest_point(point, [apex, mesh.positions[b], mesh.positions[c]]).distance_squared
        };
        self.surviving
            .iter()
            .map(distance_squared)
            .fold(f32::INFINITY, f32::min)
            .sqrt()
    }

    /// Whether the surviving faces close around the merged vertex, as within a manifold.
    pub fn is_closed(&self) -> bool {
        self.neighbors.iter().all(|it| it.triangles_after() == 2)
    }

    /// Whether the surface stays as it is with the ends merged at `apex`, as on a plane or along a
    /// straight crease, provided that no face flips.
    pub fn keeps_shape(&self, mesh: &WorkingMesh, apex: Vec3A) -> bool {
        let is_in_plane = |triangle| {
            let corners = mesh.corners_of(triangle);
            let normal = area_normal(corners);
            normal.dot(apex - corners[0]).powi(2) < PLANE_ROUNDING.powi(2) * normal.length_squared()
        };
        self.triangles().all(is_in_plane) && self.is_closed()
    }

    /// Whether some surface goes with nothing in its place: a flap, or the last of a part.
    pub fn tears(&self) -> bool {
        self.neighbors
            .iter()
            .any(|neighbor| neighbor.triangles_after() == 0)
    }
}
