//! Finer levels that stand in for the source, so that the work of a stage shrinks with its triangles.

use super::sheet::Sheet;

/// A level replaces the source for good once its bound is at most this share of the current one.
/// That bound is then added to every later one.
const REPLACING_SHARE: f32 = 0.03;

/// A level is tried first where its bound takes at most this share of the limit. What fails there
/// is tried against the source, so this costs no tightness.
const FIRST_TRY_SHARE: f32 = 0.4;

/// How many of the latest levels may be tried first.
pub(super) const NEAR_LEVELS: usize = 5;

/// A level, with a bound on its two-sided distance from the source.
#[derive(Clone, Copy)]
pub(super) struct StandIn<'a> {
    pub sheet: &'a Sheet,
    pub bound: f32,
}

/// What one stage is measured against.
pub(super) struct References<'a> {
    /// The source, or the level that has replaced it. The limits leave its bound out.
    pub source: StandIn<'a>,
    /// Levels after that one, finest first.
    near: Vec<StandIn<'a>>,
}

impl<'a> References<'a> {
    /// `levels` runs from the source, or the last level to replace it, to the stage's finer level.
    /// Also returns how many of them are no longer needed.
    pub fn new(levels: &[StandIn<'a>]) -> (Self, usize) {
        let most = REPLACING_SHARE * levels[levels.len() - 1].bound;
        let replaced = levels
            .iter()
            .rposition(|level| level.bound <= most)
            .unwrap_or(0);
        let near = (replaced + 1).max(levels.len().saturating_sub(NEAR_LEVELS));
        let references = Self {
            source: levels[replaced],
            near: levels[near..].to_vec(),
        };
        (references, replaced)
    }

    /// The level to try first for a proof within `limit`, and a number for it below [`NEAR_LEVELS`].
    #[inline]
    pub fn first_try(&self, limit: f32) -> Option<(usize, StandIn<'a>)> {
        let is_near = |level: &StandIn| self.cost(level) <= FIRST_TRY_SHARE * limit;
        let number = self.near.iter().rposition(is_near)?;
        Some((number, self.near[number]))
    }

    /// How many levels may be tried first. The last of them is the stage's finer level.
    pub fn near_levels(&self) -> usize {
        self.near.len()
    }

    /// How much of a limit is used up by measuring against `level`.
    #[inline]
    pub fn cost(&self, level: &StandIn) -> f32 {
        level.bound - self.source.bound
    }
}
