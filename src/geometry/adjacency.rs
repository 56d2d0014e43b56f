//! Half-edge adjacency of an indexed triangle mesh, which need not be a manifold.
//!
//! Edge `i` of a triangle runs from corner `i` to the next corner, and its half-edge has the index
//! `3 * triangle + i`.

use super::{NONE, TriangleId, VertexId, counting_sort};

/// How many later half-edges on the same edge are tried as a twin. It keeps the time linear where
/// very many triangles share an edge.
const MAX_TWIN_CANDIDATES: usize = 8;

/// The next half-edge around the same triangle.
#[inline(always)]
pub(crate) fn next_half_edge(half_edge: u32) -> u32 {
    std::hint::select_unpredictable(half_edge % 3 == 2, half_edge.wrapping_sub(2), half_edge + 1)
}

/// The triangle across each edge.
///
/// The half-edges on one edge are matched in pairs, as twins, so where an odd number meet, one has
/// no twin. Twins may run the same way.
pub(crate) struct Adjacency {
    /// The twin's triangle, or [`NONE`]. Walks read only this.
    neighbors: Vec<[u32; 3]>,
    /// The index of the twin's edge in that triangle.
    neighbor_edges: Vec<[u8; 3]>,
}

impl Adjacency {
    /// Gives each half-edge the free twin of lowest `rank`. A pair whose rank is `None` is not
    /// matched.
    pub fn with_ranking(
        triangles: &[[u32; 3]],
        vertex_count: usize,
        rank: impl Fn(usize, usize) -> Option<u8>,
    ) -> Self {
        // Each half-edge is listed under its lower vertex, with its higher vertex in the upper
        // bits.
        let entry = |from: u32, to: u32, half_edge: u64| {
            (from.min(to), u64::from(from.max(to)) << 32 | half_edge)
        };
        let half_edges = triangles
            .iter()
            .enumerate()
            .flat_map(|(triangle, &[a, b, c])| {
                let first = 3 * triangle as u64;
                [
                    entry(a, b, first),
                    entry(b, c, first + 1),
                    entry(c, a, first + 2),
                ]
            });
        let mut entries = vec![0u64; 3 * triangles.len()];
        let offsets = counting_sort(vertex_count, half_edges, |index, entry| {
            entries[index] = entry
        });

        let mut adjacency = Self {
            neighbors: vec![[NONE; 3]; triangles.len()],
            neighbor_edges: vec![[0; 3]; triangles.len()],
        };
        let neighbors = adjacency.neighbors.as_flattened_mut();
        let neighbor_edges = adjacency.neighbor_edges.as_flattened_mut();
        for range in offsets.windows(2) {
            let at_vertex = &mut entries[range[0] as usize..range[1] as usize];
            at_vertex.sort_unstable();
            for on_edge in at_vertex.chunk_by(|a, b| a >> 32 == b >> 32) {
                for (index, &entry) in on_edge[..on_edge.len() - 1].iter().enumerate() {
                    let half_edge = entry as u32 as usize;
                    let best = on_edge[index + 1..]
                        .iter()
                        .take(MAX_TWIN_CANDIDATES)
                        .map(|&entry| entry as u32 as usize)
                        .filter(|&other| neighbors[half_edge] == NONE && neighbors[other] == NONE)
                        .filter_map(|other| Some((rank(half_edge, other)?, other)))
                        .min();
                    if let Some((_, other)) = best {
                        for (own, twin) in [(half_edge, other), (other, half_edge)] {
                            neighbors[own] = (twin / 3) as u32;
                            neighbor_edges[own] = (twin % 3) as u8;
                        }
                    }
                }
            }
        }
        adjacency
    }

    /// The neighbor across an edge, and the index of that edge in the neighbor.
    #[inline]
    pub fn across(&self, triangle: TriangleId, edge: usize) -> Option<(TriangleId, usize)> {
        let neighbor = self.neighbors[triangle][edge];
        (neighbor != NONE).then(|| {
            (
                TriangleId(neighbor),
                self.neighbor_edges[triangle][edge].into(),
            )
        })
    }

