//! A baked mesh as an asset of its own, and the component that draws one.

use super::{
    group::{GroupOrigin, LodGroup, SourceHandle},
    registry::Registry,
};
use crate::{
    plugin::{
        convert::{to_mesh, uploadable},
        levels::MeshParts,
    },
    pmesh::{StreamState, StreamedMesh},
    progressive::{BakedMesh, Cut, GeomorphPart},
};
use bevy::{
    camera::visibility::VisibilityClass, math::bounding::Aabb3d, platform::collections::HashMap,
    prelude::*,
};
use std::sync::Arc;

/// One baked mesh: the first of a `.pmesh` file, `#Mesh1` and so on for the others, or one baked in code.
///
/// [`ProgressiveMesh3d`] draws it. Any of its cuts can also be made a plain `Mesh`:
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn collider_mesh(asset: &ProgressiveMesh) -> Result<Mesh> {
///     let baked = asset.baked();
///     let cut = baked.extract(baked.cut_with_triangles(500));
///     Ok(Mesh::try_from(&cut)?)
/// }
/// ```
#[derive(Asset, TypePath, Clone, Debug)]
// Saved scenes name it by this path.
#[type_path = "bevy_progressive_mesh::runtime::asset"]
pub struct ProgressiveMesh {
    streamed: StreamedMesh,
    /// All its parts as one mesh.
    full_detail: Mesh,
}

impl ProgressiveMesh {
    /// An asset from a mesh that is baked already.
    pub fn new(baked: impl Into<Arc<BakedMesh>>) -> Self {
        Self::from_streamed(StreamedMesh::complete(baked.into()))
    }

    pub(super) fn from_streamed(streamed: StreamedMesh) -> Self {
        let whole = GeomorphPart::concatenated(streamed.baked.geomorph_parts(Cut::FULL, Cut::FULL));
        let bounds = streamed.baked.bounds();
        let mut full_detail = to_mesh(&whole.fine);
        full_detail.final_aabb = Some(Aabb3d::from_min_max(bounds.min, bounds.max));
        Self {
            streamed,
            full_detail,
        }
    }

    /// The base mesh, the splits and the levels, as far as they have arrived.
    pub fn baked(&self) -> &BakedMesh {
        &self.streamed.baked
    }

    /// Whether every split has arrived. While its file streams in, or after that broke off, some have not.
    pub fn is_complete(&self) -> bool {
        self.streamed.state == StreamState::Complete
    }

    /// Its LOD group, whose one source is `mesh`.
    fn to_group(&self, id: AssetId<Self>, mesh: &Handle<Mesh>) -> LodGroup {
        let name = format!("mesh {:?}", self.baked().name());
        let source = SourceHandle::new(mesh, Some(&uploadable(&self.full_detail)));
        let mut group = LodGroup::new(name, GroupOrigin::Asset(id.untyped()), vec![source], None);
        let all_parts = MeshParts {
            mesh: self.full_detail.clone(),
            parts: 0..self.baked().finest.layouts.len(),
        };
        group.use_baked(self.streamed.clone(), vec![all_parts]);
        group
    }
}

/// Draws a [`ProgressiveMesh`], all its parts with the entity's one material. The plugin adds the [`Mesh3d`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn spawn_statue(
///     mut commands: Commands,
///     assets: Res<AssetServer>,
///     mut materials: ResMut<Assets<StandardMaterial>>,
/// ) {
///     commands.spawn((
///         ProgressiveMesh3d(assets.load("statue.pmesh")),
///         MeshMaterial3d(materials.add(Color::WHITE)),
///     ));
/// }
/// ```
#[derive(Component, Reflect, Clone, Debug, Default, Deref, DerefMut, PartialEq, Eq)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::asset"]
#[require(Transform, Visibility)]
pub struct ProgressiveMesh3d(pub Handle<ProgressiveMesh>);

impl From<Handle<ProgressiveMesh>> for ProgressiveMesh3d {
    fn from(handle: Handle<ProgressiveMesh>) -> Self {
        Self(handle)
    }
}

impl From<&ProgressiveMesh3d> for AssetId<ProgressiveMesh> {
    fn from(component: &ProgressiveMesh3d) -> Self {
        component.id()
    }
}

/// The `Mesh` asset that stands for a [`ProgressiveMesh`].
pub(super) struct FullDetailMesh {
    handle: Handle<Mesh>,
    stream: StreamState,
}

/// Makes one full-detail `Mesh` for each asset that is drawn, and gives it to the asset's entities.
/// From there on they are like any others.
pub(super) fn insert_full_detail_meshes(
    mut commands: Commands,
    mut events: MessageReader<AssetEvent<ProgressiveMesh>>,
    mut removed: RemovedComponents<ProgressiveMesh3d>,
    assets: Res<Assets<ProgressiveMesh>>,
    entities: Query<(Entity, &ProgressiveMesh3d)>,
    changed: Query<(Entity, &ProgressiveMesh3d), Changed<ProgressiveMesh3d>>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut registry: ResMut<Registry>,
    mut full_detail: Local<HashMap<AssetId<ProgressiveMesh>, FullDetailMesh>>,
) {
    let mut new_assets = Vec::new();
    for event in events.read() {
        match *event {
            AssetEvent::Added { id } if !full_detail.contains_key(&id) => new_assets.push(id),
            AssetEvent::Modified { id } | AssetEvent::Removed { id } => {
                match (full_detail.get_mut(&id), assets.get(id)) {
                    // More of a stream: its entities keep their mesh, and so their levels.
                    (Some(mesh), Some(asset)) if mesh.stream == StreamState::Loading => {
                        meshes
                            .insert(&mesh.handle, uploadable(&asset.full_detail))
                            .ok();
                        registry.add(asset.to_group(id, &mesh.handle));
                        mesh.stream = asset.streamed.state;
                    }
                    _ => {
                        full_detail.remove(&id);
                        new_assets.push(id);
                    }
                }
            }
            _ => {}
        }
    }
    for entity in removed.read().filter(|&entity| !entities.contains(entity)) {
        commands
            .entity(entity)
            .try_remove::<(Mesh3d, VisibilityClass)>();
    }
    let mut due: Vec<_> = changed.iter().collect();
    if !new_assets.is_empty() {
        due.extend(
            entities
                .iter()
                .filter(|(_, handle)| new_assets.contains(&handle.id())),
        );
    }
    for (entity, handle) in due {
        let Some(asset) = assets.get(handle) else {
            continue;
        };
        let mesh = full_detail.entry(handle.id()).or_insert_with(|| {
            let mesh = meshes.add(uploadable(&asset.full_detail));
            registry.add(asset.to_group(handle.id(), &mesh));
            FullDetailMesh {
                handle: mesh,
                stream: asset.streamed.state,
            }
        });
        commands
            .entity(entity)
            .try_insert(Mesh3d(mesh.handle.clone()));
    }
}
