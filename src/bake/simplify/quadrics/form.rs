//! The quadratic form of Garland and Heckbert: a sum of squared linear functions of a point.

use glam::DVec3;
use std::ops::{Add, AddAssign, Mul};

/// The pull toward the midpoint, as a fraction of the mean eigenvalue of A. It decides the
/// directions that the planes leave unconstrained, as along a crease or within a flat region.
const REGULARIZATION: f64 = 1e-3;

/// p·Ap + 2b·p + c, with A symmetric.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::bake::simplify) struct Quadric {
    /// xx, yy and zz of A.
    diagonal: DVec3,
    /// xy, yz and zx of A.
    off_diagonal: DVec3,
    /// b.
    linear: DVec3,
    /// c.
    constant: f64,
}

impl Quadric {
    /// `weight` times the square of the function that has `gradient`, and `value` at `point`.
    pub fn from_linear_function(gradient: DVec3, point: DVec3, value: f64, weight: f64) -> Self {
        let offset = value - gradient.dot(point);
        let weighted = gradient * weight;
        Self {
            diagonal: weighted * gradient,
            off_diagonal: weighted * DVec3::new(gradient.y, gradient.z, gradient.x),
            linear: weighted * offset,
            constant: weight * offset * offset,
        }
    }

    /// Its value, which rounding is not allowed to make negative.
    pub fn at(&self, point: DVec3) -> f64 {
        (point.dot(self.matrix_times(point) + 2.0 * self.linear) + self.constant).max(0.0)
    }

    /// Where it is lowest, regularized toward `midpoint`. If there is no solution, `midpoint` itself.
    pub fn minimum_near(&self, midpoint: DVec3) -> DVec3 {
        let pull = REGULARIZATION / 3.0 * self.diagonal.element_sum();
        let (d, m) = (self.diagonal + pull, self.off_diagonal);
        let adjugate = Self {
            diagonal: DVec3::new(
                d.y * d.z - m.y * m.y,
                d.z * d.x - m.z * m.z,
                d.x * d.y - m.x * m.x,
            ),
            off_diagonal: DVec3::new(
                m.y * m.z - m.x * d.z,
                m.z * m.x - m.y * d.x,
                m.x * m.y - m.z * d.y,
            ),
            ..Self::default()
        };
        let determinant = d.x * adjugate.diagonal.x
            + m.x * adjugate.off_diagonal.x
            + m.z * adjugate.off_diagonal.z;
        let minimum = midpoint
            - adjugate.matrix_times(self.matrix_times(midpoint) + self.linear) / determinant;
        if minimum.is_finite() {
            minimum
        } else {
            midpoint
        }
    }

    /// The same quadric, moved by `shift`.
    pub fn translated(&self, shift: DVec3) -> Self {
        Self {
            linear: self.linear - self.matrix_times(shift),
            constant: self.at(-shift),
            ..*self
        }
    }

    /// Ap.
    fn matrix_times(&self, p: DVec3) -> DVec3 {
        let m = self.off_diagonal;
        self.diagonal * p
            + DVec3::new(
                m.x * p.y + m.z * p.z,
                m.x * p.x + m.y * p.z,
                m.y * p.y + m.z * p.x,
            )
    }
}

impl Add for Quadric {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            diagonal: self.diagonal + other.diagonal,
            off_diagonal: self.off_diagonal + other.off_diagonal,
            linear: self.linear + other.linear,
            constant: self.constant + other.constant,
        }
    }
}

impl AddAssign for Quadric {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul<f64> for Quadric {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            diagonal: self.diagonal * factor,
            off_diagonal: self.off_diagonal * factor,
            linear: self.linear * factor,
            constant: self.constant * factor,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plane(normal: DVec3, point: DVec3) -> Quadric {
        Quadric::from_linear_function(normal.normalize(), point, 0.0, 1.0)
    }

    #[test]
    fn three_planes_meet_at_their_corner() {
        let corner = DVec3::new(1.0, -2.0, 0.5);
        let normals = [
            DVec3::new(1.0, 0.2, 0.1),
            DVec3::new(0.3, 1.0, -0.2),
            DVec3::new(0.1, 0.4, 1.0),
        ];
        let quadric = normals.into_iter().fold(Quadric::default(), |sum, normal| {
            sum + plane(normal, corner)
        });
        assert!(quadric.minimum_near(corner + 0.1).distance(corner) < 1e-3);
        assert!(quadric.at(corner) < 1e-12);
    }

    #[test]
    fn one_plane_takes_the_point_nearest_the_midpoint() {
        let quadric = plane(DVec3::Y, DVec3::ZERO);
        assert!(
            quadric
                .minimum_near(DVec3::new(3.0, 0.5, 4.0))
                .distance(DVec3::new(3.0, 0.0, 4.0))
                < 1e-3
        );
        assert_eq!(quadric.at(DVec3::new(3.0, 0.5, 4.0)), 0.25);
    }
}
