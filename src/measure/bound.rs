//! The certified bound for every cut and blend of a history. `docs/error-bound.md` has the argument.

use super::{
    inward::prove_inward,
    limits::{BLEND_SLOT, LOWEST_LIMIT, Limits, ROUNDING},
    outward::prove_outward,
    references::{References, StandIn},
    sheet::{Sheet, box_around},
    stage::Replay,
};
use crate::{Progress, mesh::Welded, progressive::History};
use glam::Vec3A;

/// How far above the largest distance found a bound may lie, as a share of it.
const TOLERANCE: f32 = 0.06;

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
    let mut bounds = SurfaceBounds {
        cuts: Vec::with_capacity(history.len() + 1),
        blends: Vec::new(),
    };
    bounds.cuts.push(0.0);
    let worth = PROGRESS_SHARE * mesh.triangles.len() as f64;
    if level_steps.len() < 2 {
        progress.advance(worth);
        return (!progress.is_cancelled()).then_some(bounds);
    }

    let source = || mesh.positions.iter().map(|&position| Vec3A::from(position));
    let moved = history
        .span(0..history.len())
        .moves
        .iter()
        .map(|&(_, position)| position.into());
    let [low, high] = box_around(source());
    let [lowest, highest] = box_around([low, high].into_iter().chain(moved));
    let diagonal = lowest.distance(highest);
    // Whoever blends two positions rounds the result where they are, however far out that is.
    let blend_rounding = 2.0 * f32::EPSILON * lowest.abs().max(highest.abs()).length();

    let mut replay = Replay::new(mesh, history, low.midpoint(high).into());
    // Finer levels that may yet stand in for the source, finest first, each with its bound.
    let mut finer: Vec<(Sheet, f32)> = Vec::new();
    let mut next = Some(replay.stage_until(level_steps[1]));
    let weights = stage_weights(level_steps.len() - 1);
    while let Some(stage) = next.take() {
        let level = bounds.blends.len();
        let so_far = bounds.cuts[level_steps[level]];
        let levels = finer
            .iter()
            .map(|(sheet, bound)| (sheet, *bound))
            .chain([(&stage.sheet, so_far)]);
        let levels = Vec::from_iter(levels.map(|(sheet, bound)| StandIn { sheet, bound }));
        let (references, replaced) = References::new(&levels);
        let added = references.source.bound + ROUNDING * diagonal;
        let start = (so_far - added).max(LOWEST_LIMIT * diagonal);
        let mut limits = Limits::new(start, TOLERANCE, diagonal);
        let worth = 0.5 * worth * weights[level];
        let proven;
        (proven, next) = rayon::join(
            || {
                prove_outward(&stage, &references, &mut limits, progress, worth)?;
                prove_inward(&stage, &references, &mut limits, progress, worth)
            },
            || {
                level_steps
                    .get(level + 2)
                    .map(|&steps| replay.stage_until(steps))
            },
        );
        proven?;

        let (mut drifts, mut drift) = (stage.drift.iter().peekable(), 0.0f32);
        let mut bound = so_far;
        for cut in stage.cuts.clone() {
            while let Some((_, distance)) = drifts.next_if(|&&(from, _)| from <= cut) {
                drift = drift.max(*distance);
            }
            bound = bound.max(limits.get(stage.slot(cut)) + added + drift);
            bounds.cuts.push(bound);
        }
        // No point moves further than the vertices do, which is the better bound for a tiny motion.
        let blend = (limits.get(BLEND_SLOT) + added)
            .min(so_far + stage.longest_motion() + ROUNDING * diagonal);
        bounds.blends.push(blend.max(bound) + blend_rounding);
        finer.push((stage.sheet, so_far));
        finer.drain(..replaced);
    }
    Some(bounds)
}

/// About how the time is shared between the stages.
fn stage_weights(stages: usize) -> Vec<f64> {
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * 0.75)).take(stages);
    let total: f64 = weights.clone().sum();
    weights.map(|weight| weight / total).collect()
}
