//! Builds level intervals by replaying a history, and recording every position that each vertex
//! takes.

use super::interval::{LevelInterval, VertexMove, VertexVersion};
use crate::{
    geometry::{Corners, NONE, TriangleId, VertexId, morton_order},
    mesh::WeldedMesh,
    progressive::CollapseHistory,
};
use glam::{Vec3, Vec3A};
use rustc_hash::FxHashSet;

/// An interval records about this many changed corners for each of its triangles, plus
/// [`SPARE_CHANGES`]. Past that, a merged vertex with more corners than this number is no longer
/// tracked: see
/// [`LevelInterval::drift`].
const CHANGES_PER_TRIANGLE: usize = 24;
const SPARE_CHANGES: usize = 1 << 20;

/// The vertices of an interval that have merged into one, as a linked list through
/// [`MotionLog::next_member`].
#[derive(Clone, Copy)]
struct MergedGroup {
    first: u32,
    last: u32,
    /// How many corners of the interval's triangles are at these vertices.
    corners: u32,
    /// The last vertex version that was recorded for the members.
    version: u32,
}

impl MergedGroup {
    const EMPTY: Self = Self {
        first: NONE,
        last: NONE,
        corners: 0,
        version: NONE,
    };
}

/// The geomorph from one level to the next.
pub(super) struct Blend {
    pub interval: LevelInterval,
    /// Of the interval's triangles.
    pub triangle_ids: Vec<TriangleId>,
    /// How far any vertex is, at any cut on the way, from where it ends.
    pub max_motion: f32,
    /// The segments and points that removed triangles end as, where the coarser level has no edge or vertex.
    pub remnants: Vec<Corners>,
}

/// Yields the level intervals of a history, in order.
pub(super) struct HistoryReplay<'a> {
    history: &'a CollapseHistory,
    /// How many collapses have been replayed.
    steps: usize,
    /// Subtracted from every position, to keep the most bits.
    center: Vec3,
    positions: Vec<Vec3>,
    /// By source vertex. All are empty between intervals.
    groups: Vec<MergedGroup>,
    /// By source vertex, for blends: itself, or the one that it has merged into.
    merged_into: Vec<VertexId>,
    /// For each source triangle, the first cut that lacks it.
    removed_at: Vec<u32>,
    /// The remaining triangles in Morton order, with their current vertices.
    triangles: Vec<(TriangleId, [VertexId; 3])>,
}

impl<'a> HistoryReplay<'a> {
    /// It follows only `triangles`.
    pub fn new(
        mesh: &WeldedMesh,
        triangles: &[TriangleId],
        history: &'a CollapseHistory,
        center: Vec3,
    ) -> Self {
        let positions: Vec<Vec3> = mesh
            .positions
            .iter()
            .map(|&position| position - center)
            .collect();
        let mut removed_at = vec![NONE; mesh.triangles.len()];
        for step in 0..history.len() {
            for &triangle in history.get(step).removed_triangles {
                removed_at[triangle] = step as u32 + 1;
            }
        }
        let corners = triangles
            .iter()
            .map(|&it| mesh.corners_of(it).map(Vec3A::from));
        let triangles = morton_order(corners).into_iter().map(|index| {
            let triangle = triangles[index as usize];
            (triangle, mesh.vertices_of(triangle))
        });
        Self {
            history,
            steps: 0,
            center,
            groups: vec![MergedGroup::EMPTY; positions.len()],
            merged_into: (0..positions.len()).map(VertexId::new).collect(),
            positions,
            removed_at,
            triangles: triangles.collect(),
        }
    }

