//! The `.pmesh` codec for a baked terrain: its heights, its collapses and their errors.
//!
//! The vertex hierarchy is not stored. The reader replays the collapses, which rebuilds it and
//! validates it. `docs/internals/file-format.md` gives every byte. Released files must stay readable,
//! so no change here may alter how an existing one reads.

use super::{
    DecodeError, Flaw,
    bytes::{ByteReader, ByteWriter},
    bytes::{WordReader, WordWriter},
    container::{Block, BlockCursor, TERRAIN_BLOCK, write_file},
};
use crate::progressive::BAKER_VERSION;
use crate::terrain::{
    BakedTerrain, HeightField,
    collapse::GridCollapser,
    grid::{Grid, GridSample},
    hierarchy::{QuantizedError, VertexHierarchy},
};
use std::ops::Range;

// The sections of the terrain block, in order. Wider values are split into byte planes, lowest first.
const HEADER: usize = 0;
/// The bits of each height, delta coded.
const HEIGHTS: Range<usize> = 1..5;
/// For each collapse, the index of the sample that it removes, delta coded.
const COLLAPSED_SAMPLES: Range<usize> = 5..9;
/// For each collapse, the [`rank_in_ring`] of its parent.
const PARENT_RANKS: usize = 9;
/// For each triangle that each collapse leaves, the two bytes of its error.
const ERROR_LOW_BYTES: usize = 10;
const ERROR_HIGH_BYTES: usize = 11;
const SECTION_COUNT: usize = 12;

/// A bit of the header's flags.
const LOCK_BORDER_FLAG: usize = 1;

impl BakedTerrain {
    /// The terrain as a `.pmesh` file. Equal terrains give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut sections = Vec::with_capacity(SECTION_COUNT);
        sections.push(write_header(&self.field));
        sections.extend(write_heights(self.field.heights()).0);
        let (samples, parent_ranks) = write_collapses(self.field.grid, &self.hierarchy);
        sections.extend(samples.0);
        sections.push(parent_ranks);
        sections.extend(write_errors(&self.hierarchy));
        debug_assert_eq!(sections.len(), SECTION_COUNT);
        write_file(&[Block::pack(TERRAIN_BLOCK, &sections)], BAKER_VERSION)
    }

    /// Reads a `.pmesh` file that holds a terrain. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut blocks = BlockCursor::open(bytes)?;
        blocks.check_complete(bytes)?;
        let block = blocks.next(bytes)?.ok_or(Flaw::Structure)?;
        if block.kind != TERRAIN_BLOCK {
            return Err(DecodeError::NotTerrain);
        }
        // A later release may add blocks. They are checked for damage, and otherwise ignored.
        while blocks.next(bytes)?.is_some() {}

        let sections = block.unpack(SECTION_COUNT)?;
        let heights = WordReader::new(&sections[HEIGHTS])?;
        let field = read_height_field(ByteReader(&sections[HEADER]), heights)?;
        let samples = WordReader::new(&sections[COLLAPSED_SAMPLES])?;
        let mut hierarchy = replay_collapses(&field, samples, &sections[PARENT_RANKS])?;
        read_errors(
            &mut hierarchy,
            &sections[ERROR_LOW_BYTES],
            &sections[ERROR_HIGH_BYTES],
        )?;
        Ok(Self { field, hierarchy })
    }
}

fn write_header(field: &HeightField) -> Vec<u8> {
    let mut header = ByteWriter::default();
    header.varint(field.columns());
    header.varint(field.rows());
    header.floats(&[field.cell_size()]);
    header.varint(if field.lock_border {
        LOCK_BORDER_FLAG
    } else {
        0
    });
    header.0
}

/// Each height is coded against the one before it, and the first against 0.
fn write_heights(heights: &[f32]) -> WordWriter {
    let mut words = WordWriter::default();
    let mut previous_bits = 0;
    for height in heights {
        words.delta(previous_bits, height.to_bits());
        previous_bits = height.to_bits();
    }
    words
}

