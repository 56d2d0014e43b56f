//! The vertex hierarchy: every vertex, with the one-ring that it had when it collapsed.
//!
//! A vertex collapses into the first vertex of its one-ring, its *parent*. The collapse replaces
//! its *fan*, the triangles around it, with its *patch*, the triangles from the parent across the
//! ring. A vertex split swaps them back.
//!
//! ```text
//!     2-----1                      2-----1
//!     | \ / |     collapse v       | \   |
//!     |  v  |     --------->       |  \  |      0 is the parent
//!     | / \ |     <---------       |   \ |
//!     3-----0       split v        3-----0
//!       fan                         patch
//! ```
//!
//! A vertex may be active only while its whole one-ring is. So a split always finds the very patch
//! that the collapse left, and every legal mesh is made of triangles whose error the bake measured.

use super::grid::GridSample;
use crate::geometry::VertexId;
use std::ops::Range;

/// In `refining_vertices`, marks a full-detail triangle, which no split replaces.
const NO_VERTEX: VertexId = VertexId(u32::MAX);

/// A vertical error in 16 bits: those of an `f32` that follow its sign. They sort as the errors do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct QuantizedError(pub u16);

impl QuantizedError {
    pub const ZERO: Self = Self(0);
    pub const INFINITY: Self = Self(0xff00);

    /// Rounds up, by at most 0.4%, so that the result is still a bound.
    #[cfg(feature = "bake")]
    pub fn round_up(error: f64) -> Self {
        debug_assert!(error >= 0.0);
        let truncated = Self(((error as f32).to_bits() >> 15) as u16);
        Self(truncated.0 + u16::from(f64::from(truncated.to_f32()) < error))
    }

    #[inline]
    pub(super) fn to_f32(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 15)
    }
}

/// A vertex of the hierarchy. There is one for each sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct HierarchyVertex {
    pub sample: GridSample,
    /// A copy of the sample's height, which saves a lookup in the height field.
    pub(super) height: f32,
    /// Where its one-ring starts in `VertexHierarchy::rings`.
    pub(super) ring_start: u32,
    pub(super) ring_length: u8,
    /// Bit `i` is set if it owns a triangle with entries `i` and `i + 1` of its one-ring, cyclically.
    pub(super) fan_mask: u16,
}

impl HierarchyVertex {
    /// The indices of its one-ring, in the hierarchy's rings and in the arrays parallel to them.
    #[inline]
    pub fn ring_range(&self) -> Range<usize> {
        let start = self.ring_start as usize;
        start..start + usize::from(self.ring_length)
    }

    /// The part of [`ring_range`](Self::ring_range) with one index for each triangle of the patch.
    #[inline]
    pub fn patch_range(&self) -> Range<usize> {
        let ring = self.ring_range();
        ring.start + 1..ring.end - 1
    }
}

/// Identifies a triangle of any level of detail, as one of its owner's fan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct HierarchyTriangle {
    /// The corner with the lowest id, which is the first to collapse.
    pub owner: VertexId,
    /// The index of the next corner in the owner's one-ring.
    pub slot: u8,
}

/// All the collapses of a terrain, its base mesh, and the vertical error of every triangle.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct VertexHierarchy {
    /// The collapsed vertices in the order of their collapses, and then those of the base mesh.
    pub vertices: Vec<HierarchyVertex>,
    pub collapse_count: usize,
    /// The one-ring of each vertex in turn, counter-clockwise from above.
    rings: Vec<VertexId>,
    /// Parallel to `rings`: the error of the patch triangle of the parent, this entry and the next.
    pub errors: Vec<QuantizedError>,
    /// Parallel to `rings`: the vertex whose split replaces the fan triangle at this entry.
    refining_vertices: Vec<VertexId>,
}

impl VertexHierarchy {
    /// Links each triangle to the split that replaces it. The errors are left at zero.
    pub(super) fn new(
        vertices: Vec<HierarchyVertex>,
        collapse_count: usize,
        rings: Vec<VertexId>,
    ) -> Self {
        let mut hierarchy = Self {
            vertices,
            collapse_count,
            errors: vec![QuantizedError::ZERO; rings.len()],
            refining_vertices: Vec::new(),
            rings,
        };
        let mut refining_vertices = vec![NO_VERTEX; hierarchy.rings.len()];
        for vertex in hierarchy.collapsed_vertices() {
            for (corners, _) in hierarchy.patch(vertex) {
                debug_assert!(
                    corners.iter().all(|&corner| corner > vertex),
                    "a vertex collapses before all of its one-ring"
                );
                let index = hierarchy.ring_index(hierarchy.triangle(corners));
                debug_assert!(
                    refining_vertices[index] == NO_VERTEX,
                    "a triangle is in at most one patch"
                );
                refining_vertices[index] = vertex;
            }
        }
        hierarchy.refining_vertices = refining_vertices;
        hierarchy
    }

