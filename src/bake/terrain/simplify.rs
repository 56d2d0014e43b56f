//! Chooses the half-edge collapses of a height field, in passes, least vertical error first.
//!
//! Each pass collapses an independent set of the cheapest vertices: no two are neighbors, which keeps
//! the hierarchy shallow. Only the costs are computed on several threads, and a cost depends on
//! nothing but the mesh, so the result is deterministic.

use super::{BATCH_SIZE, check_cancelled, measure::edge_error, report_vertices_done};
use crate::{
    bake::{failure::BakeError, progress::Progress},
    terrain::{
        HeightField,
        collapse::{GridCollapser, GridOneRing, MAX_VALENCE},
        grid::{GridLocation, GridSample, double_area},
        hierarchy::{QuantizedError, VertexHierarchy},
        sample_error::triangle_error_at_samples,
    },
};
use rayon::prelude::*;

/// A pass tries the cheapest 1 / this of the vertices. A larger value is nearer to the greedy order.
const PASS_DIVISOR: usize = 8;
/// Costs that differ only in this many low bits share a bucket. Within one, collapses are tried row
/// by row, for cache locality.
const COST_BUCKET_BITS: u32 = 5;

/// Collapses vertices until no collapse is legal. The errors of the result are left at zero.
pub(super) fn build_hierarchy(
    field: &HeightField,
    progress: &Progress,
) -> Result<VertexHierarchy, BakeError> {
    let _span = tracing::info_span!("simplify_terrain").entered();
    check_cancelled(progress)?;
    let mut simplifier = TerrainSimplifier::new(field);
    let mut last_pass_stalled = false;
    loop {
        simplifier.update_costs(progress);
        check_cancelled(progress)?;
        let collapses = simplifier.collapse_cheapest();
        report_vertices_done(progress, field, collapses);
        let stalled = collapses == 0;
        if stalled {
            if last_pass_stalled {
                break;
            }
            // A collapse can become legal when its parent's valence falls, which marks no cost as
            // stale. So evaluate every vertex once more before giving up.
            simplifier.is_stale.fill(true);
        }
        last_pass_stalled = stalled;
    }
    Ok(simplifier.into_mesh().into_hierarchy())
}

/// An unlocked vertex that is still in the mesh, and its best collapse.
#[derive(Clone, Copy)]
struct TerrainCandidate {
    sample: GridSample,
    /// Infinite if no collapse is legal.
    cost: QuantizedError,
    /// The index in its one-ring of the neighbor to collapse into.
    parent_index: u8,
    has_collapsed: bool,
}

struct TerrainSimplifier<'a> {
    field: &'a HeightField,
    mesh: GridCollapser<'a>,
    /// Row by row.
    candidates: Vec<TerrainCandidate>,
    /// For each sample, whether its cost must be computed again, as when its one-ring has changed.
    is_stale: Vec<bool>,
    /// Scratch space for finding the largest cost that a pass accepts.
    finite_costs: Vec<QuantizedError>,
    /// The collapses that this pass tries, in order: a cost bucket and an index in `candidates`.
    queue: Vec<(u16, u32)>,
}

impl<'a> TerrainSimplifier<'a> {
    fn new(field: &'a HeightField) -> Self {
        let grid = field.grid;
        let is_unlocked = |&sample: &GridSample| match grid.location(sample) {
            GridLocation::Interior => true,
            GridLocation::Side => !field.lock_border,
            GridLocation::Corner => false,
        };
        let candidate = |sample| TerrainCandidate {
            sample,
            cost: QuantizedError::INFINITY,
            parent_index: 0,
            has_collapsed: false,
        };
        Self {
            field,
            mesh: GridCollapser::new(field),
            candidates: grid.samples().filter(is_unlocked).map(candidate).collect(),
            is_stale: vec![true; grid.sample_count()],
            finite_costs: Vec::new(),
            queue: Vec::new(),
        }
    }

    /// Frees all but the mesh, to lower the peak memory of building the hierarchy.
    fn into_mesh(self) -> GridCollapser<'a> {
        self.mesh
    }

    /// Finds the best collapse of each stale candidate, in parallel. It stops early if cancelled.
    fn update_costs(&mut self, progress: &Progress) {
        let grid = self.field.grid;
        // The last passes have few candidates, each with large triangles, so batches shrink with them.
        let batch_size = (self.candidates.len() / 64).clamp(1, BATCH_SIZE);
        self.candidates
            .par_chunks_mut(batch_size)
            .for_each(|batch| {
                if progress.is_cancelled() {
                    return;
                }
                for candidate in batch {
                    if self.is_stale[grid.index(candidate.sample)] {
                        (candidate.cost, candidate.parent_index) =
                            best_collapse(self.field, &self.mesh, candidate.sample);
                    }
                }
            });
        for candidate in &self.candidates {
            self.is_stale[grid.index(candidate.sample)] = false;
        }
    }

    /// Runs one pass, and returns how many collapses it made.
    fn collapse_cheapest(&mut self) -> usize {
        self.queue_cheapest();
        let grid = self.field.grid;
        let old_count = self.candidates.len();
        for &(_, index) in &self.queue {
            let candidate = &mut self.candidates[index as usize];
            let sample = candidate.sample;
            // It is stale if a neighbor has collapsed in this pass.
            if self.is_stale[grid.index(sample)] {
                continue;
            }
            self.is_stale[grid.index(sample)] = true;
            // The parent's valence may have grown since the collapse was chosen.
            let parent_index = usize::from(candidate.parent_index);
            let ring = self.mesh.one_ring(sample);
            if !self.mesh.is_legal(sample, ring, parent_index) {
                continue;
            }
            for &neighbor in ring {
                self.is_stale[grid.index(neighbor)] = true;
            }
            self.mesh.collapse(sample, parent_index);
            candidate.has_collapsed = true;
        }
        self.candidates.retain(|candidate| !candidate.has_collapsed);
        if self.candidates.len() < self.candidates.capacity() / 2 {
            self.candidates.shrink_to_fit();
        }
        old_count - self.candidates.len()
    }

    /// Fills `queue` with the cheapest fraction of the legal collapses, ties included.
    fn queue_cheapest(&mut self) {
        self.queue.clear();
        self.finite_costs.clear();
        let costs = self.candidates.iter().map(|candidate| candidate.cost);
        self.finite_costs.extend(
            costs
                .clone()
                .filter(|&cost| cost < QuantizedError::INFINITY),
        );
        if self.finite_costs.is_empty() {
            return;
        }
        let rank = self.finite_costs.len() / PASS_DIVISOR;
        let (_, &mut max_cost, _) = self.finite_costs.select_nth_unstable(rank);
        self.queue.extend(
            costs
                .zip(0..)
                .filter(|&(cost, _)| cost <= max_cost)
                .map(|(cost, index)| (cost.0 >> COST_BUCKET_BITS, index)),
        );
        self.queue.par_sort_unstable();
    }
}

