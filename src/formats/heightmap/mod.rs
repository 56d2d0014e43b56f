//! Height maps: PNG, TIFF, SRTM and raw files, read from bytes.

mod error;
mod pixels;
mod png;
mod raw;
mod tiff;

pub use error::{HeightMapError, HeightMapFlaw};

use super::content::check_content;
use crate::terrain::{Grid, HeightField, TerrainSettings};
use raw::RawFormat;

/// Heights as one file holds them, row by row. NaN stands for "no data".
struct Tile {
    grid: Grid,
    heights: Vec<f32>,
}

impl HeightField {
    /// Decodes the height map that `settings` describe. Any bytes are safe to pass.
    ///
    /// `files` holds the content of each of [`TerrainSettings::files`], in that order.
    pub fn read(
        settings: &TerrainSettings,
        files: &[impl AsRef<[u8]>],
    ) -> Result<Self, HeightMapError> {
        let own_error = |cause: HeightMapFlaw| cause.in_file(&settings.heightmap);
        settings.validate().map_err(|it| own_error(it.into()))?;
        let mut files = files.iter().map(AsRef::as_ref);
        let mut next = |name: &str, size| {
            let bytes = files.next().ok_or(HeightMapFlaw::NotGiven);
            let tile = bytes.and_then(|bytes| read_tile(name, bytes, settings, size));
            tile.map_err(|cause| cause.in_file(name))
        };
        let size = settings.size.map(|(x, z)| (x as usize, z as usize));
        let tile = next(&settings.heightmap, size)?;
        let size = Some((tile.grid.columns, tile.grid.rows));
        let mut neighbour = |name: &Option<String>| {
            let tile = name.as_ref().map(|name| next(name, size));
            tile.transpose()
        };
        let east = neighbour(&settings.neighbours.east)?;
        let south = neighbour(&settings.neighbours.south)?;
        let south_east = neighbour(&settings.neighbours.south_east)?;
        let Tile { grid, heights } = tile.reaching(east, south, south_east);
        let field = Self::new(grid.columns, grid.rows, settings.cell_size, heights);
        Ok((field.map_err(|it| own_error(it.into()))?).with_locked_border(settings.lock_border))
    }
}

/// Raw files have no magic, so their names tell them. An image is told by its content.
fn read_tile(
    name: &str,
    bytes: &[u8],
    settings: &TerrainSettings,
    size: Option<(usize, usize)>,
) -> Result<Tile, HeightMapFlaw> {
    check_content(bytes)?;
    let tile = match (RawFormat::of(name, settings), bytes) {
        (Some(format), _) => format.read(bytes, settings, size),
        (None, [0x89, b'P', b'N', b'G', ..]) => png::read(bytes, settings),
        (None, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]) => {
            tiff::read(bytes, settings)
        }
        (None, _) => Err(HeightMapFlaw::UnknownFormat),
    }?;
    let actual = (tile.grid.columns, tile.grid.rows);
    match size {
        Some(expected) if expected != actual => Err(HeightMapFlaw::WrongSize { actual, expected }),
        _ => Ok(tile),
    }
}

impl Tile {
    /// Adds the first column of `east` and the first row of `south`. All tiles are of one size.
    fn reaching(self, east: Option<Self>, south: Option<Self>, south_east: Option<Self>) -> Self {
        if east.is_none() && south.is_none() {
            return self;
        }
        let Grid { columns, rows } = self.grid;
        let grid = Grid {
            columns: columns + usize::from(east.is_some()),
            rows: rows + usize::from(south.is_some()),
        };
        let mut heights = Vec::with_capacity(grid.sample_count());
        for (index, row) in self.heights.chunks(columns).enumerate() {
            heights.extend_from_slice(row);
            heights.extend(east.as_ref().map(|east| east.heights[index * columns]));
        }
        if let Some(south) = south {
            heights.extend_from_slice(&south.heights[..columns]);
            heights.extend(east.map(|_| south_east.map_or(f32::NAN, |tile| tile.heights[0])));
        }
        Self { grid, heights }
    }
}
