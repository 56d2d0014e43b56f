//! Queries on a single triangle: its normal, barycentric points, and the closest point.

use glam::{Vec3, Vec3A};

/// The positions of a triangle's corners.
pub(crate) type Corners = [Vec3A; 3];

/// The corners of each triangle of an indexed mesh.
pub(crate) fn indexed_corners(
    positions: &[Vec3A],
    triangles: &[[u32; 3]],
) -> impl Iterator<Item = Corners> + Clone {
    let at = |vertex: u32| positions[vertex as usize];
    triangles
        .iter()
        .map(move |&[a, b, c]| [at(a), at(b), at(c)])
}

#[inline(always)]
pub(crate) fn centroid([a, b, c]: Corners) -> Vec3A {
    (a + b + c) * (1.0 / 3.0)
}

/// The unnormalized normal, whose length is twice the area.
#[inline(always)]
pub(crate) fn area_normal([a, b, c]: Corners) -> Vec3A {
    (b - a).cross(c - a)
}

/// The squared length of the longest edge.
#[inline(always)]
pub(crate) fn longest_edge_squared([a, b, c]: Corners) -> f32 {
    a.distance_squared(b)
        .max(b.distance_squared(c))
        .max(c.distance_squared(a))
}

/// The point with the given barycentric weights.
#[inline]
pub(crate) fn point_at(corners: &Corners, weights: Vec3A) -> Vec3A {
    corners[0] + (corners[1] - corners[0]) * weights.y + (corners[2] - corners[0]) * weights.z
}

/// The barycentric weights of point `index` of a low-discrepancy sequence, which starts at the
/// centroid and covers the triangle evenly however many points are taken. Steps of the inverse
/// powers of the plastic number fill the unit square, which is folded into a triangle.
pub(crate) fn sample_barycentric(index: usize) -> Vec3 {
    let [b, c] = [0.754_877_666_246_693, 0.569_840_290_998_053]
        .map(|step: f64| (1.0 / 3.0 + step * index as f64).fract() as f32);
    let (b, c) = if b + c > 1.0 {
        (1.0 - b, 1.0 - c)
    } else {
        (b, c)
    };
    Vec3::new(1.0 - b - c, b, c)
}

/// The point of a triangle that is closest to a query point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClosestPoint {
    pub distance_squared: f32,
    /// Barycentric weights: none is negative, and they sum to one.
    pub weights: Vec3A,
}

/// The point of `triangle` that is closest to `point`. The triangle may be degenerate.
///
/// The distance is always measured to the point that the weights give. So however thin the triangle
/// is, it underestimates the true distance by no more than the rounding of the coordinates.
#[inline]
pub(crate) fn closest_point(point: Vec3A, triangle: [Vec3A; 3]) -> ClosestPoint {
    let [a, b, c] = triangle;
    let (ab, ac, ap) = (b - a, c - a, point - a);
    // An orthogonal basis keeps its accuracy on slivers, where Cramer's rule does not.
    let scale = ab.length_squared().recip();
    let (c_along, p_along) = (ac.dot(ab) * scale, ap.dot(ab) * scale);
    let (c_across, p_across) = (ac - ab * c_along, ap - ab * p_along);
    let weight_c = p_across.dot(c_across) / c_across.length_squared();
    let weight_b = p_along - weight_c * c_along;
    let weights = Vec3A::new(1.0 - weight_b - weight_c, weight_b, weight_c);
    let inside = weights.cmpge(Vec3A::ZERO).bitmask();
    if inside == 0b111 {
        return ClosestPoint {
            distance_squared: (p_across - c_across * weight_c).length_squared(),
            weights,
        };
    }

    // The closest point is on an edge that faces the point. In a degenerate triangle, any edge may.
    let facing = if weights.is_finite() { !inside } else { 0b111 };
    let mut best = ClosestPoint {
        distance_squared: ap.length_squared(),
        weights: Vec3A::X,
    };
    let mut try_edge = |offset: Vec3A, edge: Vec3A, from: Vec3A, to: Vec3A| {
        let along =
            (offset.dot(edge) / edge.length_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
        let distance_squared = (offset - edge * along).length_squared();
        if distance_squared < best.distance_squared {
            best = ClosestPoint {
                distance_squared,
                weights: from * (1.0 - along) + to * along,
            };
        }
    };
    if facing & 0b001 != 0 {
        try_edge(point - b, c - b, Vec3A::Y, Vec3A::Z);
    }
    if facing & 0b010 != 0 {
        try_edge(ap, ac, Vec3A::X, Vec3A::Z);
    }
    if facing & 0b100 != 0 {
        try_edge(ap, ab, Vec3A::X, Vec3A::Y);
    }
    best
}

/// The longest edge of a triangle that is longer `now` than it was `at_first`, or 0.
pub(crate) fn longest_new_edge(at_first: [Vec3; 3], now: [Vec3; 3]) -> f32 {
    let lengths = |[a, b, c]: [Vec3; 3]| [a.distance(b), b.distance(c), c.distance(a)];
    let edges = lengths(now).into_iter().zip(lengths(at_first));
    let grown = edges.filter(|(now, at_first)| now > at_first);
    grown.fold(0.0, |longest, (now, _)| now.min(f32::MAX).max(longest))
}
