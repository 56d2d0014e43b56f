//! A file of a terrain's edits: the heights and holes of each tile that a game has changed.

use super::{
    heights::{HEIGHT_SECTIONS, HeightReader, HeightWriter},
    read_blocks,
};
use crate::{
    pmesh::{
        DecodeError, Flaw,
        bytes::{ByteReader, ByteWriter},
        container::{Block, EDITS_BLOCK, write_file},
    },
    progressive::BAKER_VERSION,
    terrain::{
        EditableTerrain, MAX_HEIGHT, SampleRect, grid::Grid, layout::TileId, source::Edits,
        window::Window,
    },
};
use glam::IVec2;

impl EditableTerrain {
    /// All edits so far, as a file.
    pub fn save_edits(&self) -> Vec<u8> {
        let layout = self.layout();
        let mut edited: Vec<_> = self.edits.iter().collect();
        edited.sort_unstable_by_key(|&(leaf, _)| layout.tile_index(leaf));
        let mut header = ByteWriter::default();
        let mut write_pair = |pair: IVec2| [pair.x, pair.y].map(|it| header.varint(it as usize));
        write_pair(layout.cells + 1);
        let mut heights = HeightWriter::new(edited.iter().map(|it| it.1.field.heights()));
        for (leaf, window) in edited {
            write_pair(leaf.position);
            heights.push(&window.field);
        }
        let sections: Vec<_> = [header.0].into_iter().chain(heights.finish()).collect();
        write_file(&[Block::pack(EDITS_BLOCK, &sections)], BAKER_VERSION)
    }

    /// Replaces all edits with those of a file. Returns the tiles that may have changed.
    /// After an error, none has.
    pub fn restore_edits(&mut self, bytes: &[u8]) -> Result<Vec<SampleRect>, DecodeError> {
        let (layout, blocks) = (*self.layout(), read_blocks(bytes)?);
        let block = blocks.first().filter(|block| block.kind == EDITS_BLOCK);
        let sections = block
            .ok_or(DecodeError::NotEdits)?
            .unpack(1 + HEIGHT_SECTIONS)?;
        let mut header = ByteReader(&sections[0]);
        let read_pair = |header: &mut ByteReader| -> Result<_, Flaw> {
            Ok(IVec2::new(header.varint()? as i32, header.varint()? as i32))
        };
        if read_pair(&mut header)? != layout.cells + 1 {
            return Err(DecodeError::NotEdits);
        }
        let (mut reader, mut edits) = (HeightReader::new(&sections[1..])?, Edits::default());
        while !header.is_empty() {
            let leaf = TileId::leaf(read_pair(&mut header)?);
            Flaw::Index.unless(
                layout
                    .positions_in(0, layout.rect())
                    .contains(leaf.position),
            )?;
            let rect = layout.padded_rect(leaf);
            let [columns, rows] = (rect.cells() + 1).to_array().map(|side| side as usize);
            let (heights, holes) = reader.next(Grid { columns, rows })?;
            let window = Window::new(rect, layout.cell_size, heights, holes);
            // Only a world has missing samples, and only amid holes.
            let is_valid = |sample: IVec2| {
                let around = SampleRect::new(sample - 1, sample).intersection(rect.cell_corners());
                let may_be_missing = || {
                    self.source.world().is_some() && around.samples().all(|it| window.is_hole(it))
                };
                let height = window.height(sample);
                height.abs() <= MAX_HEIGHT || (height.is_nan() && may_be_missing())
            };
            Flaw::Number.unless(rect.samples().all(is_valid))?;
            edits.insert(leaf, window);
        }
        reader.finish()?;
        Ok(self.set_edits(edits))
    }
}
