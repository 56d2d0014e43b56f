//! What a `.terrain.ron` file says.

use super::{TerrainError, field::check_cell_size};
use crate::ron_text;
use serde::{Deserialize, Serialize};

/// How a pixel stands for a height.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum HeightEncoding {
    /// One number for each sample, as it is stored.
    #[default]
    Grey,
    /// Mapbox's: (65,536 R + 256 G + B) / 10 − 10,000 metres.
    TerrainRgb,
    /// Mapzen's: 256 R + G + B / 256 − 32,768 metres.
    Terrarium,
}

/// The order of the bytes of a number in a raw file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ByteOrder {
    /// The lowest byte first.
    #[default]
    Little,
    /// The highest byte first.
    Big,
}

/// The height maps of the next tiles, for tiles that do not repeat each other's border samples.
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
    /// The tile beyond the corner between those two.
    pub south_east: Option<String>,
}

/// The content of a `.terrain.ron` file.
///
/// ```
/// use bevy_progressive_mesh::terrain::TerrainSettings;
///
/// let settings = TerrainSettings::from_ron(r#"(heightmap: "alps.png", cell_size: 30.0)"#).unwrap();
/// assert_eq!(settings, TerrainSettings::new("alps.png").with_cell_size(30.0));
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TerrainSettings {
    /// The height map's path, relative to the RON file. It is the only key that must be given.
    pub heightmap: String,
    /// How a pixel stands for a height.
    pub encoding: HeightEncoding,
    /// The distance between neighbouring samples. Default: 1.
    pub cell_size: f32,
    /// Multiplies the decoded value: the stored number for `Grey`, and else metres. Default: 1.
    pub height_scale: f32,
    /// The columns and rows. A raw file that is not square needs it; any other is checked against it.
    pub size: Option<(u32, u32)>,
    /// The byte order of a raw file.
    pub byte_order: ByteOrder,
    /// Whether the 16-bit numbers of a raw file have a sign.
    pub signed: bool,
    /// The decoded value, before `height_scale`, that marks a sample with no data.
    pub no_data: Option<f64>,
    /// Keeps every sample of the border at every level of detail, so that tiles meet with no gap.
    pub lock_border: bool,
    /// The next tiles, if they do not repeat this one's border samples.
    pub neighbours: Neighbours,
}

impl Default for TerrainSettings {
    fn default() -> Self {
        Self {
            heightmap: String::new(),
            encoding: HeightEncoding::Grey,
            cell_size: 1.0,
            height_scale: 1.0,
            size: None,
            byte_order: ByteOrder::Little,
            signed: false,
            no_data: None,
            lock_border: false,
            neighbours: Neighbours::default(),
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
        let has_odd_path = |it: &Self| it.files().any(|it| it.contains(char::is_control));
        let settings =
            ron_text::parse(text, has_odd_path).map_err(|error| TerrainError::Syntax {
                line: error.span.start.line,
                column: error.span.start.col,
                cause: error.code.to_string(),
            })?;
        settings.validate()?;
        Ok(settings)
    }

    /// Sets how a pixel stands for a height.
    pub fn with_encoding(mut self, encoding: HeightEncoding) -> Self {
        self.encoding = encoding;
        self
    }

    /// Sets the distance between neighbouring samples.
    pub fn with_cell_size(mut self, cell_size: f32) -> Self {
        self.cell_size = cell_size;
        self
    }

    /// Sets the factor on decoded values.
    pub fn with_height_scale(mut self, height_scale: f32) -> Self {
        self.height_scale = height_scale;
        self
    }

    /// The paths of the files to read, relative to the RON file: the height map, then any neighbours.
    pub fn files(&self) -> impl Iterator<Item = &str> {
        let neighbours = &self.neighbours;
        let neighbours = [&neighbours.east, &neighbours.south, &neighbours.south_east];
        std::iter::once(&self.heightmap)
            .chain(neighbours.into_iter().flatten())
            .map(String::as_str)
    }

    /// Checks that every value is in range.
    pub fn validate(&self) -> Result<(), TerrainError> {
        check_cell_size(self.cell_size)?;
        let neighbours = &self.neighbours;
        let has_both_sides = neighbours.east.is_some() && neighbours.south.is_some();
        let rules = [
            (!self.heightmap.is_empty(), "heightmap", "a file's path"),
            (self.height_scale.is_finite(), "height_scale", "finite"),
            (
                self.files().all(|path| !path.is_empty()),
                "neighbours",
                "paths of files",
            ),
            (
                has_both_sides || neighbours.south_east.is_none(),
                "south_east",
                "given together with `east` and `south`",
            ),
        ];
        match rules.into_iter().find(|(holds, ..)| !holds) {
            Some((_, key, expected)) => Err(TerrainError::Setting { key, expected }),
            None => Ok(()),
        }
    }
}
