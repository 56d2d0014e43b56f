//! Builds the Bevy mesh of a level.
//!
//! A level must match its source mesh, whatever a loader did to that after the bake: normals or
//! tangents that it generated, joints that it dropped, coordinates that it converted. So the source
//! decides the vertex layout, and the baked data only supplies values.

use super::{
    blend::Transition,
    clusters::ClusterForm,
    key::TriangleOrder,
    unbaked::UnbakedAttributes,
    vertex_cache::optimize_vertex_cache,
    vertex_format::{Quantization, coarse_attribute},
};
use crate::{
    geometry::{Bounds, TriangleId},
    mesh::{CREASE_COSINE, Part, Semantic, corner_normals},
    plugin::{
        compat::{Aabb3d, DecompressedMesh, decompress},
        convert::{
            deduplicate_vertices, positions_of, semantic_of, to_indices, to_values, to_vec4,
            triangles_of,
        },
        events::LodError,
    },
    progressive::{BakedMesh, Cluster, GeomorphPart},
};
use bevy::{
    asset::RenderAssetUsages,
    mesh::{
        MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat,
        morph::MorphAttributes,
    },
    prelude::*,
};
use rustc_hash::FxHashMap;
use std::{borrow::Cow, ops::Range};

/// What Bevy's glTF loader multiplies positions and directions by when it converts coordinates.
const CONVERTED_AXES: Vec3 = Vec3::new(-1.0, 1.0, -1.0);

/// Indices into a [`LevelVertex`].
const FINE: usize = 0;
const COARSE: usize = 1;

/// Where an attribute's values come from.
enum AttributeSource {
    Position,
    Baked(Semantic),
    /// The loader generated the source's normals, so each level's are generated too.
    GeneratedNormals {
        crease_cosine: f32,
    },
}

#[derive(Clone, Copy)]
pub struct BuildOptions {
    /// Whether the cut has the source's triangles.
    pub is_full_detail: bool,
    /// For a geomorph, each vertex also gets its coarse attributes.
    pub transition: Transition,
    /// Whether the triangles are reordered for the vertex cache.
    pub optimize_order: bool,
}

/// Builds the levels of one source mesh.
pub struct LevelMeshBuilder {
    /// The parts of the baked mesh that the source draws.
    pub parts: Range<usize>,
    /// Multiplies the baked coordinates, to give the source's.
    pub axis_signs: Vec3,
    /// The first triangle of those parts.
    first_triangle: usize,
    attributes: Vec<(MeshVertexAttribute, AttributeSource)>,
    unbaked: Option<UnbakedAttributes>,
    morph_targets: usize,
    quantization: Quantization,
    /// The source's usage and bounds, with no vertices.
    pub(super) empty_mesh: Mesh,
}

/// A vertex of a level at one end of its geomorph.
#[derive(Clone, Copy)]
struct VertexEnd<'a> {
    part: &'a Part,
    /// In `part`.
    vertex: usize,
    /// In the source, if that has [`UnbakedAttributes`].
    source_vertex: u32,
    generated_normal: Vec3,
}

/// At [`FINE`] and at [`COARSE`].
type LevelVertex<'a> = [VertexEnd<'a>; 2];

