//! Bounds every cut and blend of a collapse history, one level interval at a time, from fine to
//! coarse.

use super::{
    from_source::{prove_blend_from_source, prove_cuts_from_source},
    interval::LevelInterval,
    overlay::prove_by_overlay,
    proxies::{Proxy, SourceProxies},
    replay::HistoryReplay,
    thresholds::{BLEND_SLOT, DistanceThresholds, MIN_THRESHOLD, ROUNDING},
    to_source::prove_blend_to_source,
};
use crate::{
    bake::progress::Progress,
    geometry::Bounds,
    mesh::WeldedMesh,
    progressive::{CollapseHistory, Snapshot},
};
use glam::{Vec3, Vec3A};
use std::sync::Arc;

/// How far above the largest distance found a bound may lie, as a fraction of that distance.
const TOLERANCE: f32 = 0.04;

/// A level that keeps less than one in this many triangles is a large reduction. Its cuts are
/// proven in intervals that each halve the triangles, and its blend is proven separately.
const LARGE_REDUCTION: usize = 4;

/// An interval that starts with at most this many triangles is never divided.
const SMALL_INTERVAL: usize = 256;

/// A blend that keeps less than one in this many triangles sweeps each over too much of the source,
/// so it is measured against its coarser level.
const EXTREME_REDUCTION: usize = 64;

/// The fraction of a bake's progress that the bound accounts for.
const PROGRESS_FRACTION: f64 = 0.5;

/// Bounds on the two-sided Hausdorff distance to the source, in the mesh's units.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HausdorffBounds {
    /// For each cut, by its number of collapses. The first is 0, and they never decrease.
    pub cuts: Vec<f32>,
    /// For each level but the last: a bound that holds at every blend factor toward the next level.
    pub blends: Vec<f32>,
}

/// Bounds every cut of `history`, and the blends between its levels. `None` if the bake is
/// cancelled.
///
/// `level_steps` has the number of collapses of each level, rising from 0 to the length of the
/// history.
pub(crate) fn bound_history(
    mesh: &WeldedMesh,
    history: &CollapseHistory,
    level_steps: &[usize],
    progress: &Progress,
) -> Option<HausdorffBounds> {
    debug_assert!(level_steps.first() == Some(&0) && level_steps.is_sorted());
    let prover = HistoryProver::new(mesh, history, progress);
    let interval_steps = prover.interval_steps(level_steps);
    let progress_weight = PROGRESS_FRACTION * mesh.triangles.len() as f64;
    let mut bounds = HausdorffBounds {
        cuts: vec![0.0],
        blends: Vec::new(),
    };
    let Some(&first_end) = interval_steps.get(1) else {
        progress.advance(progress_weight);
        return (!progress.is_cancelled()).then_some(bounds);
    };
    let mut replay = HistoryReplay::new(mesh, history, prover.center);
    let mut next = Some(replay.next_interval(first_end));
    let mut proxies = SourceProxies::new(Proxy::new(&next.as_ref()?.surface, 0.0, Vec::new()));
    let mut blends = vec![None; level_steps.len() - 1];
    // Nothing depends on a blend's bound, so each blend is proven in parallel with the later
    // intervals.
    rayon::scope(|scope| {
        let mut levels = level_steps.windows(2).zip(&mut blends).peekable();
        for (index, fraction) in time_fractions(interval_steps.len() - 1).enumerate() {
            let interval = next.take()?;
            // The next interval is built while this one is proven.
            let (thresholds, following) = rayon::join(
                || prover.bound_cuts(&interval, &mut proxies, &mut bounds.cuts),
                || Some(replay.next_interval(*interval_steps.get(index + 2)?)),
            );
            next = following;
            let thresholds = thresholds?;
            let progress_weight = progress_weight * fraction;
            progress.advance(0.5 * progress_weight);
            let Some((ends, blend)) =
                levels.next_if(|(ends, _)| ends[1] == interval_steps[index + 1])
            else {
                progress.advance(0.5 * progress_weight);
                continue;
            };
            let prover = &prover;
            let proxies = proxies.clone();
            let [finer, coarser] = [bounds.cuts[ends[0]], bounds.cuts[ends[1]]];
            // The interval is also the level's blend, unless the level was divided.
            let level_blend = (interval_steps[index] == ends[0]).then(|| interval.into_blend());
            scope.spawn(move |_| {
                let bound = match level_blend {
                    Some(interval) => prover.bound_blend(
                        &interval,
                        &proxies,
                        thresholds,
                        finer,
                        0.5 * progress_weight,
                    ),
                    None => prover.bound_large_blend(
                        ends,
                        proxies.source,
                        coarser,
                        0.5 * progress_weight,
                    ),
                };
                *blend = bound.map(|bound| bound.max(coarser) + prover.blend_rounding);
            });
        }
        Some(())
    })?;
    bounds.blends = blends.into_iter().collect::<Option<_>>()?;
    (!progress.is_cancelled()).then_some(bounds)
}

