//! The first image of a TIFF or GeoTIFF file.

use super::{
    HeightMapFlaw, Tile,
    pixels::{Layout, check_room},
};
use crate::terrain::{Grid, TerrainSettings};
use std::io::Cursor;
use tiff::{
    ColorType,
    decoder::{Decoder, DecodingResult, Limits},
    tags::Tag,
};

/// Above what DEFLATE and TIFF's LZW can do.
const BEST_COMPRESSION: u64 = 2048;

pub(super) fn read(bytes: &[u8], settings: &TerrainSettings) -> Result<Tile, HeightMapFlaw> {
    let undecodable = |cause| HeightMapFlaw::undecodable("TIFF", cause);
    let unsupported = |cause| HeightMapFlaw::undecodable("TIFF", cause);
    let mut limits = Limits::default();
    limits.decoding_buffer_size = bytes.len().saturating_mul(BEST_COMPRESSION as usize);
    limits.intermediate_buffer_size = limits.decoding_buffer_size;
    let decoder = Decoder::new(Cursor::new(bytes)).map_err(undecodable)?;
    let mut decoder = decoder.with_limits(limits);
    let (columns, rows) = decoder.dimensions().map_err(undecodable)?;
    let grid = Grid::new(columns as usize, rows as usize)?;

    let color = decoder.colortype().map_err(undecodable)?;
    let channels = match color {
        ColorType::Gray(_) => 1,
        ColorType::GrayA(_) => 2,
        ColorType::RGB(_) => 3,
        ColorType::RGBA(_) => 4,
        ColorType::Multiband { num_samples, .. } => num_samples.into(),
        _ => return Err(unsupported("its pixels are neither grey nor RGB")),
    };
    let marker = decoder.get_tag_ascii_string(Tag::GdalNodata).ok();
    let layout = Layout {
        channels,
        is_color: matches!(color, ColorType::RGB(_) | ColorType::RGBA(_)),
        has_alpha: matches!(color, ColorType::GrayA(_) | ColorType::RGBA(_)),
        no_data: marker.and_then(|text| text.trim().parse().ok()),
        ..Layout::grey(grid, color.bit_depth().into())
    };
    if ![8, 16, 32, 64].contains(&layout.bits) || channels == 0 {
        return Err(unsupported("its samples do not have 8, 16, 32 or 64 bits"));
    }
    check_room(grid, channels * layout.bits, bytes, BEST_COMPRESSION)?;

    macro_rules! decode_any {
        ($($kind:ident)*) => {
            match decoder.read_image().map_err(undecodable)? {
                $(DecodingResult::$kind(numbers) => decode(layout, settings, &numbers, |it| it as f64),)*
                DecodingResult::F16(numbers) => decode(layout, settings, &numbers, f64::from),
                DecodingResult::F64(numbers) => decode(layout, settings, &numbers, f64::from),
            }
        };
    }
    decode_any!(U8 U16 U32 U64 I8 I16 I32 I64 F32)
}

fn decode<Number: Copy>(
    mut layout: Layout,
    settings: &TerrainSettings,
    numbers: &[Number],
    to_float: impl Fn(Number) -> f64,
) -> Result<Tile, HeightMapFlaw> {
    // Of bands that are stored apart, only the first has been read.
    if numbers.len() == layout.grid.sample_count() && !layout.is_color {
        (layout.channels, layout.has_alpha) = (1, false);
    }
    if numbers.len() != layout.grid.sample_count() * layout.channels {
        let cause = "its colours are stored in separate planes";
        return Err(HeightMapFlaw::undecodable("TIFF", cause));
    }
    layout.decode(settings, |place| to_float(numbers[place]))
}
