//! A terrain instance: one entity's chunks, and the refinement steps that rebuild them.

use super::{
    chunk_mesh::{ChunkFormat, NormalMapping, chunk_mesh},
    normal_map::normal_map,
};
use crate::{
    plugin::{
        assets::{Terrain, Terrain3d},
        components::{LodOverride, LodSettings, TerrainStatus},
        convert::gpu_bytes,
        levels::{
            BlendFrames, Transition, UploadBatch, Uploader, quantize_blend, timed_blend_step,
        },
        select::{Budget, DrawChanges, DrawnLod, SelfReported, TerrainLoad, Views},
        tracking::EnabledEntities,
    },
    terrain::{BakedTerrain, ChunkId, Front, TerrainView},
};
use bevy::{
    camera::{
        primitives::Frustum,
        visibility::{RenderLayers, VisibilityClass},
    },
    ecs::component::ComponentId,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};
use std::{sync::Arc, time::Duration};

/// Bevy lists an entity's visibility class again each time it gets a mesh, so the two are removed together.
type ChunkMeshComponents = (Mesh3d, VisibilityClass);

/// Marks a chunk. It is saved and cloned with the chunk, so that such a copy can be told and despawned.
#[derive(Component, Reflect, Clone, Default)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct TerrainChunk;

/// What all terrains draw in this frame, for the diagnostics.
#[derive(Resource, Default)]
pub struct TerrainTotals {
    /// Of those that are not hidden.
    pub triangles: usize,
    pub full_triangles: usize,
    /// Of all chunks on the GPU.
    pub bytes: usize,
}

#[derive(Clone, Copy, Default)]
struct ChunkSize {
    triangles: usize,
    bytes: usize,
}

/// A chunk that a step has rebuilt. `M` is a `Mesh` until the upload starts, and then its handle.
struct RebuiltChunk<M> {
    id: ChunkId,
    /// `None` if it has no triangles.
    mesh: Option<M>,
    geomorphs: bool,
    size: ChunkSize,
}

/// Which of the chunks that are drawn a step makes obsolete. `I` is an `Image`, or its handle.
enum StepScope<I> {
    RebuiltChunks,
    /// The [`ChunkFormat`] is new, so the front has started again from the base mesh.
    AllChunks {
        normal_map: Option<I>,
    },
}

/// The result of one refinement step.
struct RefinementStep<M, I> {
    front: Box<Front>,
    scope: StepScope<I>,
    chunks: Vec<RebuiltChunk<M>>,
}

/// A terrain goes through these in order, and then is idle again. The state owns the front.
enum RefinementState {
    Idle {
        front: Box<Front>,
        /// Whether the last step changed nothing.
        has_converged: bool,
    },
    Refining(Task<RefinementStep<Mesh, Image>>),
    Uploading(RefinementStep<Handle<Mesh>, Handle<Image>>, UploadBatch),
}

/// What a refinement step is asked for.
#[derive(Default)]
struct StepRequest {
    format: Option<ChunkFormat>,
    views: Vec<TerrainView>,
    /// With what the budget adds, and before the terrain's own bias.
    pixel_error: f32,
}

/// What a terrain's chunks have been given of its material and other components.
#[derive(Default)]
pub(super) struct MaterialSync {
    pub copied: Vec<ComponentId>,
    /// The normal map of the chunks that are drawn, and whether their material is yet to get it.
    pub normal_map: Option<Handle<Image>>,
    pub is_stale: bool,
    /// The normal mapping that the last frame called for, and for how many more frames that counts as changing.
    pub last_mapping: Option<NormalMapping>,
    pub debounce_frames: u8,
}

/// It is not cloned with its entity, so a clone gets chunks of its own.
#[derive(Component)]
#[component(clone_behavior = Ignore)]
pub(super) struct TerrainInstance {
    pub baked: Arc<BakedTerrain>,
    /// By [`ChunkId`].
    pub chunks: Vec<Entity>,
    chunk_sizes: Vec<ChunkSize>,
    /// What the material needs. `None` until that has been read.
    pub format: Option<ChunkFormat>,
    pub material_sync: MaterialSync,
    /// `None` only while [`refine_terrains`] has taken it.
    state: Option<RefinementState>,
    last_request: StepRequest,
    /// For the budget. `reserved` is that of the step under way alone.
    load: TerrainLoad,
    /// The chunks of the last step that geomorph, and how far they have.
    blending_chunks: Vec<Entity>,
    blend: BlendFrames,
}

