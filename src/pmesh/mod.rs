//! The `.pmesh` file: base meshes first, then their splits, in checked and compressed blocks.
//!
//! `docs/file-format.md` gives every byte. Files are kept for ever, so no change here may alter how
//! an existing one reads.

#[cfg(any(test, fuzzing))]
pub mod agreement;
mod assemble;
pub(crate) mod bytes;
pub(crate) mod container;
mod error;
mod growing;
mod header;
mod read_records;
mod replay;
mod stream;
pub(crate) mod streams;
mod terrain;
mod write_records;

pub use error::{DecodeError, Flaw};
pub(crate) use stream::{Arrived, Rest, StreamDecoder};

use crate::{
    mesh::{Instance, MeshId, Scene},
    progressive::BakedMesh,
};
use bytes::Reader;
use container::{Block, BlockCursor, HEADER_BLOCK, SPLITS_BLOCK, holds_terrain};
use glam::Affine3A;
use read_records::ArrivingMesh;
use std::ops::Range;
use streams::Input;
use write_records::RecordWriter;

/// A block has between these counts of splits. Small ones show detail early, and large ones compress better.
const FEWEST_SPLITS: usize = 32;
const MOST_SPLITS: usize = 16_384;

impl Scene<BakedMesh> {
    /// The scene as a `.pmesh` file. Equal scenes give equal bytes.
    ///
    /// It reads back only if each instance names one of the meshes, and has a finite transform.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&self.meshes, &self.instances)
    }

    /// Reads a whole `.pmesh` file. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut blocks = BlockCursor::open(bytes)?;
        blocks.expect_whole(bytes)?;
        if holds_terrain(bytes) {
            return Err(DecodeError::Terrain);
        }
        let mut decoder = Decoder::default();
        while let Some(block) = blocks.next(bytes)? {
            decoder.read(&block)?;
        }
        Flaw::Structure.unless(decoder.is_complete())?;
        Ok(decoder.assemble()?)
    }
}

impl BakedMesh {
    /// A `.pmesh` file that holds this mesh alone, at the origin.
    pub fn to_bytes(&self) -> Vec<u8> {
        let instance = Instance::new(MeshId(0), Affine3A::IDENTITY);
        encode(std::slice::from_ref(self), &[instance])
    }

    /// Reads a whole `.pmesh` file of one mesh, and ignores its instances. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        match <[Self; 1]>::try_from(Scene::from_bytes(bytes)?.meshes) {
            Ok([mesh]) => Ok(mesh),
            Err(meshes) => Err(DecodeError::NotOneMesh {
                count: meshes.len(),
            }),
        }
    }
}

fn encode(meshes: &[BakedMesh], instances: &[Instance]) -> Vec<u8> {
    let header = Block::pack(HEADER_BLOCK, &[header::write(meshes, instances)]);
    let mut blocks = vec![(0, header)];
    for (index, mesh) in meshes.iter().enumerate() {
        let mut writer = RecordWriter::new(mesh);
        let count = mesh.history.len() + 1;
        for records in block_ranges(mesh) {
            let share_before = ((records.start as u64) << 32) / count as u64;
            let sections = writer.block(MeshId::new(index), records);
            blocks.push((share_before, Block::pack(SPLITS_BLOCK, &sections)));
        }
    }
    // All bases come first, and then the mesh that is furthest behind.
    blocks.sort_by_key(|&(share_before, _)| share_before);
    let blocks: Vec<_> = blocks.into_iter().map(|(_, block)| block).collect();
    container::write_file(&blocks)
}

/// The base mesh has a block of its own. A block ends with each level, where a stream can show it,
/// but for the levels of a few splits.
fn block_ranges(mesh: &BakedMesh) -> Vec<Range<usize>> {
    let records = mesh.history.len() + 1;
    let (mut ranges, mut start) = (Vec::new(), 0);
    for end in mesh.levels.iter().rev().map(|level| records - level.cut.0) {
        if start > 0 && end < records && end - start < FEWEST_SPLITS {
            continue;
        }
        let blocks = (end - start).div_ceil(MOST_SPLITS);
        let border = |block: usize| start + (end - start) * block / blocks;
        ranges.extend((0..blocks).map(|block| border(block)..border(block + 1)));
        start = end;
    }
    ranges
}

/// Takes blocks in the file's order. Once it has every base, it can give a scene after any block.
#[derive(Default)]
struct Decoder {
    scene: Option<Scene<ArrivingMesh>>,
    /// The mesh that the last block of splits was of.
    grown: Option<usize>,
}

impl Decoder {
    fn read(&mut self, block: &Block) -> Result<(), Flaw> {
        match (block.kind, &mut self.scene) {
            (HEADER_BLOCK, None) => {
                let header = header::read(Reader(&block.unpack(1)?[0]))?;
                let meshes = header.meshes.into_iter().map(ArrivingMesh::new);
                self.scene = Some(Scene::new(meshes.collect(), header.instances));
                Ok(())
            }
            (SPLITS_BLOCK, Some(scene)) => {
                let sections = block.unpack(streams::SECTIONS)?;
                let mut input = Input::new(&sections)?;
                let mesh = scene
                    .meshes
                    .get_mut(*self.grown.insert(input.span.number()?));
                mesh.ok_or(Flaw::Index)?.read_block(input)
            }
            (HEADER_BLOCK | SPLITS_BLOCK, _) => Err(Flaw::Structure),
            _ => Ok(()),
        }
    }

    fn is_complete(&self) -> bool {
        let scene = self.scene.as_ref();
        scene.is_some_and(|scene| scene.meshes.iter().all(ArrivingMesh::is_complete))
    }

    fn assemble(&self) -> Result<Scene<BakedMesh>, Flaw> {
        let scene = self.scene.as_ref().ok_or(Flaw::Structure)?;
        let meshes = scene.meshes.iter().map(ArrivingMesh::assemble);
        let meshes = meshes.collect::<Result<_, _>>()?;
        Ok(Scene::new(meshes, scene.instances.clone()))
    }
}

#[cfg(test)]
mod tests;
