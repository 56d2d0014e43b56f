//! Between Bevy's meshes and the baker's parts.

use crate::mesh::{Attribute, Encoding, Part, Semantic, corner_normals};
use bevy::{
    asset::RenderAssetUsages,
    mesh::{Indices, MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat},
    platform::collections::HashMap,
    prelude::*,
};

/// Where a mesh has no normals, triangles within 60° of each other are shaded as one surface.
pub(super) const CREASE_COSINE: f32 = 0.5;

/// The attributes that both know, beside the position.
pub(super) const SHARED: [(MeshVertexAttribute, Semantic); 7] = [
    (Mesh::ATTRIBUTE_NORMAL, Semantic::Normal),
    (Mesh::ATTRIBUTE_UV_0, Semantic::Uv(0)),
    (Mesh::ATTRIBUTE_UV_1, Semantic::Uv(1)),
    (Mesh::ATTRIBUTE_TANGENT, Semantic::Tangent),
    (Mesh::ATTRIBUTE_COLOR, Semantic::Color(0)),
    (Mesh::ATTRIBUTE_JOINT_INDEX, Semantic::Joints(0)),
    (Mesh::ATTRIBUTE_JOINT_WEIGHT, Semantic::Weights(0)),
];

/// The vertices of each triangle. Lines and points have none, nor has a mesh whose data has gone to the GPU.
pub(super) fn triangles_of(mesh: &Mesh) -> Vec<[u32; 3]> {
    let indices: Vec<u32> = match mesh.try_indices_option() {
        Ok(Some(indices)) => indices.iter().map(|index| index as u32).collect(),
        Ok(None) => (0..positions_of(mesh).len() as u32).collect(),
        Err(_) => Vec::new(),
    };
    match mesh.primitive_topology() {
        PrimitiveTopology::TriangleList => indices.as_chunks().0.to_vec(),
        PrimitiveTopology::TriangleStrip => {
            let wound =
                |(place, run): (usize, &[u32])| [run[0], run[1 + place % 2], run[2 - place % 2]];
            // The greatest index of its format starts a new strip.
            let restart = match mesh.try_indices_option() {
                Ok(Some(Indices::U16(_))) => u16::MAX.into(),
                _ => u32::MAX,
            };
            let strips = indices.split(|&index| index == restart);
            (strips.flat_map(|strip| strip.windows(3).enumerate().map(wound))).collect()
        }
        _ => Vec::new(),
    }
}

