//! The `NormalSweep` method, after Ramsey, Bertram and Hansen, "Simplification of Arbitrary
//! Polyhedral Meshes".
//!
//! A sweep splits the polygons' edges into random groups, and collapses the best allowed edge of each
//! group, unless it shares a polygon with one that is already chosen. An edge is allowed if no
//! polygon's normal turns by more than a threshold. Collapsing an edge of a polygon takes one
//! triangle from any triangulation of it, so the steps are recorded as any others are.

mod polygons;

use super::quadric::{QuadricMethod, cost_of_quadric_error, estimate_cost, total_quadric};
use crate::{
    bake::{
        progress::Progress,
        settings::{Placement, Polygons, SweepSettings},
        simplify::{
            cost_model::CostModel,
            foliage::Foliage,
            legality::{self, Legality},
            one_ring::OneRing,
            recorder::Recorder,
            state::SimplifyState,
            virtual_edges::{crack_edges, find_virtual_edges},
        },
    },
    geometry::VertexId,
};
use glam::Vec3A;
use polygons::PolygonNormals;
use rayon::prelude::*;

/// Sweeps use the costs of the `Quadric` method.
const NEGLIGIBLE_COST: f32 = QuadricMethod::NEGLIGIBLE_COST;
/// The median cost is estimated from this many edges.
const MEDIAN_SAMPLES: usize = 511;
/// Normals do not show texture deviation, an outline that shrinks, or many small turns that add up.
/// So no collapse may cost more than this many times the median edge.
const MAX_COST_OVER_MEDIAN: f32 = 1.25;
/// With [`Polygons::Keep`], an edge ranks as this many times as costly for each n-gon at it. An n-gon
/// is a polygon of more than three corners.
const NGON_PENALTY: f32 = 1.4;
/// Sweeping stops once it finds at most one collapse for this many edges, or for eight groups.
const MAX_EDGES_PER_COLLAPSE: usize = 2000;
/// Each relaxation doubles the allowed angle, within these limits, in radians.
const MIN_RELAXED_ANGLE: f32 = 0.02;
const MAX_RELAXED_ANGLE: f32 = 1.2;
/// Relaxing ends once n-gons hold no more than this fraction of the triangles.
const MIN_NGON_FRACTION: f32 = 0.25;
/// Groups are evaluated in parallel, about this many edges at a time. Each batch skips the polygons
/// that the earlier ones have claimed.
const EDGES_PER_BATCH: usize = 4096;

#[derive(Clone, Copy)]
struct SweepCollapse {
    ends: [VertexId; 2],
    position: Vec3A,
    cost: f32,
}

/// The rules for a series of sweeps, which goes on until they allow too little.
#[derive(Clone, Copy)]
struct SweepPhase {
    /// The least cosine between a polygon's normals before and after a collapse.
    min_cosine: f32,
    /// Whether only collapses of negligible cost are allowed.
    flat_only: bool,
}

struct Sweeper<'a> {
    settings: &'a SweepSettings,
    polygons: PolygonNormals,
    /// Leaf cards are left whole, for the collapse loop to thin.
    foliage: Foliage,
    /// By vertex. A hairline crack has no border planes to hold it in place, so it is left as it is,
    /// for the collapse loop to close.
    on_crack: Vec<bool>,
    /// The state of a linear congruential generator.
    random: u64,
    /// The number of the current sweep, counted from 1.
    sweep: u32,
}

/// Sweeps until the target is reached or the rules allow no more, and leaves `state` ready for the
/// collapse loop. `None` if cancelled.
pub(super) fn run(
    state: &mut SimplifyState,
    recorder: &mut Recorder,
    settings: &SweepSettings,
    progress: &Progress,
) -> Option<()> {
    let mut sweeper = Sweeper {
        settings,
        polygons: PolygonNormals::new(state.reference.mesh, &state.mesh),
        foliage: if settings.relax {
            Foliage::new(state)
        } else {
            Foliage::default()
        },
        on_crack: crack_vertices(state),
        random: settings.seed,
        sweep: 0,
    };
    for phase in phases(settings) {
        // Wider angles are only for the sake of n-gons. The collapse loop does better on triangles.
        let is_relaxed = phase.min_cosine < settings.threshold;
        while !state.has_reached_target()
            && (!is_relaxed || sweeper.polygons.ngon_fraction() > MIN_NGON_FRACTION)
        {
            if progress.is_cancelled() {
                return None;
            }
            recorder.advance_round(state, Some(0.0), NEGLIGIBLE_COST);
            let was_productive = sweeper.sweep(state, recorder, phase);
            recorder.report_progress(state.mesh.triangle_count, progress);
            if !was_productive {
                break;
            }
        }
    }
    if settings.relax && state.may_join_components() {
        let components = state.mesh.components();
        state.virtual_edges = find_virtual_edges(
            &state.mesh,
            &components,
            &state.constraints.locked,
            state.settings.avoid_self_intersection,
        );
    }
    Some(())
}

