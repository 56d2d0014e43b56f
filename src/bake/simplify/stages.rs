//! Simplifies a large mesh in stages, so that the work is parallel and fits in the cache.
//!
//! A stage cuts the mesh into compact *chunks*, and simplifies each with its border locked. It keeps the
//! cheapest collapses of all. What they leave is the source of the next stage, whose chunks have other borders.
//! Only the costs are relative to that: errors are measured afterward, against the true source.
//!
//! For a cluster hierarchy a stage is a few rounds. All its chunks end each round at the same cost, which
//! small patches of the mesh have estimated.

use super::{Grouping, Piece, Simplified, SimplifyScope, simplify_at_once, submesh::Submesh};
use crate::{
    bake::{
        error::{Round, image::Content},
        progress::Progress,
        weld::{PreparedMethod, WeldedSource},
    },
    geometry::{TriangleId, centroid, partition},
    progressive::{Collapse, CollapseHistory, CollapseLists, Snapshot},
};
use glam::Vec3A;
use rayon::prelude::*;
use std::ops::Range;

/// The sizes of stages, in triangles.
#[derive(Clone, Copy)]
pub(super) struct StageSizes {
    /// A mesh of at most this many is simplified at once.
    pub at_once: usize,
    /// A stage of more than this many uses quadrics alone. Its errors are far below those of any later one.
    pub measured: usize,
    pub chunk: usize,
}

pub(super) const STAGE_SIZES: StageSizes = StageSizes {
    at_once: 150_000,
    measured: 1_000_000,
    chunk: 32_000,
};

/// A stage leaves this fraction of its triangles. Each chunk goes further, since some are simpler than others.
const STAGE_FRACTION: f32 = 0.22;
const CHUNK_FRACTION: f32 = 0.15;
/// Once a chunk has no collapse left, its cheap ones would have to wait. So the stage ends at this fraction.
const UNEVEN_STAGE_FRACTION: f32 = 0.6;
/// If a stage leaves more than this, as where most is locked, the rest is simplified at once.
const STALLED_FRACTION: f32 = 0.8;
/// The costs of a stage's rounds are estimated from this range of patches, each this many times smaller than a chunk.
const PATCH_COUNTS: [usize; 2] = [4, 24];
const PATCHES_PER_CHUNK: usize = 8;
/// About this fraction of a patch's triangles is held by its locked border.
const PATCH_BORDER_FRACTION: f32 = 0.04;

impl StageSizes {
    /// Whether a piece is simplified in stages.
    pub fn apply_to(self, piece: &Piece) -> bool {
        piece.mesh().triangles.len() > self.at_once
            && matches!(piece.method(), PreparedMethod::TwoSided | PreparedMethod::Quadric)
            && piece.scope.content == Content::Solid
            && piece.scope.target_triangles == 0
            && !piece.scope.is_chunk
            // One chunk could cross another unseen.
            && !piece.welded.settings.avoid_self_intersection
    }
}

/// `None` if cancelled.
pub(super) fn simplify_in_stages(
    piece: &Piece,
    sizes: StageSizes,
    progress: &Progress,
) -> Option<Simplified> {
    let own = piece.to_welded();
    let welded = own.as_ref().unwrap_or(piece.welded);
    stages(welded, sizes, piece.scope.grouping, 1.0, progress)
}

/// Each triangle of `welded` counts as `weight` triangles of progress.
fn stages(
    welded: &WeldedSource,
    sizes: StageSizes,
    grouping: Option<Grouping>,
    weight: f64,
    progress: &Progress,
) -> Option<Simplified> {
    let count = welded.mesh.triangles.len();
    let uses_quadrics = count > sizes.measured;
    let stage_share = f64::from(1.0 - STAGE_FRACTION);
    let stage = Stage {
        welded,
        uses_quadrics,
        progress,
    };
    let mut first = stage.run(sizes.chunk, grouping, weight * stage_share)?;
    let grouping = grouping.map(|grouping| Grouping {
        first_round: grouping.first_round + first.rounds.len(),
        ..grouping
    });

    let cut = Snapshot::new(&welded.mesh, &first.history, first.history.len());
    let mut rest = Submesh::of_cut(&cut);
    let importance = welded
        .importance
        .merged(rest.mesh.positions.len(), |vertex| {
            rest.local_vertex(cut.vertex_remap[vertex])
        });
    drop(cut);
    let rest_welded = welded.derived(std::mem::take(&mut rest.mesh), rest.scale, importance);
    let left = rest_welded.mesh.triangles.len();
    let weight = weight * (1.0 - stage_share) * count as f64 / left.max(1) as f64;
    let later = if left > sizes.at_once && (left as f32) < STALLED_FRACTION * count as f32 {
        stages(&rest_welded, sizes, grouping, weight, progress)?
    } else {
        let scope = SimplifyScope {
            grouping,
            ..SimplifyScope::WHOLE_MESH
        };
        let piece = Piece::new(&rest_welded, scope);
        let sampled = rest_welded.sample(piece.mesh(), 1.0, 1);
        simplify_at_once(&piece, piece.method(), &sampled, weight, progress)?
    };

    let later_costs = later.costs.iter().map(|cost| cost / rest.scale);
    if uses_quadrics && matches!(welded.method, PreparedMethod::TwoSided) {
        // The costs are of another measure, so they are scaled to lead up to the later ones.
        let next = later_costs
            .clone()
            .take(later.costs.len() / 4)
            .fold(0.0, f32::max);
        let last = first
            .costs
            .last()
            .map_or(0.0, |&it| it.max(first.negligible_cost));
        first.costs.iter_mut().for_each(|cost| *cost *= next / last);
    }
    first.costs.extend(later_costs);
    first.negligible_cost = later.negligible_cost;
    for mut round in later.rounds {
        round.end += first.history.len();
        rest.to_whole_groups(&mut round.groups);
        first.rounds.push(round);
    }
    let mut lists = CollapseLists::default();
    for step in 0..later.history.len() {
        lists.clear();
        rest.to_whole_ids(later.history.get(step), &mut lists);
        first.history.push(lists.as_collapse());
    }
    first.history.shrink_to_fit();
    Some(first)
}

