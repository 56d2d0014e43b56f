//! Adds level meshes and terrain chunks as assets, and tells when they can be drawn.
//!
//! Bevy skips a draw whose mesh is not uploaded or whose pipeline is still compiling, so a switch
//! that came too soon would make the entity blink. The render world confirms each upload.

use bevy::{asset::RenderAssetUsages, ecs::system::SystemParam, prelude::*};
use std::sync::{
    Arc, Mutex, MutexGuard, PoisonError, Weak,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// Meshes that are to be swapped in together. Dropping it gives up on them.
#[derive(Default)]
pub struct UploadBatch {
    unconfirmed: Arc<AtomicUsize>,
}

impl UploadBatch {
    pub fn is_ready(&self) -> bool {
        self.unconfirmed.load(Relaxed) == 0
    }
}

/// One mesh on its way to the GPU.
pub struct PendingUpload {
    pub mesh: AssetId<Mesh>,
    /// `mesh` is ready once it has a pipeline for every pass that this one has been drawn in.
    pub replaces: AssetId<Mesh>,
    batch: Weak<AtomicUsize>,
}

impl PendingUpload {
    pub fn is_abandoned(&self) -> bool {
        self.batch.strong_count() == 0
    }

    pub fn confirm(self) {
        if let Some(unconfirmed) = self.batch.upgrade() {
            let before = unconfirmed.fetch_sub(1, Relaxed);
            debug_assert!(before > 0, "each upload is confirmed once");
        }
    }
}

/// Shared by the main world and the render world. It exists only in an app that renders.
#[derive(Resource, Clone, Default)]
pub struct UploadQueue(Arc<Mutex<Vec<PendingUpload>>>);

impl UploadQueue {
    pub fn lock(&self) -> MutexGuard<'_, Vec<PendingUpload>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(SystemParam)]
pub struct Uploader<'w> {
    pub meshes: ResMut<'w, Assets<Mesh>>,
    queue: Option<Res<'w, UploadQueue>>,
}

impl Uploader<'_> {
    /// Adds `mesh`, and makes `batch` wait for it. `replaces` is the mesh that it will be drawn in
    /// place of, if that may have another vertex layout.
    pub fn add(
        &mut self,
        batch: &UploadBatch,
        mesh: Mesh,
        replaces: Option<AssetId<Mesh>>,
    ) -> Handle<Mesh> {
        let reaches_gpu = mesh.asset_usage.contains(RenderAssetUsages::RENDER_WORLD);
        let handle = self.meshes.add(mesh);
        if reaches_gpu && let Some(queue) = &self.queue {
            batch.unconfirmed.fetch_add(1, Relaxed);
            queue.lock().push(PendingUpload {
                mesh: handle.id(),
                replaces: replaces.unwrap_or(handle.id()),
                batch: Arc::downgrade(&batch.unconfirmed),
            });
        }
        handle
    }
}
