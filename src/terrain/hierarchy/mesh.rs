//! A triangulation with links between its triangles, which keeps those that it replaces.

use super::{Fit, QuantizedError, Surface};
use crate::{
    geometry::VertexId,
    terrain::{
        layout::{Layout, SampleRect},
        window::Vertex,
    },
};
use glam::IVec2;
use rustc_hash::FxHashMap;

/// A side of a face, from the corner of its number to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct HalfEdge(u32);

impl HalfEdge {
    /// The twin of a half-edge on the border.
    pub const NONE: Self = Self(u32::MAX);

    #[inline]
    pub fn new(face: usize, side: usize) -> Self {
        Self((face << 2 | side) as u32)
    }

    #[inline]
    pub fn face(self) -> usize {
        (self.0 >> 2) as usize
    }

    #[inline]
    pub fn side(self) -> usize {
        (self.0 & 3) as usize
    }

    #[inline]
    pub fn next(self) -> Self {
        Self::new(self.face(), [1, 2, 0, 0][self.side()])
    }

    #[inline]
    pub fn previous(self) -> Self {
        Self::new(self.face(), [2, 0, 1, 0][self.side()])
    }
}

#[derive(Clone, Copy)]
pub(super) struct Face {
    /// Counter-clockwise from above.
    pub corners: [VertexId; 3],
    pub twins: [HalfEdge; 3],
    pub edge_errors: [QuantizedError; 3],
    pub fit: Fit,
}

/// A mesh that covers a rectangle, for [`decimate`](super::decimate) to start from.
pub(crate) struct LinkedMesh {
    pub(super) rect: SampleRect,
    pub(super) vertices: Vec<Vertex>,
    pub(super) faces: Vec<Face>,
    /// For each vertex, a half-edge that starts at it.
    pub(super) outgoing: Vec<HalfEdge>,
    /// The vertices in a row, if it started as a grid.
    grid_columns: Option<usize>,
}

impl LinkedMesh {
    /// Two triangles in each square of `stride` cells.
    pub fn grid(surface: &impl Surface, rect: SampleRect, stride: i32) -> Self {
        let squares = (rect.cells() + stride - 1) / stride;
        let points = SampleRect::new(IVec2::ZERO, squares);
        let vertex = |point: IVec2| surface.vertex((rect.min + point * stride).min(rect.max));
        let mut mesh = Self::with_vertices(rect, points.samples().map(vertex).collect());
        mesh.grid_columns = Some(squares.x as usize + 1);
        let row = 2 * squares.x as usize;
        for square in points.cell_corners().samples() {
            let [near, far] = SampleRect::new(square, square + 1)
                .halves()
                .map(|half| half.map(|corner| VertexId::new(points.index(corner))));
            let face = mesh.faces.len();
            let twin = |exists: bool, back: usize, side| match exists {
                true => HalfEdge::new(face - back, side),
                false => HalfEdge::NONE,
            };
            let (west, north) = (twin(square.x > 0, 1, 2), twin(square.y > 0, row - 1, 1));
            mesh.push_measured(surface, near, [west, HalfEdge::NONE, north]);
            let diagonal = HalfEdge::new(face, 1);
            mesh.push_measured(surface, far, [diagonal, HalfEdge::NONE, HalfEdge::NONE]);
        }
        mesh
    }

    /// From triangles that cover the rectangle once, and whose fits are known.
    pub fn from_triangles(
        surface: &impl Surface,
        rect: SampleRect,
        triangles: impl Iterator<Item = ([Vertex; 3], Fit)>,
    ) -> Self {
        let mut mesh = Self::with_vertices(rect, Vec::new());
        let (mut ids, mut open_edges) = (FxHashMap::default(), FxHashMap::default());
        for (vertices, fit) in triangles {
            let corners = vertices.map(|vertex| {
                *ids.entry(vertex.sample).or_insert_with(|| {
                    mesh.vertices.push(vertex);
                    mesh.outgoing.push(HalfEdge::NONE);
                    VertexId::new(mesh.vertices.len() - 1)
                })
            });
            let twins = std::array::from_fn(|side| {
                let (from, to) = (corners[side], corners[(side + 1) % 3]);
                open_edges.remove(&(to, from)).unwrap_or_else(|| {
                    open_edges.insert((from, to), HalfEdge::new(mesh.faces.len(), side));
                    HalfEdge::NONE
                })
            });
            let edge_errors = mesh.edge_errors(surface, corners, twins);
            mesh.push(Face {
                corners,
                twins,
                edge_errors,
                fit,
            });
        }
        mesh
    }

