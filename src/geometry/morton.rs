//! Morton (Z-curve) order, which puts near triangles near in memory.

use super::{Corners, box_around, centroid, group};
use glam::UVec3;

/// The triangles' indices along a Morton curve.
pub(crate) fn morton_order(triangles: impl Iterator<Item = Corners> + Clone) -> Vec<u32> {
    const DIGIT: u32 = 10;
    let [low, high] = box_around(triangles.clone().map(centroid));
    let scale = 1023.0 / (high - low).max_element().max(f32::MIN_POSITIVE.sqrt());
    let key = |corners: Corners| {
        let mut bits = ((centroid(corners) - low) * scale).as_uvec3();
        for (shift, mask) in [
            (16, 0x0300_00ff),
            (8, 0x0300_f00f),
            (4, 0x030c_30c3),
            (2, 0x0924_9249),
        ] {
            bits = (bits | bits << shift) & UVec3::splat(mask);
        }
        bits.x | bits.y << 1 | bits.z << 2
    };
    let mut keyed = Vec::from_iter(triangles.map(key).zip(0u32..));
    let mut sorted = keyed.clone();
    for shift in [0, DIGIT, 2 * DIGIT] {
        let digits = keyed
            .iter()
            .map(|&it| (it.0 >> shift & ((1 << DIGIT) - 1), it));
        group(1 << DIGIT, digits, |place, it| sorted[place] = it);
        std::mem::swap(&mut keyed, &mut sorted);
    }
    keyed.iter().map(|&(_, index)| index).collect()
}
