//! Counts the triangles of the meshes that have no levels.

use super::{convert::triangle_count, link::Link, terrain::TerrainChunk};
use bevy::{
    asset::RenderAssetUsages, ecs::system::SystemParam, platform::collections::HashMap, prelude::*,
};

/// The triangles of the meshes whose data leaves for the GPU.
#[derive(Resource, Default)]
pub(super) struct UploadedTriangles(HashMap<AssetId<Mesh>, usize>);

/// Runs after a frame's asset events and before its extraction, when such a mesh can last be read.
pub(super) fn note_uploads(
    mut events: MessageReader<AssetEvent<Mesh>>,
    meshes: Res<Assets<Mesh>>,
    mut uploaded: ResMut<UploadedTriangles>,
) {
    for event in events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        match meshes.get(id) {
            Some(mesh) if mesh.try_attributes().is_err() => {}
            Some(mesh) if !mesh.asset_usage.contains(RenderAssetUsages::MAIN_WORLD) => {
                uploaded.0.insert(id, triangle_count(mesh));
            }
            _ => _ = uploaded.0.remove(&id),
        }
    }
}

#[derive(SystemParam)]
pub(super) struct PlainMeshes<'w, 's> {
    entities: Query<
        'w,
        's,
        (&'static Mesh3d, &'static InheritedVisibility),
        (Without<Link>, Without<TerrainChunk>),
    >,
    meshes: Res<'w, Assets<Mesh>>,
    uploaded: Res<'w, UploadedTriangles>,
}

impl PlainMeshes<'_, '_> {
    /// Of those that are not hidden.
    pub fn triangles(&self) -> usize {
        let shown = self.entities.iter().filter(|(_, shown)| shown.get());
        let count = |mesh: &Mesh3d| {
            let uploaded = self.uploaded.0.get(&mesh.id()).copied();
            uploaded.or_else(|| self.meshes.get(mesh).map(triangle_count))
        };
        shown.filter_map(|(mesh, _)| count(mesh)).sum()
    }
}
