//! Which triangle lies across each edge.

use super::TriangleId;

const NONE: u32 = u32::MAX;

/// How many later half-edges on the same edge are tried as a partner.
const PARTNERS: usize = 8;

/// Edge `i` of a triangle runs from corner `i` to the next. The half-edges on one edge are paired
/// off, so where an odd number meet, one has no neighbour.
pub(crate) struct Adjacency(Vec<[u32; 3]>);

impl Adjacency {
    /// A half-edge is three times its triangle plus its edge. Each takes the free partner of least
    /// `rank`, and none that has no rank.
    pub fn ranked(
        triangles: &[[u32; 3]],
        vertices: usize,
        rank: impl Fn(usize, usize) -> Option<u8>,
    ) -> Self {
        // Each half-edge is listed under its lower vertex, as its higher vertex and its own number.
        let mut ends = vec![0u32; vertices + 1];
        for &[a, b, c] in triangles {
            for low in [a.min(b), b.min(c), c.min(a)] {
                ends[low as usize + 1] += 1;
            }
        }
        for vertex in 1..ends.len() {
            ends[vertex] += ends[vertex - 1];
        }
        let mut listed = vec![0u64; 3 * triangles.len()];
        for (&[a, b, c], first) in triangles.iter().zip((0u64..).step_by(3)) {
            for (from, to, half) in [(a, b, first), (b, c, first + 1), (c, a, first + 2)] {
                let end = &mut ends[from.min(to) as usize];
                listed[*end as usize] = u64::from(from.max(to)) << 32 | half;
                *end += 1;
            }
        }

        let mut partners = vec![[NONE; 3]; triangles.len()];
        let across = partners.as_flattened_mut();
        let mut start = 0;
        for &end in &ends[..vertices] {
            let around = &mut listed[std::mem::replace(&mut start, end as usize)..end as usize];
            around.sort_unstable();
            for edge in around.chunk_by(|a, b| a >> 32 == b >> 32) {
                for (place, &entry) in edge[..edge.len() - 1].iter().enumerate() {
                    let half = entry as u32 as usize;
                    let later = edge[place + 1..].iter().take(PARTNERS);
                    let free = later
                        .map(|&entry| entry as u32 as usize)
                        .filter(|&other| across[half] == NONE && across[other] == NONE);
                    let best = free
                        .filter_map(|other| Some((rank(half, other)?, other)))
                        .min();
                    if let Some((_, other)) = best {
                        (across[half], across[other]) = (other as u32, half as u32);
                    }
                }
            }
        }
        Self(partners)
    }

    /// The neighbour, and which of its edges this is.
    #[inline]
    pub fn across(&self, triangle: TriangleId, edge: usize) -> Option<(TriangleId, usize)> {
        let other = self.0[triangle][edge];
        (other != NONE).then_some((TriangleId(other / 3), other as usize % 3))
    }

    /// The triangle across each edge, or `u32::MAX`.
    pub fn into_triangles(mut self) -> Vec<[u32; 3]> {
        for half in self.0.as_flattened_mut() {
            *half = if *half == NONE { NONE } else { *half / 3 };
        }
        self.0
    }
}
