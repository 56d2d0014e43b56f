//! What the examples share: running without a window, opening any file, models made in code, and an orbit camera.
#![allow(dead_code, reason = "each example uses a part")]

pub mod field;
pub mod ground_material;
pub mod headless;
pub mod landscape;
pub mod model;
pub mod orbit;
pub mod shapes;
pub mod slow;
pub mod trees;

use bevy::{app::PluginGroupBuilder, mesh::PrimitiveTopology, prelude::*};
use bevy_progressive_mesh::prelude::*;
use headless::Headless;
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

pub const BACKGROUND: Color = Color::srgb(0.13, 0.15, 0.19);

/// A sun with shadows as far as `reach`, and enough ambient light to see into them.
pub fn add_light(commands: &mut Commands, reach: f32) {
    commands.insert_resource(GlobalAmbientLight {
        brightness: 500.0,
        ..default()
    });
    let cascades = bevy::light::CascadeShadowConfigBuilder {
        num_cascades: 1,
        minimum_distance: 0.0,
        maximum_distance: reach.max(f32::MIN_POSITIVE),
        ..default()
    };
    commands.spawn((
        DirectionalLight {
            illuminance: 7000.0,
            shadow_maps_enabled: reach > 0.0,
            ..default()
        },
        cascades.build(),
        Transform::from_xyz(1.0, 2.0, 1.6).looking_at(Vec3::ZERO, Vec3::Y),
    ));
}

/// Bevy's plugins, with a window or without.
pub fn plugins(plugins: PluginGroupBuilder, is_headless: bool) -> PluginGroupBuilder {
    match is_headless {
        true => headless::without_window(plugins),
        false => plugins,
    }
}

/// Runs an app that has no window until `is_loaded` holds and its levels have settled.
pub fn settled(app: App, is_loaded: impl FnMut(&mut World) -> bool) -> Headless {
    let mut headless = Headless::new(app, UVec2::new(1280, 720));
    headless.set_drawing(false);
    headless.settle(is_loaded);
    headless.set_drawing(true);
    headless
}

/// Saves a picture if there is a path for one, and prints the triangles as JSON.
pub fn report(
    headless: &mut Headless,
    picture: Option<PathBuf>,
    frame: Option<Duration>,
) -> AppExit {
    if let Some(path) = picture {
        save(&headless.picture(), &path);
    }
    let (triangles, full_triangles) = count_triangles(headless.app.world_mut());
    let mut report = serde_json::json!({"triangles": triangles, "full_triangles": full_triangles});
    if let Some(frame) = frame {
        report["frame_ms"] = (frame.as_secs_f64() * 1000.0).into();
    }
    println!("{report}");
    AppExit::Success
}

/// Saves each of the next frames as a numbered picture. `direct` runs before each.
pub fn film(
    headless: &mut Headless,
    folder: &Path,
    frames: usize,
    direct: impl Fn(&mut World, usize),
) {
    let shoot = |frame| (direct(headless.app.world_mut(), frame), headless.shoot()).1;
    let shots: Vec<_> = (0..frames).map(shoot).collect();
    for (frame, shot) in shots.iter().enumerate() {
        save(
            &headless.develop(shot),
            &folder.join(format!("{frame:03}.png")),
        );
    }
}

fn save(picture: &image::RgbImage, path: &Path) {
    (picture.save(path)).unwrap_or_else(|cause| fail(format!("{}: {cause}", path.display())));
}

pub fn triangles_of(mesh: &Mesh) -> usize {
    let corners = mesh
        .indices()
        .map_or_else(|| mesh.count_vertices(), |indices| indices.len());
    match mesh.primitive_topology() {
        PrimitiveTopology::TriangleList => corners / 3,
        PrimitiveTopology::TriangleStrip => corners.saturating_sub(2),
        _ => 0,
    }
}

/// Of its vertices, indices and morph targets.
pub fn bytes_of(mesh: &Mesh) -> usize {
    let indices = mesh.get_index_buffer_bytes().map_or(0, <[u8]>::len);
    mesh.get_vertex_buffer_size() + indices + mesh.get_morph_targets().map_or(0, size_of_val)
}

/// The triangles that are drawn, and those that would be at full detail.
pub fn count_triangles(world: &mut World) -> (usize, usize) {
    let mut entities = world.query::<(&Mesh3d, Option<&LodState>, &InheritedVisibility)>();
    let meshes = world.resource::<Assets<Mesh>>();
    let triangles = |mesh: &Handle<Mesh>| meshes.get(mesh).map_or(0, triangles_of);
    let shown = entities
        .iter(world)
        .filter(|(_, _, visibility)| visibility.get());
    shown.fold((0, 0), |(drawn, full), (mesh, state, _)| match state {
        Some(state) => (
            drawn + state.triangles(),
            full + triangles(state.full_detail()),
        ),
        None => (drawn + triangles(mesh), full + triangles(mesh)),
    })
}

/// Keeps the triangle counts in the window's title.
pub fn show_triangles(world: &mut World) {
    let (drawn, full) = count_triangles(world);
    let baking = if world.resource::<bevy_progressive_mesh::LodStatus>().bakes > 0 {
        ", baking"
    } else {
        ""
    };
    let title = format!("{drawn} of {full} triangles{baking}");
    for mut window in world
        .query::<&mut Window>()
        .iter_mut(world)
        .filter(|window| window.title != title)
    {
        window.title.clone_from(&title);
    }
}

/// Prints the cause, and ends with exit code 1.
pub fn fail(cause: impl std::fmt::Display) -> ! {
    eprintln!("error: {cause}");
    std::process::exit(1)
}
