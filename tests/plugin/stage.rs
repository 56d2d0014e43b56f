//! A headless Bevy app for one test, with helpers that spawn things in it and read the results.

use crate::{
    headless::{Headless, triangles_on_gpu, without_window},
    shapes, warnings,
};
use bevy::{
    asset::{
        LoadState, RenderAssetUsages, UntypedAssetId,
        io::{AssetSourceBuilder, AssetSourceId},
    },
    core_pipeline::tonemapping::{DebandDither, Tonemapping},
    log::LogPlugin,
    mesh::{Indices, PrimitiveTopology, VertexAttributeValues, morph::MorphAttributes},
    pbr::RenderMeshInstances,
    prelude::*,
    render::{
        RenderApp, RenderPlugin,
        mesh::RenderMesh,
        pipelined_rendering::PipelinedRenderingPlugin,
        render_asset::RenderAssets,
        render_resource::{Extent3d, TextureDimension, TextureFormat},
        settings::WgpuSettings,
    },
};
use bevy_progressive_mesh::{
    BakeCache,
    mesh::{Part, Semantic},
    prelude::*,
};
use image::RgbImage;
use std::{
    ops::{Deref, DerefMut},
    time::{Duration, Instant},
};

/// Only a hang takes this long.
const TIMEOUT: Duration = Duration::from_secs(300);

/// The default plugin without its cache, so that no test depends on an earlier one.
pub fn plugin() -> ProgressiveMeshPlugin {
    ProgressiveMeshPlugin::default().with_cache(BakeCache::off())
}

/// How to build a [`Stage`].
pub struct Setup {
    /// Whether the app has a GPU backend.
    pub draws: bool,
    /// Whether it renders on a thread of its own. Settling then does not wait for Bevy's pipelines.
    pub is_pipelined: bool,
    pub size: UVec2,
    pub assets: AssetPlugin,
    pub plugin: Option<ProgressiveMeshPlugin>,
    /// A further asset source, and its name.
    pub source: Option<(&'static str, AssetSourceBuilder)>,
    /// Runs after the plugins have been added.
    pub extend: fn(&mut App),
}

impl Default for Setup {
    fn default() -> Self {
        let assets = AssetPlugin {
            watch_for_changes_override: Some(false),
            ..default()
        };
        Self {
            draws: true,
            is_pipelined: false,
            size: UVec2::splat(256),
            assets,
            plugin: Some(plugin()),
            source: None,
            extend: |_| {},
        }
    }
}

impl Setup {
    pub fn start(self) -> Stage {
        warnings::collect();
        let mut app = App::new();
        // The processor outlives its app, and would go on watching the folder.
        let source = AssetSourceBuilder::platform_default(
            &self.assets.file_path,
            Some(&self.assets.processed_file_path),
        );
        if matches!(self.assets.mode, AssetMode::Processed) {
            app.register_asset_source(AssetSourceId::Default, source.with_watcher(|_| None));
        }
        if let Some((name, source)) = self.source {
            app.register_asset_source(name, source);
        }
        let mut plugins = without_window(DefaultPlugins.build())
            .disable::<LogPlugin>()
            .set(self.assets);
        if !self.draws {
            plugins = plugins.set(RenderPlugin {
                render_creation: WgpuSettings {
                    backends: None,
                    ..default()
                }
                .into(),
                ..default()
            });
        }
        if self.is_pipelined {
            plugins = plugins.enable::<PipelinedRenderingPlugin>();
        }
        app.add_plugins(plugins)
            .insert_resource(ClearColor(Color::BLACK));
        if !self.draws {
            // With no backend Bevy leaves this out, and then panics when a camera is despawned.
            #[cfg(not(feature = "bevy_0_20"))]
            app.add_plugins(bevy::render::sync_world::SyncWorldPlugin);
            #[cfg(feature = "bevy_0_20")]
            app.add_plugins(bevy::extract::sync_world::SyncWorldPlugin::<RenderApp>::default());
        }
        if let Some(plugin) = self.plugin {
            app.add_plugins(plugin);
        }
        (self.extend)(&mut app);
        Stage(Headless::new(app, self.size))
    }
}

/// A running test app. It dereferences to its `World`.
pub struct Stage(pub Headless);

impl Deref for Stage {
    type Target = World;

