//! Finds which corners of a source mesh share a vertex, and which share a wedge.

use super::{
    Column, Layout, Part, PartId, Semantic, SourceMesh, Triangle, Wedge, WedgeId, WeldedMesh,
};
use crate::geometry::{DisjointSets, VertexId};
use glam::Vec3;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

/// A corner normal within about a degree of its triangle's counts as flat shading.
const FLAT_COSINE: f64 = 0.9998;

type Bits = SmallVec<[u32; 12]>;

impl WeldedMesh {
    /// `source` must be valid.
    pub fn new(source: &SourceMesh) -> Self {
        let layouts: Vec<Layout> = source.parts.iter().map(layout_of).collect();
        let stride = layouts.iter().map(Layout::row_width).max().unwrap_or(0);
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
            welder.add(part, PartId::new(index));
        }
        let mut mesh = welder.mesh;
        mesh.isolate_stray_slivers();
        mesh.mark_facets();
        mesh.positions.shrink_to_fit();
        mesh.wedges.shrink_to_fit();
        mesh.rows.shrink_to_fit();
        mesh
    }

    /// A triangle with two corners at one vertex is a line or a point. If no proper triangle covers
    /// it, dropping it is an error like any other, so it gets three vertices of its own to collapse.
    fn isolate_stray_slivers(&mut self) {
        let is_sliver = |vertices| !VertexId::distinct(vertices);
        let span = |vertices: [VertexId; 3]| {
            let [a, b, c] = vertices;
            (a.min(b).min(c), a.max(b).max(c))
        };
        let all = || {
            self.triangle_ids()
                .map(|triangle| self.vertices_of(triangle))
        };
        let mut stray: FxHashSet<_> = all()
            .filter(|&vertices| is_sliver(vertices))
            .map(span)
            .collect();
        if stray.is_empty() {
            return;
        }
        for [a, b, c] in all().filter(|&vertices| !is_sliver(vertices)) {
            for (from, to) in [(a, b), (b, c), (c, a), (a, a), (b, b), (c, c)] {
                stray.remove(&(from.min(to), from.max(to)));
            }
        }
        for triangle in self.triangle_ids() {
            let vertices = self.vertices_of(triangle);
            if is_sliver(vertices) && stray.contains(&span(vertices)) {
                self.triangles[triangle].corners = self.triangles[triangle].corners.map(|wedge| {
                    let shared = self.wedges[wedge];
                    self.rows.extend_from_within(
                        wedge.index() * self.stride..(wedge.index() + 1) * self.stride,
                    );
                    self.wedges.push(Wedge {
                        vertex: VertexId::new(self.positions.len()),
                        ..shared
                    });
                    self.positions.push(self.positions[shared.vertex]);
                    WedgeId::new(self.wedges.len() - 1)
                });
            }
        }
        self.renumber_by_first_use();
    }

    fn renumber_by_first_use(&mut self) {
        let (positions, wedges, rows) = (
            std::mem::take(&mut self.positions),
            std::mem::take(&mut self.wedges),
            std::mem::take(&mut self.rows),
        );
        let (mut new_vertex, mut new_wedge) =
            (vec![None; positions.len()], vec![None; wedges.len()]);
        for corner in self
            .triangles
            .iter_mut()
            .flat_map(|triangle| &mut triangle.corners)
        {
            let old = wedges[*corner];
            let row = &rows[corner.index() * self.stride..][..self.stride];
            *corner = *new_wedge[*corner].get_or_insert_with(|| {
                let vertex = *new_vertex[old.vertex].get_or_insert_with(|| {
                    self.positions.push(positions[old.vertex]);
                    VertexId::new(self.positions.len() - 1)
                });
                self.rows.extend_from_slice(row);
                self.wedges.push(Wedge { vertex, ..old });
                WedgeId::new(self.wedges.len() - 1)
            });
        }
    }

    /// A chart is faceted if all its triangles are flat shaded. So a flat patch of a smooth surface is not.
    fn mark_facets(&mut self) {
        let normals: Vec<_> = self
            .layouts
            .iter()
            .map(|layout| layout.range_of(&Semantic::Normal))
            .collect();
        if normals.iter().all(Option::is_none) {
            return;
        }
        let mut charts = self.charts();
        let mut flat = vec![true; self.wedges.len()];
        for triangle in self.triangle_ids() {
            let corners = self.triangles[triangle].corners;
            let [a, b, c] = self.corners_of(triangle).map(|corner| corner.as_dvec3());
            let plane = (b - a).cross(c - a).try_normalize();
            flat[charts.find(corners[0].index())] &= normals[self.part_of(triangle)]
                .as_ref()
                .is_some_and(|range| {
                    corners.iter().all(|&wedge| {
                        let normal = Vec3::from_slice(&self.row(wedge)[range.clone()]).as_dvec3();
                        plane
                            .is_none_or(|plane| plane.dot(normal.normalize_or_zero()) > FLAT_COSINE)
                    })
                });
        }
        for triangle in &mut self.triangles {
            triangle.faceted = flat[charts.find(triangle.corners[0].index())];
        }
    }

    /// Sets of wedges that triangles join: the patches over which every attribute is continuous.
    pub fn charts(&self) -> DisjointSets {
        let mut charts = DisjointSets::new(self.wedges.len());
        for Triangle {
            corners: [a, b, c], ..
        } in &self.triangles
        {
            charts.join(a.index(), b.index());
            charts.join(a.index(), c.index());
        }
        charts
    }
}

