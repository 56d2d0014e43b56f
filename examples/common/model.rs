//! Opens a model from anywhere on disk, and finds its bounds.

use super::{fail, headless::without_window};
use bevy::{
    app::PluginGroupBuilder,
    asset::{AssetMetaCheck, LoadState, RecursiveDependencyLoadState, UnapprovedPathMode},
    camera::primitives::Aabb,
    gltf::GltfLoaderSettings,
    prelude::*,
    world_serialization::WorldInstance,
};
use bevy_progressive_mesh::{
    prelude::*,
    progressive::{BakedMesh, DecodeError},
};
use std::path::{Path, PathBuf};

/// The file that an example shows.
#[derive(Resource)]
pub struct Model {
    path: PathBuf,
    gltf: Option<Handle<Gltf>>,
    terrain: Option<Handle<Terrain>>,
    scene: Option<Handle<WorldAsset>>,
    /// Set once the scene stands in the world.
    pub bounds: Option<Aabb>,
}

impl Model {
    /// Without a path, the project's own shell.
    pub fn new(path: Option<PathBuf>) -> Self {
        let path =
            path.unwrap_or_else(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("assets/shell.glb"));
        let path = path
            .canonicalize()
            .unwrap_or_else(|cause| fail(format!("{}: {cause}", path.display())));
        Self {
            path,
            gltf: None,
            terrain: None,
            scene: None,
            bounds: None,
        }
    }

    /// Bevy's plugins, with the model's folder for assets.
    pub fn plugins(&self, headless: bool) -> PluginGroupBuilder {
        let plugins = DefaultPlugins.set(AssetPlugin {
            file_path: self
                .path
                .parent()
                .unwrap_or(&self.path)
                .display()
                .to_string(),
            meta_check: AssetMetaCheck::Never,
            unapproved_path_mode: UnapprovedPathMode::Allow,
            watch_for_changes_override: Some(!headless),
            ..default()
        });
        if headless {
            without_window(plugins)
        } else {
            plugins
        }
    }

    /// Another copy of the scene, once there are `bounds`.
    pub fn copy(&self) -> WorldAssetRoot {
        WorldAssetRoot(self.scene.clone().unwrap_or_default())
    }

    pub fn name(&self) -> PathBuf {
        self.path.file_name().unwrap_or_default().into()
    }
}

/// Marks the first copy of the model.
#[derive(Component)]
pub struct FirstCopy;

/// Loads the [`Model`], spawns one copy at the origin, and measures it.
pub fn plugin(app: &mut App) {
    app.add_systems(Startup, load).add_systems(
        First,
        (spawn, measure).run_if(|model: Res<Model>| model.bounds.is_none()),
    );
}

fn load(mut model: ResMut<Model>, assets: Res<AssetServer>) {
    let extension = model
        .path
        .extension()
        .unwrap_or_default()
        .to_ascii_lowercase();
    if extension == "glb" || extension == "gltf" {
        let meshes_only = |settings: &mut GltfLoaderSettings| {
            (settings.load_cameras, settings.load_lights) = (false, false)
        };
        model.gltf = Some(
            assets
                .load_builder()
                .with_settings(meshes_only)
                .load(model.name()),
        );
    } else if extension == "ron" || (extension == "pmesh" && holds_terrain(&model.path)) {
        let terrain = assets.load(model.name());
        let mut scene = World::new();
        let material = StandardMaterial {
            perceptual_roughness: 1.0,
            ..Color::srgb(0.6, 0.58, 0.45).into()
        };
        scene.spawn((
            Terrain3d(terrain.clone()),
            MeshMaterial3d(assets.add(material)),
        ));
        (model.terrain, model.scene) = (Some(terrain), Some(assets.add(WorldAsset::new(scene))));
    } else {
        model.scene =
            Some(assets.load(bevy::asset::AssetPath::from(model.name()).with_label("Scene0")));
    }
}

fn holds_terrain(path: &Path) -> bool {
    std::fs::read(path)
        .is_ok_and(|bytes| matches!(BakedMesh::from_bytes(&bytes), Err(DecodeError::Terrain)))
}

fn spawn(
    mut commands: Commands,
    mut model: ResMut<Model>,
    assets: Res<AssetServer>,
    files: Res<Assets<Gltf>>,
    first: Query<&FirstCopy>,
) {
    let file = model
        .gltf
        .as_ref()
        .map(|gltf| gltf.id().untyped())
        .or(model.terrain.as_ref().map(|terrain| terrain.id().untyped()));
    let id = file.unwrap_or_else(|| model.copy().id().untyped());
    if let LoadState::Failed(cause) = assets.load_state(id) {
        fail(format!("{}: {cause}", model.path.display()));
    }
    // A texture that is missing leaves the geometry worth showing.
    let done = matches!(
        assets.recursive_dependency_load_state(id),
        RecursiveDependencyLoadState::Loaded | RecursiveDependencyLoadState::Failed(_)
    );
    if !done || !first.is_empty() {
        return;
    }
    if let Some(file) = model.gltf.as_ref().and_then(|gltf| files.get(gltf)) {
        let scene = file.default_scene.as_ref().or(file.scenes.first()).cloned();
        model.scene =
            Some(scene.unwrap_or_else(|| {
                fail(format!("{}: the file has no scene", model.path.display()))
            }));
    }
    commands.spawn((model.copy(), FirstCopy));
}

fn measure(
    mut model: ResMut<Model>,
    spawner: Res<WorldInstanceSpawner>,
    terrains: Res<Assets<Terrain>>,
    first: Single<&WorldInstance, With<FirstCopy>>,
    meshes: Query<(&Aabb, &GlobalTransform), With<Mesh3d>>,
) {
    if let Some(terrain) = &model.terrain {
        let bounds = terrains
            .get(terrain)
            .map(|terrain| terrain.field().bounds());
        model.bounds = bounds.map(|bounds| Aabb::from_min_max(bounds.min, bounds.max));
    } else if spawner.instance_is_ready(***first) {
        let corners = meshes.iter().flat_map(|(aabb, transform)| {
            let (centre, half) = (
                transform.affine().transform_point3a(aabb.center),
                transform.affine().matrix3.abs() * aabb.half_extents,
            );
            [Vec3::from(centre - half), Vec3::from(centre + half)]
        });
        model.bounds =
            Some(Aabb::enclosing(corners).unwrap_or_else(|| {
                fail(format!("{}: the scene has no mesh", model.path.display()))
            }));
    }
}
