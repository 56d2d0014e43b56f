//! The candidate steps and their costs, from which each pass picks an independent set.
//!
//! This takes the place of a priority queue. It is a flat list: a pass selects the cheap candidates,
//! and afterwards one scan replaces those that its collapses have outdated.

use super::{
    foliage::{CardId, Foliage},
    one_ring::OneRing,
    virtual_edges::is_hairline,
    working_mesh::WorkingMesh,
};
use crate::geometry::VertexId;
use rayon::prelude::*;

/// A quantile of the costs is estimated from about this many candidates.
const QUANTILE_SAMPLES: usize = 512;
/// The cost of a unit of edge length. Among collapses that cost nothing else, short edges then go
/// first, which keeps triangles well shaped.
const LENGTH_BIAS: f32 = 4e-6;
/// An edge with more triangles than this at its ends gets a higher estimate, so that it waits for
/// its neighbors, which are quicker to evaluate.
const HIGH_VALENCE: usize = 16;
/// An edge with more than this is a spoke of a fan. It is not estimated, and waits for the rim: it costs its
/// length times its triangles, over [`FULL_COST_VALENCE`]. Otherwise a fan would take quadratic time.
const FAN_VALENCE: usize = 48;
const FULL_COST_VALENCE: usize = 1024;

/// With more cheap candidates than this, a pass no longer fits the cache. It then works through
/// them in the order of their vertices, and only roughly by cost.
const MAX_STRICTLY_SORTED: usize = 4000;
/// The bits of a cost that such a pass ignores. The others tell steps of about 9% apart.
const FINE_COST_BITS: u32 = (1 << 20) - 1;

/// A step that could be made.
#[derive(Clone, Copy)]
pub(super) enum Operation {
    CollapseEdge([VertexId; 2]),
    CollapseVirtualEdge([VertexId; 2]),
    /// Merges a leaf card with its nearest neighbor.
    ThinCard(CardId),
    /// Removes the connected component of this vertex.
    Prune(VertexId),
}

impl Operation {
    #[inline]
    fn is_virtual_edge(self) -> bool {
        matches!(self, Self::CollapseVirtualEdge(_))
    }

    /// Whether it comes from a search of the whole mesh, and not from a change beside it.
    fn is_searched_for(self) -> bool {
        matches!(self, Self::CollapseVirtualEdge(_) | Self::Prune(_))
    }

    /// Where in the vertex arrays it works.
    fn first_vertex(self) -> u64 {
        match self {
            Self::CollapseEdge([a, b]) | Self::CollapseVirtualEdge([a, b]) => u64::from(a.min(b).0),
            Self::ThinCard(_) | Self::Prune(_) => 0,
        }
    }
}

#[derive(Clone, Copy)]
struct QueueEntry {
    operation: Operation,
    /// NaN until it is estimated, and infinite while the step is forbidden. Never negative, so its
    /// bits sort as it does.
    cost: f32,
    /// Whether `cost` comes from a full evaluation, and not from the estimate.
    evaluated: bool,
}

/// What has happened to a vertex in the current pass.
#[derive(Clone, Copy, Default)]
struct VertexFlags(u8);

impl VertexFlags {
    /// It is an end of a virtual edge that is within the tolerance.
    const ON_CLOSING_CRACK: u8 = 1;
    /// It is in the one-ring of a selected collapse.
    const CLAIMED: u8 = 2;
    /// It has moved or merged.
    const CHANGED: u8 = 4;
    /// One of its triangles has changed.
    const RING_CHANGED: u8 = 8;
    /// One of its triangles has become a receiving face, so plans made for it are outdated.
    const RECEIVED: u8 = 16;

    fn any(self, flags: u8) -> bool {
        self.0 & flags != 0
    }

    fn insert(&mut self, flags: u8) {
        self.0 |= flags;
    }
}

/// Candidates are named by indices, which hold from [`Self::select`] until [`Self::finish_pass`].
pub(super) struct CollapseQueue {
    entries: Vec<QueueEntry>,
    /// Entries from here on have no cost yet.
    first_new: usize,
    flags: Vec<VertexFlags>,
    /// For each vertex, itself or the one that it has merged into.
    merged_into: Vec<VertexId>,
    /// The vertices that are flagged as changed.
    changed: Vec<VertexId>,
    /// Scratch memory.
    sort_keys: Vec<u64>,
    neighbors: Vec<VertexId>,
}

