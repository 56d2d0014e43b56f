//! The collapse loop: greedy edge collapse, in passes of independent collapses.
//!
//! A pass has a *tolerance*, which is the highest cost that it accepts, and which never falls. It
//!
//! 1. raises the tolerance to a low quantile of the queued costs,
//! 2. selects candidates within it whose one-rings share no triangle,
//! 3. checks and evaluates those in parallel, and
//! 4. in their fixed order, commits those that are within the tolerance and postpones the others.
//!
//! The threads only read the mesh, so the result does not depend on their number.

use super::{
    Simplified,
    cost_model::{CollapsePlan, CostModel},
    foliage::{CardId, Foliage, Thinning},
    legality::{self, Legality, MIN_TRIANGLES},
    one_ring::OneRing,
    queue::{CollapseQueue, Operation},
    recorder::Recorder,
    state::SimplifyState,
    virtual_edges::{find_virtual_edges, is_hairline},
};
use crate::{
    bake::{progress::Progress, settings::Topology},
    geometry::VertexId,
    progressive::{Collapse, Merge},
};
use glam::Vec3A;
use rayon::prelude::*;

/// A pass is split into at most this many batches, each with its own scratch memory.
const MAX_BATCHES: usize = 64;
const MIN_BATCH_SIZE: usize = 4;
/// About the rounding error of a position.
const MIN_TOLERANCE: f32 = 1e-7;
/// A postponed step waits for at least this many times the tolerance, so the loop always ends.
const MIN_POSTPONEMENT: f32 = 1.005;
/// A step that would self-intersect is tried again at this many times the tolerance, since what is
/// in its way may move.
const INTERSECTION_POSTPONEMENT: f32 = 1.5;
/// From this tolerance on, which exceeds the mesh's size, such a step is retried only when its
/// one-ring changes.
const MAX_INTERSECTION_RETRY_TOLERANCE: f32 = 4.0;

/// What became of a selected candidate.
enum Evaluation<Details> {
    Collapse {
        ends: [VertexId; 2],
        plan: CollapsePlan<Details>,
        changes_topology: bool,
    },
    Thin(Thinning),
    /// Not before the tolerance reaches this cost.
    Postpone(f32),
}

/// The memory of one batch.
#[derive(Default)]
struct BatchScratch<Scratch> {
    ring: OneRing,
    method: Scratch,
}

/// Collapses until the target is reached, or nothing legal is left. `None` if cancelled.
pub(super) fn run(
    state: SimplifyState,
    method: impl CostModel,
    recorder: Recorder,
    progress: &Progress,
) -> Option<Simplified> {
    CollapseLoop::new(state, method, recorder).run(progress)
}

struct CollapseLoop<'a, M: CostModel> {
    state: SimplifyState<'a>,
    method: M,
    foliage: Foliage,
    queue: CollapseQueue,
    recorder: Recorder,
    tolerance: f32,
}

impl<'a, M: CostModel> CollapseLoop<'a, M> {
    fn new(mut state: SimplifyState<'a>, method: M, recorder: Recorder) -> Self {
        let mut queue = CollapseQueue::new(&state.mesh);
        let mut foliage = Foliage::default();
        if state.settings.topology == Topology::Simplify {
            let mut virtual_edges = std::mem::take(&mut state.virtual_edges);
            if M::THINS_FOLIAGE {
                foliage = Foliage::new(&state, &virtual_edges);
            }
            virtual_edges.retain(|&ends| !foliage.touches(ends));
            for ends in virtual_edges {
                queue.push(Operation::CollapseVirtualEdge(ends));
            }
            for card in foliage.cards() {
                queue.push(Operation::ThinCard(card));
            }
        }
        Self {
            state,
            method,
            foliage,
            queue,
            recorder,
            tolerance: MIN_TOLERANCE,
        }
    }

    fn run(mut self, progress: &Progress) -> Option<Simplified> {
        let mut scratches: Vec<_> = (0..MAX_BATCHES).map(|_| BatchScratch::default()).collect();
        let mut evaluations: Vec<_> = (0..MAX_BATCHES).map(|_| Vec::new()).collect();
        let mut selected = Vec::new();
        let mut triangles_at_last_search = self.state.mesh.triangle_count;
        while self.state.mesh.triangle_count > MIN_TRIANGLES && !self.state.has_reached_target() {
            if progress.is_cancelled() {
                return None;
            }
            self.queue.estimate_new(&self.state.mesh, |ends| {
                self.method.estimate(&self.state, ends) * self.state.importance_of(ends)
            });
            let Some(quantile) = self.queue.cost_quantile(M::PASS_FRACTION) else {
                break;
            };
            self.raise_tolerance(quantile);
            self.queue
                .select(&self.state.mesh, self.tolerance, &mut selected);
            self.run_pass(&selected, &mut scratches, &mut evaluations);
            self.queue
                .finish_pass(&self.state.mesh, &self.foliage, |cost| {
                    M::cost_after_change(cost, self.tolerance)
                });
            self.state.nearest_surface.drop_if_stale(&self.state.mesh);

            let triangles = self.state.mesh.triangle_count;
            self.recorder.report_progress(triangles, progress);
            // Longer edges admit wider gaps, so the search is repeated each time the mesh halves.
            if 2 * triangles < triangles_at_last_search
                && self.state.settings.topology == Topology::Simplify
            {
                triangles_at_last_search = triangles;
                let mut virtual_edges =
                    find_virtual_edges(&self.state.mesh, &self.state.constraints.locked);
                virtual_edges.retain(|&ends| !self.foliage.touches(ends));
                self.queue.replace_virtual_edges(virtual_edges);
            }
        }
        Some(self.recorder.finish(M::NEGLIGIBLE_COST, progress))
    }

