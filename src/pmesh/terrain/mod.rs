//! The `.pmesh` codec for a baked terrain: its heights, and the encoded hierarchy of each tile.
//!
//! The hierarchies stay encoded until a cut needs them. `docs/internals/file-format.md` gives every byte.
//! Released files must stay readable, so no change here may alter how an existing one reads.

mod collapses;
mod edits;
mod heights;

use super::{
    DecodeError, Flaw,
    bytes::{ByteReader, ByteWriter},
    container::{Block, BlockCursor, HEIGHTS_BLOCK, TERRAIN_BLOCK, TILES_BLOCK, write_file},
};
use crate::{
    progressive::BAKER_VERSION,
    terrain::{BakedTerrain, HeightField, Overview, grid::Grid},
};
use heights::{HEIGHT_SECTIONS, HeightReader, HeightWriter};
use std::sync::Arc;

/// The bits of a header's flags.
const LOCK_BORDER_FLAG: usize = 1;
const WATER_FLAG: usize = 2;

impl BakedTerrain {
    /// The terrain as a `.pmesh` file. Equal terrains give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        if let Some(collapses) = self.collapses() {
            return write_file(&[collapses::write(&self.field, collapses)], BAKER_VERSION);
        }
        let mut heights = HeightWriter::new([self.field.heights()]);
        heights.push(&self.field);
        let header = [write_header(&self.field)].into_iter();
        let heights = Block::pack(
            HEIGHTS_BLOCK,
            &header.chain(heights.finish()).collect::<Vec<_>>(),
        );

        let (mut lengths, mut leaves) = (ByteWriter::default(), Vec::new());
        for leaf in self.field.layout().tiles(0) {
            let encoded = self.encoded_leaf(leaf);
            lengths.varint(encoded.len());
            leaves.extend_from_slice(&encoded);
        }
        let tiles = Block::pack(
            TILES_BLOCK,
            &[lengths.0, leaves, self.encoded_overview().into()],
        );
        write_file(&[heights, tiles], BAKER_VERSION)
    }

    /// Reads a `.pmesh` file that holds a terrain. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let terrain = Self::open(bytes)?;
        terrain.check_collapses().map_err(Flaw::from)?;
        Ok(terrain)
    }

    /// The same, but the collapses of a file of format version 1 are replayed only once a mesh of uniform
    /// error needs them. If they are not valid, that mesh is then baked from the heights.
    pub(crate) fn open(bytes: &[u8]) -> Result<Self, DecodeError> {
        match &read_blocks(bytes)?[..] {
            [block, ..] if block.kind == TERRAIN_BLOCK => Ok(collapses::read(block)?),
            [heights, tiles, ..] if [heights.kind, tiles.kind] == [HEIGHTS_BLOCK, TILES_BLOCK] => {
                Ok(read_tiles(read_field(heights)?, tiles)?)
            }
            [block, ..] if block.kind != HEIGHTS_BLOCK => Err(DecodeError::NotTerrain),
            _ => Err(Flaw::Structure.into()),
        }
    }
}

/// The first two. A later release may add more, which are checked for damage and otherwise ignored.
fn read_blocks(bytes: &[u8]) -> Result<Vec<Block<'_>>, DecodeError> {
    let mut cursor = BlockCursor::open(bytes)?;
    cursor.check_complete(bytes)?;
    let mut blocks = Vec::new();
    while let Some(block) = cursor.next(bytes)? {
        blocks.extend((blocks.len() < 2).then_some(block));
    }
    Ok(blocks)
}

fn write_header(field: &HeightField) -> Vec<u8> {
    let mut header = ByteWriter::default();
    header.varint(field.columns());
    header.varint(field.rows());
    header.floats(&[field.cell_size()]);
    let flag = |flag, is_set: bool| flag * usize::from(is_set);
    header.varint(
        flag(LOCK_BORDER_FLAG, field.lock_border) | flag(WATER_FLAG, field.water_level().is_some()),
    );
    header.floats(field.water_level().as_slice());
    header.0
}

/// The start of the header, which both versions share.
struct Header {
    grid: Grid,
    cell_size: f32,
    flags: usize,
}

impl Header {
    fn read(header: &mut ByteReader) -> Result<Self, Flaw> {
        Ok(Self {
            grid: Grid::new(header.varint()?, header.varint()?).map_err(|_| Flaw::Count)?,
            cell_size: header.floats::<1>()?[0],
            flags: header.varint()?,
        })
    }

    fn to_field(&self, heights: Vec<f32>) -> Result<HeightField, Flaw> {
        let field =
            HeightField::complete(self.grid, self.cell_size, heights).ok_or(Flaw::Number)?;
        Ok(field.with_locked_border(self.flags & LOCK_BORDER_FLAG != 0))
    }
}

fn read_field(block: &Block) -> Result<HeightField, Flaw> {
    let sections = block.unpack(1 + HEIGHT_SECTIONS)?;
    let mut rest = ByteReader(&sections[0]);
    let header = Header::read(&mut rest)?;
    let water_level = match header.flags & WATER_FLAG {
        0 => None,
        _ => Some(rest.finite_floats::<1>()?[0]),
    };
    let mut reader = HeightReader::new(&sections[1..])?;
    let (heights, holes) = reader.next(header.grid)?;
    reader.finish()?;
    let field = header.to_field(heights)?.with_water_level(water_level);
    if holes.is_empty() {
        return Ok(field);
    }
    field.with_holes(holes).map_err(|_| Flaw::Count)
}

fn read_tiles(field: HeightField, block: &Block) -> Result<BakedTerrain, Flaw> {
    let sections = block.unpack(3)?;
    let [mut lengths, mut leaves] = [0, 1].map(|index| ByteReader(&sections[index]));
    let mut terrain = BakedTerrain::unbaked(Arc::new(field));
    for leaf in &mut terrain.leaves {
        *leaf = Some(leaves.take(lengths.varint()?)?.into());
    }
    Flaw::Count.unless(lengths.is_empty() && leaves.is_empty())?;
    terrain.overview = Overview::from_encoded(sections[2][..].into());
    Ok(terrain)
}
