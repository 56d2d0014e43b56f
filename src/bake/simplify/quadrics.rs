//! What each vertex remembers of the source: planes, attribute fields, and how it deforms.

use super::{
    fields::{Field, Fields, Patch},
    join::{WedgePair, paired_wedges},
    quadric::Quadric,
    working::WorkingMesh,
};
use crate::{
    bake::error::appearance::{Posed, Reference},
    geometry::{TriangleId, VertexId},
    mesh::{Semantic, WedgeId},
};
use glam::{DVec3, Mat3A, Vec3A};
use std::ops::Range;

/// An open edge holds its vertices like a wall of this many times its length squared.
const BORDER_WEIGHT: f64 = 1.0;
/// The same for the edge of a chart.
const SEAM_WEIGHT: f64 = 0.25;
/// Two triangles folded onto each other beyond this cosine form a rim, like an open edge.
const FOLD_COSINE: f32 = -0.95;
/// The attributes that are fitted. All others are interpolated along the edge.
const FITTED: [(Semantic, usize); 4] = [
    (Semantic::Uv(0), 2),
    (Semantic::Normal, 3),
    (Semantic::Color(0), 4),
    (Semantic::Uv(1), 2),
];

/// The terms beside the planes. Each is an integral over the area.
#[derive(Clone, Copy, Default)]
pub(super) struct LookQuadrics {
    /// Of the squared distance that textures slide and posed points stray.
    pub slide: Quadric,
    /// Of the squared change of weighted normals and colours.
    pub shade: Quadric,
}

/// The sums for two vertices that merge.
pub(super) struct Merged {
    pub planes: Quadric,
    pub looks: Option<LookQuadrics>,
    pub area: f64,
}

pub(super) struct Quadrics {
    /// Quadrics are relative to the mesh's centre, which keeps their terms small.
    origin: DVec3,
    planes: Vec<Quadric>,
    areas: Vec<f32>,
    /// Empty for a bare mesh.
    looks: Vec<LookQuadrics>,
    /// By wedge.
    pub attributes: Fields,
    /// The channels of each of `FITTED`. Empty if no part has it.
    channels: [Range<usize>; 4],
    /// By wedge: the squared length of a slide by one unit of UV.
    slide_scales: Vec<f32>,
    shade_scales: [f64; 2],
    /// By vertex: three channels for each pose. A rigid part has the same fields all over.
    deformation: Fields,
}

impl Quadrics {
    pub fn new(
        reference: &Reference,
        posed: &Posed,
        is_crack: impl Fn(TriangleId, usize) -> bool,
    ) -> Self {
        let mesh = reference.mesh;
        let mut channel_count = 0;
        let channels = FITTED.map(|(semantic, width)| {
            let start = channel_count;
            if mesh
                .layouts
                .iter()
                .any(|layout| layout.range_of(&semantic).is_some())
            {
                channel_count += width;
            }
            start..channel_count
        });
        let (vertices, weights) = (mesh.positions.len(), reference.looks.weights);
        let is_bare = reference.is_bare() && channel_count == 0;
        let mut quadrics = Self {
            origin: reference.bounds.centre().as_dvec3(),
            planes: vec![Quadric::default(); vertices],
            areas: vec![0.0; vertices],
            looks: vec![LookQuadrics::default(); if is_bare { 0 } else { vertices }],
            attributes: Fields::new(mesh.wedges.len(), channel_count),
            channels,
            slide_scales: vec![f32::INFINITY; if is_bare { 0 } else { mesh.wedges.len() }],
            shade_scales: [weights.normal, weights.color].map(|weight| f64::from(weight).powi(2)),
            deformation: Fields::new(vertices, 3 * posed.poses),
        };
        let mut fields = Vec::new();
        for triangle in mesh
            .triangle_ids()
            .filter(|&triangle| mesh.is_proper(triangle))
        {
            quadrics.add_planes(reference, triangle, &is_crack);
            if channel_count > 0 {
                quadrics.add_attributes(reference, triangle, &mut fields);
            }
            if posed.poses > 0 {
                quadrics.add_deformation(reference, posed, triangle, &mut fields);
            }
        }
        quadrics
    }

    /// The first channel of an attribute, if it is fitted.
    pub fn channel_of(&self, semantic: &Semantic) -> Option<usize> {
        FITTED
            .iter()
            .position(|(fitted, _)| fitted == semantic)
            .map(|index| self.channels[index].start)
    }

