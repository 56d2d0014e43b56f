//! Conversion between Bevy's `Mesh` and this crate's meshes.

use super::compat::decompress;
use crate::{
    mesh::{
        Attribute, CREASE_COSINE, Encoding, MeshError, Part, Semantic, SourceMesh, corner_normals,
    },
    terrain::TerrainMesh,
};
use bevy::{
    asset::RenderAssetUsages,
    mesh::{Indices, MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat},
    platform::collections::HashMap,
    prelude::*,
};
use std::borrow::Cow;

/// Why a Bevy `Mesh` is not a [`SourceMesh`], or the reverse.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MeshConversionError {
    /// The `Mesh` is on the GPU alone.
    #[error("the mesh's data has gone to the GPU: give it `RenderAssetUsages::MAIN_WORLD`")]
    NotInMainWorld,
    /// The mesh is empty, or has only lines or points.
    #[error("the mesh has no triangles")]
    NoTriangles,
    /// The mesh is malformed.
    #[error(transparent)]
    Invalid(#[from] MeshError),
}

/// A mesh of one part, with every vertex attribute and morph target, ready to bake.
impl TryFrom<&Mesh> for SourceMesh {
    type Error = MeshConversionError;

    fn try_from(mesh: &Mesh) -> Result<Self, Self::Error> {
        if !is_in_main_world(mesh) {
            return Err(MeshConversionError::NotInMainWorld);
        }
        let source = Self::from(to_part(mesh));
        check_triangles(&source)?;
        Ok(source)
    }
}

/// All the parts as one static triangle list, as a collider needs it.
///
/// It keeps the normals, UVs, tangents and colors that every part has, and generates normals if
/// there are none. Joints, morph targets and custom attributes are left out.
///
/// ```
/// # use bevy::prelude::*;
/// use bevy_progressive_mesh as lod;
///
/// # #[cfg(feature = "bake")] {
/// let ball = Sphere::new(1.0).mesh().uv(32, 16);
/// let baked = lod::bake(&(&ball).try_into()?, &default(), &default())?;
///
/// // The coarsest cut that is within 0.05 units of the source.
/// let collider = Mesh::try_from(&baked.extract(baked.cut_within(0.05)))?;
/// assert!(collider.count_vertices() < ball.count_vertices());
/// # }
/// # Ok::<(), BevyError>(())
/// ```
impl TryFrom<&SourceMesh> for Mesh {
    type Error = MeshConversionError;

    fn try_from(source: &SourceMesh) -> Result<Self, Self::Error> {
        check_triangles(source)?;
        let mut parts = source
            .parts
            .iter()
            .filter(|part| !part.triangles.is_empty());
        let mut whole = parts.next().cloned().unwrap_or_default();
        for part in parts {
            whole.append(part);
        }
        Ok(to_mesh(&whole))
    }
}

/// A triangle list with positions and generated normals, as a collider needs it.
impl TryFrom<&TerrainMesh> for Mesh {
    type Error = MeshConversionError;

    fn try_from(terrain: &TerrainMesh) -> Result<Self, Self::Error> {
        let part = Part::new(terrain.positions.clone(), terrain.triangles.clone());
        Self::try_from(&SourceMesh::from(part))
    }
}

fn check_triangles(source: &SourceMesh) -> Result<(), MeshConversionError> {
    source.validate()?;
    match source.triangle_count() {
        0 => Err(MeshConversionError::NoTriangles),
        _ => Ok(()),
    }
}

/// Bevy's standard attributes beside the position, with what the baker calls them.
const STANDARD_ATTRIBUTES: [(MeshVertexAttribute, Semantic); 7] = [
    (Mesh::ATTRIBUTE_NORMAL, Semantic::Normal),
    (Mesh::ATTRIBUTE_UV_0, Semantic::Uv(0)),
    (Mesh::ATTRIBUTE_UV_1, Semantic::Uv(1)),
    (Mesh::ATTRIBUTE_TANGENT, Semantic::Tangent),
    (Mesh::ATTRIBUTE_COLOR, Semantic::Color(0)),
    (Mesh::ATTRIBUTE_JOINT_INDEX, Semantic::Joints(0)),
    (Mesh::ATTRIBUTE_JOINT_WEIGHT, Semantic::Weights(0)),
];

/// `None` unless it is a standard attribute in its standard format.
pub(super) fn semantic_of(attribute: &MeshVertexAttribute) -> Option<Semantic> {
    STANDARD_ATTRIBUTES
        .into_iter()
        .find(|(known, _)| known.id == attribute.id && known.format == attribute.format)
        .map(|(_, semantic)| semantic)
}

/// Whether the mesh's data can be read, and has not moved to the GPU.
pub(super) fn is_in_main_world(mesh: &Mesh) -> bool {
    mesh.try_attributes().is_ok()
}

