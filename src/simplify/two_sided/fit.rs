//! Moves a vertex to lessen the measured distances, with the largest counting most.

use glam::{Mat3A, Vec3A};

/// Newton steps on one set of distances.
const STEPS: usize = 3;
/// Keeps a step short in directions that the distances hardly depend on.
const DAMPING: f32 = 2e-3;

/// Distances as linear functions of the vertex's move: each is `distance - slope · move`.
#[derive(Default)]
pub(super) struct Fit {
    rows: Vec<(Vec3A, f32)>,
}

impl Fit {
    pub fn clear(&mut self) {
        self.rows.clear();
    }

    /// A point that follows `share` of the vertex's move should go by `gap`. If that is nothing, it
    /// should stay in the plane with `normal`.
    pub fn add(&mut self, share: f32, gap: Vec3A, normal: Vec3A) {
        let distance = gap.length();
        let direction = if distance > 1e-6 {
            gap / distance
        } else {
            normal.normalize_or_zero()
        };
        self.rows.push((direction * share, direction.dot(gap)));
    }

    /// The move that makes the sum of the distances' fourth powers least. The second power would
    /// give the least mean error, and the largest alone would leave the mean free to grow.
    pub fn best_move(&self) -> Vec3A {
        let scale = self
            .rows
            .iter()
            .fold(0.0f32, |largest, row| largest.max(row.1.abs()));
        let mut total = Vec3A::ZERO;
        for _ in 0..STEPS {
            let (mut curvature, mut descent) = (Mat3A::ZERO, Vec3A::ZERO);
            let inverse_scale = scale.recip();
            for &(slope, distance) in &self.rows {
                let left = distance - slope.dot(total);
                let weight = (left * inverse_scale).powi(2);
                descent += slope * (left * (weight + 0.05));
                let weighted = slope * (3.0 * weight + 0.05);
                curvature +=
                    Mat3A::from_cols(weighted * slope.x, weighted * slope.y, weighted * slope.z);
            }
            let trace = curvature.x_axis.x + curvature.y_axis.y + curvature.z_axis.z;
            let damped = curvature * trace.recip() + Mat3A::IDENTITY * DAMPING;
            if !damped.is_finite() || damped.determinant() <= 0.0 {
                break;
            }
            total += damped.inverse() * (descent / trace);
        }
        total
    }
}
