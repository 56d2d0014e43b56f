//! Subdivides a triangle that has no certificate, in space or in time.

use super::{
    prism::{SweptTriangle, halfway, halves},
    surface::BlendRange,
};
use crate::geometry::{Corners, area_normal, point_at};
use glam::Vec3A;

/// A part of a triangle, over a part of a blend.
#[derive(Clone, Copy)]
pub(super) struct SubTriangle<const N: usize> {
    pub swept: SweptTriangle<N>,
    pub range: BlendRange,
    /// How many splits led to it.
    pub depth: u32,
}

/// Splits a sub-triangle into two or three parts that together are the whole, and returns them with
/// their count. Only speed depends on how it is split.
///
/// `nearest` is the closest triangle of the other surface, and `weights` the closest point on it.
pub(super) fn split<const N: usize, const M: usize>(
    sub_triangle: &SubTriangle<N>,
    nearest: &SweptTriangle<M>,
    weights: Vec3A,
    threshold: f32,
) -> ([SubTriangle<N>; 3], usize) {
    let part = |swept, range| SubTriangle {
        swept,
        range,
        depth: sub_triangle.depth + 1,
    };
    let middle = halfway(&sub_triangle.swept);
    let lengths =
        Vec3A::from_array([0, 1, 2].map(|from| middle[from].distance(middle[(from + 1) % 3])));
    let own_motion = (0..3)
        .map(|corner| sub_triangle.swept[0][corner].distance(sub_triangle.swept[N - 1][corner]));
    let motion = own_motion.fold(
        point_at(&nearest[0], weights).distance(point_at(&nearest[M - 1], weights)),
        f32::max,
    );
    let target_motion = (0..3)
        .map(|corner| nearest[0][corner].distance(nearest[M - 1][corner]))
        .fold(0.0, f32::max);
    // Where the motion is large beside the triangle, halve the blend range.
    if motion.max(0.25 * target_motion) > 0.5 * lengths.max_element() {
        let [early, late] = halves(&sub_triangle.swept);
        let [start, end] = sub_triangle.range;
        let late = part(late, [start.midpoint(end), end]);
        return ([late, part(early, [start, start.midpoint(end)]), late], 2);
    }

    // Otherwise split along an edge of `nearest`. At every fourth depth the longest edge is halved
    // regardless, so that sub-triangles always get smaller.
    let is_steady = motion.max(target_motion) < threshold && sub_triangle.depth % 4 != 3;
    let edge_split = is_steady
        .then(|| split_along_edge(middle, halfway(nearest), threshold))
        .flatten();
    let (apex, fractions) = edge_split.unwrap_or((lengths.max_position(), [0.5, 1.0]));
    let select = |pick: fn([Vec3A; 5]) -> Corners| {
        let swept = sub_triangle.swept.map(|endpoint| {
            let [a, b, c] = [
                endpoint[apex],
                endpoint[(apex + 1) % 3],
                endpoint[(apex + 2) % 3],
            ];
            pick([a, b, c, a.lerp(b, fractions[0]), a.lerp(c, fractions[1])])
        });
        part(swept, sub_triangle.range)
    };
    let parts = [
        select(|[a, _, _, ab, ac]| [a, ab, ac]),
        select(|[_, b, c, ab, _]| [ab, b, c]),
        select(|[_, _, c, ab, ac]| [ab, c, ac]),
    ];
    (parts, if fractions[1] < 1.0 { 3 } else { 2 })
}

/// Where to split `sub_triangle` along the edge of `triangle` that it overhangs most: the corner
/// that is alone on its side, and the fraction along each of that corner's two edges.
fn split_along_edge(
    sub_triangle: Corners,
    triangle: Corners,
    threshold: f32,
) -> Option<(usize, [f32; 2])> {
    let normal = area_normal(triangle).try_normalize()?;
    let overhang = (0..3)
        .map(|from| {
            let outward = (triangle[(from + 1) % 3] - triangle[from])
                .cross(normal)
                .normalize_or_zero();
            Vec3A::from_array(sub_triangle.map(|corner| outward.dot(corner - triangle[from])))
        })
        .filter(|overhang| {
            overhang.max_element() > 0.25 * threshold && overhang.min_element() < -0.25 * threshold
        })
        .max_by(|a, b| a.max_element().total_cmp(&b.max_element()))?;
    let outside = overhang.cmpgt(Vec3A::ZERO).bitmask();
    let apex = if outside.count_ones() == 1 {
        outside
    } else {
        !outside
    }
    .trailing_zeros() as usize;
    let fraction =
        |other: usize| (overhang[apex] / (overhang[apex] - overhang[other % 3])).clamp(0.0, 1.0);
    Some((apex, [fraction(apex + 1), fraction(apex + 2)]))
}
