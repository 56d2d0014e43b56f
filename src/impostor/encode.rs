//! Encodes a frame as one layer of each texture of the atlas.

use super::{
    filter::{Grid, Texel},
    layout::{AtlasImage, AtlasLayout, BLOCK_SIDE},
};
use crate::srgb::to_srgb;
use block_compression::{CompressionVariant, encode::compress_rgba8};
use glam::{UVec2, Vec4};
use std::sync::LazyLock;

/// The steps of linear color in [`SRGB_OF_LINEAR`]. They are finer than the darkest step of sRGB.
const LINEAR_STEPS: usize = 8192;

static SRGB_OF_LINEAR: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let byte = |step| unsigned(to_srgb(step as f32 / LINEAR_STEPS as f32));
    (0..=LINEAR_STEPS).map(byte).collect()
});

/// `mips` are [filled](super::filter::filled). The emission is divided by `emission_scale`.
pub(super) fn push_layer(
    images: &mut [Vec<u8>; 4],
    mips: &[Grid<Texel>],
    layout: AtlasLayout,
    emission_scale: f32,
) {
    let variant = |variant| layout.is_compressed.then_some(variant);
    let [color, normal, surface, light] = AtlasImage::ALL.map(|image| image as usize);
    for mip in mips {
        push(
            &mut images[color],
            mip,
            4,
            variant(CompressionVariant::BC3),
            |it| srgb(it.color),
        );
        push(
            &mut images[normal],
            mip,
            2,
            variant(CompressionVariant::BC5),
            |it| it.shape.to_array().map(signed),
        );
        if layout.has_light {
            push(
                &mut images[light],
                mip,
                4,
                variant(CompressionVariant::BC3),
                |it| srgb((it.light.truncate() / emission_scale).extend(it.light.w)),
            );
        }
    }
    for mip in &mips[1..] {
        push(
            &mut images[surface],
            mip,
            4,
            variant(CompressionVariant::BC3),
            |Texel { shape, finish, .. }| {
                [
                    unsigned(finish.x),
                    signed(shape.z),
                    unsigned(finish.y),
                    signed(shape.w),
                ]
            },
        );
    }
}

fn push(
    image: &mut Vec<u8>,
    mip: &Grid<Texel>,
    channels: usize,
    compression: Option<CompressionVariant>,
    bytes: impl Fn(Texel) -> [u8; 4],
) {
    let Some(variant) = compression else {
        return image.extend(
            mip.values
                .iter()
                .flat_map(|&texel| bytes(texel).into_iter().take(channels)),
        );
    };
    let [width, height] = mip
        .size
        .to_array()
        .map(|side| side.next_multiple_of(BLOCK_SIDE));
    let places = (0..height).flat_map(|y| (0..width).map(move |x| UVec2::new(x, y)));
    let padded = Vec::from_iter(places.flat_map(|place| bytes(mip.at(place.min(mip.size - 1)))));
    let start = image.len();
    image.resize(start + variant.blocks_byte_size(width, height), 0);
    compress_rgba8(
        variant,
        &padded,
        &mut image[start..],
        width,
        height,
        4 * width,
    );
}

fn unsigned(value: f32) -> u8 {
    (value * 255.0 + 0.5) as u8
}

/// From -1 to 1, with an exact 0.
fn signed(value: f32) -> u8 {
    (value * 127.0 + 128.5) as u8
}

/// The last channel stays linear.
fn srgb(value: Vec4) -> [u8; 4] {
    let step = |linear: f32| ((linear * LINEAR_STEPS as f32 + 0.5) as usize).min(LINEAR_STEPS);
    let [red, green, blue] = value
        .truncate()
        .to_array()
        .map(|it| SRGB_OF_LINEAR[step(it)]);
    [red, green, blue, unsigned(value.w)]
}
