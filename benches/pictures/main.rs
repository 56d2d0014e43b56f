//! Triangles against the error of the rendered picture: of single models beside meshoptimizer, and of whole scenes.
//!
//! `cargo bench --all-features --profile dev --bench pictures -- [MODEL.glb...] [--plot OUT.svg]`
//! `cargo bench --all-features --profile dev --bench pictures -- --scene FILE [--models FOLDER] [--pixels 1,4] [--clusters] [--impostors]`

mod clusters;
#[path = "../../examples/common/headless.rs"]
#[allow(dead_code, reason = "the examples use the rest")]
mod headless;
mod models;
mod peer;
#[path = "../common/plot.rs"]
mod plot;
mod scene;
#[path = "../common/scene_file.rs"]
mod scene_file;
mod scores;
mod studio;

use bevy::prelude::*;
use clap::Parser;
use std::path::PathBuf;

#[derive(Parser)]
struct Arguments {
    /// glTF files. With none, the examples' shell is used.
    files: Vec<PathBuf>,
    /// Also draws the error against the triangles, as SVG.
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Leaves out meshoptimizer, which takes most of the time.
    #[arg(long)]
    without_peer: bool,
    /// Draws a scene instead. Its lines are `camera X Y Z TO_X TO_Y TO_Z` and `model FILE X Y Z YAW_DEGREES SCALE`.
    #[arg(long, value_name = "FILE")]
    scene: Option<PathBuf>,
    /// The scene is one large mesh, which is compared with meshoptimizer's cluster hierarchy.
    #[arg(long, requires = "scene")]
    clusters: bool,
    /// Draws the scene with impostors, and also prints its frame rate and the memory of its atlases.
    #[arg(long, requires = "scene", conflicts_with_all = ["clusters", "flight"])]
    impostors: bool,
    /// The folder of the scene's models.
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    models: PathBuf,
    /// The pixel errors to draw with. The first is the one that is compared.
    #[arg(long, value_delimiter = ',')]
    pixels: Vec<f32>,
    /// The height of a scene's pictures, which are 16:9.
    #[arg(long, default_value_t = 720)]
    height: u32,
    /// Also moves each camera of the scene forward and turns it, for this many frames.
    #[arg(long, default_value_t = 0)]
    flight: usize,
    /// Keeps every picture in this folder.
    #[arg(long, value_name = "FOLDER")]
    save: Option<PathBuf>,
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result {
    let mut arguments = Arguments::parse();
    if arguments.pixels.is_empty() {
        arguments.pixels = match arguments.scene {
            Some(_) => vec![1.0],
            None => vec![1.0, 0.5, 2.0],
        };
    }
    match &arguments.scene {
        Some(file) if arguments.clusters => clusters::run(file, &arguments),
        Some(file) => scene::run(file, &arguments),
        None => models::run(&arguments),
    }
}
