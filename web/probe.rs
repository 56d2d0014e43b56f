//! For the test in a browser: draws the scene or the terrain that the URL names, as in `#ship.glb,0,20,80`.
//! The numbers are the position of the camera, which looks at the origin.

#[path = "../examples/common/mod.rs"]
mod common;

use bevy::{log::LogPlugin, prelude::*};
use bevy_progressive_mesh::{LodStatus, prelude::*};

fn main() -> AppExit {
    let log = LogPlugin {
        filter: "wgpu=error,naga=warn,bevy_progressive_mesh::plugin::background=debug".into(),
        ..default()
    };
    App::new()
        .add_plugins((
            common::web_plugins().set(log),
            ProgressiveMeshPlugin::default(),
            common::triangles_plugin,
        ))
        .insert_resource(ClearColor(Color::BLACK))
        .add_systems(Startup, setup)
        .add_systems(Update, report_when_idle)
        .run()
}

fn setup(
    mut commands: Commands,
    assets: Res<AssetServer>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    let hash = web_sys::window().and_then(|window| window.location().hash().ok());
    let hash = hash.unwrap_or_default();
    let mut words = hash.trim_start_matches('#').split(',');
    let file = words.next().unwrap_or_default().to_owned();
    let position = Vec::from_iter(words.flat_map(str::parse::<f32>));
    if file.contains(".terrain.") {
        commands.spawn((
            Terrain3d(assets.load(file)),
            MeshMaterial3d(materials.add(Color::WHITE)),
        ));
    } else {
        commands.spawn(WorldAssetRoot(assets.load(format!("{file}#Scene0"))));
    }
    commands.spawn((
        Camera3d::default(),
        Projection::from(PerspectiveProjection {
            far: 1e6,
            ..default()
        }),
        Transform::from_translation(Vec3::from_slice(&position)).looking_at(Vec3::ZERO, Vec3::Y),
    ));
    common::add_light(&mut commands, 0.0);
}

fn report_when_idle(status: Res<LodStatus>, meshes: Query<&Mesh3d>, mut idle_frames: Local<u32>) {
    *idle_frames = if status.is_idle() && !meshes.is_empty() {
        *idle_frames + 1
    } else {
        0
    };
    if *idle_frames == 20 {
        info!("settled");
    }
}
