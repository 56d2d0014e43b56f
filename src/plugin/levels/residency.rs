//! Which levels of a chain are on the GPU. A level is built off the frame when selection requests it,
//! and released once nothing has drawn it for a while.

use super::{
    blend::timed_blend_step,
    chain::{LevelMesh, LodChain},
    clusters::ClusterResidency,
    data::{BuiltMesh, ChainData},
    key::{LevelKey, TriangleOrder},
    upload::{UploadBatch, Uploader},
};
use crate::{
    plugin::{background, convert::gpu_bytes},
    yielding::allow_pause,
};
use bevy::{
    prelude::*,
    tasks::{Task, futures::check_ready},
};
use smallvec::SmallVec;
use std::{sync::Arc, time::Duration};

/// A game may edit each mesh that is added. A level keeps its data until such an edit would be uploaded.
pub(super) const FRAMES_WITH_DATA: u8 = 2;

type Keys = SmallVec<[LevelKey; 16]>;

/// A level goes through these in order, and then is absent again.
enum LevelState {
    Building,
    Uploading(Vec<LevelMesh>, UploadBatch),
    /// Entities may draw it, and it still has its data in main memory.
    Published {
        frames_left: u8,
    },
    Resident {
        unused_since: Option<Duration>,
    },
}

struct LevelResidency {
    key: LevelKey,
    state: LevelState,
    /// Of its meshes on the GPU, from their upload on.
    bytes: usize,
}

/// The state of each level of one chain that is not absent.
#[derive(Default)]
pub struct Residency {
    levels: Vec<LevelResidency>,
    /// What selection has asked for since the last update.
    requests: Vec<LevelKey>,
    /// One task builds all the levels that are `Building`, so that they share one decoding.
    build: Option<Task<Vec<(LevelKey, Vec<BuiltMesh>)>>>,
    pub clusters: ClusterResidency,
}

/// What every chain's update needs in one frame.
pub struct ResidencyFrame<'w> {
    pub uploader: Uploader<'w>,
    pub now: Duration,
    pub frame_time: Duration,
    pub keep_unused_for: Duration,
    /// In bytes. A chain whose clusters take more keeps none that is unused.
    pub memory_limit: usize,
    /// The meshes that the last update has made resident.
    pub published: Vec<AssetId<Mesh>>,
}

impl ResidencyFrame<'_> {
    /// For something that is unused in this frame.
    pub(super) fn has_expired(&self, unused_since: &mut Option<Duration>, after: Duration) -> bool {
        let since = *unused_since.get_or_insert(self.now.saturating_sub(self.frame_time));
        self.now.saturating_sub(since) > after
    }
}

impl Residency {
    pub fn bytes(&self) -> usize {
        self.levels.iter().map(|level| level.bytes).sum::<usize>() + self.clusters.bytes()
    }

    pub fn request(&mut self, key: LevelKey) {
        if !self.requests.contains(&key) {
            self.requests.push(key);
        }
    }

    /// Moves each level on. `source_id` gives the full-detail mesh of each source. Returns how many
    /// levels and clusters are being built, uploaded or blended in. With none, only a request needs a prompt update.
    pub fn update(
        &mut self,
        chain: &LodChain,
        source_id: impl Fn(usize) -> AssetId<Mesh>,
        frame: &mut ResidencyFrame,
    ) -> usize {
        let data = chain.data();
        self.upload_prebuilt(chain, &data, &source_id, &mut frame.uploader);
        self.upload_built(&source_id, &mut frame.uploader);
        let needed = self.take_needed(chain, &data);
        self.levels.retain_mut(|level| {
            let is_needed = needed.contains(&level.key);
            level.advance(chain, is_needed, frame)
        });
        if self.build.is_none() {
            self.start_build(&data, needed);
        }

        // A streamed level blends in only once the meshes for the blend are there.
        let is_busy = |level: &&LevelResidency| !matches!(level.state, LevelState::Resident { .. });
        let clusters = self.clusters.update(&data, source_id, frame);
        match self.levels.iter().filter(is_busy).count() + clusters {
            0 => {
                let step = timed_blend_step(frame.frame_time);
                usize::from(chain.lower_detail_limit(step, data.missing_levels))
            }
            busy => busy,
        }
    }

    fn find(&mut self, key: LevelKey) -> Option<&mut LevelResidency> {
        self.levels.iter_mut().find(|level| level.key == key)
    }

    /// Puts meshes under the handles that [`LodChain::mesh`] has given out in this frame.
    fn upload_prebuilt(
        &mut self,
        chain: &LodChain,
        data: &ChainData,
        source_id: impl Fn(usize) -> AssetId<Mesh>,
        uploader: &mut Uploader,
    ) {
        for (key, meshes) in chain.published().iter() {
            if self.find(*key).is_some() {
                continue;
            }
            let prebuilt = data.prebuilt(*key).unwrap_or_default();
            let batch = UploadBatch::default();
            for (source, (built, mesh)) in prebuilt.iter().zip(meshes).enumerate() {
                let filled = built.to_mesh(data.builders[source].empty_mesh.clone());
                uploader.insert(&batch, &mesh.handle, filled, source_id(source));
            }
            self.levels.push(LevelResidency {
                key: *key,
                state: LevelState::Uploading(meshes.clone(), batch),
                bytes: prebuilt.iter().map(|built| built.bytes).sum(),
            });
        }
    }

