//! The regular grid under a height field, and the neighbors of its samples at full detail.

use super::TerrainError;
use glam::IVec2;

pub(super) const MAX_SIDE: usize = crate::limits::TERRAIN_SIDE.max as usize;
pub(super) const MAX_SAMPLES: usize = crate::limits::TERRAIN_SAMPLES.max as usize;

/// The column and the row of a sample, in 16 bits each. Samples are ordered row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GridSample(u32);

impl GridSample {
    /// A sentinel that lies outside every grid.
    pub(super) const NONE: Self = Self(u32::MAX);

    #[inline]
    pub(super) fn new(column: usize, row: usize) -> Self {
        debug_assert!(column < MAX_SIDE && row < MAX_SIDE);
        Self((row << 16 | column) as u32)
    }

    #[inline]
    pub(super) fn column(self) -> usize {
        (self.0 & 0xffff) as usize
    }

    #[inline]
    pub(super) fn row(self) -> usize {
        (self.0 >> 16) as usize
    }

    #[inline]
    pub(super) fn to_ivec2(self) -> IVec2 {
        IVec2::new(self.column() as i32, self.row() as i32)
    }
}

/// Where in its grid a sample lies, which decides how it may collapse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GridLocation {
    Interior,
    /// On the border, between two corners.
    Side,
    Corner,
}

/// The number of samples along X and Z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    pub columns: usize,
    pub rows: usize,
}

impl Grid {
    /// Fails if there is not even one cell, or if the size is beyond the limits.
    pub fn new(columns: usize, rows: usize) -> Result<Self, TerrainError> {
        let sides = 2..=MAX_SIDE;
        if sides.contains(&columns) && sides.contains(&rows) && columns * rows <= MAX_SAMPLES {
            Ok(Self { columns, rows })
        } else {
            Err(TerrainError::Size { columns, rows })
        }
    }

    pub fn sample_count(self) -> usize {
        self.columns * self.rows
    }

    /// The row-major index of a sample.
    #[inline]
    pub fn index(self, sample: GridSample) -> usize {
        debug_assert!(sample.column() < self.columns && sample.row() < self.rows);
        sample.row() * self.columns + sample.column()
    }

    /// The inverse of [`index`](Self::index).
    pub fn sample(self, index: usize) -> GridSample {
        debug_assert!(index < self.sample_count());
        GridSample::new(index % self.columns, index / self.columns)
    }

    /// Every sample, row by row.
    pub fn samples(self) -> impl Iterator<Item = GridSample> {
        (0..self.rows)
            .flat_map(move |row| (0..self.columns).map(move |column| GridSample::new(column, row)))
    }

    #[inline]
    pub fn location(self, sample: GridSample) -> GridLocation {
        let in_outer_column = sample.column() == 0 || sample.column() == self.columns - 1;
        let in_outer_row = sample.row() == 0 || sample.row() == self.rows - 1;
        match (in_outer_column, in_outer_row) {
            (false, false) => GridLocation::Interior,
            (true, false) | (false, true) => GridLocation::Side,
            (true, true) => GridLocation::Corner,
        }
    }

    /// The one-ring of a sample at full detail, counter-clockwise from above. That of a border
    /// sample starts and ends on the border.
    pub(super) fn one_ring(self, sample: GridSample) -> impl Iterator<Item = GridSample> {
        const OFFSETS: [[isize; 2]; 6] = [[1, 0], [1, -1], [0, -1], [-1, 0], [-1, 1], [0, 1]];
        let neighbors = OFFSETS.map(|[dx, dz]| {
            let column = sample.column().wrapping_add_signed(dx);
            let row = sample.row().wrapping_add_signed(dz);
            (column < self.columns && row < self.rows).then(|| GridSample::new(column, row))
        });
        let first_outside = neighbors.iter().position(Option::is_none).unwrap_or(0);
        (first_outside..first_outside + 6).filter_map(move |index| neighbors[index % 6])
    }
}
