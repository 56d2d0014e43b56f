//! What a camera asks of a terrain.

use glam::{Vec3, Vec3A, Vec4};

/// A camera, in the terrain's own space.
///
/// With lengths multiplied by `scale`, a point in view may be off vertically by
/// `per_distance` × its distance from `position` + `constant`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TerrainView {
    /// Where the camera is.
    pub position: Vec3,
    /// A point p is in view if `plane.dot(p.extend(1.0)) >= 0` for all. They need no unit length,
    /// and a plane of zeros excludes nothing.
    pub planes: [Vec4; 6],
    /// The error allowed for each world unit of distance. It is 0 for an orthographic camera.
    pub per_distance: f32,
    /// The error allowed at any distance, in world units.
    pub constant: f32,
    /// World units to each of the terrain's, along its axes.
    pub scale: Vec3,
    /// Ground out of view may have this many times the error. Default: 8.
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

    /// Sets how much coarser the ground out of view may be. It counts as at least 1.
    pub fn with_outside_factor(mut self, factor: f32) -> Self {
        self.outside_factor = factor;
        self
    }

    /// A camera with a broken transform asks for nothing.
    pub(super) fn is_usable(&self) -> bool {
        self.position.is_finite()
            && self.scale.is_finite()
            && self.per_distance >= 0.0
            && self.constant >= 0.0
    }

    /// Whether a vertical `error` is too much for some point of `region`.
    #[inline]
    pub(super) fn objects_to(&self, error: f32, region: &Region) -> bool {
        let outside = (Vec3A::from(self.position) - region.centre).abs() - region.half_size;
        let distance = (outside.max(Vec3A::ZERO) * Vec3A::from(self.scale)).length();
        let allowed = self.per_distance * distance + self.constant;
        let error = error * self.scale.y.abs();
        error > allowed && (error > allowed * self.outside_factor || self.may_see(region))
    }

    #[inline]
    fn may_see(&self, region: &Region) -> bool {
        !self.planes.iter().any(|&plane| {
            let normal = Vec3A::from_vec4(plane);
            normal.dot(region.centre) + normal.abs().dot(region.half_size) + plane.w < 0.0
        })
    }
}

/// A box that holds a triangle and the ground that it stands for.
#[derive(Clone, Copy)]
pub(super) struct Region {
    centre: Vec3A,
    half_size: Vec3A,
}

impl Region {
    #[inline]
    pub fn around(corners: [Vec3; 3], error: f32) -> Self {
        let [a, b, c] = corners.map(Vec3A::from);
        let (low, high) = (a.min(b).min(c), a.max(b).max(c));
        Self {
            centre: low.midpoint(high),
            half_size: (high - low) * 0.5 + Vec3A::Y * error,
        }
    }
}
