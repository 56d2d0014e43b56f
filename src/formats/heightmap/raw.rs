//! Decodes headerless height maps: SRTM `.hgt`, `.raw`, `.r16` and `.r32`, stored row by row.

use super::{HeightMapFlaw, HeightTile, pixels::PixelLayout};
use crate::terrain::{ByteOrder, Grid, TerrainSettings};

#[derive(Clone, Copy, PartialEq)]
enum RawSampleType {
    Unsigned16,
    Signed16,
    Float32,
}

pub(super) struct RawFormat {
    sample_type: RawSampleType,
    byte_order: ByteOrder,
    no_data: Option<f64>,
}

impl RawFormat {
    const SRTM: Self = Self {
        sample_type: RawSampleType::Signed16,
        byte_order: ByteOrder::Big,
        no_data: Some(-32_768.0),
    };

    /// The format that a file's extension stands for, if it is a raw one.
    pub fn from_extension(name: &str, settings: &TerrainSettings) -> Option<Self> {
        let sample_type = match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "hgt" => return Some(Self::SRTM),
            "raw" | "r16" if settings.signed => RawSampleType::Signed16,
            "raw" | "r16" => RawSampleType::Unsigned16,
            "r32" => RawSampleType::Float32,
            _ => return None,
        };
        Some(Self {
            sample_type,
            byte_order: settings.byte_order,
            no_data: None,
        })
    }

    pub fn read(
        self,
        bytes: &[u8],
        settings: &TerrainSettings,
        size: Option<(usize, usize)>,
    ) -> Result<HeightTile, HeightMapFlaw> {
        let sample_bytes = if self.sample_type == RawSampleType::Float32 {
            4
        } else {
            2
        };
        let layout = PixelLayout {
            no_data: self.no_data,
            ..PixelLayout::gray(
                infer_grid(bytes.len(), sample_bytes, size)?,
                8 * sample_bytes,
            )
        };
        if (self.sample_type, self.byte_order) == (RawSampleType::Unsigned16, ByteOrder::Little) {
            return layout.decode_integers(settings, bytes.as_chunks().0, u16::from_le_bytes);
        }
        layout.decode(settings, |index| {
            let stored = bytes[index * sample_bytes..][..sample_bytes].iter();
            let append = |bits: u32, &byte: &u8| bits << 8 | u32::from(byte);
            let bits = match self.byte_order {
                ByteOrder::Big => stored.fold(0, append),
                ByteOrder::Little => stored.rfold(0, append),
            };
            match self.sample_type {
                RawSampleType::Unsigned16 => bits.into(),
                RawSampleType::Signed16 => (bits as i16).into(),
                RawSampleType::Float32 => f32::from_bits(bits).into(),
            }
        })
    }
}

/// The grid of `size`, or else a square one. Its samples must fill the file exactly.
fn infer_grid(
    bytes: usize,
    sample_bytes: usize,
    size: Option<(usize, usize)>,
) -> Result<Grid, HeightMapFlaw> {
    let Some(size) = size else {
        let side = (bytes / sample_bytes).isqrt();
        if side * side * sample_bytes != bytes {
            return Err(HeightMapFlaw::NotSquare {
                bytes,
                sample_bytes,
            });
        }
        return Ok(Grid::new(side, side)?);
    };
    let grid = Grid::new(size.0, size.1)?;
    let expected = grid.sample_count() * sample_bytes;
    if expected != bytes {
        return Err(HeightMapFlaw::WrongLength {
            bytes,
            size,
            expected,
        });
    }
    Ok(grid)
}
