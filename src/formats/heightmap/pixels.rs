//! From the numbers of any format to heights.

use super::{HeightMapFlaw, Tile};
use crate::terrain::{Grid, HeightEncoding, TerrainSettings};

/// Files of floats often mark "no data" with the lowest float there is, and do not say so.
const LEAST_MARKER: f64 = 1e30;

/// How the numbers of a file make pixels.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub grid: Grid,
    /// Numbers to a pixel.
    pub channels: usize,
    /// Whether the first three are red, green and blue.
    pub is_color: bool,
    /// Whether the last is alpha.
    pub has_alpha: bool,
    pub bits: usize,
    /// The file's own marker.
    pub no_data: Option<f64>,
}

impl Layout {
    pub fn grey(grid: Grid, bits: usize) -> Self {
        Self {
            grid,
            channels: 1,
            is_color: false,
            has_alpha: false,
            bits,
            no_data: None,
        }
    }

    /// `number` gives each of the file's numbers by its place.
    pub fn decode(
        self,
        settings: &TerrainSettings,
        number: impl Fn(usize) -> f64,
    ) -> Result<Tile, HeightMapFlaw> {
        let encoding = settings.encoding;
        let unfit = |needs| HeightMapFlaw::Encoding { encoding, needs };
        if encoding != HeightEncoding::Grey && !(self.is_color && self.bits == 8) {
            return Err(unfit("an image with 8 bits each of red, green and blue"));
        }
        let mut heights = Vec::with_capacity(self.grid.sample_count());
        for first in (0..self.grid.sample_count()).map(|pixel| pixel * self.channels) {
            if self.has_alpha && number(first + self.channels - 1) == 0.0 {
                heights.push(f32::NAN);
                continue;
            }
            let [red, green, blue] = match self.is_color {
                true => [0, 1, 2].map(|channel| number(first + channel)),
                false => [number(first); 3],
            };
            let packed = red * 65_536.0 + green * 256.0 + blue;
            let value = match encoding {
                HeightEncoding::TerrainRgb => (packed - 100_000.0) / 10.0,
                HeightEncoding::Terrarium => packed / 256.0 - 32_768.0,
                HeightEncoding::Grey if red.is_nan() || red == green && red == blue => red,
                HeightEncoding::Grey => {
                    return Err(unfit(
                        "grey pixels: for colours, use TerrainRgb or Terrarium",
                    ));
                }
            };
            // A marker is written in decimal, and a sample holds it as a 32-bit float.
            let is_marked =
                |marker: Option<f64>| marker.is_some_and(|it| it as f32 == value as f32);
            let is_missing = is_marked(self.no_data)
                || is_marked(settings.no_data)
                || value.abs() >= LEAST_MARKER;
            heights.push(match is_missing {
                true => f32::NAN,
                false => (value * f64::from(settings.height_scale)) as f32,
            });
        }
        Ok(Tile {
            grid: self.grid,
            heights,
        })
    }
}

/// Refuses a header that counts more than `bytes` could hold, before anything is allocated for it.
pub(super) fn check_room(
    grid: Grid,
    bits_per_pixel: usize,
    bytes: &[u8],
    best_compression: u64,
) -> Result<(), HeightMapFlaw> {
    let claimed = grid.sample_count() as u64 * bits_per_pixel as u64 / 8;
    if claimed <= bytes.len() as u64 * best_compression {
        return Ok(());
    }
    Err(HeightMapFlaw::CutOff {
        bytes: bytes.len(),
        columns: grid.columns,
        rows: grid.rows,
    })
}
