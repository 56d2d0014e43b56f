//! Vertices that no edge joins, but that lie so close that they may merge: across the cracks of
//! triangle soup, and between parts that nearly touch.

use super::pricing::Model;
use crate::{
    measure::TriangleTree,
    mesh::{DisjointSets, VertexId},
};
use rayon::prelude::*;

/// A gap counts as a crack while it is under this share of the shortest edge at both its vertices.
const GAP_SHARE: f32 = 0.2;

/// Each open vertex with its nearest other, and each vertex with the nearest of another part.
pub(super) fn near_pairs(model: &Model) -> Vec<[VertexId; 2]> {
    let mesh = &model.mesh;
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
                open_edges[vertex] =
                    open_edges[vertex] ^ other.0.wrapping_add(1).wrapping_mul(0x9e37_79b9);
            }
        }
    }
    let part_of: Vec<usize> = (0..mesh.positions.len())
        .map(|vertex| parts.find(vertex))
        .collect();
    let mut vertices: Vec<VertexId> = (0..mesh.positions.len()).map(VertexId::new).collect();
    vertices.retain(|&vertex| !mesh.fan(vertex).is_empty() && !model.locked[vertex]);
    if vertices
        .iter()
        .all(|&vertex| part_of[vertex] == part_of[vertices[0]])
    {
        vertices.retain(|&vertex| open_edges[vertex] != 0);
    }
    let tree = TriangleTree::new(vertices.iter().map(|&vertex| [mesh.positions[vertex]; 2]));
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
