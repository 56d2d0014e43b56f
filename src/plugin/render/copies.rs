//! Mesh instances that only the render world has, for clusters and impostors.
//!
//! Bevy keeps all it knows of an instance in maps, by entity. A copy gets a *key* of its own in those, and the
//! values of one of the game's entities, so every material and every pass draws it.

use bevy::{
    asset::UntypedAssetId,
    camera::primitives::Aabb,
    pbr::{
        MeshCullingData, RenderMaterialInstance, RenderMaterialInstances,
        RenderMeshInstanceGpuBuilder, RenderMeshInstanceGpuQueue, RenderMeshInstanceGpuQueues,
    },
    prelude::*,
    render::sync_world::MainEntity,
};

/// Keys that are no entities count down from the last index, in ranges of this many. No world gets that far.
const KEY_RANGE: u32 = 1 << 30;

#[derive(Clone, Copy)]
pub(super) enum KeyRange {
    Clusters,
    Impostors,
}

impl KeyRange {
    fn last_index(self) -> u32 {
        Entity::PLACEHOLDER.index_u32() - 1 - self as u32 * KEY_RANGE
    }

    pub fn key(self, number: u32) -> MainEntity {
        let key = Entity::from_raw_u32(self.last_index() - number % KEY_RANGE);
        key.expect("only the last index is not valid").into()
    }

    #[inline]
    pub fn contains(self, key: MainEntity) -> bool {
        self.last_index().wrapping_sub(key.index_u32()) < KEY_RANGE
    }
}

/// With bounds of its own in the mesh's space, or else with those of its entity.
pub(super) type CopiedBuilder = (
    MainEntity,
    RenderMeshInstanceGpuBuilder,
    Option<MeshCullingData>,
);

/// Queues the copies that `copy` makes of each entity that Bevy has extracted. Returns the queue's list of
/// removed instances, unless it is not in use.
pub(super) fn copy_builders(
    queue: &mut RenderMeshInstanceGpuQueue,
    mut copy: impl FnMut(&MainEntity, &RenderMeshInstanceGpuBuilder, &mut Vec<CopiedBuilder>),
) -> Option<&mut Vec<MainEntity>> {
    let mut copies = Vec::new();
    match queue {
        RenderMeshInstanceGpuQueue::None => None,
        RenderMeshInstanceGpuQueue::CpuCulling { changed, removed } => {
            for (entity, own) in &*changed {
                copy(entity, own, &mut copies);
            }
            changed.extend(copies.into_iter().map(|(key, builder, _)| (key, builder)));
            Some(removed)
        }
        RenderMeshInstanceGpuQueue::GpuCulling {
            changed_cpu_culling,
            changed_gpu_culling,
            removed,
        } => {
            for changed in [changed_cpu_culling, changed_gpu_culling] {
                for index in 0..changed.len() {
                    let (entity, own, own_bounds) = &changed[index];
                    copy(entity, own, &mut copies);
                    let own_bounds = *own_bounds;
                    let copies = copies.drain(..);
                    changed.extend(copies.map(|(key, builder, bounds)| {
                        (key, builder, bounds.unwrap_or(own_bounds))
                    }));
                }
            }
            Some(removed)
        }
    }
}

/// Has Bevy remove the instances of these keys.
pub(super) fn remove_instances(queues: &mut RenderMeshInstanceGpuQueues, keys: &[MainEntity]) {
    if keys.is_empty() {
        return;
    }
    for queue in queues.iter_mut() {
        if let RenderMeshInstanceGpuQueue::CpuCulling { removed, .. }
        | RenderMeshInstanceGpuQueue::GpuCulling { removed, .. } = queue
        {
            return removed.extend(keys);
        }
    }
    *queues.borrow_local_mut() = RenderMeshInstanceGpuQueue::CpuCulling {
        changed: Vec::new(),
        removed: keys.to_vec(),
    };
}

pub(super) fn culling_data(aabb: &Aabb) -> MeshCullingData {
    MeshCullingData {
        aabb_center: aabb.center.extend(0.0),
        aabb_half_extents: aabb.half_extents.extend(0.0),
    }
}

/// Returns the one that it had.
pub(super) fn set_material(
    materials: &mut RenderMaterialInstances,
    key: MainEntity,
    material: Option<UntypedAssetId>,
) -> Option<UntypedAssetId> {
    let before = match material {
        Some(asset_id) => {
            let instance = RenderMaterialInstance {
                asset_id,
                last_change_tick: materials.current_change_tick,
            };
            materials.instances.insert(key, instance)
        }
        None => materials.instances.remove(&key),
    };
    before.map(|it| it.asset_id)
}
