//! A terrain instance: one entity's refiner, and the refinement steps that it goes through.

use super::{
    chunk_mesh::ChunkFormat,
    chunks::Chunks,
    material_sync::MaterialSync,
    step::{RefinedStep, StepUploader, UploadingStep, start_step},
};
use crate::{
    plugin::{
        assets::{Terrain, Terrain3d},
        components::{LodOverride, LodSettings, TerrainStatus},
        levels::{BlendFrames, quantize_blend, timed_blend_step},
        select::{Budget, DrawChanges, DrawnLod, TerrainLoad, Views},
    },
    terrain::{Refiner, TerrainView, source::TerrainSource},
};
use bevy::{
    camera::{primitives::Frustum, visibility::RenderLayers},
    prelude::*,
    tasks::{Task, futures::check_ready},
};
use std::{sync::Arc, time::Duration};

/// What all terrains draw in this frame, for the diagnostics.
#[derive(Resource, Default)]
pub struct TerrainTotals {
    /// Of those that are not hidden.
    pub triangles: usize,
    pub full_triangles: usize,
    /// Of all chunks on the GPU.
    pub bytes: usize,
}

/// A terrain goes through these in order, and then is idle again. The state owns the refiner.
enum RefinementState {
    Idle(Box<Refiner>),
    Refining(Task<RefinedStep>),
    Uploading(UploadingStep),
}

/// What a refinement step is asked for.
#[derive(Default)]
struct StepRequest {
    format: Option<ChunkFormat>,
    views: Vec<TerrainView>,
    /// With what the budget adds, and before the terrain's own bias.
    pixel_error: f32,
}

/// It is not cloned with its entity, so a clone gets chunks of its own.
#[derive(Component)]
#[component(clone_behavior = Ignore)]
pub(super) struct TerrainInstance {
    source: Arc<TerrainSource>,
    pub chunks: Chunks,
    /// Whether the chunks are those of an asset that has been replaced. They stay until the first step.
    are_chunks_outdated: bool,
    /// What the material needs. `None` until that has been read.
    pub format: Option<ChunkFormat>,
    pub material_sync: MaterialSync,
    /// `None` only while [`refine_terrains`] has taken it.
    state: Option<RefinementState>,
    last_request: StepRequest,
    /// For the budget. `reserved` is that of the step under way alone.
    load: TerrainLoad,
    /// How far the chunks of the last step have geomorphed.
    blend: BlendFrames,
}

/// Gives a terrain entity its instance once its asset has loaded, and keeps that on the asset's heights.
pub(super) fn attach_instances(
    mut commands: Commands,
    assets: Res<Assets<Terrain>>,
    mut terrains: Query<
        (Entity, Option<&Terrain3d>, Option<&mut TerrainInstance>),
        Or<(With<Terrain3d>, With<TerrainInstance>)>,
    >,
) {
    for (entity, handle, instance) in &mut terrains {
        match (instance, handle.map(|handle| assets.get(handle))) {
            (None, Some(Some(terrain))) => {
                commands
                    .entity(entity)
                    .try_insert(TerrainInstance::new(terrain));
            }
            (Some(mut instance), Some(Some(terrain))) => {
                if !Arc::ptr_eq(&instance.source, &terrain.ground.source) {
                    instance.restart(terrain);
                }
            }
            (Some(mut instance), None) => {
                instance.chunks.despawn(&mut commands);
                commands.entity(entity).try_remove::<TerrainInstance>();
            }
            // The old chunks stay until their replacement has loaded.
            (_, Some(None)) | (None, None) => {}
        }
    }
}

