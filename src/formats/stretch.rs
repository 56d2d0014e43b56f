//! Takes a transform apart into a turn and a stretch along perpendicular axes.

use crate::mesh::Instance;
use glam::DMat3;

/// Each sweep at least doubles the correct digits.
const SWEEPS: usize = 8;
/// Axes with a smaller cosine are perpendicular, as nearly as `f32` can say.
const PERPENDICULAR: f64 = 1e-6;

/// `matrix = axes × turn`, where the columns of `axes` are perpendicular and `turn` is a rotation.
/// With no shear, `turn` is the identity. This is Jacobi's one-sided method.
pub(super) fn without_shear(matrix: DMat3) -> (DMat3, DMat3) {
    let (mut axes, mut undo) = (matrix, DMat3::IDENTITY);
    for (i, j) in [(0, 1), (0, 2), (1, 2)].repeat(SWEEPS) {
        let (a, b) = (axes.col(i), axes.col(j));
        if a.dot(b).abs() > PERPENDICULAR * a.length() * b.length() {
            let (sin, cos) = (0.5
                * f64::atan2(2.0 * a.dot(b), a.length_squared() - b.length_squared()))
            .sin_cos();
            for matrix in [&mut axes, &mut undo] {
                let (a, b) = (matrix.col(i), matrix.col(j));
                *matrix.col_mut(i) = a * cos + b * sin;
                *matrix.col_mut(j) = b * cos - a * sin;
            }
        }
    }
    (axes, undo.transpose())
}

impl Instance {
    /// The most that its transform multiplies any length by, shear included.
    pub fn largest_stretch(&self) -> f64 {
        let (axes, _) = without_shear(self.transform.matrix3.as_dmat3());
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
    fn a_stretch_after_a_turn_is_found_though_no_axis_shows_it() {
        let transform = Affine3A::from_scale(Vec3::new(1.0, -5.0, 2.0))
            * Affine3A::from_axis_angle(Vec3::ONE.normalize(), 0.8);
        assert!((Instance::new(MeshId(0), transform).largest_stretch() - 5.0).abs() < 1e-5);
        let matrix = transform.matrix3.as_dmat3();
        let (axes, turn) = without_shear(matrix);
        assert!((axes * turn).abs_diff_eq(matrix, 1e-12));
    }
}