/// The vertices of each triangle. Lines and points have none, nor has a mesh whose data has gone to the GPU.
pub(super) fn triangles_of(mesh: &Mesh) -> Vec<[u32; 3]> {
    let indices: Vec<u32> = match mesh.try_indices_option() {
        Ok(Some(indices)) => indices.iter().map(|index| index as u32).collect(),
        Ok(None) => (0..vertex_count(mesh) as u32).collect(),
        Err(_) => Vec::new(),
    };
    match mesh.primitive_topology() {
        PrimitiveTopology::TriangleList => indices.as_chunks().0.to_vec(),
        PrimitiveTopology::TriangleStrip => {
            let with_winding =
                |(index, run): (usize, &[u32])| [run[0], run[1 + index % 2], run[2 - index % 2]];
            // The greatest index of its format starts a new strip.
            let restart = match mesh.try_indices_option() {
                Ok(Some(Indices::U16(_))) => u16::MAX.into(),
                _ => u32::MAX,
            };
            let strips = indices.split(|&index| index == restart);
            strips
                .flat_map(|strip| strip.windows(3).enumerate().map(with_winding))
                .collect()
        }
        _ => Vec::new(),
    }
}

pub(super) fn triangle_count(mesh: &Mesh) -> usize {
    let corners = mesh
        .try_indices_option()
        .ok()
        .flatten()
        .map_or(vertex_count(mesh), Indices::len);
    match mesh.primitive_topology() {
        PrimitiveTopology::TriangleList => corners / 3,
        PrimitiveTopology::TriangleStrip => corners.saturating_sub(2),
        _ => 0,
    }
}

/// What the mesh takes on the GPU, if its data is still here.
pub(super) fn gpu_bytes(mesh: &Mesh) -> usize {
    let indices = mesh.get_index_buffer_bytes().unwrap_or_default();
    let targets = mesh.get_morph_targets().unwrap_or_default();
    mesh.get_vertex_buffer_size() + indices.len() + size_of_val(targets)
}

fn vertex_count(mesh: &Mesh) -> usize {
    let positions = mesh.try_attribute(Mesh::ATTRIBUTE_POSITION);
    positions.map_or(0, VertexAttributeValues::len)
}

/// A compressed mesh has none.
pub(super) fn positions_of(mesh: &Mesh) -> &[[f32; 3]] {
    mesh.try_attribute(Mesh::ATTRIBUTE_POSITION)
        .ok()
        .and_then(VertexAttributeValues::as_float3)
        .unwrap_or_default()
}

const FLOAT_FORMATS: [VertexFormat; 4] = [
    VertexFormat::Float32,
    VertexFormat::Float32x2,
    VertexFormat::Float32x3,
    VertexFormat::Float32x4,
];

/// The mesh with all its attributes and morph targets. It may not be valid.
pub(super) fn to_part(mesh: &Mesh) -> Part {
    let mesh = &*decompress(Cow::Borrowed(mesh)).mesh;
    let positions: Vec<Vec3> = positions_of(mesh).iter().copied().map(Vec3::from).collect();
    let vertex_count = positions.len();
    if vertex_count == 0 {
        return Part::default();
    }
    let mut part = Part::new(positions, triangles_of(mesh));
    for (attribute, values) in mesh.try_attributes().into_iter().flatten() {
        if attribute.id != Mesh::ATTRIBUTE_POSITION.id {
            let mut converted = to_attribute(attribute, values);
            // Custom names need not be unique, as ids are.
            if part.attribute(&converted.semantic).is_some() {
                converted.semantic = semantic_from_id(attribute);
            }
            part.attributes.push(converted);
        }
    }
    let targets = mesh.try_morph_targets().map_or(&[][..], Vec::as_slice);
    for (target, deltas) in (0..).zip(targets.chunks_exact(vertex_count)) {
        let semantics = [
            Semantic::MorphPosition(target),
            Semantic::MorphNormal(target),
            Semantic::MorphTangent(target),
        ];
        for (slot, semantic) in semantics.into_iter().enumerate() {
            let values = deltas
                .iter()
                .map(|delta| [delta.position, delta.normal, delta.tangent][slot].to_array());
            if slot == 0 || values.clone().any(|value| value != [0.0; 3]) {
                part.attributes.push(Attribute::new(semantic, values));
            }
        }
    }
    part
}

/// A custom attribute of floats keeps its name, so that an importance mark can read it. Any other
/// becomes a hash of each value, which is enough for the baker to find its seams.
fn to_attribute(attribute: &MeshVertexAttribute, values: &VertexAttributeValues) -> Attribute {
    let bytes = values.get_bytes();
    let size = attribute.format.size() as usize;
    let floats = |semantic| Attribute {
        semantic,
        width: size / 4,
        encoding: Encoding::F32,
        values: bytemuck::pod_collect_to_vec(bytes),
    };
    match (semantic_of(attribute), values) {
        (Some(semantic), VertexAttributeValues::Uint16x4(joints)) => Attribute {
            semantic,
            width: 4,
            encoding: Encoding::U16,
            values: joints
                .as_flattened()
                .iter()
                .copied()
                .map(f32::from)
                .collect(),
        },
        (Some(semantic), _) => floats(semantic),
        (None, _) if FLOAT_FORMATS.contains(&attribute.format) => {
            floats(Semantic::Custom(attribute.name.into()))
        }
        (None, _) => Attribute {
            semantic: semantic_from_id(attribute),
            width: 1,
            encoding: Encoding::U32,
            values: bytes
                .chunks(size)
                .map(|value| f32::from_bits(crc32fast::hash(value)))
                .collect(),
        },
    }
}

