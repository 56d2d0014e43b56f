//! The mesh codec: a scene of baked meshes as one header block, then blocks of vertex splits.
//!
//! A mesh is a sequence of *records*. Record 0 builds the base mesh, and each later one is a vertex
//! split: the reverse of one collapse. So any prefix of the blocks that holds every base mesh is a
//! valid, coarser scene.
//!
//! This file divides the records among blocks. [`encoder`] and [`decoder`] code the records
//! themselves, and mirror each other function by function.

mod assemble;
mod decoder;
mod encoder;
mod header;
mod incremental;
mod replay;
mod streams;
#[cfg(test)]
mod tests;

pub(super) use decoder::MeshDecoder;

use super::{
    DecodeError, Flaw,
    bytes::ByteReader,
    container::{self, Block, BlockCursor, HEADER_BLOCK, SPLITS_BLOCK, SPLITS_SECTIONS},
};
use crate::{
    mesh::{Instance, MeshId, Scene},
    progressive::{BAKER_VERSION, BakedMesh},
};
use encoder::MeshEncoder;
use glam::Affine3A;
use std::ops::Range;
use streams::StreamReaders;

/// The range of splits in a block. Small blocks show detail early, and large ones compress better.
const MIN_BLOCK_SPLITS: usize = 32;
const MAX_BLOCK_SPLITS: usize = 16_384;

impl Scene<BakedMesh> {
    /// The scene as a `.pmesh` file. Equal scenes give equal bytes.
    ///
    /// It reads back only if each instance refers to one of the meshes, and has a finite transform.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode_scene(&self.meshes, &self.instances)
    }

    /// Reads a whole `.pmesh` file. Any bytes are safe to pass.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut blocks = BlockCursor::open(bytes)?;
        blocks.check_complete(bytes)?;
        if container::holds_terrain(bytes) {
            return Err(DecodeError::Terrain);
        }
        let mut decoder = SceneDecoder::default();
        while let Some(block) = blocks.next(bytes)? {
            decoder.read_block(&block, blocks.baker_version)?;
        }
        Flaw::Structure.unless(decoder.is_complete())?;
        Ok(decoder.assemble()?)
    }
}

impl BakedMesh {
    /// A `.pmesh` file that holds this mesh alone, at the origin.
    pub fn to_bytes(&self) -> Vec<u8> {
        let instance = Instance::new(MeshId(0), Affine3A::IDENTITY);
        encode_scene(std::slice::from_ref(self), &[instance])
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

fn encode_scene(meshes: &[BakedMesh], instances: &[Instance]) -> Vec<u8> {
    let header = Block::pack(HEADER_BLOCK, &[header::write(meshes, instances)]);
    // Each block goes with the fraction of its mesh's records that precede it, in fixed point.
    let mut blocks = vec![(0, header)];
    for (index, mesh) in meshes.iter().enumerate() {
        let mut encoder = MeshEncoder::new(mesh);
        let record_count = mesh.history.len() + 1;
        for records in block_ranges(mesh) {
            let fraction_before = ((records.start as u64) << 32) / record_count as u64;
            let sections = encoder.write_block(MeshId::new(index), records);
            blocks.push((fraction_before, Block::pack(SPLITS_BLOCK, &sections)));
        }
    }
    // The sort is stable, so the header and the base meshes come first. Then the meshes refine together.
    blocks.sort_by_key(|&(fraction_before, _)| fraction_before);
    let blocks: Vec<_> = blocks.into_iter().map(|(_, block)| block).collect();
    let oldest_baker = meshes.iter().map(|mesh| mesh.baker_version).min();
    container::write_file(&blocks, oldest_baker.unwrap_or(BAKER_VERSION))
}

/// The records of each block. The base mesh has a block of its own. Further blocks end at levels,
/// where a stream can show them, except that a level of few splits joins the next finer one.
fn block_ranges(mesh: &BakedMesh) -> Vec<Range<usize>> {
    let record_count = mesh.history.len() + 1;
    let mut ranges = Vec::new();
    let mut start = 0;
    for level in mesh.levels.iter().rev() {
        let end = record_count - level.cut.0;
        if start > 0 && end < record_count && end - start < MIN_BLOCK_SPLITS {
            continue;
        }
        let blocks = (end - start).div_ceil(MAX_BLOCK_SPLITS);
        let boundary = |block: usize| start + (end - start) * block / blocks;
        ranges.extend((0..blocks).map(|block| boundary(block)..boundary(block + 1)));
        start = end;
    }
    debug_assert_eq!(start, record_count, "level 0 has every split");
    ranges
}

/// Decodes the blocks of a file in order. Once it has every base mesh, it can assemble a scene
/// after any block.
#[derive(Default)]
pub(super) struct SceneDecoder {
    /// `None` until the header has been read.
    scene: Option<Scene<MeshDecoder>>,
}

impl SceneDecoder {
    pub fn scene(&self) -> Option<&Scene<MeshDecoder>> {
        self.scene.as_ref()
    }

    /// Returns the index of the mesh that the block refined, if it holds splits. Blocks of unknown
    /// kinds are skipped.
    pub fn read_block(&mut self, block: &Block, baker_version: u32) -> Result<Option<usize>, Flaw> {
        match (block.kind, &mut self.scene) {
            (HEADER_BLOCK, None) => {
                let header = header::read(ByteReader(&block.unpack(1)?[0]))?;
                let meshes = header.meshes.into_iter();
                let meshes = meshes.map(|header| MeshDecoder::new(header, baker_version));
                self.scene = Some(Scene::new(meshes.collect(), header.instances));
                Ok(None)
            }
            (SPLITS_BLOCK, Some(scene)) => {
                let sections = block.unpack(SPLITS_SECTIONS)?;
                let mut input = StreamReaders::new(&sections)?;
                let index = input.span.varint()?;
                let mesh = scene.meshes.get_mut(index).ok_or(Flaw::Index)?;
                mesh.read_block(input)?;
                Ok(Some(index))
            }
            (HEADER_BLOCK | SPLITS_BLOCK, _) => Err(Flaw::Structure),
            _ => Ok(None),
        }
    }

    /// Whether every split of every mesh has been read.
    pub fn is_complete(&self) -> bool {
        self.scene()
            .is_some_and(|scene| scene.meshes.iter().all(MeshDecoder::is_complete))
    }

    fn assemble(&self) -> Result<Scene<BakedMesh>, Flaw> {
        let scene = self.scene().ok_or(Flaw::Structure)?;
        let meshes = scene.meshes.iter().map(MeshDecoder::assemble);
        let meshes = meshes.collect::<Result<_, _>>()?;
        Ok(Scene::new(meshes, scene.instances.clone()))
    }
}