/// Gives a terrain entity its chunks once its asset is baked, and despawns them when that is replaced or removed.
pub(super) fn spawn_chunks(
    mut commands: Commands,
    assets: Res<Assets<Terrain>>,
    terrains: Query<
        (Entity, Option<&Terrain3d>, Option<&TerrainInstance>),
        Or<(With<Terrain3d>, With<TerrainInstance>)>,
    >,
) {
    for (entity, handle, instance) in &terrains {
        let baked = handle.and_then(|handle| assets.get(handle)?.shared_baked());
        let is_current = match (instance, baked) {
            (Some(instance), Some(baked)) => Arc::ptr_eq(&instance.baked, baked),
            (None, Some(_)) => false,
            // The old chunks stay until their replacement is baked.
            (_, None) => handle.is_some(),
        };
        if is_current {
            continue;
        }
        for &chunk in instance.iter().flat_map(|instance| &instance.chunks) {
            commands.entity(chunk).try_despawn();
        }
        if let Some(baked) = baked {
            let instance = TerrainInstance::spawn(&mut commands, entity, baked.clone());
            commands.entity(entity).try_insert(instance);
        } else {
            commands.entity(entity).try_remove::<TerrainInstance>();
        }
    }
}

/// A restored or cloned terrain gets chunks of its own, so the copies of the old ones must go.
pub(super) fn despawn_copied_chunks(
    mut commands: Commands,
    copies: Query<Entity, (With<TerrainChunk>, Without<SelfReported>)>,
) {
    for copy in &copies {
        commands.entity(copy).try_despawn();
    }
}

/// While a terrain was disabled, changes to its material went unseen.
pub(super) fn resync_enabled(
    mut enabled: EnabledEntities,
    mut terrains: Query<&mut TerrainInstance>,
) {
    let mut terrains = terrains.iter_many_mut(enabled.read());
    while let Some(mut terrain) = terrains.fetch_next() {
        terrain.material_sync.is_stale = true;
    }
}

