//! The welded mesh, on which the baker works: positions are stored apart from corner attributes.
//!
//! A triangle's corners refer to *wedges*, and each wedge to a *vertex*. A vertex on a seam has
//! several wedges, so both sides of the seam move together. The attributes form a table, with a
//! *row* for each wedge and a *column* for each attribute.

use super::{Encoding, Material, Semantic};
use crate::geometry::{Adjacency, DisjointSets, TriangleId, VertexId, id};
use glam::{Vec3, Vec3A};
use std::ops::Range;

id!(
    /// The index of a part in its mesh.
    pub(crate) PartId
);
id!(
    /// The index of a [`Wedge`].
    pub(crate) WedgeId
);

/// The format of one attribute in a wedge's row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub semantic: Semantic,
    pub width: usize,
    pub encoding: Encoding,
}

/// The vertex layout and the material of one part.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PartLayout {
    pub columns: Vec<Column>,
    pub material: Material,
}

impl PartLayout {
    /// The number of floats in a row, without padding.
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

    /// Where an attribute is in a row, if the part has it.
    pub fn range_of(&self, semantic: &Semantic) -> Option<Range<usize>> {
        self.ranges()
            .find(|(column, _)| column.semantic == *semantic)
            .map(|(_, range)| range)
    }
}

/// The corners at one vertex that are in the same part, and have the same attributes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wedge {
    pub vertex: VertexId,
    pub part: PartId,
    /// A bit for each axis on which the source has -0 here and the vertex +0, or the reverse.
    /// With these, the full cut gives back the exact bits of the source.
    pub flipped_zeros: u8,
}

/// A triangle of a [`WeldedMesh`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WeldedTriangle {
    /// All in one part.
    pub corners: [WedgeId; 3],
    /// It is flat shaded, so once it has moved it takes the normal of its own plane.
    pub faceted: bool,
    /// It lies in the same polygon as the triangle before it.
    pub continues_polygon: bool,
}

/// A source mesh after welding.
///
/// Triangles keep the source's order, part by part. Vertices and wedges are numbered in order of
/// first use, so that equal meshes are equal values.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct WeldedMesh {
    /// One for each part.
    pub layouts: Vec<PartLayout>,
    /// One for each vertex.
    pub positions: Vec<Vec3>,
    pub wedges: Vec<Wedge>,
    /// The width of the widest layout. Narrower rows are padded with zeros.
    pub stride: usize,
    /// The attributes: `stride` floats for each wedge.
    pub rows: Vec<f32>,
    pub triangles: Vec<WeldedTriangle>,
}

impl WeldedMesh {
    /// The attributes of a wedge, with their padding.
    pub fn row(&self, wedge: WedgeId) -> &[f32] {
        &self.rows[wedge.index() * self.stride..][..self.stride]
    }

    /// The attributes at a triangle's corners.
    pub fn rows_of(&self, triangle: TriangleId) -> [&[f32]; 3] {
        self.triangles[triangle]
            .corners
            .map(|wedge| self.row(wedge))
    }

    #[inline]
    pub fn vertices_of(&self, triangle: TriangleId) -> [VertexId; 3] {
        let [a, b, c] = self.triangles[triangle].corners;
        let vertex = |wedge: WedgeId| self.wedges[wedge].vertex;
        [vertex(a), vertex(b), vertex(c)]
    }

    /// The positions of a triangle's corners.
    #[inline]
    pub fn corners_of(&self, triangle: TriangleId) -> [Vec3; 3] {
        let [a, b, c] = self.vertices_of(triangle);
        [self.positions[a], self.positions[b], self.positions[c]]
    }

    /// Whether it has three distinct vertices. It may still have no area.
    pub fn has_distinct_vertices(&self, triangle: TriangleId) -> bool {
        VertexId::are_distinct(self.vertices_of(triangle))
    }

    /// The unnormalized normal, whose length is twice the triangle's area.
    pub fn area_normal_of(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.corners_of(triangle).map(Vec3A::from);
        (b - a).cross(c - a)
    }

    pub fn area_of(&self, triangle: TriangleId) -> f32 {
        0.5 * self.area_normal_of(triangle).length()
    }

    /// The gradients of the second and third barycentric coordinates, or zeros if there is no area.
    pub fn barycentric_gradients_of(&self, triangle: TriangleId) -> [Vec3A; 2] {
        let [a, b, c] = self.corners_of(triangle).map(Vec3A::from);
        let normal = (b - a).cross(c - a);
        let gradients = [(c - a).cross(normal), normal.cross(b - a)]
            .map(|perpendicular| perpendicular / normal.length_squared());
        if gradients.iter().all(|gradient| gradient.length() < 1e9) {
            gradients
        } else {
            [Vec3A::ZERO; 2]
        }
    }

    /// The half-edge adjacency. Degenerate triangles have no neighbors, and the half-edges of a
    /// non-manifold edge pair up in the order of their triangles.
    pub fn adjacency(&self) -> Adjacency {
        let triangles: Vec<_> = self
            .triangle_ids()
            .map(|triangle| self.vertices_of(triangle).map(|vertex| vertex.0))
            .collect();
        let can_pair =
            |half_edge: usize| VertexId::are_distinct(triangles[half_edge / 3].map(VertexId));
        Adjacency::with_ranking(&triangles, self.positions.len(), |half_edge, other| {
            (can_pair(half_edge) && can_pair(other)).then_some(0)
        })
    }

    /// The attribute charts, as sets of wedges: the connected patches that no seam crosses.
    pub fn charts(&self) -> DisjointSets {
        let mut charts = DisjointSets::new(self.wedges.len());
        for triangle in &self.triangles {
            let [a, b, c] = triangle.corners.map(WedgeId::index);
            charts.union(a, b);
            charts.union(a, c);
        }
        charts
    }

    pub fn part_of(&self, triangle: TriangleId) -> PartId {
        self.wedges[self.triangles[triangle].corners[0]].part
    }

    pub fn triangle_ids(&self) -> impl DoubleEndedIterator<Item = TriangleId> + Clone + use<> {
        (0..self.triangles.len()).map(TriangleId::new)
    }
}