    /// The interval from where the last one ended to the cut after `steps` collapses.
    pub fn next_interval(&mut self, steps: usize) -> LevelInterval {
        debug_assert!((self.steps..=self.history.len()).contains(&steps));
        let cuts = self.steps as u32..steps as u32 + 1;
        let (mut vertices, triangles) = self.number_vertices();
        let vertex_versions = vertices.iter().zip(0..).map(|(&id, vertex)| VertexVersion {
            position: self.positions[id],
            first_cut: cuts.start,
            vertex,
        });
        let mut log = MotionLog {
            vertex_versions: vertex_versions.collect(),
            next_member: vec![NONE; vertices.len()],
            moves: Vec::with_capacity(vertices.len() * 2),
            drift: Vec::new(),
            changes_left: CHANGES_PER_TRIANGLE * triangles.len() + SPARE_CHANGES,
        };
        for step in self.steps..steps {
            self.collapse(step, &mut log);
        }
        self.steps = steps;
        self.close_groups(&mut vertices, cuts.start, &mut log);

        let removed_at = self
            .triangles
            .iter()
            .map(|&(triangle, _)| self.removed_at[triangle]);
        let mut interval = LevelInterval::new(
            log.vertex_versions,
            vertices.len(),
            triangles,
            cuts,
            log.moves,
            removed_at,
        );
        interval.drift = log.drift;

        // Keep the surviving triangles for the next interval, with the vertices that they have by
        // then.
        let mut numbered = interval.surface.triangles.iter();
        self.triangles.retain_mut(|(triangle, now)| {
            if let Some(numbers) = numbered.next() {
                *now = numbers.map(|number| vertices[number as usize]);
            }
            self.removed_at[*triangle] >= interval.cuts.end
        });
        interval
    }

    /// The blend from where the last one ended to the cut after `steps` collapses.
    pub fn next_blend(&mut self, steps: usize) -> Blend {
        let collapses = self.history.span(self.steps..steps);
        self.steps = steps;
        let (vertices, triangles) = self.number_vertices();
        // A vertex that a merge leads to may be in no triangle.
        let targets = collapses.vertex_merges.iter().map(|merge| merge.into);
        let starts = vertices.iter().copied().chain(targets);
        let starts: Vec<_> = starts.map(|it| (it, self.positions[it])).collect();
        for &vertex in &vertices {
            self.groups[vertex] = MergedGroup::EMPTY;
        }
        let moves = collapses
            .moves
            .iter()
            .map(|&(vertex, to)| (vertex, to - self.center));
        for (vertex, position) in moves.clone() {
            self.positions[vertex] = position;
        }
        for merge in collapses.vertex_merges.iter().rev() {
            self.merged_into[merge.from] = self.merged_into[merge.into];
        }
        let end_of = |vertex: VertexId| self.positions[self.merged_into[vertex]];
        let motions = starts.iter().copied().chain(moves);
        let motions = motions.map(|(vertex, position)| position.distance_squared(end_of(vertex)));
        let max_motion = motions.fold(0.0, f32::max).sqrt();
        let ends = starts[..vertices.len()].iter();
        let ends = ends
            .map(|&(vertex, start)| [start, end_of(vertex)].map(Vec3A::from))
            .collect();
        drop(starts);
        Blend {
            interval: LevelInterval::of_blend(ends, triangles),
            triangle_ids: self.triangles.iter().map(|&(id, _)| id).collect(),
            max_motion,
            remnants: self.remove_triangles(),
        }
    }

    /// Brings the triangles up to date after a blend, and returns its remnants.
    fn remove_triangles(&mut self) -> Vec<Corners> {
        let edge = |a: VertexId, b: VertexId| [a.min(b), a.max(b)];
        // A point is an edge from a vertex to itself.
        let mut remnants = FxHashSet::default();
        self.triangles.retain_mut(|(triangle, vertices)| {
            *vertices = vertices.map(|vertex| self.merged_into[vertex]);
            let ([a, b, c], stays) = (*vertices, self.removed_at[*triangle] as usize > self.steps);
            if !stays {
                debug_assert!(!VertexId::are_distinct(*vertices));
                remnants.insert(edge(a, if a == b { c } else { b }));
            }
            stays
        });
        for &(_, [a, b, c]) in &self.triangles {
            for (from, to) in [(a, b), (b, c), (c, a), (a, a), (b, b), (c, c)] {
                remnants.remove(&edge(from, to));
            }
        }
        let mut remnants = Vec::from_iter(remnants);
        remnants.sort_unstable();
        let corners = |[a, b]: [VertexId; 2]| [a, b, b].map(|it| self.positions[it].into());
        remnants.into_iter().map(corners).collect()
    }

    /// Numbers the vertices in use, and gives each a group of its own.
    fn number_vertices(&mut self) -> (Vec<VertexId>, Vec<[u32; 3]>) {
        let mut vertices = Vec::with_capacity(self.triangles.len() * 2 / 3);
        let mut number = |vertex: VertexId| {
            let group = &mut self.groups[vertex];
            if group.first == NONE {
                (group.first, group.last) = (vertices.len() as u32, vertices.len() as u32);
                group.version = group.first;
                vertices.push(vertex);
            }
            group.corners += 1;
            group.first
        };
        let triangles = self
            .triangles
            .iter()
            .map(|(_, corners)| corners.map(&mut number))
            .collect();
        (vertices, triangles)
    }

