//! Replays a history from one level to the next, and records where every vertex has been.

use super::stage::{Move, Spot, Stage};
use crate::{
    geometry::{NONE, TriangleId, VertexId, indexed_corners, morton_order},
    mesh::WeldedMesh,
    progressive::History,
};
use glam::{Vec3, Vec3A};

/// A stage records about this many changes for each of its triangles, and [`SPARE_CHANGES`] more.
/// Past that, a vertex of more than this many triangles is no longer followed: see [`Stage::drift`].
const CHANGES_PER_TRIANGLE: usize = 24;
const SPARE_CHANGES: usize = 1 << 20;

/// The vertices of a stage that have merged into one, as a linked list.
#[derive(Clone, Copy)]
struct Cluster {
    first: u32,
    last: u32,
    /// The corners of the stage's triangles that are here.
    corners: u32,
    /// The last spot recorded for the members.
    spot: u32,
}

impl Cluster {
    const EMPTY: Self = Self {
        first: NONE,
        last: NONE,
        corners: 0,
        spot: NONE,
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
    pub fn new(mesh: &WeldedMesh, history: &'a History, centre: Vec3) -> Self {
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
        let triangles = morton_order(indexed_corners(&aligned, &indices))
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
        let cuts = self.steps as u32..steps as u32 + 1;
        let (mut vertices, triangles) = self.number_vertices();
        let spots = vertices.iter().zip(0..).map(|(&id, vertex)| Spot {
            position: self.positions[id],
            birth: cuts.start,
            vertex,
        });
        let mut log = Log {
            spots: spots.collect(),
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

        let dropped_at = self
            .triangles
            .iter()
            .map(|&(triangle, _)| self.dropped_at[triangle]);
        let mut stage = Stage::new(
            log.spots,
            vertices.len(),
            triangles,
            cuts,
            log.moves,
            dropped_at,
        );
        stage.drift = log.drift;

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
                cluster.spot = cluster.first;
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
            log.follow(
                &mut self.clusters[vertex],
                self.positions[vertex],
                NONE,
                cut,
            );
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
            // Merged vertices always share a spot, so that dropped triangles have no area.
            log.follow(heavier, self.positions[merge.into], lighter.spot, cut);
            log.record(&mut lighter, heavier.spot, cut);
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
            .span(first_cut as usize..self.steps)
            .vertex_merges;
        let roots: Vec<_> = vertices
            .iter()
            .copied()
            .chain(merges.iter().map(|merge| merge.into))
            .collect();
        for root in roots {
            let mut cluster = std::mem::replace(&mut self.clusters[root], Cluster::EMPTY);
            if cluster.first != NONE {
                let spot = log.spot_at(&cluster, self.positions[root], NONE, NONE);
                log.record(&mut cluster, spot, NONE);
            }
            members(&log.next_member, cluster.first)
                .for_each(|member| vertices[member as usize] = root);
        }
    }
}

/// What happens to the vertices of one stage.
struct Log {
    spots: Vec<Spot>,
    next_member: Vec<u32>,
    moves: Vec<Move>,
    drift: Vec<(u32, f32)>,
    changes_left: usize,
}

impl Log {
    /// The hub of a huge fan may move at every step, which would take quadratic time to record.
    /// `other` is a spot that may be at `place` already, or [`NONE`].
    fn follow(&mut self, cluster: &mut Cluster, place: Vec3, other: u32, cut: u32) {
        let Some(last) = self.spots.get(cluster.spot as usize) else {
            return;
        };
        if self.changes_left > 0 || cluster.corners as usize <= CHANGES_PER_TRIANGLE {
            let spot = self.spot_at(cluster, place, other, cut);
            self.record(cluster, spot, cut);
        } else {
            self.drift.push((cut, last.position.distance(place)));
        }
    }

    /// The cluster's own spot or `other`, if that is at `position`, or else a new one.
    fn spot_at(&mut self, cluster: &Cluster, position: Vec3, other: u32, birth: u32) -> u32 {
        let is_there = |&spot: &u32| spot != NONE && self.spots[spot as usize].position == position;
        [cluster.spot, other]
            .into_iter()
            .find(is_there)
            .unwrap_or_else(|| {
                self.spots.push(Spot {
                    position,
                    birth,
                    vertex: cluster.first,
                });
                self.spots.len() as u32 - 1
            })
    }

    fn record(&mut self, cluster: &mut Cluster, spot: u32, cut: u32) {
        if cluster.spot != spot {
            cluster.spot = spot;
            self.changes_left = self.changes_left.saturating_sub(cluster.corners as usize);
            self.moves.extend(
                members(&self.next_member, cluster.first).map(|member| (member, cut, spot)),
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
