//! One added line gives a glTF scene level of detail.

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, ProgressiveMeshPlugin::default()))
        .add_systems(Startup, setup)
        .add_systems(Update, move_camera)
        .run();
}

fn setup(mut commands: Commands, assets: Res<AssetServer>) {
    commands.spawn(WorldAssetRoot(assets.load("shell.glb#Scene0")));
    commands.spawn((
        DirectionalLight::default(),
        Transform::default().looking_to(-Vec3::ONE, Vec3::Y),
    ));
    commands.spawn(Camera3d::default());
}

fn move_camera(mut camera: Single<&mut Transform, With<Camera>>, time: Res<Time>) {
    camera.translation.z = 20.0 - 17.0 * (0.4 * time.elapsed_secs()).cos();
}
