//! A terrain as an asset, and what a game asks of its ground.

use crate::{
    plugin::runtime::LodEvent,
    terrain::{BakedTerrain, HeightField, TerrainHit},
};
use bevy::prelude::*;
use std::sync::{Arc, OnceLock};

/// A height field that refines by view: a `.terrain.ron`, a `.pmesh` of a terrain, or heights from code.
#[derive(Asset, TypePath, Clone, Debug)]
pub struct Terrain {
    heights: Heights,
    pub(super) baked: Arc<OnceLock<Arc<BakedTerrain>>>,
}

#[derive(Clone, Debug)]
enum Heights {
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
        }
    }

    /// The heights, with their exact queries in the terrain's own space.
    pub fn field(&self) -> &HeightField {
        match &self.heights {
            Heights::Unbaked(field) => field,
            Heights::Baked(baked) => baked.field(),
        }
    }

    /// The hierarchy, from which a collider's mesh can be cut. `None` until it is baked.
    pub fn baked(&self) -> Option<&BakedTerrain> {
        self.baked.get().map(Arc::as_ref)
    }

    pub(crate) fn set_baked(&self, baked: BakedTerrain) {
        self.baked.get_or_init(|| Arc::new(baked));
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
        let reach = transform.affine().matrix3.abs() * (bounds.max - bounds.min);
        let top = transform.transform_point(bounds.centre()).y + reach.y + 1.0;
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
        }
    }
}

/// Tells of the terrains that come baked. The others are told of when their bakes end.
pub(super) fn announce_baked(
    (terrains, server): (Res<Assets<Terrain>>, Res<AssetServer>),
    mut events: MessageReader<AssetEvent<Terrain>>,
    mut news: MessageWriter<LodEvent>,
) {
    for event in events.read() {
        if let AssetEvent::Added { id } | AssetEvent::Modified { id } = *event
            && terrains
                .get(id)
                .is_some_and(|it| matches!(it.heights, Heights::Baked(_)))
        {
            news.write(LodEvent::new(id.untyped(), Ok(()), &server));
        }
    }
}

/// Draws a [`Terrain`] with the entity's material, in chunks that become its children.
#[derive(Component, Reflect, Clone, Debug, Default, PartialEq, Eq)]
#[reflect(Component, Default, Clone)]
#[require(Transform, Visibility)]
pub struct Terrain3d(pub Handle<Terrain>);
