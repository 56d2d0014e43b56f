//! Bounds the levels of a collapse history and the blends between them, from fine to coarse.
//!
//! A blend ends at its coarser level, so one proof serves both.

use super::{
    frame::ProofFrame,
    from_source::prove_blend_from_source,
    groups::GroupProver,
    interval::LevelInterval,
    proxies::{Proxy, SourceProxies},
    replay::{Blend, HistoryReplay},
    surface::IndexedSurface,
    thresholds::{BLEND_SLOT, DistanceThresholds, MIN_THRESHOLD},
    to_source::prove_blend_to_source,
};
use crate::{
    bake::{error::Round, progress::Progress},
    geometry::Corners,
    mesh::WeldedMesh,
    progressive::CollapseHistory,
};
use std::{cell::Cell, sync::Arc};

/// A level that keeps less than one in this many triangles is a large reduction, and is proven before its blend.
const LARGE_REDUCTION: usize = 4;
/// A blend that keeps less than one in this many triangles sweeps each over too much of the source,
/// so it is measured against its coarser level.
const EXTREME_REDUCTION: usize = 64;
/// Slivers, as in a fan, are slow to prove within a tiny distance. A bound under this fraction of the
/// diagonal is not worth that.
pub(super) const MAX_HASTY_FRACTION: f32 = 1e-3;
/// The search around remnants meets each source triangle at most about this many times.
const MAX_VISITS: usize = 16;
/// The fraction of a bake's progress that the bound accounts for.
const PROGRESS_FRACTION: f64 = 0.5;

/// Bounds on the two-sided Hausdorff distance to the source, in the mesh's units, from one level to the next.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LevelBounds {
    /// Of the coarser level. It is no less than that of any finer one.
    pub level: f32,
    /// At every blend factor.
    pub blend: f32,
    /// Of every cut on the way. It is loose, since it takes all motion of a vertex for an error.
    pub cuts: f32,
    /// If the blend is a round: `blend`, for each of its groups.
    pub groups: Vec<f32>,
}

/// The bounds toward each level but the first. `None` if the bake is cancelled.
///
/// `level_steps` has the number of collapses of each level, rising from 0. `other_errors` has for
/// each blend, and each group of its round, an error that it is known to have anyway. A bound below that may be looser.
pub(crate) fn bound_levels(
    mesh: &WeldedMesh,
    history: &CollapseHistory,
    level_steps: &[usize],
    rounds: &[Round],
    other_errors: &[Vec<f32>],
    progress: &Progress,
) -> Option<Vec<LevelBounds>> {
    debug_assert!(level_steps.first() == Some(&0) && level_steps.is_sorted());
    let moves = history.span(0..history.len()).moves.iter().map(|it| it.1);
    let frame = ProofFrame::around(mesh.positions.iter().copied().chain(moves));
    let triangles: Vec<_> = mesh.triangle_ids().collect();
    let mut replay = HistoryReplay::new(mesh, &triangles, history, frame.center);
    drop(triangles);
    // Proofs are slow on triangle soup, so the mesh with its cracks closed stands for the source.
    let crack_width = crack_closing_steps(mesh, history, level_steps)
        .map_or(0.0, |steps| replay.next_blend(steps).max_motion);
    // The last level's blend has no motion, and only gives its surface.
    let ends = level_steps.iter().skip(1).chain(level_steps.last());
    let mut blends = ends.map(|&steps| replay.next_blend(steps));
    let mut blend = blends.next()?;
    let mut next = blends.next();
    let mut prover = LevelProver {
        proxies: SourceProxies::new(Proxy::new(&blend.interval.surface, 0.0, Vec::new())),
        frame,
        finer_bound: 0.0,
        finer_bounds: vec![
            0.0;
            if rounds.is_empty() {
                0
            } else {
                mesh.triangles.len()
            }
        ],
        progress,
    };
    let mut progress_left = PROGRESS_FRACTION * mesh.triangles.len() as f64;
    let mut bounds = Vec::new();
    while let Some(following) = next {
        // Each level takes about this fraction of the time that is left.
        let progress_weight = 0.25 * progress_left;
        progress_left -= progress_weight;
        let (coarser, other_errors) = (&following.interval.surface, &other_errors[bounds.len()]);
        let round = Round::ending_at(rounds, level_steps[bounds.len() + 1]);
        let found;
        (found, next) = rayon::join(
            || match round {
                Some(round) => {
                    prover.bound_round(&blend, coarser, round, other_errors, progress_weight)
                }
                None => prover.bound(&blend, coarser, other_errors[0], progress_weight),
            },
            || blends.next(),
        );
        let found: LevelBounds = found?;
        // Both the source and the start of the first blend are that far from what was proven.
        let of_blend = |bound: f32| bound + 2.0 * crack_width;
        bounds.push(LevelBounds {
            level: found.level + crack_width,
            blend: of_blend(found.blend),
            cuts: found.cuts + 3.0 * crack_width,
            groups: found.groups.into_iter().map(of_blend).collect(),
        });
        blend = following;
    }
    progress.advance(progress_left);
    (!progress.is_cancelled()).then_some(bounds)
}

