//! Every step that could be made next, with what it is thought to cost.

use super::{
    foliage::{CardId, Foliage},
    pairs::is_hairline,
    star::Star,
    working::WorkingMesh,
};
use crate::geometry::VertexId;
use rayon::prelude::*;

/// The tolerance is found among about this many candidates.
const QUANTILE_SAMPLES: usize = 512;
/// Among collapses that cost nothing, short edges go first, which keeps triangles well shaped.
const LENGTH_BIAS: f32 = 4e-6;
/// A vertex with more triangles than this waits for its neighbours, which are cheaper to price.
const CROWDED_FAN: usize = 16;

/// With more cheap candidates than this, a pass no longer fits the cache, and sweeps through memory.
const SWEEP_FROM: usize = 4000;
/// The bits of a cost that a sweep ignores. What is left tells steps of about 9% apart.
const FINE_COST_BITS: u32 = (1 << 20) - 1;

#[derive(Clone, Copy)]
pub(super) enum Move {
    Edge([VertexId; 2]),
    /// Two near vertices that no edge joins.
    Bridge([VertexId; 2]),
    Thin(CardId),
}

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub step: Move,
    /// NaN until it is estimated, and infinite while it is not allowed.
    cost: f32,
    /// Whether the cost comes from pricing it, and not from the estimate.
    priced: bool,
}

/// What has happened to a vertex in the current pass.
#[derive(Clone, Copy, Default)]
struct Marks(u8);

impl Marks {
    /// It is an end of a bridge that is within the tolerance.
    const CRACKED: u8 = 1;
    /// It is in or next to a chosen collapse.
    const CLAIMED: u8 = 2;
    /// It has moved or gone.
    const CHANGED: u8 = 4;
    /// One of its triangles has changed.
    const STIRRED: u8 = 8;
    /// Its triangles have taken over another's surface, so plans made for it are void.
    const HELD: u8 = 16;

    fn any(self, marks: u8) -> bool {
        self.0 & marks != 0
    }

    fn add(&mut self, marks: u8) {
        self.0 |= marks;
    }
}

pub(super) struct Queue {
    candidates: Vec<Candidate>,
    /// Candidates from here on have no cost yet.
    first_new: usize,
    marks: Vec<Marks>,
    /// For each vertex, itself or the one that it has merged into.
    successors: Vec<VertexId>,
    changed: Vec<VertexId>,
    order: Vec<u64>,
    neighbours: Vec<VertexId>,
}

impl Queue {
    pub fn new(mesh: &WorkingMesh) -> Self {
        let vertices = (0..mesh.positions.len()).map(VertexId::new);
        let mut queue = Self {
            // A closed mesh has 3 edges for 2 triangles. The rest is for borders and bridges.
            candidates: Vec::with_capacity(mesh.triangle_count * 13 / 8),
            first_new: 0,
            marks: vec![Marks::default(); mesh.positions.len()],
            successors: vertices.clone().collect(),
            changed: Vec::new(),
            order: Vec::new(),
            neighbours: Vec::new(),
        };
        vertices.for_each(|vertex| queue.push_edges(mesh, vertex, |_| true));
        queue
    }

    pub fn get(&self, index: usize) -> &Candidate {
        &self.candidates[index]
    }

    pub fn push(&mut self, step: Move) {
        self.candidates.push(Candidate {
            step,
            cost: f32::NAN,
            priced: false,
        });
    }

    pub fn replace_bridges(&mut self, pairs: Vec<[VertexId; 2]>) {
        let is_bridge = |candidate: &Candidate| matches!(candidate.step, Move::Bridge(_));
        self.first_new -= self.candidates[..self.first_new]
            .iter()
            .filter(|candidate| is_bridge(candidate))
            .count();
        self.candidates.retain(|candidate| !is_bridge(candidate));
        pairs
            .into_iter()
            .for_each(|pair| self.push(Move::Bridge(pair)));
    }

