//! Whole frames of the crowd: beside full detail, and beside meshoptimizer's levels under
//! `VisibilityRange` at the same true pixel error. Then the GPU memory with every level resident.
//!
//! `cargo bench --all-features --bench frames -- [FILE] [--count N]`

#[path = "../examples/common/mod.rs"]
mod common;

use bevy::{
    camera::{primitives::MeshAabb, visibility::VisibilityRange},
    diagnostic::DiagnosticsStore,
    mesh::Indices,
    platform::collections::{HashMap, HashSet},
    prelude::*,
};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, measure::compare, prelude::*};
use clap::Parser;
use common::{field, headless::Headless, model::Model};
use meshopt::{SimplifyOptions, VertexDataAdapter};
use std::{path::PathBuf, time::Duration};

#[derive(Parser)]
struct Arguments {
    file: Option<PathBuf>,
    #[arg(long, default_value_t = 2000)]
    count: u32,
    #[arg(long, default_value_t = 7)]
    frames: u32,
    /// Leaves out the frame at full detail, which can take a minute
    #[arg(long)]
    skip_full: bool,
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let arguments = Arguments::parse();
    let start = |bakes: bool| {
        let plugin = ProgressiveMeshPlugin::default().with_bake_on_load(bakes);
        let mut app = Model::new(arguments.file.clone()).app(true, plugin);
        app.add_plugins((field::plugin, LodDiagnosticsPlugin::default()))
            .insert_resource(field::Field {
                count: arguments.count,
                starts_hidden: true,
            });
        common::settled(app, Model::is_there)
    };
    println!(
        "| Drawn with | Triangles | Draw calls | Frame | Frame rate of ours over it |\n|---|---|---|---|---|"
    );
    let mut ours = start(true);
    field::show(&mut ours);
    let own = field::median_frame(&mut ours, arguments.frames);
    print_row("Ours, at 1 px", &mut ours, own, own);

    let mut peer = start(false);
    give_peer_levels(peer.app.world_mut());
    field::show(&mut peer);
    let frame = field::median_frame(&mut peer, arguments.frames);
    print_row(
        "meshoptimizer with `VisibilityRange`",
        &mut peer,
        frame,
        own,
    );

    if !arguments.skip_full {
        ours.app
            .world_mut()
            .resource_mut::<LodSettings>()
            .pixel_error = 0.0;
        let frame = field::median_frame(&mut ours, 1);
        print_row("Full detail", &mut ours, frame, own);
    }
    println!(
        "\nGPU memory with every level, over the source: {:.2}",
        memory_ratio(&mut ours)
    );
}

/// Each mesh in view is one instanced draw for each of its materials.
fn print_row(name: &str, headless: &mut Headless, frame: Duration, own: Duration) {
    let world = headless.app.world_mut();
    let mut entities = world.query::<(
        &Mesh3d,
        Option<&LodState>,
        &MeshMaterial3d<StandardMaterial>,
        &ViewVisibility,
    )>();
    let seen = entities.iter(world).filter(|(.., seen)| seen.get());
    let (mut triangles, mut draws) = (0, HashSet::new());
    for (mesh, state, material, _) in seen {
        let own = world
            .resource::<Assets<Mesh>>()
            .get(mesh)
            .map_or(0, common::triangles_of);
        triangles += state.map_or(own, LodState::triangles);
        draws.insert((
            state.map_or(&mesh.0, LodState::drawn_mesh).id(),
            material.id(),
        ));
    }
    let calls = draws.len();
    println!(
        "| {name} | {triangles} | {calls} | {frame:.2?} | {:.2} |",
        frame.div_duration_f64(own)
    );
}

/// Each copy is hidden and held at a level, so that all are resident. The source counts on both sides.
fn memory_ratio(headless: &mut Headless) -> f64 {
    let world = headless.app.world_mut();
    world.insert_resource(LodSettings::default().with_keep_unused_for(Duration::ZERO));
    let mut copies = world.query_filtered::<Entity, With<WorldAssetRoot>>();
    for (level, copy) in copies.iter(world).enumerate().collect::<Vec<_>>() {
        world
            .entity_mut(copy)
            .insert((Visibility::Hidden, LodOverride::forced(level, 0.5)));
    }
    headless.settle(|_| true);
    let world = headless.app.world_mut();
    let sources: HashSet<_> = world
        .query::<&LodState>()
        .iter(world)
        .map(|it| it.full_detail().id())
        .collect();
    let sources = sources
        .iter()
        .filter_map(|&id| world.resource::<Assets<Mesh>>().get(id));
    let source = sources.map(common::bytes_of).sum::<usize>() as f64;
    let levels = world
        .resource::<DiagnosticsStore>()
        .get(&LodDiagnosticsPlugin::LEVEL_BYTES);
    1.0 + levels.and_then(|levels| levels.value()).unwrap_or(f64::NAN) / source
}

