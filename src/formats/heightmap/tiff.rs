//! Decodes the first image of a TIFF or GeoTIFF file.

use super::{
    HeightMapFlaw, HeightTile,
    pixels::{PixelLayout, check_declared_size},
};
use crate::terrain::{Grid, TerrainSettings};
use std::io::Cursor;
use tiff::{
    ColorType,
    decoder::{Decoder, DecodingResult, Limits},
    tags::Tag,
};

/// An upper bound on the compression ratios of DEFLATE and of TIFF's LZW.
const MAX_COMPRESSION_RATIO: u64 = 2048;

pub(super) fn read(bytes: &[u8], settings: &TerrainSettings) -> Result<HeightTile, HeightMapFlaw> {
    let undecodable = |cause| HeightMapFlaw::undecodable("TIFF", cause);
    let unsupported = |cause| HeightMapFlaw::undecodable("TIFF", cause);
    let mut limits = Limits::default();
    limits.decoding_buffer_size = bytes.len().saturating_mul(MAX_COMPRESSION_RATIO as usize);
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
    let layout = PixelLayout {
        channels,
        is_color: matches!(color, ColorType::RGB(_) | ColorType::RGBA(_)),
        has_alpha: matches!(color, ColorType::GrayA(_) | ColorType::RGBA(_)),
        no_data: marker.and_then(|text| text.trim().parse().ok()),
        ..PixelLayout::gray(grid, color.bit_depth().into())
    };
    if ![8, 16, 32, 64].contains(&layout.bits) || channels == 0 {
        return Err(unsupported("its samples do not have 8, 16, 32 or 64 bits"));
    }
    check_declared_size(grid, channels * layout.bits, bytes, MAX_COMPRESSION_RATIO)?;

    macro_rules! decode_any {
        ($($kind:ident)*) => {
            match decoder.read_image().map_err(undecodable)? {
                $(DecodingResult::$kind(values) => decode(layout, settings, &values, |value| value as f64),)*
                DecodingResult::F16(values) => decode(layout, settings, &values, f64::from),
                DecodingResult::F64(values) => decode(layout, settings, &values, f64::from),
            }
        };
    }
    decode_any!(U8 U16 U32 U64 I8 I16 I32 I64 F32)
}

fn decode<T: Copy>(
    mut layout: PixelLayout,
    settings: &TerrainSettings,
    values: &[T],
    to_float: impl Fn(T) -> f64,
) -> Result<HeightTile, HeightMapFlaw> {
    // When the bands are stored in separate planes, the decoder reads only the first.
    if values.len() == layout.grid.sample_count() && !layout.is_color {
        layout.channels = 1;
        layout.has_alpha = false;
    }
    if values.len() != layout.grid.sample_count() * layout.channels {
        let cause = "its colours are stored in separate planes";
        return Err(HeightMapFlaw::undecodable("TIFF", cause));
    }
    layout.decode(settings, |index| to_float(values[index]))
}
