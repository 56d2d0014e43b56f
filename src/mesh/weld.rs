//! Welding: finds which corners of a source mesh share a vertex, and which share a wedge.
//!
//! Matches are exact. Corners share a vertex if they have the same position and deform alike. They
//! share a wedge if they are also in the same part, and every attribute has the same bits.

use super::{
    Column, Part, PartId, PartLayout, Semantic, SourceMesh, Wedge, WedgeId, WeldedMesh,
    WeldedTriangle,
};
use crate::geometry::{TriangleId, VertexId};
use glam::Vec3;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::{mem, ops::Range};

/// A corner normal within about a degree of its triangle's counts as flat shading.
const FLAT_SHADING_COSINE: f64 = 0.9998;
/// That also holds on a dense, smooth surface. But there the normals of a chart differ by more radians than this.
const MAX_FLAT_CHART_TURN: f64 = 0.1;

/// The bits of some floats, as a key of a hash map.
type FloatBits = SmallVec<[u32; 12]>;

impl WeldedMesh {
    /// Welds `source`, which must have passed [`SourceMesh::validate`].
    pub fn new(source: &SourceMesh) -> Self {
        let layouts: Vec<PartLayout> = source.parts.iter().map(layout_of).collect();
        let stride = layouts.iter().map(PartLayout::row_width).max().unwrap_or(0);
        let mesh = Self {
            layouts,
            stride,
            ..Self::default()
        };
        let mut welder = Welder {
            mesh,
            ..Welder::default()
        };
        welder.vertices.reserve(source.triangle_count() / 2);
        welder.mesh.triangles.reserve_exact(source.triangle_count());
        for (index, part) in source.parts.iter().enumerate() {
            welder.add_part(part, PartId::new(index));
        }
        let mut mesh = welder.mesh;
        mesh.unweld_uncovered_degenerates();
        mesh.mark_faceted_triangles();
        mesh.positions.shrink_to_fit();
        mesh.wedges.shrink_to_fit();
        mesh.rows.shrink_to_fit();
        debug_assert_eq!(mesh.triangles.len(), source.triangle_count());
        debug_assert_eq!(mesh.rows.len(), mesh.wedges.len() * mesh.stride);
        mesh
    }

    /// A triangle with two corners at one vertex is a line or a point, and the simplifier removes
    /// it for free. That is only right if it lies on an edge or a vertex of a non-degenerate
    /// triangle. Any other gets three vertices of its own, so that removing it has a cost.
    fn unweld_uncovered_degenerates(&mut self) {
        // The line or point that a degenerate triangle covers, as its two ends in order.
        let segment = |[a, b, c]: [VertexId; 3]| (a.min(b).min(c), a.max(b).max(c));
        let mut uncovered: FxHashSet<_> = self
            .triangle_ids()
            .filter(|&triangle| !self.has_distinct_vertices(triangle))
            .map(|triangle| segment(self.vertices_of(triangle)))
            .collect();
        if uncovered.is_empty() {
            return;
        }
        for triangle in self
            .triangle_ids()
            .filter(|&id| self.has_distinct_vertices(id))
        {
            let [a, b, c] = self.vertices_of(triangle);
            for (from, to) in [(a, b), (b, c), (c, a), (a, a), (b, b), (c, c)] {
                uncovered.remove(&(from.min(to), from.max(to)));
            }
        }
        for triangle in self.triangle_ids() {
            if !self.has_distinct_vertices(triangle)
                && uncovered.contains(&segment(self.vertices_of(triangle)))
            {
                let corners = self.triangles[triangle].corners;
                self.triangles[triangle].corners = corners.map(|wedge| self.unweld(wedge));
            }
        }
        self.renumber_by_first_use();
    }

    /// Adds a copy of `wedge`, on a copy of its vertex.
    fn unweld(&mut self, wedge: WedgeId) -> WedgeId {
        let original = self.wedges[wedge];
        let row_start = wedge.index() * self.stride;
        self.rows
            .extend_from_within(row_start..row_start + self.stride);
        self.wedges.push(Wedge {
            vertex: VertexId::new(self.positions.len()),
            ..original
        });
        self.positions.push(self.positions[original.vertex]);
        WedgeId::new(self.wedges.len() - 1)
    }

