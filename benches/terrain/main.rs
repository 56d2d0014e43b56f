//! The triangles that terrain needs, at a fixed error and in flight, and what its bake costs.
//!
//! `scripts/engine-free bench --bench terrain -- [--maps FOLDER] [--sides 1025,4097]`

#[path = "../common/mod.rs"]
mod common;
mod flight;
#[path = "../../tests/terrain/generators.rs"]
mod generators;

use bevy_progressive_mesh::{
    Progress,
    terrain::{
        BakedTerrain, ExtractTarget, HeightEncoding, HeightField, TerrainSettings, bake_terrain,
    },
};
use clap::Parser;
use common::*;
use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Instant,
};

#[derive(Parser)]
struct Arguments {
    /// A folder that holds the public height maps. Without it, a generated map is flown over.
    #[arg(long)]
    maps: Option<PathBuf>,
    /// Times the bake of generated maps with these sides instead. Give the smallest first.
    #[arg(long, value_delimiter = ',')]
    sides: Vec<usize>,
    /// Cargo passes this to every benchmark.
    #[arg(long, hide = true)]
    bench: bool,
}

struct PublicMap {
    file: &'static str,
    encoding: HeightEncoding,
    cell_size: f32,
    height_scale: f32,
    /// Vertical errors in metres, and the triangles that Delatin needs for them.
    delatin: &'static [(f32, usize)],
}

const PUBLIC_MAPS: [PublicMap; 3] = [
    PublicMap {
        file: "puget_sound_16bit.png",
        encoding: HeightEncoding::Grey,
        cell_size: 160.0,
        height_scale: 0.1,
        delatin: &[(10.0, 832_062), (30.0, 305_970), (100.0, 54_844)],
    },
    PublicMap {
        file: "fuji_terrain_rgb.png",
        encoding: HeightEncoding::TerrainRgb,
        cell_size: 60.0,
        height_scale: 1.0,
        delatin: &[(5.0, 123_173), (30.0, 11_140)],
    },
    PublicMap {
        file: "grand_canyon_terrarium.png",
        encoding: HeightEncoding::Terrarium,
        cell_size: 60.0,
        height_scale: 1.0,
        delatin: &[(5.0, 76_053), (30.0, 18_102)],
    },
];

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    exit_code(match (&arguments.maps, &arguments.sides[..]) {
        (Some(folder), []) => public_maps(folder),
        (None, []) => baked(generators::landscape(1025, 1025, 1))
            .map(|terrain| flight::print_table([("generated", &terrain)])),
        (_, sides) => bake_costs(sides),
    })
}

fn baked(field: HeightField) -> Outcome<Arc<BakedTerrain>> {
    Ok(Arc::new(bake_terrain(field, &Progress::default())?))
}

fn public_maps(folder: &Path) -> Outcome {
    print_heading(&[
        "Map",
        "Error, m",
        "Delatin",
        "At the samples",
        "Ratio",
        "Everywhere",
        "Ratio",
    ]);
    let (mut terrains, mut ratios) = (Vec::new(), Vec::new());
    for map in &PUBLIC_MAPS {
        let settings = TerrainSettings::new(map.file)
            .with_encoding(map.encoding)
            .with_cell_size(map.cell_size)
            .with_height_scale(map.height_scale);
        let path = folder.join(map.file);
        let bytes = fs::read(&path).map_err(|cause| format!("{}: {cause}", path.display()))?;
        let terrain = baked(HeightField::read(&settings, &[bytes])?)?;
        for &(error, delatin) in map.delatin {
            let at_samples = terrain.extract(ExtractTarget::Error(error), 0.0);
            let counts = [at_samples, terrain.mesh_within(error)].map(|mesh| mesh.triangles.len());
            let over_delatin = counts.map(|count| count as f64 / delatin as f64);
            ratios.push(over_delatin);
            print_row(&[
                map.file.to_owned(),
                error.to_string(),
                delatin.to_string(),
                counts[0].to_string(),
                figure(over_delatin[0]),
                counts[1].to_string(),
                figure(over_delatin[1]),
            ]);
        }
        terrains.push((map.file, terrain));
    }
    let mean = |column: usize| figure(geometric_mean(ratios.iter().map(|row| row[column])));
    println!("\nGeometric means: {} and {}", mean(0), mean(1));
    flight::print_table(terrains.iter().map(|(name, terrain)| (*name, terrain)));
    Ok(())
}

fn bake_costs(sides: &[usize]) -> Outcome {
    println!("The bake has {} threads.", rayon::current_num_threads());
    print_heading(&[
        "Side",
        "Bake, s",
        "Over the first",
        "Processor time, s",
        "Over the first",
        "Peak memory, GB",
        "File, bytes a sample",
        "Reading the file, s",
    ]);
    let mut first = None;
    for &side in sides {
        let field = generators::landscape(side, side, 1);
        let start = Instant::now();
        let cpu_before = processor_seconds();
        let terrain = baked(field)?;
        let seconds = start.elapsed().as_secs_f64();
        let cpu_seconds = processor_seconds() - cpu_before;
        let peak = peak_bytes();
        let (first_seconds, first_cpu_seconds) = *first.get_or_insert((seconds, cpu_seconds));
        let file = terrain.to_bytes();
        drop(terrain);
        let start = Instant::now();
        BakedTerrain::from_bytes(&file)?;
        print_row(&[
            side.to_string(),
            figure(seconds),
            figure(seconds / first_seconds),
            figure(cpu_seconds),
            figure(cpu_seconds / first_cpu_seconds),
            figure(peak / 1e9),
            figure(file.len() as f64 / (side * side) as f64),
            figure(start.elapsed().as_secs_f64()),
        ]);
    }
    Ok(())
}

/// The most memory that the process has held so far. It is NaN where there is no `/proc`.
fn peak_bytes() -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mut words = status
        .split_whitespace()
        .skip_while(|&word| word != "VmHWM:");
    let kibibytes = words.nth(1).and_then(|word| word.parse().ok());
    kibibytes.unwrap_or(f64::NAN) * 1024.0
}

/// User and system time of all threads. Other work on the machine affects it less than wall time.
/// It is NaN where there is no `/proc`.
fn processor_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let Some((_, fields)) = stat.rsplit_once(')') else {
        return f64::NAN;
    };
    let ticks = fields.split_whitespace().skip(11).take(2);
    ticks
        .map(|field| field.parse().unwrap_or(f64::NAN))
        .sum::<f64>()
        / 100.0
}
