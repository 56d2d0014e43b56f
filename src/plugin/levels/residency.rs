//! Which levels of a chain are on the GPU. A level is built off the frame when selection requests it,
//! and released once nothing has drawn it for a while.

use super::{
    blend::timed_blend_step,
    chain::{BuiltMesh, ChainHandle, LevelKey, LevelMesh, LodChain},
    upload::{UploadBatch, Uploader},
};
use crate::plugin::convert::gpu_bytes;
use bevy::{
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};
use std::time::Duration;

type BuildTask = Task<Vec<BuiltMesh>>;

/// A level goes through these in order, and then is absent again.
#[derive(Default)]
enum LevelState {
    #[default]
    Absent,
    Building(BuildTask),
    Uploading(Vec<LevelMesh>, UploadBatch),
    Resident {
        unused_for: Duration,
    },
}

#[derive(Default)]
enum TriangleOrder {
    #[default]
    Source,
    VertexCache,
    /// An alpha-blended entity now draws the level, so it is being built again in the source's order.
    Restoring(BuildTask),
}

#[derive(Default)]
struct LevelResidency {
    state: LevelState,
    order: TriangleOrder,
    /// Of its meshes on the GPU, from their upload on.
    bytes: usize,
}

/// The state of each level of one chain, by [`LevelKey::index`].
pub struct Residency(Vec<LevelResidency>);

/// What every chain's update needs in one frame.
pub struct ResidencyFrame<'w> {
    pub uploader: Uploader<'w>,
    pub frame_time: Duration,
    pub keep_unused_for: Duration,
    /// Scratch space: whether each level of the chain in hand must be resident.
    pub needed: Vec<bool>,
}

/// A level mesh that entities may now draw, or no longer do.
pub enum ResidencyChange {
    Published { mesh: AssetId<Mesh>, source: usize },
    Released { mesh: AssetId<Mesh> },
}

impl Residency {
    pub fn new(chain: &LodChain) -> Self {
        Self(chain.keys().map(|_| default()).collect())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|level| level.bytes).sum()
    }

    /// Moves each level on by at most one state. `source_id` gives the full-detail mesh of each source.
    /// Returns how many levels are being built, uploaded or blended in.
    pub fn update(
        &mut self,
        handle: &ChainHandle,
        source_id: impl Fn(usize) -> Option<AssetId<Mesh>>,
        frame: &mut ResidencyFrame,
        mut on_change: impl FnMut(ResidencyChange),
    ) -> usize {
        let Some(chain) = handle.get() else {
            return 0;
        };
        debug_assert_eq!(self.0.len(), 2 * chain.level_count());
        let missing_levels = chain.data().missing_levels;
        self.find_needed(chain, missing_levels, &mut frame.needed);

        for (key, level) in chain.keys().zip(&mut self.0) {
            let is_needed = frame.needed[key.index()];
            match &mut level.state {
                LevelState::Absent if is_needed => {
                    let may_reorder = chain.may_reorder();
                    level.state = LevelState::Building(start_build(handle, key, may_reorder));
                    if may_reorder {
                        level.order = TriangleOrder::VertexCache;
                    }
                }
                LevelState::Absent => {}
                LevelState::Building(task) => {
                    if let Some(built) = check_ready(task) {
                        level.start_upload(built, &source_id, &mut frame.uploader);
                    }
                }
                LevelState::Uploading(meshes, batch) if batch.is_ready() => {
                    for (source, mesh) in meshes.iter().enumerate() {
                        let mesh = mesh.handle.id();
                        on_change(ResidencyChange::Published { mesh, source });
                    }
                    chain.replace_meshes(key, std::mem::take(meshes));
                    level.state = LevelState::Resident {
                        unused_for: Duration::ZERO,
                    };
                }
                LevelState::Uploading(..) => {}
                LevelState::Resident { unused_for } => {
                    *unused_for = if is_needed {
                        Duration::ZERO
                    } else {
                        *unused_for + frame.frame_time
                    };
                    if *unused_for > frame.keep_unused_for {
                        for mesh in chain.replace_meshes(key, Vec::new()) {
                            on_change(ResidencyChange::Released {
                                mesh: mesh.handle.id(),
                            });
                        }
                        *level = default();
                    } else if !chain.may_reorder() {
                        level.restore_source_order(handle, key, &mut frame.uploader.meshes);
                    }
                }
            }
        }

        // A streamed level blends in only once the meshes for the blend are there.
        match self.0.iter().filter(|level| level.is_busy()).count() {
            0 => {
                let step = timed_blend_step(frame.frame_time);
                usize::from(chain.lower_detail_limit(step, missing_levels))
            }
            busy => busy,
        }
    }

    /// A level is needed if it is requested or drawn. So are the two beside a drawn one, so that a
    /// blend never waits for a build.
    fn find_needed(&self, chain: &LodChain, missing_levels: usize, needed: &mut Vec<bool>) {
        needed.clear();
        needed.extend(chain.take_requests());
        for (key, level) in chain.keys().zip(&self.0) {
            if matches!(level.state, LevelState::Resident { .. }) && chain.is_in_use(key) {
                for level in key.level.saturating_sub(1)..chain.level_count().min(key.level + 2) {
                    needed[LevelKey { level, ..key }.index()] = true;
                }
            }
        }
        needed[..2 * missing_levels].fill(false);
        needed[LevelKey::SOURCE.index()] = false;
    }
}

impl LevelResidency {
    fn is_busy(&self) -> bool {
        matches!(
            self.state,
            LevelState::Building(_) | LevelState::Uploading(..)
        ) || matches!(self.order, TriangleOrder::Restoring(_))
    }

    fn start_upload(
        &mut self,
        built: Vec<BuiltMesh>,
        source_id: impl Fn(usize) -> Option<AssetId<Mesh>>,
        uploader: &mut Uploader,
    ) {
        self.bytes = built.iter().map(|built| gpu_bytes(&built.mesh)).sum();
        let batch = UploadBatch::default();
        let add = |(source, built): (usize, BuiltMesh)| LevelMesh {
            handle: uploader.add(&batch, built.mesh, source_id(source)),
            triangles: built.triangles,
        };
        let meshes = built.into_iter().enumerate().map(add).collect();
        self.state = LevelState::Uploading(meshes, batch);
    }

    /// Builds a resident level again in the source's order, and puts it under the handles that it has.
    fn restore_source_order(
        &mut self,
        handle: &ChainHandle,
        key: LevelKey,
        assets: &mut ResMut<Assets<Mesh>>,
    ) {
        match &mut self.order {
            TriangleOrder::Source => {}
            TriangleOrder::VertexCache => {
                self.order = TriangleOrder::Restoring(start_build(handle, key, false));
            }
            TriangleOrder::Restoring(task) => {
                let Some(built) = check_ready(task) else {
                    return;
                };
                for (source, built) in built.into_iter().enumerate() {
                    if let Some(resident) = handle.get().and_then(|chain| chain.mesh(key, source)) {
                        // The chain holds the handle, so this cannot fail.
                        assets.insert(&resident.handle, built.mesh).ok();
                    }
                }
                self.order = TriangleOrder::Source;
            }
        }
    }
}

fn start_build(handle: &ChainHandle, key: LevelKey, optimize_order: bool) -> BuildTask {
    let handle = handle.clone();
    AsyncComputeTaskPool::get().spawn(async move {
        let _span = info_span!("build_lod_level", level = key.level).entered();
        let build = |chain: &LodChain| chain.build(key, optimize_order);
        handle.get().map_or_else(Vec::new, build)
    })
}
