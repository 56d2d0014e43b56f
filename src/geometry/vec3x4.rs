//! Four 3D vectors in structure-of-arrays form, for SIMD.

use glam::{Mat4, Vec3A, Vec4};

/// The x, y and z components of four vectors, one vector to a lane.
#[derive(Clone, Copy)]
pub(crate) struct Vec3x4([Vec4; 3]);

impl Vec3x4 {
    #[inline(always)]
    pub fn new(a: Vec3A, b: Vec3A, c: Vec3A, d: Vec3A) -> Self {
        let [a, b, c, d] = [a.extend(0.0), b.extend(0.0), c.extend(0.0), d.extend(0.0)];
        let rows = Mat4::from_cols(a, b, c, d).transpose();
        Self([rows.x_axis, rows.y_axis, rows.z_axis])
    }

    /// The dot product of each of the four with `vector`.
    #[inline(always)]
    pub fn dot(&self, vector: Vec3A) -> Vec4 {
        self.0[0] * vector.x + self.0[1] * vector.y + self.0[2] * vector.z
    }

    #[inline(always)]
    pub fn lengths(&self) -> Vec4 {
        let [x, y, z] = self.0;
        (x * x + y * y + z * z).sqrt()
    }
}
