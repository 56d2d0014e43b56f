//! Axis-aligned bounding boxes.

use super::Corners;
use glam::{BVec3, Vec3, Vec3A};

/// An axis-aligned bounding box (AABB), in the mesh's units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bounds {
    /// The corner with the smallest coordinates.
    pub min: Vec3,
    /// The corner with the largest coordinates.
    pub max: Vec3,
}

impl Bounds {
    /// The smallest box that contains `points`, or a box of zero size at the origin if there are
    /// none.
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

    /// The center of the box.
    pub fn center(&self) -> Vec3 {
        self.min * 0.5 + self.max * 0.5
    }

    /// The same as [`center`](Self::center).
    #[doc(hidden)]
    pub fn centre(&self) -> Vec3 {
        self.center()
    }

    /// The length of the box's diagonal.
    pub fn diagonal(&self) -> f32 {
        self.max.as_dvec3().distance(self.min.as_dvec3()) as f32
    }

    /// Contains nothing and intersects nothing. It is the identity of [`union`](Self::union).
    pub(crate) const EMPTY: Self = Self {
        min: Vec3::INFINITY,
        max: Vec3::NEG_INFINITY,
    };

    /// Like [`around`](Self::around), but [`EMPTY`](Self::EMPTY) if there are no points.
    #[inline]
    pub(crate) fn enclosing(points: impl IntoIterator<Item = Vec3A>) -> Self {
        let (min, max) = points.into_iter().fold(
            (Vec3A::INFINITY, Vec3A::NEG_INFINITY),
            |(min, max), point| (min.min(point), max.max(point)),
        );
        Self {
            min: min.into(),
            max: max.into(),
        }
    }

    #[inline]
    pub(crate) fn of_triangle([a, b, c]: Corners) -> Self {
        Self {
            min: a.min(b).min(c).into(),
            max: a.max(b).max(c).into(),
        }
    }

    /// The smallest box that contains both.
    #[inline]
    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            min: self.min.min(other.min),
            max: self.max.max(other.max),
        }
    }

    /// Whether the boxes overlap or touch.
    #[inline]
    pub(crate) fn intersects(&self, other: &Self) -> bool {
        self.min.cmple(other.max).all() && other.min.cmple(self.max).all()
    }

    pub(crate) fn corners(&self) -> [Vec3A; 8] {
        std::array::from_fn(|bits| {
            let is_max = BVec3::new(bits & 1 != 0, bits & 2 != 0, bits & 4 != 0);
            Vec3::select(is_max, self.max, self.min).into()
        })
    }

    /// The length of each side.
    #[inline]
    pub(crate) fn size(&self) -> Vec3 {
        self.max - self.min
    }
}
