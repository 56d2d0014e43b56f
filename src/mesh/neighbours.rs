//! Which triangle lies across each edge.

use super::{TriangleId, VertexId, Welded};

const NONE: u32 = u32::MAX;

/// Edge `i` of a triangle runs from corner `i` to the next. The triangles on one edge are paired
/// off in order, so where an odd number meet, the last has no neighbour.
pub(crate) struct Neighbours(Vec<u32>);

impl Neighbours {
    pub fn new(mesh: &Welded) -> Self {
        let triangles: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| mesh.vertices_of(triangle))
            .collect();
        let edges = || {
            let proper = triangles
                .iter()
                .enumerate()
                .filter(|(_, vertices)| VertexId::distinct(**vertices));
            proper.flat_map(|(triangle, vertices)| {
                (0..3).map(move |edge| {
                    let (from, to) = (vertices[edge], vertices[(edge + 1) % 3]);
                    (from.min(to), from.max(to), (3 * triangle + edge) as u32)
                })
            })
        };
        let mut ends = vec![0u32; mesh.positions.len() + 1];
        edges().for_each(|(low, ..)| ends[low.index() + 1] += 1);
        for vertex in 1..ends.len() {
            ends[vertex] += ends[vertex - 1];
        }
        let mut sorted = vec![(VertexId(0), 0); ends[mesh.positions.len()] as usize];
        edges().for_each(|(low, high, half_edge)| {
            sorted[ends[low] as usize] = (high, half_edge);
            ends[low] += 1;
        });
        let mut across = vec![NONE; 3 * triangles.len()];
        let mut start = 0;
        for &end in &ends[..mesh.positions.len()] {
            let bucket = &mut sorted[std::mem::replace(&mut start, end as usize)..end as usize];
            bucket.sort_unstable();
            for pair in bucket
                .chunk_by(|a, b| a.0 == b.0)
                .flat_map(|edge| edge.chunks_exact(2))
            {
                across[pair[0].1 as usize] = pair[1].1;
                across[pair[1].1 as usize] = pair[0].1;
            }
        }
        Self(across)
    }

    /// The neighbour, and which of its edges this is.
    pub fn across(&self, triangle: TriangleId, edge: usize) -> Option<(TriangleId, usize)> {
        let other = self.0[3 * triangle.index() + edge];
        (other != NONE).then_some((TriangleId(other / 3), other as usize % 3))
    }
}
