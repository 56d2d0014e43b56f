//! Bakes on threads of their own, so that no frame and no other asset's load waits for one.

use crate::{
    bake::{progress::Progress, settings::BakeSettings},
    mesh::SourceMesh,
    plugin::runtime::{Library, LodError, Prepared, SourceParts, to_part},
    pmesh::Arrived,
    progressive::BakedMesh,
};
use bevy::prelude::*;
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock},
};

/// One core is left to the game. `None` where there are no threads.
static POOL: LazyLock<Option<rayon::ThreadPool>> = LazyLock::new(|| {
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

/// Runs a bake on the pool. Dropping the future stops it.
pub(super) async fn off_thread<T: Send + 'static>(
    bake: impl FnOnce(&Progress) -> Result<T, crate::bake::failure::BakeError> + Send + 'static,
) -> Result<T, LodError> {
    let guard = CancelOnDrop(Arc::default());
    let progress = guard.0.clone();
    let (sender, receiver) = async_channel::bounded(1);
    let work = move || {
        // After a panic the channel closes empty, and the mesh draws at full detail.
        if let Ok(baked) = catch_unwind(AssertUnwindSafe(|| bake(&progress))) {
            sender.try_send(baked).ok();
        }
    };
    match &*POOL {
        Some(pool) => pool.spawn_fifo(work),
        None => work(),
    }
    Ok(receiver.recv().await.map_err(|_| LodError::Fault)??)
}

pub(super) async fn bake(
    source: SourceMesh,
    settings: BakeSettings,
) -> Result<BakedMesh, LodError> {
    if source.triangle_count() == 0 {
        return Err(LodError::NoTriangles);
    }
    off_thread(move |progress| crate::bake(&source, &settings, progress)).await
}

pub(crate) async fn bake_and_prepare(
    source: SourceMesh,
    settings: BakeSettings,
    meshes: SourceParts,
) -> Result<Prepared, LodError> {
    Prepared::new(Arrived::whole(bake(source, settings).await?.into()), meshes)
}

/// Starts the bakes that work from Bevy's meshes, once those have loaded.
pub(super) fn bake_due_entries(
    mut library: ResMut<Library>,
    assets: Res<Assets<Mesh>>,
    server: Res<AssetServer>,
) {
    for entry in library.entries_mut().filter(|entry| entry.is_due()) {
        // A label of a file that is loading has a path, and no state yet.
        let is_coming = |id| {
            !assets.contains(id)
                && server.get_path(id).is_some()
                && !server.load_state(id).is_failed()
        };
        let Some(settings) = entry
            .settings
            .clone()
            .filter(|_| !entry.sources.iter().any(|source| is_coming(source.id)))
        else {
            continue;
        };
        let mut meshes = Vec::new();
        for source in &mut entry.sources {
            let mesh = assets.get(source.id);
            mesh.into_iter().for_each(|mesh| source.read(mesh));
            // A part that the game has dropped leaves the others their levels.
            meshes.push(
                mesh.cloned()
                    .unwrap_or_else(|| Mesh::new(default(), default())),
            );
        }
        if entry
            .sources
            .iter()
            .all(|source| !assets.contains(source.id))
        {
            entry.wait_for_mesh();
        } else if meshes.iter().any(|mesh| mesh.try_attributes().is_err()) {
            entry.fail(LodError::Extracted);
        } else {
            entry.prepare(async move {
                let source = SourceMesh::new(meshes.iter().map(to_part).collect());
                let meshes = meshes
                    .into_iter()
                    .enumerate()
                    .map(|(part, mesh)| (mesh, part..part + 1))
                    .collect();
                bake_and_prepare(source, settings, meshes).await
            });
        }
    }
}