impl LevelMeshBuilder {
    /// Fails unless `mesh` has the triangles of `parts`, in their order.
    pub fn new(baked: &BakedMesh, mesh: Mesh, parts: Range<usize>) -> Result<Self, LodError> {
        let DecompressedMesh {
            mesh,
            position_error,
        } = decompress(Cow::Owned(mesh));
        let mut mesh = mesh.into_owned();
        let finest = &baked.finest;
        let baked_triangles: Vec<TriangleId> = finest
            .triangle_ids()
            .filter(|&id| parts.contains(&finest.part_of(id).index()))
            .collect();
        let mut triangles = triangles_of(&mesh);
        let positions = positions_of(&mesh);
        let axis_signs = [Vec3::ONE, CONVERTED_AXES]
            .into_iter()
            .find(|&signs| {
                baked_triangles.len() == triangles.len()
                    && baked_triangles
                        .iter()
                        .zip(&mut triangles)
                        .all(|(&id, triangle)| {
                            let expected = finest.corners_of(id).map(|corner| corner * signs);
                            rotate_to_match(triangle, positions, expected, position_error)
                        })
            })
            .ok_or(LodError::Mismatch)?;
        if mesh
            .attributes()
            .any(|(_, values)| values.len() != positions.len())
        {
            return Err(LodError::Mismatch);
        }

        let is_baked = |semantic: &Semantic| {
            let mut layouts = finest.layouts[parts.clone()].iter();
            layouts.all(|layout| layout.range_of(semantic).is_some())
        };
        // The glTF loader generates flat normals, and drops the indices to do so.
        let crease_cosine = if mesh.indices().is_some() {
            CREASE_COSINE
        } else {
            1.0
        };
        let source_of = |attribute: &MeshVertexAttribute| match semantic_of(attribute) {
            _ if attribute.id == Mesh::ATTRIBUTE_POSITION.id => Some(AttributeSource::Position),
            Some(semantic) if is_baked(&semantic) => Some(AttributeSource::Baked(semantic)),
            Some(Semantic::Normal) => Some(AttributeSource::GeneratedNormals { crease_cosine }),
            _ => None,
        };
        let attributes: Vec<_> = mesh
            .attributes()
            .filter_map(|(attribute, _)| Some((*attribute, source_of(attribute)?)))
            .collect();
        let morph_targets = mesh
            .get_morph_targets()
            .map_or(0, |targets| targets.len() / positions.len().max(1));
        let empty_mesh = without_vertices(&mesh);
        let quantization = Quantization::of(&mesh);

        let mut unbaked = Mesh::new(PrimitiveTopology::TriangleList, mesh.asset_usage);
        let all: Vec<_> = mesh.attributes().map(|(attribute, _)| *attribute).collect();
        for attribute in all {
            if attributes.iter().all(|(known, _)| known.id != attribute.id)
                && let Some(values) = mesh.remove_attribute(attribute.id)
            {
                unbaked.insert_attribute(attribute, values);
            }
        }
        Ok(Self {
            parts,
            axis_signs,
            first_triangle: baked_triangles.first().map_or(0, |id| id.index()),
            attributes,
            unbaked: UnbakedAttributes::new(unbaked, finest, &baked_triangles, &triangles),
            morph_targets,
            quantization,
            empty_mesh,
        })
    }

    /// What it keeps of the source's data.
    pub(super) fn bytes(&self) -> usize {
        self.unbaked.as_ref().map_or(0, UnbakedAttributes::bytes)
    }

    /// `None` if the source has no triangles in the cluster. `geometry` has each part that the cluster lists.
    pub(super) fn build_cluster(
        &self,
        cluster: &Cluster,
        geometry: &[GeomorphPart],
        form: ClusterForm,
    ) -> Option<Mesh> {
        let parts = cluster.parts.iter().zip(geometry);
        let own = parts.filter(|((part, _), _)| self.parts.contains(&part.index()));
        let own = GeomorphPart::concatenated(own.map(|(_, it)| it.clone()).collect());
        let options = BuildOptions {
            is_full_detail: cluster.maker.is_none(),
            transition: form.transition,
            optimize_order: form.order == TriangleOrder::VertexCache,
        };
        (!own.fine.triangles.is_empty()).then(|| self.build(&own, options))
    }

    pub fn build(&self, level: &GeomorphPart, options: BuildOptions) -> Mesh {
        let (mut vertices, mut indices) = self.vertices(level, options.is_full_detail);
        if options.optimize_order {
            (vertices, indices) = self.reordered(&vertices, &indices);
        }
        let geomorphs = options.transition == Transition::Geomorph;
        // The shader finds morph target deltas by vertex index. So each coarse end gets a vertex of
        // its own, this many further on, which no triangle uses.
        let coarse_offset = (geomorphs && self.morph_targets > 0).then_some(vertices.len());
        for vertex in 0..coarse_offset.unwrap_or(0) {
            vertices.push([vertices[vertex][COARSE]; 2]);
        }

        let mut mesh = self.empty_mesh.clone();
        for (attribute, values) in self.attribute_values(&vertices, FINE) {
            mesh.insert_attribute(attribute, values);
        }
        if geomorphs {
            for (fine, values) in self.attribute_values(&vertices, COARSE) {
                if let Some(coarse) = coarse_attribute(&fine) {
                    match coarse_offset.filter(|_| fine.id == Mesh::ATTRIBUTE_POSITION.id) {
                        Some(offset) => insert_with_w(&mut mesh, coarse, &values, offset as f32),
                        None => mesh.insert_attribute(coarse, values),
                    }
                }
            }
            self.quantization.apply(&mut mesh, options.is_full_detail);
        }
        if self.morph_targets > 0 {
            let targets = 0..self.morph_targets as u32;
            let deltas = targets.flat_map(|target| self.morph_deltas(target, &vertices));
            mesh.set_morph_targets(deltas.collect());
        }
        mesh.with_inserted_indices(to_indices(indices, vertices.len()))
    }

