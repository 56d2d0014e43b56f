//! Finer levels that stand in for the source, so that the work of a stage shrinks with its triangles.

use super::sheet::Sheet;
use crate::geometry::OrientedAdjacency;
use std::sync::{Arc, OnceLock};

/// A level replaces the source for good once its bound is at most this share of the current one.
/// That bound is then added to every later one.
const REPLACING_SHARE: f32 = 0.03;

/// A level is tried first where its typical triangle takes at most this share of the limit. What
/// fails there is tried against the source, so this costs no tightness.
const FIRST_TRY_SHARE: f32 = 0.2;

/// How many of the latest levels may be tried first.
pub(super) const NEAR_LEVELS: usize = 5;

/// A level, with bounds on its distance from the source.
pub(super) struct StandIn {
    pub sheet: Arc<Sheet>,
    /// In both directions.
    pub bound: f32,
    /// Each triangle is within its own bound of the source, and each point of the source is within
    /// some triangle's own bound of that triangle.
    own_bounds: Vec<f32>,
    typical_bound: f32,
    web: OnceLock<OrientedAdjacency>,
}

impl StandIn {
    /// With no `own_bounds`, every triangle has `bound`.
    pub fn new(sheet: &Arc<Sheet>, bound: f32, own_bounds: Vec<f32>) -> Arc<Self> {
        let sum: f64 = own_bounds.iter().map(|&own| f64::from(own)).sum();
        Arc::new(Self {
            sheet: sheet.clone(),
            bound,
            typical_bound: bound.min((sum / own_bounds.len() as f64) as f32),
            own_bounds,
            web: OnceLock::new(),
        })
    }

    #[inline(always)]
    pub fn bound_of(&self, triangle: u32) -> f32 {
        *self
            .own_bounds
            .get(triangle as usize)
            .unwrap_or(&self.bound)
    }

    pub fn web(&self) -> &OrientedAdjacency {
        self.web.get_or_init(|| {
            OrientedAdjacency::new(
                &self.sheet.triangles,
                self.sheet.positions.len(),
                &self.sheet.adjacency,
            )
        })
    }
}

/// What one stage is measured against.
#[derive(Clone)]
pub(super) struct References {
    /// The source, or the level that has replaced it. The limits leave its bound out.
    pub source: Arc<StandIn>,
    /// Levels after that one, finest first.
    levels: Vec<Arc<StandIn>>,
}

impl References {
    pub fn new(source: Arc<StandIn>) -> Self {
        Self {
            source,
            levels: Vec::new(),
        }
    }

    pub fn push(&mut self, level: Arc<StandIn>) {
        self.levels.push(level);
    }

    /// Lets the coarsest level that is fine enough beside `bound` replace the source.
    pub fn coarsen(&mut self, bound: f32) {
        let is_fine = |level: &Arc<StandIn>| level.bound <= REPLACING_SHARE * bound;
        if let Some(last) = self.levels.iter().rposition(is_fine) {
            self.source = self.levels[last].clone();
            self.levels.drain(..=last);
        }
    }

    /// The level to try first for a proof within `limit`, and how many levels came after it.
    #[inline]
    pub fn first_try(&self, limit: f32) -> Option<(usize, &StandIn)> {
        let most = self.source.bound + FIRST_TRY_SHARE * limit;
        let latest = self.levels.iter().rev().take(NEAR_LEVELS);
        latest
            .map(Arc::as_ref)
            .enumerate()
            .find(|(_, level)| level.typical_bound <= most)
    }

    /// How much of a limit is used up by measuring against a triangle of `level`.
    #[inline(always)]
    pub fn cost(&self, level: &StandIn, triangle: u32) -> f32 {
        (level.bound_of(triangle) - self.source.bound).max(0.0)
    }
}
