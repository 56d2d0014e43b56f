//! Rays, and where they hit a triangle.

use super::Corners;
use glam::Vec3A;

/// The points from `origin` to `origin + direction * length`.
#[derive(Clone, Copy)]
pub(crate) struct Ray {
    pub origin: Vec3A,
    pub direction: Vec3A,
    pub length: f32,
}

impl Ray {
    /// The multiple of `direction` at which it hits either side of a triangle, or infinity. After Möller
    /// and Trumbore, "Fast, Minimum Storage Ray/Triangle Intersection".
    #[inline]
    pub fn hit(&self, [a, b, c]: Corners) -> f32 {
        let (ab, ac, to_origin) = (b - a, c - a, self.origin - a);
        let (across, down) = (self.direction.cross(ac), to_origin.cross(ab));
        let scale = ab.dot(across).recip();
        let second = to_origin.dot(across) * scale;
        let third = self.direction.dot(down) * scale;
        let along = ac.dot(down) * scale;
        // With no area, or along the plane, these are not finite.
        let is_hit = second >= 0.0 && third >= 0.0 && second + third <= 1.0 && along >= 0.0;
        if is_hit { along } else { f32::INFINITY }
    }
}
