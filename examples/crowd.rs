//! Many copies of a model, from next to the camera to far away.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;
use clap::Parser;
use common::{
    headless::Headless,
    model::{FirstCopy, Model},
};
use std::{path::PathBuf, time::Instant};

#[derive(Parser, Resource, Clone)]
struct Arguments {
    /// A glTF, OBJ, PLY, STL or .pmesh file
    file: Option<PathBuf>,
    /// How many copies
    #[arg(long, default_value_t = 400)]
    count: u32,
    /// The allowed error. 0 is full detail
    #[arg(long, default_value_t = 1.0)]
    pixels: f32,
    /// Times this many frames without opening a window, and prints the result as JSON
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// With --frames, saves a picture too
    #[arg(long, requires = "frames")]
    screenshot: Option<PathBuf>,
}

fn main() -> AppExit {
    let arguments = Arguments::parse();
    let model = Model::new(arguments.file.clone());
    let mut app = App::new();
    app.add_plugins((
        model.plugins(arguments.frames.is_some()),
        ProgressiveMeshPlugin::default(),
        common::model::plugin,
    ))
    .insert_resource(LodSettings::default().with_pixel_error(arguments.pixels))
    .insert_resource(ClearColor(common::BACKGROUND))
    .insert_resource(model)
    .insert_resource(arguments.clone())
    .add_systems(Update, spread_copies.run_if(resource_changed::<Model>));

    let Some(frames) = arguments.frames else {
        return app.add_systems(Update, common::show_triangles).run();
    };
    let mut headless = Headless::new(app, UVec2::new(1280, 720));
    headless.settle(|world| world.resource::<Model>().bounds.is_some());
    // The copies stay hidden until their levels are ready, since a frame of them all at full detail is slow.
    let world = headless.app.world_mut();
    world
        .query_filtered::<&mut Visibility, With<WorldAssetRoot>>()
        .iter_mut(world)
        .for_each(|mut visibility| *visibility = Visibility::Inherited);
    headless.settle(|_| true);
    let mut times: Vec<_> = (0..frames)
        .map(|_| (Instant::now(), headless.frame()).0.elapsed())
        .collect();
    times.sort();
    if let Some(output) = arguments.screenshot {
        headless
            .picture()
            .save(&output)
            .unwrap_or_else(|cause| common::fail(format!("{}: {cause}", output.display())));
    }
    let (triangles, full_triangles) = common::count_triangles(headless.app.world_mut());
    let frame_ms = times[times.len() / 2].as_secs_f64() * 1000.0;
    println!(
        "{}",
        serde_json::json!({"triangles": triangles, "full_triangles": full_triangles, "frame_ms": frame_ms})
    );
    AppExit::Success
}

/// Rows that widen with the view, so that every copy is in it. Each copy is scaled to a radius of 1.
fn spread_copies(
    mut commands: Commands,
    model: Res<Model>,
    arguments: Res<Arguments>,
    first: Query<Entity, With<FirstCopy>>,
) {
    let Some(bounds) = model.bounds else { return };
    first
        .iter()
        .for_each(|first| commands.entity(first).despawn());
    let scale = bounds.half_extents.length().recip();
    let places = (0..).flat_map(|row: i32| {
        (0..=row).map(move |column| {
            Vec3::new(
                1.2 * (2 * column - row) as f32,
                0.0,
                -5.0 - 2.0 * row as f32,
            )
        })
    });
    for (index, place) in (0..arguments.count).zip(places) {
        let turn = Quat::from_rotation_y(index as f32 * 2.4);
        let centred = place - turn * Vec3::from(bounds.center) * scale;
        let visibility = if arguments.frames.is_some() {
            Visibility::Hidden
        } else {
            Visibility::Inherited
        };
        commands.spawn((
            model.copy(),
            visibility,
            Transform::from_translation(centred)
                .with_rotation(turn)
                .with_scale(Vec3::splat(scale)),
        ));
    }
    let lens = Projection::Perspective(PerspectiveProjection {
        far: 1e5,
        ..default()
    });
    commands.spawn((
        Camera3d::default(),
        lens,
        Transform::from_xyz(0.0, 2.6, 0.0).looking_at(Vec3::new(0.0, 0.0, -11.0), Vec3::Y),
    ));
    common::add_light(&mut commands, 0.0);
}
