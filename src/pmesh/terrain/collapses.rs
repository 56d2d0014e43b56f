//! A terrain of format version 1: one block with its heights, its collapses and their errors.

use super::{Header, write_header};
use crate::{
    pmesh::{
        Flaw,
        bytes::{ByteReader, DeltaReader, WordWriter},
        container::{Block, TERRAIN_BLOCK},
    },
    terrain::{
        BakedTerrain, HeightField, Overview,
        hierarchy::{
            QuantizedError,
            collapses::{CollapseError, Collapses},
        },
    },
};
use std::{borrow::Cow, ops::Range, sync::Arc};

// The sections, in order. Wider values are split into byte planes, lowest first.
const HEADER: usize = 0;
const HEIGHTS: Range<usize> = 1..5;
const COLLAPSED_SAMPLES: Range<usize> = 5..9;
const PARENT_RANKS: usize = 9;
const ERROR_LOW_BYTES: usize = 10;
const ERROR_HIGH_BYTES: usize = 11;
const SECTION_COUNT: usize = 12;

pub(super) fn write(field: &HeightField, collapses: &Collapses) -> Block<'static> {
    let mut sections = vec![write_header(field)];
    sections.extend(write_deltas(field.heights().iter().map(|it| it.to_bits())));
    sections.extend(write_deltas(collapses.samples.iter().copied()));
    sections.push(collapses.parent_ranks.clone());
    let errors = collapses.errors.iter().map(|error| error.0.to_le_bytes());
    sections.extend([0, 1].map(|byte| errors.clone().map(|bytes| bytes[byte]).collect()));
    debug_assert_eq!(sections.len(), SECTION_COUNT);
    Block::pack(TERRAIN_BLOCK, &sections)
}

/// It does not replay the collapses.
pub(super) fn read(block: &Block) -> Result<BakedTerrain, Flaw> {
    let sections = block.unpack(SECTION_COUNT)?;
    let header = Header::read(&mut ByteReader(&sections[HEADER]))?;
    let heights = read_deltas(&sections[HEIGHTS], header.grid.sample_count())?;
    let field = header.to_field(bytemuck::cast_vec(heights))?;

    let parent_ranks = sections[PARENT_RANKS].to_vec();
    let (low_bytes, high_bytes) = (&sections[ERROR_LOW_BYTES], &sections[ERROR_HIGH_BYTES]);
    Flaw::Count.unless(low_bytes.len() == high_bytes.len())?;
    let error = |(&low, &high)| QuantizedError(u16::from_le_bytes([low, high]));
    let errors: Vec<_> = low_bytes.iter().zip(high_bytes.iter()).map(error).collect();
    Flaw::Number.unless(errors.iter().all(|&it| it < QuantizedError::INFINITY))?;
    let mut terrain = BakedTerrain::unbaked(Arc::new(field));
    terrain.overview = Overview::from_collapses(Collapses {
        samples: read_deltas(&sections[COLLAPSED_SAMPLES], parent_ranks.len())?,
        parent_ranks,
        errors,
    });
    Ok(terrain)
}

/// Each word is coded against the one before it, and the first against 0.
fn write_deltas(words: impl Iterator<Item = u32>) -> [Vec<u8>; 4] {
    let (mut writer, mut previous) = (WordWriter::default(), 0);
    words.for_each(|word| writer.delta(std::mem::replace(&mut previous, word), word));
    writer.0
}

fn read_deltas(planes: &[Cow<[u8]>], count: usize) -> Result<Vec<u32>, Flaw> {
    Flaw::Count.unless(planes.iter().all(|plane| plane.len() == count))?;
    let (mut words, mut sum) = (vec![0; count], 0u32);
    DeltaReader::new(planes)?.read(&mut words)?;
    for word in &mut words {
        sum = sum.wrapping_add(*word);
        *word = sum;
    }
    Ok(words)
}

impl From<CollapseError> for Flaw {
    fn from(error: CollapseError) -> Self {
        match error {
            CollapseError::NoSuchSample => Self::Index,
            CollapseError::Illegal => Self::Split,
            CollapseError::ErrorCount => Self::Count,
        }
    }
}
