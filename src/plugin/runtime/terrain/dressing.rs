//! Gives the chunks their terrain's material, of whatever type, and its layers and shadow settings.

use super::{chunks::Style, epochs::Ground, shading::WIDEST_MAP};
use crate::plugin::runtime::LodSettings;
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{component::ComponentId, entity::EntityCloner, message::MessageCursor},
    light::{NotShadowCaster, NotShadowReceiver},
    math::Affine2,
    mesh::UvChannel,
    prelude::*,
    utils::TypeIdMap,
};
use std::any::TypeId;

/// The `MeshMaterial3d` types that have joined the geomorph.
#[derive(Resource, Default)]
pub(in crate::plugin::runtime) struct JoinedMaterials(pub Vec<TypeId>);

const RESTLESS_FRAMES: u8 = 3;

type Standard = MeshMaterial3d<StandardMaterial>;

/// What the chunks have been given.
#[derive(Default)]
pub(super) struct Dress {
    copied: Vec<ComponentId>,
    /// What the normal map would need, and for how many more frames that counts as changing.
    mapping: Option<(Affine2, Vec3)>,
    restless: u8,
    /// The normal map of the chunks that are shown, and whether the chunks are yet to get it.
    pub normal_map: Option<Handle<Image>>,
    pub is_stale: bool,
}

pub(super) fn dress_chunks(
    world: &mut World,
    terrains: &mut QueryState<Entity, With<Ground>>,
    mut edits: Local<MessageCursor<AssetEvent<StandardMaterial>>>,
    mut inherited: Local<TypeIdMap<bool>>,
) {
    let events = world.get_resource::<Messages<AssetEvent<StandardMaterial>>>();
    let edited: Vec<_> = events
        .into_iter()
        .flat_map(|events| edits.read(events).copied().collect::<Vec<_>>())
        .collect();
    for terrain in terrains.iter(world).collect::<Vec<_>>() {
        let entity = world.entity(terrain);
        let type_of = |id: ComponentId| world.components().get_info(id)?.type_id();
        let mut is_inherited = |id: &ComponentId| {
            type_of(*id).is_some_and(|kind| {
                *inherited
                    .entry(kind)
                    .or_insert_with(|| passes_down(world, kind))
            })
        };
        let copied: Vec<_> = entity
            .archetype()
            .components()
            .iter()
            .copied()
            .filter(|id| is_inherited(id))
            .collect();
        let joined = &world.resource::<JoinedMaterials>().0;
        let morphs = world.resource::<LodSettings>().geomorph
            && copied
                .iter()
                .any(|&id| type_of(id).is_some_and(|kind| joined.contains(&kind)));

        let Some(ground) = entity.get::<Ground>() else {
            continue;
        };
        let standard = entity.get::<Standard>().map(|material| material.id());
        let material =
            standard.and_then(|id| world.get_resource::<Assets<StandardMaterial>>()?.get(id));
        // A material with a normal map of its own keeps it, on the vertices' true normals.
        let free = material.filter(|material| {
            material.normal_map_texture.is_none() && ground.widest_side <= WIDEST_MAP
        });
        let scale = entity
            .get::<GlobalTransform>()
            .map_or(Vec3::ONE, |transform| transform.scale().abs());
        let proportions = ((scale / scale.y).log2() * 32.0)
            .round()
            .map(|steps| (steps / 32.0).exp2());
        let mapped = free
            .map(|material| (material.uv_transform.inverse(), proportions))
            .filter(|(uv, scale)| uv.is_finite() && scale.is_finite());

        let changed = |&id: &ComponentId| {
            entity.get_change_ticks_by_id(id).is_some_and(|ticks| {
                ticks.is_changed(world.last_change_tick(), world.read_change_tick())
            })
        };
        let is_edited = standard.is_some_and(|id| {
            edited
                .iter()
                .any(|event| event.is_modified(id) || event.is_added(id))
        });
        let is_due = ground.dress.is_stale
            || is_edited
            || copied != ground.dress.copied
            || copied.iter().any(changed);
        let twin = free
            .zip(ground.dress.normal_map.clone())
            .filter(|_| is_due)
            .map(|(material, map)| StandardMaterial {
                normal_map_texture: Some(map),
                normal_map_channel: UvChannel::Uv1,
                flip_normal_map_y: false,
                ..material.clone()
            });
        let twin = twin.map(|twin| world.add_asset::<StandardMaterial>(twin));

        let Some(mut ground) = world.get_mut::<Ground>(terrain) else {
            continue;
        };
        // Each change of the mapping builds every chunk again, so while it keeps changing there is none.
        let changes = std::mem::replace(&mut ground.dress.mapping, mapped)
            .zip(mapped)
            .is_some_and(|(old, new)| old != new);
        ground.dress.restless = if changes {
            RESTLESS_FRAMES
        } else {
            ground.dress.restless.saturating_sub(1)
        };
        ground.style = Some(Style {
            morphs,
            mapped: mapped.filter(|_| ground.dress.restless == 0),
        });
        if is_due {
            let stale: Vec<_> = ground
                .dress
                .copied
                .iter()
                .copied()
                .filter(|id| !copied.contains(id))
                .collect();
            let chunks = ground.chunks.clone();
            (ground.dress.copied, ground.dress.is_stale) = (copied.clone(), false);
            let mut cloner = EntityCloner::build_opt_in(world);
            cloner.allow_by_ids(copied);
            let mut cloner = cloner.finish();
            for chunk in chunks {
                let Ok(mut entity) = world.get_entity_mut(chunk) else {
                    continue;
                };
                entity.remove_by_ids(&stale);
                cloner.clone_entity(world, terrain, chunk);
                if let Some(twin) = twin.clone() {
                    world.entity_mut(chunk).insert(MeshMaterial3d(twin));
                }
            }
        }
    }
}

/// `MaterialPlugin` registers each material's component for reflection, which is how it is known here.
fn passes_down(world: &World, kind: TypeId) -> bool {
    let known = [
        TypeId::of::<Standard>(),
        TypeId::of::<RenderLayers>(),
        TypeId::of::<NotShadowCaster>(),
        TypeId::of::<NotShadowReceiver>(),
    ];
    let is_material = |types: &AppTypeRegistry| {
        types.read().get(kind).is_some_and(|registered| {
            registered.type_info().type_path_table().ident() == Standard::type_ident()
        })
    };
    known.contains(&kind)
        || world
            .get_resource::<AppTypeRegistry>()
            .is_some_and(is_material)
}
