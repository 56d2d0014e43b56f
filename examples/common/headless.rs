//! An app that draws into an image, one frame at a time, with no display.

use bevy::{
    app::{PluginGroupBuilder, PluginsState},
    asset::UntypedAssetId,
    camera::RenderTarget,
    core_pipeline::Core3d,
    pbr::{RenderMaterialInstances, RenderMeshInstances},
    prelude::*,
    render::{
        RenderApp,
        mesh::{RenderMesh, RenderMeshBufferInfo},
        pipelined_rendering::PipelinedRenderingPlugin,
        render_asset::RenderAssets,
        render_resource::{CachedPipelineState, PipelineCache, PollType, TextureFormat},
        renderer::RenderDevice,
        view::{
            RenderVisibleEntities,
            screenshot::{Screenshot, ScreenshotCaptured},
        },
    },
    window::ExitCondition,
    winit::WinitPlugin,
};
use bevy_progressive_mesh::{LodState, LodStatus};
use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

/// Nothing counts as settled before it has stayed so for this many frames.
const QUIET_FRAMES: usize = 5;

/// On a GPU that lacks a feature, Bevy may never load a pipeline's shader. It is given up on after this many tries.
const MOST_RETRIES: usize = 40;

#[cfg(not(feature = "bevy_0_20"))]
type OnAddCamera<'w, 't> = On<'w, 't, Add, Camera3d>;
#[cfg(feature = "bevy_0_20")]
type OnAddCamera<'w, 't> = On<'w, 't, Add<Camera3d>>;

/// Takes the window out of `plugins`.
pub fn without_window(plugins: PluginGroupBuilder) -> PluginGroupBuilder {
    plugins
        .set(WindowPlugin {
            primary_window: None,
            exit_condition: ExitCondition::DontExit,
            ..default()
        })
        .disable::<WinitPlugin>()
        .disable::<PipelinedRenderingPlugin>()
}

pub fn triangles_on_gpu(mesh: &RenderMesh) -> usize {
    match mesh.buffer_info {
        RenderMeshBufferInfo::Indexed { count, .. } => count as usize / 3,
        RenderMeshBufferInfo::NonIndexed => mesh.vertex_count as usize / 3,
    }
}

/// Cameras that would draw into a window draw into an image.
pub struct Headless {
    pub app: App,
    pub target: Handle<Image>,
    /// For each pipeline, how often it has been seen to fail.
    retries: Vec<usize>,
    /// Bevy's passes, while an empty schedule stands in for them.
    paused_passes: Option<Schedule>,
}

/// A mesh instance that a camera has not culled.
pub struct Draw {
    pub mesh: AssetId<Mesh>,
    pub material: UntypedAssetId,
    pub triangles: usize,
}

#[derive(Default)]
pub struct Shot(Arc<OnceLock<image::RgbImage>>);

impl Headless {
    pub fn new(mut app: App, size: UVec2) -> Self {
        while app.plugins_state() == PluginsState::Adding {
            bevy::tasks::tick_global_task_pools_on_main_thread();
        }
        app.finish();
        app.cleanup();
        let target = app.world_mut().add_asset(Image::new_target_texture(
            size.x,
            size.y,
            TextureFormat::Rgba8UnormSrgb,
            None,
        ));
        let image = target.clone();
        app.add_observer(
            move |added: OnAddCamera, mut targets: Query<&mut RenderTarget>| {
                if let Ok(mut target) = targets.get_mut(added.entity)
                    && matches!(*target, RenderTarget::Window(_))
                {
                    *target = image.clone().into();
                }
            },
        );
        Self {
            app,
            target,
            retries: Vec::new(),
            paused_passes: None,
        }
    }

    /// A frame that does not draw does all else, and takes a software GPU far less time.
    pub fn set_drawing(&mut self, draws: bool) {
        if draws == self.paused_passes.is_some() {
            let render = self.app.sub_app_mut(RenderApp).world_mut();
            let passes = self
                .paused_passes
                .take()
                .unwrap_or_else(|| Schedule::new(Core3d));
            self.paused_passes = render
                .resource_mut::<Schedules>()
                .insert(passes)
                .filter(|_| !draws);
        }
    }

