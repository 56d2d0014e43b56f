//! Finds the placement that minimizes the fourth powers of the measured errors, by Newton's method.
//!
//! The second power would give the least mean error, and the maximum alone would leave the mean free
//! to grow.

use glam::{Mat2, Mat3A, Vec2, Vec3A};

/// The steps taken on one set of residuals.
const NEWTON_STEPS: usize = 3;
/// Keeps a step short in directions that the distances hardly depend on.
const DAMPING: f32 = 2e-3;

/// The measured errors, linearized around the current placement.
#[derive(Default)]
pub(super) struct PlacementFit {
    /// Pairs of a slope and a distance. After a move, the distance is `distance - slope · move`.
    distances: Vec<(Vec3A, f32)>,
    uv_residuals: Vec<UvResidual>,
}

/// The texture deviation at one sample.
struct UvResidual {
    /// The wedge of the merged vertex that the sample's closest point takes its UV from.
    wedge: usize,
    /// The barycentric weight of the merged vertex at that point.
    weight: f32,
    /// The sample's UV, minus the UV at that point.
    uv_error: Vec2,
    /// The quadratic form that takes a UV difference to a squared distance.
    metric: Mat2,
}

impl PlacementFit {
    pub fn clear(&mut self) {
        self.distances.clear();
        self.uv_residuals.clear();
    }

    /// Asks that a point move by `gap`, where it follows the vertex with barycentric `weight`. If the
    /// gap is zero, the point should stay in the plane with `normal`.
    pub fn add_distance(&mut self, weight: f32, gap: Vec3A, normal: Vec3A) {
        let distance = gap.length();
        let direction = if distance > 1e-6 {
            gap / distance
        } else {
            normal.normalize_or_zero()
        };
        self.distances
            .push((direction * weight, direction.dot(gap)));
    }

    /// Adds a [`UvResidual`], unless its squared deviation has reached `limit`. There it is capped,
    /// so a small change gains nothing.
    pub fn add_uv_residual(
        &mut self,
        wedge: usize,
        weight: f32,
        uv_error: Vec2,
        [uu, uv, vv]: [f32; 3],
        limit: f32,
    ) {
        let metric = Mat2::from_cols_array(&[uu, 0.5 * uv, 0.5 * uv, vv]);
        if uv_error.dot(metric * uv_error) < limit {
            self.uv_residuals.push(UvResidual {
                wedge,
                weight,
                uv_error,
                metric,
            });
        }
    }

    /// The change of a wedge's UV that minimizes the texture deviation.
    pub fn best_uv_shift(&self, wedge: usize) -> Vec2 {
        let mut total = Vec2::ZERO;
        for _ in 0..NEWTON_STEPS {
            let (mut hessian, mut descent) = (Mat2::ZERO, Vec2::ZERO);
            for residual in self
                .uv_residuals
                .iter()
                .filter(|residual| residual.wedge == wedge)
            {
                let remaining = residual.uv_error - total * residual.weight;
                let gradient = residual.metric * remaining;
                let squared = remaining.dot(gradient);
                descent += gradient * (squared * residual.weight);
                let outer_product =
                    Mat2::from_cols(gradient * gradient.x, gradient * gradient.y) * 2.0;
                hessian += (residual.metric * squared + outer_product)
                    * (residual.weight * residual.weight + DAMPING);
            }
            let inverse_trace = (hessian.x_axis.x + hessian.y_axis.y).recip();
            if !((hessian * inverse_trace).determinant() > 1e-6 && inverse_trace.is_finite()) {
                break;
            }
            total += (hessian * inverse_trace).inverse() * (descent * inverse_trace);
        }
        total
    }

    /// The move of the vertex that minimizes the distances.
    pub fn best_move(&self) -> Vec3A {
        let scale = self
            .distances
            .iter()
            .fold(0.0f32, |max, (_, distance)| max.max(distance.abs()));
        let mut total = Vec3A::ZERO;
        for _ in 0..NEWTON_STEPS {
            let (mut hessian, mut descent) = (Mat3A::ZERO, Vec3A::ZERO);
            let inverse_scale = scale.recip();
            for &(slope, distance) in &self.distances {
                let remaining = distance - slope.dot(total);
                // The constant adds a little of the second power to the fourth.
                let relative_squared = (remaining * inverse_scale).powi(2);
                descent += slope * (remaining * (relative_squared + 0.05));
                let weighted = slope * (3.0 * relative_squared + 0.05);
                hessian +=
                    Mat3A::from_cols(weighted * slope.x, weighted * slope.y, weighted * slope.z);
            }
            let trace = hessian.x_axis.x + hessian.y_axis.y + hessian.z_axis.z;
            let damped = hessian * trace.recip() + Mat3A::IDENTITY * DAMPING;
            if !damped.is_finite() || damped.determinant() <= 0.0 {
                break;
            }
            total += damped.inverse() * (descent / trace);
        }
        total
    }
}
