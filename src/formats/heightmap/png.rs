//! Decodes PNG height maps of any color type.

use super::{
    HeightMapFlaw, HeightTile,
    pixels::{PixelLayout, check_declared_size},
};
use crate::terrain::{Grid, TerrainSettings};
use png::{BitDepth, ColorType, Decoder, Transformations};
use std::io::Cursor;

/// DEFLATE's best compression ratio.
const MAX_COMPRESSION_RATIO: u64 = 1032;

pub(super) fn read(bytes: &[u8], settings: &TerrainSettings) -> Result<HeightTile, HeightMapFlaw> {
    let undecodable = |cause| HeightMapFlaw::undecodable("PNG", cause);
    let mut decoder = Decoder::new(Cursor::new(bytes));
    // Palettes become colors, and a transparent color becomes alpha.
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().map_err(undecodable)?;
    let header = reader.info();
    let grid = Grid::new(header.width as usize, header.height as usize)?;
    check_declared_size(grid, header.bits_per_pixel(), bytes, MAX_COMPRESSION_RATIO)?;

    let mut pixels = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut pixels).map_err(undecodable)?;
    // The first frame of an animation may cover only part of the image.
    let grid = Grid::new(frame.width as usize, frame.height as usize)?;
    let layout = PixelLayout {
        channels: frame.color_type.samples(),
        is_color: matches!(frame.color_type, ColorType::Rgb | ColorType::Rgba),
        has_alpha: matches!(
            frame.color_type,
            ColorType::GrayscaleAlpha | ColorType::Rgba
        ),
        ..PixelLayout::gray(grid, frame.bit_depth as usize)
    };
    if frame.bit_depth == BitDepth::Sixteen {
        let (values, _) = pixels.as_chunks();
        layout.decode(settings, |index| u16::from_be_bytes(values[index]).into())
    } else {
        layout.decode(settings, |index| pixels[index].into())
    }
}
