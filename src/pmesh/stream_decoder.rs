//! Decodes a `.pmesh` file of meshes while its bytes arrive, and gives out each level once it is
//! complete. Of a truncated or damaged file it keeps what came before the damage.
//!
//! Of a large file it may read only the start, up to the directory. Clusters then supply the finer levels.

use super::{
    DecodeError, Flaw,
    clusters::{ClusterStore, ReadRange},
    container::{BlockCursor, DIRECTORY_BLOCK, PREAMBLE_LENGTH, holds_terrain, peek_block},
    mesh::{MeshDecoder, SceneDecoder},
};
use crate::{
    mesh::Scene,
    progressive::{BakedMesh, Level, SharedBytes},
};
use std::sync::Arc;

/// Whether a streamed mesh has all its splits, and if not, whether more will come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StreamState {
    Complete,
    /// More splits are still to be read.
    Loading,
    /// The file was truncated or damaged, so the mesh stays as coarse as it is.
    Interrupted,
    /// Its finer splits are never read. Its clusters are, when they are needed.
    ByParts,
}

/// A baked mesh, as far as its file has been streamed.
#[derive(Clone, Debug)]
pub(crate) struct StreamedMesh {
    /// Its level 0 is the finest that has been read.
    pub baked: Arc<BakedMesh>,
    /// The file's levels that are finer than those of `baked`, finest first.
    pub missing_levels: Vec<Level>,
    pub state: StreamState,
    /// A `.pmesh` file that holds `baked` alone, if one is at hand. It is known to read back.
    pub encoded: Option<Arc<[u8]>>,
    /// Present if its state is [`StreamState::ByParts`].
    clusters_in_file: Option<ClusterStore>,
}

impl StreamedMesh {
    /// A mesh that has all its splits.
    pub fn complete(baked: Arc<BakedMesh>) -> Self {
        Self {
            baked,
            missing_levels: Vec::new(),
            state: StreamState::Complete,
            encoded: None,
            clusters_in_file: None,
        }
    }

    /// Its cluster hierarchy, if it has one and that has arrived.
    pub fn clusters(&self) -> Option<ClusterStore> {
        ClusterStore::in_memory(&self.baked).or_else(|| self.clusters_in_file.clone())
    }

    /// Reads a whole `.pmesh` file of one mesh, and keeps its bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let bytes = Arc::from(bytes);
        let baked = BakedMesh::from_shared_bytes(&bytes)?;
        Ok(Self {
            encoded: Some(bytes),
            ..Self::complete(baked.into())
        })
    }

    /// With [`encoded`](Self::encoded) set, unless splits are missing or the mesh is over the format's limits.
    pub fn with_encoding(self) -> Self {
        if self.encoded.is_some() || self.state != StreamState::Complete {
            return self;
        }
        Self::from_bytes(&self.baked.to_bytes()).unwrap_or(self)
    }

    /// What `decoder` has read so far.
    fn assemble(decoder: &MeshDecoder, if_incomplete: StreamState) -> Result<Self, Flaw> {
        let baked = decoder.assemble()?;
        let all_levels = decoder.file_levels();
        Ok(Self {
            missing_levels: all_levels[..all_levels.len() - baked.levels().len()].to_vec(),
            baked: Arc::new(baked),
            state: if decoder.is_complete() {
                StreamState::Complete
            } else {
                if_incomplete
            },
            encoded: None,
            clusters_in_file: None,
        })
    }
}

/// [`push`](Self::push) bytes as they arrive, poll [`new_levels`](Self::new_levels) for previews,
/// and call [`finish`](Self::finish) at the end of the input.
#[derive(Default)]
pub(crate) struct StreamDecoder {
    /// All that has been pushed.
    bytes: Vec<u8>,
    /// `None` until the preamble has been read.
    cursor: Option<BlockCursor>,
    decoder: SceneDecoder,
    /// Each mesh at its finest complete level. Cuts between levels are not previewed, since only a
    /// level blends into the next.
    previews: Vec<Option<StreamedMesh>>,
    /// The error that has stopped decoding.
    error: Option<DecodeError>,
    by_parts: Option<ByParts>,
}