    pub fn local(&self, position: Vec3A) -> DVec3 {
        position.as_dvec3() - self.origin
    }

    pub fn position(&self, local: DVec3) -> Vec3A {
        (local + self.origin).as_vec3a()
    }

    pub fn merged(&self, mesh: &WorkingMesh, [a, b]: [VertexId; 2]) -> Merged {
        let looks = (!self.looks.is_empty()).then(|| {
            let (first, second) = (self.looks[a], self.looks[b]);
            let mut looks = LookQuadrics {
                slide: first.slide + second.slide,
                shade: first.shade + second.shade,
            };
            let [at_a, at_b] = [a, b].map(|vertex| mesh.positions[vertex]);
            if self.attributes.channels > 0 {
                for [of_a, of_b] in paired_wedges(mesh, [a, b]) {
                    let patches = [
                        self.attributes.patch(of_a.index(), at_a),
                        self.attributes.patch(of_b.index(), at_b),
                    ];
                    let scale = self.slide_scales[of_a].min(self.slide_scales[of_b]);
                    self.add_disagreement(&mut looks, &patches, scale);
                }
            }
            if self.deformation.channels > 0 {
                looks.slide += self.straying(
                    &self.deformation.patch(a.index(), at_a),
                    &self.deformation.patch(b.index(), at_b),
                );
            }
            looks
        });
        Merged {
            planes: self.planes[a] + self.planes[b],
            looks,
            area: f64::from(self.areas[a] + self.areas[b]),
        }
    }

    /// Follows a collapse of `ends` into the first of them, before the mesh itself does.
    pub fn merge(
        &mut self,
        mesh: &WorkingMesh,
        ends: [VertexId; 2],
        wedges: &[WedgePair],
        position: Vec3A,
    ) {
        let (merged, [kept, gone]) = (self.merged(mesh, ends), ends);
        self.planes[kept] = merged.planes;
        self.areas[kept] = merged.area as f32;
        let Some(looks) = merged.looks else { return };
        self.looks[kept] = looks;
        let at = ends.map(|vertex| mesh.positions[vertex]);
        self.deformation
            .merge((kept.index(), at[0]), Some((gone.index(), at[1])), position);
        for pair in wedges {
            let partner = pair.partner.map(|wedge| (wedge.index(), at[1 - pair.end]));
            self.attributes
                .merge((pair.wedge.index(), at[pair.end]), partner, position);
            if let Some(partner) = pair.partner {
                self.slide_scales[pair.wedge] =
                    self.slide_scales[pair.wedge].min(self.slide_scales[partner]);
            }
        }
    }

    /// Follows a vertex that moves with its whole card: it keeps its attributes, and takes new planes.
    pub fn carry(&mut self, vertex: VertexId, from: Vec3A, to: Vec3A) {
        let shift = (to - from).as_dvec3();
        self.planes[vertex] = self.planes[vertex].shifted(shift);
        if let Some(looks) = self.looks.get_mut(vertex.index()) {
            *looks = LookQuadrics {
                slide: looks.slide.shifted(shift),
                shade: looks.shade.shifted(shift),
            };
        }
    }

    fn add_disagreement(
        &self,
        looks: &mut LookQuadrics,
        [first, second]: &[Patch; 2],
        slide_scale: f32,
    ) {
        let term =
            |index: usize| first.disagreement(second, self.channels[index].clone(), self.origin);
        if slide_scale.is_finite() {
            looks.slide += term(0) * f64::from(slide_scale);
        }
        looks.shade += term(1) * self.shade_scales[0] + term(2) * self.shade_scales[1];
    }

    /// A morph target strays in one pose and a joint in most, so this is between the sum and the mean.
    fn straying(&self, first: &Patch, second: &Patch) -> Quadric {
        let channels = self.deformation.channels;
        first.disagreement(second, 0..channels, self.origin) * (3.0 / channels as f64).sqrt()
    }

