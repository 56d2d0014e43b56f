//! A LOD group: the meshes that switch level together, such as the primitives of one glTF mesh.
//! [`GroupState`] follows it from its bake to its levels.

#[cfg(feature = "bake")]
mod baking;

use super::{BakeTicket, job::Job, source::SourceHandle, watch::FileWatch};
use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    plugin::{
        components::LodStatus,
        events::{LodError, LodEventWriter, LodFailure},
        levels::{
            ChainData, ChainHandle, ClusterForm, ClusterHandle, LevelKey, LodChain, Residency,
            ResidencyFrame,
        },
    },
    pmesh::StreamState,
    progressive::{ClusterId, Level},
};
use bevy::{asset::UntypedAssetId, prelude::*};
use std::sync::Arc;

/// An edited mesh is baked again once it has been left alone for this many frames.
const DEBOUNCE_FRAMES: u32 = 30;

/// What a group was made for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GroupOrigin {
    /// A mesh of a file. Every entity that draws it gets its levels.
    File,
    /// The full-detail mesh of this `ProgressiveMesh`, which its events name.
    Asset(UntypedAssetId),
    /// Only the entities whose `AutoLod` has the group's settings get its levels.
    AutoLod,
}

/// Which bakes of a group use the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caching {
    Never,
    /// An edited mesh is one that is made in code.
    UntilEdited,
    Always,
}

/// ```text
/// Debouncing ─▶ Queued ─▶ Preparing ─▶ Ready or Failed ─(edit)─▶ Debouncing
///                  └────▶ AwaitingMesh ─(the mesh is added)─────▶ Debouncing
/// ```
///
/// A loader starts its groups at `Preparing` or `Failed`. Only a `Ready` group's chain is filled.
enum GroupState {
    /// A mesh has been edited, and may be again.
    Debouncing { frames_left: u32 },
    /// To be baked from the `Mesh` assets, once they have loaded and its turn is near.
    Queued,
    /// None of its meshes exists, and none is loading.
    #[cfg(feature = "bake")]
    AwaitingMesh,
    /// Being baked, or just loaded with its baked data.
    Preparing {
        job: Job<Arc<ChainData>>,
        input: JobInput,
    },
    Ready {
        residency: Residency,
        /// More of its stream, which has just arrived.
        extension: Option<Job<Arc<ChainData>>>,
    },
    /// It is drawn at full detail only.
    Failed,
}

/// Where a job's geometry comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum JobInput {
    /// The file itself, which may differ from the `Mesh` assets that were made of it.
    File,
    #[cfg(feature = "bake")]
    MeshAssets,
}

/// Whether the entities of a group must be bound again, as when it has another [`ChainHandle`].
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(super) enum ChainStatus {
    Kept,
    Replaced,
}

pub struct LodGroup {
    /// For warnings.
    pub name: String,
    pub origin: GroupOrigin,
    pub sources: Vec<SourceHandle>,
    /// How to bake it, or `None` if it is never to be baked in this app.
    pub settings: Option<BakeSettings>,
    /// What its file gave the baker. It is kept only for the inspector.
    pub bake_input: Option<Arc<SourceMesh>>,
    /// The settings that the inspector has baked it with instead.
    #[cfg(feature = "inspector")]
    pub trial_settings: Option<BakeSettings>,
    pub caching: Caching,
    /// Held so that its file reloads when another file that its bake reads has changed.
    pub(super) watches: Vec<FileWatch>,
    chain: ChainHandle,
    state: GroupState,
    /// That of its next or current bake.
    ticket: BakeTicket,
    /// For how many frames that bake has had no entity to be ranked by.
    #[cfg(feature = "bake")]
    frames_unranked: u8,
    /// That of the bake that its loader has asked for, by which a reload tells that any input has changed.
    #[cfg(feature = "bake")]
    loaded_key: Option<crate::bake::input::BakeKey>,
    /// The levels of the baked data that it was loaded with, by which a reload tells that it has changed.
    loaded_levels: Vec<Level>,
    /// Whether more of that data is to come.
    stream: StreamState,
    /// The outcome that the game is yet to get a `LodEvent` for.
    unreported: Option<Result<(), LodFailure>>,
}