/// The search for the end of what must be read of a large file.
struct ByParts {
    /// A file of at most this many bytes is read whole.
    limit: u64,
    file: Arc<dyn ReadRange>,
    /// Where the next block starts that has not been looked at.
    offset: u64,
    /// Whether the directory ends there.
    has_directory: bool,
}

impl StreamDecoder {
    /// It ends at the directory of a file of more than `limit` bytes, whose clusters `file` then reads.
    pub fn by_parts(limit: u64, file: Arc<dyn ReadRange>) -> Self {
        Self {
            by_parts: Some(ByParts {
                limit,
                file,
                offset: PREAMBLE_LENGTH as u64,
                has_directory: false,
            }),
            ..Self::default()
        }
    }

    fn find_directory(&mut self) {
        if let (Some(search), Some(cursor)) = (&mut self.by_parts, &self.cursor)
            && cursor.file_length > search.limit
        {
            while !search.has_directory
                && let Some((kind, length)) = peek_block(&self.bytes[search.offset as usize..])
                && length <= self.bytes.len() as u64 - search.offset
            {
                search.offset += length;
                search.has_directory = kind == DIRECTORY_BLOCK;
            }
            if search.has_directory {
                self.bytes.truncate(search.offset as usize);
            }
        }
    }

    /// The file, once all that is to be read of it in one go has been pushed.
    fn file_of_parts(&self) -> Option<&Arc<dyn ReadRange>> {
        let search = self.by_parts.as_ref()?;
        search.has_directory.then_some(&search.file)
    }