/// Moves each terrain through its [`RefinementState`], and advances its geomorph.
pub(super) fn refine_terrains(
    mut commands: Commands,
    mut terrains: Query<(
        &mut TerrainInstance,
        &GlobalTransform,
        Option<&RenderLayers>,
        Option<&LodOverride>,
        &InheritedVisibility,
    )>,
    settings: Res<LodSettings>,
    views: Res<Views>,
    frusta: Query<&Frustum>,
    mut budget: ResMut<Budget>,
    mut drawn: Query<&mut DrawnLod>,
    mut changes: ResMut<DrawChanges>,
    mut uploader: Uploader,
    mut images: Option<ResMut<Assets<Image>>>,
    mut totals: ResMut<TerrainTotals>,
    mut status: ResMut<TerrainStatus>,
    time: Option<Res<Time<Real>>>,
) {
    let blend_step = timed_blend_step(time.map_or(Duration::MAX, |time| time.delta()));
    *totals = default();
    status.levels = 0;
    budget.terrains.clear();
    for (terrain, transform, layers, lod_override, visibility) in &mut terrains {
        let terrain = terrain.into_inner();
        let Some(mut state) = terrain.state.take() else {
            continue;
        };
        let advance = (blend_step * 255.0).ceil() as u8;
        terrain.blend = BlendFrames {
            current: quantize_blend(terrain.blend.current.saturating_add(advance)),
            previous: terrain.blend.current,
        };
        let bias = lod_override.map_or(1.0, LodOverride::terrain_bias);

        if let RefinementState::Refining(task) = &mut state
            && let Some(step) = check_ready(task)
        {
            state = start_upload(step, &mut uploader, images.as_deref_mut());
        }
        // The last geomorph must have been drawn at its end before the next one starts.
        state = match state {
            RefinementState::Uploading(step, batch)
                if batch.is_ready() && !terrain.is_blending() =>
            {
                terrain.swap_in(&mut commands, step)
            }
            other => other,
        };
        if let RefinementState::Idle {
            front,
            has_converged,
        } = state
        {
            let cell_size = terrain.baked.field().cell_size();
            let (setting, max) = settings.pixel_error_range().into_inner();
            let (pixel_error, extra_pixels) = if budget.is_at_max_error() {
                (max, 0.0)
            } else {
                (setting, budget.extra_pixels())
            };
            let mut request = StepRequest {
                format: terrain.format,
                views: Vec::new(),
                pixel_error: pixel_error + extra_pixels,
            };
            for view in views.seeing(layers).filter(|_| !settings.frozen) {
                if let Ok(frustum) = frusta.get(view.camera) {
                    request.views.extend(view.for_terrain(
                        frustum,
                        transform,
                        cell_size,
                        pixel_error * bias,
                        extra_pixels * bias,
                    ));
                }
            }
            // With no view the last ones stand, since chunks that are built again need some.
            if request.views.is_empty() {
                request.views.clone_from(&terrain.last_request.views);
            }

            let is_budgeted =
                settings.triangle_budget.is_some() && bias > 0.0 && !budget.is_at_max_error();
            let may_grow = !settings.frozen && (!is_budgeted || budget.has_spare_triangles());
            let is_due = !has_converged
                || request.format != terrain.last_request.format
                || request.views != terrain.last_request.views
                || (front.is_starved() && may_grow);
            state = match request.format {
                Some(format) if is_due => {
                    let allowance = is_budgeted.then(|| budget.reserve_triangles());
                    terrain.start_step(front, format, request, allowance)
                }
                _ => RefinementState::Idle {
                    front,
                    has_converged,
                },
            };
        }

        for &chunk in &terrain.blending_chunks {
            if let Ok(mut drawn) = drawn.get_mut(chunk)
                && drawn.blend != terrain.blend
            {
                drawn.blend = terrain.blend;
                changes.blends.push((chunk, terrain.blend));
            }
        }
        totals.bytes += terrain
            .chunk_sizes
            .iter()
            .map(|size| size.bytes)
            .sum::<usize>();
        if visibility.get() {
            let field = terrain.baked.field();
            totals.triangles += terrain.triangles();
            totals.full_triangles += 2 * (field.columns() - 1) * (field.rows() - 1);
            budget.terrains.push(terrain.budget_load(bias));
        }
        let is_idle = matches!(state, RefinementState::Idle { .. }) && !terrain.is_blending();
        status.levels += usize::from(!is_idle);
        terrain.state = Some(state);
    }
}

impl TerrainInstance {
    /// Spawns the chunks, which have no meshes until the first step.
    fn spawn(commands: &mut Commands, parent: Entity, baked: Arc<BakedTerrain>) -> Self {
        let front = Box::new(Front::new(baked.clone()));
        let chunk = (
            TerrainChunk,
            SelfReported,
            Transform::IDENTITY,
            Visibility::default(),
            ChildOf(parent),
        );
        Self {
            baked,
            chunks: (0..front.chunk_count())
                .map(|_| commands.spawn(chunk.clone()).id())
                .collect(),
            chunk_sizes: vec![default(); front.chunk_count()],
            format: None,
            material_sync: default(),
            last_request: default(),
            load: TerrainLoad {
                reserved: 0,
                min_triangles: front.triangle_count(),
                last_triangles: front.triangle_count(),
                last_pixels: 0.0,
            },
            state: Some(RefinementState::Idle {
                front,
                has_converged: false,
            }),
            blending_chunks: Vec::new(),
            blend: BlendFrames {
                current: u8::MAX,
                previous: u8::MAX,
            },
        }
    }

    fn triangles(&self) -> usize {
        self.chunk_sizes.iter().map(|size| size.triangles).sum()
    }

    fn is_blending(&self) -> bool {
        self.blend.previous != u8::MAX
    }

    fn budget_load(&self, bias: f32) -> TerrainLoad {
        let reserved = self.triangles().max(self.load.reserved);
        TerrainLoad {
            reserved,
            // With no bias it is at full detail, whatever the budget.
            min_triangles: if bias > 0.0 {
                self.load.min_triangles
            } else {
                reserved
            },
            ..self.load
        }
    }

