//! The surfaces that distances are measured to, and the closest-triangle search on them.

use super::prism::SweptTriangle;
use crate::geometry::{
    Adjacency, Bounds, ClosestPoint, Corners, NONE, TriangleBvh, centroid, closest_point, walk,
    walk_to_line,
};
use glam::Vec3A;
use rustc_hash::FxHashMap;

/// A search settles for the best so far after this many triangles.
const MAX_SEARCH_TRIANGLES: usize = 8192;
/// The walk that starts a search ends once it has tried this many triangles.
const MAX_WALK_TRIANGLES: usize = 16;

/// From one blend factor to another. A static surface ignores it.
pub(super) type BlendRange = [f32; 2];

pub(super) const WHOLE_BLEND: BlendRange = [0.0, 1.0];

/// In the BVH, the corners of its box stand for a path of more positions than this.
const MAX_HULL_PATH: usize = 8;

/// An indexed triangle mesh in Morton order, with its adjacency and a BVH.
pub(super) struct IndexedSurface {
    pub positions: Vec<Vec3A>,
    pub triangles: Vec<[u32; 3]>,
    /// Half-edges are matched in pairs, so the inner edges of any set of triangles cancel modulo 2,
    /// whether or not the surface is a manifold.
    pub adjacency: Adjacency,
    pub bvh: TriangleBvh,
    /// The longest diagonal of any triangle's box.
    pub max_triangle_size: f32,
}

impl IndexedSurface {
    /// `triangles` should be in Morton order. `path` gives every position that a vertex may take,
    /// and the boxes hold them all.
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
                for triangle in &triangles {
                    let [a, b, c] = triangle.map(|vertex| boxes[vertex as usize]);
                    let size = Vec3A::from(a.union(b).union(c).size());
                    max_size_squared = max_size_squared.max(size.length_squared());
                }
                // A long path, such as that of the center of a fan, would be read once for each triangle.
                let long_paths: FxHashMap<u32, _> = (0..positions.len() as u32)
                    .filter(|&vertex| path(vertex).len() > MAX_HULL_PATH)
                    .map(|vertex| (vertex, boxes[vertex as usize].corners()))
                    .collect();
                let hull_of = |vertex: u32| match path(vertex) {
                    path if path.len() > MAX_HULL_PATH => &long_paths[&vertex][..],
                    path => path,
                };
                TriangleBvh::new(triangles.len(), |triangle| {
                    triangles[triangle].into_iter().flat_map(hull_of).copied()
                })
            },
        );
        Self {
            positions,
            triangles,
            adjacency,
            bvh,
            max_triangle_size: max_size_squared.sqrt(),
        }
    }

    /// A surface whose vertices do not move.
    pub fn new_static(positions: &[Vec3A], triangles: Vec<[u32; 3]>) -> Self {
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
        walk_to_line(
            |it| self.corners(it),
            &self.adjacency,
            start,
            point,
            direction,
        )
    }

    /// Visits every triangle within `distance` of `corners`, and possibly others, skipping those
    /// for which `is_known` holds. Returns false, having stopped early, if it meets more than
    /// `max_triangles`.
    pub fn visit_near(
        &self,
        corners: Corners,
        distance: f32,
        max_triangles: usize,
        is_known: impl Fn(u32) -> bool,
        mut visit: impl FnMut(u32),
    ) -> bool {
        // A bounding sphere, grown by `distance`.
        let sphere = |corners: Corners| {
            let center = centroid(corners);
            let [a, b, c] = corners.map(|corner| corner.distance_squared(center));
            (center, a.max(b).max(c).sqrt() + distance)
        };
        let (center, radius) = sphere(corners);
        let mut tested = 0;
        self.bvh.search(center, radius * radius, |triangles| {
            tested += triangles.len();
            for triangle in triangles.filter(|&triangle| !is_known(triangle)) {
                let (center, radius) = sphere(self.corners(triangle));
                if closest_point(center, corners).distance_squared <= radius * radius {
                    visit(triangle);
                }
            }
            if tested > max_triangles {
                0.0
            } else {
                f32::INFINITY
            }
        });
        tested <= max_triangles
    }
}