pub(super) fn triangle_count(mesh: &Mesh) -> usize {
    let corners = mesh
        .try_indices_option()
        .ok()
        .flatten()
        .map_or(positions_of(mesh).len(), Indices::len);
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

pub(super) fn positions_of(mesh: &Mesh) -> &[[f32; 3]] {
    mesh.try_attribute(Mesh::ATTRIBUTE_POSITION)
        .ok()
        .and_then(VertexAttributeValues::as_float3)
        .unwrap_or_default()
}

const FLOATS: [VertexFormat; 4] = [
    VertexFormat::Float32,
    VertexFormat::Float32x2,
    VertexFormat::Float32x3,
    VertexFormat::Float32x4,
];

/// Other attributes come by name if they are floats, so that a mark of importance can read them. The
/// rest come as plain words, so that the baker sees where their values change.
pub(crate) fn to_part(mesh: &Mesh) -> Part {
    let positions: Vec<Vec3> = positions_of(mesh).iter().copied().map(Vec3::from).collect();
    let vertices = positions.len();
    if vertices == 0 {
        return Part::default();
    }
    let mut part = Part::new(positions, triangles_of(mesh));
    for (attribute, values) in mesh.try_attributes().into_iter().flatten() {
        let shared = SHARED
            .iter()
            .find(|(known, _)| (known.id, known.format) == (attribute.id, attribute.format));
        let (bytes, size) = (values.get_bytes(), attribute.format.size() as usize);
        let (semantic, encoding, width, values) = match (shared, values) {
            _ if attribute.id == Mesh::ATTRIBUTE_POSITION.id => continue,
            (Some((_, semantic)), VertexAttributeValues::Uint16x4(joints)) => (
                semantic.clone(),
                Encoding::U16,
                4,
                joints
                    .as_flattened()
                    .iter()
                    .map(|&joint| f32::from(joint))
                    .collect(),
            ),
            (Some((_, semantic)), _) => (
                semantic.clone(),
                Encoding::F32,
                size / 4,
                bytemuck::pod_collect_to_vec(bytes),
            ),
            (None, _) if FLOATS.contains(&attribute.format) => (
                Semantic::Custom(attribute.name.into()),
                Encoding::F32,
                size / 4,
                bytemuck::pod_collect_to_vec(bytes),
            ),
            (None, _) => {
                let words = bytes
                    .chunks(size)
                    .map(|value| f32::from_bits(crc32fast::hash(value)));
                (
                    Semantic::Custom(format!("{:?}", attribute.id)),
                    Encoding::U32,
                    1,
                    words.collect(),
                )
            }
        };
        // Names need not be unique, as ids are.
        let semantic = match part.attribute(&semantic) {
            Some(_) => Semantic::Custom(format!("{:?}", attribute.id)),
            None => semantic,
        };
        part.attributes.push(Attribute {
            semantic,
            width,
            encoding,
            values,
        });
    }
    let targets = mesh.try_morph_targets().map_or(&[][..], Vec::as_slice);
    for (target, deltas) in (0..).zip(targets.chunks_exact(vertices)) {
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

/// A mesh that is not skinned or morphed. If the part has no normals, it gets some.
pub(crate) fn to_mesh(part: &Part) -> Mesh {
    let mut mesh = Mesh::new(
        PrimitiveTopology::TriangleList,
        RenderAssetUsages::default(),
    );
    let mut vertices: Vec<u32> = (0..part.positions.len() as u32).collect();
    let mut indices = part.triangles.as_flattened().to_vec();
    if part.attribute(&Semantic::Normal).is_none() {
        let normals = corner_normals(&part.positions, &part.triangles, CREASE_COSINE);
        let firsts = share_equal(&mut indices, |corner, vertex| {
            (vertex, normals[corner].to_array().map(f32::to_bits))
        });
        vertices = firsts
            .iter()
            .map(|&corner| part.triangles.as_flattened()[corner])
            .collect();
        mesh.insert_attribute(
            Mesh::ATTRIBUTE_NORMAL,
            firsts
                .iter()
                .map(|&corner| normals[corner])
                .collect::<Vec<_>>(),
        );
    }
    mesh.insert_attribute(
        Mesh::ATTRIBUTE_POSITION,
        vertices
            .iter()
            .map(|&vertex| part.positions[vertex as usize])
            .collect::<Vec<_>>(),
    );
    for (attribute, semantic) in SHARED
        .into_iter()
        .filter(|(_, semantic)| !semantic.deforms())
    {
        if let Some(values) = part.attribute(&semantic) {
            mesh.insert_attribute(
                attribute,
                to_values(
                    attribute.format,
                    vertices
                        .iter()
                        .map(|&vertex| padded(values.get(vertex as usize))),
                ),
            );
        }
    }
    mesh.with_inserted_indices(to_indices(indices, vertices.len()))
}

/// A copy that Bevy can upload: one with no triangles gets one with no area.
pub(crate) fn drawable(mesh: &Mesh) -> Mesh {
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
pub(super) fn share_equal<Key: Eq + std::hash::Hash>(
    indices: &mut [u32],
    key: impl Fn(usize, u32) -> Key,
) -> Vec<usize> {
    let mut known = HashMap::with_capacity(indices.len() / 4);
    let mut firsts = Vec::new();
    for (corner, index) in indices.iter_mut().enumerate() {
        *index = *known.entry(key(corner, *index)).or_insert_with(|| {
            firsts.push(corner);
            firsts.len() as u32 - 1
        });
    }
    firsts
}

/// A colour without alpha is opaque.
pub(super) fn padded(components: &[f32]) -> Vec4 {
    let mut value = Vec4::W;
    value.as_mut()[..components.len()].copy_from_slice(components);
    value
}

/// `format` is that of the position, or of one of [`SHARED`].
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