    /// Gives each new candidate a cost. A card is cheap until it has been priced.
    pub fn estimate(&mut self, mesh: &WorkingMesh, estimate: impl Fn([VertexId; 2]) -> f32 + Sync) {
        self.candidates[self.first_new..]
            .par_iter_mut()
            .with_min_len(256)
            .for_each(|candidate| {
                candidate.cost = match candidate.step {
                    Move::Bridge(ends) if is_hairline(mesh, ends) => 0.0,
                    Move::Edge([a, b]) | Move::Bridge([a, b]) => {
                        let crowd = (mesh.fan(a).len() + mesh.fan(b).len()).max(CROWDED_FAN) as f32
                            / CROWDED_FAN as f32;
                        let cost = (estimate([a, b])
                            + LENGTH_BIAS * mesh.positions[a].distance(mesh.positions[b]))
                            * crowd.sqrt();
                        if cost.is_nan() { f32::INFINITY } else { cost }
                    }
                    Move::Thin(_) => 0.0,
                };
            });
        self.first_new = self.candidates.len();
    }

    /// The cost under which `share` of the allowed candidates lie, or `None` if there are none.
    pub fn threshold(&mut self, share: f32) -> Option<f32> {
        let sampled = self.candidates.len().div_ceil(QUANTILE_SAMPLES) | 1;
        for step in [sampled, 1] {
            let costs = self
                .candidates
                .iter()
                .step_by(step)
                .filter(|candidate| candidate.cost.is_finite());
            self.order.clear();
            self.order
                .extend(costs.map(|candidate| u64::from(candidate.cost.to_bits())));
            if !self.order.is_empty() {
                let rank = (self.order.len() as f32 * share) as usize;
                return Some(f32::from_bits(
                    *self.order.select_nth_unstable(rank).1 as u32,
                ));
            }
        }
        None
    }

    pub fn has_any_within(&self, cost: f32) -> bool {
        self.candidates
            .iter()
            .any(|candidate| candidate.cost <= cost)
    }

    /// Picks candidates within `tolerance` whose stars share no triangle, cheapest first. A great
    /// many come in the order of their vertices instead.
    pub fn choose(&mut self, mesh: &WorkingMesh, tolerance: f32, chosen: &mut Vec<usize>) {
        self.order.clear();
        let cheap = self
            .candidates
            .iter()
            .enumerate()
            .filter(|(_, candidate)| candidate.cost <= tolerance);
        self.order
            .extend(cheap.map(|(index, candidate)| {
                u64::from(candidate.cost.to_bits()) << 32 | index as u64
            }));
        let is_sweep = self.order.len() > SWEEP_FROM;
        let place_of = |candidate: &Candidate| match candidate.step {
            Move::Edge([a, b]) | Move::Bridge([a, b]) => u64::from(a.min(b).0),
            Move::Thin(_) => 0,
        };
        if is_sweep {
            let per_vertex = (u64::from(FINE_COST_BITS) << 32) / mesh.positions.len() as u64;
            for key in &mut self.order {
                let place = (place_of(&self.candidates[*key as u32 as usize]) * per_vertex) >> 32;
                *key = *key & !(u64::from(FINE_COST_BITS) << 32) | place << 32;
            }
        }
        self.order.sort_unstable();
        chosen.clear();
        // An edge waits while a crack at it can close, since collapsing one side would widen the crack.
        for place in 0..self.order.len() {
            if let Move::Bridge(ends) = self.candidates[self.order[place] as u32 as usize].step {
                ends.into_iter()
                    .for_each(|vertex| self.marks[vertex].add(Marks::CRACKED));
            }
        }
        for place in 0..self.order.len() {
            let index = self.order[place] as u32 as usize;
            let step = self.candidates[index].step;
            if let Move::Edge(ends) | Move::Bridge(ends) = step {
                let barred = match step {
                    Move::Edge(_) => Marks::CLAIMED | Marks::CRACKED,
                    _ => Marks::CLAIMED,
                };
                if self.marks[ends[0]].any(barred) | self.marks[ends[1]].any(barred) {
                    continue;
                }
                for end in ends {
                    for &triangle in mesh.fan(end) {
                        for vertex in mesh.vertices[triangle] {
                            self.marks[vertex].add(Marks::CLAIMED);
                        }
                    }
                }
            }
            chosen.push(index);
        }
        if is_sweep {
            chosen.sort_by_cached_key(|&index| place_of(&self.candidates[index]));
        }
    }

