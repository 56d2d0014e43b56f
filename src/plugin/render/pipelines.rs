//! Compiles a level's pipelines before any entity draws it, and then confirms its upload.
//!
//! A level that geomorphs has another vertex layout than its source, and so needs other pipelines.
//! Bevy would ask for those only at the first draw, and skip the draw until they were compiled.

use super::{
    custom_shaders::CustomVertexShaders,
    specialize::{GEOMORPH_VERTEX, is_stock},
};
use crate::plugin::{compat::prepass_key, levels::UploadQueue};
use bevy::{
    material::{
        MaterialProperties,
        key::{ErasedMaterialPipelineKey, ErasedMeshPipelineKey},
        specialize::{BaseSpecializeFn, PrepassSpecializeFn},
    },
    mesh::{BaseMeshPipelineKey, MeshVertexBufferLayoutRef, PrimitiveTopology},
    pbr::{BuildIndirectParametersBindGroups, MeshPipelineKey},
    platform::collections::{HashMap, HashSet},
    prelude::*,
    render::{
        mesh::RenderMesh,
        render_asset::RenderAssets,
        render_resource::{
            CachedPipelineState, CachedRenderPipelineId, PipelineCache,
            SpecializedMeshPipelineError,
        },
    },
    shader::ShaderCacheError,
};
use std::{any::TypeId, borrow::Borrow, sync::Arc};

/// A function that gives a material's pipeline for one pass.
#[derive(Clone, Copy)]
pub(super) enum Specializer {
    MainPass(BaseSpecializeFn),
    Prepass(PrepassSpecializeFn),
}

type SpecializeResult = Result<CachedRenderPipelineId, SpecializedMeshPipelineError>;

impl Specializer {
    pub fn call(
        self,
        world: &mut World,
        key: &ErasedMaterialPipelineKey,
        layout: &MeshVertexBufferLayoutRef,
        properties: &Arc<MaterialProperties>,
    ) -> SpecializeResult {
        match self {
            Self::MainPass(specialize) => specialize(world, key.clone(), layout, properties),
            Self::Prepass(specialize) => specialize(world, prepass_key(key), layout, properties),
        }
    }
}

/// Indices into [`PipelineWarmup::bevy_specializers`].
const MAIN_PASS: usize = 0;
const PREPASS: usize = 1;

/// All that a pipeline was specialized from, but for the vertex layout.
#[derive(Clone)]
struct PipelineRequest {
    specializer: Specializer,
    key: ErasedMaterialPipelineKey,
    properties: Arc<MaterialProperties>,
}

impl PipelineRequest {
    /// Makes a request for a triangle strip one for a list, as all levels are. Returns whether it was for a strip.
    fn convert_strip_to_list(&mut self) -> bool {
        let flags: MeshPipelineKey = self.key.mesh_key.downcast();
        let is_strip = flags.primitive_topology() == PrimitiveTopology::TriangleStrip;
        if is_strip {
            let topology = BaseMeshPipelineKey::PRIMITIVE_TOPOLOGY_RESERVED_BITS
                | BaseMeshPipelineKey::STRIP_INDEX_FORMAT_RESERVED_BITS;
            let other_flags = MeshPipelineKey::from_bits_retain(flags.bits() & !topology.bits());
            let list = MeshPipelineKey::from_primitive_topology_and_strip_index(default(), None);
            self.key.mesh_key = ErasedMeshPipelineKey::new(other_flags | list);
        }
        is_strip
    }
}

/// Keeps the pipelines of a source's vertex layout and of its levels' layout in step: whichever is
/// asked for, the other is compiled too.
#[derive(Resource, Default)]
pub(super) struct PipelineWarmup {
    /// Bevy's own functions, which are the same for all materials.
    bevy_specializers: [Option<Specializer>; 2],
    seen: HashSet<CachedRenderPipelineId>,
    /// The pipelines whose vertex shader is yet to be looked at, each with its material's type.
    unchecked: Vec<(CachedRenderPipelineId, TypeId)>,
    /// What Bevy has asked for so far, by layout.
    requests: HashMap<MeshVertexBufferLayoutRef, Vec<PipelineRequest>>,
    paired_layouts: HashMap<MeshVertexBufferLayoutRef, Vec<MeshVertexBufferLayoutRef>>,
    /// What is to be asked of Bevy at the end of this frame.
    queued: Vec<(PipelineRequest, MeshVertexBufferLayoutRef)>,
    /// Each with its material's type.
    compiling: Vec<(CachedRenderPipelineId, MeshVertexBufferLayoutRef, TypeId)>,
}

impl PipelineWarmup {
    /// Makes a material report each pipeline that it asks for.
    pub fn observe(&mut self, properties: &mut MaterialProperties) {
        if let Some(specialize) = &mut properties.base_specialize {
            self.bevy_specializers[MAIN_PASS].get_or_insert(Specializer::MainPass(*specialize));
            *specialize = |world, key, layout, properties| {
                specialize_and_record(MAIN_PASS, world, &key, layout, properties)
            };
        }
        if let Some(specialize) = &mut properties.prepass_specialize {
            self.bevy_specializers[PREPASS].get_or_insert(Specializer::Prepass(*specialize));
            *specialize = |world, key, layout, properties| {
                specialize_and_record(PREPASS, world, Borrow::borrow(&key), layout, properties)
            };
        }
    }

    /// A source's layout, and those that its levels have had.
    pub fn with_paired_layouts(
        &self,
        source: MeshVertexBufferLayoutRef,
    ) -> Vec<MeshVertexBufferLayoutRef> {
        let paired = self.paired_layouts.get(&source).cloned();
        paired.into_iter().flatten().chain([source]).collect()
    }