/// An estimate of the fraction of the time that each interval takes.
fn time_fractions(intervals: usize) -> impl Iterator<Item = f64> {
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * 0.7)).take(intervals);
    let total: f64 = weights.clone().sum();
    weights.map(move |weight| weight / total)
}

/// What the proofs of all the intervals share.
struct HistoryProver<'a> {
    mesh: &'a WeldedMesh,
    history: &'a CollapseHistory,
    progress: &'a Progress,
    /// The origin of the proofs' coordinates, which keeps the most bits.
    center: Vec3,
    /// The diagonal of the box around every position that a vertex takes.
    diagonal: f32,
    /// The rounding error of a blend at run time, which works in the mesh's own coordinates,
    /// however far from the origin those are.
    blend_rounding: f32,
}

impl<'a> HistoryProver<'a> {
    fn new(mesh: &'a WeldedMesh, history: &'a CollapseHistory, progress: &'a Progress) -> Self {
        let moves = history
            .span(0..history.len())
            .moves
            .iter()
            .map(|(_, position)| position);
        let bounds = Bounds::around(mesh.positions.iter().chain(moves).copied());
        let (min, max) = (Vec3A::from(bounds.min), Vec3A::from(bounds.max));
        Self {
            mesh,
            history,
            progress,
            center: min.midpoint(max).into(),
            diagonal: min.distance(max),
            blend_rounding: 2.0 * f32::EPSILON * min.abs().max(max.abs()).length(),
        }
    }

    fn triangles_after(&self, steps: usize) -> usize {
        self.mesh.triangles.len() - self.history.triangles_removed_by(steps)
    }

    /// The cuts at which intervals start and end: the levels, and further cuts within large
    /// reductions.
    fn interval_steps(&self, level_steps: &[usize]) -> Vec<usize> {
        let mut boundaries = vec![0];
        for ends in level_steps.windows(2) {
            let mut at_start = self.triangles_after(ends[0]);
            let at_end = self.triangles_after(ends[1]);
            for steps in ends[0] + 1..ends[1] {
                let is_large = at_start > SMALL_INTERVAL.max(LARGE_REDUCTION * at_end);
                if is_large && 2 * self.triangles_after(steps) <= at_start {
                    boundaries.push(steps);
                    at_start = self.triangles_after(steps);
                }
            }
            boundaries.push(ends[1]);
        }
        boundaries
    }

    /// What must be added to a threshold to make it a bound: the proxy's own bound, and rounding.
    fn allowance(&self, proxies: &SourceProxies) -> f32 {
        proxies.source.bound + ROUNDING * self.diagonal
    }

    /// Thresholds that start out equivalent to a bound of at least `min_bound`.
    fn thresholds(&self, proxies: &SourceProxies, min_bound: f32) -> DistanceThresholds {
        let start = (min_bound - self.allowance(proxies)).max(MIN_THRESHOLD * self.diagonal);
        DistanceThresholds::new(start, TOLERANCE, self.diagonal)
    }

