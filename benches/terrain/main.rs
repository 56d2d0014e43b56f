//! The triangles that terrain needs, at a fixed error and in flight, and what it costs.
//!
//! `scripts/engine-free bench --bench terrain -- [--maps FOLDER] [--delatin] [--side 4097] [--write-world FOLDER]`

#[path = "../common/mod.rs"]
mod common;
mod costs;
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
};

#[derive(Parser)]
struct Arguments {
    /// A folder that holds the public height maps. Without it, a generated map is flown over.
    #[arg(long)]
    maps: Option<PathBuf>,
    /// Times the bake of those maps, and of a generated one, beside Delatin. It needs Python's `pydelatin`.
    #[arg(long)]
    delatin: bool,
    /// Times the first ground and a crater on a generated map with this side.
    #[arg(long)]
    side: Option<usize>,
    /// Writes a generated world of 16,385² samples, for the `terrain_frames` benchmark.
    #[arg(long)]
    write_world: Option<PathBuf>,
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

/// That of an SRTM tile.
const DELATIN_SIDE: usize = 3601;

impl PublicMap {
    fn read(&self, folder: &Path) -> Outcome<(TerrainSettings, Vec<u8>)> {
        let settings = TerrainSettings::new(self.file)
            .with_encoding(self.encoding)
            .with_cell_size(self.cell_size)
            .with_height_scale(self.height_scale);
        let path = folder.join(self.file);
        let bytes = fs::read(&path).map_err(|cause| format!("{}: {cause}", path.display()))?;
        Ok((settings, bytes))
    }
}

fn generated_map(side: usize) -> Outcome<(TerrainSettings, Vec<u8>)> {
    let settings = TerrainSettings::new("generated.png")
        .with_cell_size(10.0)
        .with_height_scale(costs::HEIGHT_SCALE);
    Ok((settings, costs::generated_png([0, 0], side)?))
}

fn main() -> ExitCode {
    exit_code(run(Arguments::parse()))
}

fn run(arguments: Arguments) -> Outcome {
    if let Some(folder) = arguments.write_world {
        return costs::write_world(&folder, 16);
    }
    if arguments.delatin {
        let folders = arguments.maps.iter();
        let public = folders.flat_map(|folder| PUBLIC_MAPS.iter().map(|map| map.read(folder)));
        let generated = generated_map(arguments.side.unwrap_or(DELATIN_SIDE));
        return costs::print_beside_delatin(
            &public.chain([generated]).collect::<Outcome<Vec<_>>>()?,
        );
    }
    match (arguments.side, arguments.maps) {
        (Some(side), _) => {
            let (settings, png) = generated_map(side)?;
            costs::print_game_costs(&settings, &png, tempfile::tempdir()?.path())
        }
        (None, Some(folder)) => public_maps(&folder),
        (None, None) => baked(generators::landscape(1025, 1025, 1))
            .map(|terrain| flight::print_table([("generated", &terrain)])),
    }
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
        let (settings, bytes) = map.read(folder)?;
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