    /// The neighbor across an edge, or [`NONE`].
    #[inline(always)]
    pub fn neighbor(&self, triangle: u32, edge: usize) -> u32 {
        self.neighbors[triangle as usize][edge]
    }

    /// The neighbor across each edge, or [`NONE`].
    #[inline(always)]
    pub fn neighbors(&self, triangle: u32) -> [u32; 3] {
        self.neighbors[triangle as usize]
    }
}

/// An edge of a vertex's one-ring.
#[derive(Clone, Copy, Default)]
pub(crate) struct OutgoingEdge {
    /// The vertex at the other end.
    pub to: u32,
    pub edge: u32,
}

/// The consistently oriented part of an [`Adjacency`], with the edges around each vertex.
///
/// Twins run in opposite directions here, and degenerate triangles have none. An edge is named by
/// the lower of its two half-edges.
pub(crate) struct OrientedAdjacency {
    twins: Vec<u32>,
    is_interior: Vec<bool>,
    /// Grouped by the vertex that they leave.
    outgoing: Vec<OutgoingEdge>,
    outgoing_offsets: Vec<u32>,
}

impl OrientedAdjacency {
    /// `adjacency` must be that of `triangles`.
    pub fn new(triangles: &[[u32; 3]], vertex_count: usize, adjacency: &Adjacency) -> Self {
        debug_assert_eq!(triangles.len(), adjacency.neighbors.len());
        let origins = triangles.as_flattened();
        let destination = |half_edge: u32| origins[next_half_edge(half_edge) as usize];
        let is_valid =
            |triangle: TriangleId| VertexId::are_distinct(triangles[triangle].map(VertexId));
        let mut twins = vec![NONE; origins.len()];
        let mut is_interior = vec![true; vertex_count];
        for (corners, triangle) in triangles.iter().zip((0..).map(TriangleId)) {
            for edge in 0..3 {
                let (from, to) = (corners[edge], corners[(edge + 1) % 3]);
                if let Some((other, other_edge)) = adjacency.across(triangle, edge)
                    && triangles[other][other_edge] == to
                    && is_valid(triangle)
                    && is_valid(other)
                {
                    twins[3 * triangle.index() + edge] = 3 * other.0 + other_edge as u32;
                } else {
                    is_interior[from as usize] = false;
                    is_interior[to as usize] = false;
                }
            }
        }
        let mut outgoing = vec![OutgoingEdge::default(); origins.len()];
        let half_edges = origins.iter().copied().zip(0u32..);
        let outgoing_offsets = counting_sort(vertex_count, half_edges, |index, half_edge| {
            outgoing[index] = OutgoingEdge {
                to: destination(half_edge),
                edge: half_edge.min(twins[half_edge as usize]),
            };
        });
        Self {
            twins,
            is_interior,
            outgoing,
            outgoing_offsets,
        }
    }

    /// The half-edge that runs the other way, or [`NONE`].
    #[inline(always)]
    pub fn twin(&self, half_edge: u32) -> u32 {
        self.twins[half_edge as usize]
    }

    /// Whether every half-edge at the vertex has a twin, so that its outgoing edges are all its
    /// edges.
    #[inline(always)]
    pub fn is_interior(&self, vertex: u32) -> bool {
        self.is_interior[vertex as usize]
    }

    #[inline(always)]
    pub fn outgoing(&self, vertex: u32) -> &[OutgoingEdge] {
        let range = &self.outgoing_offsets[vertex as usize..][..2];
        &self.outgoing[range[0] as usize..range[1] as usize]
    }

    /// The two triangles at an edge, which must have both its half-edges.
    pub fn triangles_at(&self, edge: u32) -> [u32; 2] {
        debug_assert_ne!(self.twin(edge), NONE);
        [edge / 3, self.twin(edge) / 3]
    }
}
