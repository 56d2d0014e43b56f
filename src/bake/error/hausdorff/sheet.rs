//! A static triangle mesh with the structures that distance queries need: adjacency and a BVH.

use crate::geometry::{
    Adjacency, Bounds, Corners, TriangleBvh, centroid, closest_point, walk_to_line,
};
use glam::Vec3A;

/// An indexed triangle mesh, with its triangles in Morton order.
pub(super) struct Sheet {
    pub positions: Vec<Vec3A>,
    pub triangles: Vec<[u32; 3]>,
    /// Half-edges are matched in pairs, so the inner edges of any set of triangles cancel modulo 2,
    /// whether or not the surface is a manifold.
    pub adjacency: Adjacency,
    pub bvh: TriangleBvh,
    /// The longest diagonal of any triangle's box.
    pub reach: f32,
}

impl Sheet {
    /// `triangles` should be in Morton order. `path` gives every position that a vertex may take, and
    /// the boxes hold them all.
    pub fn new<'a>(
        positions: Vec<Vec3A>,
        triangles: Vec<[u32; 3]>,
        path: impl Fn(u32) -> &'a [Vec3A] + Sync,
    ) -> Self {
        let mut max_size_squared = 0.0f32;
        let (adjacency, bvh) = rayon::join(
            || match_half_edges(&triangles, positions.len()),
            || {
                let boxes: Vec<_> = (0..positions.len() as u32)
                    .map(|vertex| Bounds::enclosing(path(vertex).iter().copied()))
                    .collect();
                TriangleBvh::new(triangles.len(), |triangle| {
                    let [a, b, c] = triangles[triangle].map(|vertex| boxes[vertex as usize]);
                    let bounds = a.union(b).union(c);
                    max_size_squared =
                        max_size_squared.max(Vec3A::from(bounds.size()).length_squared());
                    bounds
                })
            },
        );
        Self {
            positions,
            triangles,
            adjacency,
            bvh,
            reach: max_size_squared.sqrt(),
        }
    }

    /// A surface whose vertices do not move.
    pub fn still(positions: &[Vec3A], triangles: Vec<[u32; 3]>) -> Self {
        Self::new(positions.to_vec(), triangles, |vertex| {
            std::slice::from_ref(&positions[vertex as usize])
        })
    }

    #[inline]
    pub fn corners(&self, triangle: u32) -> Corners {
        let [a, b, c] = self.triangles[triangle as usize];
        let at = |vertex: u32| self.positions[vertex as usize];
        [at(a), at(b), at(c)]
    }

    /// Walks from `start` toward the triangle that the line through `point` along `direction` hits.
    #[inline]
    pub fn walk_to_line(&self, start: u32, point: Vec3A, direction: Vec3A) -> u32 {
        let position = |vertex: u32| self.positions[vertex as usize];
        walk_to_line(
            &self.triangles,
            &self.adjacency,
            position,
            start,
            point,
            direction,
        )
    }

    /// Offers `visit` at least the triangles within `distance` of `corners`, but for those that
    /// `is_known`. Returns false, having stopped early, if it meets more than `most`.
    pub fn visit_near(
        &self,
        corners: Corners,
        distance: f32,
        most: usize,
        is_known: impl Fn(u32) -> bool,
        mut visit: impl FnMut(u32),
    ) -> bool {
        let sphere = |corners: Corners| {
            let centre = centroid(corners);
            let reach = |corner: usize| corners[corner].distance_squared(centre);
            (
                centre,
                reach(0).max(reach(1)).max(reach(2)).sqrt() + distance,
            )
        };
        let ((centre, radius), mut met) = (sphere(corners), 0);
        self.bvh.search(centre, radius * radius, |triangles| {
            met += triangles.len();
            for triangle in triangles.filter(|&triangle| !is_known(triangle)) {
                let (centre, radius) = sphere(self.corners(triangle));
                if closest_point(centre, corners).distance_squared <= radius * radius {
                    visit(triangle);
                }
            }
            if met > most { 0.0 } else { f32::INFINITY }
        });
        met <= most
    }
}

/// Prefers twins that run in opposite directions.
fn match_half_edges(triangles: &[[u32; 3]], vertices: usize) -> Adjacency {
    let start_of = |half: usize| triangles.as_flattened()[half];
    let apex_of = |half: usize| triangles[half / 3][(half + 2) % 3];
    // The two faces of a double-sided card stay apart, or they would cancel.
    let rank = |half, other| {
        (apex_of(other) != apex_of(half)).then(|| u8::from(start_of(other) == start_of(half)))
    };
    Adjacency::ranked(triangles, vertices, rank)
}
