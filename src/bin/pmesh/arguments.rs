//! The command line's grammar. The doc comments on commands and flags are its help text.

use crate::scene_cut::CutTarget;
use clap::{
    Args, Parser, Subcommand,
    builder::{PathBufValueParser, TypedValueParser},
    value_parser,
};
use std::path::PathBuf;

/// Bakes progressive meshes, and extracts, describes and compares their levels of detail.
///
/// Reads .gltf, .glb, .obj, .ply, .stl, .terrain.ron and .pmesh files.
#[derive(Parser)]
#[command(name = "pmesh", version, arg_required_else_help = false)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as one JSON object, on one line
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Bake every mesh of a model
    Bake(BakeArgs),
    /// Write a model at one level of detail, baking it first if needed
    Extract(ExtractArgs),
    /// Print the levels of each mesh, baking it first if needed
    Info {
        /// The model
        input: PathBuf,
        /// Bake settings. With them, baked data in the input is not used
        #[arg(long, value_name = "FILE.ron")]
        settings: Option<PathBuf>,
    },
    /// Write the regions that the Regions method finds as vertex colors, and list their weights
    Regions(RegionsArgs),
    /// Print the RMS and Hausdorff distance between two models
    Compare {
        /// The reference, whose bounding box gives the scale
        a: PathBuf,
        /// The other model
        b: PathBuf,
    },
}

#[derive(Args)]
pub struct BakeArgs {
    /// The model
    pub input: PathBuf,
    /// A .pmesh file, or a .glb that any viewer opens
    #[arg(short, long, value_parser = path_ending_in(&["pmesh", "glb"]))]
    pub output: PathBuf,
    /// Bake settings. With them, baked data in the input is not used
    #[arg(long, value_name = "FILE.ron")]
    pub settings: Option<PathBuf>,
    /// Threads to bake on [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Args)]
pub struct ExtractArgs {
    /// The model, baked or not
    pub input: PathBuf,
    /// An .obj, .ply or .glb file
    #[arg(short, long, value_parser = path_ending_in(&["obj", "ply", "glb"]))]
    pub output: PathBuf,
    #[command(flatten)]
    pub target: TargetArgs,
    /// Geomorph this far toward the level of detail with half the triangles, from 0 to 1
    #[arg(long, value_name = "B", default_value_t = 0.0, value_parser = parse_fraction, allow_negative_numbers = true)]
    pub blend: f64,
    /// Bake settings. With them, baked data in the input is not used
    #[arg(long, value_name = "FILE.ron")]
    pub settings: Option<PathBuf>,
}

#[derive(Args)]
pub struct RegionsArgs {
    /// The model
    pub input: PathBuf,
    /// A .ply or .obj file, with a color for each region
    #[arg(short, long, value_parser = path_ending_in(&["ply", "obj"]))]
    pub output: PathBuf,
    /// Bake settings, which give the options of the Regions method
    #[arg(long, value_name = "FILE.ron")]
    pub settings: Option<PathBuf>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct TargetArgs {
    /// The finest level of detail with at most N triangles, counting every instance
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    triangles: Option<u64>,
    /// The same, with N as a fraction of the source's triangles, from 0 to 1
    #[arg(long, value_name = "R", value_parser = parse_fraction, allow_negative_numbers = true)]
    ratio: Option<f64>,
    /// The coarsest level of detail within this distance of the source, in the input's units (for a terrain, vertically)
    #[arg(long, value_name = "E", value_parser = parse_distance, allow_negative_numbers = true)]
    error: Option<f64>,
}

impl TargetArgs {
    /// The target of whichever flag was given. Clap requires exactly one.
    pub fn resolve(&self, source_triangles: u64) -> CutTarget {
        if let Some(error) = self.error {
            return CutTarget::Error(error);
        }
        let from_ratio = (self.ratio.unwrap_or(1.0) * source_triangles as f64).floor() as u64;
        CutTarget::Triangles(self.triangles.unwrap_or(from_ratio))
    }
}

/// What is wrong with the arguments, on one line: clap's first paragraph, and its tip if it has one.
pub fn one_line_error(error: &clap::Error) -> String {
    let text = error.to_string();
    let mut paragraphs = text
        .trim_start_matches("error:")
        .split("\n\n")
        .map(str::trim);
    let cause = paragraphs.next().unwrap_or_default();
    let tip = paragraphs
        .find(|paragraph| paragraph.starts_with("tip:"))
        .unwrap_or("see --help");
    format!("{cause} ({tip})")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

fn path_ending_in(extensions: &'static [&str]) -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(move |path| {
        let extension = path.extension().unwrap_or_default();
        if extensions
            .iter()
            .any(|allowed| extension.eq_ignore_ascii_case(allowed))
        {
            Ok(path)
        } else {
            Err(format!(
                "the name must end in .{}",
                extensions.join(" or .")
            ))
        }
    })
}

fn parse_fraction(text: &str) -> Result<f64, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|number| (0.0..=1.0).contains(number));
    number.ok_or("it must be a number from 0 to 1")
}

fn parse_distance(text: &str) -> Result<f64, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|number| (0.0..=f64::MAX).contains(number));
    number.ok_or("it must be a finite number, 0 or more")
}