/// By vertex: whether it is on a hairline crack.
fn crack_vertices(state: &SimplifyState) -> Vec<bool> {
    let (mesh, adjacency) = (&state.mesh, &state.reference.surface.adjacency);
    let mut on_crack = vec![false; mesh.positions.len()];
    for (triangle, edge) in crack_edges(mesh, adjacency, &state.virtual_edges) {
        for vertex in mesh.edge_ends(triangle, edge) {
            on_crack[vertex] = true;
        }
    }
    on_crack
}

/// Flat regions, then the threshold of the settings, then ever wider angles. Flat regions get a phase
/// of their own, since a group may hold no free edge while the mesh still has many.
fn phases(settings: &SweepSettings) -> Vec<SweepPhase> {
    let phase = |min_cosine, flat_only| SweepPhase {
        min_cosine,
        flat_only,
    };
    let mut phases = vec![
        phase(settings.threshold, true),
        phase(settings.threshold, false),
    ];
    if settings.relax {
        // These avoid `cos`, whose result differs between machines.
        let cosine_of = |angle: f32| 1.0 - 0.5 * angle * angle;
        let double_angle = |cosine: f32| 2.0 * cosine * cosine - 1.0;
        let mut cosine = double_angle(settings.threshold).min(cosine_of(MIN_RELAXED_ANGLE));
        while cosine >= cosine_of(MAX_RELAXED_ANGLE) {
            phases.push(phase(cosine, false));
            cosine = double_angle(cosine);
        }
    }
    phases
}

/// The cost at the best position, or a little more, weighted by importance.
fn weighted_estimate(state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
    let cost = estimate_cost(state, ends) * state.importance_of(ends);
    if cost.is_nan() { f32::INFINITY } else { cost }
}

