//! Builds the Bevy mesh of one chunk.

use crate::{
    plugin::{
        convert::{to_indices, to_values},
        levels::{Transition, coarse_attribute},
    },
    terrain::{ChunkUpdate, HeightField},
};
use bevy::{
    math::{Affine2, bounding::Aabb3d},
    mesh::{MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues},
    prelude::*,
};

/// What the material needs of the chunks' vertices. When it changes, all chunks are built again.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ChunkFormat {
    pub transition: Transition,
    /// Set if the terrain's own normal map lights it. Otherwise its vertex normals do.
    pub normal_mapping: Option<NormalMapping>,
}

/// What the terrain's normal map and its UVs depend on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct NormalMapping {
    /// Undoes the material's UV transform, which Bevy applies to the normal map's UVs too.
    pub inverse_uv_transform: Affine2,
    /// The entity's scale, over that of its Y axis.
    pub relative_scale: Vec3,
}

/// `None` for a chunk with no triangles.
pub(super) fn chunk_mesh(
    update: &ChunkUpdate,
    field: &HeightField,
    format: ChunkFormat,
) -> Option<Mesh> {
    if update.triangles.is_empty() {
        return None;
    }
    let mut mesh = Mesh::new(PrimitiveTopology::TriangleList, default());
    // The shader blends from the standard attributes to the coarse ones. For a terrain those are the
    // shapes before and after the step, whichever is finer.
    for (attribute, values) in attributes(&update.to, field, format.normal_mapping) {
        let coarse =
            coarse_attribute(&attribute).filter(|_| format.transition == Transition::Geomorph);
        mesh.insert_attribute(coarse.unwrap_or(attribute), values);
    }
    if format.transition == Transition::Geomorph {
        for (attribute, values) in attributes(&update.from, field, format.normal_mapping) {
            mesh.insert_attribute(attribute, values);
        }
    }
    mesh.final_aabb = Some(Aabb3d::from_min_max(update.bounds.min, update.bounds.max));
    let indices = to_indices(update.triangles.as_flattened().to_vec(), update.to.len());
    Some(mesh.with_inserted_indices(indices))
}

fn attributes(
    positions: &[Vec3],
    field: &HeightField,
    normal_mapping: Option<NormalMapping>,
) -> Vec<(MeshVertexAttribute, VertexAttributeValues)> {
    let (size, cell_size) = (field.size(), field.cell_size());
    // Under the normal map every vertex faces straight up.
    let gradients: Vec<Vec2> = match normal_mapping {
        Some(_) => vec![Vec2::ZERO; positions.len()],
        None => positions
            .iter()
            .map(|&position| gradient(field, position))
            .collect(),
    };
    let mut attributes = Vec::new();
    let mut add = |attribute: MeshVertexAttribute, value: &dyn Fn(Vec3, Vec2) -> Vec4| {
        let values = positions
            .iter()
            .zip(&gradients)
            .map(|(&position, &gradient)| value(position, gradient));
        attributes.push((attribute, to_values(attribute.format, values)));
    };
    add(Mesh::ATTRIBUTE_POSITION, &|position, _| {
        position.extend(1.0)
    });
    add(Mesh::ATTRIBUTE_NORMAL, &|_, gradient| {
        Vec3::new(-gradient.x, 1.0, -gradient.y)
            .normalize_or(Vec3::Y)
            .extend(0.0)
    });
    add(Mesh::ATTRIBUTE_TANGENT, &|_, gradient| {
        Vec3::new(1.0, gradient.x, 0.0)
            .normalize_or(Vec3::X)
            .extend(-1.0)
    });
    add(Mesh::ATTRIBUTE_UV_0, &|position, _| {
        (position.xz() / size).xyxy()
    });
    if let Some(mapping) = normal_mapping {
        add(Mesh::ATTRIBUTE_UV_1, &|position, _| {
            // Each sample is at the center of its texel.
            let uv = (position.xz() + 0.5 * cell_size) / (size + cell_size);
            mapping.inverse_uv_transform.transform_point2(uv).xyxy()
        });
    }
    attributes
}

/// The slopes of the full-detail ground along X and Z, by central differences.
fn gradient(field: &HeightField, position: Vec3) -> Vec2 {
    let height = |point: Vec2| field.height_at(point.x, point.y).unwrap_or(position.y);
    let slope = |axis: Vec2| {
        let step = axis * field.cell_size();
        let [before, after] = [position.xz() - step, position.xz() + step]
            .map(|point| point.clamp(Vec2::ZERO, field.size()));
        (height(after) - height(before)) / before.distance(after)
    };
    Vec2::new(slope(Vec2::X), slope(Vec2::Y))
}