impl CollapseQueue {
    /// Starts with every edge of the mesh.
    pub fn new(mesh: &WorkingMesh) -> Self {
        let mut queue = Self {
            // A closed mesh has 3 edges for 2 triangles. The rest is for borders and virtual edges.
            entries: Vec::with_capacity(mesh.triangle_count * 13 / 8),
            first_new: 0,
            flags: vec![VertexFlags::default(); mesh.positions.len()],
            merged_into: mesh.vertex_ids().collect(),
            changed: Vec::new(),
            sort_keys: Vec::new(),
            neighbors: Vec::new(),
        };
        for vertex in mesh.vertex_ids() {
            queue.push_edges(mesh, vertex, |_| true);
        }
        queue
    }

    pub fn operation(&self, index: usize) -> Operation {
        self.entries[index].operation
    }

    pub fn push(&mut self, operation: Operation) {
        self.entries.push(QueueEntry {
            operation,
            cost: f32::NAN,
            evaluated: false,
        });
    }

    /// Drops all virtual edges and prunings, to make room for those of a new search.
    pub fn drop_search_results(&mut self) {
        self.first_new -= self.entries[..self.first_new]
            .iter()
            .filter(|entry| entry.operation.is_searched_for())
            .count();
        self.entries
            .retain(|entry| !entry.operation.is_searched_for());
    }

    /// Has the candidates estimated again that are forbidden, or at a vertex whose lock `has_changed`.
    pub fn reconsider(&mut self, has_changed: &[bool]) {
        debug_assert_eq!(self.first_new, self.entries.len());
        let is_outdated = |entry: &mut QueueEntry| match entry.operation {
            _ if entry.cost.is_infinite() => true,
            Operation::CollapseEdge([a, b]) | Operation::CollapseVirtualEdge([a, b]) => {
                has_changed[a] || has_changed[b]
            }
            Operation::ThinCard(_) | Operation::Prune(_) => false,
        };
        let outdated: Vec<_> = self.entries.extract_if(.., is_outdated).collect();
        self.first_new = self.entries.len();
        for entry in outdated {
            self.push(entry.operation);
        }
    }

    /// Gives each new candidate a cost. A leaf card or a pruning costs nothing until it has been evaluated.
    pub fn estimate_new(
        &mut self,
        mesh: &WorkingMesh,
        estimate: impl Fn([VertexId; 2]) -> f32 + Sync,
        cost_of_distance: impl Fn([VertexId; 2], f32) -> f32 + Sync,
    ) {
        let cost_of = |operation| match operation {
            Operation::CollapseVirtualEdge(ends) if is_hairline(mesh, ends) => 0.0,
            Operation::CollapseEdge(ends) | Operation::CollapseVirtualEdge(ends) => {
                let valence = mesh.fan(ends[0]).len() + mesh.fan(ends[1]).len();
                if valence > FAN_VALENCE {
                    let fraction = valence.min(FULL_COST_VALENCE) as f32 / FULL_COST_VALENCE as f32;
                    return cost_of_distance(ends, fraction * mesh.distance(ends));
                }
                let excess = valence.max(HIGH_VALENCE) as f32 / HIGH_VALENCE as f32;
                let cost = (estimate(ends) + LENGTH_BIAS * mesh.distance(ends)) * excess.sqrt();
                if cost.is_nan() { f32::INFINITY } else { cost }
            }
            Operation::ThinCard(_) | Operation::Prune(_) => 0.0,
        };
        self.entries[self.first_new..]
            .par_iter_mut()
            .with_min_len(256)
            .for_each(|entry| entry.cost = cost_of(entry.operation));
        self.first_new = self.entries.len();
    }

    /// The cost under which about `fraction` of the finite costs lie, or `None` if there are none.
    pub fn cost_quantile(&mut self, fraction: f32) -> Option<f32> {
        debug_assert_eq!(self.first_new, self.entries.len());
        let sample_stride = self.entries.len().div_ceil(QUANTILE_SAMPLES) | 1;
        // If the sample has no finite cost, look at every entry.
        for stride in [sample_stride, 1] {
            let sample = self.entries.iter().step_by(stride);
            let finite = sample.filter(|entry| entry.cost.is_finite());
            self.sort_keys.clear();
            self.sort_keys
                .extend(finite.map(|entry| u64::from(entry.cost.to_bits())));
            if !self.sort_keys.is_empty() {
                let rank = (self.sort_keys.len() as f32 * fraction) as usize;
                let (_, bits, _) = self.sort_keys.select_nth_unstable(rank);
                return Some(f32::from_bits(*bits as u32));
            }
        }
        None
    }

