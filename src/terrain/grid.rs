//! The plan of a height field, in whole numbers, so that every test of shape is exact.

use super::TerrainError;

pub(crate) const LONGEST_SIDE: usize = crate::limits::TERRAIN_SIDE.most as usize;
pub(crate) const MOST_SAMPLES: usize = crate::limits::TERRAIN_SAMPLES.most as usize;

/// A place in the grid. Samples are ordered row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sample(u32);

impl Sample {
    /// Outside every grid.
    pub const NONE: Self = Self(u32::MAX);

    #[inline]
    pub fn new(column: usize, row: usize) -> Self {
        Self((row << 16 | column) as u32)
    }

    #[inline]
    pub fn column(self) -> usize {
        (self.0 & 0xffff) as usize
    }

    #[inline]
    pub fn row(self) -> usize {
        (self.0 >> 16) as usize
    }

    /// The columns and rows from `origin` to here.
    #[inline]
    pub fn offset_from(self, origin: Self) -> [i64; 2] {
        [
            self.column() as i64 - origin.column() as i64,
            self.row() as i64 - origin.row() as i64,
        ]
    }
}

/// Twice the area in cells. It is positive if the triangle faces up.
#[inline]
pub(crate) fn double_area([a, b, c]: [Sample; 3]) -> i64 {
    let ([bx, bz], [cx, cz]) = (b.offset_from(a), c.offset_from(a));
    bz * cx - bx * cz
}

/// A size within the limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    pub columns: usize,
    pub rows: usize,
}

impl Grid {
    pub fn new(columns: usize, rows: usize) -> Result<Self, TerrainError> {
        let sides = 2..=LONGEST_SIDE;
        if sides.contains(&columns) && sides.contains(&rows) && columns * rows <= MOST_SAMPLES {
            Ok(Self { columns, rows })
        } else {
            Err(TerrainError::Size { columns, rows })
        }
    }

    pub fn sample_count(self) -> usize {
        self.columns * self.rows
    }

    #[inline]
    pub(crate) fn index(self, sample: Sample) -> usize {
        sample.row() * self.columns + sample.column()
    }

    pub(crate) fn sample(self, index: usize) -> Sample {
        Sample::new(index % self.columns, index / self.columns)
    }

    pub(crate) fn samples(self) -> impl Iterator<Item = Sample> {
        (0..self.rows)
            .flat_map(move |row| (0..self.columns).map(move |column| Sample::new(column, row)))
    }

    /// 0 inside, 1 on a side, and 2 at a corner.
    #[inline]
    pub(crate) fn sides_at(self, sample: Sample) -> u8 {
        let is_end = |place: usize, count: usize| u8::from(place == 0 || place == count - 1);
        is_end(sample.column(), self.columns) + is_end(sample.row(), self.rows)
    }

    /// The neighbours at full detail, counter-clockwise from above. On the border, they run from
    /// one neighbour on it to the other.
    pub(crate) fn neighbours(self, sample: Sample) -> impl Iterator<Item = Sample> {
        const STEPS: [[isize; 2]; 6] = [[1, 0], [1, -1], [0, -1], [-1, 0], [-1, 1], [0, 1]];
        let around = STEPS.map(|[across, down]| {
            let column = sample.column().wrapping_add_signed(across);
            let row = sample.row().wrapping_add_signed(down);
            (column < self.columns && row < self.rows).then(|| Sample::new(column, row))
        });
        let gap = around.iter().position(Option::is_none).unwrap_or(0);
        (gap..gap + 6).filter_map(move |step| around[step % 6])
    }
}