impl Sweeper<'_> {
    /// Makes one sweep. Returns whether it made enough collapses for another to be worth it.
    fn sweep(
        &mut self,
        state: &mut SimplifyState,
        recorder: &mut Recorder,
        phase: SweepPhase,
    ) -> bool {
        self.sweep += 1;
        let edges = self.shuffled_edges(state);
        let mut made = 0;
        for collapse in self.select(state, &edges, phase) {
            if state.has_reached_target() {
                break;
            }
            recorder.prepare_collapse(state, collapse.ends, collapse.position.into());
            let ring = &recorder.ring;
            if legality::leaves_enough_triangles(&state.mesh, ring, false)
                && !legality::collapse_self_intersects(state, ring, collapse.position)
            {
                self.polygons.update(&state.mesh, ring, collapse.position);
                recorder.commit_collapse(state, collapse.cost);
                made += 1;
            }
        }
        made > edges.len() / MAX_EDGES_PER_COLLAPSE.max(8 * self.settings.candidates as usize)
    }

    /// The polygons' edges that a sweep may collapse, in random order.
    fn shuffled_edges(&mut self, state: &SimplifyState) -> Vec<[VertexId; 2]> {
        let mesh = &state.mesh;
        let mut edges = Vec::with_capacity(mesh.triangle_count * 3 / 2);
        for vertex in mesh.vertex_ids() {
            if !mesh.fan(vertex).is_empty() && self.foliage.card_at(vertex).is_none() {
                self.polygons.push_edges(mesh, vertex, &mut edges);
            }
        }
        edges.retain(|&[a, b]| {
            !(self.on_crack[a] || self.on_crack[b] || (state.is_locked(a) && state.is_locked(b)))
        });
        // A Fisher-Yates shuffle.
        for last in 1..edges.len() {
            self.random = self
                .random
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1);
            let other = ((self.random >> 32) * (last as u64 + 1)) >> 32;
            edges.swap(last, other as usize);
        }
        edges
    }

    /// Collapses that share no polygon, cheapest first.
    fn select(
        &mut self,
        state: &SimplifyState,
        edges: &[[VertexId; 2]],
        phase: SweepPhase,
    ) -> Vec<SweepCollapse> {
        let mesh = &state.mesh;
        let max_cost = if phase.flat_only {
            NEGLIGIBLE_COST
        } else {
            MAX_COST_OVER_MEDIAN * median_cost(state, edges).max(NEGLIGIBLE_COST)
        };
        let quota = (edges.len() as f32 * self.settings.share).ceil() as usize;
        let group_size = self.settings.candidates as usize;
        // A batch has no more groups than the quota could use.
        let batch_size = group_size * (EDGES_PER_BATCH / group_size).clamp(1, quota.max(1));
        let mut selected = Vec::new();
        let mut batch = Vec::new();
        let mut remaining = edges.iter().copied();
        while selected.len() < quota {
            let unclaimed = remaining
                .by_ref()
                .filter(|&ends| self.polygons.is_unclaimed(mesh, ends, self.sweep));
            batch.clear();
            batch.extend(unclaimed.take(batch_size));
            if batch.is_empty() {
                break;
            }
            let winners: Vec<_> = batch
                .par_chunks(group_size)
                .map_init(OneRing::default, |ring, group| {
                    self.best_of_group(state, group, phase.min_cosine, max_cost, ring)
                })
                .collect();
            for collapse in winners.into_iter().flatten() {
                if selected.len() < quota
                    && self.polygons.is_unclaimed(mesh, collapse.ends, self.sweep)
                {
                    self.polygons.claim(mesh, collapse.ends, self.sweep);
                    selected.push(collapse);
                }
            }
        }
        selected.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        selected
    }

    /// The best-ranked edge of a group that may collapse. `ring` is scratch memory.
    fn best_of_group(
        &self,
        state: &SimplifyState,
        group: &[[VertexId; 2]],
        min_cosine: f32,
        max_cost: f32,
        ring: &mut OneRing,
    ) -> Option<SweepCollapse> {
        let mut ranked = Vec::new();
        for &ends in group {
            let cost = weighted_estimate(state, ends);
            if cost > max_cost {
                continue;
            }
            // Among collapses of negligible cost, short edges go first, which keeps polygons well shaped.
            let length = state.mesh.distance(ends);
            let cost = cost.max(NEGLIGIBLE_COST * length.sqrt().sqrt().min(1.0));
            let ngons = self.polygons.ngons_at_edge(&state.mesh, ends).min(2);
            let rank = match self.settings.polygons {
                Polygons::Keep => cost * [1.0, NGON_PENALTY, NGON_PENALTY * NGON_PENALTY][ngons],
                Polygons::Reduce => cost - ngons as f32 * max_cost,
            };
            ranked.push((rank, ends));
        }
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().find_map(|(_, ends)| {
            ring.gather(&state.mesh, ends);
            self.plan(state, ring, min_cosine, max_cost)
        })
    }

    /// The collapse at the best position that is allowed, if any is.
    fn plan(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        min_cosine: f32,
        max_cost: f32,
    ) -> Option<SweepCollapse> {
        let (mesh, ends) = (&state.mesh, ring.ends);
        if legality::check_collapse(state, &self.foliage, ring) != Legality::Legal
            || self.polygons.would_pinch(ring)
        {
            return None;
        }
        let weight = state.collapse_weight(ring);
        let anchor = border_anchor(state, ring);
        let (quadric, _) = total_quadric(state, ends);
        for (position, error) in state.candidate_positions(ends, &quadric) {
            let cost = cost_of_quadric_error(error) * weight;
            if cost <= max_cost
                && anchor.is_none_or(|anchor| anchor == position)
                && self
                    .polygons
                    .keeps_normals(mesh, ring, position, min_cosine)
                && legality::flip_size(mesh, ring, position) == 0.0
            {
                return Some(SweepCollapse {
                    ends,
                    position,
                    cost,
                });
            }
        }
        None
    }
}

/// Where the merged vertex must stay, if only one end is on a border: at that end. A sweep cannot
/// close a small hole, and would widen it with every inner vertex that merges into its border.
fn border_anchor(state: &SimplifyState, ring: &OneRing) -> Option<Vec3A> {
    if state.settings.placement == Placement::Midpoint {
        return None;
    }
    match (ring.is_on_border(0), ring.is_on_border(1)) {
        (true, false) => Some(state.mesh.positions[ring.ends[0]]),
        (false, true) => Some(state.mesh.positions[ring.ends[1]]),
        _ => None,
    }
}

/// `edges` are in random order, so the first few are a fair sample. The result is finite.
fn median_cost(state: &SimplifyState, edges: &[[VertexId; 2]]) -> f32 {
    let sample = edges.iter().take(MEDIAN_SAMPLES);
    let mut costs: Vec<f32> = sample.map(|&ends| weighted_estimate(state, ends)).collect();
    costs.sort_unstable_by(f32::total_cmp);
    costs
        .get(costs.len() / 2)
        .map_or(0.0, |&cost| cost.min(1e30))
}
