//! Many copies of a model, from next to the camera to far away.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;
use clap::Parser;
use common::{field, model::Model};
use std::path::PathBuf;

#[derive(Parser)]
struct Arguments {
    /// A glTF, OBJ, PLY, STL or .pmesh file
    file: Option<PathBuf>,
    /// How many copies
    #[arg(long, default_value_t = 400)]
    count: u32,
    /// The allowed error. 0 is full detail
    #[arg(long, default_value_t = 1.0)]
    pixels: f32,
    /// The most triangles to draw
    #[arg(long)]
    budget: Option<usize>,
    /// Times this many frames without opening a window, and prints the result as JSON
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// With --frames, saves a picture too
    #[arg(long, requires = "frames")]
    screenshot: Option<PathBuf>,
}

fn main() -> AppExit {
    let arguments = Arguments::parse();
    let is_headless = arguments.frames.is_some();
    let settings = LodSettings::default()
        .with_pixel_error(arguments.pixels)
        .with_triangle_budget(arguments.budget);
    let mut app = Model::new(arguments.file).app(is_headless, default());
    app.add_plugins((field::plugin, common::triangles_plugin))
        .insert_resource(settings)
        .insert_resource(field::Field {
            count: arguments.count,
            starts_hidden: is_headless,
        });

    let Some(frames) = arguments.frames else {
        return app.run();
    };
    let mut headless = common::settled(app, Model::is_there);
    field::show(&mut headless);
    let frame = field::median_frame(&mut headless, frames);
    common::report(&mut headless, arguments.screenshot, Some(frame))
}