struct Stage<'a> {
    welded: &'a WeldedSource<'a>,
    uses_quadrics: bool,
    progress: &'a Progress,
}

impl Stage<'_> {
    /// The costs of its result never fall.
    fn run(
        &self,
        chunk_size: usize,
        grouping: Option<Grouping>,
        weight: f64,
    ) -> Option<Simplified> {
        let mesh = &self.welded.mesh;
        let (triangles, degenerate): (Vec<TriangleId>, Vec<_>) = mesh
            .triangle_ids()
            .partition(|&it| mesh.has_distinct_vertices(it));
        // Each stage takes another turn, so that its borders are not those of the last.
        let turn = grouping.map_or(triangles.len().max(1).ilog2() as usize, |it| it.first_round);
        let chunks = self.divide(&triangles, chunk_size, turn);
        drop(triangles);
        let end_costs = match grouping {
            Some(grouping) => self.round_costs(&chunks, chunk_size, grouping.fraction)?,
            None => Vec::new(),
        };
        let grouping = grouping.map(|grouping| Grouping {
            end_costs: &end_costs,
            ..grouping
        });
        let fraction = grouping.map_or(CHUNK_FRACTION, |_| 0.0);
        let chunks = chunks.into_par_iter();
        let chunks = chunks.map(|chunk| self.simplify_chunk(&chunk, fraction, grouping, weight));
        let mut chunks: Vec<_> = chunks.collect::<Option<_>>()?;

        let mut stage = Simplified {
            history: CollapseHistory::default(),
            costs: Vec::new(),
            negligible_cost: chunks
                .first()
                .map_or(f32::MIN_POSITIVE, |it| it.negligible_cost),
            rounds: Vec::new(),
            input_triangles: mesh.triangles.len(),
        };
        if !degenerate.is_empty() {
            stage.history.push(Collapse {
                removed_triangles: &degenerate,
                ..Collapse::default()
            });
            stage.costs.push(0.0);
        }
        match grouping {
            Some(_) => append_rounds(&mut stage, &mut chunks, end_costs.len()),
            None => append_cheapest(&mut stage, &chunks),
        }
        stage.history.shrink_to_fit();
        Some(stage)
    }

    fn divide(&self, triangles: &[TriangleId], size: usize, turn: usize) -> Vec<Vec<TriangleId>> {
        let center = |&it: &TriangleId| centroid(self.welded.mesh.corners_of(it).map(Vec3A::from));
        let sets = partition(triangles.iter().map(center), size, turn).into_iter();
        sets.map(|set| set.iter().map(|&it| triangles[it as usize]).collect())
            .collect()
    }

    /// The cost at which each round of this stage would leave about `fraction` of its triangles.
    fn round_costs(
        &self,
        chunks: &[Vec<TriangleId>],
        chunk_size: usize,
        fraction: f32,
    ) -> Option<Vec<f32>> {
        let [least, most] = PATCH_COUNTS;
        let count = (chunks.len() / 2).clamp(least, most).min(chunks.len());
        let patches = (0..count).into_par_iter().map(|index| {
            let chunk = &chunks[(2 * index + 1) * chunks.len() / (2 * count)];
            let patches = self.divide(chunk, chunk_size.div_ceil(PATCHES_PER_CHUNK), 0);
            let patch = &patches[index % patches.len()];
            self.simplify_chunk(patch, CHUNK_FRACTION, None, 0.0)
        });
        let patches: Vec<_> = patches.collect::<Option<_>>()?;
        let total: usize = patches.iter().map(|it| it.input_triangles).sum();
        let (mut costs, mut left) = (Vec::new(), total);
        let (mut steps, mut cost) = (by_cost(&patches, |it| 0..it.costs.len()).into_iter(), 0);
        let mut share = 1.0;
        while share * fraction.sqrt() > STAGE_FRACTION {
            share *= fraction;
            let target = (share + (1.0 - share) * PATCH_BORDER_FRACTION) * total as f32;
            while left as f32 > target
                && let Some([bits, step, index]) = steps.next()
            {
                let collapse = patches[index as usize].history.get(step as usize);
                left -= collapse.removed_triangles.len();
                cost = bits;
            }
            costs.push(f32::from_bits(cost));
        }
        Some(costs)
    }

    /// Down to `fraction` of the triangles. The result has the stage's ids and units, and costs that never fall.
    fn simplify_chunk(
        &self,
        triangles: &[TriangleId],
        fraction: f32,
        grouping: Option<Grouping>,
        weight: f64,
    ) -> Option<Simplified> {
        if self.progress.is_cancelled() {
            return None;
        }
        let scope = SimplifyScope {
            triangles: Some(triangles),
            target_triangles: (fraction * triangles.len() as f32) as usize,
            is_chunk: true,
            grouping,
            ..SimplifyScope::WHOLE_MESH
        };
        let piece = Piece::new(self.welded, scope);
        let (method, sampled) = match self.uses_quadrics {
            true => (
                &PreparedMethod::Quadric,
                self.welded.without_samples(piece.mesh(), piece.scale()),
            ),
            false => (piece.method(), piece.sample()),
        };
        let mut chunk = simplify_at_once(&piece, method, &sampled, weight, self.progress)?;
        let (mut history, mut lists, mut max) =
            (CollapseHistory::default(), CollapseLists::default(), 0.0f32);
        for (step, cost) in chunk.costs.iter_mut().enumerate() {
            lists.clear();
            piece.add_to(&mut lists, chunk.history.get(step));
            history.push(lists.as_collapse());
            max = max.max(*cost / piece.scale());
            *cost = max;
        }
        history.shrink_to_fit();
        // A chunk that ends early still has its triangles in the later rounds, unchanged.
        let is_left = |triangle: &TriangleId, removed: &[TriangleId]| {
            removed.binary_search(triangle).is_err()
        };
        for round in &mut chunk.rounds {
            piece.to_whole_groups(&mut round.groups);
        }
        while chunk.rounds.len() < grouping.map_or(0, |it| it.end_costs.len()) {
            let mut removed = history.span(0..history.len()).removed_triangles.to_vec();
            removed.sort_unstable();
            let left = triangles.iter().copied().filter(|it| is_left(it, &removed));
            chunk.rounds.push(Round {
                end: history.len(),
                groups: vec![left.collect()],
            });
        }
        Some(Simplified { history, ..chunk })
    }
}