    /// One frame, and the wait for the GPU to draw it.
    pub fn frame(&mut self) {
        self.app.update();
        assert!(
            self.app.should_exit().is_none(),
            "the renderer has stopped on an error"
        );
        if let Some(device) = self.app.world().get_resource::<RenderDevice>() {
            device
                .poll(PollType::wait_indefinitely())
                .expect("the GPU is lost");
        }
    }

    /// What the render world has had for all cameras in the last frame, whatever the plugin reports.
    pub fn draws(&mut self) -> Vec<Draw> {
        let world = self.app.sub_app_mut(RenderApp).world_mut();
        let mut views = world.query_filtered::<&RenderVisibleEntities, With<Camera3d>>();
        let lists = views.iter(world).flat_map(|it| it.get::<Mesh3d>());
        let draw = |(_, &entity)| {
            let mesh = world
                .resource::<RenderMeshInstances>()
                .mesh_asset_id(entity)?;
            let uploaded = world.resource::<RenderAssets<RenderMesh>>().get(mesh)?;
            let materials = &world.resource::<RenderMaterialInstances>().instances;
            Some(Draw {
                mesh,
                material: materials.get(&entity)?.asset_id,
                triangles: triangles_on_gpu(uploaded),
            })
        };
        lists
            .flat_map(|it| it.iter_visible())
            .filter_map(draw)
            .collect()
    }

    fn is_compiling(&mut self) -> bool {
        let Some(render) = self.app.get_sub_app(RenderApp) else {
            return false;
        };
        let cache = render.world().resource::<PipelineCache>();
        let mut compiling = false;
        self.retries.resize(cache.pipelines().count(), 0);
        for (pipeline, retries) in cache.pipelines().zip(&mut self.retries) {
            *retries += usize::from(matches!(pipeline.state, CachedPipelineState::Err(_)));
            compiling |=
                !matches!(pipeline.state, CachedPipelineState::Ok(_)) && *retries < MOST_RETRIES;
        }
        compiling
    }

    /// Runs until `is_loaded` holds, bakes and pipelines are done, and no level changes.
    pub fn settle(&mut self, mut is_loaded: impl FnMut(&mut World) -> bool) {
        let mut changed = self.app.world_mut().query::<Ref<LodState>>();
        let mut quiet = 0;
        while quiet < QUIET_FRAMES {
            let before = self.app.world_mut().increment_change_tick();
            self.frame();
            let compiling = self.is_compiling();
            let world = self.app.world_mut();
            let status = world
                .get_resource::<LodStatus>()
                .copied()
                .unwrap_or_default();
            let moving = changed.iter(world).any(|state| {
                state
                    .last_changed()
                    .is_newer_than(before, world.read_change_tick())
            });
            let settled = is_loaded(world) && status.is_idle() && !compiling && !moving;
            quiet = if settled { quiet + 1 } else { 0 };
            if !settled {
                // A software GPU would take the cores that the bake needs.
                std::thread::sleep(Duration::from_millis(if status.bakes > 0 { 50 } else { 2 }));
            }
        }
    }

    /// The next frame. A few more may pass before it comes back.
    pub fn picture(&mut self) -> image::RgbImage {
        let shot = self.shoot();
        self.develop(&shot)
    }

    /// Draws one frame, whose picture comes back later.
    pub fn shoot(&mut self) -> Shot {
        let (shot, request) = (Shot::default(), Screenshot::image(self.target.clone()));
        let kept = shot.0.clone();
        let keep = move |captured: On<ScreenshotCaptured>| {
            let picture = captured.image.clone().try_into_dynamic();
            kept.get_or_init(|| picture.expect("an 8-bit target").to_rgb8());
        };
        self.app.world_mut().spawn(request).observe(keep);
        self.frame();
        shot
    }

    pub fn develop(&mut self, shot: &Shot) -> image::RgbImage {
        loop {
            match shot.0.get() {
                Some(picture) => return picture.clone(),
                None => self.frame(),
            }
        }
    }
}
