//! Copies what Bevy has extracted for an entity to the slots of its clusters.

use super::slots::{ClusterSlots, ClusterTints, Slot, SlottedEntity};
use crate::plugin::{
    compat::RenderMaterialBindings,
    render::{
        copies::{copy_builders, culling_data, remove_instances, set_material},
        extract::with_blend,
    },
    select::NO_MESH,
};
use bevy::{
    asset::UntypedAssetId,
    pbr::{
        MeshCullingData, MeshFlags, MeshTransforms, MeshesToReextractNextFrame,
        RenderMaterialInstances, RenderMeshInstanceCpu, RenderMeshInstanceGpuBuilder,
        RenderMeshInstanceGpuQueues, RenderMeshInstanceSharedFlat,
        RenderMeshInstanceSharedFlatBlob, RenderMeshInstances, wireframe::RenderWireframeInstances,
    },
    prelude::*,
    render::{
        camera::{DirtySpecializations, DirtyWireframeSpecializations},
        render_resource::AtomicPod,
        sync_world::MainEntity,
    },
};

/// With GPU preprocessing, slots follow their entity only when Bevy extracts it.
pub(super) fn request_extraction(
    all: Res<ClusterSlots>,
    instances: Option<Res<RenderMeshInstances>>,
    to_extract: Option<ResMut<MeshesToReextractNextFrame>>,
) {
    let (Some(RenderMeshInstances::GpuBuilding(instances)), Some(mut to_extract)) =
        (instances.as_deref(), to_extract)
    else {
        return;
    };
    // Bevy has put a key there if its material was not ready.
    let retries = to_extract.iter().any(|it| all.keys.contains(it));
    for (entity, slotted) in &all.entities {
        if (slotted.has_changed || retries) && instances.contains_key(entity) {
            to_extract.insert(*entity);
        }
    }
}

pub(super) fn copy_instances(
    all: Res<ClusterSlots>,
    instances: Option<ResMut<RenderMeshInstances>>,
    queues: Option<ResMut<RenderMeshInstanceGpuQueues>>,
) {
    if all.keys.is_empty() {
        return;
    }
    match (instances.map(ResMut::into_inner), queues) {
        (Some(RenderMeshInstances::CpuBuilding(instances)), _) => {
            for (entity, slotted) in &all.entities {
                let Some(own) = instances.get(entity) else {
                    continue;
                };
                let slots = slotted.slots.iter().filter(|it| it.cluster.is_some());
                let copies = Vec::from_iter(slots.map(|it| (it.key, it.cpu_instance(own))));
                instances.extend(copies);
            }
        }
        (Some(RenderMeshInstances::GpuBuilding(_)), Some(mut queues)) => {
            let slots_of = |entity: &MainEntity| {
                let slotted = all.entities.get(entity).into_iter();
                slotted.flat_map(|slotted| slotted.slots.iter().map(move |slot| (slotted, slot)))
            };
            for queue in queues.iter_mut() {
                let removed = copy_builders(queue, |entity, own, copies| {
                    let slots = slots_of(entity);
                    copies.extend(slots.map(|(slotted, slot)| {
                        (slot.key, slot.gpu_builder(own), slot.culling_data(slotted))
                    }));
                });
                if let Some(removed) = removed {
                    let hidden = removed.iter().flat_map(slots_of).map(|(_, slot)| slot.key);
                    removed.extend(Vec::from_iter(hidden));
                }
            }
            remove_instances(&mut queues, &all.released);
        }
        _ => {}
    }
}

impl Slot {
    fn shared(&self, own: &RenderMeshInstanceSharedFlat) -> RenderMeshInstanceSharedFlatBlob {
        let shared = RenderMeshInstanceSharedFlatBlob::from(own);
        shared.set_mesh_asset_id(self.cluster.as_ref().map_or(NO_MESH, |it| it.mesh));
        shared
    }

