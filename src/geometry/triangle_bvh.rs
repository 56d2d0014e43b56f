//! A BVH for closest-point searches among triangles.

use super::Bvh;
use glam::Vec3A;
use std::ops::Range;

/// How many consecutive triangles share a leaf.
const LEAF_SIZE: usize = 4;

/// Its leaves are runs of consecutive triangles, which should be in [Morton order](super::morton_order).
pub(crate) struct TriangleBvh {
    leaves: Bvh,
    triangle_count: usize,
}

impl TriangleBvh {
    /// `hull_of` gives the corners of a triangle. For one that moves, it gives points whose convex hull holds them.
    pub fn new<Points: IntoIterator<Item = Vec3A>>(
        triangle_count: usize,
        hull_of: impl Fn(usize) -> Points,
    ) -> Self {
        let hull_of_leaf = |leaf: usize| {
            (leaf * LEAF_SIZE..triangle_count.min((leaf + 1) * LEAF_SIZE)).flat_map(&hull_of)
        };
        let mut leaves = Bvh::new((0..triangle_count.div_ceil(LEAF_SIZE)).map(hull_of_leaf));
        leaves.orient_crowded(|leaf, points| points.extend(hull_of_leaf(leaf)));
        Self {
            leaves,
            triangle_count,
        }
    }

    /// Calls `visit` with each run of triangles that may be within the search radius of `point`,
    /// roughly nearest first. `visit` returns a squared radius to shrink the search to: zero ends
    /// it, and infinity leaves it as it is.
    #[inline]
    pub fn search(
        &self,
        point: Vec3A,
        radius_squared: f32,
        mut visit: impl FnMut(Range<u32>) -> f32,
    ) {
        self.leaves.nearest(point, radius_squared, |leaf| {
            let first = leaf * LEAF_SIZE;
            visit(first as u32..self.triangle_count.min(first + LEAF_SIZE) as u32)
        });
    }
}
