//! The mesh instance of each impostor. Only the entities that have changed are looked at.

use crate::plugin::{
    compat::{MaterialBindingId, RenderMaterialBindings},
    impostors::{FadeMaterial, Models, fade_tag},
    render::{
        copies::{KeyRange, copy_builders, culling_data, remove_instances, set_material},
        extract::ExtractedChanges,
    },
    select::{DrawnLod, FarField},
};
use bevy::{
    asset::UntypedAssetId,
    camera::primitives::Aabb,
    ecs::entity::EntityHashMap,
    pbr::{
        MeshFlags, MeshTransforms, RenderMaterialInstances, RenderMeshInstanceCpu,
        RenderMeshInstanceGpuBuilder, RenderMeshInstanceGpuQueues, RenderMeshInstanceSharedFlat,
        RenderMeshInstanceSharedFlatBlob, RenderMeshInstances,
    },
    prelude::*,
    render::{
        Extract,
        camera::DirtySpecializations,
        render_resource::AtomicPod,
        sync_world::{MainEntity, MainEntityHashMap, MainEntityHashSet},
    },
};
use std::any::TypeId;

/// For the inspector: whether all impostors are drawn white.
#[derive(Resource, Clone, Copy, Default, PartialEq)]
pub struct AreImpostorsTinted(pub bool);

struct Instance {
    quad: AssetId<Mesh>,
    material: UntypedAssetId,
    aabb: Aabb,
    tag: u32,
    /// How many entities have its key.
    parts: usize,
}

#[derive(Resource, Default)]
pub(super) struct ImpostorInstances {
    by_key: MainEntityHashMap<Instance>,
    /// By part: the key of its impostor.
    pub keys: MainEntityHashMap<MainEntity>,
    /// By part: the material that it has while it fades.
    fading: EntityHashMap<UntypedAssetId>,
    /// In this frame: the parts that have ceased to fade, and the keys that have another material, or none.
    faded: Vec<Entity>,
    switched: Vec<MainEntity>,
    pub released: Vec<MainEntity>,
}

pub(super) fn follow_changes(
    all: ResMut<ImpostorInstances>,
    mut extracted: ResMut<ExtractedChanges>,
    entities: Extract<Query<(&Mesh3d, &DrawnLod, &FarField)>>,
    mut unbound: Extract<RemovedComponents<DrawnLod>>,
    models: Extract<Res<Models>>,
    are_tinted: Extract<Res<AreImpostorsTinted>>,
    mut dirty: ResMut<DirtySpecializations>,
) {
    let all = all.into_inner();
    if are_tinted.is_changed() {
        extracted
            .changes
            .meshes
            .extend(all.keys.keys().map(MainEntity::id));
    }
    all.faded.clear();
    all.switched.clear();
    all.released.clear();
    let drawn = |entity| {
        let (Mesh3d(own), drawn, far_field) = entities.get(entity).ok()?;
        let far = Some(drawn.far_for(own.id())).filter(|far| far.has_impostor())?;
        let (leader, impostor) = (
            far_field.leader?,
            models.impostor(far_field.model.as_ref()?)?,
        );
        let instance = Instance {
            quad: impostor.quad.id(),
            material: impostor.material.id().untyped(),
            aabb: impostor.aabb,
            tag: fade_tag(far.fade, leader, are_tinted.0),
            parts: 1,
        };
        let fade_material = impostor
            .fade_material(own.id())
            .filter(|_| !far.hides_mesh());
        Some((
            KeyRange::Impostors.key(leader.index_u32()),
            instance,
            fade_material,
        ))
    };
    for entity in unbound
        .read()
        .chain(extracted.changes.meshes.iter().copied())
    {
        if let Some(key) = all.keys.remove(&MainEntity::from(entity)) {
            all.by_key
                .entry(key)
                .and_modify(|instance| instance.parts -= 1);
            all.released.push(key);
        }
        if all.fading.remove(&entity).is_some() {
            all.faded.push(entity);
        }
        if let Some((key, mut instance, fade_material)) = drawn(entity) {
            let before = all.by_key.get(&key);
            if before.is_none_or(|before| before.material != instance.material) {
                all.switched.push(key);
            }
            instance.parts += before.map_or(0, |before| before.parts);
            all.by_key.insert(key, instance);
            all.keys.insert(entity.into(), key);
            all.fading
                .extend(fade_material.map(|material| (entity, material.untyped())));
        }
    }
    all.released.retain(|key| {
        all.by_key
            .get(key)
            .is_some_and(|instance| instance.parts == 0)
            && all.by_key.remove(key).is_some()
    });
    dirty.changed_renderables.extend(&all.switched);
    dirty.removed_renderables.extend(&all.released);
}

