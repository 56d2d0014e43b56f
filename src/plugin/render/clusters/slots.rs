//! Gives each drawn cluster a *slot*: a key in Bevy's maps of instances.
//!
//! A slot outlives its cluster, so that the next one in it has the last frame's transform, for motion vectors.

use crate::plugin::{
    render::copies::KeyRange,
    select::{ClusterInstances, DrawnCluster, DrawnLod, LodPolicy},
};
use bevy::{
    asset::UntypedAssetId,
    camera::visibility::NoFrustumCulling,
    ecs::entity_disabling::Disabled,
    math::Affine3A,
    pbr::Lightmap,
    prelude::*,
    render::{
        MainWorld,
        sync_world::{MainEntity, MainEntityHashMap, MainEntityHashSet},
    },
};
use std::sync::Arc;

/// An entity has this many slots to spare, and as many again as this fraction of its clusters.
const SPARE_SLOTS: usize = 8;
const SPARE_FRACTION: f32 = 0.15;

/// For the inspector: by level, the materials that its clusters take in turn. An entity's clusters have
/// them while its own material is one of them.
#[derive(Resource, Clone, Default)]
pub struct ClusterTints(pub Vec<[UntypedAssetId; 3]>);

pub(super) struct Slot {
    pub key: MainEntity,
    pub cluster: Option<DrawnCluster>,
    /// Whether it has another mesh than in the last frame.
    pub is_switched: bool,
}

pub(super) struct SlottedEntity {
    pub slots: Vec<Slot>,
    /// What the slots were last filled from.
    clusters: Arc<[DrawnCluster]>,
    pub has_changed: bool,
    pub transform: Affine3A,
    /// False if its clusters may leave their bounds, as under a vertex shader.
    pub culls_clusters: bool,
    /// What its keys were made with.
    lightmap: Option<(AssetId<Image>, Rect, bool)>,
}

#[derive(Resource, Default)]
pub(super) struct ClusterSlots {
    pub entities: MainEntityHashMap<SlottedEntity>,
    /// The keys of all slots, and of those in `released`.
    pub keys: MainEntityHashSet,
    /// Those that have gone in this frame.
    pub released: Vec<MainEntity>,
    pub tints: ClusterTints,
    made_keys: u32,
}

/// Bevy reads lightmaps from the main world alone. So a key with one is a real entity, which is disabled once it is read.
#[derive(Component)]
pub(super) struct LightmapKey;

pub(super) fn hide_lightmap_keys(mut commands: Commands, keys: Query<Entity, With<LightmapKey>>) {
    for key in &keys {
        commands.entity(key).try_insert(Disabled);
    }
}

pub(super) fn assign_slots(mut world: ResMut<MainWorld>, all: ResMut<ClusterSlots>) {
    let all = all.into_inner();
    for key in all.released.drain(..) {
        all.keys.remove(&key);
    }
    let drawn = world.resource::<ClusterInstances>().drawn();
    let drawn = Vec::from_iter(drawn.map(|(entity, clusters)| (entity, clusters.clone())));
    all.tints.clone_from(world.resource());
    let mut before = std::mem::take(&mut all.entities);
    for (entity, clusters) in drawn {
        let Ok(own) = world.get_entity(entity) else {
            continue;
        };
        let (Some(drawn), Some(policy), Some(transform), Some(mesh)) = (
            own.get::<DrawnLod>(),
            own.get::<LodPolicy>(),
            own.get::<GlobalTransform>(),
            own.get::<Mesh3d>(),
        ) else {
            continue;
        };
        // The game may have changed it since selection.
        if !drawn.has_clusters_for(mesh.id()) || own.contains::<Disabled>() {
            continue;
        }
        let culls_clusters = !policy.has_vertex_shader && !own.contains::<NoFrustumCulling>();
        let (transform, lightmap) = (transform.affine(), own.get::<Lightmap>().cloned());
        let lightmap_values =
            (lightmap.as_ref()).map(|it| (it.image.id(), it.uv_rect, it.bicubic_sampling));
        let key = MainEntity::from(entity);
        let kept = before
            .get(&key)
            .is_some_and(|it| it.lightmap == lightmap_values);
        let mut slotted = match kept.then(|| before.remove(&key)).flatten() {
            Some(kept) => SlottedEntity {
                has_changed: !Arc::ptr_eq(&kept.clusters, &clusters)
                    || kept.culls_clusters != culls_clusters,
                clusters,
                transform,
                culls_clusters,
                ..kept
            },
            None => SlottedEntity {
                slots: Vec::new(),
                clusters,
                has_changed: true,
                transform,
                culls_clusters,
                lightmap: lightmap_values,
            },
        };
        slotted
            .slots
            .iter_mut()
            .for_each(|it| it.is_switched = false);
        if slotted.has_changed {
            slotted.fill_slots(|| all.new_key(&mut world, lightmap.as_ref()));
        }
        all.entities.insert(key, slotted);
    }
    for gone in before.drain().map(|(_, gone)| gone) {
        for slot in gone.slots {
            all.released.push(slot.key);
            if let Ok(key) = world.get_entity_mut(slot.key.id()) {
                key.despawn();
            }
        }
    }
}

impl ClusterSlots {
    fn new_key(&mut self, world: &mut World, lightmap: Option<&Lightmap>) -> MainEntity {
        let key = match lightmap {
            Some(lightmap) => {
                let components = (LightmapKey, lightmap.clone(), ViewVisibility::VISIBLE);
                world.spawn(components).id().into()
            }
            None => {
                self.made_keys = self.made_keys.wrapping_add(1);
                KeyRange::Clusters.key(self.made_keys)
            }
        };
        self.keys.insert(key);
        key
    }
}

impl SlottedEntity {
    /// A cluster that has a slot keeps it.
    fn fill_slots(&mut self, mut new_key: impl FnMut() -> MainEntity) {
        let clusters = &self.clusters;
        let mut has_slot = vec![false; clusters.len()];
        for slot in &mut self.slots {
            let Some(before) = slot.cluster.take() else {
                continue;
            };
            if let Ok(index) = clusters.binary_search_by_key(&before.id, |it| it.id) {
                has_slot[index] = true;
                slot.cluster = Some(clusters[index].clone());
            }
            slot.is_switched = slot
                .cluster
                .as_ref()
                .is_none_or(|it| it.mesh != before.mesh);
        }
        let wanted = SPARE_SLOTS + ((1.0 + SPARE_FRACTION) * clusters.len() as f32) as usize;
        let new_slot = || Slot {
            key: new_key(),
            cluster: None,
            is_switched: false,
        };
        self.slots
            .resize_with(wanted.max(self.slots.len()), new_slot);
        let free = self.slots.iter_mut().filter(|slot| slot.cluster.is_none());
        let new = clusters
            .iter()
            .zip(has_slot)
            .filter(|(_, has_slot)| !has_slot);
        for (slot, (cluster, _)) in free.zip(new) {
            (slot.cluster, slot.is_switched) = (Some(cluster.clone()), true);
        }
    }
}
