//! The certified bound for every cut and blend of a history. `docs/error-bound.md` has the argument.

use super::{
    inward::prove_inward,
    limits::{BLEND_SLOT, LOWEST_LIMIT, Limits, ROUNDING},
    outward::prove_outward,
    references::{References, StandIn},
    replay::Replay,
    sheet::{Sheet, box_around},
    stage::Stage,
};
use crate::{
    Progress,
    mesh::Welded,
    progressive::{History, Snapshot},
};
use glam::{Vec3, Vec3A};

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
    mesh: &Welded,
    history: &History,
    level_steps: &[usize],
    progress: &Progress,
) -> Option<SurfaceBounds> {
    let mut bounder = Bounder::new(mesh, history, progress);
    let stage_steps = bounder.stage_steps(level_steps);
    let worth = PROGRESS_SHARE * mesh.triangles.len() as f64;
    if stage_steps.len() < 2 {
        progress.advance(worth);
    }
    let mut replay = (stage_steps.len() > 1).then(|| Replay::new(mesh, history, bounder.centre));
    let mut stage_at =
        |index: usize| Some(replay.as_mut()?.stage_until(*stage_steps.get(index + 1)?));
    let mut next = stage_at(0);
    let mut blends = Vec::new();
    for (index, share) in stage_shares(stage_steps.len().saturating_sub(1)).enumerate() {
        let stage = next.take()?;
        let blend;
        (blend, next) = rayon::join(
            || bounder.bound_stage(stage, worth * share),
            || stage_at(index + 1),
        );
        let (blend, level) = (blend?, &level_steps[blends.len()..]);
        if stage_steps[index + 1] == level[1] {
            let is_whole = stage_steps[index] == level[0];
            let blend = if is_whole {
                blend
            } else {
                bounder.bound_steep_blend(level[0], level[1])?
            };
            blends.push(blend.max(bounder.cuts[level[1]]) + bounder.blend_rounding);
        }
    }
    (!progress.is_cancelled()).then_some(SurfaceBounds {
        cuts: bounder.cuts,
        blends,
    })
}

/// About how the time is shared between the stages.
fn stage_shares(stages: usize) -> impl Iterator<Item = f64> {
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * 0.7)).take(stages);
    let total: f64 = weights.clone().sum();
    weights.map(move |weight| weight / total)
}

struct Bounder<'a> {
    mesh: &'a Welded,
    history: &'a History,
    progress: &'a Progress,
    centre: Vec3,
    /// Of the box around every position that a vertex takes.
    diagonal: f32,
    /// Whoever blends two positions rounds the result where they are, however far out that is.
    blend_rounding: f32,
    /// As far as they are known.
    cuts: Vec<f32>,
    /// The source or the level that has replaced it, and the start of each stage since, with their bounds.
    finer: Vec<(Sheet, f32)>,
}

impl<'a> Bounder<'a> {
    fn new(mesh: &'a Welded, history: &'a History, progress: &'a Progress) -> Self {
        let moves = history
            .span(0..history.len())
            .moves
            .iter()
            .map(|(_, position)| position);
        let [low, high] = box_around(
            mesh.positions
                .iter()
                .chain(moves)
                .map(|&position| Vec3A::from(position)),
        );
        Self {
            mesh,
            history,
            progress,
            centre: low.midpoint(high).into(),
            diagonal: low.distance(high),
            blend_rounding: 2.0 * f32::EPSILON * low.abs().max(high.abs()).length(),
            cuts: vec![0.0],
            finer: Vec::new(),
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

    /// Adds the bounds of the stage's cuts, and returns that of its blend.
    fn bound_stage(&mut self, stage: Stage, worth: f64) -> Option<f32> {
        let so_far = self.cuts[self.cuts.len() - 1];
        let levels = self
            .finer
            .iter()
            .map(|(sheet, bound)| (sheet, *bound))
            .chain([(&stage.sheet, so_far)]);
        let levels = Vec::from_iter(levels.map(|(sheet, bound)| StandIn { sheet, bound }));
        let (references, replaced) = References::new(&levels);
        let (limits, added) = self.prove(&stage, &references, so_far, 0, worth)?;

        let (mut drifts, mut drift) = (stage.drift.iter().peekable(), 0.0f32);
        let mut bound = so_far;
        for cut in stage.cuts.clone() {
            while let Some((_, distance)) = drifts.next_if(|&&(from, _)| from <= cut) {
                drift = drift.max(*distance);
            }
            bound = bound.max(limits.get(stage.slot(cut)) + added + drift);
            self.cuts.push(bound);
        }
        // No point moves further than the vertices do, which is the better bound for a tiny motion.
        let by_motion = so_far + stage.longest_motion() + ROUNDING * self.diagonal;
        self.finer.push((stage.sheet, so_far));
        self.finer.drain(..replaced);
        Some(by_motion.min(limits.get(BLEND_SLOT) + added))
    }

    /// Where that is much quicker, or costs next to nothing, the coarser level stands in for the source.
    fn bound_steep_blend(&self, finer: usize, coarser: usize) -> Option<f32> {
        let snapshot = |steps| Snapshot::new(self.mesh, self.history, steps);
        let (stage, coarse) =
            Stage::blend_between(&snapshot(finer), &snapshot(coarser), self.centre);
        let (triangles, bound) = (stage.sheet.triangles.len(), self.cuts[coarser]);
        let is_flat = bound < 4.0 * LOWEST_LIMIT * self.diagonal;
        let reference = if is_flat || triangles > SHEER * coarse.triangles.len() {
            StandIn {
                sheet: &coarse,
                bound,
            }
        } else {
            StandIn {
                sheet: &self.finer[0].0,
                bound: self.finer[0].1,
            }
        };
        let (limits, added) = self.prove(
            &stage,
            &References::new(&[reference]).0,
            bound,
            triangles,
            0.0,
        )?;
        Some(limits.get(BLEND_SLOT) + added)
    }

    /// Proves both directions, from limits that amount to at least `least`. Returns them, with what
    /// must be added to each to make it a bound.
    fn prove(
        &self,
        stage: &Stage,
        references: &References,
        least: f32,
        widest_patch: usize,
        worth: f64,
    ) -> Option<(Limits, f32)> {
        let added = references.source.bound + ROUNDING * self.diagonal;
        let start = (least - added).max(LOWEST_LIMIT * self.diagonal);
        let mut limits = Limits::new(start, TOLERANCE, self.diagonal);
        limits.widest_patch = widest_patch;
        prove_outward(stage, references, &mut limits, self.progress, 0.5 * worth)?;
        prove_inward(stage, references, &mut limits, self.progress, 0.5 * worth)?;
        Some((limits, added))
    }
}
