//! Hands the queued bakes of `Mesh` assets to the baker, a few at a time. A bake needs copies of its
//! meshes, and with hundreds of chunks waiting those would take more memory than the game.

use super::{Baker, Registry};
use bevy::prelude::*;

/// For each thread, meshes are copied until this many triangles wait. That is over a frame's work.
const COPIED_TRIANGLES_PER_THREAD: usize = 25_000;

pub(super) fn start_bakes(
    mut registry: ResMut<Registry>,
    baker: Res<Baker>,
    meshes: Res<Assets<Mesh>>,
    server: Res<AssetServer>,
) {
    let (mut bakes, mut triangles, mut queued) = (0, 0, Vec::new());
    for id in registry.baking_ids() {
        let Some(group) = registry.get(id) else {
            continue;
        };
        if group.holds_mesh_copies() {
            (bakes, triangles) = (bakes + 1, triangles + group.triangles());
        }
        queued.extend(group.copy_priority(&meshes).map(|priority| (priority, id)));
    }
    queued.sort_by(|a, b| b.0.total_cmp(&a.0));
    let threads = baker.threads();
    for (priority, id) in queued {
        let is_full = bakes > threads && triangles >= threads * COPIED_TRIANGLES_PER_THREAD;
        if is_full && priority.is_finite() {
            break;
        }
        let Some(group) = registry.get_mut(id) else {
            continue;
        };
        group.bake_mesh_assets(&baker, &meshes, &server);
        if group.holds_mesh_copies() {
            (bakes, triangles) = (bakes + 1, triangles + group.triangles());
        }
    }
}