    /// In the order of their collapses.
    pub fn collapsed_vertices(&self) -> impl Iterator<Item = VertexId> + use<> {
        (0..self.collapse_count).map(VertexId::new)
    }

    /// The vertices of the base mesh, which are always active.
    pub fn base_vertices(&self) -> impl Iterator<Item = VertexId> + use<> {
        (self.collapse_count..self.vertices.len()).map(VertexId::new)
    }

    #[inline]
    pub fn sample(&self, vertex: VertexId) -> GridSample {
        self.vertices[vertex].sample
    }

    /// The vertex's neighbors when it collapsed, from its parent on, or else those in the base mesh.
    #[inline]
    pub fn one_ring(&self, vertex: VertexId) -> &[VertexId] {
        &self.rings[self.vertices[vertex].ring_range()]
    }

    /// The vertex that this one collapses into.
    #[inline]
    pub fn parent(&self, vertex: VertexId) -> VertexId {
        debug_assert!(
            vertex.index() < self.collapse_count,
            "a base vertex has no parent"
        );
        self.one_ring(vertex)[0]
    }

    /// The corners and the error of each triangle that the vertex's collapse leaves.
    #[inline]
    pub fn patch(&self, vertex: VertexId) -> impl Iterator<Item = ([VertexId; 3], QuantizedError)> {
        let parent = self.parent(vertex);
        self.vertices[vertex].patch_range().map(move |index| {
            let corners = [parent, self.rings[index], self.rings[index + 1]];
            (corners, self.errors[index])
        })
    }

    /// The triangle with these corners, counter-clockwise. It must be one of the hierarchy's.
    #[inline]
    pub(super) fn triangle(&self, [a, b, c]: [VertexId; 3]) -> HierarchyTriangle {
        let (owner, next) = (a, b).min((b, c)).min((c, a));
        let ring = self.one_ring(owner);
        let slot = ring.iter().take_while(|&&vertex| vertex != next).count();
        debug_assert!(
            self.vertices[owner].fan_mask & (1 << slot) != 0,
            "the triangle is in its owner's fan"
        );
        HierarchyTriangle {
            owner,
            slot: slot as u8,
        }
    }

    /// Counter-clockwise from above, starting at the owner.
    #[inline]
    pub(super) fn corners(&self, triangle: HierarchyTriangle) -> [VertexId; 3] {
        let ring = self.one_ring(triangle.owner);
        let slot = usize::from(triangle.slot);
        let last = *ring.get(slot + 1).unwrap_or(&ring[0]);
        [triangle.owner, ring[slot], last]
    }

    /// The vertex whose split replaces the triangle, or `None` for a full-detail triangle.
    #[inline]
    pub(super) fn refining_vertex(&self, triangle: HierarchyTriangle) -> Option<VertexId> {
        let vertex = self.refining_vertices[self.ring_index(triangle)];
        (vertex != NO_VERTEX).then_some(vertex)
    }

    /// The largest vertical distance from the triangle to the full-detail surface.
    #[inline]
    pub(super) fn error(&self, triangle: HierarchyTriangle) -> QuantizedError {
        let Some(vertex) = self.refining_vertex(triangle) else {
            return QuantizedError::ZERO;
        };
        // The error is stored with the patch. Its triangles all share their first corner, so the
        // other two tell them apart.
        let corners = self.corners(triangle);
        self.patch(vertex)
            .find(|([_, b, c], _)| corners.contains(b) && corners.contains(c))
            .map_or(QuantizedError::ZERO, |(_, error)| error)
    }

    /// The index of a fan triangle in the arrays parallel to `rings`.
    #[inline]
    fn ring_index(&self, triangle: HierarchyTriangle) -> usize {
        self.vertices[triangle.owner].ring_start as usize + usize::from(triangle.slot)
    }
}
