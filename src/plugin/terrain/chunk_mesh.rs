//! Builds the Bevy mesh of one chunk.

use crate::{
    plugin::{
        compat::Aabb3d,
        convert::{to_indices, to_values},
        levels::{Transition, coarse_attribute},
    },
    terrain::{ChunkUpdate, NormalMapArea},
};
use bevy::{
    math::Affine2,
    mesh::{MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues},
    prelude::*,
};

/// What the material needs of the chunks' vertices. When it changes, all chunks are sent again.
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

/// `size` is the terrain's extent along X and Z. `None` for a chunk with no triangles.
pub(super) fn chunk_mesh(update: &ChunkUpdate, size: Vec2, format: ChunkFormat) -> Option<Mesh> {
    if update.triangles.is_empty() {
        return None;
    }
    let mut mesh = Mesh::new(PrimitiveTopology::TriangleList, default());
    let mapping = format.normal_mapping.map(|it| (it, update.normal_map));
    let attributes = |positions, end: usize| {
        let slopes = update.slopes.iter().map(|ends| ends[end]);
        attributes(positions, slopes, size, mapping)
    };
    // The shader blends from the standard attributes to the coarse ones. For a terrain those are the
    // shapes before and after the step, whichever is finer.
    for (attribute, values) in attributes(&update.to, 1) {
        let coarse =
            coarse_attribute(&attribute).filter(|_| format.transition == Transition::Geomorph);
        mesh.insert_attribute(coarse.unwrap_or(attribute), values);
    }
    if format.transition == Transition::Geomorph {
        for (attribute, values) in attributes(&update.from, 0) {
            mesh.insert_attribute(attribute, values);
        }
    }
    mesh.final_aabb = Some(Aabb3d::from_min_max(update.bounds.min, update.bounds.max));
    let indices = to_indices(update.triangles.as_flattened().to_vec(), update.to.len());
    Some(mesh.with_inserted_indices(indices))
}

fn attributes(
    positions: &[Vec3],
    slopes: impl Iterator<Item = Vec2>,
    size: Vec2,
    normal_mapping: Option<(NormalMapping, NormalMapArea)>,
) -> Vec<(MeshVertexAttribute, VertexAttributeValues)> {
    // Under the normal map every vertex faces straight up.
    let gradients: Vec<Vec2> = match normal_mapping {
        Some(_) => vec![Vec2::ZERO; positions.len()],
        None => slopes.collect(),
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
    if let Some((mapping, area)) = normal_mapping {
        add(Mesh::ATTRIBUTE_UV_1, &|position, _| {
            let uv = (position.xz() - area.origin) / area.size;
            mapping.inverse_uv_transform.transform_point2(uv).xyxy()
        });
    }
    attributes
}
