//! The error for invalid terrain settings or heights.

use super::grid::{MAX_SAMPLES, MAX_SIDE};

/// Why terrain settings or heights are invalid.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TerrainError {
    /// The text is not RON, or has a key or a value that does not exist.
    #[error("line {line}, column {column}: {cause}")]
    Syntax {
        /// Counted from 1.
        line: usize,
        /// Counted from 1.
        column: usize,
        /// What the parser found.
        cause: String,
    },
    /// A setting is out of range.
    #[error("`{key}` must be {expected}")]
    Setting {
        /// Its key in the RON file.
        key: &'static str,
        /// The values that are allowed.
        expected: &'static str,
    },
    /// There are too few samples, or too many.
    #[error(
        "it has {columns} × {rows} samples, but each side must have 2 to {MAX_SIDE}, \
         and the whole at most {MAX_SAMPLES}"
    )]
    Size {
        /// The samples along X.
        columns: usize,
        /// The samples along Z.
        rows: usize,
    },
    /// The number of heights is not `columns` × `rows`.
    #[error("there are {heights} heights for {columns} × {rows} samples")]
    HeightCount {
        /// How many were given.
        heights: usize,
        /// The samples along X.
        columns: usize,
        /// The samples along Z.
        rows: usize,
    },
    /// A height is infinite, or beyond ±1e12.
    #[error("the height in column {column} of row {row} is beyond ±1e12")]
    HeightOutOfRange {
        /// Counted from 0.
        column: usize,
        /// Counted from 0.
        row: usize,
    },
    /// Every sample is marked as "no data", so there is no height to fill them from.
    #[error("every sample is marked as \"no data\"")]
    NoData,
}
