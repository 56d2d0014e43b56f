//! The order in which a tile removes the vertices that it shares with other tiles.
//!
//! A shared vertex is in the meshes of both tiles or of neither, so inserting one also inserts all that
//! it depends on in the other tile. That spreads little only if all tiles agree on one order. So the
//! order is found from the side alone, which is halved recursively.

use super::{QuantizedError, Surface, measure::larger};
use crate::terrain::layout::{Layout, SampleRect};
use glam::IVec2;

/// A side is seldom the worst part of the triangles beside it, so its error counts for more.
const SIDE_ERROR_FACTOR: f64 = 1.3;

/// For a sample on a side, the largest power of two that divides its distance from the side's start.
/// It is 0 for any other.
#[inline]
pub(crate) fn border_step(rect: SampleRect, sample: IVec2) -> i32 {
    let is_outer = sample.cmpeq(rect.min) | sample.cmpeq(rect.max);
    let offset = match (is_outer.x, is_outer.y) {
        (false, true) => sample.x - rect.min.x,
        (true, false) => sample.y - rect.min.y,
        _ => return 0,
    };
    1 << offset.trailing_zeros()
}

pub(super) fn is_shared(layout: &Layout, rect: SampleRect, sample: IVec2) -> bool {
    rect.has_on_border(sample) && !layout.rect().has_on_border(sample)
}

#[derive(Clone, Copy)]
pub(super) struct SharedVertex {
    pub error: QuantizedError,
    pub sample: IVec2,
}

/// The shared samples of a tile, whose own are `stride` apart, in the order of their removal.
pub(super) fn removal_order(
    surface: &impl Surface,
    rect: SampleRect,
    stride: i32,
) -> Vec<SharedVertex> {
    let mut order = Vec::new();
    let [a, b, c, d] = rect.corners();
    for (from, to) in [(a, b), (c, d), (a, c), (b, d)] {
        if is_shared(surface.layout(), rect, (from + to) / 2) {
            halve(surface, from, to, stride, &mut order);
        }
    }
    // Ties are scattered, so that no chain of dependencies runs across flat ground.
    order.sort_unstable_by_key(|&SharedVertex { error, sample }| {
        let key = (sample.x as u64) << 32 | sample.y as u64;
        let scattered = (key ^ key >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (error, border_step(rect, sample), scattered)
    });
    order
}

/// Lists the samples between two others, and returns the largest of their errors.
fn halve(
    surface: &impl Surface,
    from: IVec2,
    to: IVec2,
    stride: i32,
    order: &mut Vec<SharedVertex>,
) -> f64 {
    let (length, along) = ((to - from).element_sum(), (to - from).signum());
    if length <= stride {
        return 0.0;
    }
    let sample = from + along * (1 << (length - 1).ilog2());
    let errors = [
        SIDE_ERROR_FACTOR * surface.edge_error(from, to),
        surface.min_border_error(sample, along),
        halve(surface, from, sample, stride, order),
        halve(surface, sample, to, stride, order),
    ];
    let max_error = errors.into_iter().fold(0.0, larger);
    let error = QuantizedError::round_up(max_error);
    order.push(SharedVertex { error, sample });
    max_error
}
