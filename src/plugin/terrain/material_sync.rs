//! Keeps a terrain's chunks in step with its material, of whatever type, and with its render layers and
//! shadow settings. A [`TerrainMaterial`](super::TerrainMaterial) is copied for each of the terrain's normal maps.

use super::{
    chunk_mesh::{ChunkFormat, NormalMapping},
    instance::TerrainInstance,
    material::{MaterialAccess, TerrainMaterials},
};
use crate::plugin::{
    compat::{ManyEntities, TypeIdMap},
    components::LodSettings,
    levels::Transition,
    render::GeomorphMaterials,
    tracking::EnabledEntities,
};
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{component::ComponentId, entity::EntityCloner},
    light::{NotShadowCaster, NotShadowReceiver},
    math::Affine2,
    platform::collections::HashMap,
    prelude::*,
};
use std::any::TypeId;

/// A normal mapping is used once it has stayed the same for this many frames.
const DEBOUNCE_FRAMES: u8 = 3;
/// The relative scale is rounded to this many steps for each doubling, so that noise rebuilds nothing.
const SCALE_STEPS: f32 = 32.0;

type StandardMaterial3d = MeshMaterial3d<StandardMaterial>;

/// What a terrain's chunks have been given of its material and other components.
#[derive(Default)]
pub(super) struct MaterialSync {
    copied: Vec<ComponentId>,
    /// The material's copy for each normal map.
    copies: HashMap<AssetId<Image>, UntypedHandle>,
    /// Whether the material's asset may have changed.
    pub is_edited: bool,
    /// Whether every chunk must get the terrain's components again.
    is_stale: bool,
    /// The normal mapping that the last frame called for, and for how many more frames that counts as changing.
    last_mapping: Option<NormalMapping>,
    debounce_frames: u8,
}

/// While a terrain was disabled, changes to its material went unseen.
pub(super) fn resync_enabled(
    mut enabled: EnabledEntities,
    mut terrains: Query<&mut TerrainInstance>,
) {
    let mut terrains = terrains.iter_many_mut(enabled.read()).matching();
    while let Some(mut terrain) = terrains.fetch_next() {
        terrain.material_sync.is_stale = true;
    }
}

pub(super) fn sync_materials(
    world: &mut World,
    terrains: &mut QueryState<Entity, With<TerrainInstance>>,
    mut inherited_types: Local<TypeIdMap<bool>>,
) {
    for terrain in terrains.iter(world).collect::<Vec<_>>() {
        let entity = world.entity(terrain);
        let mut inherited = Vec::new();
        let mut transition = Transition::Instant;
        let mut mappable = None;
        for &id in entity.archetype().components() {
            if let Some(type_id) = world
                .components()
                .get_info(id)
                .and_then(|info| info.type_id())
                && *inherited_types
                    .entry(type_id)
                    .or_insert_with(|| is_inherited(world, type_id))
            {
                inherited.push(id);
                if world.resource::<LodSettings>().geomorph
                    && world.resource::<GeomorphMaterials>().contains(type_id)
                {
                    transition = Transition::Geomorph;
                }
                let access = world.resource::<TerrainMaterials>().get(type_id);
                mappable = mappable
                    .or(access.and_then(|it| Some((it, (it.uv_transform)(world, terrain)?))));
            }
        }
        let mapping =
            mappable.and_then(|(_, uv_transform)| normal_mapping(uv_transform, entity.get()));
        let has_changed = inherited.iter().any(|&id| {
            let ticks = entity.get_change_ticks_by_id(id);
            ticks.is_some_and(|ticks| {
                ticks.is_changed(world.last_change_tick(), world.read_change_tick())
            })
        });

        let Some(mut instance) = world.get_mut::<TerrainInstance>(terrain) else {
            continue;
        };
        let mut sync = std::mem::take(&mut instance.material_sync);
        instance.format = Some(ChunkFormat {
            transition,
            normal_mapping: debounce(&mut sync, mapping),
        });
        // A material that ceases to take a normal map, or begins to, changes what the chunks get.
        let uses_copies = mappable.is_some() && instance.chunks.has_normal_maps();
        sync.is_stale |=
            has_changed || inherited != sync.copied || uses_copies == sync.copies.is_empty();
        let chunks = instance.chunks.take_unsynced(sync.is_stale);
        if sync.is_stale || sync.is_edited || !chunks.is_empty() {
            let images = instance.chunks.normal_maps();
            let access = mappable.map(|(access, _)| access);
            update_copies(world, terrain, &mut sync, access, &images);
            copy_to_chunks(world, terrain, &mut sync, access, inherited, chunks);
        }
        if let Some(mut instance) = world.get_mut::<TerrainInstance>(terrain) {
            instance.material_sync = sync;
        }
    }
}

