//! The collapse loop. Each pass prices, in parallel, a set of cheap collapses that share no
//! triangle, and makes those under a tolerance that never falls. What threads do is read-only and
//! its order is fixed, so the result does not depend on their number.

use super::{
    Simplified,
    foliage::{CardId, Foliage, Thinning},
    legality::topology_change,
    pairs::{is_hairline, near_pairs},
    pricing::{Model, Plan, Pricing},
    queue::{Candidate, Move, Queue},
    recorder::{LEAST_TRIANGLES, Recorder},
    star::Star,
};
use crate::{
    bake::{progress::Progress, settings::Topology},
    geometry::{TriangleId, VertexId},
    progressive::{Collapse, Merge},
};
use rayon::prelude::*;

/// A pass is dealt out in this many shares, each with its own scratch memory.
const SHARES: usize = 64;
const LEAST_PER_SHARE: usize = 4;
/// About the rounding of a position.
const LEAST_TOLERANCE: f32 = 1e-7;
/// What is put off waits for at least this many times the tolerance, so the loop always ends.
const LEAST_WAIT: f32 = 1.005;
/// A step that would cross the surface is tried again at this many times the tolerance, since what
/// is in its way may move. Once the error is as large as the mesh, it waits for a change beside it.
const CROSSING_WAIT: f32 = 1.5;
const LAST_CROSSING_TRY: f32 = 4.0;

enum Outcome<Notes> {
    Collapse {
        plan: Plan<Notes>,
        changes_topology: bool,
    },
    Thin(Thinning),
    /// Not before the tolerance reaches this.
    Wait(f32),
}

#[derive(Default)]
struct Worker<Scratch> {
    star: Star,
    scratch: Scratch,
}

pub(super) struct Simplifier<'a, P: Pricing> {
    model: Model<'a>,
    pricing: P,
    foliage: Foliage,
    queue: Queue,
    recorder: Recorder,
}

impl<'a, P: Pricing> Simplifier<'a, P> {
    pub fn new(mut model: Model<'a>, pricing: P, recorder: Recorder) -> Self {
        let mut queue = Queue::new(&model.mesh);
        let mut foliage = Foliage::default();
        if model.settings.topology == Topology::Simplify {
            let mut pairs = std::mem::take(&mut model.first_pairs);
            if P::THINS_FOLIAGE {
                foliage = Foliage::new(&model, &pairs);
            }
            pairs.retain(|pair| pair.iter().all(|&vertex| foliage.card_at(vertex).is_none()));
            pairs
                .into_iter()
                .for_each(|pair| queue.push(Move::Bridge(pair)));
            foliage
                .cards()
                .for_each(|card| queue.push(Move::Thin(card)));
        }
        Self {
            model,
            pricing,
            foliage,
            queue,
            recorder,
        }
    }

    pub fn run(mut self, progress: &Progress) -> Option<Simplified> {
        let mut workers: Vec<Worker<P::Scratch>> = (0..SHARES).map(|_| Worker::default()).collect();
        let mut outcomes: Vec<Vec<Outcome<P::Notes>>> = (0..SHARES).map(|_| Vec::new()).collect();
        let mut chosen = Vec::new();
        let mut tolerance = LEAST_TOLERANCE;
        let mut paired_at = self.model.mesh.triangle_count;
        while self.model.mesh.triangle_count > LEAST_TRIANGLES {
            if progress.is_cancelled() {
                return None;
            }
            self.queue.estimate(&self.model.mesh, |ends| {
                self.pricing.estimate(&self.model, ends) * self.model.importance.of(ends)
            });
            let Some(next) = self.queue.threshold(P::PASS_SHARE) else {
                break;
            };
            // Flat regions need many passes, and the tolerance must not run ahead of them.
            let flats_remain = tolerance <= P::FREE_COST
                && next > P::FREE_COST
                && self.queue.has_any_within(P::FREE_COST);
            tolerance = if flats_remain {
                P::FREE_COST
            } else {
                tolerance.max(next)
            };
            self.queue.choose(&self.model.mesh, tolerance, &mut chosen);

            let share = chosen.len().div_ceil(SHARES).max(LEAST_PER_SHARE);
            chosen
                .par_chunks(share)
                .zip(&mut workers)
                .zip(&mut outcomes)
                .for_each(|((chosen, worker), outcomes)| {
                    P::begin_pass(&mut worker.scratch);
                    outcomes.extend(
                        chosen
                            .iter()
                            .map(|&index| self.consider(self.queue.get(index), tolerance, worker)),
                    );
                });
            for ((chosen, worker), outcomes) in
                chosen.chunks(share).zip(&workers).zip(&mut outcomes)
            {
                for (&index, outcome) in chosen.iter().zip(outcomes.drain(..)) {
                    self.settle(index, outcome, tolerance, &worker.scratch);
                }
            }
            self.queue
                .finish_pass(&self.model.mesh, &self.foliage, |cost| {
                    P::cost_after_change(cost, tolerance)
                });
            self.model.surroundings.refresh(&self.model.mesh);

            let left = self.model.mesh.triangle_count;
            self.recorder.report(left, progress);
            if 2 * left < paired_at && self.model.settings.topology == Topology::Simplify {
                paired_at = left;
                let mut pairs = near_pairs(&self.model.mesh, &self.model.locked);
                pairs.retain(|pair| {
                    pair.iter()
                        .all(|&vertex| self.foliage.card_at(vertex).is_none())
                });
                self.queue.replace_bridges(pairs);
            }
        }
        Some(self.recorder.finish(P::FREE_COST, progress))
    }

