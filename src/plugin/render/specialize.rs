//! Puts the geomorph into the pipelines of joined materials.

use super::{
    GEOMORPH_VERTEX,
    attributes::{coarse_locations, is_packed_normal},
    readiness,
};
use bevy::{
    material::{key::ErasedMaterialPipelineKey, specialize::UserSpecializeFn},
    mesh::MeshVertexBufferLayoutRef,
    pbr::{MaterialPipeline, MaterialPipelineKey, PreparedMaterial},
    prelude::*,
    render::{
        RenderApp,
        erased_render_asset::ErasedRenderAssets,
        render_resource::{RenderPipelineDescriptor, SpecializedMeshPipelineError},
    },
    shader::ShaderDefVal,
    utils::TypeIdMap,
};
use std::{
    any::{Any, TypeId},
    hash::Hash,
    sync::Arc,
};

/// What each joined material type specializes its pipelines with.
#[derive(Resource, Default)]
pub(super) struct Joined(TypeIdMap<UserSpecializeFn>);

/// Makes `M` blend wherever it draws a mesh with coarse attributes.
pub(crate) fn join<M: Material<Data: Hash + Clone>>(app: &mut App) {
    if let Some(render_app) = app.get_sub_app_mut(RenderApp) {
        let mut joined = render_app.world_mut().get_resource_or_init::<Joined>();
        joined.0.insert(TypeId::of::<M>(), specialize::<M>);
    }
}

/// Bevy prepares a material anew after each edit. At this point nothing else holds its properties.
pub(super) fn patch_materials(
    joined: Res<Joined>,
    materials: Option<ResMut<ErasedRenderAssets<PreparedMaterial>>>,
    mut pipelines: ResMut<readiness::Pipelines>,
) {
    let Some(mut materials) = materials else {
        return;
    };
    for (id, material) in materials.iter_mut() {
        if let Some(&ours) = joined.0.get(&id.type_id())
            && !material
                .properties
                .user_specialize
                .is_some_and(|theirs| std::ptr::fn_addr_eq(theirs, ours))
            && let Some(properties) = Arc::get_mut(&mut material.properties)
        {
            properties.user_specialize = Some(ours);
            pipelines.watch(properties);
        }
    }
}

fn specialize<M: Material<Data: Hash + Clone>>(
    pipeline: &dyn Any,
    descriptor: &mut RenderPipelineDescriptor,
    layout: &MeshVertexBufferLayoutRef,
    key: ErasedMaterialPipelineKey,
) -> Result<(), SpecializedMeshPipelineError> {
    if let Some(pipeline) = pipeline.downcast_ref::<MaterialPipeline>() {
        let key = MaterialPipelineKey {
            mesh_key: key.mesh_key.downcast(),
            bind_group_data: key.material_key.to_key(),
        };
        M::specialize(pipeline, descriptor, layout, key)?;
    }
    add_geomorph(descriptor, layout)
}

fn add_geomorph(
    descriptor: &mut RenderPipelineDescriptor,
    layout: &MeshVertexBufferLayoutRef,
) -> Result<(), SpecializedMeshPipelineError> {
    let (coarse, vertex) = (coarse_locations(layout), &mut descriptor.vertex);
    let Some(buffer) = vertex.buffers.first_mut().filter(|_| !coarse.is_empty()) else {
        return Ok(());
    };
    let coarse = layout.0.get_layout(&coarse)?.attributes;
    let packs_normal = coarse.iter().any(is_packed_normal);
    buffer.attributes.extend(coarse);

    let defined = |name: &str| vertex.shader_defs.contains(&ShaderDefVal::from(name));
    let ours = [
        ("GEOMORPH", true),
        ("GEOMORPH_PACKED_NORMAL", packs_normal),
        (
            "GEOMORPH_NORMALS",
            !defined("PREPASS_PIPELINE") || defined("NORMAL_PREPASS_OR_DEFERRED_PREPASS"),
        ),
        (
            "GEOMORPH_DEFORMS",
            defined("SKINNED") || defined("MORPH_TARGETS"),
        ),
    ];
    let ours = ours
        .into_iter()
        .filter(|(_, holds)| *holds)
        .map(|(name, _)| ShaderDefVal::from(name));
    vertex.shader_defs.extend(ours.clone());
    // A material may keep both its stages in one file, which is compiled for each.
    descriptor
        .fragment
        .iter_mut()
        .for_each(|fragment| fragment.shader_defs.extend(ours.clone()));

    let stock = ["bevy_pbr/render/mesh.wgsl", "bevy_pbr/prepass/prepass.wgsl"];
    if vertex
        .shader
        .path()
        .is_some_and(|path| stock.iter().any(|stock| path.path().ends_with(stock)))
    {
        vertex.shader = GEOMORPH_VERTEX;
    }
    Ok(())
}
