//! Replays a history from one level to the next, and records where every vertex has been.

use super::{
    limits::CUT_SLOTS,
    prism::Poses,
    sheet::{Corners, NONE, Sheet, group, spatial_order},
};
use crate::{
    mesh::{TriangleId, VertexId, Welded},
    progressive::History,
};
use glam::{Vec3, Vec3A};
use std::ops::Range;

/// A stage records about this many changes for each of its triangles, and [`SPARE_CHANGES`] more.
/// Past that, a vertex of more than this many triangles is no longer followed: see [`Stage::drift`].
const CHANGES_PER_TRIANGLE: usize = 24;
const SPARE_CHANGES: usize = 1 << 20;

/// The shape that a triangle has over a run of cuts.
#[derive(Clone)]
pub(super) struct Version {
    /// Into the stage's places.
    corners: [u32; 3],
    pub cuts: Range<u32>,
}

/// The triangles of one level, through the cuts up to the next level. A dropped triangle keeps its
/// neighbours and has no area, so every cut and blend is one and the same sheet with other positions.
pub(super) struct Stage {
    /// At the finer level. Its tree and its reach hold for all the stage.
    pub sheet: Sheet,
    /// The cuts after the finer level, up to and including the coarser one.
    pub cuts: Range<u32>,
    /// A triangle that is in every cut.
    pub survivor: u32,
    /// From each of these cuts on, a recorded place may be this far from the true one.
    pub drift: Vec<(u32, f32)>,
    /// With 32 bits after the point.
    slots_per_cut: u64,
    /// The places of each vertex in turn. The first is at the finer level, the last at the coarser.
    places: Vec<Vec3A>,
    /// The first cut of each place.
    arrivals: Vec<u32>,
    first_place: Vec<u32>,
    versions: Vec<Version>,
    first_version: Vec<u32>,
}

impl Stage {
    /// Which limit holds for a cut. It never falls as the cut rises.
    #[inline(always)]
    pub fn slot(&self, cut: u32) -> usize {
        ((u64::from(cut - self.cuts.start) * self.slots_per_cut) >> 32) as usize
    }

    #[inline(always)]
    pub fn path(&self, vertex: u32) -> &[Vec3A] {
        &self.places[run(&self.first_place, vertex)]
    }

    pub fn position_at(&self, vertex: u32, cut: u32) -> Vec3A {
        let run = run(&self.first_place, vertex);
        let passed = self.arrivals[run.clone()].partition_point(|&arrival| arrival <= cut);
        self.places[run.start + passed - 1]
    }

    /// The first cut after `cut` at which the vertex is elsewhere, or [`NONE`].
    pub fn next_move(&self, vertex: u32, cut: u32) -> u32 {
        let arrivals = &self.arrivals[run(&self.first_place, vertex)];
        let passed = arrivals.partition_point(|&arrival| arrival <= cut);
        arrivals.get(passed).copied().unwrap_or(NONE)
    }

    /// In order, until the triangle is dropped.
    #[inline(always)]
    pub fn versions(&self, triangle: u32) -> &[Version] {
        &self.versions[run(&self.first_version, triangle)]
    }

    #[inline]
    pub fn version_at(&self, triangle: u32, cut: u32) -> Option<&Version> {
        let versions = self.versions(triangle);
        versions.get(versions.partition_point(|version| version.cuts.end <= cut))
    }

    #[inline(always)]
    pub fn corners(&self, version: &Version) -> Corners {
        let at = |corner: usize| self.places[version.corners[corner] as usize];
        [at(0), at(1), at(2)]
    }

    /// At the finer level and at the coarser.
    #[inline(always)]
    pub fn ends(&self, vertex: u32) -> [Vec3A; 2] {
        let run = run(&self.first_place, vertex);
        [self.places[run.start], self.places[run.end - 1]]
    }

    #[inline(always)]
    pub fn blend(&self, triangle: u32) -> Poses<2> {
        let [a, b, c] = self.sheet.triangles[triangle as usize];
        let (a, b, c) = (self.ends(a), self.ends(b), self.ends(c));
        [[a[0], b[0], c[0]], [a[1], b[1], c[1]]]
    }

    /// The furthest that any vertex goes in the blend.
    pub fn longest_motion(&self) -> f32 {
        let ends = (0..self.sheet.positions.len() as u32).map(|vertex| self.ends(vertex));
        ends.map(|[from, to]| from.distance_squared(to))
            .fold(0.0, f32::max)
            .sqrt()
    }

