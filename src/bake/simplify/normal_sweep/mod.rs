//! The `NormalSweep` method, after Ramsey, Bertram and Hansen, "Simplification of Arbitrary
//! Polyhedral Meshes".
//!
//! A sweep deals the polygons' edges into random hands, and collapses the best allowed edge of each
//! hand, unless it shares a polygon with one that is already chosen. Collapsing an edge of a polygon
//! takes one triangle from any triangulation of it, so the steps are recorded as any others are.

mod faces;

use super::{
    foliage::Foliage,
    legality::{flip_size, topology_change},
    pairs::{cracked_edges, near_pairs},
    pricing::{Model, Pricing},
    quadric_method::{QuadricMethod, cost, quadric},
    recorder::{LEAST_TRIANGLES, Recorder},
    star::Star,
};
use crate::{
    bake::{
        progress::Progress,
        settings::{Placement, Polygons, SweepSettings, Topology},
    },
    geometry::VertexId,
};
use faces::Faces;
use glam::Vec3A;
use rayon::prelude::*;

/// The median cost is found among this many edges.
const MEDIAN_SAMPLES: usize = 511;
/// Normals do not show a texture that slides, an outline that shrinks, or many small turns that add
/// up. So no collapse may cost more than this many times the median edge.
const DEAREST: f32 = 1.25;
/// To keep a polygon of more than three corners, a collapse this many times as dear is preferred.
const KEEPING: f32 = 1.4;
/// A sweep has run dry when it finds fewer collapses than one for this many edges, or eight hands.
const DRY_EDGES: usize = 2000;
/// Each relaxation doubles the angle. It starts from at least the first of these, in radians, and
/// never passes the second.
const RELAXED_ANGLES: [f32; 2] = [0.02, 1.2];
/// Relaxing ends once polygons of more than three corners hold no more than this share of the triangles.
const LEAST_LARGE_SHARE: f32 = 0.25;
/// Hands are played this many edges at a time, and see what the earlier ones have claimed.
const EDGES_AT_ONCE: usize = 4096;

#[derive(Clone, Copy)]
struct Choice {
    ends: [VertexId; 2],
    position: Vec3A,
    cost: f32,
}

#[derive(Clone, Copy)]
struct Rules {
    threshold: f32,
    /// Whether only the collapses that change nothing are allowed.
    free_only: bool,
}

struct Sweeper<'a> {
    settings: &'a SweepSettings,
    faces: Faces,
    /// Cards are left whole, to be thinned afterwards.
    foliage: Foliage,
    /// By vertex. A crack has no walls to hold it, so it stays as it is, to be closed afterwards.
    on_crack: Vec<bool>,
    random: u64,
    /// Counted from 1.
    sweep: u32,
}

/// Sweeps until the rules allow no more, and leaves the model fit for the common loop. `None` if cancelled.
pub(super) fn sweep(
    model: &mut Model,
    recorder: &mut Recorder,
    settings: &SweepSettings,
    progress: &Progress,
) -> Option<()> {
    let changes_topology = settings.relax && model.settings.topology == Topology::Simplify;
    let mut sweeper = Sweeper {
        settings,
        faces: Faces::new(model.reference.mesh, &model.mesh),
        foliage: match changes_topology {
            true => Foliage::new(model, &model.first_pairs),
            false => Foliage::default(),
        },
        on_crack: on_crack(model),
        random: settings.seed,
        sweep: 0,
    };
    for rules in stages(settings) {
        // Wider angles are only for the sake of polygons. The common loop does better on triangles.
        let is_relaxed = rules.threshold < settings.threshold;
        while !is_relaxed || sweeper.faces.share_of_large() > LEAST_LARGE_SHARE {
            if progress.is_cancelled() {
                return None;
            }
            let goes_on = sweeper.sweep(model, recorder, rules);
            recorder.report(model.mesh.triangle_count, progress);
            if !goes_on {
                break;
            }
        }
    }
    if changes_topology {
        model.first_pairs = near_pairs(&model.mesh, &model.locked);
    }
    Some(())
}

