//! What the examples share: running without a window, opening any file, models made in code, and an orbit camera.
#![allow(dead_code, reason = "each example uses a part")]

pub mod landscape;
pub mod orbit;
pub mod shapes;
pub mod trees;

#[cfg(not(target_family = "wasm"))]
mod capture;
#[cfg(not(target_family = "wasm"))]
pub mod field;
#[cfg(not(target_family = "wasm"))]
pub mod ground_material;
#[cfg(not(target_family = "wasm"))]
pub mod headless;
#[cfg(not(target_family = "wasm"))]
pub mod model;
#[cfg(not(target_family = "wasm"))]
pub mod slow;

use bevy::{diagnostic::DiagnosticsStore, mesh::PrimitiveTopology, prelude::*};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, LodStatus, prelude::*};
#[cfg(not(target_family = "wasm"))]
#[allow(unused_imports, reason = "each example uses a part")]
pub use capture::{film, plugins, report, settled};

/// Bevy's plugins for a browser. A server may answer for a missing `.meta` file with a page, so none is asked for.
#[cfg(target_family = "wasm")]
pub fn web_plugins() -> bevy::app::PluginGroupBuilder {
    DefaultPlugins.set(AssetPlugin {
        meta_check: bevy::asset::AssetMetaCheck::Never,
        ..default()
    })
}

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

/// The sum over the entities that are not hidden, which needs no diagnostics.
pub fn drawn_triangles(world: &mut World) -> usize {
    let mut entities = world.query::<(&Mesh3d, Option<&LodState>, &InheritedVisibility)>();
    let meshes = world.resource::<Assets<Mesh>>();
    let shown = entities.iter(world).filter(|(.., shown)| shown.get());
    let triangles = shown.map(|(mesh, state, _)| match state {
        Some(state) => state.triangles(),
        None => meshes.get(mesh).map_or(0, triangles_of),
    });
    triangles.sum()
}

/// Counts the triangles, and shows them in the title of any window.
pub fn triangles_plugin(app: &mut App) {
    app.add_plugins(LodDiagnosticsPlugin::default())
        .add_systems(Update, show_triangles);
}

/// The triangles that are drawn, and those that would be at full detail.
fn count_triangles(diagnostics: &DiagnosticsStore) -> [u64; 2] {
    [
        LodDiagnosticsPlugin::TRIANGLES,
        LodDiagnosticsPlugin::FULL_TRIANGLES,
    ]
    .map(|path| diagnostics.get_measurement(&path))
    .map(|count| count.map_or(0, |count| count.value as u64))
}

fn show_triangles(
    diagnostics: Res<DiagnosticsStore>,
    status: Res<LodStatus>,
    mut windows: Query<&mut Window>,
) {
    let [drawn, full] = count_triangles(&diagnostics);
    let baking = if status.bakes > 0 { ", baking" } else { "" };
    let title = format!("{drawn} of {full} triangles{baking}");
    for mut window in windows.iter_mut().filter(|window| window.title != title) {
        window.title.clone_from(&title);
    }
}

/// Prints the cause, and ends with exit code 1.
pub fn fail(cause: impl std::fmt::Display) -> ! {
    eprintln!("error: {cause}");
    std::process::exit(1)
}