    fn deref(&self) -> &World {
        self.0.app.world()
    }
}

impl DerefMut for Stage {
    fn deref_mut(&mut self) -> &mut World {
        self.0.app.world_mut()
    }
}

impl Stage {
    pub fn drawing() -> Self {
        Setup::default().start()
    }

    /// Cameras and selection work, and nothing is drawn.
    pub fn without_gpu() -> Self {
        Setup {
            draws: false,
            size: UVec2::splat(720),
            ..default()
        }
        .start()
    }

    /// Runs frames until `holds` is true, no bake or pipeline is pending, and no level changes.
    pub fn settle_when(&mut self, mut holds: impl FnMut(&mut World) -> bool) {
        let start = Instant::now();
        self.0.settle(|world| {
            assert!(start.elapsed() < TIMEOUT, "the app never settled");
            holds(world)
        });
    }

    pub fn settle(&mut self) {
        self.settle_when(|_| true);
    }

    /// Waits until an asset has failed to load, and returns the message.
    pub fn load_error(&mut self, asset: impl Into<UntypedAssetId>) -> String {
        let id = asset.into();
        let error = |world: &World| match world.resource::<AssetServer>().load_state(id) {
            LoadState::Failed(error) => Some(error.to_string()),
            _ => None,
        };
        self.settle_when(|world| error(world).is_some());
        error(self).unwrap()
    }

    pub fn run_frames(&mut self, count: usize) {
        for _ in 0..count {
            self.0.frame();
        }
    }

    /// A picture, once the app has settled.
    pub fn picture(&mut self) -> RgbImage {
        self.settle();
        self.0.picture()
    }

    /// Pictures of the next `frames` frames, with none left out.
    pub fn record_frames(
        &mut self,
        frames: usize,
        mut before_frame: impl FnMut(&mut Self, usize),
    ) -> Vec<RgbImage> {
        let mut shots = Vec::new();
        for frame in 0..frames {
            before_frame(self, frame);
            shots.push(self.0.shoot());
        }
        self.settle();
        shots.iter().map(|shot| self.0.develop(shot)).collect()
    }

    /// A camera on +Z that looks at the origin, with nothing that would blur a comparison.
    pub fn camera(&mut self, distance: f32) -> Entity {
        self.spawn((
            Camera3d::default(),
            Msaa::Off,
            Tonemapping::None,
            DebandDither::Disabled,
            Transform::from_xyz(0.0, 0.0, distance),
        ))
        .id()
    }

    pub fn sun(&mut self) -> Entity {
        let light = DirectionalLight {
            illuminance: 3000.0,
            shadow_maps_enabled: true,
            ..default()
        };
        let cascades = bevy::light::CascadeShadowConfigBuilder {
            num_cascades: 1,
            maximum_distance: 12.0,
            ..default()
        };
        self.insert_resource(bevy::light::DirectionalLightShadowMap { size: 512 });
        self.spawn((
            light,
            cascades.build(),
            Transform::from_xyz(2.0, 1.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y),
        ))
        .id()
    }

    /// A plain wall behind the origin, for shadows to fall on.
    pub fn wall(&mut self) {
        let (mesh, material) = (
            self.add_asset::<Mesh>(Rectangle::new(40.0, 40.0)),
            self.add_asset::<StandardMaterial>(Color::WHITE),
        );
        self.spawn((
            Mesh3d(mesh),
            MeshMaterial3d(material),
            Transform::from_xyz(0.0, 0.0, -1.5),
        ));
    }

