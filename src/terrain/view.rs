//! The refinement criterion: how much vertical error a camera allows at each part of a terrain.

use glam::{Vec3, Vec3A, Vec4};

/// A camera and its screen-space error tolerance, in the terrain's local space.
///
/// With lengths multiplied by `scale`, a point in the frustum may have a vertical error of
/// `per_distance` × its distance from `position` + `constant`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TerrainView {
    /// Where the camera is.
    pub position: Vec3,
    /// The frustum. A point `p` is inside if `plane.dot(p.extend(1.0)) >= 0` for every plane. They
    /// need not be normalized, and a plane of zeros excludes nothing.
    pub planes: [Vec4; 6],
    /// The error allowed for each world unit of distance. It is 0 for an orthographic camera.
    pub per_distance: f32,
    /// The error allowed at any distance, in world units.
    pub constant: f32,
    /// The terrain's scale: the world units in one local unit, along each local axis.
    pub scale: Vec3,
    /// Ground outside the frustum may have this many times the error. Default: 8.
    pub outside_factor: f32,
}

impl Default for TerrainView {
    fn default() -> Self {
        Self::new(Vec3::ZERO, 0.0, 0.0)
    }
}

impl TerrainView {
    /// A view in all directions, of a terrain that is not scaled.
    pub fn new(position: Vec3, per_distance: f32, constant: f32) -> Self {
        Self {
            position,
            planes: [Vec4::ZERO; 6],
            per_distance,
            constant,
            scale: Vec3::ONE,
            outside_factor: 8.0,
        }
    }

    /// Sets the planes of the frustum.
    pub fn with_planes(mut self, planes: [Vec4; 6]) -> Self {
        self.planes = planes;
        self
    }

    /// Sets the terrain's scale.
    pub fn with_scale(mut self, scale: Vec3) -> Self {
        self.scale = scale;
        self
    }

    /// Sets how many times the error is allowed outside the frustum. Less than 1 counts as 1.
    pub fn with_outside_factor(mut self, factor: f32) -> Self {
        self.outside_factor = factor;
        self
    }

    /// False for a transform that is not finite, or a tolerance that is negative or NaN. Refinement
    /// ignores such a view.
    pub(crate) fn is_valid(&self) -> bool {
        self.position.is_finite()
            && self.scale.is_finite()
            && self.per_distance >= 0.0
            && self.constant >= 0.0
    }

    /// Whether a vertical `error` is more than this view allows at the closest point of `bounds`.
    #[inline]
    pub(super) fn exceeds_tolerance(&self, error: f32, bounds: &RefinementBounds) -> bool {
        let separation = (Vec3A::from(self.position) - bounds.center).abs() - bounds.half_size;
        let distance = (separation.max(Vec3A::ZERO) * Vec3A::from(self.scale)).length();
        let tolerance = self.per_distance * distance + self.constant;
        let world_error = error * self.scale.y.abs();
        world_error > tolerance
            && (world_error > tolerance * self.outside_factor || self.intersects_frustum(bounds))
    }

    /// Conservative: it is false only if the box is wholly behind one plane.
    #[inline]
    fn intersects_frustum(&self, bounds: &RefinementBounds) -> bool {
        !self.planes.iter().any(|&plane| {
            let normal = Vec3A::from_vec4(plane);
            normal.dot(bounds.center) + normal.abs().dot(bounds.half_size) + plane.w < 0.0
        })
    }
}

/// The AABB of a triangle and of the full-detail surface that it approximates.
///
/// Every refinement step tests it for every triangle, so it is kept in the SIMD form that the
/// distance and frustum tests read.
#[derive(Clone, Copy)]
pub(super) struct RefinementBounds {
    center: Vec3A,
    half_size: Vec3A,
}

impl RefinementBounds {
    /// The box around the corners, grown up and down by the triangle's vertical error.
    #[inline]
    pub fn new(corners: [Vec3; 3], error: f32) -> Self {
        let [a, b, c] = corners.map(Vec3A::from);
        let (min, max) = (a.min(b).min(c), a.max(b).max(c));
        Self {
            center: min.midpoint(max),
            half_size: (max - min) * 0.5 + Vec3A::Y * error,
        }
    }
}