    fn upload_built(
        &mut self,
        source_id: impl Fn(usize) -> AssetId<Mesh>,
        uploader: &mut Uploader,
    ) {
        let Some(levels) = self.build.as_mut().and_then(check_ready) else {
            return;
        };
        self.build = None;
        for (key, built) in levels {
            let Some(level) = self.find(key) else {
                continue;
            };
            level.bytes = built.iter().map(|built| gpu_bytes(&built.mesh)).sum();
            let batch = UploadBatch::default();
            let add = |(source, built): (usize, BuiltMesh)| LevelMesh {
                handle: uploader.add(&batch, built.mesh, Some(source_id(source))),
                triangles: built.triangles,
            };
            let meshes = built.into_iter().enumerate().map(add).collect();
            level.state = LevelState::Uploading(meshes, batch);
        }
    }

    /// A level is needed if it is requested or drawn. So are the two beside it, so that a blend never
    /// waits for a build. The root of a hierarchy is needed as clusters instead.
    fn take_needed(&mut self, chain: &LodChain, data: &ChainData) -> Keys {
        let published = chain.published();
        let drawn = published.iter().filter(|(_, meshes)| is_in_use(meshes));
        let (mut needed, mut before_root) = (Keys::new(), Keys::new());
        let after_root = chain.hierarchy().map(|(it, _)| it.root_level() + 1);
        for key in self.requests.drain(..).chain(drawn.map(|(key, _)| *key)) {
            let reach = usize::from(!key.is_plain());
            let mut finest = key.level.saturating_sub(reach).max(data.missing_levels);
            if Some(key.level) == after_root && key.order == TriangleOrder::VertexCache {
                finest = key.level;
                before_root.push(key);
            }
            let levels = finest..data.levels.len().min(key.level + reach + 1);
            needed.extend(levels.map(|level| key.at_level(level)));
        }
        self.clusters.prefetch_root(data, &before_root);
        needed.sort_unstable();
        needed.dedup();
        needed
    }

    fn start_build(&mut self, data: &Arc<ChainData>, mut keys: Keys) {
        keys.retain(|&mut key| {
            key != LevelKey::SOURCE && data.prebuilt(key).is_none() && self.find(key).is_none()
        });
        if keys.is_empty() {
            return;
        }
        self.levels.extend(keys.iter().map(|&key| LevelResidency {
            key,
            state: LevelState::Building,
            bytes: 0,
        }));
        let data = data.clone();
        self.build = Some(background::spawn(async move {
            let baked = info_span!("decode_lod_mesh").in_scope(|| data.baked.decode());
            let mut levels = Vec::new();
            for key in keys {
                allow_pause().await;
                let _span = info_span!("build_lod_levels").entered();
                levels.push((key, data.build_level(&baked, key)));
            }
            levels
        }));
    }
}

impl LevelResidency {
    /// Publishes the level once it is uploaded, and withdraws it once it has expired. Returns whether it stays.
    fn advance(&mut self, chain: &LodChain, is_needed: bool, frame: &mut ResidencyFrame) -> bool {
        let withdraw = || chain.published().retain(|(key, _)| *key != self.key);
        match &mut self.state {
            LevelState::Uploading(meshes, batch) if batch.is_ready() => {
                frame
                    .published
                    .extend(meshes.iter().map(|mesh| mesh.handle.id()));
                withdraw();
                chain.published().push((self.key, std::mem::take(meshes)));
                self.state = LevelState::Published {
                    frames_left: FRAMES_WITH_DATA,
                };
            }
            LevelState::Published { frames_left: 0 } => {
                let published = chain.published();
                let own = published.iter().filter(|(key, _)| *key == self.key);
                for mesh in own.flat_map(|(_, meshes)| meshes) {
                    frame.uploader.free_main_copy(mesh.handle.id());
                }
                self.state = LevelState::Resident { unused_since: None };
            }
            LevelState::Published { frames_left } => *frames_left -= 1,
            LevelState::Building | LevelState::Uploading(..) => {}
            LevelState::Resident { unused_since } if is_needed => *unused_since = None,
            LevelState::Resident { unused_since } => {
                if frame.has_expired(unused_since, frame.keep_unused_for) {
                    withdraw();
                    return false;
                }
            }
        }
        true
    }
}

/// Whether anything but the chain holds one of a level's meshes.
fn is_in_use(meshes: &[LevelMesh]) -> bool {
    let is_shared = |mesh: &LevelMesh| match &mesh.handle {
        Handle::Strong(handle) => Arc::strong_count(handle) > 1,
        Handle::Uuid(..) => false,
    };
    meshes.iter().any(is_shared)
}
