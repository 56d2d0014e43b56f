//! Virtual edges: pairs of vertices that no edge joins, but that lie close enough to merge.
//!
//! Collapsing them closes the cracks of triangle soup, and joins parts that nearly touch.

use super::working_mesh::WorkingMesh;
use crate::geometry::{Adjacency, Bvh, Components, DisjointSets, TriangleId, VertexId};
use rayon::prelude::*;
use rustc_hash::FxHashSet;

/// A virtual edge is shorter than this fraction of the shortest real edge at each of its vertices.
const MAX_GAP_FRACTION: f32 = 0.2;

/// Two components join away from their borders only if one has at most this many triangles. Two dense
/// walls that were joined at many points would hold each other back.
const MAX_JOINED_TRIANGLES: usize = 48;

/// A gap under this fraction of the edges beside it is a hairline crack: a flaw of the file, which
/// closes before anything else happens.
const HAIRLINE_FRACTION: f32 = 0.005;

pub(super) fn is_hairline(mesh: &WorkingMesh, ends: [VertexId; 2]) -> bool {
    let gap = mesh.distance(ends);
    let shortest_edge = |triangle: TriangleId| {
        let [a, b, c] = mesh.corners_of(triangle);
        a.distance(b).min(b.distance(c)).min(c.distance(a))
    };
    ends.iter().all(|&vertex| {
        mesh.fan(vertex)
            .first()
            .is_some_and(|&triangle| gap <= HAIRLINE_FRACTION * shortest_edge(triangle))
    })
}

/// Pairs each unlocked vertex with the nearest one that is on a border as it is itself, or that is in
/// another connected component, if either component is small. With `joins_large` any two may
/// join, as they must if they may not cross.
pub(super) fn find_virtual_edges(
    mesh: &WorkingMesh,
    components: &Components,
    locked: &[bool],
    joins_large: bool,
) -> Vec<[VertexId; 2]> {
    let vertex_count = mesh.positions.len();
    let mut radius = vec![f32::INFINITY; vertex_count];
    // The XOR of a hash of each neighbor, once for each triangle. Around an inner vertex every
    // neighbor occurs twice and cancels, so only a border vertex is left with a value.
    let mut border_hash = vec![0u32; vertex_count];
    for triangle in mesh.live_triangles() {
        let [a, b, c] = mesh.vertices[triangle];
        for (from, to) in [(a, b), (b, c), (c, a)] {
            let length = mesh.distance([from, to]);
            for (vertex, other) in [(from, to), (to, from)] {
                radius[vertex] = radius[vertex].min(MAX_GAP_FRACTION * length);
                border_hash[vertex] ^= other.0.wrapping_add(1).wrapping_mul(0x9e37_79b9);
            }
        }
    }
    let is_on_border = |vertex: VertexId| border_hash[vertex] != 0;
    let may_join =
        |vertex| joins_large || components.triangle_count(vertex) <= MAX_JOINED_TRIANGLES;
    let mut vertices: Vec<VertexId> = mesh.vertex_ids().collect();
    vertices.retain(|&vertex| !mesh.fan(vertex).is_empty() && !locked[vertex]);
    if !components.all().any(may_join) {
        vertices.retain(|&vertex| is_on_border(vertex));
    }
    let bvh = Bvh::new(vertices.iter().map(|&vertex| [mesh.positions[vertex]; 2]));
    let edge_from = |&vertex: &VertexId| {
        let (index, _) = bvh.nearest(mesh.positions[vertex], radius[vertex].powi(2), |index| {
            let other = vertices[index];
            let gap_squared = mesh.positions[vertex].distance_squared(mesh.positions[other]);
            let may_pair = (components.of(vertex) != components.of(other)
                && (may_join(vertex) || may_join(other)))
                || (is_on_border(vertex) && is_on_border(other));
            // Looking only at higher ids chains a whole cluster of vertices together. Mutual nearest
            // neighbors would only split it into pairs.
            if other > vertex && may_pair && gap_squared < radius[other].powi(2) {
                gap_squared
            } else {
                f32::INFINITY
            }
        })?;
        Some([vertex, vertices[index]])
    };
    vertices.par_iter().filter_map(edge_from).collect()
}

/// The open edges that face another across a hairline crack, and so are no true border. Each is a
/// triangle and the index of its edge.
pub(super) fn crack_edges(
    mesh: &WorkingMesh,
    adjacency: &Adjacency,
    virtual_edges: &[[VertexId; 2]],
) -> FxHashSet<(TriangleId, usize)> {
    if virtual_edges.is_empty() {
        return FxHashSet::default();
    }
    let mut clusters = DisjointSets::new(mesh.positions.len());
    for &[a, b] in virtual_edges {
        if is_hairline(mesh, [a, b]) {
            clusters.union(a.index(), b.index());
        }
    }
    // Two open edges face each other if they join the same two clusters.
    let mut open_edges = Vec::new();
    for triangle in mesh.live_triangles() {
        for edge in (0..3).filter(|&edge| adjacency.across(triangle, edge).is_none()) {
            let [from, to] = mesh
                .edge_ends(triangle, edge)
                .map(|vertex| clusters.find(vertex.index()));
            open_edges.push(((from.min(to), from.max(to)), (triangle, edge)));
        }
    }
    open_edges.sort_unstable();
    open_edges
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|facing| facing.len() > 1)
        .flatten()
        .map(|&(_, edge)| edge)
        .collect()
}
