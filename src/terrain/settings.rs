//! The settings in a `.terrain.ron` file: which height map to read, and how to decode it.

use super::{TerrainError, error::MAX_WORLD_SIDE, height_field::check_cell_size};
use crate::ron_text;
use serde::{Deserialize, Serialize};

/// How the pixels of a height map encode heights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum HeightEncoding {
    /// One number for each sample, as it is stored.
    #[default]
    Grey,
    /// Mapbox's: (65,536 R + 256 G + B) / 10 − 10,000 meters.
    TerrainRgb,
    /// Mapzen's: 256 R + G + B / 256 − 32,768 meters.
    Terrarium,
}

/// The order of the bytes of a number in a raw file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ByteOrder {
    /// Little-endian: the least significant byte first.
    #[default]
    Little,
    /// Big-endian: the most significant byte first.
    Big,
}

/// The height maps of the adjacent tiles, for tiles that do not repeat each other's border samples.
///
/// The terrain grows by their first column and row, so that it reaches them. They are read with
/// this terrain's settings, and must be of its size.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Neighbours {
    /// The tile toward +X.
    pub east: Option<String>,
    /// The tile toward +Z.
    pub south: Option<String>,
    /// The tile toward +X and +Z. It needs both of the others.
    pub south_east: Option<String>,
}

/// A world: a grid of height maps of one size, which are loaded around the cameras.
///
/// The paths of `heightmap` and `holes` are then patterns. `{x}` and `{z}` stand for a map's numbers
/// along X and Z, and `{x:3}` pads one with zeros to three digits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TerrainGrid {
    /// The number of maps along X. Default: 1.
    pub columns: u32,
    /// The number of maps along Z. Default: 1.
    pub rows: u32,
    /// The numbers of the map at the origin. Default: `(0, 0)`.
    pub first: (i32, i32),
    /// How the numbers change from one map to the next, toward +X and +Z. Default: `(1, 1)`.
    pub step: (i32, i32),
    /// Whether a map repeats the border samples of its neighbors. By default, it does if both of its
    /// sides are odd, as with 1,025 or 3,601 samples.
    pub shared_borders: Option<bool>,
    /// The memory for heights, hierarchies and normal maps, in megabytes. Default: 256.
    pub memory_limit_mb: u32,
}

impl Default for TerrainGrid {
    fn default() -> Self {
        Self {
            columns: 1,
            rows: 1,
            first: (0, 0),
            step: (1, 1),
            shared_borders: None,
            memory_limit_mb: 256,
        }
    }
}

impl TerrainGrid {
    /// The defaults, for this many maps along X and Z.
    pub fn new(columns: u32, rows: u32) -> Self {
        Self {
            columns,
            rows,
            ..Self::default()
        }
    }

    /// Sets the memory limit, in megabytes.
    pub fn with_memory_limit_mb(mut self, megabytes: u32) -> Self {
        self.memory_limit_mb = megabytes;
        self
    }

    /// The path of the map in a column and a row. `None` if the pattern has braces around anything else.
    pub(crate) fn path(&self, pattern: &str, column: u32, row: u32) -> Option<String> {
        let number = |first: i32, step: i32, index: u32| {
            i64::from(first) + i64::from(step) * i64::from(index)
        };
        let mut pieces = pattern.split('{');
        let mut path = pieces.next()?.to_owned();
        for piece in pieces {
            let (field, rest) = piece.split_once('}')?;
            let (axis, width) = field.split_once(':').unwrap_or((field, "0"));
            let number = match axis {
                "x" => number(self.first.0, self.step.0, column),
                "z" => number(self.first.1, self.step.1, row),
                _ => return None,
            };
            let width = usize::from(width.parse::<u8>().ok()?);
            path += &format!("{number:0width$}{rest}");
        }
        Some(path)
    }

