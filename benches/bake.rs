//! How long a whole bake takes beside meshoptimizer's chain of halvings, and what its file costs.
//!
//! `scripts/engine-free bench --bench bake -- [FILES] [--runs N] [--threads N]`
//!
//! With `--growth`, how time and memory grow from 250,000 triangles to ten times as many. With
//! `--shapes`, the time for awkward shapes over that for a sphere. With `--clusters`, the time with a
//! cluster hierarchy over that without. `--growth 2000000` starts from that size.

mod common;

use bevy_progressive_mesh::{
    BakeSettings, Clusters, Method, Progress, bake,
    mesh::{Encoding, Part, SourceMesh},
    progressive::BakedMesh,
};
use clap::Parser;
use common::*;
use cpu_time::ProcessTime;
use glam::Vec3;
use std::{hint::black_box, num::NonZeroUsize, process::ExitCode, time::Instant};

#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, usize::MAX);

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// Each time is the median of this many runs.
    #[arg(long, default_value = "5")]
    runs: NonZeroUsize,
    /// The bake's threads, or 0 for one a core. meshoptimizer always has one.
    #[arg(long, default_value_t = 0)]
    threads: usize,
    /// Bakes one generated shape at this size and at ten times that instead, with its peak memory.
    #[arg(long, value_name = "TRIANGLES", num_args = 0..=1, default_missing_value = "250000")]
    growth: Option<usize>,
    /// With `--growth`, leaves out `Quadric`.
    #[arg(long)]
    default_method: bool,
    /// Bakes each file with and without a cluster hierarchy instead.
    #[arg(long)]
    clusters: bool,
    /// Bakes generated shapes of about this many triangles instead.
    #[arg(long, value_name = "TRIANGLES")]
    shapes: Option<u32>,
}

/// The medians of one method on one mesh. Times are in seconds.
struct Measured {
    bake: f64,
    chain: f64,
    decode: f64,
    file_bytes: usize,
}

