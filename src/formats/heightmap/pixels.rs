//! Turns decoded pixels into heights: gray values, Terrain-RGB or Terrarium, with "no data" as NaN.

use super::{HeightMapFlaw, HeightTile};
use crate::terrain::{Grid, HeightEncoding, TerrainSettings};

/// A value of this magnitude or more means "no data". Float files often mark that with `f32::MIN`,
/// without declaring it.
const MIN_NO_DATA_MAGNITUDE: f64 = 1e30;

/// How a file's channel values form pixels.
#[derive(Clone, Copy)]
pub(super) struct PixelLayout {
    pub grid: Grid,
    /// Channels per pixel.
    pub channels: usize,
    /// Whether the first three are red, green and blue.
    pub is_color: bool,
    /// Whether the last is alpha.
    pub has_alpha: bool,
    /// Bits per channel.
    pub bits: usize,
    /// The "no data" value that the file or its format declares.
    pub no_data: Option<f64>,
    /// The scale and the offset that take the place of the settings' `height_scale`.
    pub value_transform: Option<(f64, f64)>,
}

impl PixelLayout {
    pub fn gray(grid: Grid, bits: usize) -> Self {
        Self {
            grid,
            channels: 1,
            is_color: false,
            has_alpha: false,
            bits,
            no_data: None,
            value_transform: None,
        }
    }

    /// As [`Self::decode`], but several times as fast for plain gray pixels, which most maps have.
    pub fn decode_integers<T: Copy>(
        self,
        settings: &TerrainSettings,
        values: &[T],
        to_integer: impl Fn(T) -> u16,
    ) -> Result<HeightTile, HeightMapFlaw> {
        let is_gray = self.channels == 1 && settings.encoding == HeightEncoding::Grey;
        if !is_gray || self.no_data.or(settings.no_data).is_some() {
            return self.decode(settings, |index| to_integer(values[index]).into());
        }
        let (values, scale) = (&values[..self.grid.sample_count()], settings.height_scale);
        Ok(HeightTile {
            grid: self.grid,
            heights: values
                .iter()
                .map(|&it| f32::from(to_integer(it)) * scale)
                .collect(),
        })
    }

    /// `channel_value` returns the value at an index into all channels of all pixels, interleaved.
    pub fn decode(
        self,
        settings: &TerrainSettings,
        channel_value: impl Fn(usize) -> f64,
    ) -> Result<HeightTile, HeightMapFlaw> {
        let encoding = settings.encoding;
        let wrong_encoding = |needs| HeightMapFlaw::Encoding { encoding, needs };
        if encoding != HeightEncoding::Grey && !(self.is_color && self.bits == 8) {
            return Err(wrong_encoding(
                "an image with 8 bits each of red, green and blue",
            ));
        }
        // Unlike 0, adding -0 changes no bits.
        let (scale, offset) = self
            .value_transform
            .unwrap_or((settings.height_scale.into(), -0.0));
        let mut heights = Vec::with_capacity(self.grid.sample_count());
        for first in (0..self.grid.sample_count()).map(|pixel| pixel * self.channels) {
            if self.has_alpha && channel_value(first + self.channels - 1) == 0.0 {
                heights.push(f32::NAN);
                continue;
            }
            let [red, green, blue] = if self.is_color {
                [0, 1, 2].map(|channel| channel_value(first + channel))
            } else {
                [channel_value(first); 3]
            };
            let packed = red * 65_536.0 + green * 256.0 + blue;
            let value = match encoding {
                HeightEncoding::TerrainRgb => (packed - 100_000.0) / 10.0,
                HeightEncoding::Terrarium => packed / 256.0 - 32_768.0,
                HeightEncoding::Grey if red.is_nan() || (red == green && red == blue) => red,
                HeightEncoding::Grey => {
                    return Err(wrong_encoding(
                        "grey pixels: for colours, use TerrainRgb or Terrarium",
                    ));
                }
            };
            // A "no data" value is declared in decimal but stored as `f32`, so compare as `f32`.
            let is_marked =
                |marker: Option<f64>| marker.is_some_and(|marker| marker as f32 == value as f32);
            let is_missing = is_marked(self.no_data)
                || is_marked(settings.no_data)
                || value.abs() >= MIN_NO_DATA_MAGNITUDE;
            heights.push(if is_missing {
                f32::NAN
            } else {
                (value * scale + offset) as f32
            });
        }
        Ok(HeightTile {
            grid: self.grid,
            heights,
        })
    }
}

/// Rejects a header that declares more pixels than `bytes` could hold at the format's best
/// compression ratio. Call it before allocating for the pixels.
pub(super) fn check_declared_size(
    grid: Grid,
    bits_per_pixel: usize,
    bytes: &[u8],
    max_compression_ratio: u64,
) -> Result<(), HeightMapFlaw> {
    let declared_bytes = grid.sample_count() as u64 * bits_per_pixel as u64 / 8;
    if declared_bytes <= bytes.len() as u64 * max_compression_ratio {
        return Ok(());
    }
    Err(HeightMapFlaw::CutOff {
        bytes: bytes.len(),
        columns: grid.columns,
        rows: grid.rows,
    })
}
