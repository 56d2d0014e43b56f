//! Models made from formulas, so that the examples need few files.

use bevy::{
    asset::RenderAssetUsages,
    mesh::{Indices, PrimitiveTopology, VertexAttributeValues},
    prelude::*,
};
use bevy_progressive_mesh::mesh::{Attribute, Part, Semantic};
use std::f32::consts::{PI, TAU};

/// Waves in scattered directions, each shorter and lower than the last. It stays within about ±0.5.
pub fn noise(point: Vec3) -> f32 {
    let wave = |index: i32| {
        let (frequency, seed) = (1.6 * 1.16f32.powi(index), index as f32);
        let along = point.dot(on_sphere(seed * 0.618, (seed * 0.377) % 1.0));
        (along * frequency + seed * 5.0).sin().abs() / frequency
    };
    (0..18).map(wave).sum::<f32>() - 2.7
}

/// `u` goes once around +Y, and `v` from the top to the bottom.
pub fn on_sphere(u: f32, v: f32) -> Vec3 {
    let (ring, around) = ((v * PI).sin().max(0.0), (u % 1.0) * TAU);
    Vec3::new(ring * around.cos(), (v * PI).cos(), ring * around.sin())
}

/// A closed tube of `columns` around and `rows` along, from a position and a colour at each `u` and `v`.
pub fn tube(columns: u32, rows: u32, point: impl Fn(f32, f32) -> (Vec3, Color)) -> Mesh {
    let lattice = (0..=rows).flat_map(|row| (0..columns).map(move |column| (column, row)));
    let (positions, colors): (Vec<_>, Vec<_>) = lattice
        .map(|(column, row)| point(column as f32 / columns as f32, row as f32 / rows as f32))
        .map(|(position, color)| (position, color.to_linear().to_f32_array()))
        .unzip();
    let quads = (0..rows * columns).flat_map(|at| {
        let next = at - at % columns + (at + 1) % columns;
        [at, next, next + columns, at, next + columns, at + columns]
    });
    Mesh::new(
        PrimitiveTopology::TriangleList,
        RenderAssetUsages::default(),
    )
    .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, positions)
    .with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, colors)
    .with_inserted_indices(Indices::U32(quads.collect()))
    .with_computed_smooth_normals()
}

/// Just inside 0 to 1, so that the ends of a tube have normals.
fn open_ends(v: f32) -> f32 {
    0.001 + 0.998 * v
}

pub fn boulder(columns: u32) -> Mesh {
    tube(columns, columns / 2, |u, v| {
        let direction = on_sphere(u, open_ends(v));
        let rough = 0.3 * noise(direction) + 0.05 * noise(direction * 5.0);
        let grey = Color::srgb(0.5, 0.48, 0.45).lighter(0.12 * noise(direction * 2.0));
        let moss = (direction.y + 2.0 * noise(direction * 1.5) - 0.5).clamp(0.0, 1.0);
        let position = direction * (1.0 + rough) * Vec3::new(1.2, 0.8, 1.0);
        (position, grey.mix(&Color::srgb(0.3, 0.42, 0.16), moss))
    })
}

/// The middle of the cave, which goes once around from 0 to 1.
pub fn cave_path(along: f32) -> Vec3 {
    let radius = 90.0 + 9.0 * (5.0 * TAU * along).sin();
    on_sphere(along, 0.5) * radius + Vec3::Y * 3.0 * (7.0 * TAU * along).sin()
}

/// A ring of a tunnel about 12 wide, which is seen from inside.
pub fn cave(triangles: u32) -> Mesh {
    let columns = (triangles / 30).isqrt().max(3);
    tube(columns, 15 * columns, |u, along| {
        let along = along % 1.0;
        let (across, up) = ((u * TAU).cos(), -(u * TAU).sin());
        let outward = on_sphere(along, 0.5) * across + Vec3::Y * up;
        let wall = cave_path(along) + 6.0 * outward;
        let rough = 3.0 * noise(0.07 * wall) + 0.25 * noise(0.6 * wall);
        let band = 0.5 + 0.5 * (1.3 * wall.y + 2.0 * rough).sin();
        let color = Color::srgb(0.62, 0.47, 0.33).mix(&Color::srgb(0.5, 0.44, 0.4), band);
        (wall + rough * outward, color)
    })
}

pub const ARMS: usize = 8;
pub const JOINTS_PER_ARM: usize = 6;
const SKIN: Color = Color::srgb(0.9, 0.36, 0.25);

