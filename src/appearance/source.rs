//! The nearest point of the source, for points of a simplified surface.

use super::Looks;
use crate::{
    measure::{TriangleTree, closest_point},
    mesh::{Neighbours, TriangleId, Welded},
};
use glam::Vec3A;
use std::sync::OnceLock;

const LONGEST_WALK: usize = 24;
/// A segment is checked at no more than this many points.
const LONGEST_TRACE: f32 = 96.0;

pub(crate) struct SourceSurface<'a> {
    mesh: &'a Welded,
    pub neighbours: Neighbours,
    /// Built when first asked for, since `Quadric` on a bare mesh never asks.
    search: OnceLock<(Vec<[Vec3A; 3]>, TriangleTree)>,
}

/// A point of the source.
#[derive(Clone, Copy)]
pub(crate) struct Foot {
    pub triangle: TriangleId,
    pub point: Vec3A,
    pub distance_squared: f32,
    weights: Vec3A,
}

impl<'a> SourceSurface<'a> {
    pub fn new(mesh: &'a Welded) -> Self {
        Self {
            mesh,
            neighbours: Neighbours::new(mesh),
            search: OnceLock::new(),
        }
    }

    pub fn search(&self) -> &(Vec<[Vec3A; 3]>, TriangleTree) {
        self.search.get_or_init(|| {
            let corners: Vec<_> = self
                .mesh
                .triangle_ids()
                .map(|triangle| self.mesh.corners_of(triangle).map(Vec3A::from))
                .collect();
            let tree = TriangleTree::around(corners.iter().copied());
            (corners, tree)
        })
    }

    /// A triangle's normal, of any length.
    pub fn facing(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.search().0[triangle];
        (b - a).cross(c - a)
    }

    /// Walks from `start` while that gets nearer. Searches the whole source if the walk ends further
    /// than `enough_squared`, since it may have been stuck.
    pub fn foot(&self, point: Vec3A, start: TriangleId, enough_squared: f32) -> Foot {
        let (corners, tree) = self.search();
        let on = |triangle: TriangleId| {
            let [a, b, c] = corners[triangle];
            let closest = closest_point(point, [a, b, c]);
            let (weights, distance_squared) = (closest.weights, closest.distance_squared);
            Foot {
                triangle,
                point: a + (b - a) * weights.y + (c - a) * weights.z,
                distance_squared,
                weights,
            }
        };
        let mut best = on(start);
        for _ in 0..LONGEST_WALK {
            let beyond = (0..3).filter(|&edge| best.weights[(edge + 2) % 3] <= 0.0);
            let mut next = beyond
                .filter_map(|edge| self.neighbours.across(best.triangle, edge))
                .map(|(triangle, _)| on(triangle));
            let Some(nearer) = next.find(|foot| foot.distance_squared < best.distance_squared)
            else {
                break;
            };
            best = nearer;
        }
        if best.distance_squared <= enough_squared {
            return best;
        }
        let nearer = tree.nearest(point, best.distance_squared, |index| {
            closest_point(point, corners[index]).distance_squared
        });
        nearer.map_or(best, |(index, _)| on(TriangleId::new(index)))
    }

    /// The furthest point of a segment from the source, as a share of the way and its foot. The
    /// distance to one triangle is convex, so it is enough to look where the segment passes from
    /// one to the next. Stretches that cannot exceed `tolerance` are skipped.
    pub fn trace(&self, [from, to]: [Vec3A; 2], start: Foot, tolerance: f32) -> (f32, Foot) {
        let per_length = from.distance(to).recip();
        let least_step = (0.2 * tolerance * per_length).max(LONGEST_TRACE.recip());
        let (mut along, mut foot) = (0.0, start);
        let mut worst = (along, foot);
        loop {
            let [a, b, c] = self.search().0[foot.triangle];
            let normal = (b - a).cross(c - a);
            let exit = |(first, second): (Vec3A, Vec3A)| {
                let inward = normal.cross(second - first);
                let rate = inward.dot(to - from);
                if rate < 0.0 {
                    inward.dot(first - from) / rate
                } else {
                    f32::INFINITY
                }
            };
            // Past a border or a ridge, the segment is not over the triangle to begin with.
            let is_over = foot.weights.min_element() > 0.0;
            let leaves = if is_over {
                [(a, b), (b, c), (c, a)]
                    .into_iter()
                    .map(exit)
                    .fold(1.0, f32::min)
                    + 0.25 * least_step
            } else {
                0.0
            };
            let clear = (tolerance - foot.distance_squared.sqrt()) * per_length;
            along = leaves.max(along + clear.max(least_step));
            if along.is_nan() || along >= 1.0 {
                return worst;
            }
            foot = self.foot(from.lerp(to, along), foot.triangle, tolerance * tolerance);
            if foot.distance_squared > worst.1.distance_squared {
                worst = (along, foot);
            }
        }
    }

    /// The square of how far a corner of `triangle` lies outside that triangle's chart, where it shows
    /// a texture or a material that does not belong there.
    pub fn overreach_squared(&self, looks: &Looks, triangle: TriangleId, corner: Vec3A) -> f32 {
        let ((corners, tree), limit) = (self.search(), looks.limit_squared(triangle));
        let weight = looks.chart_weight(triangle).powi(2);
        let own = tree.nearest(corner, limit / weight, |index| {
            if looks.chart(TriangleId::new(index)) == looks.chart(triangle) {
                closest_point(corner, corners[index]).distance_squared
            } else {
                f32::INFINITY
            }
        });
        own.map_or(limit, |(_, squared)| squared * weight)
    }
}