    fn consider(
        &self,
        candidate: &Candidate,
        tolerance: f32,
        worker: &mut Worker<P::Scratch>,
    ) -> Outcome<P::Notes> {
        let (model, mesh) = (&self.model, &self.model.mesh);
        let ends = match candidate.step {
            Move::Edge(ends) | Move::Bridge(ends) => ends,
            Move::Thin(card) => return self.consider_thinning(card, tolerance),
        };
        let star = &mut worker.star;
        star.gather(mesh, ends);
        // The method works with plain errors, and the queue with weighted ones.
        let weight = model.weight_of(star);
        let tolerance = tolerance / weight;
        let tolerance = match candidate.step {
            Move::Bridge(_) if is_hairline(mesh, ends) => {
                let gap = mesh.positions[ends[0]].distance(mesh.positions[ends[1]]);
                // However narrow the gap, rounding gives the bridge a price.
                let gap = gap.max(LEAST_TOLERANCE);
                tolerance.max(self.pricing.cost_of_distance(model, ends, 8.0 * gap))
            }
            _ => tolerance,
        };
        let change = topology_change(mesh, star);
        let locked = ends.map(|vertex| model.locked[vertex]);
        let card = self.foliage.card_at(ends[0]);
        let must_preserve = model.settings.topology == Topology::Preserve
            || locked.contains(&true)
            || card.is_some()
            || (star.tears() && star.spokes.iter().any(|spoke| model.locked[spoke.vertex]));
        // Half a card would show half its leaves.
        let halves_card = card
            .is_some_and(|card| self.foliage.triangles(mesh, card).len() < star.dying.len() + 2);
        if locked == [true; 2] || halves_card || (change.is_some() && must_preserve) {
            return Outcome::Wait(f32::INFINITY);
        }
        let floor = change.map_or(0.0, |size| self.pricing.cost_of_distance(model, ends, size));
        if floor > tolerance {
            return Outcome::Wait(floor * weight);
        }
        match self
            .pricing
            .price(model, star, tolerance, &mut worker.scratch)
        {
            Ok(plan) => Outcome::Collapse {
                plan: Plan {
                    cost: plan.cost.max(floor) * weight,
                    ..plan
                },
                changes_topology: change.is_some(),
            },
            Err(cost) => Outcome::Wait(cost * weight),
        }
    }

    fn consider_thinning(&self, card: CardId, tolerance: f32) -> Outcome<P::Notes> {
        let Some(thinning) = self.foliage.plan(&self.model, card) else {
            return Outcome::Wait(f32::INFINITY);
        };
        let cost = self.thinning_cost(&thinning);
        if cost <= tolerance {
            Outcome::Thin(thinning)
        } else {
            Outcome::Wait(cost)
        }
    }

    fn thinning_cost(&self, thinning: &Thinning) -> f32 {
        let ends = [thinning.moves[0].0, thinning.moves[1].0];
        let cost = self
            .pricing
            .cost_of_distance(&self.model, ends, thinning.error);
        if self.model.importance.is_uniform() {
            return cost;
        }
        let cards = [thinning.lost, thinning.heir].into_iter();
        let vertices = cards.flat_map(|card| self.foliage.vertices(&self.model.mesh, card));
        cost * self.model.importance.of(vertices)
    }

