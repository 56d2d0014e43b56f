//! The vertex hierarchy: every vertex, with the ring of neighbours that it had when it collapsed.
//!
//! A vertex collapses into the first of its ring, its parent. That swaps its *fan*, the triangles
//! around it, for its *patch*, the triangles from the parent across the ring. A split swaps them back.
//!
//! A vertex may be active only while its whole ring is. So a split always meets the very patch that
//! the collapse left, and every legal front is made of triangles that the bake saw and measured.

use super::grid::Sample;
use crate::geometry::VertexId;

/// Stands for the split that a triangle of full detail does not have.
const NO_VERTEX: VertexId = VertexId(u32::MAX);

/// A vertical error, rounded up to the top 16 bits of an `f32` after its sign: by at most 0.4%.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ErrorCode(pub u16);

impl ErrorCode {
    pub const INFINITE: Self = Self(0xff00);

    #[cfg(feature = "bake")]
    pub fn at_least(error: f64) -> Self {
        let code = Self(((error as f32).to_bits() >> 15) as u16);
        Self(code.0 + u16::from(f64::from(code.get()) < error))
    }

    #[inline]
    pub fn get(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 15)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Vertex {
    pub sample: Sample,
    pub height: f32,
    pub ring_start: u32,
    pub ring_length: u8,
    /// A bit for each slot of the ring that makes a triangle with the next, and which this vertex owns.
    pub fan: u16,
}

impl Vertex {
    #[inline]
    pub fn slots(&self) -> std::ops::Range<usize> {
        self.ring_start as usize..self.ring_start as usize + usize::from(self.ring_length)
    }

    /// The slots that stand for the triangles of the patch.
    #[inline]
    pub fn patch_slots(&self) -> std::ops::Range<usize> {
        self.slots().start + 1..self.slots().end - 1
    }
}

/// Each triangle is in the fan of the corner that collapsed first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Triangle {
    pub owner: VertexId,
    pub slot: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hierarchy {
    /// In the order of their collapses, and then those of the base mesh.
    pub vertices: Vec<Vertex>,
    pub collapse_count: usize,
    /// Counter-clockwise from above.
    rings: Vec<VertexId>,
    /// Beside `rings`: the error of the patch's triangle from the parent to this slot and the next.
    pub errors: Vec<ErrorCode>,
    /// Beside `rings`: the vertex whose split replaces the fan's triangle at this slot.
    refiners: Vec<VertexId>,
}

impl Hierarchy {
    /// Links the triangles to their splits. The errors are left at zero.
    pub fn new(vertices: Vec<Vertex>, collapse_count: usize, rings: Vec<VertexId>) -> Self {
        let mut hierarchy = Self {
            vertices,
            collapse_count,
            errors: vec![ErrorCode(0); rings.len()],
            refiners: Vec::new(),
            rings,
        };
        let mut refiners = vec![NO_VERTEX; hierarchy.rings.len()];
        for vertex in (0..collapse_count).map(VertexId::new) {
            for (corners, _) in hierarchy.patch(vertex) {
                refiners[hierarchy.place(hierarchy.triangle(corners))] = vertex;
            }
        }
        hierarchy.refiners = refiners;
        hierarchy
    }

    pub fn base(&self) -> impl Iterator<Item = VertexId> + use<> {
        (self.collapse_count..self.vertices.len()).map(VertexId::new)
    }

    #[inline]
    pub fn ring(&self, vertex: VertexId) -> &[VertexId] {
        &self.rings[self.vertices[vertex].slots()]
    }

    #[inline]
    pub fn parent(&self, vertex: VertexId) -> VertexId {
        self.ring(vertex)[0]
    }

    /// The corners and the error of each triangle that the vertex's collapse leaves.
    #[inline]
    pub fn patch(&self, vertex: VertexId) -> impl Iterator<Item = ([VertexId; 3], ErrorCode)> {
        let parent = self.parent(vertex);
        self.vertices[vertex].patch_slots().map(move |slot| {
            let corners = [parent, self.rings[slot], self.rings[slot + 1]];
            (corners, self.errors[slot])
        })
    }

    /// The triangle with these corners, which must be one of the hierarchy's.
    #[inline]
    pub fn triangle(&self, [a, b, c]: [VertexId; 3]) -> Triangle {
        let (owner, next) = (a, b).min((b, c)).min((c, a));
        let slot = self.ring(owner).iter().take_while(|&&it| it != next);
        Triangle {
            owner,
            slot: slot.count() as u8,
        }
    }

    #[inline]
    pub fn corners(&self, Triangle { owner, slot }: Triangle) -> [VertexId; 3] {
        let (ring, slot) = (self.ring(owner), usize::from(slot));
        [owner, ring[slot], *ring.get(slot + 1).unwrap_or(&ring[0])]
    }

    /// The vertex whose split replaces the triangle, unless that is of full detail.
    #[inline]
    pub fn refiner(&self, triangle: Triangle) -> Option<VertexId> {
        Some(self.refiners[self.place(triangle)]).filter(|&vertex| vertex != NO_VERTEX)
    }

    /// The largest vertical distance from the triangle to the surface of full detail.
    #[inline]
    pub fn error(&self, triangle: Triangle) -> ErrorCode {
        let corners = self.corners(triangle);
        let in_patch = |refiner| {
            self.patch(refiner)
                .find(|([_, b, c], _)| corners.contains(b) && corners.contains(c))
        };
        let found = self.refiner(triangle).and_then(in_patch);
        found.map_or(ErrorCode(0), |(_, error)| error)
    }

    #[inline]
    fn place(&self, triangle: Triangle) -> usize {
        self.vertices[triangle.owner].ring_start as usize + usize::from(triangle.slot)
    }
}
