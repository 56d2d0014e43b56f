//! A headless app with a sun and one camera. It draws only the frames whose pictures are taken, and starts with impostors off.

use crate::headless::{Headless, Shot, without_window};
use bevy::{asset::AssetMetaCheck, prelude::*, render::RenderPlugin};
use bevy_progressive_mesh::{BakeCache, LodDiagnosticsPlugin, prelude::*};
use image::RgbImage;
use std::{
    path::{Component, MAIN_SEPARATOR_STR, Path, PathBuf},
    time::{Duration, Instant},
};

pub struct Lighting {
    pub sky: Color,
    pub ambient: f32,
    pub illuminance: f32,
    pub toward_sun: Vec3,
}

pub struct Studio {
    pub headless: Headless,
    pub camera: Entity,
    saves_to: Option<PathBuf>,
}

impl Studio {
    pub fn new(size: UVec2, lighting: Lighting, saves_to: Option<PathBuf>) -> Self {
        let assets = AssetPlugin {
            // A model with an absolute asset path would be baked without its masks and textures.
            file_path: MAIN_SEPARATOR_STR.into(),
            meta_check: AssetMetaCheck::Never,
            watch_for_changes_override: Some(false),
            ..default()
        };
        let render = RenderPlugin {
            synchronous_pipeline_compilation: true,
            ..default()
        };
        let mut app = App::new();
        app.add_plugins(
            without_window(DefaultPlugins.build())
                .set(assets)
                .set(render),
        )
        .add_plugins(ProgressiveMeshPlugin::default().with_cache(BakeCache::off()))
        .add_plugins(LodDiagnosticsPlugin::default())
        .insert_resource(LodSettings::default().with_impostors(false))
        .insert_resource(ClearColor(lighting.sky))
        .insert_resource(GlobalAmbientLight {
            brightness: lighting.ambient,
            ..default()
        });
        let mut headless = Headless::new(app, size);
        let world = headless.app.world_mut();
        let sun = DirectionalLight {
            illuminance: lighting.illuminance,
            ..default()
        };
        world.spawn((
            sun,
            Transform::default().looking_to(-lighting.toward_sun, Vec3::Y),
        ));
        let lens = PerspectiveProjection {
            far: 1e6,
            ..default()
        };
        let camera = world
            .spawn((Camera3d::default(), Projection::from(lens)))
            .id();
        headless.set_drawing(false);
        Self {
            headless,
            camera,
            saves_to,
        }
    }

    pub fn world(&mut self) -> &mut World {
        self.headless.app.world_mut()
    }

    /// The first scene of a model, once it has loaded.
    pub fn load(&mut self, file: &Path) -> Result<Handle<WorldAsset>> {
        let server = self.world().resource::<AssetServer>().clone();
        let path = file
            .canonicalize()
            .map_err(|cause| format!("{}: {cause}", file.display()))?;
        let below_root = path
            .components()
            .filter(|it| matches!(it, Component::Normal(_)));
        let scene =
            server.load(GltfAssetLabel::Scene(0).from_asset(PathBuf::from_iter(below_root)));
        while !server.is_loaded_with_dependencies(&scene) {
            if server.recursive_dependency_load_state(&scene).is_failed() {
                return Err(format!("{} does not load", file.display()).into());
            }
            self.headless.frame();
        }
        Ok(scene)
    }

    /// Waits until every entity draws its level for this pixel error.
    pub fn settle_at(&mut self, pixel_error: f32) {
        self.world().resource_mut::<LodSettings>().pixel_error = pixel_error;
        self.headless.settle(|_| true);
    }

    /// Draws one frame. Further frames pass until its picture is back.
    pub fn picture(&mut self, name: &str) -> Result<RgbImage> {
        let shot = self.shoot();
        self.develop(&shot, name)
    }

    pub fn shoot(&mut self) -> Shot {
        self.headless.set_drawing(true);
        let shot = self.headless.shoot();
        self.headless.set_drawing(false);
        shot
    }

    /// That of the second of two frames, since a software GPU compiles its shaders in the first.
    pub fn frame_time(&mut self) -> Duration {
        self.headless.set_drawing(true);
        self.headless.frame();
        let start = Instant::now();
        self.headless.frame();
        self.headless.set_drawing(false);
        start.elapsed()
    }

    pub fn develop(&mut self, shot: &Shot, name: &str) -> Result<RgbImage> {
        let picture = self.headless.develop(shot);
        if let Some(folder) = &self.saves_to {
            std::fs::create_dir_all(folder)?;
            picture.save(folder.join(format!("{name}.png")))?;
        }
        Ok(picture)
    }

    /// The mesh that an entity draws, and its triangles.
    pub fn drawn(world: &World, entity: Entity) -> Option<(AssetId<Mesh>, usize)> {
        if let Some(state) = world.get::<LodState>(entity) {
            return Some((state.drawn_mesh().id(), state.triangles()));
        }
        let id = world.get::<Mesh3d>(entity)?.id();
        let mesh = world.resource::<Assets<Mesh>>().get(id)?;
        Some((
            id,
            mesh.indices().map_or(mesh.count_vertices(), |it| it.len()) / 3,
        ))
    }
}