    pub fn postpone(&mut self, index: usize, cost: f32) {
        let candidate = &mut self.candidates[index];
        (candidate.cost, candidate.priced) = (cost, true);
    }

    pub fn has_changed(&self, vertex: VertexId) -> bool {
        self.marks[vertex].any(Marks::CHANGED)
    }

    pub fn is_held(&self, vertex: VertexId) -> bool {
        self.marks[vertex].any(Marks::HELD)
    }

    pub fn hold(&mut self, vertex: VertexId) {
        self.marks[vertex].add(Marks::HELD);
    }

    pub fn note_change(&mut self, vertex: VertexId) {
        self.marks[vertex].add(Marks::CHANGED);
        self.changed.push(vertex);
    }

    /// Notes that the star's second end merges into its first.
    pub fn note_collapse(&mut self, mesh: &WorkingMesh, star: &Star) {
        self.successors[star.ends[1]] = star.ends[0];
        star.ends
            .into_iter()
            .for_each(|vertex| self.note_change(vertex));
        for triangle in star.triangles() {
            mesh.vertices[triangle]
                .into_iter()
                .for_each(|vertex| self.marks[vertex].add(Marks::STIRRED));
        }
    }

    /// Replaces the candidates that the pass has outdated.
    pub fn finish_pass(
        &mut self,
        mesh: &WorkingMesh,
        foliage: &Foliage,
        retry: impl Fn(f32) -> f32,
    ) {
        let mut renewed = Vec::new();
        let (marks, successors) = (&self.marks, &self.successors);
        let mut is_kept = |candidate: &mut Candidate| {
            let [a, b] = match candidate.step {
                Move::Thin(card) => return foliage.is_alive(card),
                Move::Edge(ends) | Move::Bridge(ends) => ends,
            };
            let both = Marks(marks[a].0 | marks[b].0);
            let changed = both.any(Marks::CHANGED);
            let is_bridge = matches!(candidate.step, Move::Bridge(_));
            // Nearly all leave here, so the only branch is one that is easy to predict.
            if !((candidate.priced | is_bridge) & both.any(Marks::CHANGED | Marks::STIRRED)) {
                return !changed;
            }
            if is_bridge {
                let (a, b) = (successors[a], successors[b]);
                if a != b && !mesh.fan(a).is_empty() && !mesh.fan(b).is_empty() {
                    renewed.push(Move::Bridge([a, b]));
                }
                return false;
            }
            if !changed {
                (candidate.cost, candidate.priced) = (retry(candidate.cost), false);
                if !candidate.cost.is_finite() {
                    renewed.push(candidate.step);
                    return false;
                }
            }
            !changed
        };
        let mut kept = 0;
        for index in 0..self.candidates.len() {
            let mut candidate = self.candidates[index];
            let is_kept = is_kept(&mut candidate);
            self.candidates[kept] = candidate;
            kept += usize::from(is_kept);
        }
        self.candidates.truncate(kept);
        self.first_new = self.candidates.len();
        renewed.into_iter().for_each(|step| self.push(step));
        for place in 0..self.changed.len() {
            self.push_edges(mesh, self.changed[place], |marks| marks.any(Marks::CHANGED));
        }
        self.changed.clear();
        self.marks.fill(Marks::default());
    }

    /// Adds the edges at a vertex. One whose other end `adds_its_own` is left to the lower of the two.
    fn push_edges(
        &mut self,
        mesh: &WorkingMesh,
        vertex: VertexId,
        adds_its_own: impl Fn(Marks) -> bool,
    ) {
        self.neighbours.clear();
        for &triangle in mesh.fan(vertex) {
            let others = mesh.vertices[triangle].into_iter();
            self.neighbours.extend(others.filter(|&other| {
                other > vertex || (other < vertex && !adds_its_own(self.marks[other]))
            }));
        }
        self.neighbours.sort_unstable();
        self.neighbours.dedup();
        for place in 0..self.neighbours.len() {
            self.push(Move::Edge([vertex, self.neighbours[place]]));
        }
    }
}
