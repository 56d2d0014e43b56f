//! Factors a sheared transform into a rotation and a scale along orthogonal axes, by the one-sided
//! Jacobi method for the singular value decomposition.

use glam::{DMat3, DVec3};

/// Each sweep at least doubles the correct digits.
const JACOBI_SWEEPS: usize = 8;
/// Axes with a smaller cosine are orthogonal to the precision of `f32`.
const ORTHOGONAL_COSINE: f64 = 1e-6;

/// Returns `(axes, rotation)` with `matrix = axes × rotation`, where the columns of `axes` are
/// orthogonal. With no shear, `rotation` is the identity.
pub(crate) fn factor_shear(matrix: DMat3) -> (DMat3, DMat3) {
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

/// A rotation whose columns lie along orthogonal `axes`, of which any may be zero.
pub(crate) fn rotation_along(axes: DMat3) -> DMat3 {
    let length = |&axis: &usize| axes.col(axis).length();
    let longest = (0..3)
        .max_by(|a, b| length(a).total_cmp(&length(b)))
        .unwrap_or(0);
    let [i, j, k] = [0, 1, 2].map(|step| (longest + step) % 3);
    let first = axes.col(i).normalize_or(DVec3::AXES[i]);
    let second = if length(&j) >= length(&k) {
        axes.col(j)
    } else {
        axes.col(k).cross(first)
    };
    let second = second
        .reject_from_normalized(first)
        .normalize_or(first.any_orthonormal_vector());
    let mut rotation = DMat3::ZERO;
    for (axis, direction) in [(i, first), (j, second), (k, first.cross(second))] {
        *rotation.col_mut(axis) = direction;
    }
    rotation
}
