//! A baked mesh as an asset of its own, and the component that draws one.

use super::{
    group::{GroupOrigin, LodGroup},
    registry::Registry,
    source::SourceHandle,
};
use crate::{
    geometry::Bounds,
    plugin::{
        background,
        compat::{Aabb3d, ManyEntities},
        convert::{to_mesh, uploadable},
        events::LodError,
        levels::{ChainData, MeshParts, StoredMesh},
        tracking::{AssetUsers, EnabledEntities},
    },
    pmesh::{StreamState, StreamedMesh},
    progressive::{BakedMesh, Cut, GeomorphPart},
};
use bevy::{
    camera::visibility::VisibilityClass, platform::collections::HashMap, prelude::*, tasks::Task,
};
use std::sync::{Arc, Mutex, OnceLock};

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
#[derive(Asset, TypePath, Clone)]
// Saved scenes name it by this path.
#[type_path = "bevy_progressive_mesh::runtime::asset"]
pub struct ProgressiveMesh {
    name: String,
    stream: StreamState,
    stored: StoredMesh,
    decoded: OnceLock<Arc<BakedMesh>>,
    /// `None` if it has no triangles.
    chain_data: Option<Arc<ChainData>>,
    /// All its parts as one mesh, until that becomes a `Mesh` asset.
    full_detail: Arc<Mutex<Option<Mesh>>>,
}

impl std::fmt::Debug for ProgressiveMesh {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("ProgressiveMesh");
        fields
            .field("name", &self.name)
            .field("stream", &self.stream);
        fields.finish_non_exhaustive()
    }
}

impl ProgressiveMesh {
    /// An asset from a mesh that is baked already. This builds its coarse levels, so for a large mesh call it in a task.
    pub fn new(baked: impl Into<Arc<BakedMesh>>) -> Self {
        Self::from_streamed(&StreamedMesh::complete(baked.into()))
    }

    pub(super) fn from_streamed(streamed: &StreamedMesh) -> Self {
        let full_detail = full_detail_mesh(&streamed.baked);
        let drawn = uploadable(&full_detail);
        let all_parts = MeshParts {
            mesh: full_detail,
            parts: 0..streamed.baked.finest.layouts.len(),
        };
        Self {
            name: streamed.baked.name().into(),
            stream: streamed.state,
            stored: StoredMesh::new(streamed),
            decoded: default(),
            chain_data: ChainData::new(streamed, vec![all_parts]).ok(),
            full_detail: Arc::new(Mutex::new(Some(drawn))),
        }
    }

    /// The base mesh, the splits and the levels, as far as they have arrived.
    ///
    /// An asset from a file keeps them compressed until the first call, which takes about as long as reading the file.
    pub fn baked(&self) -> &BakedMesh {
        self.decoded.get_or_init(|| self.stored.decode())
    }

    /// Whether every split has arrived. While its file streams in, or after that broke off, some have not.
    /// Neither have they in a file that is [read by parts](crate::ProgressiveMeshPlugin::mesh_memory_limit).
    pub fn is_complete(&self) -> bool {
        self.stream == StreamState::Complete
    }

    /// A mesh of all that is within `region`, and perhaps more, as for a collider. Both arguments are in the mesh's
    /// own space, and `error` is the most that it may differ from the source there.
    ///
    /// Of a mesh with clusters it reads only those that it needs, so it also has the detail that [`baked`](Self::baked)
    /// lacks in a file that is read by parts. It fails if that file cannot be read, or the region is empty.
    pub fn extract_region(&self, region: Aabb3d, error: f32) -> Task<Result<Mesh>> {
        let clusters = self.chain_data.as_ref().and_then(|it| it.clusters.clone());
        let stored = self.stored.clone();
        let region = Bounds::around([region.min.into(), region.max.into()]);
        background::spawn(async move {
            let source = match clusters {
                Some(clusters) => clusters.extract(region, error).await?,
                None => {
                    let baked = stored.decode();
                    baked.extract(baked.cut_within(error))
                }
            };
            Ok(Mesh::try_from(&source)?)
        })
    }

