//! A flight over a forest of leaf-card trees on a terrain, with the inspector. Space stops it, so that you can click on a tree.
#![cfg_attr(target_family = "wasm", allow(dead_code))]

mod common;

use bevy::{pbr::FogFalloff, prelude::*};
use bevy_progressive_mesh::{
    LodInspectorPlugin, LodStatus, bake, prelude::*, terrain::bake_terrain,
};
use common::{landscape, shapes, trees};
use std::path::{Path, PathBuf};

const SKY: Color = Color::srgb(0.66, 0.78, 0.92);
/// The flight circles this point of the map.
const VALLEY: Vec2 = Vec2::new(2560.0, 2560.0);
const RADIUS: f32 = 700.0;

#[derive(clap::Parser)]
struct Arguments {
    /// Saves a picture without opening a window, and prints the triangles as JSON
    #[arg(long)]
    screenshot: Option<PathBuf>,
    /// Saves the frames of a short flight in this folder, without opening a window
    #[arg(long, conflicts_with = "screenshot")]
    film: Option<PathBuf>,
    /// Writes the baked assets that the browser needs to this folder
    #[arg(long, exclusive = true)]
    export: Option<PathBuf>,
}

/// How far around the circle the camera is, in radians, and how fast that grows.
#[derive(Resource)]
struct Flight {
    angle: f32,
    speed: f32,
}

#[derive(Component)]
struct Forest;

/// The models, each with the name of its baked file.
const MODELS: [(&str, fn() -> Mesh); 3] = [
    ("broadleaf.pmesh", || trees::broadleaf(1400)),
    ("conifer.pmesh", || trees::conifer(1400)),
    ("boulder.pmesh", || shapes::boulder(96)),
];
const GROUND: &str = "ground.terrain.pmesh";
const RELIEF: f32 = 0.45;
/// A browser has no thread to bake on, so it loads what `--export` has written.
const IS_ON_WEB: bool = cfg!(target_family = "wasm");
/// Where a tree or a boulder may stand. A browser has no impostors, so its forest is smaller.
const PLACES: u32 = if IS_ON_WEB { 6000 } else { 24_000 };

fn showcase(plugins: impl PluginGroup, speed: f32) -> App {
    let mut app = App::new();
    app.add_plugins((
        plugins,
        ProgressiveMeshPlugin::default(),
        LodInspectorPlugin::default(),
        common::triangles_plugin,
    ))
    .insert_resource(ClearColor(SKY))
    .insert_resource(Flight { angle: 3.1, speed })
    .add_systems(Startup, setup)
    .add_systems(Update, (show_forest, fly));
    app
}

#[cfg(target_family = "wasm")]
fn main() -> AppExit {
    showcase(common::web_plugins(), 0.03).run()
}

#[cfg(not(target_family = "wasm"))]
fn main() -> AppExit {
    let Arguments {
        screenshot,
        film,
        export,
    } = clap::Parser::parse();
    if let Some(folder) = export {
        export_baked(&folder).unwrap_or_else(|cause| common::fail(cause));
        return AppExit::Success;
    }
    let is_headless = screenshot.is_some() || film.is_some();
    let plugins = common::plugins(DefaultPlugins.build(), is_headless);
    let mut app = showcase(plugins, if is_headless { 0.0 } else { 0.03 });
    if !is_headless {
        return app.run();
    }
    let mut headless = common::settled(app, |_| true);
    if let Some(folder) = film {
        common::film(&mut headless, &folder, 48, |world, frame| {
            world.resource_mut::<Flight>().angle += 0.003;
            world
                .resource_mut::<bevy_progressive_mesh::LodInspector>()
                .tint = frame >= 28;
        });
    }
    common::report(&mut headless, screenshot, None)
}

fn export_baked(folder: &Path) -> Result {
    for (name, mesh) in MODELS {
        let baked = bake(&(&mesh()).try_into()?, &default(), &default())?;
        std::fs::write(folder.join(name), baked.to_bytes())?;
    }
    let ground = bake_terrain(landscape::heights(RELIEF), &default())?;
    Ok(std::fs::write(folder.join(GROUND), ground.to_bytes())?)
}

