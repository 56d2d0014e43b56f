//! Linear-time sorts: a counting sort, and a radix sort of triangles into Morton (Z-curve) order.

use super::{Bounds, Corners, centroid};
use glam::{UVec3, Vec3A};

/// Bits for each axis of a Morton code, which is also the size of a digit of the radix sort.
const AXIS_BITS: u32 = 10;
const AXIS_MASK: u32 = (1 << AXIS_BITS) - 1;

/// A stable sort of `(key, item)` pairs whose keys are below `key_count`.
///
/// `store` gets each item with its sorted index. Returns `key_count + 1` offsets: the items with
/// key `k` are at `offsets[k]..offsets[k + 1]`.
pub(crate) fn counting_sort<T>(
    key_count: usize,
    items: impl Iterator<Item = (u32, T)> + Clone,
    mut store: impl FnMut(usize, T),
) -> Vec<u32> {
    // Counts go two entries up, so that the cursors, one entry up, finish as the offsets.
    let mut offsets = vec![0u32; key_count + 2];
    // Callers pass chained and flattened iterators, on which `for_each` is faster than `for`.
    items
        .clone()
        .for_each(|(key, _)| offsets[key as usize + 2] += 1);
    for key in 2..offsets.len() {
        offsets[key] += offsets[key - 1];
    }
    items.for_each(|(key, item)| {
        let cursor = &mut offsets[key as usize + 1];
        store(*cursor as usize, item);
        *cursor += 1;
    });
    offsets.pop();
    offsets
}

/// The triangles' indices, sorted by the Morton codes of their centroids. Triangles that are close
/// in this order are close in space.
pub(crate) fn morton_order(triangles: impl Iterator<Item = Corners> + Clone) -> Vec<u32> {
    let bounds = Bounds::enclosing(triangles.clone().map(centroid));
    let scale = AXIS_MASK as f32 / bounds.size().max_element().max(f32::MIN_POSITIVE.sqrt());
    let origin = Vec3A::from(bounds.min);
    let codes =
        triangles.map(|corners| morton_code(((centroid(corners) - origin) * scale).as_uvec3()));
    let mut entries: Vec<(u32, u32)> = codes.zip(0..).collect();
    let mut sorted = entries.clone();
    for shift in [0, AXIS_BITS, 2 * AXIS_BITS] {
        let digits = entries
            .iter()
            .map(|&entry| (entry.0 >> shift & AXIS_MASK, entry));
        counting_sort(1 << AXIS_BITS, digits, |index, entry| sorted[index] = entry);
        std::mem::swap(&mut entries, &mut sorted);
    }
    entries.iter().map(|&(_, triangle)| triangle).collect()
}

/// Interleaves the bits of a grid cell's coordinates.
#[inline]
fn morton_code(mut cell: UVec3) -> u32 {
    for (shift, mask) in [
        (16, 0x0300_00ff),
        (8, 0x0300_f00f),
        (4, 0x030c_30c3),
        (2, 0x0924_9249),
    ] {
        cell = (cell | cell << shift) & UVec3::splat(mask);
    }
    cell.x | cell.y << 1 | cell.z << 2
}