    pub(super) fn chain_data(&self) -> Result<Arc<ChainData>, LodError> {
        self.chain_data.clone().ok_or(LodError::NoTriangles)
    }

    /// Puts its full-detail mesh under `handle`, and returns the LOD group whose one source that is.
    fn instantiate(
        &self,
        id: AssetId<Self>,
        handle: &Handle<Mesh>,
        meshes: &mut Assets<Mesh>,
    ) -> LodGroup {
        let kept = self
            .full_detail
            .lock()
            .ok()
            .and_then(|mut mesh| mesh.take());
        let mesh = kept.unwrap_or_else(|| uploadable(&full_detail_mesh(&self.stored.decode())));
        let source = SourceHandle::new(handle, Some(&mesh));
        // Only a handle that has been dropped is refused.
        meshes.insert(handle, mesh).ok();
        let name = format!("mesh {:?}", self.name);
        let mut group = LodGroup::new(name, GroupOrigin::Asset(id.untyped()), vec![source], None);
        group.use_baked(self.chain_data(), self.stream);
        group
    }
}

fn full_detail_mesh(baked: &BakedMesh) -> Mesh {
    let whole = GeomorphPart::concatenated(baked.geomorph_parts(Cut::FULL, Cut::FULL));
    let mut mesh = to_mesh(&whole.fine);
    mesh.final_aabb = Some(Aabb3d::from_min_max(baked.bounds().min, baked.bounds().max));
    mesh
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
    mut enabled: EnabledEntities,
    assets: Res<Assets<ProgressiveMesh>>,
    entities: Query<(Entity, &ProgressiveMesh3d, Option<&Mesh3d>)>,
    changed: Query<Entity, Changed<ProgressiveMesh3d>>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut registry: ResMut<Registry>,
    mut full_detail: Local<HashMap<AssetId<ProgressiveMesh>, FullDetailMesh>>,
    mut users: Local<AssetUsers<ProgressiveMesh>>,
) {
    let mut due = enabled.read();
    due.extend(&changed);
    for (entity, handle, _) in entities.iter_many(&due).matching() {
        let is_user = |user| entities.get(user).is_ok_and(|(_, own, _)| own == handle);
        users.add(handle.id(), entity, is_user);
    }
    for event in events.read() {
        match *event {
            AssetEvent::Added { id } if !full_detail.contains_key(&id) => due.extend(users.of(id)),
            AssetEvent::Modified { id } | AssetEvent::Removed { id } => {
                match (full_detail.get_mut(&id), assets.get(id)) {
                    // More of a stream: its entities keep their mesh, and so their levels.
                    (Some(mesh), Some(asset)) if mesh.stream == StreamState::Loading => {
                        registry.add(asset.instantiate(id, &mesh.handle, &mut meshes));
                        mesh.stream = asset.stream;
                    }
                    _ => {
                        full_detail.remove(&id);
                        due.extend(users.of(id));
                    }
                }
            }
            AssetEvent::Unused { id } => users.forget(id),
            _ => {}
        }
    }
    for entity in removed.read().filter(|&entity| !entities.contains(entity)) {
        commands
            .entity(entity)
            .try_remove::<(Mesh3d, VisibilityClass)>();
    }
    for (entity, handle, current) in entities.iter_many(due).matching() {
        let Some(asset) = assets.get(handle) else {
            continue;
        };
        let mesh = full_detail.entry(handle.id()).or_insert_with(|| {
            let mesh = meshes.reserve_handle();
            registry.add(asset.instantiate(handle.id(), &mesh, &mut meshes));
            FullDetailMesh {
                handle: mesh,
                stream: asset.stream,
            }
        });
        if current.is_none_or(|current| current.0 != mesh.handle) {
            commands
                .entity(entity)
                .try_insert(Mesh3d(mesh.handle.clone()));
        }
    }
}