fn read_height_field(mut header: ByteReader, mut words: WordReader) -> Result<HeightField, Flaw> {
    let grid = Grid::new(header.varint()?, header.varint()?).map_err(|_| Flaw::Count)?;
    let [cell_size] = header.floats()?;
    let flags = header.varint()?;

    Flaw::Count.unless(words.remaining() == grid.sample_count())?;
    let mut heights = Vec::with_capacity(grid.sample_count());
    let mut bits = 0;
    for _ in 0..grid.sample_count() {
        bits = words.delta(bits)?;
        heights.push(f32::from_bits(bits));
    }
    // `HeightField::new` would take NaN for "no data", which a baked terrain never has.
    Flaw::Number.unless(heights.iter().all(|height| height.is_finite()))?;
    let field =
        HeightField::new(grid.columns, grid.rows, cell_size, heights).map_err(|_| Flaw::Number)?;
    Ok(field.with_locked_border(flags & LOCK_BORDER_FLAG != 0))
}

/// How many samples of a one-ring come before `sample`, row by row. It identifies a neighbor wherever
/// the ring starts.
fn rank_in_ring(sample: GridSample, ring: impl Iterator<Item = GridSample>) -> usize {
    ring.filter(|&neighbor| neighbor < sample).count()
}

/// Returns the collapsed samples and the ranks of their parents.
fn write_collapses(grid: Grid, hierarchy: &VertexHierarchy) -> (WordWriter, Vec<u8>) {
    let mut samples = WordWriter::default();
    let mut parent_ranks = Vec::with_capacity(hierarchy.collapse_count);
    let mut previous_index = 0;
    for vertex in hierarchy.collapsed_vertices() {
        let index = grid.index(hierarchy.sample(vertex)) as u32;
        samples.delta(previous_index, index);
        previous_index = index;

        let parent = hierarchy.sample(hierarchy.parent(vertex));
        let ring = hierarchy.one_ring(vertex).iter();
        let rank = rank_in_ring(parent, ring.map(|&neighbor| hierarchy.sample(neighbor)));
        parent_ranks.push(rank as u8);
    }
    (samples, parent_ranks)
}

/// Applies the stored collapses to the full grid, and refuses any that is not legal.
fn replay_collapses(
    field: &HeightField,
    mut samples: WordReader,
    parent_ranks: &[u8],
) -> Result<VertexHierarchy, Flaw> {
    Flaw::Count.unless(samples.remaining() == parent_ranks.len())?;
    let mut mesh = GridCollapser::new(field);
    let mut index = 0;
    for &rank in parent_ranks {
        index = samples.delta(index)?;
        Flaw::Index.unless((index as usize) < field.grid.sample_count())?;
        let sample = field.grid.sample(index as usize);
        // A sample that has already collapsed has an empty one-ring, so no parent is found.
        let ring = mesh.one_ring(sample);
        let parent_index = ring
            .iter()
            .position(|&neighbor| rank_in_ring(neighbor, ring.iter().copied()) == usize::from(rank))
            .ok_or(Flaw::Index)?;
        Flaw::Split.unless(mesh.is_legal(sample, ring, parent_index))?;
        mesh.collapse(sample, parent_index);
    }
    Ok(mesh.into_hierarchy())
}

/// Returns the low bytes and the high bytes.
fn write_errors(hierarchy: &VertexHierarchy) -> [Vec<u8>; 2] {
    let (mut low_bytes, mut high_bytes) = (Vec::new(), Vec::new());
    for vertex in hierarchy.collapsed_vertices() {
        for (_, error) in hierarchy.patch(vertex) {
            let [low, high] = error.0.to_le_bytes();
            low_bytes.push(low);
            high_bytes.push(high);
        }
    }
    [low_bytes, high_bytes]
}

fn read_errors(
    hierarchy: &mut VertexHierarchy,
    low_bytes: &[u8],
    high_bytes: &[u8],
) -> Result<(), Flaw> {
    let collapsed = &hierarchy.vertices[..hierarchy.collapse_count];
    let patches = collapsed.iter().map(|vertex| vertex.patch_range());
    let count: usize = patches.clone().map(|patch| patch.len()).sum();
    Flaw::Count.unless(low_bytes.len() == count && high_bytes.len() == count)?;
    for (index, (&low, &high)) in patches.flatten().zip(low_bytes.iter().zip(high_bytes)) {
        let error = QuantizedError(u16::from_le_bytes([low, high]));
        Flaw::Number.unless(error < QuantizedError::INFINITY)?;
        hierarchy.errors[index] = error;
    }
    Ok(())
}
