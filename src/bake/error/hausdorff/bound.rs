//! The certified bound for every cut and blend of a history. `docs/error-bound.md` has the argument.

use super::{
    inward::{prove_blend_inward, prove_cuts_inward},
    limits::{BLEND_SLOT, LOWEST_LIMIT, Limits, ROUNDING},
    outward::prove_blend_outward,
    overlay::prove_by_overlay,
    references::{References, StandIn},
    replay::Replay,
    stage::Stage,
};
use crate::{
    bake::progress::Progress,
    geometry::Bounds,
    mesh::WeldedMesh,
    progressive::{History, Snapshot},
};
use glam::{Vec3, Vec3A};
use std::sync::Arc;

/// How far above the largest distance found a bound may lie, as a share of it.
const TOLERANCE: f32 = 0.04;

/// A level that keeps less than one in this many triangles is steep, unless it is small anyway.
/// Its cuts are proven in stages that halve, and its blend on its own.
const STEEP: usize = 4;
const SMALL: usize = 256;

/// A blend that keeps less than one in this many sweeps each triangle over too much of the source.
const SHEER: usize = 64;

/// The share of a bake's progress that the bound accounts for.
const PROGRESS_SHARE: f64 = 0.5;

/// Bounds on the two-sided Hausdorff distance to the source, in the mesh's units.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SurfaceBounds {
    /// For the mesh after each number of collapses, from none on. It never falls.
    pub cuts: Vec<f32>,
    /// For each level but the last, at every blend toward the next.
    pub blends: Vec<f32>,
}

/// `level_steps` rises from 0 to the length of the history. `None` if the bake is cancelled.
pub(crate) fn bound_history(
    mesh: &WeldedMesh,
    history: &History,
    level_steps: &[usize],
    progress: &Progress,
) -> Option<SurfaceBounds> {
    let bounder = Bounder::new(mesh, history, progress);
    let stage_steps = bounder.stage_steps(level_steps);
    let worth = PROGRESS_SHARE * mesh.triangles.len() as f64;
    let mut bounds = SurfaceBounds {
        cuts: vec![0.0],
        blends: Vec::new(),
    };
    let Some(&first_end) = stage_steps.get(1) else {
        progress.advance(worth);
        return (!progress.is_cancelled()).then_some(bounds);
    };
    let mut replay = Replay::new(mesh, history, bounder.centre);
    let mut next = Some(replay.stage_until(first_end));
    let mut references = References::new(StandIn::new(&next.as_ref()?.sheet, 0.0, Vec::new()));
    let mut blends = vec![None; level_steps.len() - 1];
    // Nothing waits for a blend, so each is proven beside the stages that follow.
    rayon::scope(|scope| {
        let mut levels = level_steps.windows(2).zip(&mut blends).peekable();
        for (index, share) in stage_shares(stage_steps.len() - 1).enumerate() {
            let stage = next.take()?;
            let limits;
            (limits, next) = rayon::join(
                || bounder.bound_cuts(&stage, &mut references, &mut bounds.cuts),
                || Some(replay.stage_until(*stage_steps.get(index + 2)?)),
            );
            let (limits, worth) = (limits?, worth * share);
            progress.advance(0.5 * worth);
            let Some((ends, blend)) = levels.next_if(|(ends, _)| ends[1] == stage_steps[index + 1])
            else {
                progress.advance(0.5 * worth);
                continue;
            };
            let (bounder, references) = (&bounder, references.clone());
            let [finer, coarser] = [bounds.cuts[ends[0]], bounds.cuts[ends[1]]];
            let whole = (stage_steps[index] == ends[0]).then(|| stage.into_blend());
            scope.spawn(move |_| {
                let bound = match whole {
                    Some(stage) => {
                        bounder.bound_blend(&stage, &references, limits, finer, 0.5 * worth)
                    }
                    None => {
                        bounder.bound_steep_blend(ends, references.source, coarser, 0.5 * worth)
                    }
                };
                *blend = bound.map(|bound| bound.max(coarser) + bounder.blend_rounding);
            });
        }
        Some(())
    })?;
    bounds.blends = blends.into_iter().collect::<Option<_>>()?;
    (!progress.is_cancelled()).then_some(bounds)
}

/// About how the time is shared between the stages.
fn stage_shares(stages: usize) -> impl Iterator<Item = f64> {
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * 0.7)).take(stages);
    let total: f64 = weights.clone().sum();
    weights.map(move |weight| weight / total)
}

struct Bounder<'a> {
    mesh: &'a WeldedMesh,
    history: &'a History,
    progress: &'a Progress,
    centre: Vec3,
    /// Of the box around every position that a vertex takes.
    diagonal: f32,
    /// Whoever blends two positions rounds the result where they are, however far out that is.
    blend_rounding: f32,
}