fn semantic_from_id(attribute: &MeshVertexAttribute) -> Semantic {
    Semantic::Custom(format!("{:?}", attribute.id))
}

/// A static mesh from a valid part. If the part has no normals, it gets some.
pub(super) fn to_mesh(part: &Part) -> Mesh {
    let mut mesh = Mesh::new(
        PrimitiveTopology::TriangleList,
        RenderAssetUsages::default(),
    );
    let corners = part.triangles.as_flattened();
    // For each vertex of the mesh, the part's vertex that it copies. Creases split vertices.
    let mut vertices: Vec<u32> = (0..part.positions.len() as u32).collect();
    let mut indices = corners.to_vec();
    if part.attribute(&Semantic::Normal).is_none() {
        let normals = corner_normals(&part.positions, &part.triangles, CREASE_COSINE);
        let first_corners = deduplicate_vertices(&mut indices, |corner, vertex| {
            (vertex, normals[corner].to_array().map(f32::to_bits))
        });
        vertices = first_corners
            .iter()
            .map(|&corner| corners[corner])
            .collect();
        let normals: Vec<_> = first_corners
            .iter()
            .map(|&corner| normals[corner])
            .collect();
        mesh.insert_attribute(Mesh::ATTRIBUTE_NORMAL, normals);
    }
    let positions: Vec<_> = vertices
        .iter()
        .map(|&vertex| part.positions[vertex as usize])
        .collect();
    mesh.insert_attribute(Mesh::ATTRIBUTE_POSITION, positions);
    for (attribute, semantic) in STANDARD_ATTRIBUTES {
        if !semantic.deforms()
            && let Some(values) = part.attribute(&semantic)
        {
            let values = vertices
                .iter()
                .map(|&vertex| to_vec4(values.get(vertex as usize)));
            mesh.insert_attribute(attribute, to_values(attribute.format, values));
        }
    }
    mesh.with_inserted_indices(to_indices(indices, vertices.len()))
}

/// A copy that Bevy can upload: one with no triangles gets a degenerate one.
pub(super) fn uploadable(mesh: &Mesh) -> Mesh {
    let mut copy = mesh.clone();
    if triangle_count(mesh) == 0 {
        for (attribute, _) in mesh.attributes() {
            let zero = to_values(attribute.format, [Vec4::ZERO].into_iter());
            copy.insert_attribute(*attribute, zero);
        }
        copy.insert_indices(Indices::U16(vec![0; 3]));
    }
    copy
}

/// Renumbers `indices` so that corners with equal keys share a vertex, and returns each vertex's first corner.
pub(super) fn deduplicate_vertices<Key: Eq + std::hash::Hash>(
    indices: &mut [u32],
    key: impl Fn(usize, u32) -> Key,
) -> Vec<usize> {
    let mut known = HashMap::with_capacity(indices.len() / 4);
    let mut first_corners = Vec::new();
    for (corner, index) in indices.iter_mut().enumerate() {
        *index = *known.entry(key(corner, *index)).or_insert_with(|| {
            first_corners.push(corner);
            first_corners.len() as u32 - 1
        });
    }
    first_corners
}

/// Missing components are 0, but for `w`, which is 1: a color without alpha is opaque.
pub(super) fn to_vec4(components: &[f32]) -> Vec4 {
    let mut value = Vec4::W;
    value.as_mut()[..components.len()].copy_from_slice(components);
    value
}

/// `format` is that of the position, or of one of the [`STANDARD_ATTRIBUTES`].
pub(super) fn to_values(
    format: VertexFormat,
    values: impl Iterator<Item = Vec4>,
) -> VertexAttributeValues {
    match format {
        VertexFormat::Float32x2 => {
            VertexAttributeValues::Float32x2(values.map(|value| value.xy().into()).collect())
        }
        VertexFormat::Float32x3 => {
            VertexAttributeValues::Float32x3(values.map(|value| value.xyz().into()).collect())
        }
        VertexFormat::Uint16x4 => {
            VertexAttributeValues::Uint16x4(values.map(|value| value.as_u16vec4().into()).collect())
        }
        _ => VertexAttributeValues::Float32x4(values.map(Vec4::into).collect()),
    }
}

pub(super) fn to_indices(indices: Vec<u32>, vertices: usize) -> Indices {
    // The highest value would restart a strip.
    if vertices < usize::from(u16::MAX) {
        Indices::U16(indices.into_iter().map(|index| index as u16).collect())
    } else {
        Indices::U32(indices)
    }
}