    /// Squares of two colours, of which one is mostly transparent.
    pub fn checkered(&mut self) -> Handle<StandardMaterial> {
        let base_color_texture = Some(self.checkered_image());
        self.add_asset(StandardMaterial {
            base_color_texture,
            perceptual_roughness: 1.0,
            ..default()
        })
    }

    pub fn checkered_image(&mut self) -> Handle<Image> {
        let texels = (0..256).flat_map(|texel| {
            if (texel + texel / 16) % 2 == 0 {
                [230, 110, 30, 90]
            } else {
                [240; 4]
            }
        });
        let size = Extent3d {
            width: 16,
            height: 16,
            depth_or_array_layers: 1,
        };
        let image = Image::new(
            size,
            TextureDimension::D2,
            texels.collect(),
            TextureFormat::Rgba8UnormSrgb,
            default(),
        );
        self.add_asset(image)
    }

    pub fn auto_lod(&mut self, mesh: Mesh) -> Entity {
        self.auto_lod_with(mesh, AutoLod::default())
    }

    pub fn auto_lod_with(&mut self, mesh: Mesh, auto_lod: AutoLod) -> Entity {
        let (mesh, material) = (self.add_asset(mesh), self.checkered());
        self.spawn((Mesh3d(mesh), MeshMaterial3d(material), auto_lod))
            .id()
    }

    /// Spawns a scene, and waits for it and its levels.
    pub fn scene(&mut self, scene: Handle<WorldAsset>) -> Entity {
        let root = self.spawn(WorldAssetRoot(scene.clone())).id();
        self.settle_when(|world| {
            let state = world
                .resource::<AssetServer>()
                .recursive_dependency_load_state(&scene);
            assert!(!state.is_failed(), "{state:?}");
            state.is_loaded() && world.entity(root).contains::<Children>()
        });
        root
    }

    pub fn load_scene(&mut self, file: &str) -> Entity {
        let scene = self.load_asset(format!("{file}#Scene0"));
        self.scene(scene)
    }

    /// The entities with a mesh, at and below `root`.
    pub fn meshes_under(&self, root: Entity) -> Vec<Entity> {
        let below = self
            .get::<Children>(root)
            .into_iter()
            .flatten()
            .flat_map(|&child| self.meshes_under(child));
        self.get::<Mesh3d>(root)
            .map(|_| root)
            .into_iter()
            .chain(below)
            .collect()
    }

    /// The mesh that the entity draws, with or without levels.
    pub fn drawn_id(&self, entity: Entity) -> AssetId<Mesh> {
        let own = self.get::<Mesh3d>(entity).unwrap().id();
        self.get::<LodState>(entity)
            .map_or(own, |state| state.drawn_mesh().id())
    }

    /// A level's data can be read only in an app that does not draw.
    pub fn drawn_mesh(&self, entity: Entity) -> &Mesh {
        self.resource::<Assets<Mesh>>()
            .get(self.drawn_id(entity))
            .unwrap()
    }

    /// Counted in the mesh itself, on the GPU if its data has gone there.
    fn triangles_in(&self, id: AssetId<Mesh>) -> usize {
        match self.resource::<Assets<Mesh>>().get(id) {
            Some(mesh) if mesh.try_attributes().is_ok() && !mesh.asset_usage.is_empty() => {
                mesh.indices().map_or(mesh.count_vertices(), Indices::len) / 3
            }
            _ => self.uploaded_triangles(id),
        }
    }

    fn uploaded_triangles(&self, id: AssetId<Mesh>) -> usize {
        let render = self.0.app.get_sub_app(RenderApp).map(|app| app.world());
        let mesh = render.and_then(|world| world.resource::<RenderAssets<RenderMesh>>().get(id));
        mesh.map_or(0, triangles_on_gpu)
    }

