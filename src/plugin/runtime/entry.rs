//! Meshes that switch together, from their arrival to their levels.

use super::{
    LodError, LodFailure, Prepared,
    convert::triangle_count,
    levels::{Levels, SourceParts},
    residency::Residency,
};
use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    pmesh::{Arrived, Rest},
    progressive::Level,
};
use bevy::{
    asset::{StrongHandle, UntypedAssetId},
    prelude::*,
    tasks::{AsyncComputeTaskPool, ConditionalSendFuture, Task, futures::check_ready},
};
use std::sync::{Arc, Weak};

/// An edited mesh is baked again once it has been left alone for this many frames.
const QUIET_FRAMES: u32 = 30;

/// A full-detail mesh. The library does not keep it alive.
pub(crate) struct Source {
    pub id: AssetId<Mesh>,
    /// `None` for a handle that is not counted, and so is never dropped.
    owner: Option<Weak<StrongHandle>>,
    /// Tells an edit from a reload of the same data.
    fingerprint: u32,
    pub triangles: usize,
}

impl Source {
    pub fn new(handle: &Handle<Mesh>, mesh: Option<&Mesh>) -> Self {
        let owner = if let Handle::Strong(owner) = handle {
            Some(Arc::downgrade(owner))
        } else {
            None
        };
        let mut source = Self {
            id: handle.id(),
            owner,
            fingerprint: 0,
            triangles: 0,
        };
        mesh.into_iter().for_each(|mesh| source.read(mesh));
        source
    }

    /// Notes the mesh's content.
    pub fn read(&mut self, mesh: &Mesh) {
        (self.fingerprint, self.triangles) = (fingerprint(mesh).unwrap_or(0), triangle_count(mesh));
    }

    pub(super) fn handle(&self) -> Option<Handle<Mesh>> {
        match (&self.owner, self.id) {
            (Some(owner), _) => owner.upgrade().map(Handle::Strong),
            (None, AssetId::Uuid { uuid }) => Some(uuid.into()),
            (None, AssetId::Index { .. }) => None,
        }
    }
}

/// `None` once the data has gone to the GPU.
fn fingerprint(mesh: &Mesh) -> Option<u32> {
    let mut hasher = crc32fast::Hasher::new();
    mesh.try_attributes()
        .ok()?
        .for_each(|(_, values)| hasher.update(values.get_bytes()));
    hasher.update(mesh.get_index_buffer_bytes().unwrap_or_default());
    hasher.update(bytemuck::cast_slice(
        mesh.get_morph_targets().unwrap_or_default(),
    ));
    Some(hasher.finalize())
}

pub(super) enum Stage {
    /// To be baked from the meshes themselves, after this many frames.
    Waiting(u32),
    /// Dropping the task stops the bake.
    Preparing(Task<Result<Prepared, LodError>>),
    Ready(Residency),
    Failed,
}

/// Meshes that switch together.
pub(crate) struct Entry {
    /// For warnings.
    pub(super) name: String,
    pub sources: Vec<Source>,
    /// How to bake it, or `None` if it is never to be baked here.
    pub settings: Option<BakeSettings>,
    /// Whether only entities with an `AutoLod` of these settings use it.
    pub(super) opt_in: bool,
    /// Whether the baked data has been found not to fit, and is made from the meshes themselves.
    from_meshes: bool,
    /// The levels of the baked data that it came with, by which a reload tells that it has changed.
    came_with: Vec<Level>,
    /// Whether more of that is to come, and the next of it as it is made ready.
    rest: Rest,
    more: Option<Task<Result<Prepared, LodError>>>,
    /// What the file gave the baker. It is kept only for the inspector.
    pub recipe: Option<Arc<SourceMesh>>,
    /// The settings that the inspector has baked it with instead.
    #[cfg(feature = "inspector")]
    pub(super) tried: Option<BakeSettings>,
    /// The asset that events name, if that is not each source.
    pub(super) known_as: Option<UntypedAssetId>,
    /// What the game is yet to be told.
    news: Option<Result<(), LodFailure>>,
    pub(super) levels: Levels,
    pub(super) stage: Stage,
}

impl Entry {
    /// An entry that is to be baked from its meshes.
    pub fn new(name: String, sources: Vec<Source>, settings: Option<BakeSettings>) -> Self {
        Self {
            name,
            sources,
            settings,
            opt_in: false,
            from_meshes: false,
            came_with: Vec::new(),
            rest: Rest::None,
            more: None,
            recipe: None,
            #[cfg(feature = "inspector")]
            tried: None,
            known_as: None,
            news: None,
            levels: Levels::default(),
            stage: Stage::Waiting(0),
        }
    }

    /// An entry whose bake is at hand.
    pub fn with_baked(mut self, arrived: Arrived, meshes: SourceParts) -> Self {
        (self.came_with, self.rest) = (arrived.baked.levels().to_vec(), arrived.rest);
        self.preparing(async move { Prepared::new(arrived, meshes) })
    }

    /// Bevy runs a file's loader again for each label that is asked for later.
    pub(super) fn repeats(&self, earlier: &Self) -> bool {
        let same =
            |(new, old): (&Source, &Source)| (new.id, new.fingerprint) == (old.id, old.fingerprint);
        self.sources.len() == earlier.sources.len()
            && self.sources.iter().zip(&earlier.sources).all(same)
            && (self.opt_in, &self.settings, &self.came_with)
                == (earlier.opt_in, &earlier.settings, &earlier.came_with)
    }

    pub fn preparing(
        mut self,
        work: impl ConditionalSendFuture<Output = Result<Prepared, LodError>> + 'static,
    ) -> Self {
        self.prepare(work);
        self
    }

