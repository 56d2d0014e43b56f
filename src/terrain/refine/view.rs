//! The refinement criterion: how much vertical error a camera allows at each part of a terrain.

use crate::terrain::{
    hierarchy::{Fit, QuantizedError},
    layout::{Layout, TileId},
    tiles::{Criterion, Excess},
    window::Vertex,
};
use glam::{Vec3, Vec3A, Vec4};

/// A triangle that was refined stays so until this many times its error would be allowed.
const HYSTERESIS: f32 = 1.15;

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
    /// The width of a pixel, as `per_distance` and `constant` are for the error. By default it is that error.
    pub pixel: [f32; 2],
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
            pixel: [per_distance, constant],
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

    /// Sets the width of a pixel: for each world unit of distance, and at any distance.
    pub fn with_pixel(mut self, per_distance: f32, constant: f32) -> Self {
        self.pixel = [per_distance, constant];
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

    /// To the closest point of `bounds`, in world units.
    #[inline]
    pub(super) fn distance(&self, bounds: &RefinementBounds) -> f32 {
        let separation = (Vec3A::from(self.position) - bounds.center).abs() - bounds.half_size;
        (separation.max(Vec3A::ZERO) * Vec3A::from(self.scale)).length()
    }

    /// The least width of a pixel in `bounds`, in local units along the ground.
    pub(super) fn pixel_width(&self, bounds: &RefinementBounds) -> f32 {
        (self.pixel[0] * self.distance(bounds) + self.pixel[1]) / self.ground_scale()
    }

    #[inline]
    fn ground_scale(&self) -> f32 {
        self.scale.x.abs().max(self.scale.z.abs())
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

/// A triangle is too coarse if any one of the views allows less than its error.
pub(super) struct ScreenError<'a> {
    pub views: &'a [TerrainView],
    pub layout: Layout,
}

impl Criterion for ScreenError<'_> {
    #[inline]
    fn excess(
        &self,
        _: TileId,
        corners: [&Vertex; 3],
        fit: Fit,
        was_refined: impl FnOnce() -> bool,
    ) -> Option<Excess> {
        let mut excess = Excess {
            priority: 0.0,
            allowed: f32::MAX,
            load_order: f32::MAX,
        };
        match fit.error {
            QuantizedError::ZERO => return None,
            QuantizedError::INFINITY => {
                excess.priority = f32::INFINITY;
                return Some(excess);
            }
            _ => {}
        }
        let (error, shore_error) = (fit.error.to_f32(), fit.shore_error(corners, &self.layout));
        let positions = corners.map(|it| self.layout.position(it.sample.as_vec2(), it.height));
        let bounds = RefinementBounds::new(positions, error);
        for view in self.views {
            let world_error = (error * view.scale.y.abs()).max(shore_error * view.ground_scale());
            let tolerance = view.per_distance * view.distance(&bounds) + view.constant;
            if world_error * HYSTERESIS <= tolerance || world_error == 0.0 {
                continue;
            }
            let factor = match view.intersects_frustum(&bounds) {
                true => 1.0,
                false => view.outside_factor.max(1.0),
            };
            let ratio = (world_error / (tolerance * factor)).min(f32::MAX);
            excess.priority = excess.priority.max(ratio);
            excess.load_order = excess.load_order.min(tolerance * factor);
            // Ground outside the frustum is loaded as if it were inside, so that it is ready for a turn.
            let allowed = error.max(shore_error) * (tolerance / world_error);
            excess.allowed = excess.allowed.min(allowed);
        }
        let is_too_coarse =
            excess.priority > 1.0 || (excess.priority * HYSTERESIS > 1.0 && was_refined());
        is_too_coarse.then_some(excess)
    }
}

/// The AABB of a triangle and of the full-detail surface that it approximates.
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
