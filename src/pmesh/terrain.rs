//! A baked terrain in the frame of a `.pmesh` file: its heights, its collapses and their errors.
//!
//! `docs/file-format.md` gives every byte. Files are kept for ever, so no change here may alter how
//! an existing one reads.

use super::{
    DecodeError, Flaw,
    bytes::{Reader, Writer},
    container::{Block, BlockCursor, TERRAIN_BLOCK, write_file},
    streams::{WordReader, WordWriter},
};
use crate::{
    geometry::VertexId,
    terrain::{
        BakedTerrain, HeightField,
        collapser::Collapser,
        grid::Grid,
        hierarchy::{ErrorCode, Hierarchy},
    },
};
use std::borrow::Cow;

/// The header, four planes of heights, four of samples, the parents, and two planes of errors.
const SECTIONS: usize = 12;
const LOCKS_BORDER: usize = 1;

impl BakedTerrain {
    /// The terrain as a `.pmesh` file. Equal terrains give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (field, hierarchy) = (&self.field, &self.hierarchy);
        let mut header = Writer::default();
        header.number(field.columns());
        header.number(field.rows());
        header.floats(&[field.cell_size()]);
        header.number(if field.locks_border { LOCKS_BORDER } else { 0 });

        let mut heights = WordWriter::default();
        heights.floats(&[0.0], field.heights());
        heights.floats(field.heights(), &field.heights()[1..]);

        let (mut samples, mut previous) = (WordWriter::default(), 0);
        let (mut parents, mut low_errors, mut high_errors) = (Vec::new(), Vec::new(), Vec::new());
        for id in (0..hierarchy.collapse_count).map(VertexId::new) {
            let sample_of = |id: VertexId| hierarchy.vertices[id].sample;
            let index = field.grid.index(sample_of(id)) as u32;
            samples.step(std::mem::replace(&mut previous, index), index);
            let parent = sample_of(hierarchy.parent(id));
            let ring = hierarchy.ring(id).iter();
            parents.push(ring.filter(|&&it| sample_of(it) < parent).count() as u8);
            for (_, error) in hierarchy.patch(id) {
                let [low, high] = error.0.to_le_bytes();
                low_errors.push(low);
                high_errors.push(high);
            }
        }
        let mut sections = vec![header.0];
        sections.extend(heights.0.into_iter().chain(samples.0));
        sections.extend([parents, low_errors, high_errors]);
        write_file(&[Block::pack(TERRAIN_BLOCK, &sections)])
    }

    /// Reads a `.pmesh` file that holds a terrain. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut blocks = BlockCursor::open(bytes)?;
        blocks.expect_whole(bytes)?;
        let block = blocks.next(bytes)?.ok_or(Flaw::Structure)?;
        if block.kind != TERRAIN_BLOCK {
            return Err(DecodeError::NotTerrain);
        }
        // Further blocks are for later releases.
        while blocks.next(bytes)?.is_some() {}
        let sections = block.unpack(SECTIONS)?;
        let field = read_field(Reader(&sections[0]), WordReader::new(&sections[1..5])?)?;
        let mut hierarchy = replay(&field, WordReader::new(&sections[5..9])?, &sections[9])?;
        read_errors(&mut hierarchy, &sections[10..])?;
        Ok(Self { field, hierarchy })
    }
}

fn read_field(mut header: Reader, mut words: WordReader) -> Result<HeightField, Flaw> {
    let grid = Grid::new(header.number()?, header.number()?).map_err(|_| Flaw::Count)?;
    let ([cell_size], flags) = (header.floats()?, header.number()?);
    Flaw::Count.unless(words.remaining() == grid.sample_count())?;
    let (mut heights, mut bits) = (Vec::with_capacity(words.remaining()), 0);
    for _ in 0..words.remaining() {
        bits = words.step(bits)?;
        heights.push(f32::from_bits(bits));
    }
    Flaw::Number.unless(heights.iter().all(|height| height.is_finite()))?;
    let field = HeightField::new(grid.columns, grid.rows, cell_size, heights);
    Ok((field.map_err(|_| Flaw::Number)?).with_locked_border(flags & LOCKS_BORDER != 0))
}

fn replay(field: &HeightField, mut samples: WordReader, parents: &[u8]) -> Result<Hierarchy, Flaw> {
    Flaw::Count.unless(samples.remaining() == parents.len())?;
    let (mut mesh, mut index) = (Collapser::new(field), 0);
    for &rank in parents {
        index = samples.step(index)?;
        Flaw::Index.unless((index as usize) < field.grid.sample_count())?;
        let sample = field.grid.sample(index as usize);
        let ring = mesh.ring(sample);
        let has_rank = |parent| ring.iter().filter(|&it| it < parent).count() == usize::from(rank);
        let parent = ring.iter().position(has_rank).ok_or(Flaw::Index)?;
        Flaw::Split.unless(mesh.is_legal(sample, ring, parent))?;
        mesh.collapse(sample, parent);
    }
    Ok(mesh.finish())
}

fn read_errors(hierarchy: &mut Hierarchy, planes: &[Cow<[u8]>]) -> Result<(), Flaw> {
    let collapsed = &hierarchy.vertices[..hierarchy.collapse_count];
    let count: usize = collapsed.iter().map(|it| it.patch_slots().len()).sum();
    Flaw::Count.unless(planes.iter().all(|plane| plane.len() == count))?;
    let slots = collapsed.iter().flat_map(|vertex| vertex.patch_slots());
    for (slot, (&low, &high)) in slots.zip(planes[0].iter().zip(&*planes[1])) {
        let error = ErrorCode(u16::from_le_bytes([low, high]));
        Flaw::Number.unless(error < ErrorCode::INFINITE)?;
        hierarchy.errors[slot] = error;
    }
    Ok(())
}