/// Bevy writes an entity's material again whenever it comes into view, so those that fade get theirs in each frame.
pub(super) fn swap_materials(
    all: Res<ImpostorInstances>,
    own_materials: Extract<Query<&MeshMaterial3d<StandardMaterial>>>,
    mut materials: ResMut<RenderMaterialInstances>,
    bindings: Res<RenderMaterialBindings>,
    instances: Res<RenderMeshInstances>,
) {
    for &key in all.switched.iter().chain(&all.released) {
        set_material(
            &mut materials,
            key,
            all.by_key.get(&key).map(|it| it.material),
        );
    }
    let restored = all.faded.iter().filter_map(|&entity| {
        let own = own_materials.get(entity).ok()?;
        Some((entity, own.id().untyped()))
    });
    for (entity, material) in restored.chain(all.fading.iter().map(|(&entity, &id)| (entity, id))) {
        let entity = MainEntity::from(entity);
        let swappable = [
            TypeId::of::<StandardMaterial>(),
            TypeId::of::<FadeMaterial>(),
        ];
        let current = materials.instances.get_mut(&entity);
        let Some(current) = current.filter(|it| swappable.contains(&it.asset_id.type_id())) else {
            continue;
        };
        current.asset_id = material;
        if let RenderMeshInstances::CpuBuilding(instances) = &*instances
            && let Some((instance, &binding)) = instances.get(&entity).zip(bindings.get(&material))
        {
            instance.set_material_bindings_index(binding);
        }
    }
}

/// An impostor follows whichever of its parts Bevy has extracted.
pub(super) fn copy_instances(
    all: Res<ImpostorInstances>,
    bindings: Res<RenderMaterialBindings>,
    instances: ResMut<RenderMeshInstances>,
    queues: Option<ResMut<RenderMeshInstanceGpuQueues>>,
) {
    if all.keys.is_empty() && all.released.is_empty() {
        return;
    }
    let mut done = MainEntityHashSet::default();
    let mut impostor_of = |part: &MainEntity| {
        let key = *all.keys.get(part).filter(|&&key| done.insert(key))?;
        let instance = &all.by_key[&key];
        Some((key, instance, *bindings.get(&instance.material)?))
    };
    match (instances.into_inner(), queues) {
        (RenderMeshInstances::CpuBuilding(instances), _) => {
            let copies = instances.iter().filter_map(|(part, own)| {
                let (key, instance, binding) = impostor_of(part)?;
                let copy = RenderMeshInstanceCpu {
                    shared: instance.shared(&AtomicPod::read_from_blob(&own.shared), binding),
                    transforms: MeshTransforms { ..own.transforms },
                    render_layers: own.render_layers.clone(),
                };
                Some((key, copy))
            });
            let copies = Vec::from_iter(copies);
            instances.extend(copies);
        }
        (RenderMeshInstances::GpuBuilding(_), Some(mut queues)) => {
            for queue in queues.iter_mut() {
                copy_builders(queue, |part, own, copies| {
                    copies.extend(impostor_of(part).map(|(key, instance, binding)| {
                        let builder = RenderMeshInstanceGpuBuilder {
                            shared: AtomicPod::read_from_blob(
                                &instance.shared(&own.shared, binding),
                            ),
                            render_layers: own.render_layers.clone(),
                            mesh_flags: MeshFlags::from_bits_retain(own.mesh_flags.bits()),
                            ..*own
                        };
                        (key, builder, Some(culling_data(&instance.aabb)))
                    }));
                });
            }
            remove_instances(&mut queues, &all.released);
        }
        _ => {}
    }
}

impl Instance {
    fn shared(
        &self,
        own: &RenderMeshInstanceSharedFlat,
        binding: MaterialBindingId,
    ) -> RenderMeshInstanceSharedFlatBlob {
        let shared = RenderMeshInstanceSharedFlatBlob::from(own);
        shared.set_mesh_asset_id(self.quad);
        shared.set_material_bindings_index(binding);
        shared.set_tag(self.tag);
        shared
    }
}