fn main() -> ExitCode {
    exit_code(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Outcome {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads);
    pool.build_global()?;
    if let Some(triangles) = arguments.growth {
        return growth(triangles, arguments);
    }
    if let Some(triangles) = arguments.shapes {
        return awkward_shapes(triangles, arguments.runs);
    }
    let meshes = arguments.inputs.meshes()?;
    if arguments.clusters {
        return clusters(&meshes, arguments.runs);
    }
    let (runs, threads) = (arguments.runs, rayon::current_num_threads());
    println!("Medians of {runs} runs. The bake has {threads} threads, and meshoptimizer one.");
    print_heading(&[
        "Model",
        "Triangles",
        "Method",
        "Bake, s",
        "µs a triangle",
        "meshoptimizer's chain, s",
        "Bake / chain",
        "File / raw buffers",
        "Reading the file, ms",
    ]);
    let mut ratios = METHODS.map(|_| Vec::new());
    for source in &meshes {
        let triangles = source.triangle_count();
        let raw_bytes: usize = source.parts.iter().map(raw_bytes).sum();
        for (method, ratios) in METHODS.into_iter().zip(&mut ratios) {
            let it = measure(source, runs, || bake_by(method.clone(), source))?;
            let (time, size) = (it.bake / it.chain, it.file_bytes as f64 / raw_bytes as f64);
            ratios.push([time, size]);
            print_row(&[
                source.name.clone(),
                triangles.to_string(),
                format!("{method:?}"),
                figure(it.bake),
                figure(it.bake * 1e6 / triangles as f64),
                figure(it.chain),
                figure(time),
                figure(size),
                figure(it.decode * 1e3),
            ]);
        }
    }
    print_heading(&["Geometric mean", "Bake / chain", "File / raw buffers"]);
    for (method, ratios) in METHODS.iter().zip(ratios) {
        let mean = |column: usize| figure(geometric_mean(ratios.iter().map(|it| it[column])));
        print_row(&[format!("{method:?}"), mean(0), mean(1)]);
    }
    Ok(())
}

fn clusters(meshes: &[SourceMesh], runs: NonZeroUsize) -> Outcome {
    print_heading(&[
        "Model",
        "Plain levels, s",
        "Clusters, s",
        "Ratio",
        "File size ratio",
    ]);
    for source in meshes {
        let (mut times, mut bytes) = ([Vec::new(), Vec::new()], [0; 2]);
        for _ in 0..runs.get() {
            for (index, clusters) in [Clusters::Off, Clusters::On].into_iter().enumerate() {
                let settings = BakeSettings::default().with_clusters(clusters);
                let run = || bake(source, &settings, &Progress::default());
                bytes[index] = timed(&mut times[index], run)?.to_bytes().len();
            }
        }
        let [plain, clustered] = times.map(median);
        let figures = [
            plain,
            clustered,
            clustered / plain,
            bytes[1] as f64 / bytes[0] as f64,
        ];
        print_row(&[&[source.name.clone()][..], &figures.map(figure)].concat());
    }
    Ok(())
}

fn growth(triangles: usize, arguments: &Arguments) -> Outcome {
    let ([small, large], runs) = ([triangles, 10 * triangles].map(ring), arguments.runs);
    let threads = rayon::current_num_threads();
    println!("Medians of {runs} runs, on {threads} threads. The peak includes the source.");
    print_heading(&[
        "Method",
        &format!("µs a triangle at {}", small.triangle_count()),
        &format!("At {}", large.triangle_count()),
        "Ratio",
        "Peak heap, bytes a triangle",
        "Serial share",
    ]);
    // The allocator's peak never falls, so the method that needs less goes first.
    let methods = [Method::Quadric, Method::TwoSided].into_iter();
    for method in methods.skip(arguments.default_method.into()) {
        let mut times = [Vec::new(), Vec::new()];
        let mut serial_shares = Vec::new();
        for run in 0..runs.get() {
            timed(&mut times[0], || bake_by(method.clone(), &small))?;
            let start = ProcessTime::now();
            timed(&mut times[1], || bake_by(method.clone(), &large))?;
            // While one thread does serial work, all others are idle.
            let busy = start.elapsed().as_secs_f64();
            let idle = threads as f64 * times[1][run] - busy;
            serial_shares.push(idle / (threads - 1) as f64 / busy);
        }
        let [at_small, at_large] = times.map(median);
        let at_small = at_small * 1e6 / small.triangle_count() as f64;
        let at_large = at_large * 1e6 / large.triangle_count() as f64;
        print_row(&[
            format!("{method:?}"),
            figure(at_small),
            figure(at_large),
            figure(at_large / at_small),
            figure(ALLOCATOR.max_allocated() as f64 / large.triangle_count() as f64),
            match threads {
                1 => "needs two threads".into(),
                _ => figure(median(serial_shares)),
            },
        ]);
    }
    Ok(())
}

fn awkward_shapes(triangles: u32, runs: NonZeroUsize) -> Outcome {
    use shapes::*;
    let side = (triangles / 2).isqrt();
    let (sphere, sheet) = (
        uv_sphere(side, side),
        grid((triangles / 4).isqrt(), |_, _| 0.0),
    );
    let rim = (0..triangles + 2).map(|it| around(it as f32 / (triangles + 2) as f32));
    let disc = Part::new(
        rim.collect(),
        (1..=triangles).map(|it| [0, it, it + 1]).collect(),
    );
    let parts = [
        ("Sphere", smooth_shaded(sphere.clone())),
        ("One fan", disc),
        ("Cylinder with fans", cylinder(triangles / 4, 1.0, 2.0)),
        (
            "Double-sided sheet",
            joined([sheet.clone(), rewound(sheet)]),
        ),
        ("Unwelded triangles", soup(&sphere, 1e-5, 1)),
        ("Facets", flat_shaded(&sphere)),
        (
            "Plate",
            hard_box(Vec3::new(1.0, 0.02, 0.7), (triangles / 12).isqrt()),
        ),
        ("Voxels", voxel_ground(side as i32 * 3 / 7)),
        ("Skin", skinned_tube(side, side)),
        ("Morph target", morphing_grid(side, 0.3)),
    ];
    print_heading(&["Shape", "Triangles", "µs a triangle", "Over the sphere"]);
    let mut of_sphere = None;
    for (name, part) in parts {
        let (source, mut times) = (SourceMesh::from(part), Vec::new());
        for _ in 0..runs.get() {
            timed(&mut times, || bake_by(Method::default(), &source))?;
        }
        let time = median(times) * 1e6 / source.triangle_count() as f64;
        let ratio = time / *of_sphere.get_or_insert(time);
        print_row(&[
            name.into(),
            source.triangle_count().to_string(),
            figure(time),
            figure(ratio),
        ]);
    }
    Ok(())
}

/// The two take turns, so that a change in the machine's load falls on both.
fn measure(
    source: &SourceMesh,
    runs: NonZeroUsize,
    bake: impl Fn() -> Outcome<BakedMesh>,
) -> Outcome<Measured> {
    let welded = peer::Welded::new(source);
    let (mut bakes, mut chains, mut decodes) = (Vec::new(), Vec::new(), Vec::new());
    let mut file = Vec::new();
    for _ in 0..runs.get() {
        timed(&mut chains, || welded.chain());
        file = timed(&mut bakes, &bake)?.to_bytes();
        timed(&mut decodes, || BakedMesh::from_bytes(&file))?;
    }
    Ok(Measured {
        bake: median(bakes),
        chain: median(chains),
        decode: median(decodes),
        file_bytes: file.len(),
    })
}

fn timed<T>(seconds: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = black_box(work());
    seconds.push(start.elapsed().as_secs_f64());
    result
}

/// The vertex buffer in the source's encodings, and 32-bit indices.
fn raw_bytes(part: &Part) -> usize {
    let attributes = part.attributes.iter().map(|attribute| {
        let component = match attribute.encoding {
            Encoding::U8 | Encoding::I8 | Encoding::Unorm8 | Encoding::Snorm8 => 1,
            Encoding::U16 | Encoding::I16 | Encoding::Unorm16 | Encoding::Snorm16 => 2,
            _ => 4,
        };
        component * attribute.values.len()
    });
    size_of_val(&part.positions[..]) + size_of_val(&part.triangles[..]) + attributes.sum::<usize>()
}
