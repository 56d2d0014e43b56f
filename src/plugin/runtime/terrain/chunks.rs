//! Turns a chunk of the front into a mesh.

use crate::{
    plugin::{
        render::coarse_attribute,
        runtime::convert::{to_indices, to_values},
    },
    terrain::{ChunkUpdate, HeightField},
};
use bevy::{
    math::{Affine2, bounding::Aabb3d},
    mesh::{MeshVertexAttribute, PrimitiveTopology},
    prelude::*,
};

/// What the material needs of the chunks. When it changes, all are built again.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Style {
    pub morphs: bool,
    /// Set if the terrain's own normal map lights it: the inverse of the material's UV transform,
    /// which Bevy applies to that map's UVs too, and the proportions of the entity's scale.
    pub mapped: Option<(Affine2, Vec3)>,
}

/// `None` for a chunk with no triangles.
pub(super) fn chunk_mesh(update: &ChunkUpdate, field: &HeightField, style: Style) -> Option<Mesh> {
    if update.triangles.is_empty() {
        return None;
    }
    let (size, cell) = (field.size(), field.cell_size());
    let slopes = |at: Vec3| {
        let slope = |step: Vec2| {
            let [before, after] =
                [at.xz() - step, at.xz() + step].map(|point| point.clamp(Vec2::ZERO, size));
            let height = |point: Vec2| field.height_at(point.x, point.y).unwrap_or(at.y);
            (height(after) - height(before)) / before.distance(after)
        };
        if style.mapped.is_some() {
            Vec2::ZERO
        } else {
            Vec2::new(slope(Vec2::X * cell), slope(Vec2::Y * cell))
        }
    };
    let on_map = |at: Vec3| {
        style.mapped.map_or(Vec2::ZERO, |(from_uv, _)| {
            from_uv.transform_point2((at.xz() + 0.5 * cell) / (size + cell))
        })
    };
    let columns: [(MeshVertexAttribute, &dyn Fn(Vec3, Vec2) -> Vec4); 5] = [
        (Mesh::ATTRIBUTE_POSITION, &|at, _| at.extend(1.0)),
        (Mesh::ATTRIBUTE_NORMAL, &|_, slopes| {
            Vec3::new(-slopes.x, 1.0, -slopes.y)
                .normalize_or(Vec3::Y)
                .extend(0.0)
        }),
        (Mesh::ATTRIBUTE_TANGENT, &|_, slopes| {
            Vec3::new(1.0, slopes.x, 0.0)
                .normalize_or(Vec3::X)
                .extend(-1.0)
        }),
        (Mesh::ATTRIBUTE_UV_0, &|at, _| (at.xz() / size).xyxy()),
        (Mesh::ATTRIBUTE_UV_1, &|at, _| on_map(at).xyxy()),
    ];

    let mut mesh = Mesh::new(PrimitiveTopology::TriangleList, default());
    let ends = if style.morphs {
        &[&update.from, &update.to][..]
    } else {
        &[&update.to][..]
    };
    for (side, positions) in ends.iter().enumerate() {
        let slopes: Vec<Vec2> = positions.iter().copied().map(slopes).collect();
        for (fine, value) in &columns[..4 + usize::from(style.mapped.is_some())] {
            let attribute = coarse_attribute(fine)
                .filter(|_| side == 1)
                .unwrap_or(*fine);
            mesh.insert_attribute(
                attribute,
                to_values(
                    attribute.format,
                    positions
                        .iter()
                        .zip(&slopes)
                        .map(|(&at, &slopes)| value(at, slopes)),
                ),
            );
        }
    }
    mesh.final_aabb = Some(Aabb3d::from_min_max(update.bounds.min, update.bounds.max));
    Some(mesh.with_inserted_indices(to_indices(
        update.triangles.as_flattened().to_vec(),
        update.to.len(),
    )))
}
