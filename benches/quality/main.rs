//! How far each simplifier's result is from the source, and how far it says it is.
//!
//! `scripts/engine-free bench --bench quality -- [FILES] [--plot OUT.svg | --methods | --texture IMAGE ...]`

#[path = "../common/mod.rs"]
mod common;
mod face;
mod methods;
mod raster;
mod table;

use bevy_progressive_mesh::{
    Method, measure,
    mesh::{Bounds, SourceMesh},
};
use clap::Parser;
use common::*;
use glam::Vec3;
use std::{fs, path::PathBuf, process::ExitCode};

/// The table's rows have the source's triangles over these.
const TABLE_DIVISORS: [usize; 2] = [10, 100];
const PLOT_DIVISORS: [usize; 8] = [2, 5, 10, 20, 50, 100, 200, 500];
/// Below this a plot shows luck more than method.
const FEWEST_PLOTTED: usize = 32;

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// Also draws error against triangles, as SVG.
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Compares the four methods with each other, in time too, in place of the peer.
    #[arg(long)]
    methods: bool,
    #[command(flatten)]
    face: face::Options,
}

enum Simplifier {
    Ours(Method),
    Peer(peer::Options),
}

const fn peer(moves_vertices: bool, prunes: bool) -> Simplifier {
    Simplifier::Peer(peer::Options {
        moves_vertices,
        prunes,
    })
}

const SIMPLIFIERS: [(&str, Simplifier); 6] = [
    ("TwoSided", Simplifier::Ours(Method::TwoSided)),
    ("Quadric", Simplifier::Ours(Method::Quadric)),
    ("meshoptimizer", peer(false, false)),
    ("meshoptimizer, moved", peer(true, false)),
    ("meshoptimizer, pruned", peer(false, true)),
    ("meshoptimizer, moved and pruned", peer(true, true)),
];

/// One simplified mesh. Distances are in thousandths of the source's diagonal.
struct Sample {
    triangles: usize,
    rms: f64,
    hausdorff: f64,
    claimed: f64,
}

/// One model at one count of triangles.
struct Trial {
    divisor: usize,
    target: usize,
    /// For each of [`SIMPLIFIERS`], its result, unless it left no surface.
    samples: Vec<Option<Sample>>,
}

struct ModelTrials {
    name: String,
    trials: Vec<Trial>,
}

fn main() -> ExitCode {
    exit_code(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Outcome {
    if let Some(texture) = &arguments.face.texture {
        let mut meshes = arguments.inputs.meshes()?.into_iter();
        return meshes.try_for_each(|source| face::run(&arguments.face, texture, source));
    }
    if arguments.methods {
        return arguments.inputs.meshes()?.iter().try_for_each(methods::run);
    }
    let mut models = Vec::new();
    for source in arguments.inputs.meshes()? {
        eprintln!("measuring {}", source.name);
        let is_wanted = |divisor: &usize| {
            let is_plotted = source.triangle_count() / divisor >= FEWEST_PLOTTED;
            TABLE_DIVISORS.contains(divisor) || arguments.plot.is_some() && is_plotted
        };
        let trials = try_all(&source, PLOT_DIVISORS.into_iter().filter(is_wanted))?;
        let name = source.name;
        models.push(ModelTrials { name, trials });
    }
    table::print(&models);
    if let Some(path) = &arguments.plot {
        let written = fs::write(path, plot_of(&models)?);
        written.map_err(|error| format!("{}: {error}", path.display()))?;
    }
    Ok(())
}

/// Two panels for each model. Pruning is left out: on one piece it would hide the lines without it.
fn plot_of(models: &[ModelTrials]) -> Outcome<String> {
    let measures: [(&str, fn(&Sample) -> f64); 2] = [
        ("Hausdorff distance", |sample| sample.hausdorff),
        ("RMS distance", |sample| sample.rms),
    ];
    let panels = models.iter().flat_map(|model| {
        measures.map(|(title, measure)| {
            let curve = |column: usize| {
                let samples = model.trials.iter().flat_map(|trial| &trial.samples[column]);
                samples
                    .map(|sample| [sample.triangles as f64, measure(sample)])
                    .collect()
            };
            plot::Panel {
                title: format!("{}: {title}", model.name),
                curves: (0..SIMPLIFIERS.len()).map(curve).collect(),
            }
        })
    });
    let legend = SIMPLIFIERS.map(|(name, _)| name);
    Ok(plot::svg(
        &legend,
        "thousandths of the diagonal",
        &panels.collect::<Vec<_>>(),
    )?)
}

fn try_all(source: &SourceMesh, divisors: impl Iterator<Item = usize>) -> Outcome<Vec<Trial>> {
    let original: Vec<_> = source.corners().collect();
    let unit = f64::from(Bounds::around(source.corners().flatten()).diagonal()) / 1000.0;
    let sample = |(simplified, claimed): (Vec<[Vec3; 3]>, f32)| {
        let distance = measure::compare(&original, &simplified)?;
        Some(Sample {
            triangles: simplified.len(),
            rms: f64::from(distance.rms) / unit,
            hausdorff: f64::from(distance.hausdorff) / unit,
            claimed: f64::from(claimed) / unit,
        })
    };
    let trials = divisors.map(|divisor| Trial {
        divisor,
        target: original.len() / divisor,
        samples: Vec::new(),
    });
    let mut trials: Vec<_> = trials.collect();
    let welded = peer::Welded::new(source);
    for (_, simplifier) in SIMPLIFIERS {
        let simplify: Box<dyn Fn(usize) -> _> = match simplifier {
            Simplifier::Ours(method) => {
                let baked = bake_for_distance(method, source)?;
                Box::new(move |target| {
                    let cut = baked.cut_with_triangles(target);
                    (baked.extract(cut).corners().collect(), baked.error(cut))
                })
            }
            Simplifier::Peer(options) => {
                let welded = &welded;
                Box::new(move |target| welded.simplified(target, options))
            }
        };
        for trial in &mut trials {
            trial.samples.push(sample(simplify(trial.target)));
        }
    }
    Ok(trials)
}
