//! Opens a model from anywhere on disk, and finds its bounds.

use bevy::{
    asset::{
        AssetMetaCheck, AssetPath, LoadState, RecursiveDependencyLoadState,
        io::{AssetSource, AssetSourceBuilder},
    },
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

/// The asset source of files that are dropped on the window: the whole disk, which is not watched.
const DISK: &str = "disk";

/// The file that an example shows.
#[derive(Resource, Default)]
pub struct Model {
    path: PathBuf,
    /// A dropped file that cannot be opened leaves the window open.
    is_dropped: bool,
    is_asked_for: bool,
    has_failed: bool,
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
        let path = (path.canonicalize())
            .unwrap_or_else(|cause| super::fail(format!("{}: {cause}", path.display())));
        Self { path, ..default() }
    }

    /// Bevy's plugins, with the model's folder for assets.
    pub fn plugins(&self, is_headless: bool) -> bevy::app::PluginGroupBuilder {
        let assets = AssetPlugin {
            file_path: self
                .path
                .parent()
                .unwrap_or(&self.path)
                .display()
                .to_string(),
            meta_check: AssetMetaCheck::Never,
            watch_for_changes_override: Some(!is_headless),
            ..default()
        };
        super::plugins(DefaultPlugins.set(assets), is_headless)
    }

    /// An app that loads the model, spawns one copy at the origin, and measures it.
    pub fn app(self, is_headless: bool, lod: ProgressiveMeshPlugin) -> App {
        let mut app = App::new();
        let disk = AssetSourceBuilder::new(AssetSource::get_default_reader("/".into()));
        app.register_asset_source(DISK, disk)
            .add_plugins((self.plugins(is_headless), lod, plugin))
            .insert_resource(ClearColor(super::BACKGROUND))
            .insert_resource(self);
        app
    }

    pub fn is_there(world: &mut World) -> bool {
        world.resource::<Self>().bounds.is_some()
    }

    /// Another copy of the scene, once there are `bounds`.
    pub fn copy(&self) -> WorldAssetRoot {
        WorldAssetRoot(self.scene.clone().unwrap_or_default())
    }

    pub fn name(&self) -> AssetPath<'static> {
        match self.is_dropped {
            true => AssetPath::from(self.path.components().skip(1).collect::<PathBuf>())
                .with_source(DISK),
            false => PathBuf::from(self.path.file_name().unwrap_or_default()).into(),
        }
    }

    fn fail(&mut self, cause: impl std::fmt::Display) {
        let message = format!("{}: {cause}", self.path.display());
        if !self.is_dropped {
            super::fail(message);
        }
        error!("{message}");
        self.has_failed = true;
    }
}

/// Puts a file that is dropped on the window in the model's place.
pub fn open_dropped(
    mut commands: Commands,
    mut drops: MessageReader<FileDragAndDrop>,
    mut model: ResMut<Model>,
    shown: Query<Entity, With<FirstCopy>>,
) {
    for event in drops.read() {
        if let FileDragAndDrop::DroppedFile { path_buf, .. } = event {
            shown
                .iter()
                .for_each(|old| commands.entity(old).try_despawn());
            *model = Model {
                path: path_buf.clone(),
                is_dropped: true,
                ..default()
            };
        }
    }
}

/// Marks the first copy of the model.
#[derive(Component)]
pub struct FirstCopy;

pub fn plugin(app: &mut App) {
    let is_coming = |model: Res<Model>| model.bounds.is_none() && !model.has_failed;
    app.add_systems(
        First,
        (load, spawn, measure)
            .chain_ignore_deferred()
            .run_if(is_coming),
    );
}

fn load(mut model: ResMut<Model>, assets: Res<AssetServer>) {
    if std::mem::replace(&mut model.is_asked_for, true) {
        return;
    }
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
        model.scene = Some(assets.load(model.name().with_label("Scene0")));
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
        return model.fail(cause);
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
        model.scene = file.default_scene.as_ref().or(file.scenes.first()).cloned();
        if model.scene.is_none() {
            return model.fail("the file has no scene");
        }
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
        let bounds = terrains.get(terrain).map(Terrain::bounds);
        model.bounds = bounds.map(|bounds| Aabb::from_min_max(bounds.min, bounds.max));
    } else if spawner.instance_is_ready(***first) {
        let corners = meshes.iter().flat_map(|(aabb, transform)| {
            let (centre, half) = (
                transform.affine().transform_point3a(aabb.center),
                transform.affine().matrix3.abs() * aabb.half_extents,
            );
            [Vec3::from(centre - half), Vec3::from(centre + half)]
        });
        model.bounds = Aabb::enclosing(corners);
        if model.bounds.is_none() {
            model.fail("the scene has no mesh");
        }
    }
}