fn setup(
    mut commands: Commands,
    assets: Res<AssetServer>,
    mut terrains: ResMut<Assets<Terrain>>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
    mut images: ResMut<Assets<Image>>,
) {
    let field = landscape::heights(RELIEF);
    let [broadleaf, conifer, boulder] = MODELS.map(|(name, mesh)| match IS_ON_WEB {
        true => assets.load(format!("{name}#Mesh0/Primitive0")),
        false => meshes.add(mesh()),
    });
    let leaves = materials.add(trees::material(&mut images));
    let matt = materials.add(StandardMaterial {
        perceptual_roughness: 1.0,
        reflectance: 0.1,
        ..default()
    });
    let forest = commands
        .spawn((Forest, Transform::default(), Visibility::Hidden))
        .id();
    for index in 0..PLACES {
        let turn = index as f32 * 2.399_963;
        let place = VALLEY
            + Vec2::from_angle(turn) * 16.5 * (index as f32).sqrt()
            + 9.0 * Vec2::from_angle(turn * turn);
        let (altitude, slope) = landscape::altitude_and_slope(&field, place);
        let (mesh, material, size) = match shapes::noise(place.extend(0.0) * 0.003) - 0.6 * altitude
        {
            0.0.. if slope < 0.65 && index % 4 > 0 => (&broadleaf, &leaves, 22.0),
            -0.3.. if slope < 0.65 => (&conifer, &leaves, 28.0),
            _ if index % 24 == 0 => (&boulder, &matt, 7.0),
            _ => continue,
        };
        let height = field.height_at(place.x, place.y).unwrap_or(0.0);
        commands.spawn((
            Mesh3d(mesh.clone()),
            MeshMaterial3d(material.clone()),
            AutoLod::default().with_cached(true),
            Transform::from_xyz(place.x, height, place.y)
                .with_rotation(Quat::from_rotation_y(turn))
                .with_scale(Vec3::splat(size * (1.0 + 0.35 * (turn * 7.0).sin()))),
            ChildOf(forest),
        ));
    }
    commands.spawn((
        MeshMaterial3d(materials.add(landscape::material(&field, &mut images))),
        Terrain3d(match IS_ON_WEB {
            true => assets.load(GROUND),
            false => terrains.add(Terrain::new(field)),
        }),
    ));
    commands.spawn((
        Camera3d::default(),
        Projection::from(PerspectiveProjection {
            near: 1.0,
            far: 1e5,
            ..default()
        }),
        DistanceFog {
            color: SKY,
            falloff: FogFalloff::ExponentialSquared { density: 0.00032 },
            ..default()
        },
    ));
    common::add_light(&mut commands, 900.0);
}

/// Until the trees have their levels, they would be tens of millions of triangles. And they need the ground's detail to stand on.
fn show_forest(
    status: Res<LodStatus>,
    mut forest: Single<&mut Visibility, With<Forest>>,
    trees: Query<&LodState>,
    chunks: Query<&Children, With<Terrain3d>>,
) {
    if status.is_idle() && !chunks.is_empty() && trees.iter().any(|tree| tree.level() > 0) {
        forest.set_if_neq(Visibility::Inherited);
    }
}

fn fly(
    mut camera: Single<&mut Transform, With<Camera>>,
    ground: Single<&Terrain3d>,
    forest: Single<&Visibility, With<Forest>>,
    terrains: Res<Assets<Terrain>>,
    mut flight: ResMut<Flight>,
    (keys, time): (Res<ButtonInput<KeyCode>>, Res<Time>),
) {
    if keys.just_pressed(KeyCode::Space) {
        flight.speed = 0.03 - flight.speed;
    }
    if *forest != Visibility::Hidden {
        flight.angle += flight.speed * time.delta_secs();
    }
    let Some(field) = terrains.get(&ground.0).map(Terrain::field) else {
        return;
    };
    let on_path = |angle: f32| VALLEY + RADIUS * Vec2::from_angle(angle);
    let below = (-20..=20).map(|step| on_path(flight.angle + 0.006 * step as f32));
    let level = below
        .filter_map(|at| field.height_at(at.x, at.y))
        .sum::<f32>()
        / 41.0;
    let at = |angle: f32, above: f32| on_path(angle).extend(level + above).xzy();
    camera.set_if_neq(
        Transform::from_translation(at(flight.angle, 110.0))
            .looking_at(at(flight.angle + 0.8, 45.0), Vec3::Y),
    );
}
