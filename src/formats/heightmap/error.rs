//! The errors and warnings of reading a height map.

use crate::{
    formats::ContentError,
    terrain::{HeightEncoding, TerrainError},
};

/// A [`HeightMapFlaw`] with the path of its file.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{file}: {cause}")]
#[non_exhaustive]
pub struct HeightMapError {
    /// Its path, as the settings give it.
    pub file: String,
    /// What is wrong.
    pub cause: HeightMapFlaw,
}

/// Why a height map cannot be read.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HeightMapFlaw {
    /// The settings name more files than were passed.
    #[error("its content was not given")]
    NotGiven,
    /// The file is empty, or a Git LFS pointer.
    #[error(transparent)]
    Content(#[from] ContentError),
    /// Neither the content nor the name identifies a format.
    #[error("it is not a PNG or TIFF image, and its name does not end in .hgt, .raw, .r16 or .r32")]
    UnknownFormat,
    /// The image decoder failed.
    #[error("it cannot be read as {format}: {cause}")]
    Undecodable {
        /// `PNG` or `TIFF`.
        format: &'static str,
        /// The decoder's message.
        cause: String,
    },
    /// The header declares more pixels than the file could hold.
    #[error("it is cut off or miscounted: {bytes} bytes cannot hold {columns} × {rows} pixels")]
    CutOff {
        /// The file's length in bytes.
        bytes: usize,
        /// The width in the header, in pixels.
        columns: usize,
        /// The height in the header, in pixels.
        rows: usize,
    },
    /// The pixels are not of the kind that the encoding needs.
    #[error("the encoding {encoding:?} needs {needs}")]
    Encoding {
        /// The settings' encoding.
        encoding: HeightEncoding,
        /// What it needs.
        needs: &'static str,
    },
    /// A raw file with no `size` is not square.
    #[error(
        "its {bytes} bytes are no square of {sample_bytes}-byte samples: check the file, or give `size`"
    )]
    NotSquare {
        /// The file's length in bytes.
        bytes: usize,
        /// The length of one sample in bytes.
        sample_bytes: usize,
    },
    /// A raw file's length does not match its `size`.
    #[error("it has {bytes} bytes, but {} × {} samples take {expected}", size.0, size.1)]
    WrongLength {
        /// The file's length in bytes.
        bytes: usize,
        /// The columns and rows.
        size: (usize, usize),
        /// The length in bytes that they need.
        expected: usize,
    },
    /// An image differs from `size`, or a neighboring tile from the terrain's own height map.
    #[error("it has {} × {} samples, not {} × {}", actual.0, actual.1, expected.0, expected.1)]
    WrongSize {
        /// Its columns and rows.
        actual: (usize, usize),
        /// Those that it should have.
        expected: (usize, usize),
    },
    /// The settings or the heights do not make a terrain.
    #[error(transparent)]
    Terrain(#[from] TerrainError),
    /// A mask of holes has pixels that are not grey.
    #[error("a mask of holes must be grey: black for ground, and white for holes")]
    ColoredMask,
    /// The settings have a `grid`, so they describe more than one height field.
    #[error("it is the pattern of a `grid`, which only a game can load: name one height map")]
    World,
    /// The settings ask for the file's own cell size, and it has none.
    #[error("it gives no cell size: set `cell_size` in place of `file_cell_size`")]
    NoCellSize,
}

/// Something that a GeoTIFF says of itself, and that the terrain does not follow.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HeightMapWarning {
    /// The settings give a `height_scale`, or turn `file_scale` off.
    #[error(
        "the height map's own scale of {scale} and offset of {offset} are not applied: to apply them, leave out `height_scale` and `file_scale`"
    )]
    ScaleIgnored {
        /// The factor from a stored value to a height.
        scale: f64,
        /// What is then added.
        offset: f64,
    },
    /// The settings' `cell_size` differs from this one.
    #[error("the height map's own cell size is {0}: to use it, set `file_cell_size: true`")]
    CellSizeIgnored(f32),
    /// A terrain's cells are square, and the file's are so many times as long along Z as along X.
    #[error("the height map's cells are not square: scale the terrain by {0:.4} along Z")]
    CellsNotSquare(f32),
}

impl HeightMapFlaw {
    pub(super) fn in_file(self, file: &str) -> HeightMapError {
        HeightMapError {
            file: file.to_owned(),
            cause: self,
        }
    }

    pub(super) fn undecodable(format: &'static str, cause: impl ToString) -> Self {
        Self::Undecodable {
            format,
            cause: cause.to_string(),
        }
    }
}
