//! The errors for invalid terrain settings or heights, and for ground that is not loaded.

use super::grid::{MAX_SAMPLES, MAX_SIDE};
use glam::Vec2;

pub(super) const MAX_WORLD_SIDE: u64 = crate::limits::WORLD_SIDE.max;

/// A query or an edit has reached a part of a world whose heights are not in memory. They load when a
/// camera is near.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the ground at x = {}, z = {} is not loaded", point.x, point.y)]
#[non_exhaustive]
pub struct NotLoaded {
    /// The x and z of a point in that part, in the terrain's local space.
    pub point: Vec2,
}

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
    /// A height is infinite or beyond ±1e12, or an edit gives NaN.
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
    /// The number of values for the holes is not that of the cells.
    #[error("there are {values} values for the holes of {columns} × {rows} cells")]
    HoleCount {
        /// How many were given.
        values: usize,
        /// The cells along X.
        columns: usize,
        /// The cells along Z.
        rows: usize,
    },
    /// A [world](super::TerrainGrid) is too wide.
    #[error(
        "its height maps add up to {columns} × {rows} samples, but a side may have {MAX_WORLD_SIDE}"
    )]
    WorldSize {
        /// The samples along X.
        columns: u64,
        /// The samples along Z.
        rows: u64,
    },
    /// An edit reaches a part of a world that is not loaded.
    #[error(transparent)]
    NotLoaded(#[from] NotLoaded),
}
