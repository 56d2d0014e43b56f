//! A LOD group's link to one of the game's meshes.

use crate::plugin::convert::triangle_count;
use bevy::{asset::StrongHandle, prelude::*};
use std::sync::{Arc, Weak};

/// A weak handle on one of a group's full-detail meshes, so that the registry keeps none alive.
pub struct SourceHandle {
    pub id: AssetId<Mesh>,
    pub triangles: usize,
    /// Whether the game has taken the mesh out of `Assets`. Its entities are then left to Bevy.
    pub is_removed: bool,
    /// `None` for a UUID handle, which is never dropped.
    weak: Option<Weak<StrongHandle>>,
    /// Tells an edit from a reload of the same data.
    pub(super) checksum: u32,
    /// That of its stream's last preview, which the asset holds until the loader returns.
    pub(super) preview_checksum: Option<u32>,
}

impl SourceHandle {
    pub fn new(handle: &Handle<Mesh>, mesh: Option<&Mesh>) -> Self {
        let mut source = Self {
            id: handle.id(),
            triangles: 0,
            is_removed: false,
            weak: match handle {
                Handle::Strong(strong) => Some(Arc::downgrade(strong)),
                Handle::Uuid(..) => None,
            },
            checksum: 0,
            preview_checksum: None,
        };
        if let Some(mesh) = mesh {
            source.record_content(mesh);
        }
        source
    }

    pub(super) fn record_content(&mut self, mesh: &Mesh) {
        self.checksum = checksum(mesh).unwrap_or(0);
        self.triangles = triangle_count(mesh);
    }

    /// Whether `mesh` has other content than was recorded. `None` if it is on the GPU alone.
    pub(super) fn differs_from(&self, mesh: &Mesh) -> Option<bool> {
        checksum(mesh).map(|now| now != self.checksum && Some(now) != self.preview_checksum)
    }

    pub(super) fn is_dropped(&self) -> bool {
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

/// Whether an asset that is not there is yet to come from a file.
pub fn is_loading<A: Asset>(id: AssetId<A>, assets: &Assets<A>, server: &AssetServer) -> bool {
    // A label of a file that is loading has a path, and no load state yet.
    let state = server.load_state(id);
    !assets.contains(id)
        && server.get_path(id).is_some()
        && !state.is_failed()
        && !state.is_loaded()
}