    /// Restores the canonical numbering, and drops the vertices and wedges that no triangle uses.
    fn renumber_by_first_use(&mut self) {
        let old_positions = mem::take(&mut self.positions);
        let old_wedges = mem::take(&mut self.wedges);
        let old_rows = mem::take(&mut self.rows);
        let mut vertex_remap = vec![None; old_positions.len()];
        let mut wedge_remap = vec![None; old_wedges.len()];
        for corner in self
            .triangles
            .iter_mut()
            .flat_map(|triangle| &mut triangle.corners)
        {
            let old = old_wedges[*corner];
            let row = &old_rows[corner.index() * self.stride..][..self.stride];
            *corner = *wedge_remap[*corner].get_or_insert_with(|| {
                let vertex = *vertex_remap[old.vertex].get_or_insert_with(|| {
                    self.positions.push(old_positions[old.vertex]);
                    VertexId::new(self.positions.len() - 1)
                });
                self.rows.extend_from_slice(row);
                self.wedges.push(Wedge { vertex, ..old });
                WedgeId::new(self.wedges.len() - 1)
            });
        }
    }

    /// A triangle is faceted if its whole chart is flat shaded, so a planar patch within a smooth
    /// surface is not.
    fn mark_faceted_triangles(&mut self) {
        let normal_ranges: Vec<_> = self
            .layouts
            .iter()
            .map(|layout| layout.range_of(&Semantic::Normal))
            .collect();
        if normal_ranges.iter().all(Option::is_none) {
            return;
        }
        let mut charts = self.charts();
        let mut is_chart_flat = vec![true; self.wedges.len()];
        for triangle in self.triangle_ids() {
            let chart = charts.find(self.triangles[triangle].corners[0].index());
            is_chart_flat[chart] &=
                normal_ranges[self.part_of(triangle)]
                    .as_ref()
                    .is_some_and(|range| {
                        let normal = |wedge| {
                            Vec3::from_slice(&self.row(wedge)[range.clone()])
                                .as_dvec3()
                                .normalize_or_zero()
                        };
                        let turn = normal(self.triangles[triangle].corners[0])
                            .distance_squared(normal(WedgeId::new(chart)));
                        self.is_flat_shaded(triangle, range) && turn < MAX_FLAT_CHART_TURN.powi(2)
                    });
        }
        for triangle in &mut self.triangles {
            triangle.faceted = is_chart_flat[charts.find(triangle.corners[0].index())];
        }
    }

    /// Whether all three corners have the normal of the triangle's plane, or it has no plane.
    fn is_flat_shaded(&self, triangle: TriangleId, normal_range: &Range<usize>) -> bool {
        let [a, b, c] = self.corners_of(triangle).map(|corner| corner.as_dvec3());
        let Some(face_normal) = (b - a).cross(c - a).try_normalize() else {
            return true;
        };
        self.triangles[triangle].corners.iter().all(|&wedge| {
            let normal = Vec3::from_slice(&self.row(wedge)[normal_range.clone()]).as_dvec3();
            face_normal.dot(normal.normalize_or_zero()) > FLAT_SHADING_COSINE
        })
    }
}

/// A position as a key of a hash map. Adding zero turns -0 into +0, so that mirrored halves meet.
pub(super) fn position_key(position: Vec3) -> [u32; 3] {
    (position + 0.0).to_array().map(f32::to_bits)
}

fn layout_of(part: &Part) -> PartLayout {
    let columns = part.attributes.iter().map(|attribute| Column {
        semantic: attribute.semantic.clone(),
        width: attribute.width,
        encoding: attribute.encoding,
    });
    PartLayout {
        columns: columns.collect(),
        material: part.material.clone(),
    }
}

/// A welded mesh under construction, with the tables that find its duplicates.
#[derive(Default)]
struct Welder {
    mesh: WeldedMesh,
    /// By position and deformation id.
    vertices: FxHashMap<([u32; 3], u32), VertexId>,
    /// Numbers each distinct set of skin weights and morph offsets, from 1. A rigid vertex has 0.
    deformation_ids: FxHashMap<FloatBits, u32>,
    /// The first wedge of each vertex. Most vertices have no other, and so need no hash lookup.
    first_wedges: Vec<WedgeId>,
    /// The other wedges of the current part, by vertex, flipped zeros and attributes.
    other_wedges: FxHashMap<(VertexId, u8, FloatBits), WedgeId>,
}