    pub fn prepare(
        &mut self,
        work: impl ConditionalSendFuture<Output = Result<Prepared, LodError>> + 'static,
    ) {
        self.stage = Stage::Preparing(AsyncComputeTaskPool::get().spawn(work));
    }

    pub fn is_due(&self) -> bool {
        matches!(self.stage, Stage::Waiting(0))
    }

    /// The mesh does not exist yet. A bake starts when it is added.
    pub fn wait_for_mesh(&mut self) {
        self.stage = Stage::Failed;
    }

    pub fn fail(&mut self, cause: LodError) {
        warn!("{} is drawn at full detail only: {cause}", self.name);
        self.refuse(LodFailure::new(cause));
    }

    /// Fails for a cause of which the file has warned already.
    pub fn refuse(&mut self, failure: LodFailure) {
        (self.stage, self.news) = (Stage::Failed, Some(Err(failure)));
    }

    /// Whether `later` is more of the stream that this came from.
    pub(super) fn goes_on_in(&self, later: &Self) -> bool {
        let ids = |entry: &Self| entry.sources.iter().map(|it| it.id).collect::<Vec<_>>();
        self.rest == Rest::Coming && ids(self) == ids(later)
    }

    /// Entities keep their levels, and the new ones blend in.
    pub(super) fn take_in(&mut self, later: Self) {
        (self.sources, self.came_with, self.rest) = (later.sources, later.came_with, later.rest);
        match (&self.stage, later.stage) {
            (Stage::Ready(_), Stage::Preparing(task)) => self.more = Some(task),
            (_, stage) => self.stage = stage,
        }
    }

    pub(super) fn is_taking_in(&self) -> bool {
        self.more.is_some()
    }

    /// Whether no source is left, or no entity waits for its bake. A finished bake is kept for the
    /// next entity that asks for it.
    pub(super) fn is_unwanted(&self) -> bool {
        let is_dropped = |source: &Source| {
            source
                .owner
                .as_ref()
                .is_some_and(|it| it.strong_count() == 0)
        };
        let is_baking = matches!(self.stage, Stage::Waiting(_) | Stage::Preparing(_));
        self.sources.iter().all(is_dropped) || (self.opt_in && is_baking && !self.has_entities())
    }

    pub(super) fn has_entities(&self) -> bool {
        Arc::strong_count(&self.levels) > 1
    }

    /// Returns whether the edit has made its levels useless.
    pub(super) fn notice_edit(
        &mut self,
        id: AssetId<Mesh>,
        mesh: &Mesh,
        is_modified: bool,
    ) -> bool {
        // A file's mesh whose data has gone to the GPU is announced by its loader, if it has changed.
        let if_unreadable = is_modified && self.opt_in;
        let is_edited = |source: &Source| {
            source.id == id
                && fingerprint(mesh).map_or(if_unreadable, |now| now != source.fingerprint)
        };
        match self.stage {
            // A stream replaces its meshes as they grow.
            _ if self.rest == Rest::Coming || self.is_taking_in() => {}
            Stage::Waiting(0) => {}
            Stage::Waiting(_) => self.stage = Stage::Waiting(QUIET_FRAMES),
            Stage::Failed if self.settings.is_none() => {}
            _ if self.sources.iter().any(is_edited) => {
                (self.levels, self.stage) = (Levels::default(), Stage::Waiting(QUIET_FRAMES));
                self.recipe = None;
                return true;
            }
            _ => {}
        }
        false
    }

    /// Entities that are linked to the old levels must be linked again.
    pub(super) fn replace_levels(&mut self, prepared: Prepared) {
        self.stage = Stage::Ready(Residency::new(&prepared));
        self.levels = Arc::new(prepared.into());
        self.announce();
    }

    fn announce(&mut self) {
        self.news = match self.rest {
            Rest::None => Some(Ok(())),
            Rest::Coming => None,
            Rest::Lost => Some(Err(LodFailure::new(LodError::BrokenOff))),
        };
    }

    /// Each asset that the game is yet to hear of.
    pub(super) fn take_news(&mut self) -> Vec<(UntypedAssetId, Result<(), LodFailure>)> {
        match (self.news.take(), self.known_as) {
            (None, _) => Vec::new(),
            (Some(result), Some(asset)) => vec![(asset, result)],
            (Some(result), None) => (self.sources.iter())
                .map(|source| (source.id.untyped(), result.clone()))
                .collect(),
        }
    }

    /// Returns whether its entities must be linked again.
    pub(super) fn advance(&mut self) -> bool {
        if let Some(more) = self.more.as_mut().and_then(check_ready) {
            self.more = None;
            match more.map(|more| self.levels.get().and_then(|levels| levels.grow(more))) {
                Ok(None) => self.announce(),
                Ok(Some(unrelated)) => self.replace_levels(unrelated),
                Err(cause) => (self.levels = Levels::default(), self.fail(cause)).1,
            }
            return !self.has_entities();
        }
        match &mut self.stage {
            Stage::Waiting(_) if self.settings.is_none() => self.fail(LodError::Outdated),
            Stage::Waiting(frames) => *frames = frames.saturating_sub(1),
            Stage::Preparing(task) => match check_ready(task) {
                Some(Ok(prepared)) => {
                    self.stage = Stage::Ready(Residency::new(self.levels.get_or_init(|| prepared)));
                    self.announce();
                }
                // Another plugin has changed the mesh as it loaded, so bake what it has become.
                Some(Err(LodError::Mismatch))
                    if !std::mem::replace(&mut self.from_meshes, true) =>
                {
                    self.stage = Stage::Waiting(0)
                }
                Some(Err(cause)) => self.fail(cause),
                None => {}
            },
            Stage::Ready(_) | Stage::Failed => {}
        }
        false
    }
}