    fn with_vertices(rect: SampleRect, vertices: Vec<Vertex>) -> Self {
        Self {
            rect,
            outgoing: vec![HalfEdge::NONE; vertices.len()],
            grid_columns: None,
            faces: Vec::with_capacity(6 * vertices.len()),
            vertices,
        }
    }

    /// A quick guess at what the removal of a vertex costs before any other has gone, or else 0.
    ///
    /// In a grid its six neighbors form a hexagon. Any triangulation of that cuts off two corners.
    pub(super) fn estimated_cost(&self, vertex: usize) -> f32 {
        let center = &self.vertices[vertex];
        let Some(row) = self
            .grid_columns
            .filter(|_| !self.rect.has_on_border(center.sample))
        else {
            return 0.0;
        };
        let ring = [
            vertex + 1,
            vertex + 1 - row,
            vertex - row,
            vertex - 1,
            vertex - 1 + row,
            vertex + row,
        ];
        let rises = ring.map(|neighbor| self.vertices[neighbor].height - center.height);
        let rise = |index: usize| rises[index % 6];
        let ears: [f32; 6] =
            std::array::from_fn(|at| (rise(at) + rise(at + 2) - rise(at + 1)).abs());
        let with_ears = |at: usize| {
            let through_center = (rise(at) + rise(at + 3)).abs();
            let halves = [at, at + 3].map(|first| ears[first % 6].min(ears[(first + 1) % 6]));
            through_center.max(halves[0]).max(halves[1])
        };
        0.5 * with_ears(0).min(with_ears(1)).min(with_ears(2))
    }

    /// The largest [cost](Fit::cost) of a triangle.
    pub fn max_cost(&self, layout: &Layout) -> f32 {
        let cost = |face: &Face| {
            let corners = face.corners.map(|corner| &self.vertices[corner]);
            face.fit.cost(corners, layout)
        };
        self.faces.iter().map(cost).fold(0.0, f32::max)
    }

    #[inline]
    pub(super) fn twin(&self, edge: HalfEdge) -> HalfEdge {
        self.faces[edge.face()].twins[edge.side()]
    }

    #[inline]
    fn edge_errors(
        &self,
        surface: &impl Surface,
        corners: [VertexId; 3],
        twins: [HalfEdge; 3],
    ) -> [QuantizedError; 3] {
        let sample = |side: usize| self.vertices[corners[side % 3]].sample;
        std::array::from_fn(|side| match twins[side] {
            HalfEdge::NONE => surface.checked_edge_error(sample(side), sample(side + 1)),
            twin => self.faces[twin.face()].edge_errors[twin.side()],
        })
    }

    #[inline]
    fn push_measured(
        &mut self,
        surface: &impl Surface,
        corners: [VertexId; 3],
        twins: [HalfEdge; 3],
    ) {
        let samples = corners.map(|corner| self.vertices[corner].sample);
        let edge_errors @ [a, b, c] = self.edge_errors(surface, corners, twins);
        let fit = Fit::new(surface.cover(samples), || {
            surface.triangle_error(samples, a.max(b).max(c))
        });
        self.push(Face {
            corners,
            twins,
            edge_errors,
            fit,
        });
    }

    /// Adds a face, and links its twins and its corners to it.
    #[inline]
    pub(super) fn push(&mut self, face: Face) {
        for side in 0..3 {
            let (edge, twin) = (HalfEdge::new(self.faces.len(), side), face.twins[side]);
            self.outgoing[face.corners[side]] = edge;
            if twin != HalfEdge::NONE {
                self.faces[twin.face()].twins[twin.side()] = edge;
            }
        }
        self.faces.push(face);
    }
}
