//! Divides a simplification into the *rounds* of a cluster hierarchy.
//!
//! A round cuts what is left of the mesh into groups, and locks each vertex that two of them share. So the
//! groups of a round can be drawn at any blends side by side. The next round has other borders. The
//! simplifier keeps its state throughout, so it still measures against its source.

use super::{state::SimplifyState, working_mesh::WorkingMesh};
use crate::{
    bake::error::{Round, image::Content},
    geometry::{NONE, TriangleId, centroid, partition},
};
use glam::Vec3A;
use std::collections::BTreeMap;

/// A connected component of at most this fraction of a group is not divided.
const WHOLE_COMPONENT_FRACTION: f32 = 1.0 / 16.0;
/// A cluster of less than this fraction of a group is not worth a draw, and joins another.
const MIN_CLUSTER_FRACTION: f32 = 1.0 / 12.0;
/// Once a round is down to this fraction of its triangles, it ends before its error grows that many times more.
const EARLY_END_FRACTION: f32 = 0.88;
const MAX_ERROR_GROWTH: f32 = 3.0;
/// No round of a chunk leaves less than this fraction. A blend over more would be slow to prove.
const MIN_CHUNK_FRACTION: f32 = 0.2;
/// If locks let a round remove less than this fraction, there are no further rounds.
const MIN_PROGRESS: f32 = 0.02;

/// How a simplification is divided into rounds and groups.
#[derive(Clone, Copy)]
pub(crate) struct Grouping<'a> {
    /// The most triangles in a group.
    pub size: usize,
    /// A mesh of at most this many triangles is not divided.
    pub root_triangles: usize,
    /// The fraction of its triangles that a round leaves.
    pub fraction: f32,
    /// For a chunk: the cost at which each round ends, in the whole mesh's units. It stops after the last.
    pub end_costs: &'a [f32],
    /// The number of the first round in the whole bake, which sets the directions of its borders.
    pub first_round: usize,
}

/// What the simplifier must do before its next pass.
pub(super) enum RoundChange {
    None,
    /// Steps that were forbidden may now be legal. It lists by vertex whether the lock has changed.
    Regrouped(Vec<bool>),
    Stop,
}

pub(super) struct Rounds {
    grouping: Grouping<'static>,
    /// [`Grouping::end_costs`], in the piece's units.
    end_costs: Vec<f32>,
    /// By vertex: the locks that hold in every round.
    fixed_locks: Vec<bool>,
    /// The groups of the current round. Empty before the first, and after the last.
    groups: Vec<Vec<TriangleId>>,
    /// The triangles at its start.
    triangles: usize,
    /// The highest so far.
    tolerance: f32,
    /// The tolerance when it was down to [`EARLY_END_FRACTION`].
    early_tolerance: Option<f32>,
    ended: Vec<Round>,
    /// Whether the rest is simplified with no groups.
    is_abandoned: bool,
}

