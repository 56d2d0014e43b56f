//! A normal map of the whole height field, so that coarse triangles are lit as the full detail is.

use crate::terrain::HeightField;
use bevy::{
    asset::RenderAssetUsages,
    image::{ImageSampler, ImageSamplerDescriptor},
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};

/// Every desktop and nearly every mobile GPU takes a texture this wide.
pub(super) const MAX_NORMAL_MAP_SIDE: usize = 8192;

/// Tangent-space normals, for vertices whose normal is +Y and whose tangent is +X. Those do not
/// follow a scale that differs by axis, so the texels do. It has every mip level.
pub(super) fn normal_map(field: &HeightField, scale: Vec3) -> Image {
    let decode = |[x, y, z, _]: [u8; 4]| {
        ((Vec3::new(x.into(), y.into(), z.into()) / 127.5 - 1.0) / scale).normalize_or(Vec3::Y)
    };
    let encode = |normal: &Vec3| {
        (normal.normalize_or(Vec3::Y).xzy() * 127.5 + 128.0)
            .as_u8vec3()
            .extend(u8::MAX)
            .to_array()
    };
    let size = UVec2::new(field.columns() as u32, field.rows() as u32);
    let mut normals: Vec<Vec3> = field.normal_map().into_iter().map(decode).collect();
    let mut mip_size = size;
    let mut texels: Vec<u8> = normals.iter().flat_map(encode).collect();
    let mut mip_levels = 1;
    while mip_size != UVec2::ONE {
        let half = (mip_size / 2).max(UVec2::ONE);
        // A side of odd length does not halve evenly, so each texel takes the span that it covers.
        let span = |texel: u32, axis: usize| {
            texel * mip_size[axis] / half[axis]..((texel + 1) * mip_size[axis]).div_ceil(half[axis])
        };
        let mean = |(x, y): (u32, u32)| {
            span(y, 1)
                .flat_map(|row| span(x, 0).map(move |column| row * mip_size.x + column))
                .map(|index| normals[index as usize])
                .sum::<Vec3>()
                .normalize_or(Vec3::Y)
        };
        normals = (0..half.y)
            .flat_map(|y| (0..half.x).map(move |x| (x, y)))
            .map(mean)
            .collect();
        texels.extend(normals.iter().flat_map(encode));
        mip_size = half;
        mip_levels += 1;
    }
    let extent = Extent3d {
        width: size.x,
        height: size.y,
        depth_or_array_layers: 1,
    };
    let mut image = Image::new_uninit(
        extent,
        TextureDimension::D2,
        TextureFormat::Rgba8Unorm,
        RenderAssetUsages::RENDER_WORLD,
    );
    image.data = Some(texels);
    image.texture_descriptor.mip_level_count = mip_levels;
    image.sampler = ImageSampler::Descriptor(ImageSamplerDescriptor {
        anisotropy_clamp: 8,
        ..ImageSamplerDescriptor::linear()
    });
    image
}
