//! The distances that are being proven, and the passes that raise them until every proof holds.

use super::prover::Prover;
use crate::bake::progress::Progress;
use rayon::prelude::*;
use std::ops::Range;

/// The cuts of a stage share this many limits, in runs of equal length.
pub(super) const CUT_SLOTS: usize = 256;

/// The slot after those of the cuts.
pub(super) const BLEND_SLOT: usize = CUT_SLOTS;

/// A blend's limit starts this far above that of the coarser level. A proof gets dear as the limit
/// nears the truth, and the truth of a blend is at least that of the level.
const BLEND_HEADROOM: f32 = 1.01;

/// No limit is lower, in diagonals. Proofs need room for rounding.
pub(super) const LOWEST_LIMIT: f32 = 1.2e-5;

/// Covers the rounding of heights, of distances and of the corners of split pieces, in diagonals.
pub(super) const ROUNDING: f32 = 32.0 * f32::EPSILON;

/// One thread takes at most this many triangles at a time, and fewer to make [`LEAST_CHUNKS`].
const CHUNK: usize = 128;
const LEAST_CHUNKS: usize = 30;
const WIDEST_WAVE: usize = 256;

/// Limits only rise, so whatever has been proven stays true. No slot is below an earlier one.
#[derive(Clone)]
pub(super) struct Limits {
    slots: [f32; CUT_SLOTS + 1],
    /// A limit is set this share above a distance that is found.
    pub tolerance: f32,
    margin_share: f32,
    gap_share: f32,
    /// No two points are further apart, so a limit this high needs no proof.
    pub ceiling: f32,
    /// Patches may grow to this many triangles, if that is more than usual.
    pub widest_patch: usize,
    /// The largest distance found.
    pub seen: f32,
}

impl Limits {
    pub fn new(start: f32, tolerance: f32, ceiling: f32) -> Self {
        let mut limits = Self {
            slots: [0.0; CUT_SLOTS + 1],
            tolerance,
            margin_share: tolerance.sqrt(),
            gap_share: (1.0 - tolerance).sqrt(),
            ceiling,
            widest_patch: 0,
            seen: 0.0,
        };
        limits.raise(0, start);
        limits
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> f32 {
        self.slots[slot]
    }

    /// How far a piece may be moved sideways for a proof within `limit`. It costs half the tolerance.
    #[inline(always)]
    pub fn margin(&self, limit: f32) -> f32 {
        limit * self.margin_share
    }

    /// What is left of `limit` along a direction, after its margin across it.
    #[inline(always)]
    pub fn gap(&self, limit: f32) -> f32 {
        limit * self.gap_share
    }

    /// [`gap`](Self::gap), with `cost` taken off the limit but not off its margin. `None` if too
    /// little is left.
    #[inline(always)]
    pub fn gap_less(&self, limit: f32, cost: f32) -> Option<f32> {
        let (left, margin) = (limit - cost, self.margin(limit));
        (left > 1.5 * margin).then(|| (left * left - margin * margin).sqrt())
    }

    /// Makes room for a point that is this far from the other surface.
    pub fn admit(&mut self, slot: usize, distance: f32) {
        self.seen = self.seen.max(distance);
        self.raise(slot, distance * (1.0 + self.tolerance));
    }

    pub fn raise(&mut self, slot: usize, limit: f32) {
        for lower in self.slots[slot..]
            .iter_mut()
            .take_while(|lower| **lower < limit)
        {
            *lower = limit;
        }
        self.slots[BLEND_SLOT] =
            self.slots[BLEND_SLOT].max(self.slots[CUT_SLOTS - 1] * BLEND_HEADROOM);
    }

    /// Runs `prove` on every run of `count` triangles, and advances `progress` by `worth` in all.
    /// `None` if it is cancelled.
    ///
    /// The chunks of a wave all start from the same limits, and the waves do not depend on the
    /// number of threads, so neither does the result. The first waves are small and scattered,
    /// so that most of the work is done with limits near their final values.
    pub fn pass(
        &mut self,
        count: usize,
        progress: &Progress,
        worth: f64,
        prove: impl Fn(&mut Prover, Range<u32>) + Sync,
    ) -> Option<()> {
        let length = count.div_ceil(LEAST_CHUNKS).clamp(1, CHUNK);
        let chunks = count.div_ceil(length);
        if chunks == 0 {
            progress.advance(worth);
        }
        let mut order: Vec<usize> = (0..chunks).collect();
        order.sort_unstable_by_key(|chunk| chunk.reverse_bits());
        let (mut rest, mut width) = (&mut order[..], 2);
        while !rest.is_empty() {
            let (wave, later) = rest.split_at_mut(width.min(rest.len()));
            wave.sort_unstable();
            let start = &*self;
            *self = wave
                .par_iter()
                .map_init(
                    || Prover::new(start.clone()),
                    |prover, &chunk| {
                        prover.restart(start, 1.0 / chunks as f32);
                        if !progress.is_cancelled() {
                            prove(
                                prover,
                                (chunk * length) as u32..count.min((chunk + 1) * length) as u32,
                            );
                        }
                        prover.limits.clone()
                    },
                )
                .reduce_with(Self::higher)?;
            if progress.is_cancelled() {
                return None;
            }
            progress.advance(worth * wave.len() as f64 / chunks as f64);
            (rest, width) = (later, (width * 2).min(WIDEST_WAVE));
        }
        Some(())
    }

    fn higher(mut self, other: Self) -> Self {
        for (ours, theirs) in self.slots.iter_mut().zip(other.slots) {
            *ours = ours.max(theirs);
        }
        self.seen = self.seen.max(other.seen);
        self
    }
}