impl Rounds {
    /// `scale` is the piece's units for each of the whole mesh's.
    pub fn new(grouping: Grouping, scale: f32, state: &SimplifyState) -> Self {
        Self {
            grouping: Grouping {
                end_costs: &[],
                ..grouping
            },
            end_costs: grouping.end_costs.iter().map(|it| it * scale).collect(),
            fixed_locks: state.constraints.locked.clone(),
            groups: Vec::new(),
            triangles: 0,
            tolerance: 0.0,
            early_tolerance: None,
            ended: Vec::new(),
            is_abandoned: false,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.is_abandoned || !self.groups.is_empty()
    }

    /// Starts the first round, or ends the current one after `steps` collapses if that is due. `tolerance` is
    /// that of the next pass, or `None` if no step is legal. Any cost up to `negligible` counts as none.
    pub fn advance(
        &mut self,
        state: &mut SimplifyState,
        steps: usize,
        tolerance: Option<f32>,
        negligible: f32,
    ) -> RoundChange {
        if self.is_abandoned {
            return RoundChange::None;
        }
        if !self.has_begun() {
            // What has gone already, as cracks closed, goes in this round.
            let source = state.reference.mesh;
            let all = source.triangle_ids();
            let all = all.filter(|&it| source.has_distinct_vertices(it));
            return self.regroup(state, all.collect());
        }
        let left = state.mesh.triangle_count as f32 / self.triangles as f32;
        let is_due = match (self.end_costs.get(self.ended.len()), tolerance) {
            (None, None) if self.groups.len() == 1 => return RoundChange::Stop,
            (None, None) if left > 1.0 - MIN_PROGRESS => {
                self.is_abandoned = true;
                self.groups.clear();
                return self.lock_borders(state);
            }
            (_, None) => true,
            (Some(end), Some(next)) => next > end.max(negligible) || left <= MIN_CHUNK_FRACTION,
            (None, Some(next)) => {
                if left <= EARLY_END_FRACTION {
                    self.early_tolerance
                        .get_or_insert(self.tolerance.max(negligible));
                }
                self.tolerance = self.tolerance.max(next);
                let most = self.early_tolerance.map(|it| MAX_ERROR_GROWTH * it);
                left <= self.grouping.fraction || most.is_some_and(|most| next > most)
            }
        };
        if !is_due {
            return RoundChange::None;
        }
        self.end_round(steps);
        if self.ended.len() == self.end_costs.len() {
            return RoundChange::Stop;
        }
        self.regroup(state, state.mesh.live_triangles().collect())
    }

    pub fn finish(mut self, steps: usize) -> Vec<Round> {
        if !self.groups.is_empty() {
            self.end_round(steps);
        }
        self.ended
    }

    fn end_round(&mut self, end: usize) {
        let groups = std::mem::take(&mut self.groups);
        self.ended.push(Round { end, groups });
    }

    fn regroup(&mut self, state: &mut SimplifyState, triangles: Vec<TriangleId>) -> RoundChange {
        (self.triangles, self.early_tolerance) = (triangles.len(), None);
        let is_root = self.end_costs.is_empty() && triangles.len() <= self.grouping.root_triangles;
        self.groups = match is_root {
            true => vec![triangles],
            false => self.divide(state, &triangles),
        };
        self.lock_borders(state)
    }

    fn divide(&self, state: &SimplifyState, triangles: &[TriangleId]) -> Vec<Vec<TriangleId>> {
        let (mesh, size) = (&state.mesh, self.grouping.size);
        let components = mesh.components();
        let max_whole = match state.constraints.content {
            Content::Solid => (WHOLE_COMPONENT_FRACTION * size as f32) as usize,
            Content::Foliage => usize::MAX,
        };
        let place = |&triangle: &TriangleId| match mesh.vertices[triangle][0] {
            vertex if components.triangle_count(vertex) <= max_whole => {
                mesh.positions[components.of(vertex)]
            }
            _ => centroid(mesh.corners_of(triangle)),
        };
        let turn = self.grouping.first_round + self.ended.len();
        let sets = partition(triangles.iter().map(place), size, turn);
        let mut group_of = vec![NONE; mesh.alive.len()];
        for (set, group) in sets.iter().zip(0..) {
            for &index in set {
                group_of[triangles[index as usize]] = group;
            }
        }
        let min_cluster = (MIN_CLUSTER_FRACTION * size as f32) as usize;
        for made in self.ended.last().iter().flat_map(|round| &round.groups) {
            join_small_clusters(mesh, made, min_cluster, &mut group_of);
        }
        let mut groups = vec![Vec::new(); sets.len()];
        for &triangle in triangles {
            groups[group_of[triangle] as usize].push(triangle);
        }
        groups.retain(|group| !group.is_empty());
        groups
    }

    fn lock_borders(&self, state: &mut SimplifyState) -> RoundChange {
        let mut locked = self.fixed_locks.clone();
        let mut group_of = vec![NONE; locked.len()];
        for (triangles, group) in self.groups.iter().zip(0..) {
            for &triangle in triangles.iter().filter(|&&it| state.mesh.alive[it]) {
                for vertex in state.mesh.vertices[triangle] {
                    let other = std::mem::replace(&mut group_of[vertex], group);
                    locked[vertex] |= other != NONE && other != group;
                }
            }
        }
        let both = locked.iter().zip(&state.constraints.locked);
        let has_changed = both.map(|(now, before)| now != before).collect();
        (state.constraints.locked, state.constraints.groups) = (locked, group_of);
        RoundChange::Regrouped(has_changed)
    }
}

/// `made` is a group of the last round. Where a new group has too few of its triangles, they go to the
/// nearest one that has enough.
fn join_small_clusters(
    mesh: &WorkingMesh,
    made: &[TriangleId],
    min_triangles: usize,
    group_of: &mut [u32],
) {
    let live = || made.iter().copied().filter(|&it| mesh.alive[it]);
    let mut clusters = BTreeMap::<u32, (usize, Vec3A)>::new();
    for triangle in live() {
        let (count, sum) = clusters.entry(group_of[triangle]).or_default();
        *count += 1;
        *sum += centroid(mesh.corners_of(triangle));
    }
    let center = |&(count, sum): &(usize, Vec3A)| sum / count as f32;
    let destination = |own: &(usize, Vec3A)| {
        let large = clusters.iter().filter(|(_, it)| it.0 >= min_triangles);
        let distances = large.map(|(&group, it)| (center(it).distance(center(own)), group));
        distances.min_by(|a, b| a.0.total_cmp(&b.0))
    };
    let small = clusters.iter().filter(|(_, it)| it.0 < min_triangles);
    let moves: BTreeMap<u32, u32> = small
        .filter_map(|(&group, own)| Some((group, destination(own)?.1)))
        .collect();
    for triangle in live() {
        if let Some(&group) = moves.get(&group_of[triangle]) {
            group_of[triangle] = group;
        }
    }
}
