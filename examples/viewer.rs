//! Shows a model with level of detail. Drag to turn, scroll to zoom, and read the triangles in the title.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;
use clap::Parser;
use common::{headless::Headless, model::Model, orbit::Orbit};
use std::path::PathBuf;

#[derive(Parser, Resource, Clone)]
struct Arguments {
    /// A glTF, OBJ, PLY, STL or .pmesh file
    file: Option<PathBuf>,
    /// World units from the centre of the scene's bounds [default: it fills the view]
    #[arg(long)]
    distance: Option<f32>,
    /// The allowed error. 0 is full detail
    #[arg(long, default_value_t = 1.0)]
    pixels: f32,
    /// Saves a picture without opening a window, and prints the triangles as JSON
    #[arg(long)]
    screenshot: Option<PathBuf>,
}

fn main() -> AppExit {
    let arguments = Arguments::parse();
    let model = Model::new(arguments.file.clone());
    let mut app = App::new();
    app.add_plugins((
        model.plugins(arguments.screenshot.is_some()),
        ProgressiveMeshPlugin::default(),
    ))
    .add_plugins((common::model::plugin, common::orbit::plugin))
    .insert_resource(LodSettings::default().with_pixel_error(arguments.pixels))
    .insert_resource(ClearColor(common::BACKGROUND))
    .insert_resource(model)
    .insert_resource(arguments.clone())
    .add_systems(
        Update,
        (
            add_camera.run_if(resource_changed::<Model>),
            common::show_triangles,
        ),
    );

    let Some(output) = arguments.screenshot else {
        return app.run();
    };
    let mut headless = Headless::new(app, UVec2::new(1280, 720));
    headless.settle(|world| world.resource::<Model>().bounds.is_some());
    if let Err(cause) = headless.picture().save(&output) {
        common::fail(format!("{}: {cause}", output.display()));
    }
    let (triangles, full_triangles) = common::count_triangles(headless.app.world_mut());
    println!(
        "{}",
        serde_json::json!({"triangles": triangles, "full_triangles": full_triangles})
    );
    AppExit::Success
}

fn add_camera(mut commands: Commands, model: Res<Model>, arguments: Res<Arguments>) {
    if let Some(bounds) = model.bounds {
        let distance = arguments
            .distance
            .unwrap_or(2.4 * bounds.half_extents.length());
        commands.spawn(Orbit::new(bounds.center.into(), distance));
        common::add_light(&mut commands, 0.0);
    }
}
