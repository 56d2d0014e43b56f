//! Measures of one triangle.

use glam::Vec3A;

pub(crate) type Corners = [Vec3A; 3];

#[inline(always)]
pub(crate) fn centroid([a, b, c]: Corners) -> Vec3A {
    (a + b + c) * (1.0 / 3.0)
}