fn layout_of(part: &Part) -> Layout {
    let columns = part.attributes.iter().map(|attribute| Column {
        semantic: attribute.semantic.clone(),
        width: attribute.width,
        encoding: attribute.encoding,
    });
    Layout {
        columns: columns.collect(),
        material: part.material.clone(),
    }
}

#[derive(Default)]
struct Welder {
    mesh: WeldedMesh,
    /// By position and deformation.
    vertices: FxHashMap<([u32; 3], u32), VertexId>,
    deformations: FxHashMap<Bits, u32>,
    wedges: FxHashMap<(VertexId, u8, Bits), WedgeId>,
    /// The first wedge of each vertex, which spares most vertices the map.
    first_wedge: Vec<WedgeId>,
}

impl Welder {
    fn add(&mut self, part: &Part, id: PartId) {
        self.wedges.clear();
        let mut wedge_of = vec![None; part.positions.len()];
        for (place, triangle) in part.triangles.iter().enumerate() {
            let corners = triangle.map(|index| {
                *wedge_of[index as usize]
                    .get_or_insert_with(|| self.wedge(part, id, index as usize))
            });
            let continues_polygon = place > 0 && part.continues_polygon.get(place) == Some(&true);
            self.mesh.triangles.push(Triangle {
                corners,
                faceted: false,
                continues_polygon,
            });
        }
    }

    fn wedge(&mut self, part: &Part, id: PartId, index: usize) -> WedgeId {
        let vertex = self.vertex(part, index);
        let values = || {
            part.attributes
                .iter()
                .flat_map(|attribute| attribute.get(index))
        };
        let signs = |position: Vec3| position.is_negative_bitmask() as u8;
        let flipped_zeros = signs(part.positions[index]) ^ signs(self.mesh.positions[vertex]);
        let wedge = Wedge {
            vertex,
            part: id,
            flipped_zeros,
        };
        let new = WedgeId::new(self.mesh.wedges.len());
        if let Some(&first) = self.first_wedge.get(vertex.index()) {
            let bits: Bits = values().map(|value| value.to_bits()).collect();
            let first_row = self.mesh.row(first).iter().map(|value| value.to_bits());
            if self.mesh.wedges[first] == wedge && first_row.zip(&bits).all(|(a, &b)| a == b) {
                return first;
            }
            let known = *self
                .wedges
                .entry((vertex, flipped_zeros, bits))
                .or_insert(new);
            if known != new {
                return known;
            }
        } else {
            self.first_wedge.push(new);
        }
        self.mesh.wedges.push(wedge);
        self.mesh.rows.extend(values());
        self.mesh
            .rows
            .resize(self.mesh.wedges.len() * self.mesh.stride, 0.0);
        new
    }

    fn vertex(&mut self, part: &Part, index: usize) -> VertexId {
        let position = part.positions[index];
        let key = (
            // Adding zero turns -0 into +0, so that mirrored halves meet.
            (position + 0.0).to_array().map(f32::to_bits),
            self.deformation(part, index),
        );
        *self.vertices.entry(key).or_insert_with(|| {
            self.mesh.positions.push(position);
            VertexId::new(self.mesh.positions.len() - 1)
        })
    }

    /// A number that two vertices share if they move alike, in whatever order they list their joints.
    fn deformation(&mut self, part: &Part, index: usize) -> u32 {
        let mut terms: SmallVec<[[u32; 3]; 8]> = SmallVec::new();
        for attribute in part
            .attributes
            .iter()
            .filter(|attribute| attribute.semantic.deforms())
        {
            for (slot, &value) in attribute
                .get(index)
                .iter()
                .enumerate()
                .filter(|(_, value)| **value != 0.0)
            {
                match attribute.semantic {
                    Semantic::MorphPosition(target) => {
                        terms.push([1 + slot as u32, target, value.to_bits()])
                    }
                    Semantic::Weights(set) => {
                        let joint = part
                            .attribute(&Semantic::Joints(set))
                            .map_or(0.0, |joints| joints.get(index)[slot]);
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
        let next = self.deformations.len() as u32 + 1;
        *self
            .deformations
            .entry(terms.into_iter().flatten().collect())
            .or_insert(next)
    }
}