/// The bits of the cost, the step and the chunk, for the `steps` of each chunk. Chunks take turns with equal costs.
fn by_cost(chunks: &[Simplified], steps: impl Fn(&Simplified) -> Range<usize>) -> Vec<[u32; 3]> {
    let mut all = Vec::with_capacity(chunks.iter().map(|it| steps(it).len()).sum());
    for (chunk, index) in chunks.iter().zip(0..) {
        // Costs are not negative, so their bits sort as they do.
        all.extend(steps(chunk).map(|step| [chunk.costs[step].to_bits(), step as u32, index]));
    }
    all.par_sort_unstable();
    all
}

fn append_cheapest(stage: &mut Simplified, chunks: &[Simplified]) {
    let triangles = stage.triangles_after(stage.history.len());
    let mut end_fraction = STAGE_FRACTION;
    for [cost, step, index] in by_cost(chunks, |it| 0..it.costs.len()) {
        if stage.triangles_after(stage.history.len()) as f32 <= end_fraction * triangles as f32 {
            break;
        }
        let history = &chunks[index as usize].history;
        stage.history.push(history.get(step as usize));
        stage.costs.push(f32::from_bits(cost));
        if step as usize + 1 == history.len() {
            end_fraction = UNEVEN_STAGE_FRACTION;
        }
    }
}

/// Each chunk has `count` rounds. One in which no chunk has a collapse is left out.
fn append_rounds(stage: &mut Simplified, chunks: &mut [Simplified], count: usize) {
    for round in 0..count {
        let start = |chunk: &Simplified| round.checked_sub(1).map_or(0, |it| chunk.rounds[it].end);
        let steps = by_cost(chunks, |chunk| start(chunk)..chunk.rounds[round].end);
        for &[cost, step, index] in &steps {
            let history = &chunks[index as usize].history;
            stage.history.push(history.get(step as usize));
            let last = stage.costs.last().copied().unwrap_or(0.0);
            stage.costs.push(f32::from_bits(cost).max(last));
        }
        if !steps.is_empty() {
            let groups = chunks.iter_mut();
            let groups = groups.flat_map(|chunk| std::mem::take(&mut chunk.rounds[round].groups));
            stage.rounds.push(Round {
                end: stage.history.len(),
                groups: groups.filter(|group| !group.is_empty()).collect(),
            });
        }
    }
}
