//! A part of a triangle over a part of a blend, and how to split it.

use super::{
    prism::{Poses, halfway, halves},
    target::Span,
};
use crate::geometry::{Corners, area_normal, point_at};
use glam::Vec3A;

#[derive(Clone, Copy)]
pub(super) struct Piece<const N: usize> {
    pub poses: Poses<N>,
    pub span: Span,
    /// How many splits led to it.
    pub depth: u32,
}

/// Splits a piece into two or three that together are the whole. Only speed depends on how.
pub(super) fn split<const N: usize, const M: usize>(
    piece: &Piece<N>,
    nearest: &Poses<M>,
    weights: Vec3A,
    limit: f32,
) -> ([Piece<N>; 3], usize) {
    let part = |poses, span| Piece {
        poses,
        span,
        depth: piece.depth + 1,
    };
    let middle = halfway(&piece.poses);
    let lengths =
        Vec3A::from_array([0, 1, 2].map(|from| middle[from].distance(middle[(from + 1) % 3])));
    let own_motion =
        (0..3).map(|corner| piece.poses[0][corner].distance(piece.poses[N - 1][corner]));
    let motion = own_motion.fold(
        point_at(&nearest[0], weights).distance(point_at(&nearest[M - 1], weights)),
        f32::max,
    );
    let turning = (0..3)
        .map(|corner| nearest[0][corner].distance(nearest[M - 1][corner]))
        .fold(0.0, f32::max);
    if motion.max(0.25 * turning) > 0.5 * lengths.max_element() {
        let ([early, late], [start, end]) = (halves(&piece.poses), piece.span);
        let late = part(late, [start.midpoint(end), end]);
        return ([late, part(early, [start, start.midpoint(end)]), late], 2);
    }

    // Every so often the longest edge is halved regardless, so that pieces always get smaller.
    let is_steady = motion.max(turning) < limit && piece.depth % 4 != 3;
    let cut = is_steady
        .then(|| cut_along_edge(middle, halfway(nearest), limit))
        .flatten();
    let (tip, shares) = cut.unwrap_or((lengths.max_position(), [0.5, 1.0]));
    let select = |pick: fn([Vec3A; 5]) -> Corners| {
        let poses = piece.poses.map(|pose| {
            let [a, b, c] = [pose[tip], pose[(tip + 1) % 3], pose[(tip + 2) % 3]];
            pick([a, b, c, a.lerp(b, shares[0]), a.lerp(c, shares[1])])
        });
        part(poses, piece.span)
    };
    let parts = [
        select(|[a, _, _, ab, ac]| [a, ab, ac]),
        select(|[_, b, c, ab, _]| [ab, b, c]),
        select(|[_, _, c, ab, ac]| [ab, c, ac]),
    ];
    (parts, if shares[1] < 1.0 { 3 } else { 2 })
}

/// Cuts `piece` over the edge of `triangle` that it overhangs most. Gives the corner that is alone
/// on its side, and how far along each of that corner's edges the cut falls.
fn cut_along_edge(piece: Corners, triangle: Corners, limit: f32) -> Option<(usize, [f32; 2])> {
    let normal = area_normal(triangle).try_normalize()?;
    let beyond = (0..3)
        .map(|from| {
            let outward = (triangle[(from + 1) % 3] - triangle[from])
                .cross(normal)
                .normalize_or_zero();
            Vec3A::from_array(piece.map(|corner| outward.dot(corner - triangle[from])))
        })
        .filter(|beyond| {
            beyond.max_element() > 0.25 * limit && beyond.min_element() < -0.25 * limit
        })
        .max_by(|a, b| a.max_element().total_cmp(&b.max_element()))?;
    let outside = beyond.cmpgt(Vec3A::ZERO).bitmask();
    let tip = if outside.count_ones() == 1 {
        outside
    } else {
        !outside
    }
    .trailing_zeros() as usize;
    let share = |other: usize| (beyond[tip] / (beyond[tip] - beyond[other % 3])).clamp(0.0, 1.0);
    Some((tip, [share(tip + 1), share(tip + 2)]))
}
