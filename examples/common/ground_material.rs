//! Sand, grass, rock and snow, blended by slope and height. The textures are made in code.

use bevy::{
    asset::{load_internal_asset, uuid_handle},
    image::{ImageAddressMode, ImageSampler, ImageSamplerDescriptor},
    pbr::{ExtendedMaterial, MaterialExtension},
    prelude::*,
    render::render_resource::{AsBindGroup, Extent3d, TextureDimension, TextureFormat},
    shader::ShaderRef,
};
use bevy_progressive_mesh::prelude::*;
use image::{RgbaImage, imageops};

const SHADER: Handle<Shader> = uuid_handle!("5d0c7f0e-6a53-4c4b-9b0e-2f6f0c1a7e41");
const TEXELS: u32 = 256;
/// The darkest and the lightest color of each layer, in the shader's order.
const LAYERS: [[Color; 2]; 4] = [
    [Color::srgb(0.6, 0.53, 0.38), Color::srgb(0.82, 0.75, 0.57)],
    [Color::srgb(0.1, 0.24, 0.07), Color::srgb(0.5, 0.54, 0.2)],
    [Color::srgb(0.17, 0.16, 0.15), Color::srgb(0.6, 0.55, 0.5)],
    [Color::srgb(0.82, 0.86, 0.94), Color::WHITE],
];

pub type GroundMaterial = ExtendedMaterial<StandardMaterial, Layers>;

#[derive(Asset, AsBindGroup, TypePath, Clone)]
pub struct Layers {
    #[uniform(100)]
    extent: Vec4,
    #[texture(101, dimension = "2d_array")]
    #[sampler(102)]
    textures: Handle<Image>,
}

impl MaterialExtension for Layers {
    fn fragment_shader() -> ShaderRef {
        SHADER.into()
    }
}

/// The shader is in the program, since the assets may be any folder.
pub fn plugin(app: &mut App) {
    load_internal_asset!(app, SHADER, "ground.wgsl", Shader::from_wgsl);
    app.add_plugins(MaterialPlugin::<GroundMaterial>::default())
        .add_systems(Update, fit_to_terrain);
}

pub fn new(images: &mut Assets<Image>) -> GroundMaterial {
    GroundMaterial {
        base: StandardMaterial {
            perceptual_roughness: 1.0,
            reflectance: 0.1,
            ..default()
        },
        extension: Layers {
            extent: Vec4::ZERO,
            textures: images.add(textures()),
        },
    }
}

/// Places the beaches and the snow line. The bounds of a world grow as it loads.
fn fit_to_terrain(
    ground: Single<(&Terrain3d, &MeshMaterial3d<GroundMaterial>)>,
    terrains: Res<Assets<Terrain>>,
    mut materials: ResMut<Assets<GroundMaterial>>,
) {
    let Some((terrain, mut material)) = terrains.get(ground.0).zip(materials.get_mut(ground.1))
    else {
        return;
    };
    let (field, bounds) = (terrain.field(), terrain.bounds());
    let bottom = field.water_level().unwrap_or(bounds.min.y);
    let top = bounds.max.y.max(bottom + field.cell_size());
    let extent = Vec4::new(bottom, top, 12.0 * field.cell_size(), 0.0);
    if material.extension.extent != extent {
        material.extension.extent = extent;
    }
}

/// From 0 to 1. It repeats after 1 along both axes.
fn tiling_noise(point: Vec2, seed: u32) -> f32 {
    let octave = |cells: u32| {
        let corner = |offset: UVec2| {
            let UVec2 { x, y } = ((point * cells as f32).as_uvec2() + offset) % cells;
            let hash = (x + 389 * y + 7919 * (seed + cells)).wrapping_mul(0x9e37_79b1);
            (hash ^ hash >> 15).wrapping_mul(0x85eb_ca6b) as f32 / u32::MAX as f32 - 0.5
        };
        let blend = (point * cells as f32)
            .fract()
            .map(|it| it * it * (3.0 - 2.0 * it));
        let [near, far] = [0, 1].map(|y| corner(uvec2(0, y)).lerp(corner(uvec2(1, y)), blend.x));
        near.lerp(far, blend.y) / (cells as f32).powf(0.4)
    };
    (0.5 + (2..8).map(|level| octave(1 << level)).sum::<f32>()).clamp(0.0, 1.0)
}

fn textures() -> Image {
    let mip_levels = TEXELS.ilog2() + 1;
    let mut bytes = Vec::new();
    for (seed, [dark, light]) in (0..).zip(LAYERS) {
        let layer = RgbaImage::from_fn(TEXELS, TEXELS, |x, y| {
            let noise = tiling_noise(uvec2(x, y).as_vec2() / TEXELS as f32, seed);
            let color = dark.mix(&light, noise).with_alpha(noise);
            color.to_srgba().to_u8_array().into()
        });
        for side in (0..mip_levels).map(|level| TEXELS >> level) {
            bytes.extend(imageops::thumbnail(&layer, side, side).into_raw());
        }
    }
    let size = Extent3d {
        width: TEXELS,
        height: TEXELS,
        depth_or_array_layers: LAYERS.len() as u32,
    };
    let format = TextureFormat::Rgba8UnormSrgb;
    let mut image = Image::new_uninit(size, TextureDimension::D2, format, default());
    image.data = Some(bytes);
    image.texture_descriptor.mip_level_count = mip_levels;
    let mut sampler = ImageSamplerDescriptor::linear();
    sampler.set_address_mode(ImageAddressMode::Repeat);
    image.sampler = ImageSampler::Descriptor(sampler);
    image
}
