//! Axis-aligned bounding boxes.

use glam::{Vec3, Vec3A};

/// A box along the axes, in the mesh's units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bounds {
    /// The lowest corner.
    pub min: Vec3,
    /// The highest corner.
    pub max: Vec3,
}

impl Bounds {
    /// The smallest box around `points`, or an empty one at the origin if there are none.
    pub fn around(points: impl IntoIterator<Item = Vec3>) -> Self {
        let mut points = points.into_iter();
        let first = points.next().unwrap_or_default();
        points.fold(
            Self {
                min: first,
                max: first,
            },
            |bounds, point| Self {
                min: bounds.min.min(point),
                max: bounds.max.max(point),
            },
        )
    }

    /// The middle of the box.
    pub fn centre(&self) -> Vec3 {
        self.min * 0.5 + self.max * 0.5
    }

    /// The length of the box's diagonal.
    pub fn diagonal(&self) -> f32 {
        self.max.as_dvec3().distance(self.min.as_dvec3()) as f32
    }
}

/// The lowest and the highest corner.
pub(crate) fn box_around(points: impl Iterator<Item = Vec3A>) -> [Vec3A; 2] {
    points.fold(
        [Vec3A::INFINITY, Vec3A::NEG_INFINITY],
        |[low, high], point| [low.min(point), high.max(point)],
    )
}
