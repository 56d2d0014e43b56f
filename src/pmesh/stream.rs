//! Reads a `.pmesh` while its bytes arrive.

use super::{
    DecodeError, Decoder, Flaw,
    container::{BlockCursor, holds_terrain},
    read_records::ArrivingMesh,
};
use crate::{
    mesh::Scene,
    progressive::{BakedMesh, Level},
};
use std::sync::Arc;

/// What becomes of the splits that a mesh does not have yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rest {
    None,
    Coming,
    Lost,
}

/// A baked mesh, as far as its file has arrived.
#[derive(Clone, Debug)]
pub(crate) struct Arrived {
    pub baked: Arc<BakedMesh>,
    /// The file's levels that come before those of `baked`.
    pub missing: Vec<Level>,
    pub rest: Rest,
}

impl Arrived {
    pub fn whole(baked: Arc<BakedMesh>) -> Self {
        Self {
            baked,
            missing: Vec::new(),
            rest: Rest::None,
        }
    }

    fn of(mesh: &ArrivingMesh, rest: Rest) -> Result<Self, Flaw> {
        let (baked, levels) = (mesh.assemble()?, &mesh.header.levels);
        Ok(Self {
            missing: levels[..levels.len() - baked.levels().len()].to_vec(),
            baked: Arc::new(baked),
            rest: if mesh.is_complete() { Rest::None } else { rest },
        })
    }
}

#[derive(Default)]
pub(crate) struct StreamDecoder {
    bytes: Vec<u8>,
    cursor: Option<BlockCursor>,
    decoder: Decoder,
    /// Each mesh at its last whole level. Only those are shown, since only they blend into the next.
    levels: Vec<Option<Arrived>>,
    /// Why no more can be read.
    fault: Option<DecodeError>,
}

impl StreamDecoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        if self.cursor.is_none() {
            match BlockCursor::open(&self.bytes) {
                Ok(cursor) => self.cursor = Some(cursor),
                Err(DecodeError::CutOff { .. }) => {}
                Err(fault) => self.fault = Some(fault),
            }
        }
        if self.cursor.is_some() && holds_terrain(&self.bytes) {
            self.fault = Some(DecodeError::Terrain);
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether further bytes would change nothing.
    pub fn has_ended(&self) -> bool {
        let is_whole = |cursor: &BlockCursor| cursor.expect_whole(&self.bytes).is_ok();
        self.fault.is_some() || self.cursor.as_ref().is_some_and(is_whole)
    }

    /// Decodes what has been pushed. Returns the scene if it has every base, and a level that it had not.
    pub fn new_levels(&mut self) -> Option<Scene<Arrived>> {
        let mut has_grown = false;
        while self.read_block() {
            let Some(scene) = &self.decoder.scene else {
                continue;
            };
            self.levels.resize(scene.meshes.len(), None);
            let Some(index) = self.decoder.grown.take() else {
                continue;
            };
            if scene.meshes[index].is_at_level() {
                let arrived = Arrived::of(&scene.meshes[index], Rest::Coming);
                match arrived {
                    Ok(arrived) => (self.levels[index], has_grown) = (Some(arrived), true),
                    Err(flaw) => self.fault = Some(flaw.into()),
                }
            }
        }
        has_grown.then(|| self.at_levels()).flatten()
    }

    /// All that can be had of the file, with the reason if that is not the whole of it.
    pub fn finish(mut self) -> Result<(Scene<Arrived>, Option<DecodeError>), DecodeError> {
        while self.read_block() {}
        let length = self.bytes.len() as u64;
        let fault = match (self.fault.take(), self.has_ended()) {
            (None, false) => Some(DecodeError::CutOff { length }),
            (None, true) if !self.decoder.is_complete() => Some(Flaw::Structure.into()),
            (fault, _) => fault,
        };
        // A block that passes its check and still has a flaw leaves its mesh half changed.
        let is_sound = matches!(
            fault,
            None | Some(DecodeError::CutOff { .. } | DecodeError::Damaged { .. })
        );
        let assembled = self
            .decoder
            .scene
            .as_ref()
            .filter(|_| is_sound)
            .map(|scene| {
                let meshes = scene.meshes.iter().map(|it| Arrived::of(it, Rest::Lost));
                let meshes = meshes.collect::<Result<_, Flaw>>()?;
                Ok::<_, Flaw>(Scene::new(meshes, scene.instances.clone()))
            });
        let fault = match assembled {
            Some(Ok(scene)) => return Ok((scene, fault)),
            Some(Err(flaw)) => fault.unwrap_or(flaw.into()),
            None => fault.unwrap_or(Flaw::Structure.into()),
        };
        let Some(mut scene) = self.at_levels() else {
            return Err(fault);
        };
        let unfinished = scene.meshes.iter_mut().filter(|it| it.rest == Rest::Coming);
        unfinished.for_each(|mesh| mesh.rest = Rest::Lost);
        Ok((scene, Some(fault)))
    }

    fn at_levels(&self) -> Option<Scene<Arrived>> {
        let scene = self.decoder.scene.as_ref()?;
        let meshes: Vec<_> = self.levels.iter().cloned().collect::<Option<_>>()?;
        (meshes.len() == scene.meshes.len()).then(|| Scene::new(meshes, scene.instances.clone()))
    }

    /// Returns whether there was one to read.
    fn read_block(&mut self) -> bool {
        let Some(cursor) = self.cursor.as_mut().filter(|_| self.fault.is_none()) else {
            return false;
        };
        self.fault = match cursor.next(&self.bytes) {
            Ok(None) | Err(DecodeError::CutOff { .. }) => return false,
            Ok(Some(block)) => self.decoder.read(&block).err().map(Into::into),
            Err(fault) => Some(fault),
        };
        self.fault.is_none()
    }
}
