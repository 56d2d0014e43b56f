//! The vertex format of the levels that geomorph. Each attribute is there twice: its *fine* value in
//! this level, and its *coarse* value in the next. Most are quantized to 16 bits to make up for that.
//!
//! Positions and skin weights stay exact, so that no crack opens. The fine UV stays a float, so that
//! level 0 has the source's. Both ends of a blend round alike, so a finished blend is still the next level.

use bevy::{
    mesh::{
        MeshVertexAttribute, MeshVertexBufferLayoutRef, VertexAttributeDescriptor,
        VertexAttributeValues as Values, VertexFormat,
    },
    prelude::*,
    render::render_resource::VertexAttribute,
};

/// The attributes that blend, in the order of the shader's locations.
const BLENDED_ATTRIBUTES: [(MeshVertexAttribute, &str); 8] = [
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
pub fn coarse_attribute(fine: &MeshVertexAttribute) -> Option<MeshVertexAttribute> {
    let slot = BLENDED_ATTRIBUTES
        .iter()
        .position(|(attribute, _)| attribute.id == fine.id)?;
    Some(MeshVertexAttribute::new(
        BLENDED_ATTRIBUTES[slot].1,
        FIRST_ID + slot as u64,
        fine.format,
    ))
}

/// The coarse attributes that a mesh has, at their locations.
pub fn coarse_locations(layout: &MeshVertexBufferLayoutRef) -> Vec<VertexAttributeDescriptor> {
    let coarse = BLENDED_ATTRIBUTES
        .iter()
        .filter_map(|(fine, _)| coarse_attribute(fine))
        .zip(FIRST_LOCATION..);
    let present = coarse.filter(|(attribute, _)| layout.0.contains(attribute.id));
    present
        .map(|(attribute, location)| attribute.at_shader_location(location))
        .collect()
}

pub fn is_packed_normal(attribute: &VertexAttribute) -> bool {
    (attribute.shader_location, attribute.format) == (FIRST_LOCATION + 1, VertexFormat::Snorm16x2)
}

/// The attributes of one source mesh that lie between 0 and 1, and so fit 16 bits in all its levels.
pub struct Quantization(Vec<MeshVertexAttribute>);

impl Quantization {
    pub fn of(source: &Mesh) -> Self {
        let is_in_unit_range = |attribute: &MeshVertexAttribute| {
            let values = match source.attribute(attribute.id) {
                Some(Values::Float32x2(values)) => values.as_flattened(),
                Some(Values::Float32x4(values)) => values.as_flattened(),
                _ => return false,
            };
            values.iter().all(|value| (0.0..=1.0).contains(value))
        };
        let bounded = [
            Mesh::ATTRIBUTE_UV_0,
            Mesh::ATTRIBUTE_UV_1,
            Mesh::ATTRIBUTE_COLOR,
        ];
        Self(bounded.into_iter().filter(is_in_unit_range).collect())
    }

    /// Level 0 keeps the source's UVs at its fine end.
    pub fn apply(&self, level: &mut Mesh, is_full_detail: bool) {
        let ends = |fine: &MeshVertexAttribute| [Some(*fine), coarse_attribute(fine)];
        let [fine, coarse] = ends(&Mesh::ATTRIBUTE_NORMAL);
        repack(level, fine, VertexFormat::Snorm16x4, |values| {
            // As the finer level's coarse end has them.
            let normals = values.as_float3()?.iter().copied().map(Vec3::from);
            let normals = normals.map(octahedral_encode).map(octahedral_decode);
            let normals = normals.map(|normal| snorm_direction(normal.extend(0.0)));
            Some(Values::Snorm16x4(normals.collect()))
        });
        repack(level, coarse, VertexFormat::Snorm16x2, |values| {
            let normals = values.as_float3()?.iter().copied().map(Vec3::from);
            Some(Values::Snorm16x2(normals.map(octahedral_encode).collect()))
        });
        for end in ends(&Mesh::ATTRIBUTE_TANGENT) {
            repack(level, end, VertexFormat::Snorm16x4, |values| {
                let Values::Float32x4(tangents) = values else {
                    return None;
                };
                let tangents = tangents.iter().copied().map(Vec4::from);
                Some(Values::Snorm16x4(tangents.map(snorm_direction).collect()))
            });
        }
        for attribute in &self.0 {
            let [fine, coarse] = ends(attribute);
            for end in [fine, coarse] {
                repack(level, end, VertexFormat::Unorm16x4, |values| match values {
                    Values::Float32x4(colors) => Some(Values::Unorm16x4(unorms(colors))),
                    _ => None,
                });
            }
            repack(
                level,
                coarse,
                VertexFormat::Unorm16x2,
                |values| match values {
                    Values::Float32x2(uvs) => Some(Values::Unorm16x2(unorms(uvs))),
                    _ => None,
                },
            );
            if !is_full_detail
                && let Some(Values::Float32x2(uvs)) = level.attribute_mut(attribute.id)
            {
                let round = |value: &mut f32| *value = f32::from(unorm(*value)) / 65_535.0;
                uvs.as_flattened_mut().iter_mut().for_each(round);
            }
        }
    }
}

/// Leaves an attribute as it is if `convert` does not know its format.
fn repack(
    mesh: &mut Mesh,
    attribute: Option<MeshVertexAttribute>,
    format: VertexFormat,
    convert: impl Fn(&Values) -> Option<Values>,
) {
    if let Some(mut attribute) = attribute
        && let Some(values) = mesh.attribute(attribute.id).and_then(convert)
    {
        attribute.format = format;
        mesh.insert_attribute(attribute, values);
    }
}

fn unorm(value: f32) -> u16 {
    (value * 65_535.0).round() as u16
}

fn unorms<const WIDTH: usize>(values: &[[f32; WIDTH]]) -> Vec<[u16; WIDTH]> {
    values.iter().map(|value| value.map(unorm)).collect()
}

fn snorm(value: f32) -> i16 {
    (value.clamp(-1.0, 1.0) * 32_767.0).round() as i16
}

fn snorm_direction(value: Vec4) -> [i16; 4] {
    let unit = value.xyz().normalize_or_zero();
    unit.extend(value.w).to_array().map(snorm)
}

/// Octahedral normal encoding. `geomorph.wgsl` decodes it.
fn octahedral_encode(normal: Vec3) -> [i16; 2] {
    let flat = normal.xy() / normal.abs().element_sum().max(f32::MIN_POSITIVE);
    let folded = (1.0 - flat.yx().abs()).copysign(flat);
    let point = if normal.z < 0.0 { folded } else { flat };
    point.to_array().map(snorm)
}

/// The result is not normalized.
fn octahedral_decode(encoded: [i16; 2]) -> Vec3 {
    let point = Vec2::from(encoded.map(f32::from)) / 32_767.0;
    let height = 1.0 - point.x.abs() - point.y.abs();
    (point - Vec2::splat((-height).max(0.0)).copysign(point)).extend(height)
}
