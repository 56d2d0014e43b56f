//! An oriented bounding box (OBB), which fits a sliver closely whichever way it points.

use super::Bounds;
use glam::{Mat3A, Vec3A};

/// The box is padded by this fraction of the largest coordinate, which covers the rounding of a rotation.
const PADDING: f32 = 16.0 * f32::EPSILON;

#[derive(Clone, Copy)]
pub(super) struct OrientedBox {
    /// Into the frame in which `bounds` is axis-aligned.
    rotation: Mat3A,
    bounds: Bounds,
}

impl OrientedBox {
    /// Its first axis joins two points that are far apart, and its second leads to the point farthest from that line.
    pub fn enclosing(points: &[Vec3A]) -> Self {
        let longest = |offset: &dyn Fn(Vec3A) -> Vec3A| {
            let offsets = points.iter().map(|&point| offset(point));
            let by_length =
                |a: &Vec3A, b: &Vec3A| a.length_squared().total_cmp(&b.length_squared());
            offsets.max_by(by_length).unwrap_or_default()
        };
        let first = points.first().copied().unwrap_or_default();
        let end = first + longest(&|point| point - first);
        let along = longest(&|point| point - end).normalize_or(Vec3A::X);
        let normal = longest(&|point| along.cross(point - end)).normalize_or_zero();
        // For points on one line, the normal is all rounding error, and need not be perpendicular.
        let across = Some(normal.cross(along))
            .filter(|it| it.length_squared() > 0.5)
            .map_or(along.any_orthonormal_vector(), Vec3A::normalize);
        let rotation = Mat3A::from_cols(along, across, along.cross(across)).transpose();
        let Bounds { min, max } = Bounds::enclosing(points.iter().map(|&point| rotation * point));
        let padding = PADDING * longest(&|point| point).length();
        Self {
            rotation,
            bounds: Bounds {
                min: min - padding,
                max: max + padding,
            },
        }
    }

    /// Infinite if it encloses nothing.
    #[inline]
    pub fn distance_squared(&self, point: Vec3A) -> f32 {
        let point = self.rotation * point;
        (Vec3A::from(self.bounds.min) - point)
            .max(point - Vec3A::from(self.bounds.max))
            .max(Vec3A::ZERO)
            .length_squared()
    }
}