    /// The level's distinct vertices, and its index buffer.
    fn vertices<'a>(
        &self,
        level: &'a GeomorphPart,
        is_full_detail: bool,
    ) -> (Vec<LevelVertex<'a>>, Vec<u32>) {
        let parts = [&level.fine, &level.coarse];
        let corners = level.fine.triangles.as_flattened();
        if corners.is_empty() {
            // Bevy cannot upload a mesh with no vertices, so a part that has vanished is one degenerate triangle.
            let origin = VertexEnd {
                part: parts[FINE],
                vertex: 0,
                source_vertex: 0,
                generated_normal: Vec3::Y,
            };
            return (vec![[origin; 2]], vec![0; 3]);
        }
        let normals = self
            .attributes
            .iter()
            .find_map(|(_, source)| match *source {
                AttributeSource::GeneratedNormals { crease_cosine } => {
                    Some(generate_normals(level, crease_cosine))
                }
                _ => None,
            });
        let vertex_at = |corner: usize| {
            let vertex = corners[corner] as usize;
            [FINE, COARSE].map(|end| VertexEnd {
                part: parts[end],
                vertex,
                source_vertex: match &self.unbaked {
                    None => 0,
                    Some(unbaked) if end == FINE && is_full_detail => {
                        let corner = level.source_triangles.get(corner / 3).map_or(corner, |id| {
                            3 * id.index().saturating_sub(self.first_triangle) + corner % 3
                        });
                        unbaked.vertex_of_corner(corner, level.wedges[vertex][FINE])
                    }
                    Some(unbaked) => unbaked.vertex_of_wedge(level.wedges[vertex][end]),
                },
                generated_normal: normals
                    .as_ref()
                    .map_or(Vec3::ZERO, |normals| normals[end][corner]),
            })
        };
        let mut indices = corners.to_vec();
        let first_corners = deduplicate_vertices(&mut indices, |corner, vertex| {
            let ends = vertex_at(corner);
            let normals = ends.map(|end| end.generated_normal.to_array().map(f32::to_bits));
            (vertex, ends[FINE].source_vertex, normals)
        });
        (first_corners.into_iter().map(vertex_at).collect(), indices)
    }

    /// The same triangles in an order for the vertex cache, and the vertices in order of first use.
    fn reordered<'a>(
        &self,
        vertices: &[LevelVertex<'a>],
        indices: &[u32],
    ) -> (Vec<LevelVertex<'a>>, Vec<u32>) {
        let triangles = indices.as_chunks().0;
        // Triangles that coincide at the fine end also do at the coarse end, so that end finds both kinds.
        let order = optimize_vertex_cache(triangles, vertices.len(), |vertex| {
            self.value(
                &AttributeSource::Position,
                &vertices[vertex as usize][COARSE],
            )
            .xyz()
        });
        let old_indices: Vec<u32> = order
            .iter()
            .flat_map(|&triangle| triangles[triangle as usize])
            .collect();
        let mut new_indices = old_indices.clone();
        let first_corners = deduplicate_vertices(&mut new_indices, |_, vertex| vertex);
        let vertex_at = |corner: usize| vertices[old_indices[corner] as usize];
        (
            first_corners.into_iter().map(vertex_at).collect(),
            new_indices,
        )
    }

    /// Every attribute of the source, with its values at one end of the geomorph.
    fn attribute_values(
        &self,
        vertices: &[LevelVertex],
        end: usize,
    ) -> Vec<(MeshVertexAttribute, VertexAttributeValues)> {
        let mut all = Vec::new();
        for (attribute, source) in &self.attributes {
            let values = vertices
                .iter()
                .map(|vertex| self.value(source, &vertex[end]));
            all.push((*attribute, to_values(attribute.format, values)));
        }
        if let Some(unbaked) = &self.unbaked {
            let source_vertices = vertices.iter().map(|vertex| vertex[end].source_vertex);
            all.extend(unbaked.gather(source_vertices.collect()));
        }
        all
    }

    fn value(&self, source: &AttributeSource, end: &VertexEnd) -> Vec4 {
        let signs = self.axis_signs.extend(1.0);
        let Some(position) = end.part.positions.get(end.vertex) else {
            return Vec4::ZERO;
        };
        match source {
            AttributeSource::Position => position.extend(1.0) * signs,
            AttributeSource::GeneratedNormals { .. } => end.generated_normal.extend(0.0) * signs,
            AttributeSource::Baked(semantic) => {
                let attribute = end.part.attribute(semantic);
                let value =
                    attribute.map_or(Vec4::ZERO, |attribute| to_vec4(attribute.get(end.vertex)));
                match semantic {
                    Semantic::Normal | Semantic::Tangent => value * signs,
                    _ => value,
                }
            }
        }
    }

    fn morph_deltas<'a>(
        &'a self,
        target: u32,
        vertices: &'a [LevelVertex],
    ) -> impl Iterator<Item = MorphAttributes> + 'a {
        let semantics = [
            Semantic::MorphPosition(target),
            Semantic::MorphNormal(target),
            Semantic::MorphTangent(target),
        ];
        // The parts of both ends list their attributes in the same order.
        let attributes = &vertices[0][FINE].part.attributes;
        let slots = semantics.map(|semantic| {
            attributes.iter().position(|attribute| {
                attribute.semantic == semantic && !attribute.values.is_empty()
            })
        });
        vertices.iter().map(move |[end, _]| {
            let delta = |slot: usize| {
                Vec3::from_slice(end.part.attributes[slot].get(end.vertex)) * self.axis_signs
            };
            let [position, normal, tangent] = slots.map(|slot| slot.map_or(Vec3::ZERO, delta));
            MorphAttributes::new(position, normal, tangent)
        })
    }
}

