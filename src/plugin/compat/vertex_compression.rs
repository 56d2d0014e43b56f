//! Undoes `Mesh::compress_mesh` of Bevy 0.20.

use super::DecompressedMesh;
use bevy::{
    mesh::{
        MeshVertexAttribute, VertexAttributeValues as Values, VertexFormat,
        octahedral_decode_signed, octahedral_decode_tangent,
    },
    prelude::*,
    shape::BoundingVolume,
};
use std::borrow::Cow;

const SNORM16_MAX: f32 = i16::MAX as f32;

/// Only a mesh that is compressed is copied.
pub(in crate::plugin) fn decompress(mesh: Cow<Mesh>) -> DecompressedMesh {
    let attributes = mesh.try_attributes().into_iter().flatten();
    let decoded = attributes.filter_map(|(attribute, values)| decode(&mesh, attribute, values));
    let decoded = Vec::from_iter(decoded);
    let has_positions = decoded
        .iter()
        .any(|(it, _)| *it == Mesh::ATTRIBUTE_POSITION);
    // A whole step, and the rounding of `f32` at the box's corners.
    let position_error = mesh.final_aabb.filter(|_| has_positions).map(|aabb| {
        aabb.half_size() / SNORM16_MAX + 4.0 * f32::EPSILON * aabb.min.abs().max(aabb.max.abs())
    });
    let mut mesh = mesh;
    for (attribute, values) in decoded {
        mesh.to_mut().insert_attribute(attribute, values);
    }
    DecompressedMesh {
        mesh,
        position_error: position_error.unwrap_or_default().into(),
    }
}

/// `None` unless it is a standard attribute in a compressed format.
fn decode(
    mesh: &Mesh,
    attribute: &MeshVertexAttribute,
    values: &Values,
) -> Option<(MeshVertexAttribute, Values)> {
    let uv = |set: usize, value: Vec4| {
        let range = mesh.final_uv_ranges[set];
        let uv = range.map_or(value.xy(), |it| it.min + (it.max - it.min) * value.xy());
        uv.extend(0.0).extend(0.0)
    };
    let position = |value: Vec4| {
        let aabb = mesh.final_aabb;
        aabb.map_or(value, |it| {
            (it.center() + it.half_size() * Vec3A::from_vec4(value)).extend(1.0)
        })
    };
    let normal = |value: Vec4| match values {
        Values::Snorm16x2(_) => octahedral_decode_signed(value.xy()).extend(0.0),
        _ => value,
    };
    let tangent = |value: Vec4| match values {
        Values::Snorm16x2(_) => octahedral_decode_tangent(value.xy()).into(),
        _ => value,
    };
    let decoders: [(_, &dyn Fn(Vec4) -> Vec4); 7] = [
        (Mesh::ATTRIBUTE_POSITION, &position),
        (Mesh::ATTRIBUTE_NORMAL, &normal),
        (Mesh::ATTRIBUTE_TANGENT, &tangent),
        (Mesh::ATTRIBUTE_UV_0, &|value| uv(0, value)),
        (Mesh::ATTRIBUTE_UV_1, &|value| uv(1, value)),
        (Mesh::ATTRIBUTE_COLOR, &|value| value),
        (Mesh::ATTRIBUTE_JOINT_WEIGHT, &|value| value),
    ];
    let (standard, decoder) = decoders.into_iter().find(|(it, _)| it.id == attribute.id)?;
    let values = as_fetched(values)?.into_iter().map(decoder);
    let values = match standard.format {
        VertexFormat::Float32x2 => Vec::from_iter(values.map(Vec4::xy)).into(),
        VertexFormat::Float32x3 => Vec::from_iter(values.map(Vec4::xyz)).into(),
        _ => Vec::from_iter(values).into(),
    };
    Some((standard, values))
}

/// What a vertex shader reads from each of the formats that Bevy compresses to.
fn as_fetched(values: &Values) -> Option<Vec<Vec4>> {
    fn scaled<T: Copy + Into<f32>, const WIDTH: usize>(
        values: &[[T; WIDTH]],
        one: f32,
    ) -> Vec<Vec4> {
        let fetch = |value: &[T; WIDTH]| {
            let component = |index: usize| value.get(index).map_or(0.0, |&it| it.into() / one);
            Vec4::from_array(std::array::from_fn(component))
        };
        values.iter().map(fetch).collect()
    }
    Some(match values {
        Values::Snorm16x2(values) => scaled(values, SNORM16_MAX),
        Values::Snorm16x4(values) => scaled(values, SNORM16_MAX),
        Values::Unorm16x2(values) => scaled(values, u16::MAX.into()),
        Values::Unorm16x4(values) => scaled(values, u16::MAX.into()),
        Values::Snorm8x2(values) => scaled(values, i8::MAX.into()),
        Values::Snorm8x4(values) => scaled(values, i8::MAX.into()),
        Values::Unorm8x2(values) => scaled(values, u8::MAX.into()),
        Values::Unorm8x4(values) => scaled(values, u8::MAX.into()),
        Values::Float16x2(values) => scaled(values, 1.0),
        Values::Float16x4(values) => scaled(values, 1.0),
        _ => return None,
    })
}
