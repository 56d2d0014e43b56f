//! Shows a model with level of detail. Drag to turn, scroll to zoom, and drop a file to open it.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;
use clap::Parser;
use common::{model::Model, orbit::Orbit};
use std::path::PathBuf;

#[derive(Parser, Resource, Clone)]
struct Arguments {
    /// A glTF, OBJ, PLY, STL, .terrain.ron or .pmesh file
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
    let mut app = Model::new(arguments.file.clone()).app(arguments.screenshot.is_some(), default());
    app.add_plugins((common::orbit::plugin, common::triangles_plugin))
        .insert_resource(LodSettings::default().with_pixel_error(arguments.pixels))
        .insert_resource(arguments.clone())
        .add_systems(Startup, setup)
        .add_systems(Update, frame_model.run_if(resource_changed::<Model>));

    if arguments.screenshot.is_some() {
        return common::report(
            &mut common::settled(app, Model::is_there),
            arguments.screenshot,
            None,
        );
    }
    #[cfg(feature = "inspector")]
    app.add_plugins(bevy_progressive_mesh::LodInspectorPlugin::default());
    app.add_systems(Update, common::model::open_dropped).run()
}

fn setup(mut commands: Commands) {
    commands.spawn(Orbit::new(Vec3::ZERO, 1.0));
    common::add_light(&mut commands, 0.0);
}

fn frame_model(model: Res<Model>, mut arguments: ResMut<Arguments>, mut orbit: Single<&mut Orbit>) {
    if let Some(bounds) = model.bounds {
        let distance = arguments.distance.take();
        **orbit = Orbit::new(
            bounds.center.into(),
            distance.unwrap_or(2.4 * bounds.half_extents.length()),
        );
    }
}
