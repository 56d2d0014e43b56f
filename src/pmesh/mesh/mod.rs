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
    clusters::{StoredHierarchy, read_directory, write_directory},
    container::{
        self, Block, BlockCursor, DIRECTORY_BLOCK, HEADER_BLOCK, PREAMBLE_LENGTH, SPLITS_BLOCK,
        SPLITS_SECTIONS,
    },
};
use crate::{
    mesh::{Instance, MeshId, Scene},
    progressive::{BAKER_VERSION, BakedMesh, SharedBytes},
};
use encoder::MeshEncoder;
use glam::Affine3A;
use std::{ops::Range, sync::Arc};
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
        Self::read(bytes, || bytes.into())
    }

    /// `shared` gives the same bytes, for cluster hierarchies to keep.
    fn read(bytes: &[u8], shared: impl FnOnce() -> Arc<[u8]>) -> Result<Self, DecodeError> {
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
        let mut scene = decoder.assemble()?;
        if !decoder.hierarchies().is_empty() {
            let file = SharedBytes::new(shared());
            for stored in decoder.hierarchies() {
                scene.meshes[stored.mesh].clusters = Some(stored.with_blocks(&file)?);
            }
        }
        Ok(scene)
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
        Self::only_one_of(Scene::from_bytes(bytes)?)
    }

    /// The same, but its clusters share the bytes.
    pub(crate) fn from_shared_bytes(bytes: &Arc<[u8]>) -> Result<Self, DecodeError> {
        Self::only_one_of(Scene::read(bytes, || bytes.clone())?)
    }

    fn only_one_of(scene: Scene<Self>) -> Result<Self, DecodeError> {
        match <[Self; 1]>::try_from(scene.meshes) {
            Ok([mesh]) => Ok(mesh),
            Err(meshes) => Err(DecodeError::NotOneMesh {
                count: meshes.len(),
            }),
        }
    }
}

fn encode_scene(meshes: &[BakedMesh], instances: &[Instance]) -> Vec<u8> {
    let header = Block::pack(HEADER_BLOCK, &[header::write(meshes, instances)]);
    // Each block goes with whether clusters can take its place, and the fraction of its mesh's records
    // that precede it, in fixed point.
    let mut blocks = vec![((false, 0), header)];
    for (index, mesh) in meshes.iter().enumerate() {
        let mut encoder = MeshEncoder::new(mesh);
        let record_count = mesh.history.len() + 1;
        let root = mesh.clusters.as_ref().map(|it| it.hierarchy.root_level());
        let first_fine = record_count - mesh.levels[root.unwrap_or(0)].cut.0;
        for records in block_ranges(mesh) {
            let fraction_before = ((records.start as u64) << 32) / record_count as u64;
            let place = (records.start >= first_fine, fraction_before);
            let sections = encoder.write_block(MeshId::new(index), records);
            blocks.push((place, Block::pack(SPLITS_BLOCK, &sections)));
        }
    }
    // The sort is stable, so the header and the base meshes come first. Then the meshes refine together.
    blocks.sort_by_key(|&(place, _)| place);
    let first_fine = blocks.partition_point(|&((is_fine, _), _)| !is_fine);
    let mut blocks: Vec<_> = blocks.into_iter().map(|(_, block)| block).collect();
    let clusters = meshes.iter().flat_map(|mesh| &mesh.clusters);
    let clusters = Vec::from_iter(clusters.map(|it| &*it.blocks));
    if !clusters.is_empty() {
        blocks.insert(first_fine, write_directory(meshes, 0));
        let offset = PREAMBLE_LENGTH + blocks.iter().map(Block::framed_length).sum::<usize>();
        blocks[first_fine] = write_directory(meshes, offset as u64);
    }
    let oldest_baker = meshes.iter().map(|mesh| mesh.baker_version).min();
    container::write_file_ending_in(&blocks, &clusters, oldest_baker.unwrap_or(BAKER_VERSION))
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
    /// The same for the directory, which a file need not have.
    hierarchies: Option<Vec<StoredHierarchy>>,
}

impl SceneDecoder {
    pub fn scene(&self) -> Option<&Scene<MeshDecoder>> {
        self.scene.as_ref()
    }

    pub fn hierarchies(&self) -> &[StoredHierarchy] {
        self.hierarchies.as_deref().unwrap_or_default()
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
            (DIRECTORY_BLOCK, Some(scene)) if self.hierarchies.is_none() => {
                let counts_of = |mesh: usize| {
                    let header = &scene.meshes.get(mesh)?.header;
                    Some([header.levels.len(), header.layouts.len()])
                };
                self.hierarchies = Some(read_directory(block, counts_of)?);
                Ok(None)
            }
            (HEADER_BLOCK | SPLITS_BLOCK | DIRECTORY_BLOCK, _) => Err(Flaw::Structure),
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
