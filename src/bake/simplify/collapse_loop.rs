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
    pruning::{RemovedComponent, small_components},
    queue::{CollapseQueue, Operation},
    recorder::Recorder,
    rounds::RoundChange,
    state::SimplifyState,
    virtual_edges::{find_virtual_edges, is_hairline},
};
use crate::{
    bake::progress::Progress,
    geometry::{Components, VertexId},
};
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
/// Longer edges admit wider gaps, and components shrink. So virtual edges and prunings are searched for
/// again each time only this fraction of the triangles is left.
const SEARCH_FRACTION: f32 = 0.6;

/// What became of a selected candidate.
enum Evaluation<Details> {
    Collapse {
        ends: [VertexId; 2],
        plan: CollapsePlan<Details>,
        changes_topology: bool,
    },
    Prune(RemovedComponent, CollapsePlan<Details>),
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
        let foliage = Foliage::new(&state);
        for card in foliage.cards() {
            queue.push(Operation::ThinCard(card));
        }
        for ends in std::mem::take(&mut state.virtual_edges) {
            queue.push(Operation::CollapseVirtualEdge(ends));
        }
        let mut collapse_loop = Self {
            state,
            method,
            foliage,
            queue,
            recorder,
            tolerance: MIN_TOLERANCE,
        };
        if collapse_loop.state.may_join_components() {
            collapse_loop.queue_prunings(&collapse_loop.state.mesh.components());
        }
        collapse_loop
    }

    fn queue_prunings(&mut self, components: &Components) {
        if M::PRUNES {
            for seed in small_components(components) {
                self.queue.push(Operation::Prune(seed));
            }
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
            self.queue.estimate_new(
                &self.state.mesh,
                |ends| self.method.estimate(&self.state, ends) * self.state.importance_of(ends),
                |ends, distance| self.method.cost_of_distance(&self.state, ends, distance),
            );
            // Cracks close before the first round, or they would widen between its groups.
            let closes_cracks = self.recorder.awaits_first_round() && self.queue.has_open_crack();
            if !closes_cracks {
                let quantile = self.queue.cost_quantile(M::PASS_FRACTION);
                let tolerance = quantile.map(|quantile| self.next_tolerance(quantile));
                let (recorder, state) = (&mut self.recorder, &mut self.state);
                match (
                    recorder.advance_round(state, tolerance, M::NEGLIGIBLE_COST),
                    tolerance,
                ) {
                    (RoundChange::Regrouped(has_changed), _) => {
                        self.queue.reconsider(&has_changed);
                        continue;
                    }
                    (RoundChange::None, Some(tolerance)) => self.tolerance = tolerance,
                    (RoundChange::Stop | RoundChange::None, _) => break,
                }
            }
            let max_cost = if closes_cracks { 0.0 } else { self.tolerance };
            self.queue.select(&self.state.mesh, max_cost, &mut selected);
            self.run_pass(&selected, &mut scratches, &mut evaluations);
            self.queue
                .finish_pass(&self.state.mesh, &self.foliage, |cost| {
                    M::cost_after_change(cost, self.tolerance)
                });
            self.state.nearest_surface.drop_if_stale(&self.state.mesh);

            let triangles = self.state.mesh.triangle_count;
            self.recorder.report_progress(triangles, progress);
            if (triangles as f32) < SEARCH_FRACTION * triangles_at_last_search as f32
                && self.state.may_join_components()
            {
                triangles_at_last_search = triangles;
                let (mesh, locked) = (&self.state.mesh, &self.state.constraints.locked);
                let components = mesh.components();
                self.queue.drop_search_results();
                for ends in find_virtual_edges(
                    mesh,
                    &components,
                    locked,
                    self.state.settings.avoid_self_intersection,
                ) {
                    self.queue.push(Operation::CollapseVirtualEdge(ends));
                }
                self.queue_prunings(&components);
            }
        }
        Some(self.recorder.finish(M::NEGLIGIBLE_COST, progress))
    }

    fn next_tolerance(&self, quantile: f32) -> f32 {
        // Flat regions need many passes, and the tolerance must not run ahead of them.
        let flat_regions_remain = self.tolerance <= M::NEGLIGIBLE_COST
            && quantile > M::NEGLIGIBLE_COST
            && self.queue.has_any_within(M::NEGLIGIBLE_COST);
        if flat_regions_remain {
            M::NEGLIGIBLE_COST
        } else {
            self.tolerance.max(quantile)
        }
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
                    Evaluation::Prune(component, plan) => {
                        self.commit_pruning(index, &component, &plan, &scratch.method)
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
            Operation::Prune(seed) => return self.evaluate_pruning(seed, &mut scratch.method),
        };
        if !state.are_in_one_group(ends) {
            return Evaluation::Postpone(f32::INFINITY);
        }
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
            Ok(plan) if self.counts_on_other_group(&ends, &plan.details) => {
                Evaluation::Postpone(f32::INFINITY)
            }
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

    fn counts_on_other_group(&self, own: &[VertexId], details: &M::Details) -> bool {
        let faces = M::receiving_faces(details).iter();
        let mut vertices = faces.flat_map(|&triangle| self.state.mesh.vertices[triangle]);
        vertices.any(|other| {
            own.iter()
                .any(|&it| !self.state.are_in_one_group([it, other]))
        })
    }

    fn evaluate_pruning(&self, seed: VertexId, scratch: &mut M::Scratch) -> Evaluation<M::Details> {
        let Some(component) = RemovedComponent::at(&self.state, seed) else {
            return Evaluation::Postpone(f32::INFINITY);
        };
        let weight = self.state.importance_of(component.vertices.iter().copied());
        match self.method.evaluate_pruning(
            &self.state,
            &component,
            self.tolerance / weight,
            scratch,
        ) {
            Ok(plan) if self.counts_on_other_group(&[seed], &plan.details) => {
                Evaluation::Postpone(f32::INFINITY)
            }
            Ok(mut plan) => {
                plan.cost *= weight;
                Evaluation::Prune(component, plan)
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
        if self.has_lost_receiver(&plan.details)
            || ends.iter().any(|&vertex| self.queue.has_received(vertex))
        {
            return;
        }
        let mesh = &self.state.mesh;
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
        self.queue.mark_collapse(mesh, ring);
        self.mark_receivers(&plan.details);
        self.recorder.commit_collapse(&mut self.state, plan.cost);
        self.method
            .commit(&self.state, &self.recorder.ring, plan, scratch);
    }

    /// Selection keeps one-rings apart, but a receiving face can be anywhere.
    fn has_lost_receiver(&self, details: &M::Details) -> bool {
        let faces = M::receiving_faces(details).iter();
        let mut vertices = faces.flat_map(|&triangle| self.state.mesh.vertices[triangle]);
        vertices.any(|vertex| self.queue.has_changed(vertex))
    }

    fn mark_receivers(&mut self, details: &M::Details) {
        for &triangle in M::receiving_faces(details) {
            for vertex in self.state.mesh.vertices[triangle] {
                self.queue.mark_received(vertex);
            }
        }
    }

    fn is_outdated(&self, vertices: &[VertexId]) -> bool {
        let mut vertices = vertices.iter();
        vertices.any(|&vertex| self.queue.has_changed(vertex) || self.queue.has_received(vertex))
    }

    /// Voids all other plans of this pass for these vertices.
    fn mark_replaced(&mut self, vertices: &[VertexId]) {
        for &vertex in vertices {
            self.queue.mark_changed(vertex);
            self.queue.mark_received(vertex);
        }
    }

    /// Removes a component, unless this pass has changed it or what is to stand for it.
    fn commit_pruning(
        &mut self,
        index: usize,
        component: &RemovedComponent,
        plan: &CollapsePlan<M::Details>,
        scratch: &M::Scratch,
    ) {
        if self.is_outdated(&component.vertices) || self.has_lost_receiver(&plan.details) {
            return;
        }
        if !component.leaves_enough_triangles(&self.state.mesh) {
            self.queue.postpone(index, f32::INFINITY);
            return;
        }
        self.mark_receivers(&plan.details);
        self.mark_replaced(&component.vertices);
        let step = component.to_step();
        self.recorder
            .commit_step(&mut self.state, step.as_collapse(), plan.cost);
        self.method
            .commit_pruning(&component.triangles, &plan.details, scratch);
    }

    /// Shrinks one card to a point and grows the other, unless this pass has changed either.
    fn commit_thinning(&mut self, index: usize, thinning: &Thinning) {
        let mesh = &self.state.mesh;
        if !self.foliage.can_thin(thinning.removed) || !self.foliage.can_thin(thinning.kept) {
            return;
        }
        let removed = RemovedComponent::new(
            mesh,
            self.foliage.triangles(mesh, thinning.removed).to_vec(),
        );
        let kept = self.foliage.vertices(mesh, thinning.kept);
        if self.is_outdated(&removed.vertices) || self.is_outdated(&kept) {
            return;
        }
        let mut step = removed.to_step();
        step.moves.extend_from_slice(&thinning.moves);
        if legality::self_intersects(&self.state, &step.as_collapse()) {
            self.postpone_intersecting(index);
            return;
        }

        for &(vertex, position) in &thinning.moves {
            self.state
                .quadrics
                .translate(vertex, mesh.positions[vertex], position.into());
        }
        self.mark_replaced(&removed.vertices);
        self.mark_replaced(&kept);
        let cost = self.thinning_cost(thinning);
        self.recorder
            .commit_step(&mut self.state, step.as_collapse(), cost);
        self.foliage.commit(thinning);
        let receiver = self.state.mesh.fan(kept[0])[0];
        self.method
            .commit_thinning(&self.state, &removed.triangles, receiver, thinning.error);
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
