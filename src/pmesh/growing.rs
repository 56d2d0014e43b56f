//! The mesh as the records build it up. The writer grows one too, to know what the reader knows.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{PartId, Triangle, Wedge, WedgeId, WeldedMesh},
};
use glam::Vec3;
use smallvec::SmallVec;

/// The bits of the error before the first record, which lowers them to the base mesh's.
pub(super) const ERROR_CEILING: u32 = f32::MAX.to_bits();

#[derive(Clone, Copy)]
pub(super) struct Corner(u32);

impl Corner {
    pub fn triangle(self) -> TriangleId {
        TriangleId(self.0 >> 2)
    }

    pub fn slot(self) -> usize {
        self.0 as usize & 3
    }
}

/// Everything is numbered in order of arrival, and every list is in order of joining.
#[derive(Default)]
pub(super) struct GrowingMesh {
    pub mesh: WeldedMesh,
    pub wedges_at: Vec<SmallVec<[WedgeId; 4]>>,
    pub corners_at: Vec<SmallVec<[Corner; 8]>>,
}

impl GrowingMesh {
    pub fn new(stride: usize) -> Self {
        let mut growing = Self::default();
        growing.mesh.stride = stride;
        growing
    }

    /// The guess at the position of a vertex that has no parent.
    pub fn newest_position(&self) -> Vec3 {
        self.mesh.positions.last().copied().unwrap_or_default()
    }

    pub fn add_vertex(&mut self, position: Vec3) -> VertexId {
        self.mesh.positions.push(position);
        self.wedges_at.push(SmallVec::new());
        VertexId::new(self.wedges_at.len() - 1)
    }

    /// A wedge with no parent. Its row starts as a copy of the nearest one known.
    pub fn add_root_wedge(&mut self, vertex: VertexId, part: PartId, flipped_zeros: u8) -> WedgeId {
        let newest = self.mesh.wedges.len().checked_sub(1).map(WedgeId::new);
        let like = self.wedges_at[vertex].last().copied().or(newest);
        let wedge = Wedge {
            vertex,
            part,
            flipped_zeros,
        };
        self.add_wedge(wedge, like)
    }

    /// A copy of `parent`, with those of its corners for which `leaves` holds, asked in order.
    pub fn split_wedge(
        &mut self,
        parent: WedgeId,
        flipped_zeros: u8,
        mut leaves: impl FnMut(Corner) -> bool,
    ) -> WedgeId {
        let wedge = Wedge {
            flipped_zeros,
            ..self.mesh.wedges[parent]
        };
        let child = self.add_wedge(wedge, Some(parent));
        let mut left = SmallVec::new();
        self.corners_at[parent].retain(|&mut corner| {
            let leaves = leaves(corner);
            if leaves {
                self.mesh.triangles[corner.triangle()].corners[corner.slot()] = child;
                left.push(corner);
            }
            !leaves
        });
        self.corners_at[child] = left;
        child
    }

    /// A new vertex, with those of `parent`'s wedges for which `leaves` holds, asked in order.
    pub fn split_vertex(
        &mut self,
        parent: VertexId,
        position: Vec3,
        mut leaves: impl FnMut(WedgeId) -> bool,
    ) -> VertexId {
        let child = self.add_vertex(position);
        let mut left = SmallVec::new();
        self.wedges_at[parent].retain(|&mut wedge| {
            let leaves = leaves(wedge);
            if leaves {
                self.mesh.wedges[wedge].vertex = child;
                left.push(wedge);
            }
            !leaves
        });
        self.wedges_at[child] = left;
        child
    }

    pub fn add_triangle(&mut self, corners: [WedgeId; 3], faceted: bool) -> TriangleId {
        let id = TriangleId::new(self.mesh.triangles.len());
        for (slot, wedge) in (0..).zip(corners) {
            self.corners_at[wedge].push(Corner(id.0 << 2 | slot));
        }
        self.mesh.triangles.push(Triangle {
            corners,
            faceted,
            continues_polygon: false,
        });
        id
    }

    pub fn row_mut(&mut self, wedge: WedgeId) -> &mut [f32] {
        let stride = self.mesh.stride;
        &mut self.mesh.rows[wedge.index() * stride..][..stride]
    }

    /// The wedge at the end of a link, if there is one.
    #[inline]
    pub fn follow(&self, from: WedgeId, way: Way, pick: usize) -> Option<WedgeId> {
        let around = |turn: usize| {
            let corner = self.corners_at[from].get(pick)?;
            Some(self.mesh.triangles[corner.triangle()].corners[(corner.slot() + turn) % 3])
        };
        match way {
            Way::Same => (pick == 0).then_some(from),
            Way::Next => around(1),
            Way::Previous => around(2),
            Way::Sibling => {
                let siblings = &self.wedges_at[self.mesh.wedges[from].vertex];
                siblings.get(pick).copied()
            }
        }
    }

    fn add_wedge(&mut self, wedge: Wedge, like: Option<WedgeId>) -> WedgeId {
        let (id, stride) = (WedgeId::new(self.mesh.wedges.len()), self.mesh.stride);
        match like.map(|like| like.index() * stride) {
            Some(start) => self.mesh.rows.extend_from_within(start..start + stride),
            None => self.mesh.rows.resize(stride, 0.0),
        }
        self.mesh.wedges.push(wedge);
        self.wedges_at[wedge.vertex].push(id);
        self.corners_at.push(SmallVec::new());
        id
    }
}

/// How a link leads from one wedge to another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Same,
    /// To the next corner of one of its triangles.
    Next,
    /// To the corner before.
    Previous,
    /// To another wedge of its vertex.
    Sibling,
}

impl Way {
    /// In the order of their codes.
    pub const ALL: [Self; 4] = [Self::Same, Self::Next, Self::Previous, Self::Sibling];
}
