//! The heights and holes of one or more grids, in the sections of a block.
//!
//! A height is a word: its place in a table of all the heights if they are few, as those of a 16-bit map are,
//! and otherwise its bits. Each word is coded against the plane through its three earlier neighbors.

use crate::{
    pmesh::{
        Flaw,
        bytes::{ByteReader, ByteWriter, DeltaReader, WordWriter},
    },
    terrain::{HeightField, grid::Grid},
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::borrow::Cow;

/// The table, four byte planes, and the holes.
pub(super) const HEIGHT_SECTIONS: usize = 6;
const MAX_TABLE_LENGTH: usize = 1 << 16;

pub(super) struct HeightWriter {
    table: Vec<f32>,
    /// By a height's bits. It is empty if there is no table.
    places: FxHashMap<u32, u32>,
    words: WordWriter,
    holes: Vec<u8>,
}

impl HeightWriter {
    /// For grids with these heights.
    pub fn new<'a>(heights: impl IntoIterator<Item = &'a [f32]>) -> Self {
        let mut distinct = FxHashSet::default();
        let mut heights = heights.into_iter().flatten();
        if heights.any(|it| distinct.insert(it.to_bits()) && distinct.len() > MAX_TABLE_LENGTH) {
            distinct.clear();
        }
        let mut table: Vec<_> = distinct.into_iter().map(f32::from_bits).collect();
        table.sort_unstable_by(f32::total_cmp);
        Self {
            places: table.iter().map(|it| it.to_bits()).zip(0..).collect(),
            table,
            words: WordWriter::default(),
            holes: Vec::new(),
        }
    }

    pub fn push(&mut self, field: &HeightField) {
        let mut above = vec![0; field.columns()];
        for row in field.heights().chunks(field.columns()) {
            let mut last_rise = 0u32;
            for (height, above) in row.iter().zip(&mut above) {
                let word = *self
                    .places
                    .get(&height.to_bits())
                    .unwrap_or(&height.to_bits());
                let rise = word.wrapping_sub(std::mem::replace(above, word));
                self.words
                    .delta(std::mem::replace(&mut last_rise, rise), rise);
            }
        }
        self.holes.push((!field.holes().is_empty()).into());
        let pack = |eight: &[bool]| eight.iter().rfold(0, |byte, &it| byte << 1 | u8::from(it));
        self.holes.extend(field.holes().chunks(8).map(pack));
    }

    pub fn finish(mut self) -> impl Iterator<Item = Vec<u8>> {
        for plane in &mut self.words.0[1..] {
            if plane.iter().all(|&byte| byte == 0) {
                plane.clear();
            }
        }
        let mut table = ByteWriter::default();
        table.floats(&self.table);
        [table.0]
            .into_iter()
            .chain(self.words.0)
            .chain([self.holes])
    }
}

pub(super) struct HeightReader<'a> {
    table: Vec<f32>,
    words: DeltaReader<'a>,
    holes: ByteReader<'a>,
}

impl<'a> HeightReader<'a> {
    pub fn new(sections: &'a [Cow<[u8]>]) -> Result<Self, Flaw> {
        let (table, rest) = sections[0].as_chunks();
        Flaw::Count.unless(rest.is_empty())?;
        Ok(Self {
            table: table.iter().copied().map(f32::from_le_bytes).collect(),
            words: DeltaReader::new(&sections[1..])?,
            holes: ByteReader(&sections[5]),
        })
    }

    /// The heights of the next grid, which may be any floats, and its holes, which may be empty.
    pub fn next(&mut self, grid: Grid) -> Result<(Vec<f32>, Vec<bool>), Flaw> {
        Flaw::Count.unless(self.words.remaining() >= grid.sample_count())?;
        let mut heights = Vec::with_capacity(grid.sample_count());
        let (mut words, mut deltas) = (vec![0u32; grid.columns], vec![0; grid.columns]);
        for _ in 0..grid.rows {
            self.words.read(&mut deltas)?;
            let mut rise = 0u32;
            for (word, &delta) in words.iter_mut().zip(&deltas) {
                rise = rise.wrapping_add(delta);
                *word = word.wrapping_add(rise);
            }
            if self.table.is_empty() {
                heights.extend(words.iter().copied().map(f32::from_bits));
            } else {
                let highest = words.iter().copied().fold(0, u32::max);
                Flaw::Index.unless((highest as usize) < self.table.len())?;
                heights.extend(words.iter().map(|&word| self.table[word as usize]));
            }
        }
        let cells = match self.holes.array()? {
            [0] => 0,
            _ => (grid.columns - 1) * (grid.rows - 1),
        };
        let bits = self.holes.take(cells.div_ceil(8))?;
        let holes = (0..cells).map(|cell| bits[cell / 8] >> (cell % 8) & 1 == 1);
        Ok((heights, holes.collect()))
    }

    pub fn finish(self) -> Result<(), Flaw> {
        Flaw::Count.unless(self.words.remaining() == 0 && self.holes.is_empty())
    }
}