fn on_crack(model: &Model) -> Vec<bool> {
    let (mesh, neighbours) = (&model.mesh, &model.reference.surface.neighbours);
    let mut on_crack = vec![false; mesh.positions.len()];
    for (triangle, edge) in cracked_edges(mesh, neighbours, &model.first_pairs) {
        on_crack[mesh.vertices[triangle][edge]] = true;
        on_crack[mesh.vertices[triangle][(edge + 1) % 3]] = true;
    }
    on_crack
}

/// Flats go first, since a hand may hold no free edge while the mesh still has many.
fn stages(settings: &SweepSettings) -> impl Iterator<Item = Rules> {
    let mut cosines = vec![settings.threshold];
    // The cosine of twice an angle, in arithmetic that is the same on every machine.
    let doubled = |cosine: f32| 2.0 * cosine * cosine - 1.0;
    let [first, last] = RELAXED_ANGLES.map(|angle| 1.0 - 0.5 * angle * angle);
    let mut cosine = doubled(settings.threshold).min(first);
    while settings.relax && cosine >= last {
        cosines.push(cosine);
        cosine = doubled(cosine);
    }
    let flats = (settings.threshold, true);
    let all = [flats]
        .into_iter()
        .chain(cosines.into_iter().map(|it| (it, false)));
    all.map(|(threshold, free_only)| Rules {
        threshold,
        free_only,
    })
}

/// What the best position costs, or a little more.
fn estimate(model: &Model, ends: [VertexId; 2]) -> f32 {
    let cost = cost(model.least(ends, &quadric(model, ends).0)) * model.importance.of(ends);
    if cost.is_nan() { f32::INFINITY } else { cost }
}

