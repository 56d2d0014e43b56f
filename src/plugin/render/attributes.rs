//! What the shader is given: each vertex's coarse end, and each entity's blend.

use bevy::{
    mesh::{MeshVertexAttribute, MeshVertexBufferLayoutRef, VertexAttributeDescriptor},
    prelude::*,
    render::render_resource::{VertexAttribute, VertexFormat},
};

/// The attributes that blend, in the order of the shader's locations.
const BLENDED: [(MeshVertexAttribute, &str); 8] = [
    (Mesh::ATTRIBUTE_POSITION, "Coarse_Position"),
    (Mesh::ATTRIBUTE_NORMAL, "Coarse_Normal"),
    (Mesh::ATTRIBUTE_UV_0, "Coarse_Uv"),
    (Mesh::ATTRIBUTE_UV_1, "Coarse_Uv_1"),
    (Mesh::ATTRIBUTE_TANGENT, "Coarse_Tangent"),
    (Mesh::ATTRIBUTE_COLOR, "Coarse_Color"),
    (Mesh::ATTRIBUTE_JOINT_INDEX, "Coarse_JointIndex"),
    (Mesh::ATTRIBUTE_JOINT_WEIGHT, "Coarse_JointWeight"),
];
/// Bevy's own attributes take the locations below, and WebGL2 has sixteen in all.
const FIRST_LOCATION: u32 = 8;
const FIRST_ID: u64 = 0x7072_6f67_6d65_7300;

/// The attribute that holds the coarse end of `fine`, if that one blends.
pub(crate) fn coarse_attribute(fine: &MeshVertexAttribute) -> Option<MeshVertexAttribute> {
    let slot = BLENDED
        .iter()
        .position(|(attribute, _)| attribute.id == fine.id)?;
    Some(MeshVertexAttribute::new(
        BLENDED[slot].1,
        FIRST_ID + slot as u64,
        fine.format,
    ))
}

/// The coarse attributes that a mesh has, at their locations.
pub(super) fn coarse_locations(
    layout: &MeshVertexBufferLayoutRef,
) -> Vec<VertexAttributeDescriptor> {
    let coarse = BLENDED
        .iter()
        .filter_map(|(fine, _)| coarse_attribute(fine))
        .zip(FIRST_LOCATION..);
    let present = coarse.filter(|(attribute, _)| layout.0.contains(attribute.id));
    present
        .map(|(attribute, location)| attribute.at_shader_location(location))
        .collect()
}

pub(super) fn is_packed_normal(attribute: &VertexAttribute) -> bool {
    (attribute.shader_location, attribute.format) == (FIRST_LOCATION + 1, VertexFormat::Snorm16x2)
}

/// The `MeshTag` of an entity. Motion vectors need the last frame's blend too.
pub(crate) fn blend_tag(blend: u8, previous: u8) -> u32 {
    u32::from(blend) | u32::from(previous) << 8
}