    /// Appends the bounds of the interval's cuts to `cuts`, and offers its finer level as a proxy.
    /// Returns the thresholds that were proven, or `None` if cancelled.
    fn bound_cuts(
        &self,
        interval: &LevelInterval,
        proxies: &mut SourceProxies,
        cuts: &mut Vec<f32>,
    ) -> Option<DistanceThresholds> {
        let finer_bound = cuts[cuts.len() - 1];
        proxies.coarsen(finer_bound);
        let mut thresholds = self.thresholds(proxies, finer_bound);
        let allowance = self.allowance(proxies);
        let overlay = prove_by_overlay(interval, proxies, &mut thresholds, self.progress)?;
        prove_cuts_from_source(
            interval,
            proxies,
            &overlay.unproven_cuts,
            &mut thresholds,
            self.progress,
        )?;

        let mut drifts = interval.drift.iter().peekable();
        let mut drift = 0.0f32;
        let mut bound = finer_bound;
        for cut in interval.cuts.clone().skip(1) {
            while let Some((_, distance)) = drifts.next_if(|&&(from, _)| from <= cut) {
                drift = drift.max(*distance);
            }
            bound = bound.max(thresholds.get(interval.slot(cut)) + allowance + drift);
            cuts.push(bound);
        }
        debug_assert_eq!(cuts.len(), interval.cuts.end as usize);
        if !Arc::ptr_eq(&proxies.source.surface, &interval.surface) {
            let triangle_bounds =
                overlay.triangle_bounds(interval, proxies, thresholds.get(0), allowance);
            proxies.push(Proxy::new(&interval.surface, finer_bound, triangle_bounds));
        }
        Some(thresholds)
    }

    /// Bounds the interval's blend. `thresholds` must hold for its cuts, and `finer_bound` for the
    /// first of them.
    fn bound_blend(
        &self,
        interval: &LevelInterval,
        proxies: &SourceProxies,
        mut thresholds: DistanceThresholds,
        finer_bound: f32,
        progress_weight: f64,
    ) -> Option<f32> {
        // No point moves farther than the vertices do, which gives the better bound for a tiny
        // motion.
        let by_motion = finer_bound + interval.max_motion() + ROUNDING * self.diagonal;
        prove_blend_to_source(
            interval,
            proxies,
            &mut thresholds,
            self.progress,
            0.5 * progress_weight,
        )?;
        prove_blend_from_source(
            interval,
            proxies,
            &mut thresholds,
            self.progress,
            0.5 * progress_weight,
        )?;
        Some(by_motion.min(thresholds.get(BLEND_SLOT) + self.allowance(proxies)))
    }

    /// Bounds the blend of a large reduction, which spans several intervals. The coarser level is
    /// its proxy for the source where that is much faster, or adds next to nothing to the bound.
    fn bound_large_blend(
        &self,
        steps: &[usize],
        source: Arc<Proxy>,
        coarser_bound: f32,
        progress_weight: f64,
    ) -> Option<f32> {
        let snapshot = |end: usize| Snapshot::new(self.mesh, self.history, steps[end]);
        let (interval, coarse) =
            LevelInterval::blend_between(&snapshot(0), &snapshot(1), self.center);
        let triangles = interval.surface.triangles.len();
        let is_flat = coarser_bound < 4.0 * MIN_THRESHOLD * self.diagonal;
        let proxies = SourceProxies::new(
            if is_flat || triangles > EXTREME_REDUCTION * coarse.triangles.len() {
                Proxy::new(&Arc::new(coarse), coarser_bound, Vec::new())
            } else {
                source
            },
        );
        let mut thresholds = self.thresholds(&proxies, coarser_bound);
        thresholds.max_patch_size = triangles;
        self.bound_blend(
            &interval,
            &proxies,
            thresholds,
            coarser_bound,
            progress_weight,
        )
    }
}
