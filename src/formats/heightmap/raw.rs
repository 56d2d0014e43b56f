//! Files that hold nothing but their samples, row by row.

use super::{HeightMapFlaw, Tile, pixels::Layout};
use crate::terrain::{ByteOrder, Grid, TerrainSettings};

#[derive(Clone, Copy, PartialEq)]
enum Number {
    Unsigned16,
    Signed16,
    Float32,
}

pub(super) struct RawFormat {
    number: Number,
    byte_order: ByteOrder,
    no_data: Option<f64>,
}

impl RawFormat {
    const SRTM: Self = Self {
        number: Number::Signed16,
        byte_order: ByteOrder::Big,
        no_data: Some(-32_768.0),
    };

    /// The format that a file's extension stands for, if it is a raw one.
    pub fn of(name: &str, settings: &TerrainSettings) -> Option<Self> {
        let number = match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "hgt" => return Some(Self::SRTM),
            "raw" | "r16" if settings.signed => Number::Signed16,
            "raw" | "r16" => Number::Unsigned16,
            "r32" => Number::Float32,
            _ => return None,
        };
        Some(Self {
            number,
            byte_order: settings.byte_order,
            no_data: None,
        })
    }

    pub fn read(
        self,
        bytes: &[u8],
        settings: &TerrainSettings,
        size: Option<(usize, usize)>,
    ) -> Result<Tile, HeightMapFlaw> {
        let sample_bytes = if self.number == Number::Float32 { 4 } else { 2 };
        let layout = Layout {
            no_data: self.no_data,
            ..Layout::grey(grid_of(bytes.len(), sample_bytes, size)?, 8 * sample_bytes)
        };
        layout.decode(settings, |place| {
            let stored = bytes[place * sample_bytes..][..sample_bytes].iter();
            let append = |bits: u32, &byte: &u8| bits << 8 | u32::from(byte);
            let bits = match self.byte_order {
                ByteOrder::Big => stored.fold(0, append),
                ByteOrder::Little => stored.rfold(0, append),
            };
            match self.number {
                Number::Unsigned16 => bits.into(),
                Number::Signed16 => (bits as i16).into(),
                Number::Float32 => f32::from_bits(bits).into(),
            }
        })
    }
}

fn grid_of(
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
    match grid.sample_count() * sample_bytes {
        expected if expected == bytes => Ok(grid),
        expected => Err(HeightMapFlaw::WrongLength {
            bytes,
            size,
            expected,
        }),
    }
}