/// Moves each terrain through its [`RefinementState`], and advances its geomorph.
pub(super) fn refine_terrains(
    mut commands: Commands,
    mut terrains: Query<(
        Entity,
        &mut TerrainInstance,
        &Terrain3d,
        &GlobalTransform,
        Option<&RenderLayers>,
        Option<&LodOverride>,
        &InheritedVisibility,
    )>,
    assets: Res<Assets<Terrain>>,
    settings: Res<LodSettings>,
    views: Res<Views>,
    frusta: Query<&Frustum>,
    mut budget: ResMut<Budget>,
    mut drawn: Query<&mut DrawnLod>,
    mut changes: ResMut<DrawChanges>,
    mut uploader: StepUploader,
    mut totals: ResMut<TerrainTotals>,
    mut status: ResMut<TerrainStatus>,
    time: Option<Res<Time<Real>>>,
) {
    let blend_step = timed_blend_step(time.map_or(Duration::MAX, |time| time.delta()));
    *totals = default();
    status.levels = 0;
    budget.terrains.clear();
    uploader.start_frame();
    for (entity, terrain, handle, transform, layers, lod_override, visibility) in &mut terrains {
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
            state = RefinementState::Uploading(uploader.upload(step));
        }
        if let RefinementState::Uploading(mut step) = state {
            // The last geomorph must have been drawn at its end before the next one starts.
            state = match step.poll_ready() && !terrain.is_blending() {
                true => RefinementState::Idle(terrain.swap_in(&mut commands, entity, step)),
                false => RefinementState::Uploading(step),
            };
        }
        if let RefinementState::Idle(mut refiner) = state {
            if let Some(asset) = assets.get(handle) {
                refiner.follow(&asset.ground);
            }
            let cell_size = terrain.source.layout.cell_size;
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
            let is_due = refiner.has_work()
                || request.format != terrain.last_request.format
                || request.views != terrain.last_request.views
                || (refiner.is_starved() && may_grow);
            state = match request.format {
                Some(format) if is_due => {
                    let allowance = is_budgeted.then(|| budget.reserve_triangles());
                    terrain.start_step(refiner, format, request, allowance)
                }
                _ => RefinementState::Idle(refiner),
            };
        }

        for &chunk in &terrain.chunks.blending {
            if let Ok(mut drawn) = drawn.get_mut(chunk)
                && drawn.blend != terrain.blend
            {
                drawn.blend = terrain.blend;
                changes.blends.push((chunk, terrain.blend));
            }
        }
        let size = terrain.chunks.total();
        totals.bytes += size.bytes;
        if visibility.get() {
            let full_triangles = terrain.source.layout.triangle_count();
            totals.triangles += size.triangles;
            totals.full_triangles = totals.full_triangles.saturating_add(full_triangles);
            budget.terrains.push(terrain.budget_load(bias));
        }
        let is_waiting = matches!(state, RefinementState::Idle(_)) && terrain.format.is_some();
        status.levels += usize::from(!is_waiting || terrain.is_blending());
        terrain.state = Some(state);
    }
}

impl TerrainInstance {
    /// It has no chunks until its first step.
    fn new(terrain: &Terrain) -> Self {
        let refiner = Box::new(Refiner::new(&terrain.ground));
        Self {
            source: terrain.ground.source.clone(),
            chunks: Chunks::default(),
            are_chunks_outdated: false,
            format: None,
            material_sync: default(),
            last_request: default(),
            load: TerrainLoad {
                reserved: 0,
                min_triangles: refiner.min_triangles(),
                last_triangles: refiner.min_triangles(),
                last_pixels: 0.0,
            },
            state: Some(RefinementState::Idle(refiner)),
            blend: BlendFrames {
                current: u8::MAX,
                previous: u8::MAX,
            },
        }
    }

    fn restart(&mut self, terrain: &Terrain) {
        self.source = terrain.ground.source.clone();
        self.state = Some(RefinementState::Idle(Box::new(Refiner::new(
            &terrain.ground,
        ))));
        self.are_chunks_outdated = true;
    }

    fn is_blending(&self) -> bool {
        self.blend.previous != u8::MAX
    }

    fn budget_load(&self, bias: f32) -> TerrainLoad {
        let reserved = self.chunks.total().triangles.max(self.load.reserved);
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
        mut refiner: Box<Refiner>,
        format: ChunkFormat,
        request: StepRequest,
        extra_triangles: Option<usize>,
    ) -> RefinementState {
        let current_triangles = self.chunks.total().triangles.max(refiner.triangle_count());
        self.load.reserved = current_triangles + extra_triangles.unwrap_or(0);
        let max_triangles = extra_triangles.map_or(usize::MAX, |_| self.load.reserved);
        refiner.limit_triangles(max_triangles);
        refiner.set_normal_scale(format.normal_mapping.map(|it| it.relative_scale));
        if self.last_request.format != Some(format) {
            refiner.resend();
        }
        let views = request.views.clone();
        self.last_request = request;
        RefinementState::Refining(start_step(
            refiner,
            views,
            format,
            self.source.layout.size(),
        ))
    }

    fn swap_in(
        &mut self,
        commands: &mut Commands,
        entity: Entity,
        step: UploadingStep,
    ) -> Box<Refiner> {
        if std::mem::take(&mut self.are_chunks_outdated) {
            self.chunks.despawn(commands);
        }
        self.chunks
            .swap_in(commands, entity, step.chunks, step.normal_maps);
        if !self.chunks.blending.is_empty() {
            self.blend = default();
        }
        self.load = TerrainLoad {
            reserved: 0,
            min_triangles: step.refiner.min_triangles(),
            last_triangles: step.refiner.triangle_count(),
            last_pixels: self.last_request.pixel_error,
        };
        step.refiner
    }
}
