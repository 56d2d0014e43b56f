//! Trees of leaf cards, 1 high. Their bark and their leaves share one texture with an alpha mask.

use super::shapes::on_sphere;
use bevy::{
    asset::RenderAssetUsages,
    image::{ImageAddressMode, ImageFilterMode},
    mesh::{Indices, PrimitiveTopology},
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};
use std::f32::consts::TAU;

const TEXELS: u32 = 64;
/// A place in the texture that is solid.
const BARK_UV: Vec2 = Vec2::new(0.5, 0.25);
const BARK: Color = Color::srgb(0.34, 0.25, 0.17);
const CARDS_PER_BRANCH: u32 = 28;

/// From 0 to 1, and another for each `index` and `seed`.
fn scatter(index: u32, seed: u32) -> f32 {
    let mix = |bits: u32| (bits ^ bits >> 15).wrapping_mul(0x9e37_79b9);
    (mix(mix(mix(index + 1) ^ seed)) >> 8) as f32 / (1 << 24) as f32
}

fn direction(index: u32, seed: u32) -> Vec3 {
    on_sphere(
        scatter(index, seed),
        (1.0 - 2.0 * scatter(index, seed + 1)).acos() * 2.0 / TAU,
    )
}

pub fn broadleaf(cards: u32) -> Mesh {
    tree(cards, 0.6, Color::srgb(0.42, 0.58, 0.2), |branch, _| {
        let outward = direction(branch, 10) * (0.75 + 0.25 * scatter(branch, 12));
        let tip = Vec3::Y * 0.62 + outward * Vec3::new(0.36, 0.3, 0.36);
        [Vec3::Y * (0.25 + 0.3 * scatter(branch, 13)), tip]
    })
}

pub fn conifer(cards: u32) -> Mesh {
    tree(
        cards,
        0.95,
        Color::srgb(0.2, 0.42, 0.22),
        |branch, along| {
            let outward = Vec2::from_angle(branch as f32 * 2.4) * (0.26 - 0.25 * along);
            let root = Vec3::Y * (0.22 + 0.74 * along);
            [root, root + outward.extend(-0.3 * outward.length()).xzy()]
        },
    )
}

/// `branch` gives the root and the tip of each, from its number and its share of them all.
fn tree(cards: u32, trunk: f32, green: Color, branch: impl Fn(u32, f32) -> [Vec3; 2]) -> Mesh {
    let mut quads: Vec<([Vec3; 4], [Vec2; 4], Color)> = Vec::new();
    let mut limb = |[root, tip]: [Vec3; 2], radius: f32, sides: u32| {
        let (x, y) = (tip - root).normalize().any_orthonormal_pair();
        let around = |side: u32| {
            let turn = Vec2::from_angle(TAU * (side % sides) as f32 / sides as f32);
            radius * (x * turn.x + y * turn.y)
        };
        for [a, b] in (0..sides).map(|side| [around(side), around(side + 1)]) {
            quads.push((
                [root + a, root + b, tip + 0.3 * b, tip + 0.3 * a],
                [BARK_UV; 4],
                BARK,
            ));
        }
    };
    let count = cards.div_ceil(CARDS_PER_BRANCH);
    let branches =
        Vec::from_iter((0..count).map(|index| branch(index, index as f32 / count as f32)));
    limb([Vec3::ZERO, Vec3::Y * trunk], 0.03, 8);
    branches.iter().for_each(|&ends| limb(ends, 0.006, 3));
    let half_side = 1.5 / (cards as f32).sqrt();
    for card in 0..cards {
        let [root, tip] = branches[(card / CARDS_PER_BRANCH) as usize];
        let center = root.lerp(tip, 1.0 - 0.7 * scatter(card, 0).powi(2))
            + 0.22 * root.distance(tip) * direction(card, 1);
        let (x, y) = (direction(card, 3) + 0.5 * Vec3::Y)
            .normalize()
            .any_orthonormal_pair();
        let corners = [Vec2::ZERO, Vec2::X, Vec2::ONE, Vec2::Y];
        let place =
            |uv: Vec2| center + half_side * (x * (2.0 * uv.x - 1.0) + y * (2.0 * uv.y - 1.0));
        let shade = green.darker(0.06 * scatter(card / CARDS_PER_BRANCH, 5));
        quads.push((corners.map(place), corners, shade));
    }
    let colors = quads
        .iter()
        .flat_map(|quad| [quad.2.to_linear().to_f32_array(); 4]);
    let indices =
        (0..quads.len() as u32).flat_map(|quad| [0, 1, 2, 0, 2, 3].map(|it| 4 * quad + it));
    Mesh::new(
        PrimitiveTopology::TriangleList,
        RenderAssetUsages::default(),
    )
    .with_inserted_attribute(
        Mesh::ATTRIBUTE_POSITION,
        Vec::from_iter(quads.iter().flat_map(|quad| quad.0)),
    )
    .with_inserted_attribute(
        Mesh::ATTRIBUTE_UV_0,
        Vec::from_iter(quads.iter().flat_map(|quad| quad.1)),
    )
    .with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, Vec::from_iter(colors))
    .with_inserted_indices(Indices::U32(indices.collect()))
    .with_computed_smooth_normals()
}

/// Five pale leaves around a point. The trees' vertices have the colors.
pub fn material(images: &mut Assets<Image>) -> StandardMaterial {
    let texel = |index: u32| {
        let from_center =
            (UVec2::new(index % TEXELS, index / TEXELS).as_vec2() + 0.5) / TEXELS as f32 - 0.5;
        let across = (2.5 * Vec2::NEG_Y.angle_to(from_center)).cos().abs();
        let pale = (200.0 + 55.0 * across) as u8;
        [
            pale,
            pale,
            pale,
            if from_center.length() < 0.48 * across {
                255
            } else {
                0
            },
        ]
    };
    let size = Extent3d {
        width: TEXELS,
        height: TEXELS,
        ..default()
    };
    let texels = (0..TEXELS * TEXELS).flat_map(texel).collect();
    let mut image = Image::new(
        size,
        TextureDimension::D2,
        texels,
        TextureFormat::Rgba8UnormSrgb,
        RenderAssetUsages::RENDER_WORLD,
    );
    // Under MSAA a small card is also read beyond its edge, where a clamped mask would be empty.
    image
        .sampler
        .get_or_init_descriptor()
        .set_address_mode(ImageAddressMode::Repeat)
        .set_filter(ImageFilterMode::Linear);
    StandardMaterial {
        base_color_texture: Some(images.add(image)),
        alpha_mode: AlphaMode::Mask(0.5),
        double_sided: true,
        cull_mode: None,
        perceptual_roughness: 0.9,
        reflectance: 0.2,
        ..default()
    }
}
