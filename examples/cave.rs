//! Walks through a cave that is one mesh of millions of triangles. Each part of it has the detail that its
//! own distance needs.
//!
//! The inspector's *tint* shows the clusters. Its *freeze* keeps them while the camera walks on.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::{LodInspector, LodInspectorPlugin, prelude::*};
use clap::Parser;
use common::shapes;
use std::path::PathBuf;

#[derive(Parser, Resource, Clone)]
struct Arguments {
    /// About how many triangles the cave has
    #[arg(long, default_value_t = 3_000_000)]
    triangles: u32,
    /// Starts with the clusters tinted
    #[arg(long)]
    tint: bool,
    /// Saves a picture and prints the triangle counts, without opening a window
    #[arg(long)]
    screenshot: Option<PathBuf>,
}

fn main() -> AppExit {
    let arguments = Arguments::parse();
    let is_headless = arguments.screenshot.is_some();
    let mut app = App::new();
    app.add_plugins((
        common::plugins(DefaultPlugins.build(), is_headless),
        ProgressiveMeshPlugin::default(),
        LodInspectorPlugin::default(),
        common::triangles_plugin,
    ))
    .insert_resource(arguments.clone())
    .add_systems(Startup, setup);
    if is_headless {
        let mut headless = common::settled(app, |_| true);
        return common::report(&mut headless, arguments.screenshot, None);
    }
    app.add_systems(Update, walk).run()
}

fn setup(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
    mut inspector: ResMut<LodInspector>,
    arguments: Res<Arguments>,
) {
    // A mesh of this size gets clusters by itself. The cache spares later runs the bake.
    commands.spawn((
        Mesh3d(meshes.add(shapes::cave(arguments.triangles))),
        MeshMaterial3d(materials.add(StandardMaterial {
            perceptual_roughness: 0.9,
            ..default()
        })),
        AutoLod::default().with_cached(true),
    ));
    let lantern = PointLight {
        intensity: 2e6,
        range: 120.0,
        ..default()
    };
    let lantern = children![(lantern, Transform::from_xyz(0.0, 0.5, -7.0))];
    commands.spawn((Camera3d::default(), on_path(0.0), lantern));
    inspector.tint = arguments.tint;
}

fn on_path(along: f32) -> Transform {
    Transform::from_translation(shapes::cave_path(along))
        .looking_at(shapes::cave_path(along + 0.03), Vec3::Y)
}

fn walk(mut camera: Single<&mut Transform, With<Camera>>, time: Res<Time>) {
    **camera = on_path(0.004 * time.elapsed_secs());
}
