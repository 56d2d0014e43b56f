//! A level as it is drawn, unblended or halfway to the next, and the search for its points.

use super::{CornerAttributes, ShownPoint, SourceReference, SurfaceSample};
use crate::{
    geometry::{
        Adjacency, Corners, NONE, TriangleBvh, TriangleId, area_normal, morton_order, point_at,
        walk_to_line,
    },
    mesh::Semantic,
    progressive::Snapshot,
};
use glam::{Vec3, Vec3A};
use std::cell::OnceCell;

/// A level of more triangles has too few samples on each to gain by storing their attributes.
const MAX_STORED_ATTRIBUTES: usize = 100_000;

/// The triangles of the first snapshot, blended halfway to the second. They are named by their indices.
pub(super) struct DrawnLevel<'a> {
    pub reference: &'a SourceReference<'a>,
    pub ends: [&'a Snapshot<'a>; 2],
    pub triangles: &'a [TriangleId],
    corners: Vec<[Vec3; 3]>,
    /// Empty in a large level.
    attributes: Vec<[CornerAttributes; 3]>,
    adjacency: Adjacency,
    /// By vertex: a triangle at it, or [`NONE`].
    triangle_at: Vec<u32>,
    /// With the triangles in its order. Built on first use, since walks find most points.
    bvh: OnceCell<(TriangleBvh, Vec<u32>)>,
}

impl<'a> DrawnLevel<'a> {
    pub fn new(
        reference: &'a SourceReference<'a>,
        ends @ [fine, coarse]: [&'a Snapshot<'a>; 2],
    ) -> Self {
        let indices = fine.triangles.iter().map(|&it| fine.vertices_of(it));
        let indices: Vec<_> = indices.map(|[a, b, c]| [a.0, b.0, c.0]).collect();
        let mut triangle_at = vec![NONE; reference.mesh.positions.len()];
        for (vertices, triangle) in indices.iter().zip(0..) {
            for &vertex in vertices {
                triangle_at[vertex as usize] = triangle;
            }
        }
        let at = |vertex: u32| {
            fine.positions[vertex as usize]
                .midpoint(coarse.positions[coarse.vertex_remap[vertex as usize]])
        };
        let mut level = Self {
            reference,
            ends,
            triangles: &fine.triangles,
            corners: indices
                .iter()
                .map(|&[a, b, c]| [at(a), at(b), at(c)])
                .collect(),
            attributes: Vec::new(),
            adjacency: Adjacency::with_ranking(&indices, triangle_at.len(), |_, _| Some(0)),
            triangle_at,
            bvh: OnceCell::new(),
        };
        if indices.len() <= MAX_STORED_ATTRIBUTES {
            level.attributes = fine
                .triangles
                .iter()
                .map(|&it| level.read_attributes(it))
                .collect();
        }
        level
    }

    pub fn is_blended(&self) -> bool {
        self.ends[0].steps != self.ends[1].steps
    }

    #[inline]
    pub fn corners(&self, index: usize) -> Corners {
        let [a, b, c] = self.corners[index];
        [a.into(), b.into(), c.into()]
    }

    fn read_attributes(&self, triangle: TriangleId) -> [CornerAttributes; 3] {
        let (mesh, metric) = (self.reference.mesh, &self.reference.attributes);
        let plane_normal =
            |end: &Snapshot| area_normal(end.corners_of(triangle).map(Vec3A::from)).try_normalize();
        let at = |end: &Snapshot| {
            let [a, b, c] = end.wedges_of(triangle);
            let read = |wedge| metric.corner(mesh.part_of(triangle), end.row_of(wedge));
            let mut corners = [read(a), read(b), read(c)];
            if metric.is_flat_shaded(mesh, triangle) {
                // A triangle that the blend removes keeps its normal to the end.
                let normal = plane_normal(end).or_else(|| plane_normal(self.ends[0]));
                corners
                    .iter_mut()
                    .for_each(|it| it.normal = normal.unwrap_or_default());
            }
            corners
        };
        let mut corners = at(self.ends[0]);
        if self.is_blended() {
            for (fine, coarse) in corners.iter_mut().zip(at(self.ends[1])) {
                *fine = CornerAttributes::interpolate(
                    &[*fine, coarse, *fine],
                    Vec3A::new(0.5, 0.5, 0.0),
                );
            }
        }
        corners
    }

    /// `rows` is scratch memory.
    pub fn shown_point<'r>(
        &self,
        index: usize,
        weights: Vec3A,
        rows: &'r mut [Vec<f32>; 3],
    ) -> ShownPoint<'r> {
        let triangle = self.triangles[index];
        if self.reference.attributes.has_secondary_attributes() {
            self.blend_rows(triangle, rows);
        }
        ShownPoint {
            triangle,
            position: point_at(&self.corners(index), weights),
            attributes: match self.attributes.get(index) {
                Some(stored) => CornerAttributes::interpolate(stored, weights),
                None => CornerAttributes::interpolate(&self.read_attributes(triangle), weights),
            },
            weights,
            rows: [&rows[0], &rows[1], &rows[2]],
        }
    }

    /// Writes the rows at a triangle's corners, as the geomorph has them. It leaves custom attributes as they are.
    fn blend_rows(&self, triangle: TriangleId, rows: &mut [Vec<f32>; 3]) {
        let [fine, coarse] = self.ends;
        let layout = &fine.mesh.layouts[fine.mesh.part_of(triangle)];
        for (row, wedge) in rows.iter_mut().zip(fine.wedges_of(triangle)) {
            fine.row_of(wedge).clone_into(row);
            for (column, range) in layout.ranges() {
                if matches!(column.semantic, Semantic::Uv(_) | Semantic::Color(_)) {
                    for index in range {
                        row[index] = row[index].midpoint(coarse.row_of(wedge)[index]);
                    }
                }
            }
        }
    }

    /// Walks from where a sample's triangle has gone toward the triangle under it. It may stop short.
    pub fn triangle_under(&self, sample: &SurfaceSample) -> usize {
        let vertex = self.ends[0].vertex_remap[self.reference.mesh.vertices_of(sample.triangle)[0]];
        let start = Some(self.triangle_at[vertex]).filter(|&it| it != NONE);
        let (point, normal) = (
            sample.position.into(),
            self.reference.normals[sample.triangle].into(),
        );
        let corners = |index: u32| self.corners(index as usize);
        walk_to_line(corners, &self.adjacency, start.unwrap_or(0), point, normal) as usize
    }

    /// The triangle of the least `measure` under `within_squared`. That is at least its squared distance from
    /// `point`, or else zero to end the search.
    pub fn nearest(
        &self,
        point: Vec3A,
        mut within_squared: f32,
        mut measure: impl FnMut(usize) -> f32,
    ) -> Option<usize> {
        let (bvh, order) = self.bvh.get_or_init(|| {
            let order = morton_order((0..self.corners.len()).map(|it| self.corners(it)));
            let corners = |rank: usize| self.corners(order[rank] as usize);
            (TriangleBvh::new(order.len(), corners), order)
        });
        let mut best = None;
        bvh.search(point, within_squared, |ranks| {
            for index in ranks.map(|rank| order[rank as usize] as usize) {
                let [a, b, c] = self.corners(index);
                let to_box = (a.min(b).min(c) - point)
                    .max(point - a.max(b).max(c))
                    .max(Vec3A::ZERO);
                if to_box.length_squared() < within_squared
                    && let found = measure(index)
                    && found < within_squared
                {
                    (best, within_squared) = (Some(index), found);
                }
            }
            within_squared
        });
        best
    }
}
