//! A LOD group: the meshes that switch level together, such as the primitives of one glTF mesh.
//! [`GroupState`] follows it from its bake to its levels.

use super::job::Job;
use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    plugin::{
        components::LodStatus,
        convert::triangle_count,
        events::{LodError, LodEventWriter, LodFailure},
        levels::{ChainHandle, LodChain, MeshParts, Residency, ResidencyChange, ResidencyFrame},
    },
    pmesh::{StreamState, StreamedMesh},
    progressive::Level,
};
use bevy::{
    asset::{StrongHandle, UntypedAssetId},
    prelude::*,
};
use std::sync::{Arc, Weak};

/// An edited mesh is baked again once it has been left alone for this many frames.
const DEBOUNCE_FRAMES: u32 = 30;

/// A weak handle on one of a group's full-detail meshes, so that the registry keeps none alive.
pub struct SourceHandle {
    pub id: AssetId<Mesh>,
    /// `None` for a UUID handle, which is never dropped.
    weak: Option<Weak<StrongHandle>>,
    /// Tells an edit from a reload of the same data.
    checksum: u32,
    pub triangles: usize,
}

impl SourceHandle {
    pub fn new(handle: &Handle<Mesh>, mesh: Option<&Mesh>) -> Self {
        let mut source = Self {
            id: handle.id(),
            weak: match handle {
                Handle::Strong(strong) => Some(Arc::downgrade(strong)),
                Handle::Uuid(..) => None,
            },
            checksum: 0,
            triangles: 0,
        };
        if let Some(mesh) = mesh {
            source.record_content(mesh);
        }
        source
    }

    fn record_content(&mut self, mesh: &Mesh) {
        self.checksum = checksum(mesh).unwrap_or(0);
        self.triangles = triangle_count(mesh);
    }

    pub fn upgrade(&self) -> Option<Handle<Mesh>> {
        match (&self.weak, self.id) {
            (Some(weak), _) => weak.upgrade().map(Handle::Strong),
            (None, AssetId::Uuid { uuid }) => Some(uuid.into()),
            (None, AssetId::Index { .. }) => None,
        }
    }

    fn is_dropped(&self) -> bool {
        self.weak
            .as_ref()
            .is_some_and(|weak| weak.strong_count() == 0)
    }
}

/// `None` once the data has gone to the GPU.
fn checksum(mesh: &Mesh) -> Option<u32> {
    let mut hasher = crc32fast::Hasher::new();
    for (_, values) in mesh.try_attributes().ok()? {
        hasher.update(values.get_bytes());
    }
    hasher.update(mesh.get_index_buffer_bytes().unwrap_or_default());
    hasher.update(bytemuck::cast_slice(
        mesh.get_morph_targets().unwrap_or_default(),
    ));
    Some(hasher.finalize())
}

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