/// How many steps at the start of the first level only merge vertices, if they are very many.
fn crack_closing_steps(
    mesh: &WeldedMesh,
    history: &CollapseHistory,
    level_steps: &[usize],
) -> Option<usize> {
    let only_merges = |&step: &usize| {
        let collapse = history.get(step);
        collapse.removed_triangles.is_empty() && !collapse.vertex_merges.is_empty()
    };
    let steps = (0..*level_steps.get(1)?).take_while(only_merges).count();
    (steps > mesh.positions.len() / 4).then_some(steps)
}

struct LevelProver<'a> {
    frame: ProofFrame,
    proxies: SourceProxies,
    /// That of the level that the next blend starts at.
    finer_bound: f32,
    /// The same for each triangle, from it to the source. Empty if there are no rounds.
    finer_bounds: Vec<f32>,
    progress: &'a Progress,
}

impl LevelProver<'_> {
    /// As [`Self::bound`], for each group of a round.
    fn bound_round(
        &mut self,
        blend: &Blend,
        coarser: &Arc<IndexedSurface>,
        round: &Round,
        other_errors: &[f32],
        progress_weight: f64,
    ) -> Option<LevelBounds> {
        let most = |values: &mut dyn Iterator<Item = f32>| values.fold(0.0, f32::max);
        let finer_bounds: Vec<f32> = (round.groups.iter())
            .map(|group| most(&mut group.iter().map(|&it| self.finer_bounds[it])))
            .collect();
        let mut sorted = finer_bounds.clone();
        sorted.sort_unstable_by(f32::total_cmp);
        self.proxies.coarsen(sorted[sorted.len() / 4]);
        let prover = GroupProver {
            frame: &self.frame,
            proxies: &self.proxies,
            blend,
            coarser,
            progress: self.progress,
        };
        let indices = round.group_indices(self.finer_bounds.len());
        let is_divided = round.groups.len() > 1 && !coarser.triangles.is_empty();
        let groups = is_divided.then(|| prover.bound(&indices, &finer_bounds, other_errors));
        let Some(groups) = groups.flatten() else {
            let other_error = most(&mut other_errors.iter().copied());
            let mut whole = self.bound(blend, coarser, other_error, progress_weight)?;
            whole.groups = vec![whole.blend; round.groups.len()];
            return Some(whole);
        };
        self.progress.advance(progress_weight);
        for (triangles, &bound) in round.groups.iter().zip(&groups) {
            for &triangle in triangles {
                self.finer_bounds[triangle] = bound;
            }
        }
        let bound = most(&mut groups.iter().copied());
        let rounding = self.frame.blend_rounding;
        let whole = self.finish(blend, coarser, bound, bound);
        let of_group = |bound: f32| (bound + rounding).min(whole.blend);
        Some(LevelBounds {
            groups: groups.into_iter().map(of_group).collect(),
            ..whole
        })
    }

    /// Bounds the next blend, and the `coarser` level that it ends at.
    fn bound(
        &mut self,
        blend: &Blend,
        coarser: &Arc<IndexedSurface>,
        other_error: f32,
        progress_weight: f64,
    ) -> Option<LevelBounds> {
        let (interval, finer_bound) = (&blend.interval, self.finer_bound);
        let (count, coarser_count) = (interval.surface.triangles.len(), coarser.triangles.len());
        self.proxies.coarsen(finer_bound);
        let allowance = self.frame.allowance(&self.proxies);
        let mut thresholds = self.frame.thresholds(&self.proxies, finer_bound);
        thresholds.max_hasty = MAX_HASTY_FRACTION * self.frame.diagonal;
        thresholds.max_loose = other_error - allowance - self.frame.blend_rounding;
        let finer_distance = finer_bound + self.proxies.source.bound;
        let against_source = |thresholds: &mut DistanceThresholds| {
            self.bound_blend(
                interval,
                &self.proxies,
                finer_distance,
                thresholds,
                progress_weight,
            )
        };
        let (level, blend_bound) = if coarser_count == 0 {
            self.progress.advance(progress_weight);
            (self.frame.diagonal, self.frame.diagonal)
        } else if count > LARGE_REDUCTION * coarser_count {
            thresholds.max_patch_size = self.proxies.source.surface.triangles.len();
            self.prove_static(coarser, &mut thresholds)?;
            let level = thresholds.get(BLEND_SLOT) + allowance;
            let is_flat = level < 4.0 * MIN_THRESHOLD * self.frame.diagonal;
            let bound = if is_flat || count > EXTREME_REDUCTION * coarser_count {
                let proxies = SourceProxies::new(Proxy::new(coarser, level, Vec::new()));
                let mut thresholds = self.frame.thresholds(&proxies, level);
                thresholds.max_patch_size = count;
                thresholds.max_hasty = MAX_HASTY_FRACTION * self.frame.diagonal;
                self.bound_blend(
                    interval,
                    &proxies,
                    finer_bound + level,
                    &mut thresholds,
                    progress_weight,
                )?
            } else {
                against_source(&mut thresholds)?
            };
            (level, bound)
        } else {
            against_source(&mut thresholds)?;
            self.prove_near_remnants(&blend.remnants, coarser, &mut thresholds)?;
            let bound = thresholds.get(BLEND_SLOT) + allowance;
            (bound, bound)
        };
        self.finer_bounds.fill(level.max(finer_bound));
        Some(self.finish(blend, coarser, level, blend_bound))
    }

    /// Moves on to the `coarser` level, whose bound is `level`.
    fn finish(
        &mut self,
        blend: &Blend,
        coarser: &Arc<IndexedSurface>,
        level: f32,
        blend_bound: f32,
    ) -> LevelBounds {
        let finer_bound = self.finer_bound;
        let level = level.max(finer_bound);
        self.finer_bound = level;
        self.proxies.push(Proxy::new(coarser, level, Vec::new()));
        // No point moves farther than the vertices do. A cut has only triangles of the finer level,
        // and all those of the coarser.
        let (motion, rounding) = (blend.max_motion, self.frame.rounding());
        let by_motion = finer_bound + motion + rounding;
        LevelBounds {
            level,
            blend: blend_bound.min(by_motion).max(level) + self.frame.blend_rounding,
            cuts: (by_motion + motion).max(level + motion + rounding),
            groups: Vec::new(),
        }
    }

    /// The blend's finer level is within `finer_distance` of `proxies.source`.
    fn bound_blend(
        &self,
        interval: &LevelInterval,
        proxies: &SourceProxies,
        finer_distance: f32,
        thresholds: &mut DistanceThresholds,
        progress_weight: f64,
    ) -> Option<f32> {
        let (progress, weight) = (self.progress, 0.5 * progress_weight);
        prove_blend_to_source(
            interval,
            proxies,
            finer_distance,
            thresholds,
            progress,
            weight,
        )?;
        prove_blend_from_source(interval, proxies, thresholds, progress, weight)?;
        Some(thresholds.get(BLEND_SLOT) + self.frame.allowance(proxies))
    }

    /// Proves a level in both directions, with no blend.
    fn prove_static(
        &self,
        level: &IndexedSurface,
        thresholds: &mut DistanceThresholds,
    ) -> Option<()> {
        let source = &*self.proxies.source.surface;
        for (from, to) in [(source, level), (level, source)] {
            thresholds.run_pass(
                from.triangles.len(),
                self.progress,
                0.0,
                |prover, triangles| {
                    for triangle in triangles {
                        prover.prove_static(from.corners(triangle), to, BLEND_SLOT);
                    }
                },
            )?;
        }
        Some(())
    }

    /// The proof of a blend may have counted on `remnants`, which its coarser `level` lacks. So the source
    /// near them is proven against that.
    fn prove_near_remnants(
        &self,
        remnants: &[Corners],
        level: &IndexedSurface,
        thresholds: &mut DistanceThresholds,
    ) -> Option<()> {
        if remnants.is_empty() {
            return Some(());
        }
        let source = &*self.proxies.source.surface;
        let is_near = vec![Cell::new(false); source.triangles.len()];
        let is_complete = remnants.iter().all(|&remnant| {
            source.visit_near(
                remnant,
                thresholds.get(BLEND_SLOT) + self.frame.rounding(),
                (MAX_VISITS * is_near.len() / remnants.len()).max(MAX_VISITS * MAX_VISITS),
                |triangle| is_near[triangle as usize].get(),
                |triangle| is_near[triangle as usize].set(true),
            )
        });
        let all = 0..is_near.len() as u32;
        let near: Vec<_> = all
            .filter(|&it| !is_complete || is_near[it as usize].get())
            .collect();
        thresholds.run_pass(near.len(), self.progress, 0.0, |prover, indices| {
            for index in indices {
                prover.prove_static(source.corners(near[index as usize]), level, BLEND_SLOT);
            }
        })
    }
}
