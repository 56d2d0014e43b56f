//! The quadric error metric: what each vertex has accumulated about the source.
//!
//! Each vertex has a quadric for the distance to the source's planes (Garland and Heckbert), and two
//! for appearance. All are integrals over the area that the vertex stands for, so a collapse adds
//! those of its ends. Every method uses them: as its cost, as an estimate, or as one term.

mod attributes;
mod fields;
mod form;

pub(super) use form::Quadric;

use super::{
    wedges::{MergedWedge, paired_wedges},
    working_mesh::WorkingMesh,
};
use crate::{
    bake::error::appearance::{PosedVertices, SourceReference},
    geometry::{TriangleId, VertexId},
    mesh::{Semantic, WedgeId},
};
use attributes::{FittedAttribute, Term, fitted_attributes};
use fields::{FieldPatch, LinearField, LinearFields};
use glam::{DVec3, Mat3A, Vec3A};
use smallvec::SmallVec;

/// A border edge adds a plane through it, perpendicular to its triangle, which keeps its vertices on
/// the outline. That plane counts as an area of this many times the edge's length squared.
const BORDER_WEIGHT: f64 = 1.0;
/// The same for a seam between two charts.
const SEAM_WEIGHT: f64 = 0.25;
/// Two triangles folded onto each other beyond this cosine form an outline, like a border.
const FOLD_COSINE: f32 = -0.95;

/// The terms beside the planes. Each is an integral over the area.
#[derive(Clone, Copy, Default)]
pub(super) struct AppearanceQuadrics {
    /// Of the squared texture deviation and deformation error. Both are distances.
    pub deviation: Quadric,
    /// Of the squared change of weighted normals and colors.
    pub shading: Quadric,
}

/// The sums for two vertices that merge.
pub(super) struct MergedQuadrics {
    pub planes: Quadric,
    /// `None` for a mesh that has only positions.
    pub appearance: Option<AppearanceQuadrics>,
    pub area: f64,
}

impl MergedQuadrics {
    /// The factor that makes the shading term commensurate with the others. That integral is a
    /// squared error already, so it is weighted by about one triangle's area.
    #[inline]
    pub fn shading_weight(&self) -> f64 {
        0.125 * self.area
    }
}

pub(super) struct VertexQuadrics {
    /// Quadrics are relative to the mesh's center, which keeps their terms small.
    origin: DVec3,
    /// By vertex, as are `areas` and `appearance`.
    planes: Vec<Quadric>,
    areas: Vec<f32>,
    /// Empty for a mesh that has only positions.
    appearance: Vec<AppearanceQuadrics>,
    /// By wedge.
    pub attributes: LinearFields,
    fitted: Vec<FittedAttribute>,
    /// By wedge: the squared texture deviation of one unit of UV.
    uv_scales: Vec<f32>,
    /// By vertex: three channels for each pose. A rigid part has the same fields all over.
    deformation: LinearFields,
}

impl VertexQuadrics {
    /// `is_crack` tells which open edges are hairline cracks, and so need no border plane.
    pub fn new(
        reference: &SourceReference,
        posed: &PosedVertices,
        is_crack: impl Fn(TriangleId, usize) -> bool,
    ) -> Self {
        let mesh = reference.mesh;
        let fitted = fitted_attributes(reference);
        let channel_count = fitted.last().map_or(0, |last| last.channels.end);
        let vertices = mesh.positions.len();
        let has_only_positions = channel_count == 0
            && posed.pose_count == 0
            && !reference.attributes.has_texture_deviation;
        let mut quadrics = Self {
            origin: reference.bounds.center().as_dvec3(),
            planes: vec![Quadric::default(); vertices],
            areas: vec![0.0; vertices],
            appearance: vec![
                AppearanceQuadrics::default();
                if has_only_positions { 0 } else { vertices }
            ],
            attributes: LinearFields::new(mesh.wedges.len(), channel_count),
            fitted,
            uv_scales: vec![
                f32::INFINITY;
                if has_only_positions {
                    0
                } else {
                    mesh.wedges.len()
                }
            ],
            deformation: LinearFields::new(vertices, 3 * posed.pose_count),
        };
        let mut fields = Vec::new();
        for triangle in mesh
            .triangle_ids()
            .filter(|&triangle| mesh.has_distinct_vertices(triangle))
        {
            quadrics.add_planes(reference, triangle, &is_crack);
            if channel_count > 0 {
                quadrics.add_attributes(reference, triangle, &mut fields);
            }
            if posed.pose_count > 0 {
                quadrics.add_deformation(reference, posed, triangle, &mut fields);
            }
        }
        quadrics
    }

    /// The first channel of an attribute, if it is fitted.
    pub fn first_channel_of(&self, semantic: &Semantic) -> Option<usize> {
        let found = self.fitted.iter().find(|it| it.semantic == *semantic);
        found.map(|attribute| attribute.channels.start)
    }

    /// A position as the quadrics take it.
    pub fn to_local(&self, position: Vec3A) -> DVec3 {
        position.as_dvec3() - self.origin
    }