impl LodGroup {
    /// A group that is to be baked from its `Mesh` assets, unless it is given other data.
    pub fn new(
        name: String,
        origin: GroupOrigin,
        sources: Vec<SourceHandle>,
        settings: Option<BakeSettings>,
    ) -> Self {
        Self {
            name,
            origin,
            sources,
            settings,
            bake_input: None,
            #[cfg(feature = "inspector")]
            trial_settings: None,
            caching: Caching::UntilEdited,
            watches: Vec::new(),
            chain: default(),
            state: GroupState::Queued,
            ticket: default(),
            #[cfg(feature = "bake")]
            frames_unranked: 0,
            #[cfg(feature = "bake")]
            loaded_key: None,
            loaded_levels: Vec::new(),
            stream: StreamState::Complete,
            unreported: None,
        }
    }

    /// Uses the baked data that its file has. The loader has matched that to the meshes, so that the
    /// group has levels from the first frame of its entities.
    pub(super) fn use_baked(
        &mut self,
        data: Result<Arc<ChainData>, LodError>,
        stream: StreamState,
    ) {
        if let Ok(data) = &data {
            self.loaded_levels = data.levels[data.missing_levels..].to_vec();
        }
        self.stream = stream;
        self.state = GroupState::Preparing {
            job: Job::Done(Some(data)),
            input: JobInput::File,
        };
    }

    /// Whether the baked data that it was loaded with has worse levels than a new bake would give.
    pub(super) fn is_by_older_baker(&self) -> bool {
        matches!(
            &self.state,
            GroupState::Preparing { job: Job::Done(Some(Ok(data))), .. } if data.is_by_older_baker
        )
    }

    /// Cancels any bake, and goes to a state that leads to another.
    fn restart(&mut self, state: GroupState) {
        std::mem::take(&mut self.ticket).progress().cancel();
        self.state = state;
    }

    fn fail(&mut self, cause: LodError) {
        warn!("{} is drawn at full detail only: {cause}", self.name);
        self.fail_silently(LodFailure::new(cause));
    }

    /// Fails for a cause of which its loader has warned already.
    pub(super) fn fail_silently(&mut self, failure: LodFailure) {
        self.state = GroupState::Failed;
        self.unreported = Some(Err(failure));
    }

    pub fn chain(&self) -> &ChainHandle {
        &self.chain
    }

    /// At full detail.
    pub(super) fn triangles(&self) -> usize {
        self.sources.iter().map(|source| source.triangles).sum()
    }

    pub(super) fn is_auto_lod(&self) -> bool {
        self.origin == GroupOrigin::AutoLod
    }

    /// Each bound entity holds the chain's handle.
    pub(super) fn has_entities(&self) -> bool {
        self.chain.is_shared()
    }

    /// Whether all its meshes have been dropped, or no entity waits for its `AutoLod` bake any more.
    /// A finished bake is kept for the next entity that asks for it.
    pub(super) fn is_unused(&self) -> bool {
        self.sources.iter().all(SourceHandle::is_dropped)
            || (self.is_auto_lod() && self.is_baking() && !self.has_entities())
    }

    pub fn is_baking(&self) -> bool {
        matches!(
            self.state,
            GroupState::Debouncing { .. } | GroupState::Queued | GroupState::Preparing { .. }
        )
    }

    /// Whether it has all the levels that it will get.
    pub fn is_finished(&self) -> bool {
        !self.is_baking() && self.stream != StreamState::Loading
    }

    /// Whether `other` has the same meshes, bake inputs and baked data. Bevy runs a file's loader again
    /// for each label that is asked for later.
    pub(super) fn is_duplicate_of(&self, other: &Self) -> bool {
        #[cfg(feature = "bake")]
        if self.loaded_key != other.loaded_key {
            return false;
        }
        let content = |source: &SourceHandle| (source.id, source.checksum);
        self.sources
            .iter()
            .map(content)
            .eq(other.sources.iter().map(content))
            && self.is_auto_lod() == other.is_auto_lod()
            && self.settings == other.settings
            && self.loaded_levels == other.loaded_levels
    }

