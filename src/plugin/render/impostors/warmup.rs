//! Has the pipelines of an impostor compiled for every view before it is drawn there, and those of the meshes that
//! it stands for. Bevy would ask for each only at its first draw, and skip the draw until it was compiled.

use crate::plugin::{
    impostors::{GpuRequest, GpuRequests},
    render::pipelines::{PipelineWarmup, Specializer, is_compiling},
};
use bevy::{
    material::{
        MaterialProperties, OpaqueRendererMethod,
        key::{ErasedMaterialPipelineKey, ErasedMeshPipelineKey},
    },
    mesh::PrimitiveTopology,
    pbr::{
        LightKeyCache, MeshPipelineKey, PreparedMaterial, ViewKeyCache, ViewKeyPrepassCache,
        alpha_mode_pipeline_key,
    },
    platform::collections::HashSet,
    prelude::*,
    render::{
        erased_render_asset::ErasedRenderAssets,
        mesh::RenderMesh,
        render_asset::RenderAssets,
        render_resource::{CachedRenderPipelineId, PipelineCache},
        view::ExtractedView,
    },
};
use std::sync::atomic::Ordering::Relaxed;

/// A pass of a view, with the view's part of the pipeline key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pass {
    Main(MeshPipelineKey),
    /// With whether the view has a deferred prepass.
    Prepass(MeshPipelineKey, bool),
    Shadow(MeshPipelineKey),
}

impl Pass {
    /// What Bevy's own systems make of it for a material that is not blended.
    fn key(self, material: &MaterialProperties) -> MeshPipelineKey {
        let alpha = |view: MeshPipelineKey| {
            alpha_mode_pipeline_key(
                material.alpha_mode,
                &Msaa::from_samples(view.msaa_samples()),
            )
        };
        match self {
            Self::Main(view) => view | alpha(view),
            Self::Prepass(view, has_deferred) => {
                let mut key = view | alpha(view) | MeshPipelineKey::PREPASS_READS_MATERIAL;
                if has_deferred && material.render_method == OpaqueRendererMethod::Deferred {
                    key |= MeshPipelineKey::DEFERRED_PREPASS;
                }
                key
            }
            Self::Shadow(view) => view | alpha(view) | MeshPipelineKey::PREPASS_READS_MATERIAL,
        }
    }
}

fn passes(world: &World, views: &mut QueryState<&ExtractedView>) -> HashSet<Pass> {
    let mut passes = HashSet::new();
    for view in views.iter(world).map(|view| &view.retained_view_entity) {
        let main = world.resource::<ViewKeyCache>().get(view).copied();
        let has_deferred = main.is_some_and(|key| key.contains(MeshPipelineKey::DEFERRED_PREPASS));
        let prepass = world.resource::<ViewKeyPrepassCache>().get(view).copied();
        let prepass = prepass.filter(|key| key.intersects(MeshPipelineKey::ALL_PREPASS_BITS));
        let shadow = world.resource::<LightKeyCache>().get(view).copied();
        passes.extend(main.map(Pass::Main));
        passes.extend(
            prepass
                .filter(|_| main.is_some())
                .map(|key| Pass::Prepass(key, has_deferred)),
        );
        passes.extend(shadow.map(Pass::Shadow));
    }
    passes
}

pub(super) fn compile_pipelines(
    world: &mut World,
    views: &mut QueryState<&ExtractedView>,
    mut last_passes: Local<HashSet<Pass>>,
) {
    let requests = world.resource::<GpuRequests>().alive();
    if requests.is_empty() {
        return;
    }
    let passes = passes(world, views);
    let has_new_pass = !passes.is_subset(&last_passes);
    for request in requests {
        if (has_new_pass || !request.is_ready.load(Relaxed))
            && let Some(pipelines) = specialize(world, &request, &passes)
        {
            let cache = world.resource::<PipelineCache>();
            if request.unwritten().is_empty()
                && !pipelines
                    .iter()
                    .any(|&id| is_compiling(cache.get_render_pipeline_state(id)))
            {
                request.is_ready.store(true, Relaxed);
            }
        }
    }
    *last_passes = passes;
}

/// `None` until the quad and all materials are on the GPU.
fn specialize(
    world: &mut World,
    request: &GpuRequest,
    passes: &HashSet<Pass>,
) -> Option<Vec<CachedRenderPipelineId>> {
    let triangles = MeshPipelineKey::from_primitive_topology_and_strip_index(
        PrimitiveTopology::TriangleList,
        None,
    );
    let mut pipelines = Vec::new();
    for &(mesh, material) in &request.draws {
        let materials = world.resource::<ErasedRenderAssets<PreparedMaterial>>();
        let properties = materials.get(material)?.properties.clone();
        let source = world
            .resource::<RenderAssets<RenderMesh>>()
            .get(mesh)?
            .layout
            .clone();
        let layouts = world
            .resource::<PipelineWarmup>()
            .with_paired_layouts(source);
        for (layout, pass) in layouts
            .iter()
            .flat_map(|layout| passes.iter().map(move |pass| (layout, pass)))
        {
            let key = ErasedMaterialPipelineKey {
                mesh_key: ErasedMeshPipelineKey::new(pass.key(&properties) | triangles),
                material_key: properties.material_key.clone(),
                type_id: material.type_id(),
            };
            let specializer = match pass {
                Pass::Main(_) => properties.base_specialize.map(Specializer::MainPass),
                Pass::Prepass(..) | Pass::Shadow(_) => {
                    properties.prepass_specialize.map(Specializer::Prepass)
                }
            };
            pipelines
                .extend(specializer.and_then(|it| it.call(world, &key, layout, &properties).ok()));
        }
    }
    Some(pipelines)
}
