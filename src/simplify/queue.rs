//! Every step that could be made next, with what it is thought to cost.

use super::{
    foliage::{CardId, Foliage},
    pairs::is_hairline,
    star::Star,
    working::WorkingMesh,
};
use crate::mesh::VertexId;
use rayon::prelude::*;

/// The tolerance is found among about this many candidates.
const QUANTILE_SAMPLES: usize = 512;
/// Among collapses that cost nothing, short edges go first, which keeps triangles well shaped.
const LENGTH_BIAS: f32 = 4e-6;
/// A vertex with more triangles than this waits for its neighbours, which are cheaper to price.
const CROWDED_FAN: usize = 16;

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
#[derive(Clone, Copy, Default, PartialEq)]
struct Marks {
    /// It is an end of a bridge that is within the tolerance.
    cracked: bool,
    /// It is in or next to a chosen collapse.
    claimed: bool,
    /// It has moved or gone.
    changed: bool,
    /// One of its triangles has changed.
    stirred: bool,
    /// Its triangles have taken over another's surface, so plans made for it are void.
    held: bool,
}

pub(super) struct Queue {
    candidates: Vec<Candidate>,
    /// Candidates from here on have no cost yet.
    first_new: usize,
    marks: Vec<Marks>,
    marked: Vec<VertexId>,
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
            candidates: Vec::with_capacity(mesh.triangle_count * 3 / 2),
            first_new: 0,
            marks: vec![Marks::default(); mesh.positions.len()],
            marked: Vec::new(),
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

    /// Picks candidates within `tolerance` whose stars share no triangle, cheapest first.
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
        self.order.sort_unstable();
        chosen.clear();
        // An edge waits while a crack at it can close, since collapsing one side would widen the crack.
        for place in 0..self.order.len() {
            if let Move::Bridge(ends) = self.candidates[self.order[place] as u32 as usize].step {
                ends.into_iter()
                    .for_each(|vertex| self.mark(vertex).cracked = true);
            }
        }
        for place in 0..self.order.len() {
            let index = self.order[place] as u32 as usize;
            let step = self.candidates[index].step;
            if let Move::Edge(ends) | Move::Bridge(ends) = step {
                let is_barred = |marks: Marks| {
                    marks.claimed || (marks.cracked && matches!(step, Move::Edge(_)))
                };
                if ends.iter().any(|&vertex| is_barred(self.marks[vertex])) {
                    continue;
                }
                for &triangle in ends.iter().flat_map(|&vertex| mesh.fan(vertex)) {
                    mesh.vertices[triangle]
                        .into_iter()
                        .for_each(|vertex| self.mark(vertex).claimed = true);
                }
            }
            chosen.push(index);
        }
    }

    pub fn postpone(&mut self, index: usize, cost: f32) {
        let candidate = &mut self.candidates[index];
        (candidate.cost, candidate.priced) = (cost, true);
    }

    pub fn has_changed(&self, vertex: VertexId) -> bool {
        self.marks[vertex].changed
    }

    pub fn is_held(&self, vertex: VertexId) -> bool {
        self.marks[vertex].held
    }

    pub fn hold(&mut self, vertex: VertexId) {
        self.mark(vertex).held = true;
    }

    pub fn note_change(&mut self, vertex: VertexId) {
        self.mark(vertex).changed = true;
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
                .for_each(|vertex| self.mark(vertex).stirred = true);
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
        self.candidates
            .retain_mut(|candidate| match candidate.step {
                Move::Thin(card) => foliage.is_alive(card),
                Move::Edge([a, b]) | Move::Bridge([a, b]) => {
                    let (first, second) = (marks[a], marks[b]);
                    if !first.stirred && !second.stirred && !first.changed && !second.changed {
                        return true;
                    }
                    let changed = first.changed || second.changed;
                    if let Move::Bridge(ends) = candidate.step {
                        let [a, b] = ends.map(|vertex| successors[vertex]);
                        if a != b && !mesh.fan(a).is_empty() && !mesh.fan(b).is_empty() {
                            renewed.push(Move::Bridge([a, b]));
                        }
                        return false;
                    }
                    if !changed && std::mem::take(&mut candidate.priced) {
                        candidate.cost = retry(candidate.cost);
                        if !candidate.cost.is_finite() {
                            renewed.push(candidate.step);
                            return false;
                        }
                    }
                    !changed
                }
            });
        self.first_new = self.candidates.len();
        renewed.into_iter().for_each(|step| self.push(step));
        for place in 0..self.changed.len() {
            self.push_edges(mesh, self.changed[place], |marks| marks.changed);
        }
        self.changed.clear();
        self.marked
            .drain(..)
            .for_each(|vertex| self.marks[vertex] = Marks::default());
    }

    fn mark(&mut self, vertex: VertexId) -> &mut Marks {
        let marks = &mut self.marks[vertex];
        if *marks == Marks::default() {
            self.marked.push(vertex);
        }
        marks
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