    /// Whether a hairline crack waits to be closed.
    pub fn has_open_crack(&self) -> bool {
        let mut entries = self.entries.iter();
        entries.any(|entry| entry.cost == 0.0 && entry.operation.is_virtual_edge())
    }

    pub fn has_any_within(&self, cost: f32) -> bool {
        self.entries.iter().any(|entry| entry.cost <= cost)
    }

    /// Greedily picks candidates within `tolerance` whose one-rings share no triangle, cheapest
    /// first. See [`MAX_STRICTLY_SORTED`] for the order of very many.
    pub fn select(&mut self, mesh: &WorkingMesh, tolerance: f32, selected: &mut Vec<usize>) {
        // A key has the cost in its high half, and the entry's index in its low half.
        let index_of = |key: u64| key as u32 as usize;
        self.sort_keys.clear();
        for (index, entry) in self.entries.iter().enumerate() {
            if entry.cost <= tolerance {
                self.sort_keys
                    .push(u64::from(entry.cost.to_bits()) << 32 | index as u64);
            }
        }
        let in_vertex_order = self.sort_keys.len() > MAX_STRICTLY_SORTED;
        if in_vertex_order {
            // Overwrite the cost's fine bits with the vertex id, scaled to their range.
            let fine_bits = u64::from(FINE_COST_BITS) << 32;
            let per_vertex = fine_bits / mesh.positions.len() as u64;
            for key in &mut self.sort_keys {
                let vertex = self.entries[index_of(*key)].operation.first_vertex();
                *key = (*key & !fine_bits) | ((vertex * per_vertex) >> 32) << 32;
            }
        }
        self.sort_keys.sort_unstable();

        // An edge waits while a crack at it can close, since collapsing one side would widen the crack.
        for &key in &self.sort_keys {
            if let Operation::CollapseVirtualEdge(ends) = self.entries[index_of(key)].operation {
                for vertex in ends {
                    self.flags[vertex].insert(VertexFlags::ON_CLOSING_CRACK);
                }
            }
        }
        selected.clear();
        for &key in &self.sort_keys {
            let index = index_of(key);
            let (ends, blocking) = match self.entries[index].operation {
                Operation::CollapseEdge(ends) => {
                    (ends, VertexFlags::CLAIMED | VertexFlags::ON_CLOSING_CRACK)
                }
                Operation::CollapseVirtualEdge(ends) => (ends, VertexFlags::CLAIMED),
                // What it touches is not known yet, so conflicts are found when it is committed.
                Operation::ThinCard(_) | Operation::Prune(_) => {
                    selected.push(index);
                    continue;
                }
            };
            if self.flags[ends[0]].any(blocking) | self.flags[ends[1]].any(blocking) {
                continue;
            }
            for end in ends {
                for &triangle in mesh.fan(end) {
                    for vertex in mesh.vertices[triangle] {
                        self.flags[vertex].insert(VertexFlags::CLAIMED);
                    }
                }
            }
            selected.push(index);
        }
        if in_vertex_order {
            selected.sort_by_cached_key(|&index| self.entries[index].operation.first_vertex());
        }
    }

    /// Holds a candidate back until the tolerance reaches `cost`, or a triangle at it changes.
    pub fn postpone(&mut self, index: usize, cost: f32) {
        debug_assert!(!cost.is_nan());
        let entry = &mut self.entries[index];
        entry.cost = cost;
        entry.evaluated = true;
    }

    /// Whether a vertex has moved or merged in this pass.
    pub fn has_changed(&self, vertex: VertexId) -> bool {
        self.flags[vertex].any(VertexFlags::CHANGED)
    }

    /// Whether a triangle at a vertex has become a receiving face in this pass.
    pub fn has_received(&self, vertex: VertexId) -> bool {
        self.flags[vertex].any(VertexFlags::RECEIVED)
    }