    /// Every pipeline of the layout `from`, past or future, is to be compiled for `to` as well.
    fn pair(&mut self, from: &MeshVertexBufferLayoutRef, to: &MeshVertexBufferLayoutRef) {
        let paired = self.paired_layouts.entry(from.clone()).or_default();
        if from != to && !paired.contains(to) {
            paired.push(to.clone());
            for request in self.requests.get(from).into_iter().flatten() {
                self.queued.push((request.clone(), to.clone()));
            }
        }
    }
}

fn specialize_and_record(
    pass: usize,
    world: &mut World,
    key: &ErasedMaterialPipelineKey,
    layout: &MeshVertexBufferLayoutRef,
    properties: &Arc<MaterialProperties>,
) -> SpecializeResult {
    let specializer = world.resource::<PipelineWarmup>().bevy_specializers[pass]
        .expect("`observe` stores it before it installs this");
    let id = specializer.call(world, key, layout, properties)?;
    let warmup = world.resource_mut::<PipelineWarmup>().into_inner();
    if warmup.seen.insert(id) {
        warmup.unchecked.push((id, key.type_id));
        let mut request = PipelineRequest {
            specializer,
            key: key.clone(),
            properties: properties.clone(),
        };
        // The levels of a strip need a pipeline of their own, also where they have its layout.
        let was_strip = request.convert_strip_to_list();
        let paired = warmup.paired_layouts.get(layout).into_iter().flatten();
        for other in paired.chain(was_strip.then_some(layout)) {
            warmup.queued.push((request.clone(), other.clone()));
        }
        warmup
            .requests
            .entry(layout.clone())
            .or_default()
            .push(request);
    }
    Ok(id)
}

/// Confirms each upload whose mesh is on the GPU, and whose layout has no pipeline left to compile.
pub(super) fn confirm_uploads(world: &mut World) {
    let queue = world.resource::<UploadQueue>().clone();
    let mut uploads = queue.lock();
    world.resource_scope(|world, mut warmup: Mut<PipelineWarmup>| {
        let layout_of = |world: &World, mesh| {
            let meshes = world.resource::<RenderAssets<RenderMesh>>();
            meshes.get(mesh).map(|mesh| mesh.layout.clone())
        };
        for upload in uploads.iter() {
            if let (Some(source), Some(level)) = (
                layout_of(world, upload.replaces),
                layout_of(world, upload.mesh),
            ) {
                warmup.pair(&source, &level);
                warmup.pair(&level, &source);
            }
        }
        for (request, layout) in std::mem::take(&mut warmup.queued) {
            let PipelineRequest {
                specializer,
                key,
                properties,
            } = request;
            if let Ok(id) = specializer.call(world, &key, &layout, &properties) {
                warmup.compiling.push((id, layout, key.type_id));
            }
        }
        let cache = world.resource::<PipelineCache>();
        // The cache takes in new pipelines as it renders, so it has all those of this frame.
        for (id, material) in warmup
            .unchecked
            .extract_if(.., |(id, _)| id.id() < cache.pipelines().count())
        {
            let shader = &cache.get_render_pipeline_descriptor(id).vertex.shader;
            if !is_stock(shader) {
                world
                    .resource::<CustomVertexShaders>()
                    .add(material, shader.id());
            }
        }
        warmup.compiling.retain(|&(id, _, material)| {
            let state = cache.get_render_pipeline_state(id);
            // All other shaders of a `StandardMaterial` are Bevy's, so the fault is in how ours calls them.
            if let CachedPipelineState::Err(cause) = state
                && !is_compiling(state)
                && material == TypeId::of::<StandardMaterial>()
                && cache.get_render_pipeline_descriptor(id).vertex.shader == GEOMORPH_VERTEX
            {
                let shaders = world.resource::<CustomVertexShaders>();
                shaders.report_broken_hook(cause.to_string());
                // An entity would vanish with a level that needs it, so that waits until none can choose it.
                return !shaders.has_fallen_back();
            }
            is_compiling(state)
        });

        let can_be_drawn = |mesh| {
            layout_of(world, mesh).is_some_and(|layout| {
                warmup
                    .compiling
                    .iter()
                    .all(|(_, compiling, _)| *compiling != layout)
            })
        };
        for upload in uploads.extract_if(.., |upload| {
            upload.is_abandoned() || can_be_drawn(upload.mesh)
        }) {
            upload.confirm();
        }
    });
}

/// Bevy can recover from a lost device, which takes all pipelines and levels with it.
pub(super) fn restart_on_new_device(
    mut commands: Commands,
    mut warmup: ResMut<PipelineWarmup>,
    uploads: Res<UploadQueue>,
    mut has_started: Local<bool>,
) {
    if std::mem::replace(&mut *has_started, true) {
        *warmup = PipelineWarmup {
            bevy_specializers: warmup.bevy_specializers,
            ..default()
        };
        uploads.report_lost_device();
        // Bevy replaces these only once it draws a mesh. Until the levels are back, it would bind the old device's.
        commands.remove_resource::<BuildIndirectParametersBindGroups>();
    }
}

pub(super) fn is_compiling(state: &CachedPipelineState) -> bool {
    use ShaderCacheError::{ShaderImportNotYetAvailable, ShaderNotLoaded};
    matches!(
        state,
        CachedPipelineState::Queued
            | CachedPipelineState::Creating(_)
            | CachedPipelineState::Err(ShaderNotLoaded(_) | ShaderImportNotYetAvailable)
    )
}
