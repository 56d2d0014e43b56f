//! A terrain as an asset: its height queries, its bake in the background, and the component that draws it.

use super::{BakeTicket, job::Job};
use crate::{
    plugin::{
        components::TerrainStatus,
        events::{LodEventWriter, LodFailure},
    },
    terrain::{BakedTerrain, HeightField, TerrainHit},
};
use bevy::{platform::collections::HashMap, prelude::*};
use std::sync::{Arc, OnceLock};

/// A height field with view-dependent LOD: a `.terrain.ron`, a `.pmesh` of a terrain, or heights from code.
///
/// [`Terrain3d`] draws it. Queries use the full detail, whatever is drawn:
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// #[derive(Component)]
/// struct Player;
///
/// fn stand_on_ground(
///     mut player: Single<&mut Transform, With<Player>>,
///     ground: Single<(&Terrain3d, &GlobalTransform)>,
///     terrains: Res<Assets<Terrain>>,
/// ) {
///     let (handle, transform) = *ground;
///     let Vec3 { x, z, .. } = player.translation;
///     if let Some(hit) = terrains.get(handle).and_then(|terrain| terrain.ground_at(transform, x, z)) {
///         player.translation.y = hit.point.y;
///     }
/// }
/// ```
#[derive(Asset, TypePath, Clone, Debug)]
// Saved scenes name it by this path.
#[type_path = "bevy_progressive_mesh::runtime::terrain::asset"]
pub struct Terrain {
    heights: Heights,
    /// Clones share it, so a bake can fill it without touching the asset.
    baked: Arc<OnceLock<Arc<BakedTerrain>>>,
    #[cfg(feature = "bake")]
    is_cached: bool,
}

#[derive(Clone, Debug)]
enum Heights {
    #[cfg(feature = "bake")]
    Unbaked(Arc<HeightField>),
    Baked(Arc<BakedTerrain>),
}

impl Terrain {
    /// A terrain that answers queries at once, and is drawn when a bake in the background has ended.
    #[cfg(feature = "bake")]
    pub fn new(field: HeightField) -> Self {
        Self {
            heights: Heights::Unbaked(Arc::new(field)),
            baked: Arc::default(),
            is_cached: false,
        }
    }

    /// Whether its bake uses the [`BakeCache`](crate::BakeCache), for heights that come again in later runs.
    /// Default: `false` for heights from code, and `true` for a file.
    #[cfg(feature = "bake")]
    pub fn with_cached(self, is_cached: bool) -> Self {
        Self { is_cached, ..self }
    }

    /// The heights, with their exact queries in the terrain's own space.
    pub fn field(&self) -> &HeightField {
        match &self.heights {
            #[cfg(feature = "bake")]
            Heights::Unbaked(field) => field,
            Heights::Baked(baked) => baked.field(),
        }
    }

    /// The hierarchy, from which a collider's mesh can be cut. `None` until it is baked.
    pub fn baked(&self) -> Option<&BakedTerrain> {
        self.baked.get().map(Arc::as_ref)
    }

    pub(in crate::plugin) fn shared_baked(&self) -> Option<&Arc<BakedTerrain>> {
        self.baked.get()
    }

    /// `None` if there is nothing to bake.
    #[cfg(feature = "bake")]
    fn start_bake(&self, baker: &super::Baker) -> Option<TerrainBake> {
        let (Heights::Unbaked(field), None) = (&self.heights, self.baked()) else {
            return None;
        };
        // Nothing of it is drawn until it is baked.
        let ticket = BakeTicket::urgent();
        let baker = baker.cached_if(self.is_cached);
        let bake = baker.bake(field.clone(), ticket.clone());
        let result = self.baked.clone();
        let job = Job::spawn(async move {
            let baked = bake.await?;
            result.get_or_init(|| Arc::new(baked));
            Ok(())
        });
        Some(TerrainBake {
            job,
            ticket,
            triangles: field.triangle_count(),
        })
    }