    /// Under a budget, the step may add at most `extra_triangles`.
    fn start_step(
        &mut self,
        mut front: Box<Front>,
        format: ChunkFormat,
        request: StepRequest,
        extra_triangles: Option<usize>,
    ) -> RefinementState {
        let current_triangles = self.triangles().max(front.triangle_count());
        self.load.reserved = current_triangles + extra_triangles.unwrap_or(0);
        let max_triangles = extra_triangles.map_or(usize::MAX, |_| self.load.reserved);
        let old_format = self.last_request.format;
        let views = request.views.clone();
        self.last_request = request;

        RefinementState::Refining(AsyncComputeTaskPool::get().spawn(async move {
            let _span = info_span!("refine_terrain").entered();
            let baked = front.terrain().clone();
            let mut scope = StepScope::RebuiltChunks;
            if old_format != Some(format) {
                let normal_map = format
                    .normal_mapping
                    .map(|mapping| normal_map(baked.field(), mapping.relative_scale));
                scope = StepScope::AllChunks { normal_map };
                if old_format.is_some() {
                    *front = Front::new(baked.clone());
                }
            }
            front.limit_triangles(max_triangles);
            let mut chunks = Vec::new();
            for update in &front.advance(&views) {
                let mesh = chunk_mesh(update, baked.field(), format);
                chunks.push(RebuiltChunk {
                    id: update.chunk,
                    geomorphs: format.transition == Transition::Geomorph && update.is_moving(),
                    size: ChunkSize {
                        triangles: update.triangles.len(),
                        bytes: mesh.as_ref().map_or(0, gpu_bytes),
                    },
                    mesh,
                });
            }
            RefinementStep {
                front,
                scope,
                chunks,
            }
        }))
    }

    /// Shows every rebuilt chunk in one frame, at blend 0, where they draw what the old ones did.
    fn swap_in(
        &mut self,
        commands: &mut Commands,
        step: RefinementStep<Handle<Mesh>, Handle<Image>>,
    ) -> RefinementState {
        debug_assert!(!self.is_blending());
        if let StepScope::AllChunks { normal_map } = step.scope {
            self.material_sync.normal_map = normal_map;
            self.material_sync.is_stale = true;
            self.chunk_sizes.fill(default());
            for &chunk in &self.chunks {
                commands.entity(chunk).try_remove::<ChunkMeshComponents>();
            }
        }
        self.load.reserved = 0;
        self.load.last_triangles = step.front.triangle_count();
        self.load.last_pixels = self.last_request.pixel_error;
        self.blending_chunks.clear();
        let has_converged = step.chunks.is_empty();
        for rebuilt in step.chunks {
            let index = rebuilt.id.0 as usize;
            self.chunk_sizes[index] = rebuilt.size;
            let mut chunk = commands.entity(self.chunks[index]);
            match rebuilt.mesh {
                Some(mesh) => chunk.try_insert((Mesh3d(mesh), DrawnLod::default())),
                None => chunk.try_remove::<ChunkMeshComponents>(),
            };
            // Bevy forgets the material of an entity that loses its mesh, and looks again only when this changes.
            chunk.queue_silenced(|mut chunk: EntityWorldMut| {
                if let Some(mut visibility) = chunk.get_mut::<ViewVisibility>() {
                    visibility.set_changed();
                }
            });
            if rebuilt.geomorphs {
                self.blending_chunks.push(chunk.id());
                self.blend = default();
            }
        }
        RefinementState::Idle {
            front: step.front,
            has_converged,
        }
    }
}

fn start_upload(
    step: RefinementStep<Mesh, Image>,
    uploader: &mut Uploader,
    images: Option<&mut Assets<Image>>,
) -> RefinementState {
    let batch = UploadBatch::default();
    let upload = |chunk: RebuiltChunk<Mesh>| RebuiltChunk {
        id: chunk.id,
        mesh: chunk.mesh.map(|mesh| uploader.add(&batch, mesh, None)),
        geomorphs: chunk.geomorphs,
        size: chunk.size,
    };
    let step = RefinementStep {
        front: step.front,
        chunks: step.chunks.into_iter().map(upload).collect(),
        scope: match step.scope {
            StepScope::RebuiltChunks => StepScope::RebuiltChunks,
            StepScope::AllChunks { normal_map } => StepScope::AllChunks {
                normal_map: normal_map
                    .zip(images)
                    .map(|(image, images)| images.add(image)),
            },
        },
    };
    RefinementState::Uploading(step, batch)
}