impl<'a> Bounder<'a> {
    fn new(mesh: &'a WeldedMesh, history: &'a History, progress: &'a Progress) -> Self {
        let moves = history
            .span(0..history.len())
            .moves
            .iter()
            .map(|(_, position)| position);
        let bounds = Bounds::around(mesh.positions.iter().chain(moves).copied());
        let (low, high) = (Vec3A::from(bounds.min), Vec3A::from(bounds.max));
        Self {
            mesh,
            history,
            progress,
            centre: low.midpoint(high).into(),
            diagonal: low.distance(high),
            blend_rounding: 2.0 * f32::EPSILON * low.abs().max(high.abs()).length(),
        }
    }

    fn triangles_after(&self, steps: usize) -> usize {
        self.mesh.triangles.len() - self.history.dropped_after(steps)
    }

    /// The levels, and further stops within the steep ones.
    fn stage_steps(&self, level_steps: &[usize]) -> Vec<usize> {
        let mut stops = vec![0];
        for ends in level_steps.windows(2) {
            let (mut start, left) = (self.triangles_after(ends[0]), self.triangles_after(ends[1]));
            for steps in ends[0] + 1..ends[1] {
                if start > SMALL.max(STEEP * left) && 2 * self.triangles_after(steps) <= start {
                    stops.push(steps);
                    start = self.triangles_after(steps);
                }
            }
            stops.push(ends[1]);
        }
        stops
    }

    /// What must be added to a limit to make it a bound.
    fn added(&self, references: &References) -> f32 {
        references.source.bound + ROUNDING * self.diagonal
    }

    /// Limits that amount to at least `least`.
    fn limits(&self, references: &References, least: f32) -> Limits {
        let start = (least - self.added(references)).max(LOWEST_LIMIT * self.diagonal);
        Limits::new(start, TOLERANCE, self.diagonal)
    }

    /// Adds the bounds of the stage's cuts to `cuts`, and its finer level to `references`.
    fn bound_cuts(
        &self,
        stage: &Stage,
        references: &mut References,
        cuts: &mut Vec<f32>,
    ) -> Option<Limits> {
        let so_far = cuts[cuts.len() - 1];
        references.coarsen(so_far);
        let (mut limits, added) = (self.limits(references, so_far), self.added(references));
        let overlay = prove_by_overlay(stage, references, &mut limits, self.progress)?;
        prove_cuts_inward(
            stage,
            references,
            &overlay.doubts,
            &mut limits,
            self.progress,
        )?;

        let (mut drifts, mut drift) = (stage.drift.iter().peekable(), 0.0f32);
        let mut bound = so_far;
        for cut in stage.cuts.clone().skip(1) {
            while let Some((_, distance)) = drifts.next_if(|&&(from, _)| from <= cut) {
                drift = drift.max(*distance);
            }
            bound = bound.max(limits.get(stage.slot(cut)) + added + drift);
            cuts.push(bound);
        }
        if !Arc::ptr_eq(&references.source.sheet, &stage.sheet) {
            let own_bounds = overlay.own_bounds(stage, references, limits.get(0), added);
            references.push(StandIn::new(&stage.sheet, so_far, own_bounds));
        }
        Some(limits)
    }

    /// `limits` hold for the stage's cuts, and `finer_bound` for the first of them.
    fn bound_blend(
        &self,
        stage: &Stage,
        references: &References,
        mut limits: Limits,
        finer_bound: f32,
        worth: f64,
    ) -> Option<f32> {
        // No point moves further than the vertices do, which is the better bound for a tiny motion.
        let by_motion = finer_bound + stage.longest_motion() + ROUNDING * self.diagonal;
        prove_blend_outward(stage, references, &mut limits, self.progress, 0.5 * worth)?;
        prove_blend_inward(stage, references, &mut limits, self.progress, 0.5 * worth)?;
        Some(by_motion.min(limits.get(BLEND_SLOT) + self.added(references)))
    }

    /// Where that is much quicker, or costs next to nothing, the coarser level stands in for the source.
    fn bound_steep_blend(
        &self,
        steps: &[usize],
        source: Arc<StandIn>,
        coarser_bound: f32,
        worth: f64,
    ) -> Option<f32> {
        let snapshot = |end: usize| Snapshot::new(self.mesh, self.history, steps[end]);
        let (stage, coarse) = Stage::blend_between(&snapshot(0), &snapshot(1), self.centre);
        let triangles = stage.sheet.triangles.len();
        let is_flat = coarser_bound < 4.0 * LOWEST_LIMIT * self.diagonal;
        let references =
            References::new(if is_flat || triangles > SHEER * coarse.triangles.len() {
                StandIn::new(&Arc::new(coarse), coarser_bound, Vec::new())
            } else {
                source
            });
        let mut limits = self.limits(&references, coarser_bound);
        limits.widest_patch = triangles;
        self.bound_blend(&stage, &references, limits, coarser_bound, worth)
    }
}