    /// Whether `later` is more of the stream that this came from.
    pub(super) fn is_continued_by(&self, later: &Self) -> bool {
        let id = |source: &SourceHandle| source.id;
        self.stream == StreamState::Loading
            && self.origin == later.origin
            && self.sources.iter().map(id).eq(later.sources.iter().map(id))
    }

    /// Takes in more of its stream. Entities keep their levels, and the new ones blend in.
    pub(super) fn continue_with(&mut self, mut later: Self) {
        for (source, preview) in later.sources.iter_mut().zip(&self.sources) {
            source.preview_checksum = Some(preview.checksum);
        }
        self.sources = later.sources;
        self.loaded_levels = later.loaded_levels;
        self.stream = later.stream;
        match (&mut self.state, later.state) {
            (GroupState::Ready { extension, .. }, GroupState::Preparing { job, .. }) => {
                *extension = Some(job)
            }
            (_, state) => self.state = state,
        }
    }

    /// Notes whether the asset `id` is in `Assets`. Returns whether that is news.
    pub(super) fn set_removed(&mut self, id: AssetId<Mesh>, is_removed: bool) -> bool {
        let source = self.sources.iter_mut().find(|source| source.id == id);
        source.is_some_and(|source| {
            std::mem::replace(&mut source.is_removed, is_removed) != is_removed
        })
    }

    /// The asset `id` has been added, or modified. If its content differs, the levels are dropped.
    pub(super) fn on_mesh_changed(
        &mut self,
        id: AssetId<Mesh>,
        mesh: &Mesh,
        is_modified: bool,
    ) -> ChainStatus {
        // A mesh that is on the GPU alone cannot be compared. If it is a file's, its loader reports any change.
        let assume_edited = is_modified && self.is_auto_lod();
        let is_edited = |source: &SourceHandle| {
            source.id == id && source.differs_from(mesh).unwrap_or(assume_edited)
        };
        let debouncing = GroupState::Debouncing {
            frames_left: DEBOUNCE_FRAMES,
        };
        match self.state {
            // A stream replaces its meshes as they grow.
            _ if self.stream == StreamState::Loading => {}
            GroupState::Queued => {}
            GroupState::Debouncing { .. } => self.state = debouncing,
            GroupState::Failed if self.settings.is_none() => {}
            _ if self.sources.iter().any(is_edited) => {
                if self.caching == Caching::UntilEdited {
                    self.caching = Caching::Never;
                }
                self.restart(debouncing);
                self.chain = default();
                self.bake_input = None;
                return ChainStatus::Replaced;
            }
            _ => {}
        }
        ChainStatus::Kept
    }

    /// Counts down a debounce, and takes the result of a job that has ended. It runs once a frame.
    pub(super) fn advance(&mut self, is_loading: impl Fn(AssetId<Mesh>) -> bool) -> ChainStatus {
        match &mut self.state {
            // Its file may bring levels.
            GroupState::Queued if self.sources.iter().any(|source| is_loading(source.id)) => {}
            GroupState::Debouncing { .. } | GroupState::Queued if self.settings.is_none() => {
                self.fail(LodError::Outdated)
            }
            #[cfg(not(feature = "bake"))]
            GroupState::Queued => self.fail(LodError::BakeFeatureOff),
            GroupState::Debouncing { frames_left: 1 } => self.state = GroupState::Queued,
            GroupState::Debouncing { frames_left } => *frames_left -= 1,
            GroupState::Preparing { job, input } => match job.poll() {
                Some(Ok(data)) => self.become_ready(data),
                // Another plugin has changed the mesh as it loaded, so bake what it has become.
                Some(Err(LodError::Mismatch)) if *input == JobInput::File => {
                    self.restart(GroupState::Queued)
                }
                Some(Err(cause)) => self.fail(cause),
                None => {}
            },
            GroupState::Ready { extension, .. } => {
                if let Some(result) = extension.as_mut().and_then(Job::poll) {
                    *extension = None;
                    return self.extend_chain(result);
                }
            }
            GroupState::Failed => {}
            #[cfg(feature = "bake")]
            GroupState::Queued | GroupState::AwaitingMesh => {}
        }
        ChainStatus::Kept
    }

