//! Vertex cache optimization, after Sander, Nehab and Barczak, "Fast Triangle Reordering for Vertex
//! Locality and Reduced Overdraw".

use crate::geometry::counting_sort;
use glam::Vec3;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// The vertices that the cache is assumed to hold. An order for a small cache also suits a larger one.
const CACHE_SIZE: u32 = 16;

/// The triangles' indices, in the order to draw them. Of coincident surfaces, the one drawn last
/// shows. So separate pieces keep their order, as do triangles on the same three positions.
pub fn optimize_vertex_cache(
    triangles: &[[u32; 3]],
    vertex_count: usize,
    position: impl Fn(u32) -> Vec3,
) -> Vec<u32> {
    let mut order = fan_order(triangles, vertex_count);
    debug_assert_eq!(order.len(), triangles.len());
    sort_coincident(&mut order, |triangle| {
        triangles[triangle as usize].map(&position)
    });
    order
}

/// Emits the whole fan around one vertex after another.
fn fan_order(triangles: &[[u32; 3]], vertex_count: usize) -> Vec<u32> {
    let corners = triangles.as_flattened();
    let mut fans = vec![0; corners.len()];
    let by_vertex = corners.iter().copied().zip(0u32..);
    let fan_starts = counting_sort(vertex_count, by_vertex, |slot, corner| {
        fans[slot] = corner / 3
    });
    // For each vertex, its triangles that are yet to be emitted.
    let mut live: Vec<u32> = fan_starts
        .array_windows()
        .map(|[start, end]| end - start)
        .collect();

    let mut order = Vec::with_capacity(triangles.len());
    let mut is_emitted = vec![false; triangles.len()];
    // Time is counted in cache misses.
    let mut time = CACHE_SIZE + 1;
    let mut cached_at = vec![0; vertex_count];
    let mut dead_end_stack: Vec<usize> = Vec::new();
    let mut input_order = corners.iter().map(|&vertex| vertex as usize);
    let mut fan_center = input_order.next();
    while let Some(center) = fan_center {
        let ring_start = dead_end_stack.len();
        for &triangle in &fans[fan_starts[center] as usize..fan_starts[center + 1] as usize] {
            if is_emitted[triangle as usize] {
                continue;
            }
            is_emitted[triangle as usize] = true;
            order.push(triangle);
            for vertex in triangles[triangle as usize].map(|vertex| vertex as usize) {
                dead_end_stack.push(vertex);
                live[vertex] -= 1;
                if time - cached_at[vertex] > CACHE_SIZE {
                    cached_at[vertex] = time;
                    time += 1;
                }
            }
        }
        // The best next center is the oldest vertex that will stay cached through its own fan.
        let priority = |&vertex: &usize| {
            let age = time - cached_at[vertex];
            age * u32::from(age + 2 * live[vertex] <= CACHE_SIZE)
        };
        let is_live = |&vertex: &usize| live[vertex] > 0;
        let ring = dead_end_stack[ring_start..].iter().rev().copied();
        fan_center = ring
            .filter(is_live)
            .max_by_key(priority)
            .or_else(|| std::iter::from_fn(|| dead_end_stack.pop()).find(is_live))
            .or_else(|| input_order.find(is_live));
    }
    order
}

/// Puts each set of triangles on the same three positions back in ascending order.
fn sort_coincident(order: &mut [u32], corners_of: impl Fn(u32) -> [Vec3; 3]) {
    let hash = |corner: Vec3| FxBuildHasher.hash_one(corner.to_array().map(f32::to_bits));
    // A hash collision only costs a few cache misses.
    let key = |triangle| {
        let mut hashes = corners_of(triangle).map(hash);
        hashes.sort_unstable();
        FxBuildHasher.hash_one(hashes)
    };
    let mut slots: Vec<(u64, usize)> = order.iter().copied().map(key).zip(0..).collect();
    slots.sort_unstable();
    for coincident in slots
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|run| run.len() > 1)
    {
        let mut triangles: Vec<u32> = coincident.iter().map(|&(_, slot)| order[slot]).collect();
        triangles.sort_unstable();
        for (&(_, slot), triangle) in coincident.iter().zip(triangles) {
            order[slot] = triangle;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::VecDeque;

    fn misses_per_triangle(triangles: impl ExactSizeIterator<Item = [u32; 3]>) -> f32 {
        let (count, mut cache, mut misses) = (triangles.len(), VecDeque::new(), 0);
        for vertex in triangles.flatten() {
            if !cache.contains(&vertex) {
                misses += 1;
                cache.push_front(vertex);
                cache.truncate(CACHE_SIZE as usize);
            }
        }
        misses as f32 / count as f32
    }

    #[test]
    fn a_shuffled_grid_is_drawn_once_with_few_misses() {
        const SIDE: u32 = 61;
        let cells = (0..3600).map(|cell| cell * 1237 % 3600);
        let triangles: Vec<[u32; 3]> = (cells.map(|cell| cell / 60 * SIDE + cell % 60))
            .flat_map(|at| [[at, at + SIDE, at + 1], [at + 1, at + SIDE, at + SIDE + 1]])
            .collect();
        let mut order = fan_order(&triangles, (SIDE * SIDE) as usize);
        assert!(misses_per_triangle(triangles.iter().copied()) > 1.9);
        assert!(misses_per_triangle(order.iter().map(|&at| triangles[at as usize])) < 0.7);
        order.sort_unstable();
        assert!(order.into_iter().eq(0..7200));
    }

    #[test]
    fn triangles_on_the_same_points_get_their_order_back() {
        let (x, y, z) = (Vec3::X, Vec3::Y, Vec3::Z);
        let triangles = [[x, y, z], [x, y, -z], [y, x, z], [-x, y, z]];
        let mut order = [3, 2, 1, 0];
        sort_coincident(&mut order, |triangle| triangles[triangle as usize]);
        assert_eq!(order, [3, 0, 1, 2]);
    }

    #[test]
    fn separate_pieces_keep_their_order() {
        assert_eq!(fan_order(&[[6, 7, 8], [0, 1, 2], [3, 3, 5]], 9), [0, 1, 2]);
    }
}
