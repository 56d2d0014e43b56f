//! Adds level meshes and terrain chunks as assets, and tells when they can be drawn.
//!
//! Bevy skips a draw whose mesh is not uploaded or whose pipeline is still compiling, so a switch
//! that came too soon would make the entity blink. The render world confirms each upload. Only a
//! prebuilt level, which has its source's pipelines, is drawn without waiting for that.

use bevy::{asset::RenderAssetUsages, ecs::system::SystemParam, prelude::*};
use std::sync::{
    Arc, Mutex, MutexGuard, PoisonError, Weak,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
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
pub struct UploadQueue {
    pending: Arc<Mutex<Vec<PendingUpload>>>,
    was_device_lost: Arc<AtomicBool>,
}

impl UploadQueue {
    pub fn lock(&self) -> MutexGuard<'_, Vec<PendingUpload>> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The renderer has started again on another device, which has none of the levels.
    pub fn report_lost_device(&self) {
        self.was_device_lost.store(true, Relaxed);
    }

    pub fn take_lost_device(&self) -> bool {
        self.was_device_lost.swap(false, Relaxed)
    }
}

#[derive(SystemParam)]
pub struct Uploader<'w> {
    meshes: ResMut<'w, Assets<Mesh>>,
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
        let handle = self.meshes.reserve_handle();
        self.insert(batch, &handle, mesh, replaces.unwrap_or(handle.id()));
        handle
    }

    /// The same, under a handle that has been reserved.
    pub(super) fn insert(
        &mut self,
        batch: &UploadBatch,
        handle: &Handle<Mesh>,
        mesh: Mesh,
        replaces: AssetId<Mesh>,
    ) {
        let reaches_gpu = mesh.asset_usage.contains(RenderAssetUsages::RENDER_WORLD);
        // Only a handle that has been dropped is refused.
        self.meshes.insert(handle, mesh).ok();
        if reaches_gpu && let Some(queue) = &self.queue {
            batch.unconfirmed.fetch_add(1, Relaxed);
            queue.lock().push(PendingUpload {
                mesh: handle.id(),
                replaces,
                batch: Arc::downgrade(&batch.unconfirmed),
            });
        }
    }

    /// Empties a mesh that has reached the GPU. Bevy would take the data of a `RENDER_WORLD` mesh by
    /// itself, but a game that reads all its meshes would then panic.
    pub(super) fn free_main_copy(&mut self, mesh: AssetId<Mesh>) {
        if self.queue.is_some()
            && let Some(mesh) = self.meshes.get_mut_untracked(mesh)
            && mesh.asset_usage.contains(RenderAssetUsages::RENDER_WORLD)
        {
            // With no usage, it is never uploaded in the level's place.
            *mesh = Mesh::new(mesh.primitive_topology(), RenderAssetUsages::empty());
        }
    }
}
