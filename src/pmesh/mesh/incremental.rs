//! The mesh that records build up, split by split. The encoder builds one too, so that both sides
//! make the same predictions and number everything alike.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{PartId, Wedge, WedgeId, WeldedMesh, WeldedTriangle},
};
use glam::Vec3;
use smallvec::SmallVec;

/// A corner of a triangle: the triangle in the high 30 bits, and which corner in the low two.
#[derive(Clone, Copy)]
pub(super) struct CornerRef(u32);

impl CornerRef {
    pub fn triangle(self) -> TriangleId {
        TriangleId(self.0 >> 2)
    }

    pub fn slot(self) -> usize {
        self.0 as usize & 3
    }
}

/// A welded mesh with the adjacency that splits need.
///
/// Ids count in the order of decoding. The order of each list is part of the file format: an entry
/// is added at the end, and removing one keeps the others in order.
#[derive(Default)]
pub(super) struct IncrementalMesh {
    /// It has no layouts, and no polygons.
    pub mesh: WeldedMesh,
    /// The wedges of each vertex.
    pub vertex_wedges: Vec<SmallVec<[WedgeId; 4]>>,
    /// The corners at each wedge.
    pub wedge_corners: Vec<SmallVec<[CornerRef; 8]>>,
}

impl IncrementalMesh {
    pub fn new(stride: usize) -> Self {
        let mut incremental = Self::default();
        incremental.mesh.stride = stride;
        incremental
    }

    pub fn vertex_count(&self) -> usize {
        self.vertex_wedges.len()
    }

    pub fn wedge_count(&self) -> usize {
        self.wedge_corners.len()
    }

    /// The prediction for the position of a root vertex.
    pub fn newest_position(&self) -> Vec3 {
        self.mesh.positions.last().copied().unwrap_or_default()
    }

    pub fn add_vertex(&mut self, position: Vec3) -> VertexId {
        self.mesh.positions.push(position);
        self.vertex_wedges.push(SmallVec::new());
        VertexId::new(self.vertex_wedges.len() - 1)
    }

    /// Adds a wedge with no parent. Its row is predicted by the vertex's last wedge, or else by the
    /// newest wedge of all.
    pub fn add_root_wedge(&mut self, vertex: VertexId, part: PartId, flipped_zeros: u8) -> WedgeId {
        let newest = self.mesh.wedges.len().checked_sub(1).map(WedgeId::new);
        let predictor = self.vertex_wedges[vertex].last().copied().or(newest);
        let wedge = Wedge {
            vertex,
            part,
            flipped_zeros,
        };
        self.add_wedge(wedge, predictor)
    }

    /// Adds a copy of `parent`, and gives it the corners for which `goes_to_child` holds. That is
    /// called once for each of the parent's corners, in order.
    pub fn split_wedge(
        &mut self,
        parent: WedgeId,
        flipped_zeros: u8,
        mut goes_to_child: impl FnMut(CornerRef) -> bool,
    ) -> WedgeId {
        let wedge = Wedge {
            flipped_zeros,
            ..self.mesh.wedges[parent]
        };
        let child = self.add_wedge(wedge, Some(parent));
        let mut moved = SmallVec::new();
        self.wedge_corners[parent].retain(|&mut corner| {
            let moves = goes_to_child(corner);
            if moves {
                self.mesh.triangles[corner.triangle()].corners[corner.slot()] = child;
                moved.push(corner);
            }
            !moves
        });
        self.wedge_corners[child] = moved;
        child
    }

    /// Adds a vertex, and gives it the wedges for which `goes_to_child` holds. That is called once
    /// for each of the parent's wedges, in order.
    pub fn split_vertex(
        &mut self,
        parent: VertexId,
        position: Vec3,
        mut goes_to_child: impl FnMut(WedgeId) -> bool,
    ) -> VertexId {
        let child = self.add_vertex(position);
        let mut moved = SmallVec::new();
        self.vertex_wedges[parent].retain(|&mut wedge| {
            let moves = goes_to_child(wedge);
            if moves {
                self.mesh.wedges[wedge].vertex = child;
                moved.push(wedge);
            }
            !moves
        });
        self.vertex_wedges[child] = moved;
        child
    }

    pub fn add_triangle(&mut self, corners: [WedgeId; 3], faceted: bool) -> TriangleId {
        let id = TriangleId::new(self.mesh.triangles.len());
        for (slot, wedge) in (0..).zip(corners) {
            self.wedge_corners[wedge].push(CornerRef(id.0 << 2 | slot));
        }
        self.mesh.triangles.push(WeldedTriangle {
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

    /// The wedge that is reached from `from` through entry `pick` of its corners, or of its
    /// siblings. `None` if there is no such entry.
    #[inline]
    pub fn traverse(&self, from: WedgeId, traversal: Traversal, pick: usize) -> Option<WedgeId> {
        let corner_after = |offset: usize| {
            let corner = self.wedge_corners[from].get(pick)?;
            Some(self.mesh.triangles[corner.triangle()].corners[(corner.slot() + offset) % 3])
        };
        match traversal {
            Traversal::Same => (pick == 0).then_some(from),
            Traversal::Next => corner_after(1),
            Traversal::Previous => corner_after(2),
            Traversal::Sibling => {
                let siblings = &self.vertex_wedges[self.mesh.wedges[from].vertex];
                siblings.get(pick).copied()
            }
        }
    }

    /// Its row starts as a copy of `predictor`'s. Only the first wedge has none, and starts as zeros.
    fn add_wedge(&mut self, wedge: Wedge, predictor: Option<WedgeId>) -> WedgeId {
        let id = WedgeId::new(self.mesh.wedges.len());
        let stride = self.mesh.stride;
        match predictor.map(|predictor| predictor.index() * stride) {
            Some(start) => self.mesh.rows.extend_from_within(start..start + stride),
            None => self.mesh.rows.resize(stride, 0.0),
        }
        self.mesh.wedges.push(wedge);
        self.vertex_wedges[wedge.vertex].push(id);
        self.wedge_corners.push(SmallVec::new());
        debug_assert_eq!(self.mesh.rows.len(), self.wedge_count() * stride);
        id
    }
}

/// How a link leads from a recent wedge to the wedge that it refers to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Traversal {
    /// To the wedge itself.
    Same,
    /// To the next corner of one of its triangles.
    Next,
    /// To the previous corner of one of its triangles.
    Previous,
    /// To another wedge of its vertex.
    Sibling,
}

impl Traversal {
    /// In the order of their codes in the file.
    pub const ALL: [Self; 4] = [Self::Same, Self::Next, Self::Previous, Self::Sibling];
}
