//! The distance thresholds that are being proven, and the parallel passes that raise them until
//! every proof holds.

use super::prover::Prover;
use crate::bake::progress::Progress;
use rayon::prelude::*;
use std::ops::Range;

/// The cuts of a level interval share this many thresholds, in runs of equal length. The index of a
/// threshold is its *slot*.
pub(super) const CUT_SLOTS: usize = 256;

/// The slot of the blend's threshold, after those of the cuts.
pub(super) const BLEND_SLOT: usize = CUT_SLOTS;

/// Where a tighter bound would gain nothing, this much room over the true distance makes proofs short.
const LOOSE_FACTOR: f32 = 1.5;

/// The lowest threshold, as a fraction of the mesh's diagonal. Proofs need room for rounding.
pub(super) const MIN_THRESHOLD: f32 = 1.2e-5;

/// Added to every bound, as a fraction of the diagonal. It covers the rounding of heights, of
/// distances and of the corners of sub-triangles.
pub(super) const ROUNDING: f32 = 32.0 * f32::EPSILON;

/// A chunk is one thread's task. It has at most this many items, and fewer to make
/// [`MIN_CHUNKS`].
const MAX_CHUNK_SIZE: usize = 128;
const MIN_CHUNKS: usize = 30;
/// The most chunks that run between two merges of the thresholds.
const MAX_WAVE_SIZE: usize = 256;

/// The distance τ that the surfaces are being proven to lie within: one for each run of cuts, and
/// one for the blend.
///
/// Thresholds only rise, so whatever has been proven stays true. No slot is below an earlier one.
#[derive(Clone)]
pub(super) struct DistanceThresholds {
    slots: [f32; CUT_SLOTS + 1],
    /// A threshold is set this fraction above a distance that is found.
    pub tolerance: f32,
    /// The squares of the two fractions sum to 1, so that margin² + gap² = τ².
    margin_fraction: f32,
    gap_fraction: f32,
    /// No two points are farther apart, so a threshold this high needs no proof.
    pub ceiling: f32,
    /// Up to here, hard proofs are given up sooner.
    pub max_hasty: f32,
    /// Patches may grow to this many triangles, if that is more than the default.
    pub max_patch_size: usize,
    /// Up to here, a threshold is set [`LOOSE_FACTOR`] times as high as a distance that is found.
    pub max_loose: f32,
    /// The largest true distance that has been measured.
    pub max_measured: f32,
}

impl DistanceThresholds {
    pub fn new(start: f32, tolerance: f32, ceiling: f32) -> Self {
        let mut thresholds = Self {
            slots: [0.0; CUT_SLOTS + 1],
            tolerance,
            margin_fraction: tolerance.sqrt(),
            gap_fraction: (1.0 - tolerance).sqrt(),
            ceiling,
            max_hasty: 0.0,
            max_patch_size: 0,
            max_loose: 0.0,
            max_measured: 0.0,
        };
        thresholds.raise(0, start);
        thresholds
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> f32 {
        self.slots[slot]
    }

    /// How far a triangle may be inset, across the projection direction, for a proof within
    /// `threshold`. The inset takes about half of the tolerance from the gap that is allowed.
    #[inline(always)]
    pub fn margin(&self, threshold: f32) -> f32 {
        threshold * self.margin_fraction
    }

    /// The gap along the projection direction that `threshold` allows, after its margin.
    #[inline(always)]
    pub fn gap(&self, threshold: f32) -> f32 {
        threshold * self.gap_fraction
    }

    /// Like [`gap`](Self::gap), with `proxy_error` taken off the threshold but not off its margin.
    /// `None` if too little is left.
    #[inline(always)]
    pub fn gap_after(&self, threshold: f32, proxy_error: f32) -> Option<f32> {
        let (remaining, margin) = (threshold - proxy_error, self.margin(threshold));
        (remaining > 1.5 * margin).then(|| (remaining * remaining - margin * margin).sqrt())
    }

    /// Raises the threshold in `slot` to allow for a point at `distance` from the other surface.
    pub fn raise_for_distance(&mut self, slot: usize, distance: f32) {
        self.max_measured = self.max_measured.max(distance);
        let loose = (LOOSE_FACTOR * distance).min(self.max_loose);
        self.raise(slot, loose.max(distance * (1.0 + self.tolerance)));
    }

    /// Raises `slot` and all later slots to at least `threshold`.
    pub fn raise(&mut self, slot: usize, threshold: f32) {
        for lower in self.slots[slot..]
            .iter_mut()
            .take_while(|lower| **lower < threshold)
        {
            *lower = threshold;
        }
    }

    /// Calls `prove` on chunks of `0..count` in parallel, keeps the highest thresholds that any
    /// needed, and advances `progress` by `progress_weight` in all. `None` if it is cancelled.
    ///
    /// Chunks run in waves. All the chunks of a wave start from the same thresholds, and the waves
    /// do not depend on the number of threads, so neither does the result. The first waves are
    /// small and scattered over the mesh, so that most of the work is done with thresholds near
    /// their final values.
    pub fn run_pass(
        &mut self,
        count: usize,
        progress: &Progress,
        progress_weight: f64,
        prove: impl Fn(&mut Prover, Range<u32>) + Sync,
    ) -> Option<()> {
        let chunk_size = count.div_ceil(MIN_CHUNKS).clamp(1, MAX_CHUNK_SIZE);
        let chunks = count.div_ceil(chunk_size);
        if chunks == 0 {
            progress.advance(progress_weight);
        }
        let mut order: Vec<usize> = (0..chunks).collect();
        order.sort_unstable_by_key(|chunk| chunk.reverse_bits());
        let (mut rest, mut wave_size) = (&mut order[..], 2);
        while !rest.is_empty() {
            let (wave, later) = rest.split_at_mut(wave_size.min(rest.len()));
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
                                (chunk * chunk_size) as u32
                                    ..count.min((chunk + 1) * chunk_size) as u32,
                            );
                        }
                        prover.thresholds.clone()
                    },
                )
                .reduce_with(Self::merge)?;
            debug_assert!(self.slots.is_sorted());
            if progress.is_cancelled() {
                return None;
            }
            progress.advance(progress_weight * wave.len() as f64 / chunks as f64);
            rest = later;
            wave_size = (wave_size * 2).min(MAX_WAVE_SIZE);
        }
        Some(())
    }

    /// As [`run_pass`](Self::run_pass) on this thread alone, for one of many small passes that run side by side.
    /// The `items` should be near each other, since the prover keeps its hints.
    pub fn run_in_turn(
        &mut self,
        items: &[u32],
        prover: &mut Prover,
        progress: &Progress,
        mut prove: impl FnMut(&mut Prover, u32),
    ) -> Option<()> {
        prover.restart(self, 0.0);
        let mut chunks: Vec<_> = items.chunks(MAX_CHUNK_SIZE).enumerate().collect();
        chunks.sort_unstable_by_key(|(index, _)| index.reverse_bits());
        let fraction = 1.0 / chunks.len() as f32;
        for (_, chunk) in chunks {
            if progress.is_cancelled() {
                return None;
            }
            prover.renew_budget(fraction);
            chunk.iter().for_each(|&item| prove(prover, item));
        }
        self.clone_from(&prover.thresholds);
        Some(())
    }

    fn merge(mut self, other: Self) -> Self {
        for (ours, theirs) in self.slots.iter_mut().zip(other.slots) {
            *ours = ours.max(theirs);
        }
        self.max_measured = self.max_measured.max(other.max_measured);
        self
    }
}
