//! Chooses the collapses of a height field, in passes under a rising error.
//!
//! The collapses of a pass never touch, which keeps the hierarchy shallow. Only the pricing runs
//! on several threads, and a price depends on nothing but the mesh, so the result never varies.

use super::{failure::BakeError, progress::Progress};
use crate::{
    geometry::VertexId,
    terrain::{
        BakedTerrain, HeightField,
        collapser::{Collapser, MOST_NEIGHBOURS, Ring},
        deviation::{edge_deviation, sample_deviation, surface_deviation},
        grid::{Sample, double_area},
        hierarchy::{ErrorCode, Hierarchy},
    },
};
use rayon::prelude::*;

/// A pass tries the cheapest vertex in this many. With more, the order is nearer to the greedy one.
const PASS_DIVISOR: usize = 8;
/// Prices that differ only in these low bits are tried in the grid's order, which is kind to the cache.
const PRICE_BAND_BITS: u32 = 5;
/// Vertices to a task.
const BATCH: usize = 256;

/// Builds the vertex hierarchy of a height field, on rayon's current pool.
///
/// The result is the same on any number of threads. The only error is [`BakeError::Cancelled`].
pub fn bake_terrain(field: HeightField, progress: &Progress) -> Result<BakedTerrain, BakeError> {
    let check = || match progress.is_cancelled() {
        true => Err(BakeError::Cancelled),
        false => Ok(()),
    };
    check()?;
    let share_of_sample = field.triangle_count() as f64 / field.grid.sample_count() as f64;
    let mut passes = Passes::new(&field);
    // A neighbour's room for more neighbours changes unnoticed, so a stall gets a second look.
    let mut has_stalled = false;
    loop {
        passes.price(progress);
        check()?;
        let collapses = passes.collapse_cheapest();
        progress.advance(collapses as f64 * share_of_sample);
        if collapses == 0 {
            if has_stalled {
                break;
            }
            passes.is_stale.fill(true);
        }
        has_stalled = collapses == 0;
    }
    let mut hierarchy = passes.into_mesh().finish();
    measure_patches(&mut hierarchy, &field, progress);
    check()?;
    progress.advance(hierarchy.base().count() as f64 * share_of_sample);
    Ok(BakedTerrain { field, hierarchy })
}

/// A vertex that is still in the mesh, and its best collapse.
#[derive(Clone, Copy)]
struct Candidate {
    sample: Sample,
    /// Infinite if no collapse is legal.
    price: ErrorCode,
    /// The place in its ring.
    parent: u8,
    has_collapsed: bool,
}

struct Passes<'a> {
    field: &'a HeightField,
    mesh: Collapser<'a>,
    /// In the grid's order.
    candidates: Vec<Candidate>,
    /// For each sample, whether its ring has changed since it was priced.
    is_stale: Vec<bool>,
    prices: Vec<ErrorCode>,
    /// The band of the price, and the place in `candidates`.
    queue: Vec<(u16, u32)>,
}

impl<'a> Passes<'a> {
    fn new(field: &'a HeightField) -> Self {
        let grid = field.grid;
        let fixed_from = if field.locks_border { 1 } else { 2 };
        let free = grid.samples().filter(|&it| grid.sides_at(it) < fixed_from);
        let unpriced = |sample| Candidate {
            sample,
            price: ErrorCode::INFINITE,
            parent: 0,
            has_collapsed: false,
        };
        Self {
            field,
            mesh: Collapser::new(field),
            candidates: free.map(unpriced).collect(),
            is_stale: vec![true; grid.sample_count()],
            prices: Vec::new(),
            queue: Vec::new(),
        }
    }

    fn into_mesh(self) -> Collapser<'a> {
        self.mesh
    }

    fn price(&mut self, progress: &Progress) {
        let grid = self.field.grid;
        let batch = (self.candidates.len() / 64).clamp(1, BATCH);
        self.candidates.par_chunks_mut(batch).for_each(|batch| {
            if progress.is_cancelled() {
                return;
            }
            for candidate in batch {
                if self.is_stale[grid.index(candidate.sample)] {
                    (candidate.price, candidate.parent) =
                        best_collapse(self.field, &self.mesh, candidate.sample);
                }
            }
        });
        for candidate in &self.candidates {
            self.is_stale[grid.index(candidate.sample)] = false;
        }
    }

    /// Returns how many collapses it made.
    fn collapse_cheapest(&mut self) -> usize {
        self.queue_cheapest();
        let (grid, before) = (self.field.grid, self.candidates.len());
        for &(_, place) in &self.queue {
            let candidate = &mut self.candidates[place as usize];
            let (sample, parent) = (candidate.sample, candidate.parent.into());
            if std::mem::replace(&mut self.is_stale[grid.index(sample)], true) {
                continue;
            }
            let ring = self.mesh.ring(sample);
            if self.mesh.is_legal(sample, ring, parent) {
                ring.iter()
                    .for_each(|&neighbour| self.is_stale[grid.index(neighbour)] = true);
                self.mesh.collapse(sample, parent);
                candidate.has_collapsed = true;
            }
        }
        self.candidates.retain(|candidate| !candidate.has_collapsed);
        if self.candidates.len() < self.candidates.capacity() / 2 {
            self.candidates.shrink_to_fit();
        }
        before - self.candidates.len()
    }

    fn queue_cheapest(&mut self) {
        self.queue.clear();
        self.prices.clear();
        let prices = self.candidates.iter().map(|candidate| candidate.price);
        self.prices
            .extend(prices.clone().filter(|&it| it < ErrorCode::INFINITE));
        if self.prices.is_empty() {
            return;
        }
        let rank = self.prices.len() / PASS_DIVISOR;
        let dearest = *self.prices.select_nth_unstable(rank).1;
        let cheap = prices.zip(0..).filter(|&(price, _)| price <= dearest);
        self.queue
            .extend(cheap.map(|(price, place)| (price.0 >> PRICE_BAND_BITS, place)));
        self.queue.par_sort_unstable();
    }
}