/// Prefers twins that run in opposite directions.
fn match_half_edges(triangles: &[[u32; 3]], vertices: usize) -> Adjacency {
    let origin_of = |half_edge: usize| triangles.as_flattened()[half_edge];
    let apex_of = |half_edge: usize| triangles[half_edge / 3][(half_edge + 2) % 3];
    // The two faces of a double-sided card are not matched, or they would cancel modulo 2.
    let rank = |half_edge, other| {
        (apex_of(other) != apex_of(half_edge))
            .then(|| u8::from(origin_of(other) == origin_of(half_edge)))
    };
    Adjacency::with_ranking(triangles, vertices, rank)
}

/// The result of a closest-triangle search.
pub(super) struct SearchResult {
    pub triangle: u32,
    pub closest: ClosestPoint,
    /// How many triangles the search tried.
    pub tried: usize,
}

/// A surface that distances are measured to: a static mesh, a cut, or a blend.
///
/// `M` is 1 if it is static, and 2 if its vertices move linearly.
pub(super) trait TargetSurface<const M: usize> {
    /// The connectivity and the BVH. Its positions need not be the target's.
    fn surface(&self) -> &IndexedSurface;

    /// A vertex's position at the start of the range and, if it moves, at the end.
    fn path(&self, vertex: u32, range: BlendRange) -> [Vec3A; M];

    /// A triangle's corners over the range, or `None` if it has been removed.
    #[inline(always)]
    fn swept(&self, triangle: u32, range: BlendRange) -> Option<SweptTriangle<M>> {
        let [a, b, c] = self.surface().triangles[triangle as usize];
        let (a, b, c) = (
            self.path(a, range),
            self.path(b, range),
            self.path(c, range),
        );
        Some(std::array::from_fn(|endpoint| {
            [a[endpoint], b[endpoint], c[endpoint]]
        }))
    }

    /// `hint`, or another triangle if that one has been removed.
    fn live_triangle_near(&self, hint: u32) -> u32 {
        hint
    }

    /// The first cut at which a proof that uses this triangle no longer holds.
    fn valid_until(&self, _triangle: u32) -> u32 {
        NONE
    }

    /// The triangle closest to `point` at one blend factor, or any that is within
    /// `accept_distance`. The search starts at `hint`.
    fn nearest(&self, point: Vec3A, blend: f32, hint: u32, accept_distance: f32) -> SearchResult {
        let mut found = SearchResult {
            triangle: hint,
            closest: ClosestPoint {
                distance_squared: f32::INFINITY,
                weights: Vec3A::X,
            },
            tried: 0,
        };
        let try_triangle = |found: &mut SearchResult, triangle: u32| {
            found.tried += 1;
            let Some(swept) = self.swept(triangle, [blend; 2]) else {
                return;
            };
            let corners @ [a, b, c] = swept[0];
            let to_box = (a.min(b).min(c) - point)
                .max(point - a.max(b).max(c))
                .max(Vec3A::ZERO);
            if to_box.length_squared() < found.closest.distance_squared {
                let closest = closest_point(point, corners);
                if closest.distance_squared < found.closest.distance_squared {
                    (found.triangle, found.closest) = (triangle, closest);
                }
            }
        };

        // A greedy walk from the hint is often enough, and otherwise prunes most of the BVH.
        try_triangle(&mut found, self.live_triangle_near(hint));
        walk(found.triangle, |triangle, previous| {
            if found.tried >= MAX_WALK_TRIANGLES {
                return None;
            }
            // Try the neighbors across the edges that the closest point lies on.
            let weights = found.closest.weights;
            let neighbors = self.surface().adjacency.neighbors(triangle);
            for (edge, &next) in neighbors.iter().enumerate() {
                if weights[(edge + 2) % 3] == 0.0 && next != NONE && next != previous {
                    try_triangle(&mut found, next);
                }
            }
            (found.triangle != triangle).then_some(found.triangle)
        });
        let within_squared = |found: &SearchResult| {
            let is_done = found.closest.distance_squared <= accept_distance * accept_distance
                || found.tried > MAX_SEARCH_TRIANGLES;
            if is_done {
                0.0
            } else {
                found.closest.distance_squared
            }
        };
        self.surface()
            .bvh
            .search(point, within_squared(&found), |triangles| {
                for triangle in triangles {
                    try_triangle(&mut found, triangle);
                }
                within_squared(&found)
            });
        found
    }
}

impl TargetSurface<1> for IndexedSurface {
    fn surface(&self) -> &IndexedSurface {
        self
    }

    #[inline(always)]
    fn path(&self, vertex: u32, _: BlendRange) -> [Vec3A; 1] {
        [self.positions[vertex as usize]]
    }
}
