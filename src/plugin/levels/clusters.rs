//! Which clusters of a chain are on the GPU. A cluster is read and built off the frame once somebody holds its
//! [`ClusterHandle`], and released once nobody has for a while.

use super::{
    blend::Transition,
    data::ChainData,
    key::{LevelKey, TriangleOrder},
    residency::{FRAMES_WITH_DATA, ResidencyFrame},
    upload::UploadBatch,
};
use crate::{
    plugin::{background, convert::gpu_bytes},
    pmesh::clusters::ClusterReadError,
    progressive::{ClusterGroupId, ClusterId},
};
use bevy::{
    prelude::*,
    tasks::{Task, futures::check_ready},
};
use smallvec::SmallVec;
use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

/// So many groups of one mesh are read at once. The others wait, so that the coarsest go first.
const MAX_BUILDS: usize = 24;
/// A read that has failed is tried again after this long.
const RETRY_DELAY: Duration = Duration::from_secs(2);

/// The form in which clusters are built, as a [`LevelKey`] has it for a level.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClusterForm {
    pub transition: Transition,
    pub order: TriangleOrder,
}

/// By source. `None` where it has no triangles in the cluster.
type BySource<T> = SmallVec<[Option<T>; 1]>;

/// Keeps a cluster resident, from when it has been built.
#[derive(Clone, Default)]
pub struct ClusterHandle(Arc<OnceLock<BySource<Handle<Mesh>>>>);