    fn collapse(&mut self, step: usize, log: &mut MotionLog) {
        let collapse = self.history.get(step);
        let cut = step as u32 + 1;
        for &(vertex, position) in collapse.moves {
            self.positions[vertex] = position - self.center;
            log.track(&mut self.groups[vertex], self.positions[vertex], NONE, cut);
        }
        for merge in collapse.vertex_merges {
            let mut smaller = std::mem::replace(&mut self.groups[merge.from], MergedGroup::EMPTY);
            if smaller.first == NONE {
                continue;
            }
            let larger = &mut self.groups[merge.into];
            if smaller.corners > larger.corners {
                std::mem::swap(&mut smaller, larger);
            }
            // Merged vertices always share a version, so that removed triangles have no area.
            log.track(larger, self.positions[merge.into], smaller.version, cut);
            log.record(&mut smaller, larger.version, cut);
            if smaller.first != NONE {
                log.next_member[larger.last as usize] = smaller.first;
                larger.last = smaller.last;
                larger.corners += smaller.corners;
            }
        }
    }

    /// Ends every path at its true position, and replaces each vertex by the one it has become.
    fn close_groups(&mut self, vertices: &mut [VertexId], first_cut: u32, log: &mut MotionLog) {
        let merges = self
            .history
            .span(first_cut as usize..self.steps)
            .vertex_merges;
        let roots: Vec<_> = vertices
            .iter()
            .copied()
            .chain(merges.iter().map(|merge| merge.into))
            .collect();
        for root in roots {
            let mut group = std::mem::replace(&mut self.groups[root], MergedGroup::EMPTY);
            if group.first != NONE {
                let version = log.version_at(&group, self.positions[root], NONE, NONE);
                log.record(&mut group, version, NONE);
            }
            for member in members(&log.next_member, group.first) {
                vertices[member as usize] = root;
            }
        }
    }
}

/// The motion of the vertices of one interval, as it is recorded.
struct MotionLog {
    vertex_versions: Vec<VertexVersion>,
    /// For each vertex, the next in its merged group, or [`NONE`].
    next_member: Vec<u32>,
    moves: Vec<VertexMove>,
    drift: Vec<(u32, f32)>,
    changes_left: usize,
}

impl MotionLog {
    /// Moves a group to `position`. `other` is a version that may be there already, or [`NONE`].
    ///
    /// The center of a huge fan may move at every collapse, which would take quadratic time to
    /// record. Once the budget is spent, only its drift is recorded.
    fn track(&mut self, group: &mut MergedGroup, position: Vec3, other: u32, cut: u32) {
        let Some(last) = self.vertex_versions.get(group.version as usize) else {
            return;
        };
        if self.changes_left > 0 || group.corners as usize <= CHANGES_PER_TRIANGLE {
            let version = self.version_at(group, position, other, cut);
            self.record(group, version, cut);
        } else {
            self.drift.push((cut, last.position.distance(position)));
        }
    }

    /// The group's own version or `other`, if that is at `position`, or else a new version.
    fn version_at(
        &mut self,
        group: &MergedGroup,
        position: Vec3,
        other: u32,
        first_cut: u32,
    ) -> u32 {
        let is_there = |&version: &u32| {
            version != NONE && self.vertex_versions[version as usize].position == position
        };
        [group.version, other]
            .into_iter()
            .find(is_there)
            .unwrap_or_else(|| {
                self.vertex_versions.push(VertexVersion {
                    position,
                    first_cut,
                    vertex: group.first,
                });
                self.vertex_versions.len() as u32 - 1
            })
    }

    /// Records that every member of the group is at `version` from `cut` on.
    fn record(&mut self, group: &mut MergedGroup, version: u32, cut: u32) {
        if group.version != version {
            group.version = version;
            self.changes_left = self.changes_left.saturating_sub(group.corners as usize);
            self.moves.extend(
                members(&self.next_member, group.first).map(|member| VertexMove {
                    vertex: member,
                    cut,
                    version,
                }),
            );
        }
    }
}

fn members(next_member: &[u32], first: u32) -> impl Iterator<Item = u32> {
    let some = |member: u32| (member != NONE).then_some(member);
    std::iter::successors(some(first), move |&member| {
        some(next_member[member as usize])
    })
}