/// ```text
/// Debouncing ─▶ Queued ─▶ Preparing ─▶ Ready or Failed ─(edit)─▶ Debouncing
///                  └────▶ AwaitingMesh ─(the mesh is added)─────▶ Debouncing
/// ```
///
/// A loader starts its groups at `Preparing` or `Failed`. Only a `Ready` group's chain is filled.
enum GroupState {
    /// A mesh has been edited, and may be again.
    Debouncing { frames_left: u32 },
    /// To be baked from the `Mesh` assets, once they have loaded.
    Queued,
    /// None of its meshes exists, and none is loading.
    #[cfg(feature = "bake")]
    AwaitingMesh,
    /// Being baked, or its baked data is being matched to its meshes.
    Preparing { job: Job<LodChain>, input: JobInput },
    Ready {
        residency: Residency,
        /// More of its stream, which is being matched to its meshes.
        extension: Option<Job<LodChain>>,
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

/// Whether the entities of a group must be bound again, because it has another [`ChainHandle`].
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
    chain: ChainHandle,
    state: GroupState,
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
            chain: default(),
            state: GroupState::Queued,
            loaded_levels: Vec::new(),
            stream: StreamState::Complete,
            unreported: None,
        }
    }

    /// Uses the baked data that its file has.
    pub(super) fn use_baked(&mut self, streamed: StreamedMesh, meshes: Vec<MeshParts>) {
        self.loaded_levels = streamed.baked.levels().to_vec();
        self.stream = streamed.state;
        self.state = GroupState::Preparing {
            job: Job::spawn(async move { LodChain::new(streamed, meshes) }),
            input: JobInput::File,
        };
    }

    /// Starts a bake of what a loader has read from its file.
    #[cfg(feature = "bake")]
    pub(super) fn bake_source(
        &mut self,
        source: SourceMesh,
        settings: BakeSettings,
        meshes: Vec<MeshParts>,
    ) {
        self.state = GroupState::Preparing {
            job: Job::spawn(super::bake_queue::bake_chain(source, settings, meshes)),
            input: JobInput::File,
        };
    }

    pub(super) fn is_queued(&self) -> bool {
        matches!(self.state, GroupState::Queued)
    }

    /// Starts a queued group's bake, unless one of its meshes is still loading.
    #[cfg(feature = "bake")]
    pub(super) fn bake_mesh_assets(&mut self, assets: &Assets<Mesh>, server: &AssetServer) {
        use super::bake_queue::{bake_chain, source_of_meshes};
        use crate::plugin::convert::is_in_main_world;

        debug_assert!(self.is_queued());
        // A label of a file that is loading has a path, and no load state yet.
        let is_loading = |&SourceHandle { id, .. }: &SourceHandle| {
            !assets.contains(id)
                && server.get_path(id).is_some()
                && !server.load_state(id).is_failed()
        };
        if self.sources.iter().any(is_loading) {
            return;
        }
        let Some(settings) = self.settings.clone() else {
            return;
        };
        if self
            .sources
            .iter()
            .all(|source| !assets.contains(source.id))
        {
            self.state = GroupState::AwaitingMesh;
            return;
        }
        let mut meshes = Vec::new();
        for source in &mut self.sources {
            match assets.get(source.id) {
                Some(mesh) => {
                    source.record_content(mesh);
                    meshes.push(mesh.clone());
                }
                // A part that the game has dropped leaves the others their levels.
                None => meshes.push(Mesh::new(default(), default())),
            }
        }
        if !meshes.iter().all(is_in_main_world) {
            return self.fail(LodError::NotInMainWorld);
        }
        let job = Job::spawn(async move {
            let (source, meshes) = source_of_meshes(meshes);
            bake_chain(source, settings, meshes).await
        });
        self.state = GroupState::Preparing {
            job,
            input: JobInput::MeshAssets,
        };
    }

    #[cfg(not(feature = "bake"))]
    pub(super) fn bake_mesh_assets(&mut self, _: &Assets<Mesh>, _: &AssetServer) {
        self.fail(LodError::BakeFeatureOff);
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

    fn is_baking(&self) -> bool {
        matches!(
            self.state,
            GroupState::Debouncing { .. } | GroupState::Queued | GroupState::Preparing { .. }
        )
    }

    /// Whether `other` has the same meshes, settings and baked data. Bevy runs a file's loader again
    /// for each label that is asked for later.
    pub(super) fn is_duplicate_of(&self, other: &Self) -> bool {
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
            && self.sources.iter().map(id).eq(later.sources.iter().map(id))
    }

    /// Takes in more of its stream. Entities keep their levels, and the new ones blend in.
    pub(super) fn continue_with(&mut self, later: Self) {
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
            source.id == id && checksum(mesh).map_or(assume_edited, |now| now != source.checksum)
        };
        let debouncing = GroupState::Debouncing {
            frames_left: DEBOUNCE_FRAMES,
        };
        match self.state {
            // A stream replaces its meshes as they grow.
            _ if self.stream == StreamState::Loading => {}
            GroupState::Ready {
                extension: Some(_), ..
            }
            | GroupState::Queued => {}
            GroupState::Debouncing { .. } => self.state = debouncing,
            GroupState::Failed if self.settings.is_none() => {}
            _ if self.sources.iter().any(is_edited) => {
                self.state = debouncing;
                self.chain = default();
                self.bake_input = None;
                return ChainStatus::Replaced;
            }
            _ => {}
        }
        ChainStatus::Kept
    }

    /// Counts down a debounce, and takes the result of a job that has ended. It runs once a frame.
    pub(super) fn advance(&mut self) -> ChainStatus {
        match &mut self.state {
            GroupState::Debouncing { .. } | GroupState::Queued if self.settings.is_none() => {
                self.fail(LodError::Outdated)
            }
            GroupState::Debouncing { frames_left: 1 } => self.state = GroupState::Queued,
            GroupState::Debouncing { frames_left } => *frames_left -= 1,
            GroupState::Preparing { job, input } => match job.poll() {
                Some(Ok(chain)) => self.become_ready(chain),
                // Another plugin has changed the mesh as it loaded, so bake what it has become.
                Some(Err(LodError::Mismatch)) if *input == JobInput::File => {
                    self.state = GroupState::Queued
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
            GroupState::Queued | GroupState::Failed => {}
            #[cfg(feature = "bake")]
            GroupState::AwaitingMesh => {}
        }
        ChainStatus::Kept
    }

    fn extend_chain(&mut self, later: Result<LodChain, LodError>) -> ChainStatus {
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

    pub(super) fn replace_chain(&mut self, chain: LodChain) -> ChainStatus {
        self.chain = default();
        self.become_ready(chain);
        ChainStatus::Replaced
    }

    fn become_ready(&mut self, chain: LodChain) {
        self.state = GroupState::Ready {
            residency: Residency::new(self.chain.fill(chain)),
            extension: None,
        };
        self.queue_event();
    }

    /// A stream reports only its end.
    fn queue_event(&mut self) {
        self.unreported = match self.stream {
            StreamState::Complete => Some(Ok(())),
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

    /// Builds and releases its levels, and adds its bake or its levels under way to `pending`.
    pub(super) fn update_residency(
        &mut self,
        frame: &mut ResidencyFrame,
        pending: &mut LodStatus,
        on_change: impl FnMut(ResidencyChange),
    ) {
        pending.bakes += usize::from(self.is_baking());
        if let GroupState::Ready {
            residency,
            extension,
        } = &mut self.state
        {
            debug_assert!(self.chain.get().is_some());
            let source_id = |source: usize| Some(self.sources.get(source)?.id);
            pending.levels += residency.update(&self.chain, source_id, frame, on_change);
            pending.levels += usize::from(extension.is_some());
        }
    }

    /// Of its levels on the GPU.
    pub(super) fn level_bytes(&self) -> usize {
        match &self.state {
            GroupState::Ready { residency, .. } => residency.bytes(),
            _ => 0,
        }
    }
}
