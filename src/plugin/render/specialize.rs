//! Pipeline specialization: adds the geomorph to the pipelines of the materials that have a `GeomorphPlugin`.

use super::pipelines::PipelineWarmup;
use crate::plugin::{
    compat::{SHADER_EXTENSION, TypeIdMap},
    levels::{coarse_locations, is_packed_normal},
};
use bevy::{
    asset::{AssetPath, uuid_handle},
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
};
use std::{
    any::{Any, TypeId},
    hash::Hash,
    sync::Arc,
};

pub(super) const GEOMORPH_LIBRARY: Handle<Shader> =
    uuid_handle!("6f0d5a1e-93b7-4c1d-8e52-2b7a41c9d3f0");
pub(super) const GEOMORPH_VERTEX: Handle<Shader> =
    uuid_handle!("c41e8b27-5d3a-4f96-a0c8-79e6d1b2f584");

/// Bevy's own vertex shaders, which [`GEOMORPH_VERTEX`] replaces and calls.
const STOCK_VERTEX_SHADERS: [&str; 2] = ["bevy_pbr/render/mesh", "bevy_pbr/prepass/prepass"];

/// By material type: the function that replaces its own `Material::specialize`.
#[derive(Resource, Default)]
pub(super) struct GeomorphSpecializers(TypeIdMap<UserSpecializeFn>);

/// Makes `M` blend wherever it draws a mesh with coarse attributes.
pub(super) fn register_specializer<M: Material<Data: Hash + Clone>>(app: &mut App) {
    if let Some(render_app) = app.get_sub_app_mut(RenderApp) {
        let mut specializers = render_app
            .world_mut()
            .get_resource_or_init::<GeomorphSpecializers>();
        specializers.0.insert(TypeId::of::<M>(), specialize::<M>);
    }
}

/// Installs the specializers in the prepared materials. It runs in every frame, since Bevy prepares a
/// material anew after each edit. At this point nothing else holds its properties.
pub(super) fn patch_materials(
    specializers: Res<GeomorphSpecializers>,
    materials: Option<ResMut<ErasedRenderAssets<PreparedMaterial>>>,
    mut warmup: ResMut<PipelineWarmup>,
) {
    let Some(mut materials) = materials else {
        return;
    };
    for (id, material) in materials.iter_mut() {
        if let Some(&specializer) = specializers.0.get(&id.type_id())
            && !material
                .properties
                .user_specialize
                .is_some_and(|current| std::ptr::fn_addr_eq(current, specializer))
            && let Some(properties) = Arc::get_mut(&mut material.properties)
        {
            properties.user_specialize = Some(specializer);
            warmup.observe(properties);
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
    let coarse = coarse_locations(layout);
    let vertex = &mut descriptor.vertex;
    let Some(buffer) = vertex.buffers.first_mut().filter(|_| !coarse.is_empty()) else {
        return Ok(());
    };
    let coarse = layout.0.get_layout(&coarse)?.attributes;
    let packs_normal = coarse.iter().any(is_packed_normal);
    buffer.attributes.extend(coarse);

    let defined = |name: &'static str| vertex.shader_defs.contains(&ShaderDefVal::from(name));
    let conditions = [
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
    let shader_defs = conditions
        .into_iter()
        .filter(|(_, holds)| *holds)
        .map(|(name, _)| ShaderDefVal::from(name));
    vertex.shader_defs.extend(shader_defs.clone());
    // A material may keep both its stages in one file, which is compiled for each.
    if let Some(fragment) = &mut descriptor.fragment {
        fragment.shader_defs.extend(shader_defs);
    }

    if is_stock(&vertex.shader) {
        vertex.shader = GEOMORPH_VERTEX;
    }
    Ok(())
}

/// Whether a vertex shader is Bevy's, or the one that replaces it.
pub(super) fn is_stock(shader: &Handle<Shader>) -> bool {
    let is_bevys = |path: &AssetPath| {
        let mut stock = STOCK_VERTEX_SHADERS.iter();
        stock.any(|stock| path.path().ends_with(format!("{stock}.{SHADER_EXTENSION}")))
    };
    *shader == GEOMORPH_VERTEX || shader.path().is_some_and(is_bevys)
}