    /// Makes a planned step, unless an earlier one of this pass has changed what it counted on.
    fn settle(
        &mut self,
        index: usize,
        outcome: Outcome<P::Notes>,
        tolerance: f32,
        scratch: &P::Scratch,
    ) {
        match (outcome, self.queue.get(index).step) {
            (Outcome::Wait(cost), _) => self.queue.postpone(
                index,
                if cost.is_nan() {
                    f32::INFINITY
                } else {
                    cost.max(LEAST_WAIT * tolerance)
                },
            ),
            (Outcome::Thin(thinning), _) => self.thin(index, &thinning, tolerance),
            (
                Outcome::Collapse {
                    plan,
                    changes_topology,
                },
                Move::Edge(ends) | Move::Bridge(ends),
            ) => {
                let mesh = &self.model.mesh;
                let heirs = P::heirs(&plan.notes)
                    .iter()
                    .flat_map(|&triangle| mesh.vertices[triangle]);
                if heirs.clone().any(|vertex| self.queue.has_changed(vertex))
                    || ends.iter().any(|&vertex| self.queue.is_held(vertex))
                {
                    return;
                }
                self.recorder.begin(&self.model, ends, plan.seat);
                let least = if changes_topology {
                    2 * LEAST_TRIANGLES
                } else {
                    LEAST_TRIANGLES
                };
                if mesh.triangle_count < least + self.recorder.star.dying.len() {
                    return self.queue.postpone(index, f32::INFINITY);
                }
                if self.recorder.collapse_would_cross(mesh) {
                    return self.postpone_crossing(index, tolerance);
                }
                heirs.for_each(|vertex| self.queue.hold(vertex));
                self.queue.note_collapse(mesh, &self.recorder.star);
                self.recorder.collapse(&mut self.model, plan.cost);
                self.pricing
                    .commit(&self.model, &self.recorder.star, &plan, scratch);
            }
            (Outcome::Collapse { .. }, Move::Thin(_)) => {}
        }
    }

    fn postpone_crossing(&mut self, index: usize, tolerance: f32) {
        let cost = match tolerance < LAST_CROSSING_TRY {
            true => CROSSING_WAIT * tolerance,
            false => f32::INFINITY,
        };
        self.queue.postpone(index, cost);
    }

    /// Shrinks one card to a point, and grows the other.
    fn thin(&mut self, index: usize, thinning: &Thinning, tolerance: f32) {
        let mesh = &self.model.mesh;
        let [lost, heir] =
            [thinning.lost, thinning.heir].map(|card| self.foliage.vertices(mesh, card));
        let both = || lost.iter().chain(&heir).copied();
        let gone = !self.foliage.is_alive(thinning.lost) || !self.foliage.is_alive(thinning.heir);
        if gone || both().any(|vertex| self.queue.has_changed(vertex) || self.queue.is_held(vertex))
        {
            return;
        }
        let dropped = self.foliage.triangles(mesh, thinning.lost);
        let centre = lost
            .iter()
            .map(|&vertex| mesh.positions[vertex])
            .sum::<glam::Vec3A>()
            / lost.len() as f32;
        let merges: Vec<_> = lost[1..]
            .iter()
            .map(|&from| Merge {
                from,
                into: lost[0],
            })
            .collect();
        let moves: Vec<(VertexId, glam::Vec3)> = thinning
            .moves
            .iter()
            .copied()
            .chain([(lost[0], centre.into())])
            .collect();
        let collapse = Collapse {
            vertex_merges: &merges,
            moves: &moves,
            dropped: &dropped,
            ..Collapse::default()
        };
        if self.recorder.would_cross(mesh, &collapse) {
            return self.postpone_crossing(index, tolerance);
        }
        for &(vertex, position) in &thinning.moves {
            self.model
                .quadrics
                .carry(vertex, mesh.positions[vertex], position.into());
        }
        both().for_each(|vertex| self.queue.note_change(vertex));
        let cost = self.thinning_cost(thinning);
        self.recorder.apply(&mut self.model.mesh, collapse, cost);
        self.foliage.commit(thinning);
        let heir: TriangleId = self.model.mesh.fan(heir[0])[0];
        self.pricing
            .bequeath(&self.model, &dropped, heir, thinning.error);
    }
}
