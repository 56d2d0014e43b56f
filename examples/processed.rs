//! Bakes at import, with the settings in `assets/processed/boulder.glb.meta`. Edit them while it runs.
//!
//! The baked files go to `imported_assets`. A game ships that folder, and never bakes.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;
use common::orbit::Orbit;

fn main() {
    let assets = AssetPlugin {
        mode: AssetMode::Processed,
        file_path: "assets/processed".into(),
        ..default()
    };
    App::new()
        .add_plugins((
            DefaultPlugins.set(assets),
            ProgressiveMeshPlugin::default(),
            common::orbit::plugin,
            common::triangles_plugin,
        ))
        .add_systems(Startup, setup)
        .run();
}

fn setup(mut commands: Commands, assets: Res<AssetServer>) {
    commands.spawn(WorldAssetRoot(assets.load("boulder.glb#Scene0")));
    commands.spawn(Orbit::new(Vec3::ZERO, 20.0));
    common::add_light(&mut commands, 0.0);
}
