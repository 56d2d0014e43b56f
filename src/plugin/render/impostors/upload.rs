//! Puts the texels of atlases on the GPU. Bevy would write each mip of each layer by itself, which is thousands of
//! writes in one frame. Here a mip of all layers is one.

use crate::plugin::impostors::GpuRequests;
use bevy::{
    prelude::*,
    render::{
        render_asset::RenderAssets,
        render_resource::{TexelCopyBufferLayout, TexelCopyTextureInfo},
        renderer::RenderQueue,
        texture::GpuImage,
    },
};

/// A frame takes no further texture once it has written this much.
const BYTES_PER_FRAME: usize = 1 << 20;

pub(super) fn upload_atlases(
    requests: Res<GpuRequests>,
    images: Res<RenderAssets<GpuImage>>,
    queue: Res<RenderQueue>,
) {
    let mut written = 0;
    for request in requests.alive() {
        request.unwritten().retain(|(id, texels)| {
            let Some(image) = images.get(*id).filter(|_| written < BYTES_PER_FRAME) else {
                return true;
            };
            write_mips(image, texels, &queue);
            written += texels.len();
            false
        });
    }
}

/// `texels` has all mips of one layer, and then of the next.
fn write_mips(image: &GpuImage, texels: &[u8], queue: &RenderQueue) {
    let descriptor = &image.texture_descriptor;
    let (format, layers) = (
        descriptor.format,
        descriptor.size.depth_or_array_layers as usize,
    );
    let (block_width, block_height) = format.block_dimensions();
    let block_bytes = format.block_copy_size(None).expect("a color format");
    let mut start = 0;
    for mip_level in 0..descriptor.mip_level_count {
        let size = descriptor
            .size
            .mip_level_size(mip_level, descriptor.dimension)
            .physical_size(format);
        let (row_bytes, rows) = (
            size.width / block_width * block_bytes,
            size.height / block_height,
        );
        let range = start..start + (row_bytes * rows) as usize;
        let mip = Vec::from_iter(
            texels
                .chunks(texels.len() / layers)
                .map(|layer| &layer[range.clone()]),
        )
        .concat();
        let target = TexelCopyTextureInfo {
            mip_level,
            ..image.texture.as_image_copy()
        };
        let layout = TexelCopyBufferLayout {
            offset: 0,
            bytes_per_row: Some(row_bytes),
            rows_per_image: Some(rows),
        };
        queue.write_texture(target, &mip, layout, size);
        start = range.end;
    }
}
