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

    let is_by_rows = !header.interlaced && header.frame_control.is_none();
    let (color_type, bit_depth) = reader.output_color_type();
    let decode = |grid: Grid, pixels: &[u8]| {
        let layout = PixelLayout {
            channels: color_type.samples(),
            is_color: matches!(color_type, ColorType::Rgb | ColorType::Rgba),
            has_alpha: matches!(color_type, ColorType::GrayscaleAlpha | ColorType::Rgba),
            ..PixelLayout::gray(grid, bit_depth as usize)
        };
        if bit_depth == BitDepth::Sixteen {
            let (values, _) = pixels.as_chunks();
            layout.decode_integers(settings, values, u16::from_be_bytes)
        } else {
            layout.decode_integers(settings, pixels, u16::from)
        }
    };
    // Row by row, the pixels stay in the processor's cache, and take no memory beside the heights.
    if is_by_rows {
        let mut heights = Vec::with_capacity(grid.sample_count());
        while let Some(row) = reader.next_row().map_err(undecodable)? {
            heights.extend(decode(Grid { rows: 1, ..grid }, row.data())?.heights);
        }
        return Ok(HeightTile { grid, heights });
    }
    let mut pixels = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut pixels).map_err(undecodable)?;
    // The first frame of an animation may cover only part of the image.
    decode(
        Grid::new(frame.width as usize, frame.height as usize)?,
        &pixels,
    )
}