    /// Where a ray first meets the full-detail ground of an entity with this `transform`, in world space.
    pub fn cast_ray(
        &self,
        transform: &GlobalTransform,
        ray: Ray3d,
        max_distance: f32,
    ) -> Option<TerrainHit> {
        let to_local = transform.affine().inverse();
        let (origin, direction) = (
            to_local.transform_point3(ray.origin),
            to_local.transform_vector3(*ray.direction),
        );
        let mut hit = self.field().cast_ray(origin, direction, max_distance)?;
        hit.point = transform.transform_point(hit.point);
        hit.normal = (to_local.matrix3.transpose() * hit.normal).normalize_or(Vec3::Y);
        Some(hit)
    }

    /// The full-detail ground at the world's `x` and `z`. The hit's distance is from above the highest point.
    pub fn ground_at(&self, transform: &GlobalTransform, x: f32, z: f32) -> Option<TerrainHit> {
        let bounds = self.field().bounds();
        let world_size = transform.affine().matrix3.abs() * (bounds.max - bounds.min);
        let top = transform.transform_point(bounds.center()).y + world_size.y + 1.0;
        self.cast_ray(
            transform,
            Ray3d::new(Vec3::new(x, top, z), Dir3::NEG_Y),
            f32::INFINITY,
        )
    }
}

impl From<BakedTerrain> for Terrain {
    fn from(baked: BakedTerrain) -> Self {
        let baked = Arc::new(baked);
        Self {
            heights: Heights::Baked(baked.clone()),
            baked: Arc::new(baked.into()),
            #[cfg(feature = "bake")]
            is_cached: false,
        }
    }
}

/// Draws a [`Terrain`] with the entity's material, in chunks that become its children.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn spawn_ground(
///     mut commands: Commands,
///     assets: Res<AssetServer>,
///     mut materials: ResMut<Assets<StandardMaterial>>,
/// ) {
///     commands.spawn((
///         Terrain3d(assets.load("island.terrain.ron")),
///         MeshMaterial3d(materials.add(Color::srgb(0.3, 0.5, 0.2))),
///     ));
/// }
/// ```
#[derive(Component, Reflect, Clone, Debug, Default, Deref, DerefMut, PartialEq, Eq)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::terrain::asset"]
#[require(Transform, Visibility)]
pub struct Terrain3d(pub Handle<Terrain>);

impl From<Handle<Terrain>> for Terrain3d {
    fn from(handle: Handle<Terrain>) -> Self {
        Self(handle)
    }
}

impl From<&Terrain3d> for AssetId<Terrain> {
    fn from(component: &Terrain3d) -> Self {
        component.id()
    }
}

pub(super) struct TerrainBake {
    job: Job<()>,
    ticket: BakeTicket,
    triangles: usize,
}

/// Bakes each terrain that came as heights alone, and sends every terrain's event. Dropping or
/// replacing the asset cancels its bake.
pub(super) fn bake_terrains(
    terrains: Res<Assets<Terrain>>,
    server: Res<AssetServer>,
    mut asset_events: MessageReader<AssetEvent<Terrain>>,
    mut lod_events: LodEventWriter,
    mut status: ResMut<TerrainStatus>,
    mut jobs: Local<HashMap<AssetId<Terrain>, TerrainBake>>,
    #[cfg(feature = "bake")] baker: Res<super::Baker>,
) {
    for event in asset_events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        jobs.remove(&id);
        let Some(terrain) = terrains.get(id) else {
            continue;
        };
        match terrain.heights {
            #[cfg(feature = "bake")]
            Heights::Unbaked(_) => jobs.extend(terrain.start_bake(&baker).map(|job| (id, job))),
            Heights::Baked(_) if event.is_removed(id) => {}
            Heights::Baked(_) => lod_events.send(id, Ok(())),
        }
    }
    jobs.retain(|&id, bake| {
        let Some(result) = bake.job.poll() else {
            return true;
        };
        if let Err(cause) = &result {
            let name = server
                .get_path(id)
                .map_or_else(|| format!("terrain {id}"), |path| path.to_string());
            warn!("{name} is not drawn: {cause}");
        }
        lod_events.send(id, result.map_err(LodFailure::new));
        false
    });
    status.bakes = jobs.len();
    let bakes = jobs.values();
    status.triangles_left = bakes.map(|it| it.ticket.triangles_left(it.triangles)).sum();
}