/// Rotates `triangle` until its corners are at `expected`, since a strip's triangles may start from
/// another corner. Returns whether they are, within `tolerance` along each axis.
fn rotate_to_match(
    triangle: &mut [u32; 3],
    positions: &[[f32; 3]],
    expected: [Vec3; 3],
    tolerance: Vec3,
) -> bool {
    let is_at = |(&index, expected): (&u32, Vec3)| {
        let position = positions.get(index as usize);
        position.is_some_and(|&it| (Vec3::from(it) - expected).abs().cmple(tolerance).all())
    };
    for _ in 0..3 {
        if triangle.iter().zip(expected).all(is_at) {
            return true;
        }
        triangle.rotate_left(1);
    }
    false
}

/// All that a level shares with `source`, but for its vertices.
fn without_vertices(source: &Mesh) -> Mesh {
    let mut usage = RenderAssetUsages::MAIN_WORLD;
    usage |= source.asset_usage & RenderAssetUsages::RENDER_WORLD;
    let mut mesh = Mesh::new(PrimitiveTopology::TriangleList, usage);
    // Rays are traced against the entity's own mesh.
    mesh.enable_raytracing = false;
    // Transparent meshes are sorted by the center of these, so a switch must not move it.
    mesh.final_aabb = source.final_aabb.or_else(|| {
        let bounds = Bounds::around(positions_of(source).iter().copied().map(Vec3::from));
        Some(Aabb3d::from_min_max(bounds.min, bounds.max))
    });
    mesh
}

/// Inserts three-component `values` as four-component ones that end in `w`.
fn insert_with_w(
    mesh: &mut Mesh,
    mut attribute: MeshVertexAttribute,
    values: &VertexAttributeValues,
    w: f32,
) {
    attribute.format = VertexFormat::Float32x4;
    let values = values.as_float3().unwrap_or_default().iter();
    let values = values.map(|&value| Vec3::from(value).extend(w));
    mesh.insert_attribute(attribute, to_values(attribute.format, values));
}

/// A normal for each corner, at both ends of the geomorph.
fn generate_normals(level: &GeomorphPart, crease_cosine: f32) -> [Vec<Vec3>; 2] {
    let triangles = &level.fine.triangles;
    // Smooth normals depend on the triangles around a cluster, so it brings its own.
    let baked = [&level.fine, &level.coarse].map(|part| part.attribute(&Semantic::Normal));
    if let ([Some(fine), Some(coarse)], true) = (baked, crease_cosine < 1.0) {
        return [fine, coarse].map(|normals| {
            let corners = triangles.as_flattened().iter();
            corners
                .map(|&it| Vec3::from_slice(normals.get(it as usize)))
                .collect()
        });
    }
    let [fine, mut coarse] = [&level.fine, &level.coarse]
        .map(|part| corner_normals(&part.positions, triangles, crease_cosine));

    // A triangle that the geomorph collapses has no normal to end at. Each of its corners takes that of
    // a surviving corner which starts out equal to it, so that the two can share a vertex.
    let survives = |corner: &usize| {
        let [a, b, c] = triangles[corner / 3].map(|vertex| level.coarse.positions[vertex as usize]);
        a != b && b != c && c != a
    };
    let fine_key = |corner: usize| {
        (
            triangles.as_flattened()[corner],
            fine[corner].to_array().map(f32::to_bits),
        )
    };
    let (surviving, collapsing): (Vec<_>, Vec<_>) = (0..fine.len()).partition(survives);
    let end_normals: FxHashMap<_, _> = surviving
        .into_iter()
        .map(|corner| (fine_key(corner), coarse[corner]))
        .collect();
    for corner in collapsing {
        if let Some(&normal) = end_normals.get(&fine_key(corner)) {
            coarse[corner] = normal;
        }
    }
    [fine, coarse]
}