    fn validate(&self, settings: &TerrainSettings) -> Result<(), TerrainError> {
        let invalid = |key, expected| Err(TerrainError::Setting { key, expected });
        let sides = 1..=MAX_WORLD_SIDE;
        if !sides.contains(&self.columns.into()) || !sides.contains(&self.rows.into()) {
            return invalid("grid", "given `columns` and `rows` from 1 to 131,072");
        }
        if self.memory_limit_mb < 32 {
            return invalid("memory_limit_mb", "at least 32");
        }
        if settings.neighbours != Neighbours::default() {
            return invalid("neighbours", "left out where there is a `grid`");
        }
        let patterns = [
            ("heightmap", Some(&settings.heightmap)),
            ("holes", settings.holes.as_ref()),
        ];
        for (key, pattern) in patterns {
            let Some(pattern) = pattern else { continue };
            let [first, east, south] =
                [(0, 0), (1, 0), (0, 1)].map(|(x, z)| self.path(pattern, x, z));
            let repeats = (self.columns > 1 && first == east) || (self.rows > 1 && first == south);
            if first.is_none() || repeats {
                return invalid(
                    key,
                    "a pattern that gives each map a path, such as \"maps/{x}_{z}.png\"",
                );
            }
        }
        Ok(())
    }
}

/// The content of a `.terrain.ron` file: which height map to read, and how to turn it into a
/// [`HeightField`](super::HeightField).
///
/// ```
/// use bevy_progressive_mesh::terrain::TerrainSettings;
///
/// // Samples are 30 m apart, and the pixels hold decimeters.
/// let settings = TerrainSettings::new("alps.png").with_cell_size(30.0).with_height_scale(0.1);
///
/// let file = r#"(heightmap: "alps.png", cell_size: 30.0, height_scale: 0.1)"#;
/// assert_eq!(TerrainSettings::from_ron(file), Ok(settings));
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TerrainSettings {
    /// The height map's path, relative to the RON file. It is the only key that must be given.
    pub heightmap: String,
    /// How the pixels encode heights. Default: `Grey`.
    pub encoding: HeightEncoding,
    /// The distance between neighboring samples, in local units, from 1e-6 to 1e6. Default: 1.
    pub cell_size: f32,
    /// Converts a decoded value to local units. That value is the stored number for `Grey`, and
    /// meters for the other encodings. Default: 1.
    pub height_scale: f32,
    /// Whether a GeoTIFF's own cell size takes the place of `cell_size`. Default: `false`.
    pub file_cell_size: bool,
    /// Whether a GeoTIFF's own scale and offset convert its values. They never do if a `height_scale` is
    /// given. Default: `true`.
    pub file_scale: bool,
    /// The columns and rows. A raw file that is not square needs it; any other is checked against it.
    pub size: Option<(u32, u32)>,
    /// The byte order of a raw file. Default: `Little`.
    pub byte_order: ByteOrder,
    /// Whether the 16-bit numbers of a raw file are signed. Default: `false`.
    pub signed: bool,
    /// The decoded value, before `height_scale`, that marks a sample with no data.
    pub no_data: Option<f64>,
    /// Keeps every sample of the border at every level of detail, so that tiles meet with no crack.
    /// Default: `false`.
    pub lock_border: bool,
    /// The adjacent tiles, if they do not repeat this one's border samples.
    pub neighbours: Neighbours,
    /// The path of an image with a pixel for each cell or sample. Each that is not black or transparent is a hole.
    pub holes: Option<String>,
    /// The height of the water, in local units. The shoreline is then drawn within the pixel error.
    pub water_level: Option<f32>,
    /// Makes it a world of many height maps.
    pub grid: Option<TerrainGrid>,
}

impl Default for TerrainSettings {
    fn default() -> Self {
        Self {
            heightmap: String::new(),
            encoding: HeightEncoding::Grey,
            cell_size: 1.0,
            height_scale: 1.0,
            file_cell_size: false,
            file_scale: true,
            size: None,
            byte_order: ByteOrder::Little,
            signed: false,
            no_data: None,
            lock_border: false,
            neighbours: Neighbours::default(),
            holes: None,
            water_level: None,
            grid: None,
        }
    }
}

