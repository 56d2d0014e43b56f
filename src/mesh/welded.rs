//! A mesh whose positions stand apart from its corner attributes, so that seams move together.

use super::{Encoding, Material, PartId, Semantic, WedgeId};
use crate::geometry::{Adjacency, TriangleId, VertexId};
use glam::{Vec3, Vec3A};
use std::ops::Range;

/// One attribute's place in a wedge's row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub semantic: Semantic,
    pub width: usize,
    pub encoding: Encoding,
}

/// What the wedges of one part carry.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub columns: Vec<Column>,
    pub material: Material,
}

impl Layout {
    pub fn row_width(&self) -> usize {
        self.columns.iter().map(|column| column.width).sum()
    }

    /// Each column, with its range in a row.
    pub fn ranges(&self) -> impl Iterator<Item = (&Column, Range<usize>)> {
        self.columns.iter().scan(0, |end, column| {
            *end += column.width;
            Some((column, *end - column.width..*end))
        })
    }

    /// The ranges of the joints and of the weights, for each set of four.
    pub fn skin_sets(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        (0..).map_while(|set| {
            self.range_of(&Semantic::Joints(set))
                .zip(self.range_of(&Semantic::Weights(set)))
        })
    }

    pub fn range_of(&self, semantic: &Semantic) -> Option<Range<usize>> {
        self.ranges()
            .find(|(column, _)| column.semantic == *semantic)
            .map(|(_, range)| range)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wedge {
    pub vertex: VertexId,
    pub part: PartId,
    /// A bit for each axis on which the source has -0 here and the vertex +0, or the reverse.
    pub flipped_zeros: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Triangle {
    /// All in one part.
    pub corners: [WedgeId; 3],
    /// It is flat shaded, so once it has moved it takes the normal of its own plane.
    pub faceted: bool,
    /// It lies in the same polygon as the triangle before it.
    pub continues_polygon: bool,
}

/// Triangles keep the source's order, part by part. Vertices and wedges are numbered in order of
/// first use, so that equal meshes are equal values.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct WeldedMesh {
    pub layouts: Vec<Layout>,
    pub positions: Vec<Vec3>,
    pub wedges: Vec<Wedge>,
    /// The width of the widest layout. Narrower rows are padded with zeros.
    pub stride: usize,
    /// `stride` values for each wedge.
    pub rows: Vec<f32>,
    pub triangles: Vec<Triangle>,
}

impl WeldedMesh {
    pub fn row(&self, wedge: WedgeId) -> &[f32] {
        &self.rows[wedge.index() * self.stride..][..self.stride]
    }

    #[inline]
    pub fn vertices_of(&self, triangle: TriangleId) -> [VertexId; 3] {
        let [a, b, c] = self.triangles[triangle].corners;
        let vertex = |wedge: WedgeId| self.wedges[wedge].vertex;
        [vertex(a), vertex(b), vertex(c)]
    }

    #[inline]
    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3; 3] {
        let [a, b, c] = self.vertices_of(triangle);
        [self.positions[a], self.positions[b], self.positions[c]]
    }

    /// Whether its corners are at three vertices.
    pub fn is_proper(&self, triangle: TriangleId) -> bool {
        VertexId::distinct(self.vertices_of(triangle))
    }

    /// Twice the area long.
    pub fn normal_of(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.corners_of(triangle).map(Vec3A::from);
        (b - a).cross(c - a)
    }

    pub fn area_of(&self, triangle: TriangleId) -> f32 {
        0.5 * self.normal_of(triangle).length()
    }

    /// The gradients of the second and third barycentric weights, or zeros if there is no area.
    pub fn gradients_of(&self, triangle: TriangleId) -> [Vec3A; 2] {
        let [a, b, c] = self.corners_of(triangle).map(Vec3A::from);
        let normal = (b - a).cross(c - a);
        let gradients = [(c - a).cross(normal), normal.cross(b - a)]
            .map(|across| across / normal.length_squared());
        if gradients.iter().all(|gradient| gradient.length() < 1e9) {
            gradients
        } else {
            [Vec3A::ZERO; 2]
        }
    }

    /// Pairs the half-edges of the proper triangles, in order.
    pub fn adjacency(&self) -> Adjacency {
        let triangles: Vec<_> = self
            .triangle_ids()
            .map(|triangle| self.vertices_of(triangle).map(|vertex| vertex.0))
            .collect();
        let is_proper = |half: usize| VertexId::distinct(triangles[half / 3].map(VertexId));
        Adjacency::ranked(&triangles, self.positions.len(), |half, other| {
            (is_proper(half) && is_proper(other)).then_some(0)
        })
    }

    pub fn part_of(&self, triangle: TriangleId) -> PartId {
        self.wedges[self.triangles[triangle].corners[0]].part
    }

    pub fn triangle_ids(&self) -> impl DoubleEndedIterator<Item = TriangleId> + Clone + use<> {
        (0..self.triangles.len()).map(TriangleId::new)
    }
}