/// Replaces each mesh by a child for each of meshoptimizer's levels. A level starts where its
/// Hausdorff distance is one pixel at the nearest point of the bounding sphere, in the corner of the view.
fn give_peer_levels(world: &mut World) {
    let camera = world.query::<&Camera>().single(world).expect("one camera");
    let (clip, size) = (
        camera.clip_from_view(),
        camera.physical_viewport_size().expect("a target"),
    );
    let corner = Vec2::new(clip.x_axis.x, clip.y_axis.y).recip();
    let pixels_per_unit = 0.5 * clip.y_axis.y * size.y as f32 * (1.0 + corner.length_squared());

    let mut entities = world.query::<(
        Entity,
        &Mesh3d,
        &MeshMaterial3d<StandardMaterial>,
        &GlobalTransform,
    )>();
    let entities: Vec<_> = (entities.iter(world))
        .map(|(entity, mesh, material, at)| {
            (
                entity,
                mesh.0.clone(),
                material.clone(),
                at.scale().abs().max_element(),
            )
        })
        .collect();
    let mut chains = HashMap::new();
    for (entity, source, material, scale) in entities {
        let (bounds, levels) = &*chains.entry(source.id()).or_insert_with(|| {
            let mesh = world
                .resource::<Assets<Mesh>>()
                .get(&source)
                .expect("a loaded mesh")
                .clone();
            let coarser = peer_chain(&mesh)
                .into_iter()
                .map(|(mesh, error)| (world.add_asset(mesh), error));
            let levels: Vec<_> = [(source.clone(), 0.0)].into_iter().chain(coarser).collect();
            (mesh.compute_aabb().unwrap_or_default(), levels)
        });
        let start = |level: usize| match levels.get(level) {
            _ if level == 0 => 0.0,
            Some((_, error)) => (error * pixels_per_unit + bounds.half_extents.length()) * scale,
            None => f32::MAX,
        };
        world
            .entity_mut(entity)
            .remove::<(Mesh3d, MeshMaterial3d<StandardMaterial>)>();
        for (level, (mesh, _)) in levels.iter().enumerate() {
            let range = VisibilityRange {
                use_aabb: true,
                ..VisibilityRange::abrupt(start(level), start(level + 1))
            };
            world.spawn((
                Mesh3d(mesh.clone()),
                material.clone(),
                range,
                ChildOf(entity),
            ));
        }
    }
}

/// Halvings of the welded positions down to 64 triangles, so that no seam holds the peer back. Each
/// is ordered for the vertex cache, and comes with its measured distance from the source.
fn peer_chain(mesh: &Mesh) -> Vec<(Mesh, f32)> {
    let positions = mesh
        .attribute(Mesh::ATTRIBUTE_POSITION)
        .and_then(|it| it.as_float3())
        .expect("positions");
    let vertices =
        VertexDataAdapter::new(bytemuck::cast_slice(positions), 12, 0).expect("whole positions");
    let source: Vec<u32> = match mesh.indices() {
        Some(indices) => indices.iter().map(|index| index as u32).collect(),
        None => (0..positions.len() as u32).collect(),
    };
    let corners = |indices: &[u32]| -> Vec<[Vec3; 3]> {
        let triangles = indices.as_chunks::<3>().0.iter();
        triangles
            .map(|triangle| triangle.map(|index| positions[index as usize].into()))
            .collect()
    };
    let (mut last, mut error, mut chain) = (
        meshopt::generate_shadow_indices(&source, &vertices),
        0.0f32,
        Vec::new(),
    );
    while last.len() > 3 * 64 {
        let next = meshopt::simplify(
            &last,
            &vertices,
            (last.len() / 6).max(64) * 3,
            1.0,
            SimplifyOptions::None,
            None,
        );
        let Some(distance) =
            compare(&corners(&source), &corners(&next)).filter(|_| next.len() < last.len())
        else {
            break;
        };
        (last, error) = (next, error.max(distance.hausdorff));
        let mut indices = meshopt::optimize_vertex_cache(&last, positions.len());
        let used = meshopt::optimize_vertex_fetch(
            &mut indices,
            &(0..positions.len() as u32).collect::<Vec<_>>(),
        );
        let indices = match used.len() < 0xffff {
            true => Indices::U16(indices.into_iter().map(|index| index as u16).collect()),
            false => Indices::U32(indices),
        };
        let level = mesh
            .clone()
            .with_inserted_indices(Indices::U32(used))
            .with_duplicated_vertices();
        chain.push((level.with_inserted_indices(indices), error));
    }
    chain
}
