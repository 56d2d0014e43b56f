//! Why settings or heights do not make a terrain.

use super::grid::{LONGEST_SIDE, MOST_SAMPLES};

/// Why settings or heights do not make a terrain.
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
        /// Its key.
        key: &'static str,
        /// What it may be.
        expected: &'static str,
    },
    /// There are too few samples, or too many.
    #[error(
        "it has {columns} × {rows} samples, but each side must have 2 to {LONGEST_SIDE}, \
         and the whole at most {MOST_SAMPLES}"
    )]
    Size {
        /// The samples along X.
        columns: usize,
        /// The samples along Z.
        rows: usize,
    },
    /// The heights do not fill the grid.
    #[error("there are {heights} heights for {columns} × {rows} samples")]
    HeightCount {
        /// How many were given.
        heights: usize,
        /// The samples along X.
        columns: usize,
        /// The samples along Z.
        rows: usize,
    },
    /// A height is infinite, or absurdly large.
    #[error("the height in column {column} of row {row} is beyond ±1e12")]
    HeightOutOfRange {
        /// Counted from 0.
        column: usize,
        /// Counted from 0.
        row: usize,
    },
    /// There is nothing to fill the gaps from.
    #[error("every sample is marked as \"no data\"")]
    NoData,
}