impl TerrainSettings {
    /// The defaults, for the height map at this path.
    pub fn new(heightmap: impl Into<String>) -> Self {
        Self {
            heightmap: heightmap.into(),
            ..Self::default()
        }
    }

    /// Parses and validates a `.terrain.ron` file. Optional values need no `Some`, and the
    /// backslashes of a path need not be doubled.
    pub fn from_ron(text: &str) -> Result<Self, TerrainError> {
        let path_has_control_character =
            |settings: &Self| settings.files().any(|path| path.contains(char::is_control));
        let mut settings = ron_text::parse(text, path_has_control_character).map_err(|error| {
            TerrainError::Syntax {
                line: error.span.start.line,
                column: error.span.start.col,
                cause: error.code.to_string(),
            }
        })?;
        // The value cannot show that a `height_scale` of 1 was given.
        #[derive(Deserialize)]
        #[serde(rename = "TerrainSettings")]
        struct ScaleKeys {
            height_scale: Option<f32>,
            file_scale: Option<bool>,
        }
        if let Ok(ScaleKeys {
            height_scale: Some(scale),
            file_scale: None,
        }) = ron_text::parse(text, |_| false)
        {
            settings = settings.with_height_scale(scale);
        }
        settings.validate()?;
        Ok(settings)
    }

    /// Sets how the pixels encode heights.
    pub fn with_encoding(mut self, encoding: HeightEncoding) -> Self {
        self.encoding = encoding;
        self
    }

    /// Sets the distance between neighboring samples.
    pub fn with_cell_size(mut self, cell_size: f32) -> Self {
        self.cell_size = cell_size;
        self
    }

    /// Takes the distance between neighboring samples from a GeoTIFF.
    pub fn with_file_cell_size(mut self) -> Self {
        self.file_cell_size = true;
        self
    }

    /// Sets the factor that converts decoded values to local units, in place of any that the file has.
    pub fn with_height_scale(mut self, height_scale: f32) -> Self {
        self.height_scale = height_scale;
        self.file_scale &= height_scale != 1.0;
        self
    }

    /// Sets the path of the mask of holes.
    pub fn with_holes(mut self, mask: impl Into<String>) -> Self {
        self.holes = Some(mask.into());
        self
    }

    /// Sets the height of the water.
    pub fn with_water_level(mut self, level: f32) -> Self {
        self.water_level = Some(level);
        self
    }

    /// Makes it a world of many height maps.
    pub fn with_grid(mut self, grid: TerrainGrid) -> Self {
        self.grid = Some(grid);
        self
    }

    /// The paths of the files to read, relative to the RON file: the height map, then any neighbors,
    /// then any mask of holes. For a world, they are its patterns.
    pub fn files(&self) -> impl Iterator<Item = &str> {
        let Neighbours {
            east,
            south,
            south_east,
        } = &self.neighbours;
        std::iter::once(&self.heightmap)
            .chain([east, south, south_east, &self.holes].into_iter().flatten())
            .map(String::as_str)
    }

    /// Checks that every value is in range.
    pub fn validate(&self) -> Result<(), TerrainError> {
        check_cell_size(self.cell_size)?;
        let invalid = |key, expected| Err(TerrainError::Setting { key, expected });
        if self.heightmap.is_empty() {
            return invalid("heightmap", "a file's path");
        }
        if !self.height_scale.is_finite() {
            return invalid("height_scale", "finite");
        }
        if self.water_level.is_some_and(|level| !level.is_finite()) {
            return invalid("water_level", "finite");
        }
        if self.holes.as_deref() == Some("") {
            return invalid("holes", "a file's path");
        }
        if self.files().any(str::is_empty) {
            return invalid("neighbours", "paths of files");
        }
        let has_both_sides = self.neighbours.east.is_some() && self.neighbours.south.is_some();
        if self.neighbours.south_east.is_some() && !has_both_sides {
            return invalid("south_east", "given together with `east` and `south`");
        }
        self.grid
            .as_ref()
            .map_or(Ok(()), |grid| grid.validate(self))
    }
}
