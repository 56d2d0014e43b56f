//! Orders triangles for the GPU's vertex cache, after Sander, Nehab and Barczak, "Fast Triangle
//! Reordering for Vertex Locality and Reduced Overdraw".

use glam::Vec3;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// Vertices that are assumed to stay in the cache. An order for a small one also suits a larger.
const CACHE: u32 = 16;

/// The triangles in the order to draw them, as fans around one vertex after another. Separate
/// pieces keep their order, so that layers which lie on each other still do so the same way.
pub(super) fn cache_order(triangles: &[[u32; 3]], vertices: usize) -> Vec<u32> {
    let corners = triangles.as_flattened();
    let mut waiting = vec![0u32; vertices];
    corners
        .iter()
        .for_each(|&vertex| waiting[vertex as usize] += 1);
    let mut starts: Vec<u32> = (waiting.iter().chain([&0]))
        .scan(0, |end, count| Some((*end += count, *end).1))
        .collect();
    let mut around = vec![0; corners.len()];
    for (corner, &vertex) in corners.iter().enumerate().rev() {
        starts[vertex as usize] -= 1;
        around[starts[vertex as usize] as usize] = corner as u32 / 3;
    }

    let mut order = Vec::with_capacity(triangles.len());
    let mut is_drawn = vec![false; triangles.len()];
    let (mut cached_at, mut misses) = (vec![0; vertices], CACHE + 1);
    let mut recent: Vec<usize> = Vec::new();
    let mut unvisited = corners.iter().map(|&vertex| vertex as usize);
    let mut hub = unvisited.next();
    while let Some(vertex) = hub {
        let fan_start = recent.len();
        for &triangle in &around[starts[vertex] as usize..starts[vertex + 1] as usize] {
            if std::mem::replace(&mut is_drawn[triangle as usize], true) {
                continue;
            }
            order.push(triangle);
            for corner in triangles[triangle as usize].map(|corner| corner as usize) {
                recent.push(corner);
                waiting[corner] -= 1;
                if misses - cached_at[corner] > CACHE {
                    cached_at[corner] = misses;
                    misses += 1;
                }
            }
        }
        // The oldest vertex that will last through its own fan is the one about to be lost.
        let urgency = |&vertex: &usize| {
            let age = misses - cached_at[vertex];
            age * u32::from(age + 2 * waiting[vertex] <= CACHE)
        };
        let is_open = |&vertex: &usize| waiting[vertex] > 0;
        let rim = recent[fan_start..].iter().rev().copied().filter(is_open);
        hub = (rim.max_by_key(urgency))
            .or_else(|| std::iter::from_fn(|| recent.pop()).find(is_open))
            .or_else(|| unvisited.find(is_open));
    }
    order
}

/// Of triangles on the same three points, as in a fin, the one drawn last shows. This gives them
/// their first order again, so that the same one shows at every level.
pub(super) fn restore_twins(order: &mut [u32], corners_of: impl Fn(u32) -> [Vec3; 3]) {
    let hash = |corner: Vec3| FxBuildHasher.hash_one(corner.to_array().map(f32::to_bits));
    // A false match only costs a few misses.
    let key = |triangle| {
        let mut hashes = corners_of(triangle).map(hash);
        hashes.sort_unstable();
        FxBuildHasher.hash_one(hashes)
    };
    let mut places: Vec<(u64, usize)> = order.iter().copied().map(key).zip(0..).collect();
    places.sort_unstable();
    let runs = places.chunk_by(|a, b| a.0 == b.0);
    for twins in runs.filter(|run| run.len() > 1) {
        let mut triangles: Vec<u32> = twins.iter().map(|&(_, place)| order[place]).collect();
        triangles.sort_unstable();
        for (&(_, place), triangle) in twins.iter().zip(triangles) {
            order[place] = triangle;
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
                cache.truncate(CACHE as usize);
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
        let mut order = cache_order(&triangles, (SIDE * SIDE) as usize);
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
        restore_twins(&mut order, |triangle| triangles[triangle as usize]);
        assert_eq!(order, [3, 0, 1, 2]);
    }

    #[test]
    fn separate_pieces_keep_their_order() {
        assert_eq!(
            cache_order(&[[6, 7, 8], [0, 1, 2], [3, 3, 5]], 9),
            [0, 1, 2]
        );
    }
}