    /// Lists the versions of every triangle, given the first cut that lacks each.
    fn list_versions(&mut self, dropped_at: impl Iterator<Item = u32>) {
        self.first_version.push(0);
        for (index, (triangle, dropped_at)) in
            self.sheet.triangles.iter().zip(dropped_at).enumerate()
        {
            let runs = triangle.map(|vertex| run(&self.first_place, vertex));
            let mut corners = [runs[0].start, runs[1].start, runs[2].start];
            let (mut cut, end) = (self.cuts.start, self.cuts.end.min(dropped_at));
            while cut < end {
                let mut until = end;
                for (corner, run) in corners.iter_mut().zip(&runs) {
                    for &arrival in &self.arrivals[*corner + 1..run.end] {
                        if arrival > cut {
                            until = until.min(arrival);
                            break;
                        }
                        *corner += 1;
                    }
                }
                self.versions.push(Version {
                    corners: corners.map(|corner| corner as u32),
                    cuts: cut..until,
                });
                cut = until;
            }
            self.first_version.push(self.versions.len() as u32);
            if end == self.cuts.end {
                self.survivor = index as u32;
            }
        }
    }
}

#[inline(always)]
fn run(starts: &[u32], index: u32) -> Range<usize> {
    starts[index as usize] as usize..starts[index as usize + 1] as usize
}

/// The vertices of a stage that have merged into one, as a linked list.
#[derive(Clone, Copy)]
struct Cluster {
    first: u32,
    last: u32,
    /// The corners of the stage's triangles that are here.
    corners: u32,
    /// The last place recorded for the members.
    place: Vec3,
}

impl Cluster {
    const EMPTY: Self = Self {
        first: NONE,
        last: NONE,
        corners: 0,
        place: Vec3::ZERO,
    };
}

/// Hands out the stages of a history in order.
pub(super) struct Replay<'a> {
    history: &'a History,
    steps: usize,
    /// Subtracted from every position, to keep the most bits.
    centre: Vec3,
    positions: Vec<Vec3>,
    clusters: Vec<Cluster>,
    /// For each source triangle, the first cut that lacks it.
    dropped_at: Vec<u32>,
    /// Those that are left, in spatial order, with the vertices that they now have.
    triangles: Vec<(TriangleId, [VertexId; 3])>,
}

