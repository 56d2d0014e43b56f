//! Puts each entity's level, blend, fade and scale into the mesh instance that Bevy extracts for it. Every pass
//! reads that instance, so all draw the same.
//!
//! With GPU preprocessing Bevy keeps its instances, and extracts only the entities that have changed.
//! Without it, as on WebGL2, it makes them all again in each frame.

use crate::plugin::{
    impostors::fade_tag,
    levels::BlendFrames,
    select::{DrawChanges, DrawnLod, FarField},
};
use bevy::{
    asset::RenderAssetUsages,
    math::Affine3,
    pbr::{
        MeshFlags, MeshInputUniform, MeshUniform, MeshesToReextractNextFrame,
        RenderMeshInstanceGpuBuilder, RenderMeshInstanceGpuQueue, RenderMeshInstanceGpuQueues,
        RenderMeshInstanceSharedFlat, RenderMeshInstanceSharedFlatBlob, RenderMeshInstances,
        RenderMeshInstancesGpu, wireframe::RenderWireframeInstances,
    },
    prelude::*,
    render::{
        Extract, MainWorld,
        batching::gpu_preprocessing::{BatchedInstanceBuffers, InstanceInputUniformBuffer},
        camera::{DirtySpecializations, DirtyWireframeSpecializations},
        mesh::RenderMesh,
        render_asset::{RenderAssetBytesPerFrame, RenderAssets},
        render_resource::AtomicPod,
        sync_world::MainEntity,
    },
};

/// The blend travels in the bits of `MeshFlags` that Bevy does not use, so `MeshTag` stays the game's.
const BLEND_SHIFT: u32 = 16;
const BLEND_MASK: u32 = ((1 << BlendFrames::BITS) - 1) << BLEND_SHIFT;
const _: () = {
    let used = MeshFlags::LOD_INDEX_MASK.bits()
        | MeshFlags::AABB_BASED_VISIBILITY_RANGE.bits()
        | MeshFlags::NO_FRUSTUM_CULLING.bits()
        | MeshFlags::SHADOW_RECEIVER.bits()
        | MeshFlags::TRANSMITTED_SHADOW_RECEIVER.bits()
        | MeshFlags::SIGN_DETERMINANT_MODEL_3X3.bits();
    assert!(used & BLEND_MASK == 0);
};

#[inline]
pub(super) fn with_blend(flags: u32, blend: BlendFrames) -> u32 {
    flags & !BLEND_MASK | blend.to_bits() << BLEND_SHIFT
}

#[derive(Resource, Default)]
pub(super) struct ExtractedChanges {
    pub changes: DrawChanges,
    /// Entities whose level a limit on uploads may have kept from the GPU. Bevy skips those, and does not try again by itself.
    retries: Vec<Entity>,
}

pub(super) fn take_changes(mut main_world: ResMut<MainWorld>, extracted: ResMut<ExtractedChanges>) {
    let ExtractedChanges { changes, retries } = extracted.into_inner();
    changes.clear();
    std::mem::swap(changes, &mut main_world.resource_mut::<DrawChanges>());
    changes.meshes.append(retries);
}

/// Does for each entity that draws another mesh what Bevy does for a changed `Mesh3d`.
pub(super) fn queue_switches(
    extracted: ResMut<ExtractedChanges>,
    entities: Extract<Query<(&Mesh3d, Option<&DrawnLod>)>>,
    instances: Option<Res<RenderMeshInstances>>,
    meshes: Extract<Res<Assets<Mesh>>>,
    uploaded: Res<RenderAssets<RenderMesh>>,
    upload_limit: Extract<Res<RenderAssetBytesPerFrame>>,
    wireframes: Option<Res<RenderWireframeInstances>>,
    to_extract: Option<ResMut<MeshesToReextractNextFrame>>,
    mut dirty: ResMut<DirtySpecializations>,
    mut dirty_wireframes: ResMut<DirtyWireframeSpecializations>,
) {
    let ExtractedChanges { changes, retries } = extracted.into_inner();
    let switched = || changes.meshes.iter().copied().map(MainEntity::from);
    dirty.changed_renderables.extend(switched());
    if wireframes.is_some() {
        dirty_wireframes.changed_renderables.extend(switched());
    }
    let drawn_mesh = |entity: Entity| {
        let (own, drawn) = entities.get(entity).ok()?;
        Some(drawn.map_or(own.id(), |drawn| drawn.mesh_for(own.id())))
    };
    if let (Some(RenderMeshInstances::GpuBuilding(instances)), Some(mut to_extract)) =
        (instances.as_deref(), to_extract)
    {
        // One that has no instance is out of view, and is extracted when it comes into view. Bevy
        // would never remove the instance of a despawned entity that is queued.
        for entity in switched() {
            if let Some(instance) = instances.get(&entity)
                && let Some(mesh) = drawn_mesh(entity.id())
            {
                // Bevy finds the morph targets by this, before it takes in what it has extracted.
                instance.set_mesh_asset_id(mesh);
                to_extract.insert(entity);
            }
        }
    }
    if upload_limit.max_bytes.is_some() {
        let is_for_gpu = |mesh: &Mesh| mesh.asset_usage.contains(RenderAssetUsages::RENDER_WORLD);
        let is_late =
            |mesh| uploaded.get(mesh).is_none() && meshes.get(mesh).is_some_and(is_for_gpu);
        let late = changes
            .meshes
            .iter()
            .filter(|&&entity| drawn_mesh(entity).is_some_and(is_late));
        retries.extend(late);
    }
}

