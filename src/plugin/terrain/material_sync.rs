//! Keeps a terrain's chunks in step with its material, of whatever type, and with its render layers and
//! shadow settings. A `StandardMaterial` is copied, so that the copy can have the terrain's normal map.

use super::{
    chunk_mesh::{ChunkFormat, NormalMapping},
    instance::{MaterialSync, TerrainInstance},
    normal_map::MAX_NORMAL_MAP_SIDE,
};
use crate::plugin::{components::LodSettings, levels::Transition, render::GeomorphMaterials};
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{component::ComponentId, entity::EntityCloner, message::MessageCursor},
    light::{NotShadowCaster, NotShadowReceiver},
    mesh::UvChannel,
    prelude::*,
    utils::TypeIdMap,
};
use std::any::TypeId;

/// A normal mapping is used once it has stayed the same for this many frames.
const DEBOUNCE_FRAMES: u8 = 3;
/// The relative scale is rounded to this many steps for each doubling, so that noise rebuilds nothing.
const SCALE_STEPS: f32 = 32.0;

type StandardMaterial3d = MeshMaterial3d<StandardMaterial>;

pub(super) fn sync_materials(
    world: &mut World,
    terrains: &mut QueryState<Entity, With<TerrainInstance>>,
    mut cursor: Local<MessageCursor<AssetEvent<StandardMaterial>>>,
    mut inherited_types: Local<TypeIdMap<bool>>,
) {
    let events: Vec<_> = match world.get_resource::<Messages<AssetEvent<StandardMaterial>>>() {
        Some(messages) => cursor.read(messages).copied().collect(),
        None => Vec::new(),
    };
    for terrain in terrains.iter(world).collect::<Vec<_>>() {
        let entity = world.entity(terrain);
        let Some(instance) = entity.get::<TerrainInstance>() else {
            continue;
        };
        let mut inherited = Vec::new();
        let mut transition = Transition::Instant;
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
            }
        }

        let material_id = entity
            .get::<StandardMaterial3d>()
            .map(|material| material.id());
        let field = instance.baked.field();
        // A material with a normal map of its own keeps it, on the vertices' true normals.
        let mappable = material_id
            .and_then(|id| world.get_resource::<Assets<StandardMaterial>>()?.get(id))
            .filter(|material| material.normal_map_texture.is_none())
            .filter(|_| field.columns().max(field.rows()) <= MAX_NORMAL_MAP_SIDE);
        let mapping = mappable.and_then(|material| normal_mapping(material, entity.get()));

        let has_changed = |&id: &ComponentId| {
            let ticks = entity.get_change_ticks_by_id(id);
            ticks.is_some_and(|ticks| {
                ticks.is_changed(world.last_change_tick(), world.read_change_tick())
            })
        };
        let is_edited = |id| {
            events
                .iter()
                .any(|event| event.is_modified(id) || event.is_added(id))
        };
        let sync = &instance.material_sync;
        let is_due = sync.is_stale
            || material_id.is_some_and(is_edited)
            || inherited != sync.copied
            || inherited.iter().any(has_changed);
        let mapped_material = match (mappable, &sync.normal_map) {
            (Some(material), Some(normal_map)) if is_due => Some(StandardMaterial {
                normal_map_texture: Some(normal_map.clone()),
                normal_map_channel: UvChannel::Uv1,
                flip_normal_map_y: false,
                ..material.clone()
            }),
            _ => None,
        };

        if let Some(mut instance) = world.get_mut::<TerrainInstance>(terrain) {
            let normal_mapping = debounce(&mut instance.material_sync, mapping);
            instance.format = Some(ChunkFormat {
                transition,
                normal_mapping,
            });
        }
        if is_due {
            copy_to_chunks(world, terrain, inherited, mapped_material);
        }
    }
}

/// `None` if the UV transform or the scale is degenerate.
fn normal_mapping(
    material: &StandardMaterial,
    transform: Option<&GlobalTransform>,
) -> Option<NormalMapping> {
    let scale = transform.map_or(Vec3::ONE, |transform| transform.scale().abs());
    let steps = ((scale / scale.y).log2() * SCALE_STEPS).round();
    let mapping = NormalMapping {
        inverse_uv_transform: material.uv_transform.inverse(),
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

/// Gives every chunk the terrain's `inherited` components, and `material` in place of the terrain's own.
fn copy_to_chunks(
    world: &mut World,
    terrain: Entity,
    inherited: Vec<ComponentId>,
    material: Option<StandardMaterial>,
) {
    let material = material.map(|material| world.add_asset::<StandardMaterial>(material));
    let Some(mut instance) = world.get_mut::<TerrainInstance>(terrain) else {
        return;
    };
    let chunks = instance.chunks.clone();
    let mut removed = std::mem::replace(&mut instance.material_sync.copied, inherited.clone());
    removed.retain(|id| !inherited.contains(id));
    instance.material_sync.is_stale = false;

    let mut cloner = EntityCloner::build_opt_in(world);
    cloner.allow_by_ids(inherited);
    let mut cloner = cloner.finish();
    for chunk in chunks {
        let Ok(mut entity) = world.get_entity_mut(chunk) else {
            continue;
        };
        entity.remove_by_ids(&removed);
        cloner.clone_entity(world, terrain, chunk);
        if let Some(material) = &material {
            world
                .entity_mut(chunk)
                .insert(MeshMaterial3d(material.clone()));
        }
    }
}

/// Whether chunks get this component of their terrain. `MaterialPlugin` registers each material's
/// component for reflection, which is how one of any type is recognized.
fn is_inherited(world: &World, component: TypeId) -> bool {
    let known = [
        TypeId::of::<StandardMaterial3d>(),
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
            .get_resource::<AppTypeRegistry>()
            .is_some_and(is_material)
}