/// A point along an arm's middle, from 0 at the body to 1 at the tip.
pub fn along_arm(arm: usize, along: f32) -> Vec3 {
    let outward = Quat::from_rotation_y((arm as f32 + 0.5) * TAU / ARMS as f32) * Vec3::Z;
    outward * (0.2 + 1.5 * along) + Vec3::Y * (0.1 + 0.45 * (1.0 - along).powi(4))
}

/// An octopus that faces +Z. With `skinned`, joint 0 is its body and each arm's joints follow.
pub fn octopus(skinned: bool) -> Mesh {
    let bind = |mut mesh: Mesh, joints: &dyn Fn(f32) -> (usize, usize, f32)| {
        let count = mesh.count_vertices();
        let shares = (0..count).map(|vertex| joints(vertex as f32 / count as f32));
        let (joints, weights): (Vec<_>, Vec<_>) = shares
            .map(|(near, far, share)| {
                (
                    [near as u16, far as u16, 0, 0],
                    [1.0 - share, share, 0.0, 0.0],
                )
            })
            .unzip();
        if skinned {
            mesh.insert_attribute(
                Mesh::ATTRIBUTE_JOINT_INDEX,
                VertexAttributeValues::Uint16x4(joints),
            );
            mesh.insert_attribute(Mesh::ATTRIBUTE_JOINT_WEIGHT, weights);
        }
        mesh
    };
    let mut body = bind(tube(112, 72, head), &|_| (0, 0, 0.0));
    for arm in 0..ARMS {
        let (sides, rings) = (16, 40);
        let across = (along_arm(arm, 1.0) - along_arm(arm, 0.0))
            .cross(Vec3::Y)
            .normalize();
        let limb = tube(sides, rings, |u, v| {
            let (sine, cosine) = (u * TAU).sin_cos();
            let radius = 0.2 * (1.0 - 0.8 * v) * (1.0 - open_ends(v).powi(24)).sqrt();
            let belly = Color::srgb(1.0, 0.82, 0.68);
            let offset = (across * cosine - Vec3::Y * sine) * radius;
            (
                along_arm(arm, v) + offset,
                SKIN.mix(&belly, (1.6 * sine).clamp(0.0, 1.0)),
            )
        });
        let limb = bind(limb, &|vertex| {
            let ring = (vertex * (rings + 1) as f32 + 0.01).floor() / rings as f32;
            let place = (ring * JOINTS_PER_ARM as f32).min(JOINTS_PER_ARM as f32 - 0.001);
            let far = 1 + arm * JOINTS_PER_ARM + place as usize;
            (if place < 1.0 { 0 } else { far - 1 }, far, place.fract())
        });
        body.merge(&limb).expect("the same attributes");
    }
    body
}

fn head(u: f32, v: f32) -> (Vec3, Color) {
    let direction = on_sphere(u, open_ends(v));
    let eye = direction
        .with_x(direction.x.abs())
        .distance(Vec3::new(0.42, -0.2, 0.885));
    let radius = 0.62 + 0.1 * (-(eye / 0.26).powi(4)).exp() + 0.02 * noise(direction * 2.0);
    let narrowing = 1.0 + 0.16 * direction.y;
    let position = direction * radius * Vec3::new(narrowing, 1.15, narrowing) + Vec3::Y;
    let within = |size: f32| ((size - eye) * 30.0).clamp(0.0, 1.0);
    let color = SKIN.mix(&Color::WHITE, within(0.26));
    (
        position,
        color.mix(&Color::srgb(0.03, 0.03, 0.06), within(0.14)),
    )
}

/// One of these meshes, as the baker takes it.
pub fn to_part(mesh: &Mesh) -> Part {
    let floats = |attribute| {
        mesh.attribute(attribute).map_or(&[][..], |it| {
            bytemuck::cast_slice::<u8, f32>(it.get_bytes())
        })
    };
    let indices: Vec<u32> = mesh
        .indices()
        .iter()
        .flat_map(|it| it.iter())
        .map(|it| it as u32)
        .collect();
    let positions = floats(Mesh::ATTRIBUTE_POSITION)
        .chunks(3)
        .map(Vec3::from_slice);
    let normals = floats(Mesh::ATTRIBUTE_NORMAL).as_chunks::<3>().0.to_vec();
    let colors = floats(Mesh::ATTRIBUTE_COLOR).as_chunks::<4>().0.to_vec();
    Part::new(positions.collect(), indices.as_chunks().0.to_vec())
        .with_attribute(Attribute::new(Semantic::Normal, normals))
        .with_attribute(Attribute::new(Semantic::Color(0), colors))
}
