//! The bake queue. Every bake in an app, of a mesh or of a terrain, goes through [`run_bake`].
//!
//! Bakes have threads of their own, so that no frame and no other asset's load waits for one.

use crate::{
    bake::{bake, failure::BakeError, progress::Progress, settings::BakeSettings},
    mesh::SourceMesh,
    plugin::{
        convert::to_part,
        events::LodError,
        levels::{ChainData, MeshParts},
    },
    pmesh::StreamedMesh,
    progressive::BakedMesh,
};
use bevy::prelude::*;
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock},
};

/// One core is left to the game. `None` where there are no threads.
static BAKE_POOL: LazyLock<Option<rayon::ThreadPool>> = LazyLock::new(|| {
    let threads = std::thread::available_parallelism()
        .map_or(1, |cores| cores.get().saturating_sub(1).max(1));
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("mesh baker {index}"))
        .build()
        .ok()
});

struct CancelOnDrop(Arc<Progress>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Queues `work` on the bake threads, first come first served. Dropping the future cancels it.
pub async fn run_bake<T: Send + 'static>(
    work: impl FnOnce(&Progress) -> Result<T, BakeError> + Send + 'static,
) -> Result<T, LodError> {
    let guard = CancelOnDrop(Arc::default());
    let progress = guard.0.clone();
    let (sender, receiver) = async_channel::bounded(1);
    let run = move || {
        // After a panic the channel closes empty, and the mesh draws at full detail.
        if let Ok(result) = catch_unwind(AssertUnwindSafe(|| work(&progress))) {
            sender.try_send(result).ok();
        }
    };
    match &*BAKE_POOL {
        Some(pool) => pool.spawn_fifo(run),
        None => run(),
    }
    let result = receiver.recv().await.map_err(|_| LodError::BakerPanicked)?;
    Ok(result?)
}

/// Bakes `source`, and then runs `finish` on the same thread.
pub async fn bake_mesh<T: Send + 'static>(
    source: SourceMesh,
    settings: BakeSettings,
    finish: impl FnOnce(BakedMesh) -> T + Send + 'static,
) -> Result<T, LodError> {
    if source.triangle_count() == 0 {
        return Err(LodError::NoTriangles);
    }
    run_bake(move |progress| bake(&source, &settings, progress).map(finish)).await
}

/// Bakes `source`, and matches the result to the Bevy meshes that draw it.
pub async fn bake_chain(
    source: SourceMesh,
    settings: BakeSettings,
    meshes: Vec<MeshParts>,
) -> Result<Arc<ChainData>, LodError> {
    bake_mesh(source, settings, |baked| {
        let streamed = StreamedMesh::complete(baked.into()).with_encoding();
        ChainData::new(&streamed, meshes)
    })
    .await?
}

/// The input of a bake that has no file to read: one part for each mesh.
pub fn source_of_meshes(meshes: Vec<Mesh>) -> (SourceMesh, Vec<MeshParts>) {
    let source = SourceMesh::new(meshes.iter().map(to_part).collect());
    let meshes = meshes.into_iter().zip(0..);
    (
        source,
        meshes
            .map(|(mesh, part)| MeshParts::single(mesh, part))
            .collect(),
    )
}
