//! A range of hills, a texture for it, and a tunnel into it.

use super::shapes::{noise, tube};
use bevy::{
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};
use bevy_progressive_mesh::terrain::HeightField;

const SIDE: usize = 513;
const CELL: f32 = 10.0;

/// Ridges that cross at many angles, each finer and lower than the last. It is 5,120 wide.
/// A `relief` of 1 gives mountains.
pub fn heights(relief: f32) -> HeightField {
    let ridge = |point: Vec2, index: i32| {
        let (frequency, direction) = (
            0.008 * 1.27f32.powi(index),
            Vec2::from_angle(index as f32 * 2.4),
        );
        let across = direction.dot(point) * frequency
            + (direction.perp_dot(point) * frequency * 0.8 + index as f32).sin();
        (1.0 - across.sin().abs()) / frequency
    };
    let height = |sample: usize| {
        let point = Vec2::new((sample % SIDE) as f32, (sample / SIDE) as f32);
        (0..16)
            .map(|index| ridge(point, index))
            .sum::<f32>()
            .powi(2)
            * relief
            / 130.0
    };
    HeightField::new(SIDE, SIDE, CELL, (0..SIDE * SIDE).map(height).collect())
        .expect("a square of finite heights")
}

/// From 0 in the lowest valley to 1 on the highest peak, and the slope as rise over run.
pub fn altitude_and_slope(field: &HeightField, point: Vec2) -> (f32, f32) {
    let height = |point: Vec2| {
        let point = point.clamp(Vec2::ZERO, field.size());
        field.height_at(point.x, point.y).unwrap_or(0.0)
    };
    let rise = |step: Vec2| (height(point + step) - height(point - step)) / (2.0 * CELL);
    let bounds = field.bounds();
    (
        (height(point) - bounds.min.y) / (bounds.max.y - bounds.min.y),
        rise(Vec2::X * CELL).hypot(rise(Vec2::Y * CELL)),
    )
}

/// Grass, with rock where it is steep and snow where it is high.
pub fn material(field: &HeightField, images: &mut Assets<Image>) -> StandardMaterial {
    const TEXELS: u32 = 1024;
    let texel = |index: u32| {
        let point = (UVec2::new(index % TEXELS, index / TEXELS).as_vec2() + 0.5) / TEXELS as f32
            * field.size();
        let (altitude, slope) = altitude_and_slope(field, point);
        let patches = noise(point.extend(0.0) * 0.006);
        let share = |value: f32| value.clamp(0.0, 1.0);
        let grass = Color::srgb(0.3, 0.44, 0.17).mix(
            &Color::srgb(0.56, 0.55, 0.27),
            share(0.2 + patches + altitude),
        );
        let rock = share(4.0 * (slope + altitude + 0.3 * patches - 1.05));
        let snow = share(14.0 * (altitude + 0.1 * patches - 0.1 * slope - 0.5));
        let color = grass
            .mix(&Color::srgb(0.44, 0.41, 0.39), rock)
            .mix(&Color::srgb(0.95, 0.96, 1.0), snow);
        color.to_srgba().to_u8_array()
    };
    let size = Extent3d {
        width: TEXELS,
        height: TEXELS,
        ..default()
    };
    let texels = (0..TEXELS * TEXELS).flat_map(texel).collect();
    let image = Image::new(
        size,
        TextureDimension::D2,
        texels,
        TextureFormat::Rgba8UnormSrgb,
        default(),
    );
    StandardMaterial {
        base_color_texture: Some(images.add(image)),
        perceptual_roughness: 1.0,
        reflectance: 0.1,
        ..default()
    }
}

/// A tunnel that runs level into a slope. Its lip covers the outline of a round hole of this radius.
pub fn tunnel(field: &HeightField, center: Vec2, radius: f32) -> Mesh {
    // For each ring: its radius beyond the hole's, its height over the ground, and its depth, all in cells.
    const RINGS: [[f32; 3]; 9] = [
        [2.2, -0.8, 0.0],
        [1.3, 0.5, 0.0],
        [0.0, 1.0, 0.0],
        [-1.0, 0.5, 0.0],
        [-1.3, 0.0, 1.0],
        [-1.4, 0.0, 3.0],
        [-1.6, 0.0, 6.0],
        [-2.0, 0.0, 10.0],
        [f32::MIN, 0.0, 12.0],
    ];
    let height = |point: Vec2| field.height_at(point.x, point.y).unwrap_or_default();
    let rise = |step: Vec2| height(center + step * radius) - height(center - step * radius);
    let uphill = Vec3::new(rise(Vec2::X), 0.0, rise(Vec2::Y)).normalize_or_zero();
    let last = RINGS.len() - 1;
    tube(48, last as u32, |u, v| {
        let [beyond, over, depth] = RINGS[(v * last as f32).round() as usize].map(|it| it * CELL);
        let point =
            center + Vec2::from_angle(-u * std::f32::consts::TAU) * (radius + beyond).max(0.0);
        let rough = 1.0 + 2.0 * noise(point.extend(depth) * 0.03);
        let position = point.extend(height(point) + over * rough).xzy() + uphill * depth;
        (
            position,
            Color::WHITE.mix(&Color::BLACK, (depth / (4.0 * CELL)).sqrt().min(1.0)),
        )
    })
}
