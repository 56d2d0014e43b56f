//! Closest-point queries on the source, for points of a simplified surface.
//!
//! The simplifiers make these for every candidate collapse. So a query walks over packed triangles
//! from a hint, and falls back on the BVH only if the walk ends too far away.

use super::Charts;
use crate::{
    geometry::{
        Adjacency, NONE, PackedTriangle, TriangleBvh, TriangleId, closest_point, morton_order, walk,
    },
    mesh::WeldedMesh,
};
use glam::Vec3A;
use std::{hint::select_unpredictable, sync::OnceLock};

/// A walk ends after this many steps in a row that get no closer. Steps around a vertex often do
/// not.
const MAX_IDLE_STEPS: usize = 3;
/// A segment is checked at no more than this many points.
const MAX_SEGMENT_STEPS: f32 = 96.0;

/// The source's adjacency, and a spatial index over its triangles.
pub(crate) struct SourceSurface<'a> {
    mesh: &'a WeldedMesh,
    pub adjacency: Adjacency,
    /// Built on first use, since the `Quadric` method on a mesh without attributes never needs it.
    index: OnceLock<SpatialIndex>,
}

struct SpatialIndex {
    triangles: Vec<PackedTriangle>,
    /// The triangles in Morton order, which is how the BVH numbers them.
    order: Vec<u32>,
    bvh: TriangleBvh,
}

/// The source triangle that a closest-point query found.
#[derive(Clone, Copy)]
pub(crate) struct ClosestTriangle {
    pub triangle: TriangleId,
    pub distance_squared: f32,
    /// Whether the closest point is inside the triangle, and not on an edge.
    is_interior: bool,
}

impl<'a> SourceSurface<'a> {
    pub fn new(mesh: &'a WeldedMesh) -> Self {
        Self {
            mesh,
            adjacency: mesh.adjacency(),
            index: OnceLock::new(),
        }
    }

    /// Builds the spatial index now, instead of at the first query.
    pub fn build_index(&self) {
        self.index();
    }

    /// The vector from `point` to the closest point of `closest`'s triangle, and that triangle's
    /// normal.
    #[inline]
    pub fn offset_and_normal(&self, point: Vec3A, closest: ClosestTriangle) -> (Vec3A, Vec3A) {
        let triangle = &self.index().triangles[closest.triangle];
        let (a, normal) = (triangle.corner(0), triangle.normal());
        if closest.is_interior {
            return (normal * normal.dot(a - point), normal);
        }
        let (b, c) = (triangle.corner(1), triangle.corner(2));
        let weights = closest_point(point, [a, b, c]).weights;
        (
            a - point + (b - a) * weights.y + (c - a) * weights.z,
            normal,
        )
    }

    /// The triangle closest to `point`, or a locally closest one within `accept_squared`. The
    /// search starts at `start`.
    #[inline]
    pub fn closest_triangle(
        &self,
        point: Vec3A,
        start: TriangleId,
        accept_squared: f32,
    ) -> ClosestTriangle {
        self.index().closest(point, start, accept_squared)
    }

    /// The point of a segment that is farthest from the source, as its parameter and its closest
    /// triangle. `start` is the triangle closest to `from`.
    ///
    /// The distance to one triangle is convex, so it is enough to look where the segment passes
    /// from one triangle to the next. Stretches that cannot exceed `tolerance` are skipped.
    pub fn farthest_on_segment(
        &self,
        [from, to]: [Vec3A; 2],
        start: ClosestTriangle,
        tolerance: f32,
    ) -> (f32, ClosestTriangle) {
        let index = self.index();
        let inverse_length = from.distance(to).recip();
        let min_step = (0.2 * tolerance * inverse_length).max(MAX_SEGMENT_STEPS.recip());
        let (mut along, mut closest) = (0.0, start);
        let mut farthest = (along, closest);
        loop {
            let safe_step = (tolerance - closest.distance_squared.sqrt()) * inverse_length;
            along += safe_step.max(min_step);
            let mut next = closest.triangle;
            // Past a border or a ridge, the segment is not over the triangle to begin with.
            if closest.is_interior {
                let triangle = &index.triangles[closest.triangle];
                let (exit, edge) = triangle.exit([from, to]);
                along = along.max(exit + 0.25 * min_step);
                next = triangle
                    .neighbor_across(edge, NONE)
                    .map_or(next, TriangleId);
            }
            if along.is_nan() || along >= 1.0 {
                return farthest;
            }
            closest = index.closest(from.lerp(to, along), next, tolerance * tolerance);
            if closest.distance_squared > farthest.1.distance_squared {
                farthest = (along, closest);
            }
        }
    }