    fn add_planes(
        &mut self,
        reference: &Reference,
        triangle: TriangleId,
        is_crack: impl Fn(TriangleId, usize) -> bool,
    ) {
        let Reference {
            mesh,
            normals,
            surface,
            looks,
            ..
        } = reference;
        let vertices = mesh.vertices_of(triangle);
        let corners = mesh
            .corners_of(triangle)
            .map(|corner| corner.as_dvec3() - self.origin);
        let (normal, area) = (normals[triangle].as_dvec3(), mesh.area_of(triangle) / 3.0);
        let plane = Quadric::of_function(normal, corners[0], 0.0, area.into());
        for edge in 0..3 {
            self.planes[vertices[edge]] += plane;
            self.areas[vertices[edge]] += area;
            let neighbour = surface
                .neighbours
                .across(triangle, edge)
                .map(|(other, _)| other);
            let is_rim =
                neighbour.is_none_or(|other| normals[other].dot(normals[triangle]) < FOLD_COSINE);
            if neighbour.map_or_else(
                || is_crack(triangle, edge),
                |other| !is_rim && looks.chart(other) == looks.chart(triangle),
            ) {
                continue;
            }
            let next = (edge + 1) % 3;
            let along = corners[next] - corners[edge];
            let wall = Quadric::of_function(along.cross(normal), corners[edge], 0.0, 1.0);
            for vertex in [vertices[edge], vertices[next]] {
                if is_rim {
                    self.planes[vertex] += wall * BORDER_WEIGHT;
                } else {
                    self.looks[vertex].slide +=
                        wall * (SEAM_WEIGHT * f64::from(looks.chart_weight(triangle)).powi(2));
                }
            }
        }
    }

    fn add_attributes(
        &mut self,
        reference: &Reference,
        triangle: TriangleId,
        fields: &mut Vec<Field>,
    ) {
        let mesh = reference.mesh;
        let (wedges, layout) = (
            mesh.triangles[triangle].corners,
            &mesh.layouts[mesh.part_of(triangle)],
        );
        let [to_b, to_c] = mesh.gradients_of(triangle);
        let columns = FITTED.map(|(semantic, _)| layout.range_of(&semantic).unwrap_or_default());
        let value = |wedge: WedgeId, column: usize| {
            Some(mesh.row(wedge)[column])
                .filter(|value| value.abs() < 1e12)
                .unwrap_or(0.0)
        };
        let [uu, _, vv] = reference.looks.metric(triangle);
        for wedge in wedges {
            fields.clear();
            fields.resize(self.attributes.channels, Field::ZERO);
            for (channels, columns) in self.channels.iter().zip(&columns) {
                for (channel, column) in channels.clone().zip(columns.clone()) {
                    let [a, b, c] = wedges.map(|wedge| value(wedge, column));
                    fields[channel] =
                        (to_b * (b - a) + to_c * (c - a)).extend(value(wedge, column));
                }
            }
            let vertex = mesh.wedges[wedge].vertex;
            let patch = Patch {
                area: mesh.area_of(triangle) / 3.0,
                position: mesh.positions[vertex].into(),
                fields,
            };
            self.slide_scales[wedge] = self.slide_scales[wedge].min(0.5 * (uu + vv));
            let mut looks = self.looks[vertex];
            self.add_disagreement(
                &mut looks,
                &[self.attributes.patch(wedge.index(), patch.position), patch],
                self.slide_scales[wedge],
            );
            self.looks[vertex] = looks;
            self.attributes.absorb(wedge.index(), &patch);
        }
    }

    /// Each pose maps the triangle and its normal by one matrix, whose rows are the fields' gradients.
    fn add_deformation(
        &mut self,
        reference: &Reference,
        posed: &Posed,
        triangle: TriangleId,
        fields: &mut Vec<Field>,
    ) {
        let mesh = reference.mesh;
        let vertices = mesh.vertices_of(triangle);
        let [to_b, to_c] = mesh.gradients_of(triangle);
        let normal = mesh.normal_of(triangle).normalize_or_zero();
        let from_space = Mat3A::from_cols(to_b, to_c, normal);
        for vertex in vertices {
            fields.clear();
            for pose in 0..posed.poses {
                let [a, b, c] = vertices.map(|vertex| posed.of(vertex)[pose]);
                let to_pose =
                    Mat3A::from_cols(b - a, c - a, (b - a).cross(c - a).normalize_or_zero());
                fields.extend((0..3).map(|axis| {
                    (from_space * to_pose.row(axis)).extend(posed.of(vertex)[pose][axis])
                }));
            }
            let patch = Patch {
                area: mesh.area_of(triangle) / 3.0,
                position: mesh.positions[vertex].into(),
                fields,
            };
            let straying = self.straying(
                &self.deformation.patch(vertex.index(), patch.position),
                &patch,
            );
            self.looks[vertex].slide += straying;
            self.deformation.absorb(vertex.index(), &patch);
        }
    }
}