    fn raise_tolerance(&mut self, quantile: f32) {
        // Flat regions need many passes, and the tolerance must not run ahead of them.
        let flat_regions_remain = self.tolerance <= M::NEGLIGIBLE_COST
            && quantile > M::NEGLIGIBLE_COST
            && self.queue.has_any_within(M::NEGLIGIBLE_COST);
        self.tolerance = if flat_regions_remain {
            M::NEGLIGIBLE_COST
        } else {
            self.tolerance.max(quantile)
        };
    }

    /// Evaluates the selected candidates in parallel, and then commits or postpones each.
    fn run_pass(
        &mut self,
        selected: &[usize],
        scratches: &mut [BatchScratch<M::Scratch>],
        evaluations: &mut [Vec<Evaluation<M::Details>>],
    ) {
        let batch_size = selected.len().div_ceil(MAX_BATCHES).max(MIN_BATCH_SIZE);
        selected
            .par_chunks(batch_size)
            .zip(&mut *scratches)
            .zip(&mut *evaluations)
            .for_each(|((batch, scratch), evaluations)| {
                M::begin_pass(&mut scratch.method);
                evaluations.extend(batch.iter().map(|&index| self.evaluate(index, scratch)));
            });
        let batches = selected.chunks(batch_size).zip(&*scratches);
        for ((batch, scratch), evaluations) in batches.zip(evaluations) {
            for (&index, evaluation) in batch.iter().zip(evaluations.drain(..)) {
                if self.state.has_reached_target() {
                    return;
                }
                match evaluation {
                    Evaluation::Collapse {
                        ends,
                        plan,
                        changes_topology,
                    } => {
                        self.commit_collapse(index, ends, &plan, changes_topology, &scratch.method)
                    }
                    Evaluation::Thin(thinning) => self.commit_thinning(index, &thinning),
                    Evaluation::Postpone(cost) => self.postpone(index, cost),
                }
            }
        }
    }

    fn evaluate(
        &self,
        index: usize,
        scratch: &mut BatchScratch<M::Scratch>,
    ) -> Evaluation<M::Details> {
        let (state, mesh) = (&self.state, &self.state.mesh);
        let (ends, closes_hairline) = match self.queue.operation(index) {
            Operation::CollapseEdge(ends) => (ends, false),
            Operation::CollapseVirtualEdge(ends) => (ends, is_hairline(mesh, ends)),
            Operation::ThinCard(card) => return self.evaluate_thinning(card),
        };
        let ring = &mut scratch.ring;
        ring.gather(mesh, ends);
        let cost_of_distance = |distance| self.method.cost_of_distance(state, ends, distance);

        // The queue's costs are weighted by importance, and the method's are not.
        let weight = state.collapse_weight(ring);
        let mut tolerance = self.tolerance / weight;
        if closes_hairline {
            // A hairline crack closes at once. However narrow it is, rounding gives that a cost.
            let gap = mesh.distance(ends).max(MIN_TOLERANCE);
            tolerance = tolerance.max(cost_of_distance(8.0 * gap));
        }
        let (min_cost, changes_topology) =
            match legality::check_collapse(state, &self.foliage, ring) {
                Legality::Legal => (0.0, false),
                Legality::ChangesTopology { min_error } => (cost_of_distance(min_error), true),
                Legality::Forbidden => return Evaluation::Postpone(f32::INFINITY),
            };
        if min_cost > tolerance {
            return Evaluation::Postpone(min_cost * weight);
        }
        match self
            .method
            .evaluate(state, ring, tolerance, &mut scratch.method)
        {
            Ok(mut plan) => {
                plan.cost = plan.cost.max(min_cost) * weight;
                Evaluation::Collapse {
                    ends,
                    plan,
                    changes_topology,
                }
            }
            Err(cost) => Evaluation::Postpone(cost * weight),
        }
    }

