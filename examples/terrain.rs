//! Flies over a generated landscape with lakes and a cave, or over the `.terrain.ron` that it is given.
//!
//! A click digs a crater, and Space stops the flight. W shows the wireframe. F freezes the refinement, and
//! backs away to show it from outside.

mod common;

use bevy::{
    pbr::wireframe::{WireframeConfig, WireframePlugin},
    prelude::*,
};
use bevy_progressive_mesh::{TerrainMaterialPlugin, prelude::*};
use common::{
    ground_material::{self, GroundMaterial},
    landscape,
    model::Model,
};

const CAVE_RADIUS: f32 = 55.0;
const CAVE_CENTER: Vec2 = Vec2::new(3390.0, 1990.0);
const CRATER_CELLS: f32 = 12.0;

#[derive(Resource)]
struct File(Option<Model>);

fn main() {
    let file = std::env::args_os().nth(1);
    let file = file.map(|file| Model::new(Some(file.into())));
    let plugins = (file.as_ref()).map_or_else(|| DefaultPlugins.build(), |it| it.plugins(false));
    App::new()
        .add_plugins((plugins, ProgressiveMeshPlugin::default()))
        .add_plugins((ground_material::plugin, WireframePlugin::default()))
        .add_plugins(TerrainMaterialPlugin::<GroundMaterial>::default())
        .add_plugins(common::triangles_plugin)
        .insert_resource(ClearColor(Color::srgb(0.62, 0.76, 0.92)))
        .insert_resource(File(file))
        .add_systems(Startup, setup)
        .add_systems(Update, (add_water, read_keys, fly, dig_at_click))
        .run();
}

/// The terrain stays at the origin, so its own space is the world's.
fn setup(
    mut commands: Commands,
    file: Res<File>,
    assets: Res<AssetServer>,
    mut images: ResMut<Assets<Image>>,
) -> Result {
    let material = MeshMaterial3d(assets.add(ground_material::new(&mut images)));
    let terrain = match &file.0 {
        Some(file) => assets.load(file.name()),
        None => {
            let field = landscape::heights(0.6).with_water_level(105.0);
            let tunnel = landscape::tunnel(&field, CAVE_CENTER, CAVE_RADIUS);
            commands.spawn((Mesh3d(assets.add(tunnel)), material.clone()));
            let mut terrain = Terrain::new(field);
            let area = Rect::from_center_half_size(CAVE_CENTER, Vec2::splat(CAVE_RADIUS));
            terrain.edit_holes(area, |cell, _| cell.distance(CAVE_CENTER) < CAVE_RADIUS)?;
            assets.add(terrain)
        }
    };
    commands.spawn((Terrain3d(terrain), material));

    let lens = PerspectiveProjection {
        near: 1.0,
        far: 1e7,
        ..default()
    };
    commands.spawn((Camera3d::default(), Projection::from(lens)));
    let sun = DirectionalLight {
        illuminance: 6000.0,
        ..default()
    };
    commands.spawn((
        sun,
        Transform::default().looking_to(vec3(-1.0, -0.7, 0.1), Vec3::Y),
    ));
    commands.insert_resource(GlobalAmbientLight {
        brightness: 400.0,
        ..default()
    });
    Ok(())
}

fn add_water(
    mut commands: Commands,
    mut events: MessageReader<AssetEvent<Terrain>>,
    terrains: Res<Assets<Terrain>>,
    assets: Res<AssetServer>,
) {
    for event in events.read() {
        if let AssetEvent::Added { id } = *event
            && let Some(terrain) = terrains.get(id)
            && let Some(level) = terrain.field().water_level()
        {
            let half_size = terrain.bounds().max.xz() / 2.0;
            let water = StandardMaterial::from(Color::srgba(0.0, 0.25, 0.42, 0.9));
            commands.spawn((
                Mesh3d(assets.add(Plane3d::new(Vec3::Y, half_size).into())),
                MeshMaterial3d(assets.add(water)),
                Transform::from_xyz(half_size.x, level, half_size.y),
            ));
        }
    }
}

fn dig_at_click(
    buttons: Res<ButtonInput<MouseButton>>,
    window: Single<&Window>,
    camera: Single<(&Camera, &GlobalTransform)>,
    ground: Single<&Terrain3d>,
    mut terrains: ResMut<Assets<Terrain>>,
) {
    if buttons.just_pressed(MouseButton::Left)
        && let Some(cursor) = window.cursor_position()
        && let Ok(ray) = camera.0.viewport_to_world(camera.1, cursor)
        && let Some(mut terrain) = terrains.get_mut(*ground)
        && let Some(hit) = terrain.cast_ray(&default(), ray, f32::INFINITY)
    {
        let (center, radius) = (hit.point.xz(), CRATER_CELLS * terrain.field().cell_size());
        let crater = |point: Vec3| {
            let out = point.xz().distance(center) / radius;
            let (bowl, rim) = (1.0 - 2.0 * out * out, 1.0 - 3.4 * (out - 0.7).abs());
            point.y + radius * (0.1 * rim.max(0.0) - 0.4 * bowl.max(0.0))
        };
        let area = Rect::from_center_half_size(center, Vec2::splat(radius));
        if let Err(cause) = terrain.edit_heights(area, crater) {
            warn!("no crater: {cause}");
        }
    }
}

fn read_keys(
    keys: Res<ButtonInput<KeyCode>>,
    mut wireframe: ResMut<WireframeConfig>,
    mut settings: ResMut<LodSettings>,
    mut time: ResMut<Time<Virtual>>,
) {
    for key in keys.get_just_pressed() {
        match key {
            KeyCode::KeyW => wireframe.global ^= true,
            KeyCode::KeyF => settings.frozen ^= true,
            KeyCode::Space => time.toggle(),
            _ => {}
        }
    }
}

fn fly(
    mut camera: Single<&mut Transform, With<Camera>>,
    ground: Single<&Terrain3d>,
    (terrains, settings, time): (Res<Assets<Terrain>>, Res<LodSettings>, Res<Time>),
    mut angle: Local<f32>,
) {
    let Some(terrain) = terrains.get(*ground) else {
        return;
    };
    let (bounds, cell_size) = (terrain.bounds(), terrain.field().cell_size());
    if settings.frozen {
        let eye = bounds.center() + Vec3::new(0.0, 0.9, 0.6) * bounds.diagonal();
        **camera = Transform::from_translation(eye).looking_at(bounds.center(), Vec3::Y);
        return;
    }
    let radius = 0.3 * bounds.max.xz().min_element();
    *angle -= 6.0 * cell_size / radius * time.delta_secs();
    let on_path = |angle: f32| bounds.center().xz() + radius * Vec2::from_angle(angle + 0.15);
    let here = on_path(*angle);
    let below = terrain.ground_at(&default(), here.x, here.y);
    let height = below.map_or(bounds.max.y, |it| it.point.y.midpoint(bounds.max.y));
    let ahead = (on_path(*angle - 1.1) - here).normalize_or_zero();
    **camera = Transform::from_xyz(here.x, height + 12.0 * cell_size, here.y)
        .looking_to(ahead.extend(-0.25).xzy(), Vec3::Y);
}
