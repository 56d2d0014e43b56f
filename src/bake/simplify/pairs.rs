//! Vertices that no edge joins, but that lie so close that they may merge: across the cracks of
//! triangle soup, and between parts that nearly touch.

use super::working::WorkingMesh;
use crate::geometry::{Adjacency, Bvh, DisjointSets, TriangleId, VertexId};
use rayon::prelude::*;
use rustc_hash::FxHashSet;

/// A gap counts as a crack while it is under this share of the shortest edge at both its vertices.
const GAP_SHARE: f32 = 0.2;

/// A gap under this share of the edges beside it is a flaw of the file, and closes before anything else happens.
const HAIRLINE_SHARE: f32 = 0.005;

pub(super) fn is_hairline(mesh: &WorkingMesh, ends: [VertexId; 2]) -> bool {
    let gap = mesh.positions[ends[0]].distance(mesh.positions[ends[1]]);
    let size = |&triangle: &TriangleId| {
        let [a, b, c] = mesh.corners_of(triangle);
        a.distance(b).min(b.distance(c)).min(c.distance(a))
    };
    ends.iter().all(|&vertex| {
        mesh.fan(vertex)
            .first()
            .is_some_and(|triangle| gap <= HAIRLINE_SHARE * size(triangle))
    })
}

/// Each open vertex with its nearest other, and each vertex with the nearest of another part.
pub(super) fn near_pairs(mesh: &WorkingMesh, locked: &[bool]) -> Vec<[VertexId; 2]> {
    let mut parts = DisjointSets::new(mesh.positions.len());
    let mut reach = vec![f32::INFINITY; mesh.positions.len()];
    // Around a closed vertex each neighbour occurs twice, so these cancel.
    let mut open_edges = vec![0u32; mesh.positions.len()];
    for triangle in mesh.live_triangles() {
        let [a, b, c] = mesh.vertices[triangle];
        for (from, to) in [(a, b), (b, c), (c, a)] {
            parts.join(from.index(), to.index());
            let length = mesh.positions[from].distance(mesh.positions[to]);
            for (vertex, other) in [(from, to), (to, from)] {
                reach[vertex] = reach[vertex].min(GAP_SHARE * length);
                open_edges[vertex] ^= other.0.wrapping_add(1).wrapping_mul(0x9e37_79b9);
            }
        }
    }
    let part_of: Vec<usize> = (0..mesh.positions.len())
        .map(|vertex| parts.find(vertex))
        .collect();
    let mut vertices: Vec<VertexId> = (0..mesh.positions.len()).map(VertexId::new).collect();
    vertices.retain(|&vertex| !mesh.fan(vertex).is_empty() && !locked[vertex]);
    if vertices
        .iter()
        .all(|&vertex| part_of[vertex] == part_of[vertices[0]])
    {
        vertices.retain(|&vertex| open_edges[vertex] != 0);
    }
    let tree = Bvh::new(vertices.iter().map(|&vertex| [mesh.positions[vertex]; 2]));
    let nearest = |&vertex: &VertexId| {
        let (index, _) = tree.nearest(mesh.positions[vertex], reach[vertex].powi(2), |index| {
            let other = vertices[index];
            let gap = mesh.positions[vertex].distance_squared(mesh.positions[other]);
            let apart = part_of[vertex] != part_of[other]
                || (open_edges[vertex] != 0 && open_edges[other] != 0);
            // Looking only at later vertices links a whole cluster, where nearest neighbours would only pair it off.
            if other > vertex && apart && gap < reach[other].powi(2) {
                gap
            } else {
                f32::INFINITY
            }
        })?;
        Some([vertex, vertices[index]])
    };
    vertices.par_iter().filter_map(nearest).collect()
}

/// The open edges that face another across a hairline crack, and so are no border of the surface.
pub(super) fn cracked_edges(
    mesh: &WorkingMesh,
    neighbours: &Adjacency,
    pairs: &[[VertexId; 2]],
) -> FxHashSet<(TriangleId, usize)> {
    if pairs.is_empty() {
        return FxHashSet::default();
    }
    let mut clusters = DisjointSets::new(mesh.positions.len());
    pairs
        .iter()
        .filter(|&&pair| is_hairline(mesh, pair))
        .for_each(|[a, b]| clusters.join(a.index(), b.index()));
    let mut open = Vec::new();
    for triangle in mesh.live_triangles() {
        for edge in (0..3).filter(|&edge| neighbours.across(triangle, edge).is_none()) {
            let [from, to] = [edge, (edge + 1) % 3]
                .map(|corner| clusters.find(mesh.vertices[triangle][corner].index()));
            open.push(((from.min(to), from.max(to)), (triangle, edge)));
        }
    }
    open.sort_unstable();
    open.chunk_by(|a, b| a.0 == b.0)
        .filter(|run| run.len() > 1)
        .flatten()
        .map(|&(_, edge)| edge)
        .collect()
}