    fn evaluate_thinning(&self, card: CardId) -> Evaluation<M::Details> {
        let Some(thinning) = self.foliage.plan(&self.state, card) else {
            return Evaluation::Postpone(f32::INFINITY);
        };
        let cost = self.thinning_cost(&thinning);
        if cost <= self.tolerance {
            Evaluation::Thin(thinning)
        } else {
            Evaluation::Postpone(cost)
        }
    }

    fn thinning_cost(&self, thinning: &Thinning) -> f32 {
        // Any two vertices of the kept card tell the method where the error is.
        let ends = [thinning.moves[0].0, thinning.moves[1].0];
        let cost = self
            .method
            .cost_of_distance(&self.state, ends, thinning.error);
        if self.state.has_uniform_importance() {
            return cost;
        }
        let cards = [thinning.removed, thinning.kept].into_iter();
        let vertices = cards.flat_map(|card| self.foliage.vertices(&self.state.mesh, card));
        cost * self.state.importance_of(vertices)
    }

    /// Makes a planned collapse, unless an earlier step of this pass has changed what it counted on.
    fn commit_collapse(
        &mut self,
        index: usize,
        ends: [VertexId; 2],
        plan: &CollapsePlan<M::Details>,
        changes_topology: bool,
        scratch: &M::Scratch,
    ) {
        let mesh = &self.state.mesh;
        // Selection keeps one-rings apart, but a receiving face can be anywhere.
        let receiving = M::receiving_faces(&plan.details)
            .iter()
            .flat_map(|&triangle| mesh.vertices[triangle]);
        if receiving
            .clone()
            .any(|vertex| self.queue.has_changed(vertex))
            || ends.iter().any(|&vertex| self.queue.has_received(vertex))
        {
            return;
        }
        self.recorder
            .prepare_collapse(&self.state, ends, plan.placement);
        let ring = &self.recorder.ring;
        if !legality::leaves_enough_triangles(mesh, ring, changes_topology) {
            self.queue.postpone(index, f32::INFINITY);
            return;
        }
        if legality::collapse_self_intersects(&self.state, ring, plan.placement.position) {
            self.postpone_intersecting(index);
            return;
        }
        for vertex in receiving {
            self.queue.mark_received(vertex);
        }
        self.queue.mark_collapse(mesh, ring);
        self.recorder.commit_collapse(&mut self.state, plan.cost);
        self.method
            .commit(&self.state, &self.recorder.ring, plan, scratch);
    }

    /// Shrinks one card to a point and grows the other, unless this pass has changed either.
    fn commit_thinning(&mut self, index: usize, thinning: &Thinning) {
        let mesh = &self.state.mesh;
        let cards = [thinning.removed, thinning.kept];
        let [removed, kept] = cards.map(|card| self.foliage.vertices(mesh, card));
        let vertices = || removed.iter().chain(&kept).copied();
        let is_outdated =
            |vertex| self.queue.has_changed(vertex) || self.queue.has_received(vertex);
        if !cards.iter().all(|&card| self.foliage.can_thin(card)) || vertices().any(is_outdated) {
            return;
        }

        let dropped = self.foliage.triangles(mesh, thinning.removed);
        let positions = removed.iter().map(|&vertex| mesh.positions[vertex]);
        let center = positions.sum::<Vec3A>() / removed.len() as f32;
        let into = removed[0];
        let merges: Vec<_> = removed[1..]
            .iter()
            .map(|&from| Merge { from, into })
            .collect();
        let mut moves = thinning.moves.clone();
        moves.push((into, center.into()));
        let step = Collapse {
            vertex_merges: &merges,
            moves: &moves,
            removed_triangles: &dropped,
            ..Collapse::default()
        };
        if legality::self_intersects(&self.state, &step) {
            self.postpone_intersecting(index);
            return;
        }

        for &(vertex, position) in &thinning.moves {
            self.state
                .quadrics
                .translate(vertex, mesh.positions[vertex], position.into());
        }
        for vertex in vertices() {
            self.queue.mark_changed(vertex);
        }
        let cost = self.thinning_cost(thinning);
        self.recorder.commit_step(&mut self.state, step, cost);
        self.foliage.commit(thinning);
        let receiver = self.state.mesh.fan(kept[0])[0];
        self.method
            .commit_thinning(&self.state, &dropped, receiver, thinning.error);
    }

    fn postpone(&mut self, index: usize, cost: f32) {
        let cost = if cost.is_nan() {
            f32::INFINITY
        } else {
            cost.max(MIN_POSTPONEMENT * self.tolerance)
        };
        self.queue.postpone(index, cost);
    }

    fn postpone_intersecting(&mut self, index: usize) {
        let cost = if self.tolerance < MAX_INTERSECTION_RETRY_TOLERANCE {
            INTERSECTION_POSTPONEMENT * self.tolerance
        } else {
            f32::INFINITY
        };
        self.queue.postpone(index, cost);
    }
}