    pub fn mark_received(&mut self, vertex: VertexId) {
        self.flags[vertex].insert(VertexFlags::RECEIVED);
    }

    pub fn mark_changed(&mut self, vertex: VertexId) {
        self.flags[vertex].insert(VertexFlags::CHANGED);
        self.changed.push(vertex);
    }

    /// Notes that the ring's second end is about to merge into its first.
    pub fn mark_collapse(&mut self, mesh: &WorkingMesh, ring: &OneRing) {
        self.merged_into[ring.ends[1]] = ring.ends[0];
        for vertex in ring.ends {
            self.mark_changed(vertex);
        }
        for triangle in ring.triangles() {
            for vertex in mesh.vertices[triangle] {
                self.flags[vertex].insert(VertexFlags::RING_CHANGED);
            }
        }
    }

    /// Replaces the candidates that the pass has outdated. `cost_after_change` gives the new estimate
    /// for an evaluated edge beside a collapse, or infinity to have it estimated afresh.
    pub fn finish_pass(
        &mut self,
        mesh: &WorkingMesh,
        foliage: &Foliage,
        cost_after_change: impl Fn(f32) -> f32,
    ) {
        let mut requeued = Vec::new();
        let (flags, merged_into) = (&self.flags, &self.merged_into);
        // Updates an entry, and returns whether it stays.
        let mut update = |entry: &mut QueueEntry| {
            let [a, b] = match entry.operation {
                Operation::ThinCard(card) => return foliage.can_thin(card),
                Operation::Prune(ref mut seed) => {
                    *seed = merged_into[*seed];
                    return !mesh.fan(*seed).is_empty();
                }
                Operation::CollapseEdge(ends) | Operation::CollapseVirtualEdge(ends) => ends,
            };
            let either = VertexFlags(flags[a].0 | flags[b].0);
            let changed = either.any(VertexFlags::CHANGED);
            let is_near_change = either.any(VertexFlags::CHANGED | VertexFlags::RING_CHANGED);
            let is_virtual = entry.operation.is_virtual_edge();
            // Nearly all return here. `|` and `&` make this one branch, which is easy to predict.
            if !((entry.evaluated | is_virtual) & is_near_change) {
                return !changed;
            }
            if is_virtual {
                let (a, b) = (merged_into[a], merged_into[b]);
                if a != b && !mesh.fan(a).is_empty() && !mesh.fan(b).is_empty() {
                    requeued.push(Operation::CollapseVirtualEdge([a, b]));
                }
                return false;
            }
            if changed {
                return false;
            }
            entry.cost = match mesh.fan(a).len() + mesh.fan(b).len() > FAN_VALENCE {
                true => f32::INFINITY,
                false => cost_after_change(entry.cost),
            };
            entry.evaluated = false;
            if !entry.cost.is_finite() {
                requeued.push(entry.operation);
                return false;
            }
            true
        };
        // As `retain_mut`, but with no branch on whether an entry stays.
        let mut kept = 0;
        for index in 0..self.entries.len() {
            let mut entry = self.entries[index];
            let stays = update(&mut entry);
            self.entries[kept] = entry;
            kept += usize::from(stays);
        }
        self.entries.truncate(kept);
        self.first_new = kept;
        for operation in requeued {
            self.push(operation);
        }
        for index in 0..self.changed.len() {
            let vertex = self.changed[index];
            self.push_edges(mesh, vertex, |flags| flags.any(VertexFlags::CHANGED));
        }
        self.changed.clear();
        self.flags.fill(VertexFlags::default());
    }

    /// Adds the edges at a vertex. If the other end `pushes_its_edges` too, the lower id adds the edge.
    fn push_edges(
        &mut self,
        mesh: &WorkingMesh,
        vertex: VertexId,
        pushes_its_edges: impl Fn(VertexFlags) -> bool,
    ) {
        self.neighbors.clear();
        for &triangle in mesh.fan(vertex) {
            for other in mesh.vertices[triangle] {
                if other > vertex || (other < vertex && !pushes_its_edges(self.flags[other])) {
                    self.neighbors.push(other);
                }
            }
        }
        self.neighbors.sort_unstable();
        self.neighbors.dedup();
        for index in 0..self.neighbors.len() {
            self.push(Operation::CollapseEdge([vertex, self.neighbors[index]]));
        }
    }
}
