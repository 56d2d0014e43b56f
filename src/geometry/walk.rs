//! Local search on a triangle mesh, by walking across edges.
//!
//! Successive queries are usually close together, so a walk from the last result finds the next in
//! a few steps. A walk can stop at a local minimum or a border. A caller that needs the true
//! closest triangle follows it with a BVH search, which the walk's distance prunes.

use super::{Adjacency, Corners, NONE, Vec3x4};
use glam::{Vec3A, Vec4};

/// A walk visits at most this many triangles, since it may go in circles.
const MAX_WALK_STEPS: usize = 48;

/// Walks from `start`, and returns the triangle where the walk ends.
///
/// `step` gets the current triangle and the previous one, which is [`NONE`] at first. It returns
/// the next triangle, or `None` to stop.
#[inline(always)]
pub(crate) fn walk(start: u32, mut step: impl FnMut(u32, u32) -> Option<u32>) -> u32 {
    let (mut current, mut previous) = (start, NONE);
    for _ in 0..MAX_WALK_STEPS {
        let Some(next) = step(current, previous) else {
            break;
        };
        previous = current;
        current = next;
    }
    current
}

/// Point location in projection: walks from `start` toward the triangle that the line through
/// `point` along `direction` hits. The result is only a hint, as the walk may stop short.
#[inline]
pub(crate) fn walk_to_line(
    corners_of: impl Fn(u32) -> Corners,
    adjacency: &Adjacency,
    start: u32,
    point: Vec3A,
    direction: Vec3A,
) -> u32 {
    walk(start, |triangle, previous| {
        let [a, b, c] = corners_of(triangle);
        let (a, b, c) = (a - point, b - point, c - point);
        // The signed area that each edge spans with the point. Their sum gives the orientation.
        let areas = Vec3x4::new(a.cross(b), b.cross(c), c.cross(a), Vec3A::ZERO).dot(direction);
        let areas = areas * 1.0f32.copysign(areas.element_sum());
        let outside_edges = areas.cmplt(Vec4::ZERO).bitmask() & 0b111;
        if outside_edges == 0 {
            return None;
        }
        let next = adjacency.neighbor(triangle, outside_edges.trailing_zeros() as usize);
        (next != NONE && next != previous).then_some(next)
    })
}