/// `None` if the UV transform or the scale is degenerate.
fn normal_mapping(
    uv_transform: Affine2,
    transform: Option<&GlobalTransform>,
) -> Option<NormalMapping> {
    let scale = transform.map_or(Vec3::ONE, |transform| transform.scale().abs());
    let steps = ((scale / scale.y).log2() * SCALE_STEPS).round();
    let mapping = NormalMapping {
        inverse_uv_transform: uv_transform.inverse(),
        relative_scale: steps.map(|steps| (steps / SCALE_STEPS).exp2()),
    };
    (mapping.inverse_uv_transform.is_finite() && mapping.relative_scale.is_finite())
        .then_some(mapping)
}

/// Each change of the mapping builds every chunk again, so while it keeps changing there is none.
fn debounce(sync: &mut MaterialSync, mapping: Option<NormalMapping>) -> Option<NormalMapping> {
    sync.debounce_frames = match (sync.last_mapping, mapping) {
        (Some(old), Some(new)) if old != new => DEBOUNCE_FRAMES,
        _ => sync.debounce_frames.saturating_sub(1),
    };
    sync.last_mapping = mapping;
    mapping.filter(|_| sync.debounce_frames == 0)
}

/// Leaves one copy of the material for each of `images`. An edit is written into the copies that there are.
fn update_copies(
    world: &mut World,
    terrain: Entity,
    sync: &mut MaterialSync,
    access: Option<MaterialAccess>,
    images: &[Handle<Image>],
) {
    let mut old = std::mem::take(&mut sync.copies);
    let is_outdated = std::mem::take(&mut sync.is_edited) || sync.is_stale;
    let Some(access) = access else {
        return;
    };
    for image in images {
        let copy = match old.remove(&image.id()) {
            Some(copy) if !is_outdated => Some(copy),
            copy => (access.copy)(world, terrain, image, copy),
        };
        sync.copies.extend(copy.map(|copy| (image.id(), copy)));
    }
}

/// Gives chunks the terrain's `inherited` components, with their copy of its material in place of its own.
fn copy_to_chunks(
    world: &mut World,
    terrain: Entity,
    sync: &mut MaterialSync,
    access: Option<MaterialAccess>,
    inherited: Vec<ComponentId>,
    chunks: Vec<(Entity, Option<AssetId<Image>>)>,
) {
    let mut removed = std::mem::replace(&mut sync.copied, inherited.clone());
    removed.retain(|id| !inherited.contains(id));
    sync.is_stale = false;

    let mut cloner = EntityCloner::build_opt_in(world);
    cloner.allow_by_ids(inherited);
    let mut cloner = cloner.finish();
    for (chunk, image) in chunks {
        let Ok(mut entity) = world.get_entity_mut(chunk) else {
            continue;
        };
        entity.remove_by_ids(&removed);
        cloner.clone_entity(world, terrain, chunk);
        if let Some((access, copy)) = access.zip(image.and_then(|it| sync.copies.get(&it))) {
            (access.insert)(world.entity_mut(chunk), copy.clone());
        }
    }
}

/// Whether chunks get this component of their terrain. `MaterialPlugin` registers each material's
/// component for reflection, which is how one of any type is recognized.
fn is_inherited(world: &World, component: TypeId) -> bool {
    let known = [
        TypeId::of::<RenderLayers>(),
        TypeId::of::<NotShadowCaster>(),
        TypeId::of::<NotShadowReceiver>(),
    ];
    let is_material = |types: &AppTypeRegistry| {
        types.read().get(component).is_some_and(|registration| {
            registration.type_info().type_path_table().ident() == StandardMaterial3d::type_ident()
        })
    };
    known.contains(&component)
        || world
            .resource::<TerrainMaterials>()
            .get(component)
            .is_some()
        || world
            .get_resource::<AppTypeRegistry>()
            .is_some_and(is_material)
}