impl<'a> Replay<'a> {
    pub fn new(mesh: &Welded, history: &'a History, centre: Vec3) -> Self {
        let positions: Vec<Vec3> = mesh
            .positions
            .iter()
            .map(|&position| position - centre)
            .collect();
        let mut dropped_at = vec![NONE; mesh.triangles.len()];
        for step in 0..history.len() {
            for &triangle in history.get(step).dropped {
                dropped_at[triangle] = step as u32 + 1;
            }
        }
        let indices: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| mesh.vertices_of(triangle).map(|vertex| vertex.0))
            .collect();
        let aligned: Vec<Vec3A> = positions.iter().map(|&position| position.into()).collect();
        let triangles = spatial_order(&aligned, &indices)
            .into_iter()
            .map(|triangle| {
                (
                    TriangleId(triangle),
                    indices[triangle as usize].map(VertexId),
                )
            });
        Self {
            history,
            steps: 0,
            centre,
            clusters: vec![Cluster::EMPTY; positions.len()],
            positions,
            dropped_at,
            triangles: triangles.collect(),
        }
    }

    /// The stage from where the last one ended to the mesh after `steps` collapses.
    pub fn stage_until(&mut self, steps: usize) -> Stage {
        let cuts = self.steps as u32 + 1..steps as u32 + 1;
        let (mut vertices, triangles) = self.number_vertices();
        let positions: Vec<Vec3A> = vertices
            .iter()
            .map(|&vertex| self.positions[vertex].into())
            .collect();
        let mut log = Log {
            next_member: vec![NONE; vertices.len()],
            moves: Vec::with_capacity(vertices.len() * 2),
            drift: Vec::new(),
            changes_left: CHANGES_PER_TRIANGLE * triangles.len() + SPARE_CHANGES,
        };
        for step in self.steps..steps {
            self.collapse(step, &mut log);
        }
        self.steps = steps;
        self.close_clusters(&mut vertices, cuts.start, &mut log);

        let total = positions.len() + log.moves.len();
        let (mut places, mut arrivals) = (vec![Vec3A::ZERO; total], vec![0; total]);
        let starts = (0u32..)
            .zip(&positions)
            .map(|(vertex, &place)| (vertex, (0, place)));
        let moves = log
            .moves
            .iter()
            .map(|&(vertex, cut, place)| (vertex, (cut, place.into())));
        let first_place = group(
            positions.len(),
            starts.chain(moves),
            |index, (cut, place)| {
                (arrivals[index], places[index]) = (cut, place);
            },
        );
        drop(log.moves);
        let mut stage = Stage {
            versions: Vec::with_capacity(triangles.len() * 4),
            first_version: Vec::with_capacity(triangles.len() + 1),
            sheet: Sheet::new(positions, triangles, |vertex| {
                &places[run(&first_place, vertex)]
            }),
            slots_per_cut: ((CUT_SLOTS as u64) << 32) / cuts.len().max(1) as u64,
            cuts,
            survivor: 0,
            drift: log.drift,
            places,
            arrivals,
            first_place,
        };
        stage.list_versions(
            self.triangles
                .iter()
                .map(|&(triangle, _)| self.dropped_at[triangle]),
        );

        let mut numbered = stage.sheet.triangles.iter();
        self.triangles.retain_mut(|(triangle, now)| {
            if let Some(numbers) = numbered.next() {
                *now = numbers.map(|number| vertices[number as usize]);
            }
            self.dropped_at[*triangle] >= stage.cuts.end
        });
        stage
    }

    /// Numbers the vertices in use, and makes each a cluster of its own.
    fn number_vertices(&mut self) -> (Vec<VertexId>, Vec<[u32; 3]>) {
        let mut vertices = Vec::with_capacity(self.triangles.len() * 2 / 3);
        let mut number = |vertex: VertexId| {
            let cluster = &mut self.clusters[vertex];
            if cluster.first == NONE {
                (cluster.first, cluster.last) = (vertices.len() as u32, vertices.len() as u32);
                cluster.place = self.positions[vertex];
                vertices.push(vertex);
            }
            cluster.corners += 1;
            cluster.first
        };
        let triangles = self
            .triangles
            .iter()
            .map(|(_, corners)| corners.map(&mut number))
            .collect();
        (vertices, triangles)
    }

    fn collapse(&mut self, step: usize, log: &mut Log) {
        let (collapse, cut) = (self.history.get(step), step as u32 + 1);
        for &(vertex, position) in collapse.moves {
            self.positions[vertex] = position - self.centre;
            log.follow(&mut self.clusters[vertex], self.positions[vertex], cut);
        }
        for merge in collapse.vertex_merges {
            let mut lighter = std::mem::replace(&mut self.clusters[merge.from], Cluster::EMPTY);
            if lighter.first == NONE {
                continue;
            }
            let heavier = &mut self.clusters[merge.into];
            if lighter.corners > heavier.corners {
                std::mem::swap(&mut lighter, heavier);
            }
            // Merged vertices always share a place, so that dropped triangles have no area.
            log.follow(heavier, self.positions[merge.into], cut);
            log.record(&mut lighter, heavier.place, cut);
            if lighter.first != NONE {
                log.next_member[heavier.last as usize] = lighter.first;
                heavier.last = lighter.last;
                heavier.corners += lighter.corners;
            }
        }
    }

    /// Ends every path at its true position, and replaces each vertex by the one it has become.
    fn close_clusters(&mut self, vertices: &mut [VertexId], first_cut: u32, log: &mut Log) {
        let merges = self
            .history
            .span(first_cut as usize - 1..self.steps)
            .vertex_merges;
        let roots: Vec<_> = vertices
            .iter()
            .copied()
            .chain(merges.iter().map(|merge| merge.into))
            .collect();
        for root in roots {
            let mut cluster = std::mem::replace(&mut self.clusters[root], Cluster::EMPTY);
            log.record(&mut cluster, self.positions[root], NONE);
            members(&log.next_member, cluster.first)
                .for_each(|member| vertices[member as usize] = root);
        }
    }
}

/// What happens to the vertices of one stage.
struct Log {
    next_member: Vec<u32>,
    /// A vertex, a cut, and where the vertex is from then on.
    moves: Vec<(u32, u32, Vec3)>,
    drift: Vec<(u32, f32)>,
    changes_left: usize,
}

impl Log {
    /// The hub of a huge fan may move at every step, which would take quadratic time to record.
    fn follow(&mut self, cluster: &mut Cluster, place: Vec3, cut: u32) {
        if self.changes_left > 0 || cluster.corners as usize <= CHANGES_PER_TRIANGLE {
            self.record(cluster, place, cut);
        } else {
            self.drift.push((cut, cluster.place.distance(place)));
        }
    }

    fn record(&mut self, cluster: &mut Cluster, place: Vec3, cut: u32) {
        if cluster.place != place {
            cluster.place = place;
            self.changes_left = self.changes_left.saturating_sub(cluster.corners as usize);
            self.moves.extend(
                members(&self.next_member, cluster.first).map(|member| (member, cut, place)),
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
