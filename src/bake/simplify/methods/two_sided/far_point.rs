//! Looks for a point of a large triangle that is far from a surface. Samples alone would miss one on a long
//! beam, or over a window.

use crate::geometry::{Corners, centroid, closest_point};
use glam::Vec3A;
use smallvec::{SmallVec, smallvec};

/// The search gives up after this many points.
const MAX_POINTS: usize = 96;
/// A part of the triangle is not divided once its radius is this fraction of the tolerance.
const MIN_RADIUS_FRACTION: f32 = 0.25;

/// A point of `triangle` that is further than `tolerance` from a surface, with its distance, if one is found.
///
/// `nearest` gives a triangle of the surface that is nearest to a point, or any within the tolerance.
/// Large parts are tried first.
pub(super) fn find_far_point(
    triangle: Corners,
    tolerance: f32,
    mut nearest: impl FnMut(Vec3A) -> Option<Corners>,
) -> Option<(Vec3A, f32)> {
    let mut parts: SmallVec<[Corners; 16]> = smallvec![triangle];
    let mut next = 0;
    while let Some(&part) = parts.get(next) {
        next += 1;
        let center = centroid(part);
        let Some(found) = nearest(center) else {
            return Some((center, f32::INFINITY));
        };
        let distance_of = |point| closest_point(point, found).distance_squared.sqrt();
        let distance = distance_of(center);
        if distance > tolerance {
            return Some((center, distance));
        }
        let radius = part
            .iter()
            .map(|it| it.distance(center))
            .fold(0.0, f32::max);
        // The distance to one triangle is convex, so it is largest at a corner.
        let is_settled = radius <= (tolerance - distance).max(MIN_RADIUS_FRACTION * tolerance)
            || part.iter().all(|&corner| distance_of(corner) <= tolerance);
        if !is_settled && parts.len() < MAX_POINTS {
            let length = |edge: usize| part[edge].distance_squared(part[(edge + 1) % 3]);
            let longest = (0..3)
                .max_by(|&a, &b| length(a).total_cmp(&length(b)))
                .unwrap_or(0);
            let [a, b, c] = [0, 1, 2].map(|corner| part[(longest + corner) % 3]);
            parts.extend([[a, a.midpoint(b), c], [a.midpoint(b), b, c]]);
        }
    }
    None
}