impl Welder {
    fn add_part(&mut self, part: &Part, part_id: PartId) {
        self.other_wedges.clear();
        let mut wedge_of = vec![None; part.positions.len()];
        for (number, triangle) in part.triangles.iter().enumerate() {
            let corners = triangle.map(|index| {
                *wedge_of[index as usize]
                    .get_or_insert_with(|| self.find_or_add_wedge(part, part_id, index as usize))
            });
            let continues_polygon = number > 0 && part.continues_polygon.get(number) == Some(&true);
            self.mesh.triangles.push(WeldedTriangle {
                corners,
                faceted: false,
                continues_polygon,
            });
        }
    }

    /// The wedge of the part's vertex `index`.
    fn find_or_add_wedge(&mut self, part: &Part, part_id: PartId, index: usize) -> WedgeId {
        let vertex = self.find_or_add_vertex(part, index);
        let values = || {
            part.attributes
                .iter()
                .flat_map(|attribute| attribute.get(index))
        };
        let signs = |position: Vec3| position.is_negative_bitmask() as u8;
        let flipped_zeros = signs(part.positions[index]) ^ signs(self.mesh.positions[vertex]);
        let wedge = Wedge {
            vertex,
            part: part_id,
            flipped_zeros,
        };
        let new_id = WedgeId::new(self.mesh.wedges.len());
        if let Some(&first) = self.first_wedges.get(vertex.index()) {
            let bits: FloatBits = values().map(|value| value.to_bits()).collect();
            let first_row = self.mesh.row(first).iter().map(|value| value.to_bits());
            if self.mesh.wedges[first] == wedge && first_row.zip(&bits).all(|(a, &b)| a == b) {
                return first;
            }
            let id = *self
                .other_wedges
                .entry((vertex, flipped_zeros, bits))
                .or_insert(new_id);
            if id != new_id {
                return id;
            }
        } else {
            debug_assert_eq!(vertex.index(), self.first_wedges.len());
            self.first_wedges.push(new_id);
        }
        self.mesh.wedges.push(wedge);
        self.mesh.rows.extend(values());
        self.mesh
            .rows
            .resize(self.mesh.wedges.len() * self.mesh.stride, 0.0);
        new_id
    }

    fn find_or_add_vertex(&mut self, part: &Part, index: usize) -> VertexId {
        let position = part.positions[index];
        let key = (position_key(position), self.deformation_id(part, index));
        *self.vertices.entry(key).or_insert_with(|| {
            self.mesh.positions.push(position);
            VertexId::new(self.mesh.positions.len() - 1)
        })
    }

    /// A number that two vertices share if they move alike, in whatever order they list their joints.
    fn deformation_id(&mut self, part: &Part, index: usize) -> u32 {
        // A term is [0, joint, weight], or [1 + axis, morph target, offset].
        let mut terms: SmallVec<[[u32; 3]; 8]> = SmallVec::new();
        for attribute in &part.attributes {
            if !attribute.semantic.deforms() {
                continue;
            }
            for (component, &value) in attribute.get(index).iter().enumerate() {
                if value == 0.0 {
                    continue;
                }
                match attribute.semantic {
                    Semantic::MorphPosition(target) => {
                        terms.push([1 + component as u32, target, value.to_bits()])
                    }
                    Semantic::Weights(set) => {
                        let joint = part
                            .attribute(&Semantic::Joints(set))
                            .map_or(0.0, |joints| joints.get(index)[component]);
                        terms.push([0, joint as u32, value.to_bits()]);
                    }
                    _ => {}
                }
            }
        }
        if terms.is_empty() {
            return 0;
        }
        terms.sort_unstable();
        let next = self.deformation_ids.len() as u32 + 1;
        *self
            .deformation_ids
            .entry(terms.into_iter().flatten().collect())
            .or_insert(next)
    }
}
