//! Moves a vertex to lessen the measured distances, with the largest counting most.

use glam::{Mat2, Mat3A, Vec2, Vec3A};

/// Newton steps on one set of distances.
const STEPS: usize = 3;
/// Keeps a step short in directions that the distances hardly depend on.
const DAMPING: f32 = 2e-3;

/// Distances as linear functions of the vertex's move: each is `distance - slope · move`.
#[derive(Default)]
pub(super) struct Fit {
    rows: Vec<(Vec3A, f32)>,
    slides: Vec<Slide>,
}

/// A sample whose UV is missed by `miss`, and whose counterpart follows `share` of a wedge's UV.
struct Slide {
    wedge: usize,
    share: f32,
    miss: Vec2,
    metric: Mat2,
}

impl Fit {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.slides.clear();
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

    /// A slide that is at its `limit` has nothing to gain from a small change.
    pub fn add_slide(
        &mut self,
        wedge: usize,
        share: f32,
        miss: Vec2,
        [uu, uv, vv]: [f32; 3],
        limit: f32,
    ) {
        let metric = Mat2::from_cols_array(&[uu, 0.5 * uv, 0.5 * uv, vv]);
        if miss.dot(metric * miss) < limit {
            self.slides.push(Slide {
                wedge,
                share,
                miss,
                metric,
            });
        }
    }

    /// The change of a wedge's UV that makes the sum of the slides' fourth powers least.
    pub fn best_uv_shift(&self, wedge: usize) -> Vec2 {
        let mut total = Vec2::ZERO;
        for _ in 0..STEPS {
            let (mut curvature, mut descent) = (Mat2::ZERO, Vec2::ZERO);
            for slide in self.slides.iter().filter(|slide| slide.wedge == wedge) {
                let left = slide.miss - total * slide.share;
                let pull = slide.metric * left;
                let squared = left.dot(pull);
                descent += pull * (squared * slide.share);
                let along = Mat2::from_cols(pull * pull.x, pull * pull.y) * 2.0;
                curvature +=
                    (slide.metric * squared + along) * (slide.share * slide.share + DAMPING);
            }
            let unit = (curvature.x_axis.x + curvature.y_axis.y).recip();
            if !((curvature * unit).determinant() > 1e-6 && unit.is_finite()) {
                break;
            }
            total += (curvature * unit).inverse() * (descent * unit);
        }
        total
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