    /// Appends the next bytes of the file. Only the preamble is decoded here.
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        if self.cursor.is_none() {
            match BlockCursor::open(&self.bytes) {
                Ok(cursor) => self.cursor = Some(cursor),
                Err(DecodeError::CutOff { .. }) => {}
                Err(error) => self.error = Some(error),
            }
        }
        if self.cursor.is_some() && holds_terrain(&self.bytes) {
            self.error = Some(DecodeError::Terrain);
        }
        self.find_directory();
    }

    /// All that has been pushed.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether further bytes would change nothing: the file is complete, or decoding has failed.
    pub fn has_ended(&self) -> bool {
        let is_complete = |cursor: &BlockCursor| cursor.check_complete(&self.bytes).is_ok();
        self.error.is_some()
            || self.cursor.as_ref().is_some_and(is_complete)
            || self.file_of_parts().is_some()
    }

    /// Decodes what has been pushed. Returns the scene if every base mesh is there, and some mesh
    /// has gained a level since the last call.
    pub fn new_levels(&mut self) -> Option<Scene<StreamedMesh>> {
        let mut has_new_level = false;
        while let Some(index) = self.read_next_splits() {
            let meshes = &self.decoder.scene()?.meshes;
            // A mesh's clusters come after its last split, and must come with it.
            let awaits_clusters = meshes[index].is_complete() && self.has_clusters(index);
            if !meshes[index].is_at_level() || awaits_clusters {
                continue;
            }
            match StreamedMesh::assemble(&meshes[index], StreamState::Loading) {
                Ok(preview) => {
                    self.previews.resize(meshes.len(), None);
                    self.previews[index] = Some(preview);
                    has_new_level = true;
                }
                Err(flaw) => self.error = Some(flaw.into()),
            }
        }
        if has_new_level {
            self.preview_scene()
        } else {
            None
        }
    }

    /// Returns as much of the scene as can be recovered, with the error if that is not all of it.
    /// Fails if some mesh has no base mesh.
    pub fn finish(mut self) -> Result<(Scene<StreamedMesh>, Option<DecodeError>), DecodeError> {
        while self.read_next_splits().is_some() {}
        let error = self.final_error();
        let error = match error {
            // These are found before a block is decoded, so every split that was read is good.
            None | Some(DecodeError::CutOff { .. } | DecodeError::Damaged { .. }) => {
                let scene = self.assemble_scene();
                match scene.and_then(|it| self.with_encoded_data(it, error.is_none())) {
                    Ok(scene) => return Ok((scene, error)),
                    Err(flaw) => error.unwrap_or(flaw.into()),
                }
            }
            // An invalid block with a good checksum leaves its mesh half changed.
            Some(error) => error,
        };
        let Some(mut scene) = self.preview_scene() else {
            return Err(error);
        };
        for mesh in &mut scene.meshes {
            if mesh.state == StreamState::Loading {
                mesh.state = StreamState::Interrupted;
            }
        }
        Ok((scene, Some(error)))
    }

    /// What is wrong with the file, given that no more bytes will come.
    fn final_error(&self) -> Option<DecodeError> {
        if self.error.is_some() {
            self.error.clone()
        } else if !self.has_ended() {
            let length = self.bytes.len() as u64;
            Some(DecodeError::CutOff { length })
        } else if !self.has_all_splits() {
            Some(Flaw::Structure.into())
        } else {
            None
        }
    }

    fn has_clusters(&self, mesh: usize) -> bool {
        self.decoder.hierarchies().iter().any(|it| it.mesh == mesh)
    }

    /// Apart from those that clusters stand for, in a file that is read by parts.
    fn has_all_splits(&self) -> bool {
        let is_enough = |(index, mesh): (usize, &MeshDecoder)| {
            mesh.is_complete() || (self.file_of_parts().is_some() && self.has_clusters(index))
        };
        let scene = self.decoder.scene();
        scene.is_some_and(|scene| scene.meshes.iter().enumerate().all(is_enough))
    }

    /// Gives the meshes of a sound file their clusters, and an only mesh the file's bytes.
    fn with_encoded_data(
        &mut self,
        mut scene: Scene<StreamedMesh>,
        is_sound: bool,
    ) -> Result<Scene<StreamedMesh>, Flaw> {
        if !is_sound {
            return Ok(scene);
        }
        if let Some(file) = self.file_of_parts() {
            for stored in self.decoder.hierarchies() {
                let mesh = &mut scene.meshes[stored.mesh];
                let root = stored.hierarchy.root_level();
                Flaw::Structure.unless(mesh.missing_levels.len() <= root)?;
                mesh.state = StreamState::ByParts;
                mesh.clusters_in_file = Some(ClusterStore {
                    hierarchy: stored.hierarchy.clone(),
                    layouts: mesh.baked.finest.layouts.clone().into(),
                    file: file.clone(),
                    offset: stored.offset,
                });
            }
            return Ok(scene);
        }
        let bytes = Arc::from(std::mem::take(&mut self.bytes));
        for stored in self.decoder.hierarchies() {
            let clusters = stored.with_blocks(&SharedBytes::new(Arc::clone(&bytes)))?;
            Arc::make_mut(&mut scene.meshes[stored.mesh].baked).clusters = Some(clusters);
        }
        if let [only] = &mut scene.meshes[..] {
            only.encoded = Some(bytes);
        }
        Ok(scene)
    }

    /// Each mesh with every split that has been read, even between two levels.
    fn assemble_scene(&self) -> Result<Scene<StreamedMesh>, Flaw> {
        let scene = self.decoder.scene().ok_or(Flaw::Structure)?;
        let meshes = scene
            .meshes
            .iter()
            .map(|mesh| StreamedMesh::assemble(mesh, StreamState::Interrupted))
            .collect::<Result<_, _>>()?;
        Ok(Scene::new(meshes, scene.instances.clone()))
    }

    /// The scene of the previews, if every mesh has one.
    fn preview_scene(&self) -> Option<Scene<StreamedMesh>> {
        let scene = self.decoder.scene()?;
        let meshes: Vec<_> = self.previews.iter().cloned().collect::<Option<_>>()?;
        (meshes.len() == scene.meshes.len()).then(|| Scene::new(meshes, scene.instances.clone()))
    }

    /// Reads up to and including the next block of splits, and returns the index of its mesh.
    /// Returns `None` once it runs out of bytes, or there is an error.
    fn read_next_splits(&mut self) -> Option<usize> {
        let cursor = self.cursor.as_mut()?;
        while self.error.is_none() {
            match cursor.next(&self.bytes) {
                Ok(None) | Err(DecodeError::CutOff { .. }) => break,
                Ok(Some(block)) => match self.decoder.read_block(&block, cursor.baker_version) {
                    Ok(Some(index)) => return Some(index),
                    Ok(None) => {}
                    Err(flaw) => self.error = Some(flaw.into()),
                },
                Err(error) => self.error = Some(error),
            }
        }
        None
    }
}
