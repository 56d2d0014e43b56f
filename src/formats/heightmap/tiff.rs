//! Decodes the first image of a TIFF or GeoTIFF file.

use super::{
    HeightMapFlaw, HeightTile,
    geotiff::FileUnits,
    pixels::{PixelLayout, check_declared_size},
};
use crate::terrain::{Grid, TerrainSettings};
use std::io::Cursor;
use tiff::{
    ColorType,
    decoder::{ChunkType, Decoder, DecodingResult, Limits},
    tags::Tag,
};

/// An upper bound on the compression ratios of DEFLATE and of TIFF's LZW.
const MAX_COMPRESSION_RATIO: u64 = 2048;

pub(super) fn read(
    bytes: &[u8],
    settings: &TerrainSettings,
) -> Result<(HeightTile, FileUnits), HeightMapFlaw> {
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
    let units = FileUnits::read(&mut decoder, grid.rows);
    let layout = PixelLayout {
        value_transform: units.value_transform(settings),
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

    let byte_counts = decoder.get_tag_u64_vec(match decoder.get_chunk_type() {
        ChunkType::Strip => Tag::StripByteCounts,
        ChunkType::Tile => Tag::TileByteCounts,
    });
    let byte_counts = byte_counts.map_err(undecodable)?;
    let (width, height) = decoder.chunk_dimensions();
    let (width, height) = (width.max(1) as usize, height.max(1) as usize);
    let starts = (0..grid.rows).step_by(height).flat_map(|row| {
        let columns = (0..grid.columns).step_by(width);
        columns.map(move |column| row * grid.columns + column)
    });
    let mut heights = vec![f32::NAN; grid.sample_count()];
    for ((chunk, start), byte_count) in (0..).zip(starts).zip(byte_counts) {
        // A sparse file leaves out the strips or tiles that have no data.
        if byte_count == 0 {
            continue;
        }
        let values = decoder.read_chunk(chunk).map_err(undecodable)?;
        let own_grid = Grid {
            columns: width.min(grid.columns - start % grid.columns),
            rows: height.min(grid.rows - start / grid.columns),
        };
        let tile = decode_any(
            PixelLayout {
                grid: own_grid,
                ..layout
            },
            settings,
            values,
        )?;
        let rows = heights[start..].chunks_mut(grid.columns);
        for (row, own) in rows.zip(tile.heights.chunks(own_grid.columns)) {
            row[..own.len()].copy_from_slice(own);
        }
    }
    Ok((HeightTile { grid, heights }, units))
}

fn decode_any(
    layout: PixelLayout,
    settings: &TerrainSettings,
    values: DecodingResult,
) -> Result<HeightTile, HeightMapFlaw> {
    macro_rules! decode_each {
        ($($kind:ident)*) => {
            match values {
                $(DecodingResult::$kind(values) => decode(layout, settings, &values, |value| value as f64),)*
                DecodingResult::F16(values) => decode(layout, settings, &values, f64::from),
                DecodingResult::F64(values) => decode(layout, settings, &values, f64::from),
            }
        };
    }
    decode_each!(U8 U16 U32 U64 I8 I16 I32 I64 F32)
}

fn decode<T: Copy>(
    mut layout: PixelLayout,
    settings: &TerrainSettings,
    values: &[T],
    to_float: impl Fn(T) -> f64,
) -> Result<HeightTile, HeightMapFlaw> {
    // When the bands are stored in separate planes, the first chunks hold only the first.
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
