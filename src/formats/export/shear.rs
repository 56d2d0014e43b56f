//! Factors a sheared transform into a rotation and a scale along orthogonal axes, by the one-sided
//! Jacobi method for the singular value decomposition.

use crate::mesh::Instance;
use glam::DMat3;

/// Each sweep at least doubles the correct digits.
const JACOBI_SWEEPS: usize = 8;
/// Axes with a smaller cosine are orthogonal to the precision of `f32`.
const ORTHOGONAL_COSINE: f64 = 1e-6;

/// Returns `(axes, rotation)` with `matrix = axes × rotation`, where the columns of `axes` are
/// orthogonal. With no shear, `rotation` is the identity.
pub(super) fn factor_shear(matrix: DMat3) -> (DMat3, DMat3) {
    let mut axes = matrix;
    let mut inverse_rotation = DMat3::IDENTITY;
    for (i, j) in [(0, 1), (0, 2), (1, 2)].repeat(JACOBI_SWEEPS) {
        let (a, b) = (axes.col(i), axes.col(j));
        if a.dot(b).abs() > ORTHOGONAL_COSINE * a.length() * b.length() {
            // The plane rotation that makes these two columns orthogonal.
            let angle = 0.5 * f64::atan2(2.0 * a.dot(b), a.length_squared() - b.length_squared());
            let (sin, cos) = angle.sin_cos();
            for matrix in [&mut axes, &mut inverse_rotation] {
                let (a, b) = (matrix.col(i), matrix.col(j));
                *matrix.col_mut(i) = a * cos + b * sin;
                *matrix.col_mut(j) = b * cos - a * sin;
            }
        }
    }
    (axes, inverse_rotation.transpose())
}

impl Instance {
    /// The largest factor by which its transform scales any length: the largest singular value.
    #[doc(hidden)]
    pub fn largest_stretch(&self) -> f64 {
        let (axes, _) = factor_shear(self.transform.matrix3.as_dmat3());
        (0..3)
            .map(|axis| axes.col(axis).length())
            .fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::MeshId;
    use glam::{Affine3A, Vec3};

    #[test]
    fn the_largest_scale_is_found_under_shear() {
        let transform = Affine3A::from_scale(Vec3::new(1.0, -5.0, 2.0))
            * Affine3A::from_axis_angle(Vec3::ONE.normalize(), 0.8);
        assert!((Instance::new(MeshId(0), transform).largest_stretch() - 5.0).abs() < 1e-5);
        let matrix = transform.matrix3.as_dmat3();
        let (axes, rotation) = factor_shear(matrix);
        assert!((axes * rotation).abs_diff_eq(matrix, 1e-12));
    }
}