    /// The squared chart overshoot: how far `corner` lies outside the chart of its `triangle`,
    /// where it shows a texture or a material that does not belong there. The result is at least
    /// `min_squared`, which lets the search end early.
    pub fn chart_overshoot_squared(
        &self,
        charts: &Charts,
        triangle: TriangleId,
        corner: Vec3A,
        min_squared: f32,
    ) -> f32 {
        let max_squared = charts.max_deviation_squared(triangle);
        if max_squared <= min_squared {
            return min_squared;
        }
        let weight = charts.weight(triangle).powi(2);
        let chart = charts.of(triangle);
        let is_in_chart = |other| charts.of(other) == chart;
        self.index()
            .search(
                corner,
                min_squared / weight,
                max_squared / weight,
                is_in_chart,
            )
            .map_or(max_squared, |closest| {
                min_squared.max(closest.distance_squared * weight)
            })
    }

    #[inline]
    fn index(&self) -> &SpatialIndex {
        self.index
            .get_or_init(|| SpatialIndex::new(self.mesh, &self.adjacency))
    }
}

impl SpatialIndex {
    fn new(mesh: &WeldedMesh, adjacency: &Adjacency) -> Self {
        let pack = |triangle: TriangleId| {
            let corners = mesh.corners_of(triangle).map(Vec3A::from);
            PackedTriangle::new(corners, adjacency.neighbors(triangle.0))
        };
        let triangles: Vec<_> = mesh.triangle_ids().map(pack).collect();
        let order = morton_order(triangles.iter().map(PackedTriangle::corners));
        let bvh = TriangleBvh::new(order.len(), |index| {
            triangles[order[index] as usize].corners()
        });
        Self {
            triangles,
            order,
            bvh,
        }
    }

    /// The distance to one triangle, and a bit for each of its edges that `point` lies outside of.
    #[inline(always)]
    fn measure(&self, point: Vec3A, triangle: TriangleId) -> (ClosestTriangle, u32) {
        let (distance_squared, outside_edges) = self.triangles[triangle].locate(point);
        let closest = ClosestTriangle {
            triangle,
            distance_squared,
            is_interior: outside_edges == 0,
        };
        (closest, outside_edges)
    }

    #[inline(always)]
    fn closest(&self, point: Vec3A, start: TriangleId, accept_squared: f32) -> ClosestTriangle {
        let mut best = ClosestTriangle {
            triangle: start,
            distance_squared: f32::INFINITY,
            is_interior: false,
        };
        let mut idle_steps = 0;
        walk(start.0, |triangle, previous| {
            let (here, outside_edges) = self.measure(point, TriangleId(triangle));
            let is_closer = here.distance_squared < best.distance_squared;
            (best, idle_steps) = select_unpredictable(is_closer, (here, 0), (best, idle_steps + 1));
            self.triangles[triangle as usize]
                .neighbor_across(outside_edges, previous)
                .filter(|_| idle_steps < MAX_IDLE_STEPS)
        });
        if best.distance_squared <= accept_squared {
            return best;
        }
        // The walk may have stopped at a local minimum.
        self.search(point, 0.0, best.distance_squared, |_| true)
            .unwrap_or(best)
    }

    /// Of the triangles that pass `filter`, the closest within `radius_squared`, or any within
    /// `accept_squared`.
    #[inline(never)]
    fn search(
        &self,
        point: Vec3A,
        accept_squared: f32,
        mut radius_squared: f32,
        filter: impl Fn(TriangleId) -> bool,
    ) -> Option<ClosestTriangle> {
        let mut best = None;
        self.bvh.search(point, radius_squared, |run| {
            for &triangle in &self.order[run.start as usize..run.end as usize] {
                if filter(TriangleId(triangle)) {
                    let (here, _) = self.measure(point, TriangleId(triangle));
                    if here.distance_squared < radius_squared {
                        radius_squared = here.distance_squared;
                        best = Some(here);
                    }
                }
            }
            if radius_squared <= accept_squared {
                0.0
            } else {
                radius_squared
            }
        });
        best
    }
}