/// Patches all that Bevy has just extracted, and the blends of the instances that it has kept.
pub(super) fn patch_instances(
    extracted: Res<ExtractedChanges>,
    entities: Extract<Query<(&DrawnLod, Option<&FarField>)>>,
    instances: Option<ResMut<RenderMeshInstances>>,
    queues: Option<ResMut<RenderMeshInstanceGpuQueues>>,
    buffers: Option<Res<BatchedInstanceBuffers<MeshUniform, MeshInputUniform>>>,
) {
    let drawn = |entity: &MainEntity| entities.get(entity.id()).ok();
    match (instances.map(ResMut::into_inner), queues.zip(buffers)) {
        (Some(RenderMeshInstances::CpuBuilding(instances)), _) => {
            for (entity, instance) in instances.iter_mut() {
                if let Some((drawn, far_field)) = drawn(entity) {
                    let transforms = &mut instance.transforms;
                    transforms.flags = with_blend(transforms.flags, drawn.blend);
                    if let Some(scaling) = patch_shared(&instance.shared, drawn, far_field) {
                        transforms.world_from_local *= scaling;
                        transforms.previous_world_from_local *= scaling;
                    }
                }
            }
        }
        (Some(RenderMeshInstances::GpuBuilding(instances)), Some((mut queues, buffers))) => {
            for queue in queues.iter_mut() {
                for_each_builder(queue, |entity, builder| {
                    if let Some((drawn, far_field)) = drawn(entity) {
                        patch_builder(builder, drawn, far_field);
                    }
                });
            }
            patch_blends(
                &extracted.changes.blends,
                instances,
                &buffers.current_input_buffer,
            );
        }
        _ => {}
    }
}

/// This is several times quicker than to have the entities extracted again.
fn patch_blends(
    blends: &[(Entity, BlendFrames)],
    instances: &RenderMeshInstancesGpu,
    uniforms: &InstanceInputUniformBuffer<MeshInputUniform>,
) {
    // Each write waits for all reads before it, so these come in batches, in which cache misses overlap.
    let (mut indices, mut patched) = (Vec::new(), Vec::new());
    for batch in blends.chunks(128) {
        indices.extend(batch.iter().filter_map(|&(entity, blend)| {
            let instance = instances.get(&MainEntity::from(entity))?;
            Some((instance.gpu_specific.current_uniform_index(), blend))
        }));
        // After a lost device the buffer is empty, and all is extracted again.
        let known = indices
            .drain(..)
            .filter(|&(index, _)| (index as usize) < uniforms.len());
        patched.extend(known.map(|(index, blend)| {
            let mut uniform = uniforms.get_unchecked(index);
            uniform.flags = with_blend(uniform.flags, blend);
            (index, uniform)
        }));
        for (index, uniform) in patched.drain(..) {
            uniforms.set(index, uniform);
        }
    }
}

fn for_each_builder(
    queue: &mut RenderMeshInstanceGpuQueue,
    mut visit: impl FnMut(&MainEntity, &mut RenderMeshInstanceGpuBuilder),
) {
    match queue {
        RenderMeshInstanceGpuQueue::None => {}
        RenderMeshInstanceGpuQueue::CpuCulling { changed, .. } => {
            for (entity, builder) in changed {
                visit(entity, builder);
            }
        }
        RenderMeshInstanceGpuQueue::GpuCulling {
            changed_cpu_culling,
            changed_gpu_culling,
            ..
        } => {
            for (entity, builder, _) in changed_cpu_culling.iter_mut().chain(changed_gpu_culling) {
                visit(entity, builder);
            }
        }
    }
}

/// Returns what is to be applied to the mesh before the entity's transform, if it is not drawn at its own size.
#[inline]
fn patch_shared(
    shared: &RenderMeshInstanceSharedFlatBlob,
    drawn: &DrawnLod,
    far_field: Option<&FarField>,
) -> Option<Affine3> {
    let own = shared.mesh_asset_id();
    shared.set_mesh_asset_id(drawn.mesh_for(own));
    let far = drawn.far_for(own);
    if far.has_impostor() {
        shared.set_tag(fade_tag(far.fade, far_field?.leader?, false));
    }
    let scale = far.scale()?;
    Some(Affine3::from_scale_rotation_translation(
        Vec3::splat(scale),
        Quat::IDENTITY,
        far_field?.pivot * (1.0 - scale),
    ))
}

fn patch_builder(
    builder: &mut RenderMeshInstanceGpuBuilder,
    drawn: &DrawnLod,
    far_field: Option<&FarField>,
) {
    // Only this form of it has a setter.
    let shared = RenderMeshInstanceSharedFlatBlob::from(&builder.shared);
    if let Some(scaling) = patch_shared(&shared, drawn, far_field) {
        builder.world_from_local *= scaling;
    }
    builder.shared = RenderMeshInstanceSharedFlat::read_from_blob(&shared);
    let flags = with_blend(builder.mesh_flags.bits(), drawn.blend);
    builder.mesh_flags = MeshFlags::from_bits_retain(flags);
}
