//! The point of a triangle that is nearest to a given point.

use glam::Vec3A;

/// A point of a triangle, and how far it is from the point asked about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClosestPoint {
    pub distance_squared: f32,
    /// Barycentric: none is negative, and they sum to one.
    pub weights: Vec3A,
}

/// The distance is always measured to the point that the weights name, so however thin the
/// triangle is, it falls short of the truth by no more than the rounding of the coordinates.
#[inline]
pub(crate) fn closest_point(point: Vec3A, triangle: [Vec3A; 3]) -> ClosestPoint {
    let [a, b, c] = triangle;
    let (ab, ac, ap) = (b - a, c - a, point - a);
    // An orthogonal basis keeps its accuracy on slivers, where Cramer's rule does not.
    let scale = ab.length_squared().recip();
    let (c_along, p_along) = (ac.dot(ab) * scale, ap.dot(ab) * scale);
    let (c_across, p_across) = (ac - ab * c_along, ap - ab * p_along);
    let of_c = p_across.dot(c_across) / c_across.length_squared();
    let of_b = p_along - of_c * c_along;
    let weights = Vec3A::new(1.0 - of_b - of_c, of_b, of_c);
    let inside = weights.cmpge(Vec3A::ZERO).bitmask();
    if inside == 0b111 {
        return ClosestPoint {
            distance_squared: (p_across - c_across * of_c).length_squared(),
            weights,
        };
    }

    // The nearest point is on an edge that faces the point. Without an area, any edge may.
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
