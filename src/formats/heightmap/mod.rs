//! Reads height maps from bytes: PNG, TIFF, SRTM and raw files.
//!
//! Each format's module decodes its samples, and [`pixels`] turns those into heights.

mod error;
mod geotiff;
mod pixels;
mod png;
mod raw;
mod tiff;

pub use error::{HeightMapError, HeightMapFlaw, HeightMapWarning};

use super::text::check_content;
use crate::terrain::{Grid, HeightField, TerrainSettings};
use geotiff::FileUnits;
use raw::RawFormat;

/// The heights of one file, row by row. NaN stands for "no data".
struct HeightTile {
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
        Self::read_and_warn(settings, files, drop)
    }

    /// As [`read`](Self::read), and passes each warning about the first file to `warn`.
    pub(crate) fn read_and_warn(
        settings: &TerrainSettings,
        files: &[impl AsRef<[u8]>],
        warn: impl FnMut(HeightMapWarning),
    ) -> Result<Self, HeightMapError> {
        let main_file_error = |cause: HeightMapFlaw| cause.in_file(&settings.heightmap);
        settings
            .validate()
            .map_err(|cause| main_file_error(cause.into()))?;
        if settings.grid.is_some() {
            return Err(main_file_error(HeightMapFlaw::World));
        }
        let mut files = files.iter().map(AsRef::as_ref);
        let mut next_file = |name: &str| files.next().ok_or(HeightMapFlaw::NotGiven.in_file(name));
        let mut read_next = |name: &str, size| {
            read_tile(name, next_file(name)?, settings, size).map_err(|cause| cause.in_file(name))
        };
        let size = settings.size.map(|(x, z)| (x as usize, z as usize));
        let (tile, units) = read_next(&settings.heightmap, size)?;
        let cell_size = units.cell_size(settings).map_err(main_file_error)?;
        units.warnings(settings).for_each(warn);
        let own_grid = tile.grid;
        let size = Some((own_grid.columns, own_grid.rows));
        let mut read_neighbor = |name: &Option<String>| {
            let tile = name.as_ref().map(|name| Ok(read_next(name, size)?.0));
            tile.transpose()
        };
        let east = read_neighbor(&settings.neighbours.east)?;
        let south = read_neighbor(&settings.neighbours.south)?;
        let south_east = read_neighbor(&settings.neighbours.south_east)?;
        let HeightTile { grid, heights } = tile.extend_to_neighbors(east, south, south_east);
        let mut field = Self::new(grid.columns, grid.rows, cell_size, heights)
            .map_err(|cause| main_file_error(cause.into()))?;
        if let Some(name) = &settings.holes {
            let mask = read_mask(name, next_file(name)?, settings, own_grid)?;
            let rows = mask.chunks(own_grid.columns).take(grid.rows - 1);
            let holes = rows.flat_map(|row| &row[..grid.columns - 1]).copied();
            field = field
                .with_holes(holes.collect())
                .map_err(|cause| HeightMapFlaw::from(cause).in_file(name))?;
        }
        let field = field.with_locked_border(settings.lock_border);
        Ok(field.with_water_level(settings.water_level))
    }
}

/// For each sample of a height map, whether the cell that starts at it is a hole.
pub(crate) fn read_mask(
    name: &str,
    bytes: &[u8],
    settings: &TerrainSettings,
    Grid { columns, rows }: Grid,
) -> Result<Vec<bool>, HeightMapError> {
    let as_gray = TerrainSettings {
        byte_order: settings.byte_order,
        file_scale: false,
        ..TerrainSettings::default()
    };
    let read = |size| read_tile(name, bytes, &as_gray, Some(size));
    let mask = read((columns, rows)).or_else(|cause| read((columns - 1, rows - 1)).or(Err(cause)));
    let (mask, _) = mask.map_err(|cause| match cause {
        HeightMapFlaw::Encoding { .. } => HeightMapFlaw::ColoredMask.in_file(name),
        cause => cause.in_file(name),
    })?;
    let mut holes = vec![false; columns * rows];
    for (holes, values) in holes
        .chunks_mut(columns)
        .zip(mask.heights.chunks(mask.grid.columns))
    {
        // A transparent pixel is NaN, which is no hole.
        holes
            .iter_mut()
            .zip(values)
            .for_each(|(hole, &value)| *hole = value > 0.0);
    }
    Ok(holes)
}

/// Raw files have no magic number, so they are recognized by extension, and images by content.
fn read_tile(
    name: &str,
    bytes: &[u8],
    settings: &TerrainSettings,
    size: Option<(usize, usize)>,
) -> Result<(HeightTile, FileUnits), HeightMapFlaw> {
    check_content(bytes)?;
    let without_units = |tile| (tile, FileUnits::default());
    let (tile, units) = match (RawFormat::from_extension(name, settings), bytes) {
        (Some(format), _) => format.read(bytes, settings, size).map(without_units),
        (None, [0x89, b'P', b'N', b'G', ..]) => png::read(bytes, settings).map(without_units),
        (None, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]) => {
            tiff::read(bytes, settings)
        }
        (None, _) => Err(HeightMapFlaw::UnknownFormat),
    }?;
    let actual = (tile.grid.columns, tile.grid.rows);
    match size {
        Some(expected) if expected != actual => Err(HeightMapFlaw::WrongSize { actual, expected }),
        _ => Ok((tile, units)),
    }
}

impl HeightTile {
    /// Appends the first column of `east` and the first row of `south`, so that this tile meets its
    /// neighbors. All tiles have the same size.
    fn extend_to_neighbors(
        self,
        east: Option<Self>,
        south: Option<Self>,
        south_east: Option<Self>,
    ) -> Self {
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
            if east.is_some() {
                heights.push(south_east.map_or(f32::NAN, |tile| tile.heights[0]));
            }
        }
        debug_assert_eq!(heights.len(), grid.sample_count());
        Self { grid, heights }
    }
}