impl Sweeper<'_> {
    /// Whether it found enough for another to be worth it.
    fn sweep(&mut self, model: &mut Model, recorder: &mut Recorder, rules: Rules) -> bool {
        self.sweep += 1;
        let edges = self.shuffled_edges(model);
        let mut made = 0;
        for choice in self.choose(model, &edges, rules) {
            recorder.begin(model, choice.ends, choice.position.into());
            if model.mesh.triangle_count >= LEAST_TRIANGLES + recorder.star.dying.len()
                && !recorder.collapse_would_cross(&model.mesh)
            {
                self.faces
                    .follow(&model.mesh, &recorder.star, choice.position);
                recorder.collapse(model, choice.cost);
                made += 1;
            }
        }
        made > edges.len() / DRY_EDGES.max(8 * self.settings.candidates as usize)
    }

    fn shuffled_edges(&mut self, model: &Model) -> Vec<[VertexId; 2]> {
        let mut edges = Vec::with_capacity(model.mesh.triangle_count * 3 / 2);
        for vertex in (0..model.mesh.positions.len()).map(VertexId::new) {
            if !model.mesh.fan(vertex).is_empty() && self.foliage.card_at(vertex).is_none() {
                self.faces.edges_from(&model.mesh, vertex, &mut edges);
            }
        }
        edges.retain(|&[a, b]| {
            !(self.on_crack[a] || self.on_crack[b] || (model.locked[a] && model.locked[b]))
        });
        for last in 1..edges.len() {
            self.random = self
                .random
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1);
            edges.swap(
                last,
                (((self.random >> 32) * (last as u64 + 1)) >> 32) as usize,
            );
        }
        edges
    }

    /// Collapses that share no polygon, cheapest first.
    fn choose(&mut self, model: &Model, edges: &[[VertexId; 2]], rules: Rules) -> Vec<Choice> {
        let dearest = match rules.free_only {
            true => QuadricMethod::FREE_COST,
            false => DEAREST * median_cost(model, edges).max(QuadricMethod::FREE_COST),
        };
        let quota = (edges.len() as f32 * self.settings.share).ceil() as usize;
        let hand = self.settings.candidates as usize;
        let mut chosen = Vec::new();
        let mut free = Vec::new();
        // No more hands are dealt than could be used.
        let at_once = hand * (EDGES_AT_ONCE / hand).clamp(1, quota.max(1));
        let mut rest = edges.iter().copied();
        while chosen.len() < quota {
            let is_free = |&ends: &[VertexId; 2]| self.faces.is_free(&model.mesh, ends, self.sweep);
            free.clear();
            free.extend(rest.by_ref().filter(is_free).take(at_once));
            if free.is_empty() {
                break;
            }
            let winners: Vec<_> = (free.par_chunks(hand))
                .map_init(Star::default, |star, hand| {
                    self.best_of(model, hand, rules.threshold, dearest, star)
                })
                .collect();
            for choice in winners.into_iter().flatten() {
                if chosen.len() < quota && self.faces.is_free(&model.mesh, choice.ends, self.sweep)
                {
                    self.faces.claim(&model.mesh, choice.ends, self.sweep);
                    chosen.push(choice);
                }
            }
        }
        chosen.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        chosen
    }

    fn best_of(
        &self,
        model: &Model,
        hand: &[[VertexId; 2]],
        threshold: f32,
        dearest: f32,
        star: &mut Star,
    ) -> Option<Choice> {
        let rank = |&ends: &[VertexId; 2]| {
            let cost = Some(estimate(model, ends)).filter(|&cost| cost <= dearest)?;
            // Among free collapses, short edges go first, which keeps polygons well shaped.
            let length = model.mesh.positions[ends[0]].distance(model.mesh.positions[ends[1]]);
            let cost = cost.max(QuadricMethod::FREE_COST * length.sqrt().sqrt().min(1.0));
            let large = self.faces.large_at(&model.mesh, ends).min(2);
            let rank = match self.settings.polygons {
                Polygons::Keep => cost * [1.0, KEEPING, KEEPING * KEEPING][large],
                Polygons::Reduce => cost - large as f32 * dearest,
            };
            Some((rank, ends))
        };
        let mut ranked: Vec<_> = hand.iter().filter_map(rank).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().find_map(|(_, ends)| {
            star.gather(&model.mesh, ends);
            self.plan(model, star, threshold, dearest)
        })
    }

    /// The best position at which a collapse is allowed.
    fn plan(&self, model: &Model, star: &Star, threshold: f32, dearest: f32) -> Option<Choice> {
        let (mesh, ends) = (&model.mesh, star.ends);
        if topology_change(mesh, star).is_some() || self.faces.pinches(star) {
            return None;
        }
        let weight = model.weight_of(star);
        let positions = model.positions(ends, &quadric(model, ends).0).into_iter();
        let mut choices = positions.map(|(position, integral)| Choice {
            ends,
            position,
            cost: cost(integral) * weight,
        });
        let anchor = border_anchor(model, star);
        choices.find(|choice| {
            choice.cost <= dearest
                && anchor.is_none_or(|anchor| anchor == choice.position)
                && self.faces.hold(mesh, star, choice.position, threshold)
                && flip_size(mesh, star, choice.position) == 0.0
        })
    }
}

/// The end that stays where it is, if only that one is on a border. A sweep cannot close a small
/// hole, and would widen it with every inner vertex that its rim takes in.
fn border_anchor(model: &Model, star: &Star) -> Option<Vec3A> {
    let [first, second] = [0, 1].map(|end| star.spokes.iter().any(|it| it.is_border(end)));
    (first != second && model.settings.placement != Placement::Midpoint)
        .then(|| model.mesh.positions[star.ends[usize::from(second)]])
}

/// `edges` are in random order.
fn median_cost(model: &Model, edges: &[[VertexId; 2]]) -> f32 {
    let samples = edges.iter().take(MEDIAN_SAMPLES);
    let mut costs: Vec<f32> = samples.map(|&ends| estimate(model, ends)).collect();
    costs.sort_unstable_by(f32::total_cmp);
    costs
        .get(costs.len() / 2)
        .map_or(0.0, |&cost| cost.min(1e30))
}
