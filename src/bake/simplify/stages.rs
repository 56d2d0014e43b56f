//! Simplifies a large mesh in stages, so that the work is parallel and fits in the cache.
//!
//! A stage cuts the mesh into compact *chunks*, and simplifies each with its border locked. It keeps the
//! cheapest collapses of all. What they leave is the source of the next stage, whose chunks have other borders.
//! Only the costs are relative to that: errors are measured afterward, against the true source.

use super::{Piece, Simplified, SimplifyScope, simplify_at_once, submesh::Submesh};
use crate::{
    bake::{
        error::image::Content,
        progress::Progress,
        weld::{PreparedMethod, WeldedSource},
    },
    geometry::{TriangleId, morton_order},
    progressive::{Collapse, CollapseHistory, CollapseLists, Snapshot},
};
use glam::Vec3A;
use rayon::prelude::*;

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
    match piece.to_welded() {
        Some(welded) => stages(&welded, sizes, 1.0, progress),
        None => stages(piece.welded, sizes, 1.0, progress),
    }
}

/// Each triangle of `welded` counts as `weight` triangles of progress.
fn stages(
    welded: &WeldedSource,
    sizes: StageSizes,
    weight: f64,
    progress: &Progress,
) -> Option<Simplified> {
    let count = welded.mesh.triangles.len();
    let uses_quadrics = count > sizes.measured;
    let stage_share = f64::from(1.0 - STAGE_FRACTION);
    let mut first = simplify_chunks(welded, sizes, uses_quadrics, weight * stage_share, progress)?;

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
        stages(&rest_welded, sizes, weight, progress)?
    } else {
        let piece = Piece::new(&rest_welded, SimplifyScope::WHOLE_MESH);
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
    let mut lists = CollapseLists::default();
    for step in 0..later.history.len() {
        lists.clear();
        rest.to_whole_ids(later.history.get(step), &mut lists);
        first.history.push(lists.as_collapse());
    }
    first.history.shrink_to_fit();
    Some(first)
}

/// One stage. Its costs never fall.
fn simplify_chunks(
    welded: &WeldedSource,
    sizes: StageSizes,
    uses_quadrics: bool,
    weight: f64,
    progress: &Progress,
) -> Option<Simplified> {
    let mesh = &welded.mesh;
    let (triangles, degenerate): (Vec<TriangleId>, Vec<_>) = mesh
        .triangle_ids()
        .partition(|&it| mesh.has_distinct_vertices(it));
    let order = morton_order(
        triangles
            .iter()
            .map(|&it| mesh.corners_of(it).map(Vec3A::from)),
    );
    let chunk_size = order
        .len()
        .div_ceil(order.len().div_ceil(sizes.chunk).max(1))
        .max(1);
    let simplify_chunk = |indices: &[u32]| {
        if progress.is_cancelled() {
            return None;
        }
        let triangles: Vec<_> = indices.iter().map(|&it| triangles[it as usize]).collect();
        let scope = SimplifyScope {
            triangles: Some(&triangles),
            target_triangles: (CHUNK_FRACTION * triangles.len() as f32) as usize,
            is_chunk: true,
            ..SimplifyScope::WHOLE_MESH
        };
        let piece = Piece::new(welded, scope);
        let (method, sampled) = match uses_quadrics {
            true => (
                &PreparedMethod::Quadric,
                welded.without_samples(piece.mesh(), piece.scale()),
            ),
            false => (piece.method(), piece.sample()),
        };
        let mut chunk = simplify_at_once(&piece, method, &sampled, weight, progress)?;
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
        Some(Simplified { history, ..chunk })
    };
    let chunks: Vec<_> = order
        .par_chunks(chunk_size)
        .map(simplify_chunk)
        .collect::<Option<_>>()?;

    let mut stage = Simplified {
        history: CollapseHistory::default(),
        costs: Vec::new(),
        negligible_cost: chunks
            .first()
            .map_or(f32::MIN_POSITIVE, |it| it.negligible_cost),
        input_triangles: mesh.triangles.len(),
    };
    if !degenerate.is_empty() {
        stage.history.push(Collapse {
            removed_triangles: &degenerate,
            ..Collapse::default()
        });
        stage.costs.push(0.0);
    }
    // Costs are not negative, so their bits sort as they do. Chunks take turns with equal ones.
    let mut steps: Vec<[u32; 3]> = Vec::with_capacity(chunks.iter().map(|it| it.costs.len()).sum());
    for (chunk, index) in chunks.iter().zip(0..) {
        steps.extend(
            chunk
                .costs
                .iter()
                .zip(0..)
                .map(|(cost, step)| [cost.to_bits(), step, index]),
        );
    }
    steps.par_sort_unstable();
    let mut end_fraction = STAGE_FRACTION;
    for [cost, step, index] in steps {
        if stage.triangles_after(stage.history.len()) as f32 <= end_fraction * order.len() as f32 {
            break;
        }
        let history = &chunks[index as usize].history;
        stage.history.push(history.get(step as usize));
        stage.costs.push(f32::from_bits(cost));
        if step as usize + 1 == history.len() {
            end_fraction = UNEVEN_STAGE_FRACTION;
        }
    }
    stage.history.shrink_to_fit();
    Some(stage)
}
