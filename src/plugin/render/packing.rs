//! Smaller vertex formats for the levels that blend, which carry every attribute twice.
//!
//! Positions and skin weights stay exact, so that no crack opens. The fine UV stays a float, since
//! picking reads it. Both ends of a blend round alike, so a finished blend is still the next level.

use super::coarse_attribute;
use bevy::{
    mesh::{MeshVertexAttribute, VertexAttributeValues as Values, VertexFormat},
    prelude::*,
};

/// The attributes of one source mesh that lie between 0 and 1, and so fit 16 bits in all its levels.
pub(crate) struct Packing(Vec<MeshVertexAttribute>);

impl Packing {
    pub fn of(source: &Mesh) -> Self {
        let is_unit = |attribute: &MeshVertexAttribute| {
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
        Self(bounded.into_iter().filter(is_unit).collect())
    }

    /// The finest level keeps the source's UVs at its fine end.
    pub fn pack(&self, level: &mut Mesh, is_finest: bool) {
        let ends = |fine: &MeshVertexAttribute| [Some(*fine), coarse_attribute(fine)];
        let [fine, coarse] = ends(&Mesh::ATTRIBUTE_NORMAL);
        repack(level, fine, VertexFormat::Snorm16x4, |values| {
            let normals = values.as_float3()?.iter();
            let normals = normals.map(|&normal| direction(Vec3::from(normal).extend(0.0)));
            Some(Values::Snorm16x4(normals.collect()))
        });
        repack(level, coarse, VertexFormat::Snorm16x2, |values| {
            let normals = values.as_float3()?.iter().copied().map(Vec3::from);
            Some(Values::Snorm16x2(normals.map(octahedral).collect()))
        });
        for end in ends(&Mesh::ATTRIBUTE_TANGENT) {
            repack(level, end, VertexFormat::Snorm16x4, |values| {
                let Values::Float32x4(tangents) = values else {
                    return None;
                };
                let tangents = tangents.iter().copied().map(Vec4::from);
                Some(Values::Snorm16x4(tangents.map(direction).collect()))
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
            if !is_finest && let Some(Values::Float32x2(uvs)) = level.attribute_mut(attribute.id) {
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

fn direction(value: Vec4) -> [i16; 4] {
    let unit = value.xyz().normalize_or_zero();
    unit.extend(value.w).to_array().map(snorm)
}

/// The direction on an octahedron whose lower half is folded out. The shader folds it back.
fn octahedral(normal: Vec3) -> [i16; 2] {
    let flat = normal.xy() / normal.abs().element_sum().max(f32::MIN_POSITIVE);
    let folded = (1.0 - flat.yx().abs()).copysign(flat);
    let point = if normal.z < 0.0 { folded } else { flat };
    point.to_array().map(snorm)
}