    fn extend_chain(&mut self, later: Result<Arc<ChainData>, LodError>) -> ChainStatus {
        match (self.chain.get(), later) {
            (Some(chain), Ok(later)) if chain.is_prefix_of(&later) => {
                chain.extend(later);
                self.queue_event();
                ChainStatus::Kept
            }
            (_, Ok(unrelated)) => self.replace_chain(unrelated),
            (_, Err(cause)) => {
                self.chain = default();
                self.fail(cause);
                ChainStatus::Replaced
            }
        }
    }

    pub(super) fn replace_chain(&mut self, data: Arc<ChainData>) -> ChainStatus {
        self.chain = default();
        self.become_ready(data);
        ChainStatus::Replaced
    }

    /// Starts again with no level resident.
    pub(super) fn reset_residency(&mut self) -> ChainStatus {
        let Some(data) = self.chain.get().map(LodChain::data) else {
            return ChainStatus::Kept;
        };
        let unreported = self.unreported.take();
        let status = self.replace_chain(data);
        self.unreported = unreported;
        status
    }

    fn become_ready(&mut self, data: Arc<ChainData>) {
        self.chain.fill(LodChain::new(data));
        self.state = GroupState::Ready {
            residency: default(),
            extension: None,
        };
        self.queue_event();
    }

    /// A stream reports only its end.
    fn queue_event(&mut self) {
        self.unreported = match self.stream {
            StreamState::Complete | StreamState::ByParts => Some(Ok(())),
            StreamState::Loading => None,
            StreamState::Interrupted => Some(Err(LodFailure::new(LodError::Incomplete))),
        };
    }

    pub(super) fn send_events(&mut self, events: &mut LodEventWriter) {
        match (self.unreported.take(), self.origin) {
            (None, _) => {}
            (Some(result), GroupOrigin::Asset(asset)) => events.send(asset, result),
            (Some(result), GroupOrigin::File | GroupOrigin::AutoLod) => {
                for source in &self.sources {
                    events.send(source.id, result.clone());
                }
            }
        }
    }

    pub(super) fn request(&mut self, key: LevelKey) {
        if let GroupState::Ready { residency, .. } = &mut self.state {
            residency.request(key);
        }
    }

    pub(super) fn request_cluster(&mut self, id: ClusterId, form: ClusterForm) -> ClusterHandle {
        match &mut self.state {
            GroupState::Ready { residency, .. } => residency.clusters.request(id, form),
            _ => default(),
        }
    }

    /// Builds and releases its levels. Returns its work that is under way.
    pub(super) fn update_residency(&mut self, frame: &mut ResidencyFrame) -> LodStatus {
        let mut pending = LodStatus::default();
        if self.is_baking() {
            pending.bakes = 1;
            pending.triangles_left = self.ticket.triangles_left(self.triangles());
        }
        if let (GroupState::Ready { residency, .. }, Some(chain)) =
            (&mut self.state, self.chain.get())
        {
            pending.levels = residency.update(chain, |source| self.sources[source].id, frame);
            if let Some(cause) = residency.clusters.take_failure() {
                warn!("{} is drawn with less detail in places: {cause}", self.name);
            }
        }
        pending
    }

    /// Whether the game is yet to get its `LodEvent`.
    pub(super) fn has_event(&self) -> bool {
        self.unreported.is_some()
    }

    /// Of its levels on the GPU.
    pub(super) fn level_bytes(&self) -> usize {
        match &self.state {
            GroupState::Ready { residency, .. } => residency.bytes(),
            _ => 0,
        }
    }
}
