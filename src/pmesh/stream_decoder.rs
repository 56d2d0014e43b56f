//! Decodes a `.pmesh` file of meshes while its bytes arrive, and gives out each level once it is
//! complete. Of a truncated or damaged file it keeps what came before the damage.

use super::{
    DecodeError, Flaw,
    container::{BlockCursor, holds_terrain},
    mesh::{MeshDecoder, SceneDecoder},
};
use crate::{
    mesh::Scene,
    progressive::{BakedMesh, Level},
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
}

impl StreamedMesh {
    /// A mesh that has all its splits.
    pub fn complete(baked: Arc<BakedMesh>) -> Self {
        Self {
            baked,
            missing_levels: Vec::new(),
            state: StreamState::Complete,
            encoded: None,
        }
    }

    /// Reads a whole `.pmesh` file of one mesh, and keeps its bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        Ok(Self {
            encoded: Some(bytes.into()),
            ..Self::complete(BakedMesh::from_bytes(bytes)?.into())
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
}

impl StreamDecoder {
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
    }

    /// All that has been pushed.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether further bytes would change nothing: the file is complete, or decoding has failed.
    pub fn has_ended(&self) -> bool {
        let is_complete = |cursor: &BlockCursor| cursor.check_complete(&self.bytes).is_ok();
        self.error.is_some() || self.cursor.as_ref().is_some_and(is_complete)
    }

    /// Decodes what has been pushed. Returns the scene if every base mesh is there, and some mesh
    /// has gained a level since the last call.
    pub fn new_levels(&mut self) -> Option<Scene<StreamedMesh>> {
        let mut has_new_level = false;
        while let Some(index) = self.read_next_splits() {
            let meshes = &self.decoder.scene()?.meshes;
            if !meshes[index].is_at_level() {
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
                match self.assemble_scene() {
                    Ok(mut scene) => {
                        if let ([only], None) = (&mut scene.meshes[..], &error) {
                            only.encoded = Some(self.bytes.into());
                        }
                        return Ok((scene, error));
                    }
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
        } else if !self.decoder.is_complete() {
            Some(Flaw::Structure.into())
        } else {
            None
        }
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