    /// The triangles drawn at and below `root`.
    pub fn triangles(&self, root: Entity) -> usize {
        let meshes = self.meshes_under(root).into_iter();
        meshes
            .map(|entity| self.triangles_in(self.drawn_id(entity)))
            .sum()
    }

    /// The triangles of every mesh that is not hidden.
    pub fn all_triangles(&mut self) -> usize {
        let mut entities = self.query_filtered::<(Entity, &InheritedVisibility), With<Mesh3d>>();
        let shown = entities.iter(self).filter(|(_, shown)| shown.get());
        shown
            .map(|(entity, _)| self.triangles_in(self.drawn_id(entity)))
            .sum()
    }

    /// The triangles that the render world has for the last frame, whatever the plugin reports.
    pub fn rendered_triangles(&mut self) -> usize {
        let mut entities = self.query_filtered::<Entity, With<Mesh3d>>();
        let instances = self
            .0
            .app
            .sub_app(RenderApp)
            .world()
            .resource::<RenderMeshInstances>();
        let meshes = entities
            .iter(self)
            .filter_map(|entity| instances.mesh_asset_id(entity.into()));
        meshes.map(|id| self.uploaded_triangles(id)).sum()
    }

    pub fn state(&self, entity: Entity) -> &LodState {
        self.get(entity).expect("a LodState")
    }

    /// The level, plus the blend, once it has settled.
    pub fn detail(&mut self, entity: Entity) -> f32 {
        self.settle();
        self.state(entity).level() as f32 + self.state(entity).blend()
    }

    /// Inserts components.
    pub fn put(&mut self, entity: Entity, bundle: impl Bundle) -> &mut Self {
        self.entity_mut(entity).insert(bundle);
        self
    }

    pub fn settings(&mut self) -> Mut<'_, LodSettings> {
        self.resource_mut()
    }
}

/// Levels so far apart that even their outlines differ plainly.
pub fn distinct_levels() -> AutoLod {
    let levels = bevy_progressive_mesh::LevelSettings::default().with_spacing(2.25);
    AutoLod::new(BakeSettings::default().with_levels(levels))
}

/// A bumpy ball of radius about 1, with normals and a UV seam.
pub fn ball() -> Part {
    shapes::smooth_shaded(shapes::bumpy(shapes::uv_sphere(48, 24), 0.2, 1))
}

pub fn to_mesh(part: &Part) -> Mesh {
    let mut mesh = Mesh::new(
        PrimitiveTopology::TriangleList,
        RenderAssetUsages::default(),
    )
    .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, part.positions.clone())
    .with_inserted_indices(Indices::U32(part.triangles.as_flattened().to_vec()));
    for attribute in &part.attributes {
        let values = &attribute.values;
        match attribute.semantic {
            Semantic::Normal => {
                mesh.insert_attribute(Mesh::ATTRIBUTE_NORMAL, values.as_chunks::<3>().0.to_vec())
            }
            Semantic::Uv(0) => {
                mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, values.as_chunks::<2>().0.to_vec())
            }
            Semantic::Weights(0) => mesh.insert_attribute(
                Mesh::ATTRIBUTE_JOINT_WEIGHT,
                values.as_chunks::<4>().0.to_vec(),
            ),
            Semantic::Joints(0) => {
                let joints = values
                    .as_chunks::<4>()
                    .0
                    .iter()
                    .map(|joints| joints.map(|joint| joint as u16));
                mesh.insert_attribute(
                    Mesh::ATTRIBUTE_JOINT_INDEX,
                    VertexAttributeValues::Uint16x4(joints.collect()),
                );
            }
            Semantic::MorphPosition(0) => {
                let deltas = values.chunks(3).map(|delta| {
                    MorphAttributes::new(Vec3::from_slice(delta), Vec3::ZERO, Vec3::ZERO)
                });
                mesh.set_morph_targets(deltas.collect());
            }
            ref other => panic!("{other:?} is not converted"),
        }
    }
    mesh
}
