//! PNG images of any colour type.

use super::{
    HeightMapFlaw, Tile,
    pixels::{Layout, check_room},
};
use crate::terrain::{Grid, TerrainSettings};
use png::{BitDepth, ColorType, Decoder, Transformations};
use std::io::Cursor;

/// The most that DEFLATE can do.
const BEST_COMPRESSION: u64 = 1032;

pub(super) fn read(bytes: &[u8], settings: &TerrainSettings) -> Result<Tile, HeightMapFlaw> {
    let undecodable = |cause| HeightMapFlaw::undecodable("PNG", cause);
    let mut decoder = Decoder::new(Cursor::new(bytes));
    // Palettes become colours, and a transparent colour becomes alpha.
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().map_err(undecodable)?;
    let header = reader.info();
    let grid = Grid::new(header.width as usize, header.height as usize)?;
    check_room(grid, header.bits_per_pixel(), bytes, BEST_COMPRESSION)?;

    let mut pixels = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut pixels).map_err(undecodable)?;
    // The first frame of an animation may cover only a part.
    let grid = Grid::new(frame.width as usize, frame.height as usize)?;
    let layout = Layout {
        channels: frame.color_type.samples(),
        is_color: matches!(frame.color_type, ColorType::Rgb | ColorType::Rgba),
        has_alpha: matches!(
            frame.color_type,
            ColorType::GrayscaleAlpha | ColorType::Rgba
        ),
        ..Layout::grey(grid, frame.bit_depth as usize)
    };
    if frame.bit_depth == BitDepth::Sixteen {
        let (numbers, _) = pixels.as_chunks();
        layout.decode(settings, |place| u16::from_be_bytes(numbers[place]).into())
    } else {
        layout.decode(settings, |place| pixels[place].into())
    }
}