/// A legal collapse of a vertex whose cost is not yet known.
#[derive(Clone, Copy, Default)]
struct ParentOption {
    /// A lower bound on the cost.
    min_cost: f64,
    /// Of the collapsed edge, in cells.
    length_squared: i64,
    parent_index: usize,
}

/// The cost and the parent index of the vertex's cheapest legal collapse, by branch and bound.
///
/// Collapses are tried in the order of their lower bounds, and of those the shortest edge first.
/// The first of equal cost wins.
fn best_collapse(
    field: &HeightField,
    mesh: &GridCollapser,
    sample: GridSample,
) -> (QuantizedError, u8) {
    let ring = mesh.one_ring(sample);
    let mut options = [ParentOption::default(); MAX_VALENCE];
    let mut count = 0;
    for parent_index in (0..ring.len()).filter(|&index| mesh.is_legal(sample, ring, index)) {
        let [dx, dz] = ring[parent_index].offset_from(sample);
        options[count] = ParentOption {
            min_cost: error_at_removed_vertex(field, sample, ring, parent_index),
            length_squared: dx * dx + dz * dz,
            parent_index,
        };
        count += 1;
    }
    let options = &mut options[..count];
    options.sort_unstable_by(|a, b| {
        a.min_cost
            .total_cmp(&b.min_cost)
            .then(a.length_squared.cmp(&b.length_squared))
            .then(a.parent_index.cmp(&b.parent_index))
    });

    let mut best_cost = f64::INFINITY;
    let mut best_parent_index = 0;
    for option in options {
        if option.min_cost >= best_cost {
            break;
        }
        let cost = collapse_cost(field, ring, option, best_cost);
        if cost < best_cost {
            best_cost = cost;
            best_parent_index = option.parent_index;
        }
    }
    (QuantizedError::round_up(best_cost), best_parent_index as u8)
}

/// The vertical error of the patch that a collapse leaves. As an early out, any result of at least
/// `cutoff` is only a lower bound.
///
/// The edges of the one-ring stay whichever collapse is made, so the error where they cross the
/// grid's edges is not counted.
#[inline]
fn collapse_cost(
    field: &HeightField,
    ring: &[GridSample],
    option: &ParentOption,
    cutoff: f64,
) -> f64 {
    let parent = ring[option.parent_index];
    let rotated = GridOneRing::rotated(ring, option.parent_index);
    let others = &rotated.as_slice()[1..];
    let mut cost = option.min_cost;
    for &new_neighbor in &others[1..others.len() - 1] {
        if cost < cutoff {
            cost = cost.max(edge_error(field, parent, new_neighbor));
        }
    }
    for edge in others.windows(2) {
        if cost < cutoff {
            let corners = [parent, edge[0], edge[1]];
            cost = cost.max(triangle_error_at_samples(field, corners, cutoff));
        }
    }
    cost
}

/// The error that a collapse leaves at the removed vertex itself: a quick lower bound on its cost.
fn error_at_removed_vertex(
    field: &HeightField,
    sample: GridSample,
    ring: &[GridSample],
    parent_index: usize,
) -> f64 {
    let parent = ring[parent_index];
    let rise = |corner| f64::from(field.height(corner)) - f64::from(field.height(sample));
    // Find the patch triangle that covers the sample, by its unnormalized barycentric coordinates.
    let mut previous = ring[ring.len() - 1];
    for &next in ring {
        let previous_weight = double_area([parent, sample, next]);
        let next_weight = double_area([parent, previous, sample]);
        if previous_weight >= 0 && next_weight >= 0 && previous != parent && next != parent {
            let parent_weight = double_area([sample, previous, next]);
            let weighted_rise = parent_weight as f64 * rise(parent)
                + previous_weight as f64 * rise(previous)
                + next_weight as f64 * rise(next);
            return weighted_rise.abs() / (parent_weight + previous_weight + next_weight) as f64;
        }
        previous = next;
    }
    0.0
}
