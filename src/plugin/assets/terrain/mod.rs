//! A terrain as an asset: its queries, and the component that draws it.

mod baking;
mod editing;
mod loader;
#[cfg(feature = "bake")]
mod processor;
mod world;

pub use editing::TerrainEdited;
#[cfg(feature = "bake")]
pub(super) use processor::register_processor;
pub(super) use {baking::bake_terrains, editing::report_edits, loader::TerrainLoader};

use crate::{
    geometry::Bounds,
    terrain::{BakedTerrain, EditableTerrain, HeightField, NotLoaded, SampleRect, TerrainHit},
};
use bevy::prelude::*;
use std::sync::Arc;

/// Ground with view-dependent LOD: a `.terrain.ron`, a `.pmesh` of a terrain, or heights from code.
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
    pub(in crate::plugin) ground: EditableTerrain,
    /// The edits that no [`TerrainEdited`] has named yet.
    unreported: Vec<SampleRect>,
    #[cfg(feature = "bake")]
    is_cached: bool,
}

impl Terrain {
    /// A terrain that answers queries and is drawn at once. Its detail is baked from the cameras outward.
    pub fn new(field: HeightField) -> Self {
        Self::of(EditableTerrain::new(field))
    }

    fn of(ground: EditableTerrain) -> Self {
        Self {
            ground,
            unreported: Vec::new(),
            #[cfg(feature = "bake")]
            is_cached: false,
        }
    }

    /// Whether its bake uses the [`BakeCache`](crate::BakeCache), for heights that come again in later runs.
    /// Default: `false` for heights from code, and `true` for a file.
    #[cfg(feature = "bake")]
    pub fn with_cached(self, is_cached: bool) -> Self {
        Self { is_cached, ..self }
    }

    /// The heights with all edits, and their exact queries in the terrain's own space.
    ///
    /// The first call after an edit copies all heights, which later edits then keep up to date.
    ///
    /// A [world](crate::terrain::TerrainGrid) has no one field. It gives one cell, which is a hole, with its
    /// cell size and water level. Use [`Self::heights_in`] and the queries of `Terrain` itself.
    pub fn field(&self) -> &HeightField {
        self.ground.field()
    }

    /// The hierarchy with all edits, from which a collider's mesh can be cut, and which can be saved.
    /// `None` until the bake in the background has ended, which takes the `bake` feature, and for a world.
    pub fn baked(&self) -> Option<&BakedTerrain> {
        self.ground.baked()
    }

    /// The box around the ground, in the terrain's own space. That of a world grows up and down as more
    /// of it loads.
    pub fn bounds(&self) -> Bounds {
        self.ground.bounds()
    }

    /// A copy of the heights and holes of these columns and rows of samples, both corners included, as a
    /// collider needs them. Its origin is the first of them that is on the terrain.
    ///
    /// `None` if the rectangle holds no cell of the terrain.
    pub fn heights_in(&self, samples: URect) -> Result<Option<HeightField>, NotLoaded> {
        let [min, max] =
            [samples.min, samples.max].map(|it| it.min(UVec2::splat(1 << 30)).as_ivec2());
        self.ground.heights_in(SampleRect { min, max })
    }

    /// Where a ray first meets the full-detail ground of an entity with this `transform`, in world space.
    /// It passes through holes. It gives `None` where [`Self::try_cast_ray`] fails.
    pub fn cast_ray(
        &self,
        transform: &GlobalTransform,
        ray: Ray3d,
        max_distance: f32,
    ) -> Option<TerrainHit> {
        self.try_cast_ray(transform, ray, max_distance).ok()?
    }

    /// The same, but it fails where the ray may hit a part of a world that is not loaded.
    pub fn try_cast_ray(
        &self,
        transform: &GlobalTransform,
        ray: Ray3d,
        max_distance: f32,
    ) -> Result<Option<TerrainHit>, NotLoaded> {
        let to_local = transform.affine().inverse();
        let (origin, direction) = (
            to_local.transform_point3(ray.origin),
            to_local.transform_vector3(*ray.direction),
        );
        let hit = self.ground.cast_ray(origin, direction, max_distance)?;
        Ok(hit.map(|hit| TerrainHit {
            point: transform.transform_point(hit.point),
            normal: (to_local.matrix3.transpose() * hit.normal).normalize_or(Vec3::Y),
            ..hit
        }))
    }

    /// The full-detail ground at the world's `x` and `z`. The hit's distance is from above the highest point.
    /// It gives `None` beyond the border, in a hole, and where [`Self::try_ground_at`] fails.
    pub fn ground_at(&self, transform: &GlobalTransform, x: f32, z: f32) -> Option<TerrainHit> {
        self.try_ground_at(transform, x, z).ok()?
    }

    /// The same, but it fails in a part of a world that is not loaded.
    pub fn try_ground_at(
        &self,
        transform: &GlobalTransform,
        x: f32,
        z: f32,
    ) -> Result<Option<TerrainHit>, NotLoaded> {
        let bounds = self.bounds();
        let world_size = transform.affine().matrix3.abs() * (bounds.max - bounds.min);
        let top = transform.transform_point(bounds.center()).y + world_size.y + 1.0;
        let down = Ray3d::new(Vec3::new(x, top, z), Dir3::NEG_Y);
        self.try_cast_ray(transform, down, f32::INFINITY)
    }
}

impl From<BakedTerrain> for Terrain {
    fn from(baked: BakedTerrain) -> Self {
        Self::of(EditableTerrain::from_baked(Arc::new(baked)))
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