    /// The inverse of [`Self::to_local`].
    pub fn to_position(&self, local: DVec3) -> Vec3A {
        (local + self.origin).as_vec3a()
    }

    /// The quadrics of the vertex that `a` and `b` would merge into.
    pub fn merged(&self, mesh: &WorkingMesh, [a, b]: [VertexId; 2]) -> MergedQuadrics {
        let appearance = (!self.appearance.is_empty()).then(|| {
            let (first, second) = (self.appearance[a], self.appearance[b]);
            let mut appearance = AppearanceQuadrics {
                deviation: first.deviation + second.deviation,
                shading: first.shading + second.shading,
            };
            let [at_a, at_b] = [a, b].map(|vertex| mesh.positions[vertex]);
            if self.attributes.channels > 0 {
                for [of_a, of_b] in paired_wedges(mesh, [a, b]) {
                    let patches = [
                        self.attributes.patch(of_a.index(), at_a),
                        self.attributes.patch(of_b.index(), at_b),
                    ];
                    let scale = self.uv_scales[of_a].min(self.uv_scales[of_b]);
                    self.add_attribute_error(&mut appearance, &patches, scale);
                }
            }
            if self.deformation.channels > 0 {
                appearance.deviation += self.deformation_error(
                    &self.deformation.patch(a.index(), at_a),
                    &self.deformation.patch(b.index(), at_b),
                );
            }
            appearance
        });
        MergedQuadrics {
            planes: self.planes[a] + self.planes[b],
            appearance,
            area: f64::from(self.areas[a] + self.areas[b]),
        }
    }

    /// Merges the second of `ends` into the first. Must be called before the mesh collapses them.
    pub fn merge(
        &mut self,
        mesh: &WorkingMesh,
        ends: [VertexId; 2],
        wedges: &[MergedWedge],
        position: Vec3A,
    ) {
        let [kept, removed] = ends;
        let merged = self.merged(mesh, ends);
        self.planes[kept] = merged.planes;
        self.areas[kept] = merged.area as f32;
        let Some(appearance) = merged.appearance else {
            return;
        };
        self.appearance[kept] = appearance;
        let positions = ends.map(|vertex| mesh.positions[vertex]);
        self.deformation.merge(
            (kept.index(), positions[0]),
            Some((removed.index(), positions[1])),
            position,
        );
        for &MergedWedge {
            wedge,
            end,
            partner,
            ..
        } in wedges
        {
            let from = partner.map(|partner| (partner.index(), positions[1 - end]));
            self.attributes
                .merge((wedge.index(), positions[end]), from, position);
            if let Some(partner) = partner {
                self.uv_scales[wedge] = self.uv_scales[wedge].min(self.uv_scales[partner]);
            }
        }
    }

    /// Moves the quadrics along with a vertex whose whole leaf card moves. It keeps its attributes.
    pub fn translate(&mut self, vertex: VertexId, from: Vec3A, to: Vec3A) {
        let shift = (to - from).as_dvec3();
        self.planes[vertex] = self.planes[vertex].translated(shift);
        if let Some(appearance) = self.appearance.get_mut(vertex.index()) {
            *appearance = AppearanceQuadrics {
                deviation: appearance.deviation.translated(shift),
                shading: appearance.shading.translated(shift),
            };
        }
    }

    /// Adds the error of giving two patches the same attributes.
    fn add_attribute_error(
        &self,
        appearance: &mut AppearanceQuadrics,
        [first, second]: &[FieldPatch; 2],
        uv_scale: f32,
    ) {
        for FittedAttribute { channels, term, .. } in &self.fitted {
            let (sum, scale) = match *term {
                Term::FirstUvSet => (&mut appearance.deviation, uv_scale.into()),
                Term::Deviation(scale) => (&mut appearance.deviation, scale),
                Term::Shading(scale) => (&mut appearance.shading, scale),
            };
            if scale.is_normal() {
                *sum += first.merge_error(second, channels.clone(), self.origin) * scale;
            }
        }
    }

    /// The error of making two patches deform alike. A morph target shows in one pose and a joint in
    /// most, so this lies between the sum and the mean over the poses.
    fn deformation_error(&self, first: &FieldPatch, second: &FieldPatch) -> Quadric {
        let channels = self.deformation.channels;
        first.merge_error(second, 0..channels, self.origin) * (3.0 / channels as f64).sqrt()
    }