    fn flags(&self, own: u32) -> u32 {
        with_blend(own, self.cluster.as_ref().map_or(default(), |it| it.blend))
    }

    fn cpu_instance(&self, own: &RenderMeshInstanceCpu) -> RenderMeshInstanceCpu {
        RenderMeshInstanceCpu {
            shared: self.shared(&AtomicPod::read_from_blob(&own.shared)),
            transforms: MeshTransforms {
                flags: self.flags(own.transforms.flags),
                ..own.transforms
            },
            render_layers: own.render_layers.clone(),
        }
    }

    fn gpu_builder(&self, own: &RenderMeshInstanceGpuBuilder) -> RenderMeshInstanceGpuBuilder {
        RenderMeshInstanceGpuBuilder {
            shared: AtomicPod::read_from_blob(&self.shared(&own.shared)),
            mesh_flags: MeshFlags::from_bits_retain(self.flags(own.mesh_flags.bits())),
            render_layers: own.render_layers.clone(),
            ..*own
        }
    }

    fn culling_data(&self, slotted: &SlottedEntity) -> Option<MeshCullingData> {
        let cluster = self.cluster.as_ref().filter(|_| slotted.culls_clusters)?;
        Some(culling_data(&cluster.aabb))
    }

    fn tint(&self, tints: &ClusterTints) -> Option<UntypedAssetId> {
        let cluster = self.cluster.as_ref()?;
        let shades = tints.0.get(cluster.level)?;
        Some(shades[(cluster.id.group.index() + cluster.id.index as usize) % shades.len()])
    }
}

/// Also has a slot specialized again whenever its entity is, or it has another mesh or material.
pub(super) fn copy_materials(
    all: Res<ClusterSlots>,
    materials: Option<ResMut<RenderMaterialInstances>>,
    bindings: Option<Res<RenderMaterialBindings>>,
    instances: Option<Res<RenderMeshInstances>>,
    mut wireframes: Option<ResMut<RenderWireframeInstances>>,
    mut dirty: ResMut<DirtySpecializations>,
    mut dirty_wireframes: ResMut<DirtyWireframeSpecializations>,
) {
    let (Some(mut materials), Some(bindings)) = (materials, bindings) else {
        return;
    };
    for (entity, slotted) in &all.entities {
        let material = materials.instances.get(entity).map(|it| it.asset_id);
        let tints = &all.tints;
        let is_tinted = material.is_some_and(|it| tints.0.as_flattened().contains(&it));
        let wireframe = wireframes.as_ref().and_then(|it| it.get(entity).copied());
        let is_dirty = dirty.changed_renderables.contains(entity);
        let is_wireframe_dirty = dirty_wireframes.changed_renderables.contains(entity);
        for slot in &slotted.slots {
            let tint = is_tinted.then(|| slot.tint(tints)).flatten();
            if let (Some(RenderMeshInstances::CpuBuilding(instances)), Some(tint)) =
                (instances.as_deref(), tint)
                && let Some((instance, &binding)) =
                    instances.get(&slot.key).zip(bindings.get(&tint))
            {
                instance.set_material_bindings_index(binding);
            }
            let own = tint.or(material);
            if set_material(&mut materials, slot.key, own) != own || slot.is_switched || is_dirty {
                dirty.changed_renderables.insert(slot.key);
            }
            if let Some(wireframes) = &mut wireframes {
                let before = match wireframe {
                    Some(wireframe) => wireframes.insert(slot.key, wireframe),
                    None => wireframes.remove(&slot.key),
                };
                if before != wireframe || slot.is_switched || is_wireframe_dirty {
                    dirty_wireframes.changed_renderables.insert(slot.key);
                }
            }
        }
    }
    for &key in &all.released {
        set_material(&mut materials, key, None);
        dirty.removed_renderables.insert(key);
        if let Some(wireframes) = &mut wireframes {
            wireframes.remove(&key);
            dirty_wireframes.removed_renderables.insert(key);
        }
    }
}
