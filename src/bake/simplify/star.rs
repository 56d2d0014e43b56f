//! The triangles around two vertices that may merge.

use super::working::WorkingMesh;
use crate::{
    geometry::{TriangleId, VertexId, closest_point},
    mesh::WedgeId,
};
use glam::Vec3A;

/// A triangle that a collapse keeps. It has one corner at an end of the edge.
#[derive(Clone, Copy)]
pub(super) struct Blade {
    pub triangle: TriangleId,
    /// Which end of the edge it touches: 0 or 1.
    pub end: usize,
    /// Its wedge there.
    pub wedge: WedgeId,
    /// Its other two corners, in the triangle's order.
    pub rim: [VertexId; 2],
    pub rim_wedges: [WedgeId; 2],
}

/// A neighbour of the edge, with how many triangles lie on its edge to each end.
#[derive(Clone, Copy)]
pub(super) struct Spoke {
    pub vertex: VertexId,
    /// Of the blades, by end.
    pub kept: [u32; 2],
    /// Of the triangles on the collapsing edge.
    pub dying: u32,
}

impl Spoke {
    /// Whether its edge to `end` is open now.
    pub fn is_border(&self, end: usize) -> bool {
        self.kept[end] + self.dying == 1
    }

    /// The triangles on its edge to the merged vertex.
    pub fn triangles_after(&self) -> u32 {
        self.kept[0] + self.kept[1]
    }
}

/// Reused from one edge to the next, so that gathering does not allocate.
#[derive(Default)]
pub(super) struct Star {
    pub ends: [VertexId; 2],
    pub blades: Vec<Blade>,
    /// The triangles that touch both ends. There are none if the ends are not joined.
    pub dying: Vec<TriangleId>,
    pub spokes: Vec<Spoke>,
    /// Each neighbour once for each triangle: the vertex, then the end or 2 for a dying triangle.
    mentions: Vec<u64>,
}

impl Star {
    /// Finds the triangles, and leaves `spokes` empty.
    pub fn gather_triangles(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2]) {
        self.ends = ends;
        self.blades.clear();
        self.dying.clear();
        self.spokes.clear();
        for end in 0..2 {
            for &triangle in mesh.fan(ends[end]) {
                let ([a, b, c], [at_a, at_b, at_c]) =
                    (mesh.vertices[triangle], mesh.wedges[triangle]);
                let slot = usize::from(b == ends[end]) + 2 * usize::from(c == ends[end]);
                let (vertices, wedges) = ([a, b, c, a, b], [at_a, at_b, at_c, at_a, at_b]);
                let rim = [vertices[slot + 1], vertices[slot + 2]];
                if rim[0] != ends[1 - end] && rim[1] != ends[1 - end] {
                    let rim_wedges = [wedges[slot + 1], wedges[slot + 2]];
                    self.blades.push(Blade {
                        triangle,
                        end,
                        wedge: wedges[slot],
                        rim,
                        rim_wedges,
                    });
                } else if end == 0 {
                    self.dying.push(triangle);
                }
            }
        }
    }

    pub fn gather(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2]) {
        self.gather_triangles(mesh, ends);
        let mention = |vertex: VertexId, kind: usize| u64::from(vertex.0) << 2 | kind as u64;
        self.mentions.clear();
        for blade in &self.blades {
            self.mentions
                .extend(blade.rim.map(|vertex| mention(vertex, blade.end)));
        }
        let apexes = self
            .dying
            .iter()
            .flat_map(|&triangle| mesh.vertices[triangle]);
        self.mentions.extend(
            apexes
                .filter(|vertex| !ends.contains(vertex))
                .map(|vertex| mention(vertex, 2)),
        );
        self.mentions.sort_unstable();
        for run in self.mentions.chunk_by(|a, b| a >> 2 == b >> 2) {
            let mut counts = [0; 4];
            run.iter()
                .for_each(|mention| counts[(mention & 3) as usize] += 1);
            let vertex = VertexId((run[0] >> 2) as u32);
            self.spokes.push(Spoke {
                vertex,
                kept: [counts[0], counts[1]],
                dying: counts[2],
            });
        }
    }

    pub fn triangles(&self) -> impl Iterator<Item = TriangleId> + '_ {
        self.blades
            .iter()
            .map(|blade| blade.triangle)
            .chain(self.dying.iter().copied())
    }

    pub fn touches(&self, mesh: &WorkingMesh, triangle: TriangleId) -> bool {
        mesh.vertices[triangle]
            .iter()
            .any(|vertex| self.ends.contains(vertex))
    }

    /// How far `point` is from the blades, once the ends have merged at `apex`.
    pub fn distance_after(&self, mesh: &WorkingMesh, apex: Vec3A, point: Vec3A) -> f32 {
        let blades = self.blades.iter().map(|blade| {
            [
                apex,
                mesh.positions[blade.rim[0]],
                mesh.positions[blade.rim[1]],
            ]
        });
        blades
            .map(|corners| closest_point(point, corners).distance_squared)
            .fold(f32::INFINITY, f32::min)
            .sqrt()
    }

    /// Whether some of the surface goes with nothing in its place: a flap, or the last of a part.
    pub fn tears(&self) -> bool {
        self.spokes.iter().any(|spoke| spoke.triangles_after() == 0)
    }
}