impl ClusterHandle {
    /// Whether it can be drawn. That holds for all sources at once.
    pub fn is_resident(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn mesh(&self, source: usize) -> Option<&Handle<Mesh>> {
        self.0.get()?[source].as_ref()
    }

    fn is_held(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

/// A cluster goes through these in order, as a level does.
enum ClusterState {
    Waiting,
    Building,
    Failed { retry_at: Duration },
    Uploading(BySource<Handle<Mesh>>, UploadBatch),
    Published { frames_left: u8 },
    Resident { unused_since: Option<Duration> },
}

struct Entry {
    handle: ClusterHandle,
    state: ClusterState,
    /// On the GPU, from its upload on.
    bytes: usize,
}

/// Builds some clusters of one group.
struct Build {
    keys: Vec<(ClusterId, ClusterForm)>,
    task: Task<Result<Vec<BySource<Mesh>>, ClusterReadError>>,
}

#[derive(Default)]
pub struct ClusterResidency {
    entries: BTreeMap<(ClusterId, ClusterForm), Entry>,
    builds: Vec<Build>,
    /// The root's clusters, while an entity is about to need them.
    prefetched: Vec<ClusterHandle>,
    /// The first read that has failed, until it is reported.
    failure: Option<ClusterReadError>,
    has_failed: bool,
}

impl ClusterResidency {
    pub fn bytes(&self) -> usize {
        self.entries.values().map(|entry| entry.bytes).sum()
    }

    pub fn request(&mut self, cluster: ClusterId, form: ClusterForm) -> ClusterHandle {
        let entry = self
            .entries
            .entry((cluster, form))
            .or_insert_with(|| Entry {
                handle: default(),
                state: ClusterState::Waiting,
                bytes: 0,
            });
        entry.handle.clone()
    }

    /// It gives only the first of a mesh's failures.
    pub fn take_failure(&mut self) -> Option<ClusterReadError> {
        self.failure.take()
    }

    /// Keeps the root's clusters resident in the forms of `keys`, and in no others.
    pub(super) fn prefetch_root(&mut self, data: &ChainData, keys: &[LevelKey]) {
        self.prefetched.clear();
        let Some(store) = &data.clusters else {
            return;
        };
        for &LevelKey {
            transition, order, ..
        } in keys
        {
            for cluster in store.hierarchy.inputs(store.hierarchy.root()) {
                let handle = self.request(cluster, ClusterForm { transition, order });
                self.prefetched.push(handle);
            }
        }
    }

    /// Moves each cluster on, and returns how many are on their way to the GPU.
    pub(super) fn update(
        &mut self,
        data: &Arc<ChainData>,
        source_id: impl Fn(usize) -> AssetId<Mesh>,
        frame: &mut ResidencyFrame,
    ) -> usize {
        self.upload_built(source_id, frame);
        let keep_for = match self.bytes() > frame.memory_limit {
            true => Duration::ZERO,
            false => frame.keep_unused_for,
        };
        self.entries.retain(|_, it| it.advance(keep_for, frame));
        self.start_builds(data);
        let is_busy = |entry: &&Entry| {
            !matches!(
                entry.state,
                ClusterState::Resident { .. } | ClusterState::Failed { .. }
            )
        };
        self.entries.values().filter(is_busy).count()
    }

    fn upload_built(
        &mut self,
        source_id: impl Fn(usize) -> AssetId<Mesh>,
        frame: &mut ResidencyFrame,
    ) {
        let mut done = Vec::new();
        self.builds
            .retain_mut(|build| match check_ready(&mut build.task) {
                Some(result) => {
                    done.push((std::mem::take(&mut build.keys), result));
                    false
                }
                None => true,
            });
        for (keys, result) in done {
            let mut built = result.map_or_else(
                |cause| {
                    if !std::mem::replace(&mut self.has_failed, true) {
                        self.failure = Some(cause);
                    }
                    Vec::new().into_iter()
                },
                Vec::into_iter,
            );
            for key in keys {
                let (meshes, Some(entry)) = (built.next(), self.entries.get_mut(&key)) else {
                    continue;
                };
                let Some(meshes) = meshes else {
                    let retry_at = frame.now + RETRY_DELAY;
                    entry.state = ClusterState::Failed { retry_at };
                    continue;
                };
                entry.bytes = meshes.iter().flatten().map(gpu_bytes).sum();
                let batch = UploadBatch::default();
                let add = |(source, mesh): (usize, Option<Mesh>)| {
                    Some(frame.uploader.add(&batch, mesh?, Some(source_id(source))))
                };
                let handles = meshes.into_iter().enumerate().map(add).collect();
                entry.state = ClusterState::Uploading(handles, batch);
            }
        }
    }

    fn start_builds(&mut self, data: &Arc<ChainData>) {
        let coarsest_first = self.entries.iter_mut().rev();
        let waiting = coarsest_first.filter(|(_, it)| matches!(it.state, ClusterState::Waiting));
        let mut waiting = Vec::from_iter(waiting);
        let groups = waiting.chunk_by_mut(|(a, _), (b, _)| a.0.group == b.0.group);
        for entries in groups.take(MAX_BUILDS - self.builds.len()) {
            let keys = Vec::from_iter(entries.iter().map(|(key, _)| **key));
            for (_, entry) in entries {
                entry.state = ClusterState::Building;
            }
            let task = build_clusters(data.clone(), keys[0].0.group, keys.clone());
            let task = background::spawn(task);
            self.builds.push(Build { keys, task });
        }
    }
}

async fn build_clusters(
    data: Arc<ChainData>,
    group: ClusterGroupId,
    keys: Vec<(ClusterId, ClusterForm)>,
) -> Result<Vec<BySource<Mesh>>, ClusterReadError> {
    let Some(store) = &data.clusters else {
        return Ok(Vec::new());
    };
    let geometry = store.read(group).await?;
    let _span = info_span!("build_lod_clusters", count = keys.len()).entered();
    let build = |(id, form): (ClusterId, ClusterForm)| {
        let (cluster, parts) = (store.hierarchy.cluster(id), &geometry[id.index as usize]);
        let builders = data.builders.iter();
        builders
            .map(|builder| builder.build_cluster(cluster, parts, form))
            .collect()
    };
    Ok(keys.into_iter().map(build).collect())
}

impl Entry {
    /// Returns whether it stays.
    fn advance(&mut self, keep_unused_for: Duration, frame: &mut ResidencyFrame) -> bool {
        let is_held = self.handle.is_held();
        match &mut self.state {
            ClusterState::Waiting | ClusterState::Failed { .. } if !is_held => return false,
            ClusterState::Failed { retry_at } if *retry_at <= frame.now => {
                self.state = ClusterState::Waiting
            }
            ClusterState::Uploading(meshes, batch) if batch.is_ready() => {
                frame
                    .published
                    .extend(meshes.iter().flatten().map(Handle::id));
                self.handle.0.get_or_init(|| std::mem::take(meshes));
                self.state = ClusterState::Published {
                    frames_left: FRAMES_WITH_DATA,
                };
            }
            ClusterState::Published { frames_left: 0 } => {
                for mesh in self.handle.0.get().into_iter().flatten().flatten() {
                    frame.uploader.free_main_copy(mesh.id());
                }
                self.state = ClusterState::Resident { unused_since: None };
            }
            ClusterState::Published { frames_left } => *frames_left -= 1,
            ClusterState::Resident { unused_since } if is_held => *unused_since = None,
            ClusterState::Resident { unused_since } => {
                return !frame.has_expired(unused_since, keep_unused_for);
            }
            _ => {}
        }
        true
    }
}
