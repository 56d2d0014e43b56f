//! The groups of one level of a cluster hierarchy, each of which gets errors of its own.

use crate::geometry::{NONE, TriangleId};

/// A run of collapses in which each group of triangles changes by itself: no vertex that two share moves.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Round {
    /// The number of collapses by its end. It starts where the last round ended.
    pub end: usize,
    /// Each triangle that it starts with is in one, unless that is degenerate in the source.
    pub groups: Vec<Vec<TriangleId>>,
}

impl Round {
    /// The one of `rounds` that ends after `steps` collapses.
    pub fn ending_at(rounds: &[Self], steps: usize) -> Option<&Self> {
        rounds.iter().find(|round| round.end == steps)
    }

    /// For each of a mesh's `triangles`, the index of its group, or [`NONE`].
    pub fn group_indices(&self, triangles: usize) -> Vec<u32> {
        let mut indices = vec![NONE; triangles];
        for (group, index) in self.groups.iter().zip(0..) {
            for &triangle in group {
                indices[triangle] = index;
            }
        }
        indices
    }
}
