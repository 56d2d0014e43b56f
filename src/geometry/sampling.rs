//! Points spread evenly over a triangle, however many are taken.

use glam::Vec3;

/// Barycentric weights that start at the centroid. Steps of the plastic number's inverse powers
/// fill a square evenly, and the square folds into a triangle.
pub(crate) fn sample_barycentric(index: usize) -> Vec3 {
    let [b, c] = [0.754_877_666_246_693, 0.569_840_290_998_053]
        .map(|step: f64| (1.0 / 3.0 + step * index as f64).fract() as f32);
    let (b, c) = if b + c > 1.0 {
        (1.0 - b, 1.0 - c)
    } else {
        (b, c)
    };
    Vec3::new(1.0 - b - c, b, c)
}
