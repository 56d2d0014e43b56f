//! Flies over a generated landscape, or over the `.terrain.ron` that it is given.
//!
//! W shows the wireframe. F freezes the refinement, and backs away to show it from outside.

mod common;

use bevy::{
    pbr::wireframe::{WireframeConfig, WireframePlugin},
    prelude::*,
};
use bevy_progressive_mesh::prelude::*;
use common::landscape;
use std::path::PathBuf;

fn main() {
    let file = std::env::args_os()
        .nth(1)
        .map(|file| common::model::Model::new(Some(PathBuf::from(file))));
    let plugins = file
        .as_ref()
        .map_or_else(|| DefaultPlugins.build(), |file| file.plugins(false));
    let mut app = App::new();
    app.add_plugins((
        plugins,
        ProgressiveMeshPlugin::default(),
        WireframePlugin::default(),
    ))
    .insert_resource(ClearColor(Color::srgb(0.62, 0.76, 0.92)))
    .add_systems(Update, (read_keys, fly, common::show_triangles));

    let lens = PerspectiveProjection {
        near: 1.0,
        far: 1e7,
        ..default()
    };
    app.world_mut()
        .spawn((Camera3d::default(), Projection::from(lens)));
    app.add_systems(
        Startup,
        move |mut commands: Commands,
              assets: Res<AssetServer>,
              mut images: ResMut<Assets<Image>>| {
            let (terrain, material) = match &file {
                Some(file) => (
                    assets.load(file.name()),
                    StandardMaterial {
                        perceptual_roughness: 1.0,
                        ..Color::srgb(0.45, 0.47, 0.3).into()
                    },
                ),
                None => {
                    let field = landscape::heights(1.0);
                    let material = landscape::material(&field, &mut images);
                    (assets.add(Terrain::new(field)), material)
                }
            };
            commands.spawn((Terrain3d(terrain), MeshMaterial3d(assets.add(material))));
            common::add_light(&mut commands, 0.0);
        },
    )
    .run();
}

fn read_keys(
    keys: Res<ButtonInput<KeyCode>>,
    mut wireframe: ResMut<WireframeConfig>,
    mut settings: ResMut<LodSettings>,
) {
    if keys.just_pressed(KeyCode::KeyW) {
        wireframe.global ^= true;
    }
    if keys.just_pressed(KeyCode::KeyF) {
        settings.frozen ^= true;
    }
}

fn fly(
    mut camera: Single<&mut Transform, With<Camera>>,
    ground: Single<(&Terrain3d, &GlobalTransform)>,
    (terrains, settings, time): (Res<Assets<Terrain>>, Res<LodSettings>, Res<Time>),
    mut angle: Local<f32>,
) {
    let Some(terrain) = terrains.get(&ground.0.0) else {
        return;
    };
    let (bounds, radius) = (
        terrain.field().bounds(),
        0.3 * terrain.field().size().min_element(),
    );
    if settings.frozen {
        **camera = Transform::from_translation(
            bounds.center() + Vec3::new(0.0, 0.9, 0.6) * bounds.diagonal(),
        )
        .looking_at(bounds.center(), Vec3::Y);
        return;
    }
    *angle += 0.04 * time.delta_secs();
    let on_path = |angle: f32| {
        let point = bounds.center().xz() + radius * Vec2::from_angle(angle);
        terrain
            .ground_at(ground.1, point.x, point.y)
            .map_or(bounds.center(), |hit| hit.point)
    };
    let here = on_path(*angle);
    let eye = here.with_y(here.y.midpoint(bounds.max.y) + 0.08 * radius);
    **camera = Transform::from_translation(eye)
        .looking_at(on_path(*angle + 0.9).with_y(eye.y - 0.25 * radius), Vec3::Y);
}
