//! Tells when a level can be drawn. Bevy skips a draw whose mesh is not uploaded or whose pipeline
//! is still compiling, so a switch that came too soon would make the entity blink.

use bevy::{
    material::{
        MaterialProperties,
        key::{ErasedMaterialPipelineKey, ErasedMeshPipelineKey},
        specialize::BaseSpecializeFn,
    },
    mesh::{BaseMeshPipelineKey, MeshVertexBufferLayoutRef, PrimitiveTopology},
    pbr::MeshPipelineKey,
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
use std::sync::{
    Arc, Mutex, PoisonError, Weak,
    atomic::{AtomicBool, Ordering::Relaxed},
};

/// A level's mesh on its way to the GPU. Dropping this gives up on it.
pub(crate) struct Upload(Arc<AtomicBool>);

impl Upload {
    pub fn is_ready(&self) -> bool {
        self.0.load(Relaxed)
    }
}

struct Request {
    source: AssetId<Mesh>,
    level: AssetId<Mesh>,
    ready: Weak<AtomicBool>,
}

/// Shared by both worlds. It exists only in an app that renders.
#[derive(Resource, Clone, Default)]
pub(crate) struct Uploads(Arc<Mutex<Vec<Request>>>);

impl Uploads {
    /// Watches `level` until it can be drawn in every way that `source` has been.
    pub fn watch(&self, source: AssetId<Mesh>, level: AssetId<Mesh>) -> Upload {
        let ready = Arc::default();
        let request = Request {
            source,
            level,
            ready: Arc::downgrade(&ready),
        };
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(request);
        Upload(ready)
    }
}

/// All that made a pipeline, but for the mesh's layout.
#[derive(Clone)]
struct Recipe {
    specialize: BaseSpecializeFn,
    key: ErasedMaterialPipelineKey,
    properties: Arc<MaterialProperties>,
}

impl Recipe {
    /// Returns whether it was for a strip.
    fn draw_as_list(&mut self) -> bool {
        let flags: MeshPipelineKey = self.key.mesh_key.downcast();
        let is_strip = flags.primitive_topology() == PrimitiveTopology::TriangleStrip;
        if is_strip {
            let topology = BaseMeshPipelineKey::PRIMITIVE_TOPOLOGY_RESERVED_BITS
                | BaseMeshPipelineKey::STRIP_INDEX_FORMAT_RESERVED_BITS;
            let rest = MeshPipelineKey::from_bits_retain(flags.bits() & !topology.bits());
            let list = MeshPipelineKey::from_primitive_topology_and_strip_index(default(), None);
            self.key.mesh_key = ErasedMeshPipelineKey::new(rest | list);
        }
        is_strip
    }
}

/// Keeps the pipelines of a source's layout and of its levels' layout in step: whichever is asked
/// for, the other is compiled too.
#[derive(Resource, Default)]
pub(super) struct Pipelines {
    /// Bevy's functions for the main pass and for prepasses, which are the same for all materials.
    stock: [Option<BaseSpecializeFn>; 2],
    known: HashSet<CachedRenderPipelineId>,
    recipes: HashMap<MeshVertexBufferLayoutRef, Vec<Recipe>>,
    counterparts: HashMap<MeshVertexBufferLayoutRef, Vec<MeshVertexBufferLayoutRef>>,
    /// What is yet to be asked of Bevy.
    owed: Vec<(Recipe, MeshVertexBufferLayoutRef)>,
    compiling: Vec<(CachedRenderPipelineId, MeshVertexBufferLayoutRef)>,
}

impl Pipelines {
    /// Makes a material report each pipeline that it asks for.
    pub fn watch(&mut self, properties: &mut MaterialProperties) {
        let ours: [BaseSpecializeFn; 2] = [observed::<0>, observed::<1>];
        let theirs = [
            &mut properties.base_specialize,
            &mut properties.prepass_specialize,
        ];
        for ((stock, theirs), ours) in self.stock.iter_mut().zip(theirs).zip(ours) {
            if let Some(function) = theirs {
                stock.get_or_insert(std::mem::replace(function, ours));
            }
        }
    }

    fn pair(&mut self, from: &MeshVertexBufferLayoutRef, to: &MeshVertexBufferLayoutRef) {
        let counterparts = self.counterparts.entry(from.clone()).or_default();
        if from != to && !counterparts.contains(to) {
            counterparts.push(to.clone());
            self.owed.extend(
                self.recipes
                    .get(from)
                    .into_iter()
                    .flatten()
                    .map(|recipe| (recipe.clone(), to.clone())),
            );
        }
    }
}

fn observed<const PASS: usize>(
    world: &mut World,
    key: ErasedMaterialPipelineKey,
    layout: &MeshVertexBufferLayoutRef,
    properties: &Arc<MaterialProperties>,
) -> Result<CachedRenderPipelineId, SpecializedMeshPipelineError> {
    let specialize = world.resource::<Pipelines>().stock[PASS]
        .expect("`watch` stores it before it installs this");
    let id = specialize(world, key.clone(), layout, properties)?;
    let pipelines = world.resource_mut::<Pipelines>().into_inner();
    if pipelines.known.insert(id) {
        let mut recipe = Recipe {
            specialize,
            key,
            properties: properties.clone(),
        };
        // The levels of a strip are lists, also where they have its layout.
        let was_strip = recipe.draw_as_list();
        let counterparts = pipelines.counterparts.get(layout).into_iter().flatten();
        let layouts = counterparts.chain(was_strip.then_some(layout));
        (pipelines.owed).extend(layouts.map(|other| (recipe.clone(), other.clone())));
        pipelines
            .recipes
            .entry(layout.clone())
            .or_default()
            .push(recipe);
    }
    Ok(id)
}

pub(super) fn confirm_uploads(world: &mut World) {
    let uploads = world.resource::<Uploads>().clone();
    let mut requests = uploads.0.lock().unwrap_or_else(PoisonError::into_inner);
    world.resource_scope(|world, mut pipelines: Mut<Pipelines>| {
        let layout = |world: &World, mesh| {
            world
                .resource::<RenderAssets<RenderMesh>>()
                .get(mesh)
                .map(|mesh| mesh.layout.clone())
        };
        for request in requests.iter() {
            if let (Some(source), Some(level)) =
                (layout(world, request.source), layout(world, request.level))
            {
                pipelines.pair(&source, &level);
                pipelines.pair(&level, &source);
            }
        }
        for (recipe, layout) in std::mem::take(&mut pipelines.owed) {
            if let Ok(id) = (recipe.specialize)(world, recipe.key, &layout, &recipe.properties) {
                pipelines.compiling.push((id, layout));
            }
        }
        let cache = world.resource::<PipelineCache>();
        pipelines
            .compiling
            .retain(|(id, _)| is_compiling(cache.get_render_pipeline_state(*id)));
        requests.retain(|request| {
            let is_ready = layout(world, request.level).is_some_and(|level| {
                pipelines
                    .compiling
                    .iter()
                    .all(|(_, layout)| *layout != level)
            });
            request.ready.upgrade().is_some_and(|ready| {
                ready.store(is_ready, Relaxed);
                !is_ready
            })
        });
    });
}

fn is_compiling(state: &CachedPipelineState) -> bool {
    use ShaderCacheError::{ShaderImportNotYetAvailable, ShaderNotLoaded};
    matches!(
        state,
        CachedPipelineState::Queued
            | CachedPipelineState::Creating(_)
            | CachedPipelineState::Err(ShaderNotLoaded(_) | ShaderImportNotYetAvailable)
    )
}
