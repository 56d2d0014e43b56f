//! Counts the triangles of plain meshes: those that have no levels.

use crate::plugin::{
    convert::{is_in_main_world, triangle_count},
    select::instance::LodBinding,
};
use bevy::{
    asset::RenderAssetUsages, ecs::system::SystemParam, platform::collections::HashMap, prelude::*,
};

/// Marks a mesh whose owner reports its triangles, as a terrain does for its chunks.
#[derive(Component, Clone)]
#[component(clone_behavior = Ignore)]
pub struct SelfReported;

/// The triangles of the meshes whose data moves to the GPU, and then cannot be read.
#[derive(Resource, Default)]
pub struct GpuOnlyTriangles(HashMap<AssetId<Mesh>, usize>);

/// Runs after a frame's asset events and before its extraction, when such a mesh can last be read.
pub fn count_gpu_only_meshes(
    mut events: MessageReader<AssetEvent<Mesh>>,
    meshes: Res<Assets<Mesh>>,
    mut gpu_only: ResMut<GpuOnlyTriangles>,
) {
    for event in events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        match meshes.get(id) {
            Some(mesh) if !is_in_main_world(mesh) => {}
            Some(mesh) if !mesh.asset_usage.contains(RenderAssetUsages::MAIN_WORLD) => {
                gpu_only.0.insert(id, triangle_count(mesh));
            }
            _ => {
                gpu_only.0.remove(&id);
            }
        }
    }
}

#[derive(SystemParam)]
pub struct PlainMeshes<'w, 's> {
    entities: Query<
        'w,
        's,
        (&'static Mesh3d, &'static InheritedVisibility),
        (Without<LodBinding>, Without<SelfReported>),
    >,
    meshes: Res<'w, Assets<Mesh>>,
    gpu_only: Res<'w, GpuOnlyTriangles>,
}

impl PlainMeshes<'_, '_> {
    /// Of those that are not hidden.
    pub fn triangles(&self) -> usize {
        let visible = self
            .entities
            .iter()
            .filter(|(_, visibility)| visibility.get());
        let count = |mesh: &Mesh3d| {
            let gpu_only = self.gpu_only.0.get(&mesh.id()).copied();
            gpu_only.or_else(|| self.meshes.get(mesh).map(triangle_count))
        };
        visible.filter_map(|(mesh, _)| count(mesh)).sum()
    }
}
