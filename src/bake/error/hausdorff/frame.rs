//! The coordinates that the proofs of one history work in, and what rounding adds to their bounds.

use super::{
    proxies::SourceProxies,
    thresholds::{DistanceThresholds, MIN_THRESHOLD, ROUNDING},
};
use crate::geometry::Bounds;
use glam::{Vec3, Vec3A};

/// How far above the largest distance found a tight bound may lie, as a fraction of that distance.
const TOLERANCE: f32 = 0.04;

pub(super) struct ProofFrame {
    /// The origin of the proofs' coordinates, which keeps the most bits.
    pub center: Vec3,
    /// No two points are farther apart.
    pub diagonal: f32,
    /// The rounding error of a blend at run time, which works in the mesh's own coordinates,
    /// however far from the origin those are.
    pub blend_rounding: f32,
}

impl ProofFrame {
    /// `positions` has every position that a vertex takes.
    pub fn around(positions: impl Iterator<Item = Vec3>) -> Self {
        let bounds = Bounds::around(positions);
        let (min, max) = (Vec3A::from(bounds.min), Vec3A::from(bounds.max));
        Self {
            center: min.midpoint(max).into(),
            diagonal: min.distance(max),
            blend_rounding: 2.0 * f32::EPSILON * min.abs().max(max.abs()).length(),
        }
    }

    pub fn rounding(&self) -> f32 {
        ROUNDING * self.diagonal
    }

    /// What must be added to a threshold to make it a bound: the proxy's own bound, and rounding.
    pub fn allowance(&self, proxies: &SourceProxies) -> f32 {
        proxies.source.bound + self.rounding()
    }

    /// Thresholds that start out equivalent to a bound of at least `min_bound`.
    pub fn thresholds(&self, proxies: &SourceProxies, min_bound: f32) -> DistanceThresholds {
        let start = (min_bound - self.allowance(proxies)).max(MIN_THRESHOLD * self.diagonal);
        DistanceThresholds::new(start, TOLERANCE, self.diagonal)
    }
}