    /// Adds a triangle's plane to its vertices, and the planes of its border and seam edges.
    fn add_planes(
        &mut self,
        reference: &SourceReference,
        triangle: TriangleId,
        is_crack: impl Fn(TriangleId, usize) -> bool,
    ) {
        let SourceReference {
            mesh,
            normals,
            surface,
            ..
        } = reference;
        let charts = &reference.attributes.charts;
        let vertices = mesh.vertices_of(triangle);
        let corners = mesh
            .corners_of(triangle)
            .map(|corner| corner.as_dvec3() - self.origin);
        let normal = normals[triangle].as_dvec3();
        let area = mesh.area_of(triangle) / 3.0;
        let plane = Quadric::from_linear_function(normal, corners[0], 0.0, area.into());
        for edge in 0..3 {
            self.planes[vertices[edge]] += plane;
            self.areas[vertices[edge]] += area;
            let neighbor = surface
                .adjacency
                .across(triangle, edge)
                .map(|(other, _)| other);
            let is_outline =
                neighbor.is_none_or(|other| normals[other].dot(normals[triangle]) < FOLD_COSINE);
            let needs_plane = match neighbor {
                None => !is_crack(triangle, edge),
                Some(other) => is_outline || charts.of(other) != charts.of(triangle),
            };
            if !needs_plane {
                continue;
            }
            let next = (edge + 1) % 3;
            let along = corners[next] - corners[edge];
            let edge_plane =
                Quadric::from_linear_function(along.cross(normal), corners[edge], 0.0, 1.0);
            for vertex in [vertices[edge], vertices[next]] {
                if is_outline {
                    self.planes[vertex] += edge_plane * BORDER_WEIGHT;
                } else {
                    self.appearance[vertex].deviation +=
                        edge_plane * (SEAM_WEIGHT * f64::from(charts.weight(triangle)).powi(2));
                }
            }
        }
    }

    /// Adds a triangle's attribute fields to its wedges. `fields` is scratch memory.
    fn add_attributes(
        &mut self,
        reference: &SourceReference,
        triangle: TriangleId,
        fields: &mut Vec<LinearField>,
    ) {
        let mesh = reference.mesh;
        let wedges = mesh.triangles[triangle].corners;
        let layout = &mesh.layouts[mesh.part_of(triangle)];
        let [gradient_b, gradient_c] = mesh.barycentric_gradients_of(triangle);
        let columns: SmallVec<[_; 4]> = (self.fitted.iter())
            .map(|it| {
                (
                    it.channels.clone(),
                    layout.range_of(&it.semantic).unwrap_or_default(),
                )
            })
            .collect();
        // Huge values and NaNs count as 0.
        let value = |wedge: WedgeId, column: usize| {
            let value = mesh.row(wedge)[column];
            if value.abs() < 1e12 { value } else { 0.0 }
        };
        let [uu, _, vv] = reference.attributes.charts.uv_metric(triangle);
        for wedge in wedges {
            fields.clear();
            fields.resize(self.attributes.channels, LinearField::ZERO);
            for (channels, columns) in &columns {
                for (channel, column) in channels.clone().zip(columns.clone()) {
                    let [a, b, c] = wedges.map(|wedge| value(wedge, column));
                    fields[channel] =
                        (gradient_b * (b - a) + gradient_c * (c - a)).extend(value(wedge, column));
                }
            }
            let vertex = mesh.wedges[wedge].vertex;
            let patch = FieldPatch {
                area: mesh.area_of(triangle) / 3.0,
                position: mesh.positions[vertex].into(),
                fields,
            };
            self.uv_scales[wedge] = self.uv_scales[wedge].min(0.5 * (uu + vv));
            let mut appearance = self.appearance[vertex];
            self.add_attribute_error(
                &mut appearance,
                &[self.attributes.patch(wedge.index(), patch.position), patch],
                self.uv_scales[wedge],
            );
            self.appearance[vertex] = appearance;
            self.attributes.accumulate(wedge.index(), &patch);
        }
    }

    /// Adds a triangle's posed positions to its vertices, as fields. `fields` is scratch memory.
    ///
    /// Each pose maps the triangle and its normal by one matrix, whose rows are the fields' gradients.
    fn add_deformation(
        &mut self,
        reference: &SourceReference,
        posed: &PosedVertices,
        triangle: TriangleId,
        fields: &mut Vec<LinearField>,
    ) {
        let mesh = reference.mesh;
        let vertices = mesh.vertices_of(triangle);
        let [gradient_b, gradient_c] = mesh.barycentric_gradients_of(triangle);
        let normal = mesh.area_normal_of(triangle).normalize_or_zero();
        let from_rest = Mat3A::from_cols(gradient_b, gradient_c, normal);
        for vertex in vertices {
            fields.clear();
            for pose in 0..posed.pose_count {
                let [a, b, c] = vertices.map(|vertex| posed.of(vertex)[pose]);
                let to_pose =
                    Mat3A::from_cols(b - a, c - a, (b - a).cross(c - a).normalize_or_zero());
                fields.extend((0..3).map(|axis| {
                    (from_rest * to_pose.row(axis)).extend(posed.of(vertex)[pose][axis])
                }));
            }
            let patch = FieldPatch {
                area: mesh.area_of(triangle) / 3.0,
                position: mesh.positions[vertex].into(),
                fields,
            };
            let deformation_error = self.deformation_error(
                &self.deformation.patch(vertex.index(), patch.position),
                &patch,
            );
            self.appearance[vertex].deviation += deformation_error;
            self.deformation.accumulate(vertex.index(), &patch);
        }
    }
}