/// The legal collapse that leaves the least error, and of those the shortest. The edges of the
/// ring stay whichever is made, so their crossings are no part of the price.
fn best_collapse(field: &HeightField, mesh: &Collapser, sample: Sample) -> (ErrorCode, u8) {
    let ring = mesh.ring(sample);
    let mut options = [(0.0, 0, 0); MOST_NEIGHBOURS];
    let mut count = 0;
    for parent in (0..ring.len()).filter(|&parent| mesh.is_legal(sample, ring, parent)) {
        let [across, down] = ring[parent].offset_from(sample);
        let least = error_at_vertex(field, sample, ring, parent);
        options[count] = (least, across * across + down * down, parent);
        count += 1;
    }
    let options = &mut options[..count];
    options.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then((a.1, a.2).cmp(&(b.1, b.2))));

    let (mut best_error, mut best_parent) = (f64::INFINITY, 0);
    for &mut (mut error, _, parent) in options {
        if error >= best_error {
            break;
        }
        let turned = Ring::starting_at(ring, parent);
        let (target, others) = (ring[parent], &turned.as_slice()[1..]);
        for &across in &others[1..others.len() - 1] {
            if error < best_error {
                error = error.max(edge_deviation(field, target, across));
            }
        }
        for edge in others.windows(2) {
            if error < best_error {
                let corners = [target, edge[0], edge[1]];
                error = error.max(sample_deviation(field, corners, best_error));
            }
        }
        if error < best_error {
            (best_error, best_parent) = (error, parent);
        }
    }
    (ErrorCode::at_least(best_error), best_parent as u8)
}

/// The error that a collapse leaves at the vertex itself: a quick lower bound on its price.
fn error_at_vertex(field: &HeightField, sample: Sample, ring: &[Sample], parent: usize) -> f64 {
    let target = ring[parent];
    let rise = |corner| f64::from(field.height(corner)) - f64::from(field.height(sample));
    let mut last = ring[ring.len() - 1];
    for &next in ring {
        let toward_last = double_area([target, sample, next]);
        let toward_next = double_area([target, last, sample]);
        if toward_last >= 0 && toward_next >= 0 && last != target && next != target {
            let toward_target = double_area([sample, last, next]);
            let weighted = toward_target as f64 * rise(target)
                + toward_last as f64 * rise(last)
                + toward_next as f64 * rise(next);
            return weighted.abs() / (toward_target + toward_last + toward_next) as f64;
        }
        last = next;
    }
    0.0
}

fn measure_patches(hierarchy: &mut Hierarchy, field: &HeightField, progress: &Progress) {
    let mut errors = vec![ErrorCode(0); hierarchy.errors.len()];
    let mut rest = errors.as_mut_slice();
    let collapsed = &hierarchy.vertices[..hierarchy.collapse_count];
    let mut batches = Vec::new();
    for vertices in collapsed.chunks(BATCH) {
        let slots = vertices.iter().map(|it| it.slots().len()).sum();
        let (errors, later) = rest.split_at_mut(slots);
        batches.push((vertices, errors));
        rest = later;
    }
    let batches = batches.into_par_iter().enumerate();
    batches.for_each(|(batch, (vertices, errors))| {
        let first_slot = vertices[0].slots().start;
        for (index, vertex) in (batch * BATCH..).zip(vertices) {
            if progress.is_cancelled() {
                return;
            }
            let patch = hierarchy.patch(VertexId::new(index));
            for (slot, (corners, _)) in vertex.patch_slots().zip(patch) {
                let corners = corners.map(|corner| hierarchy.vertices[corner].sample);
                errors[slot - first_slot] = ErrorCode::at_least(surface_deviation(field, corners));
            }
        }
    });
    hierarchy.errors = errors;
}
