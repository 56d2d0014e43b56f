//! What a terrain costs a game: its bake beside Delatin's mesh, its first ground, and a crater.

use crate::{common::*, generators::*};
use bevy_progressive_mesh::{
    Progress,
    terrain::{
        BakedTerrain, EditableTerrain, HeightField, Refiner, TerrainSettings, TerrainView,
        bake_terrain,
    },
};
use glam::{Vec2, Vec3, Vec3Swizzles};
use std::{
    fs,
    io::Cursor,
    path::Path,
    pin::pin,
    process::Command,
    sync::Arc,
    task::{Context, Waker},
    time::Instant,
};

const RUNS: usize = 5;
const CRATER_CELLS: f32 = 50.0;
/// The heights are 32-bit floats in a file. It prints the seconds of the triangulation alone.
const DELATIN: &str = "
import numpy, pydelatin, sys, time
heights = numpy.fromfile(sys.argv[1], '<f4').reshape(-1, int(sys.argv[2]))
start = time.perf_counter()
pydelatin.Delatin(heights, max_error=float(numpy.ptp(heights)) / 1000)
print(time.perf_counter() - start)
";

fn seconds<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

fn median_run(run: impl Fn() -> Outcome<f64>) -> Outcome<f64> {
    Ok(median((0..RUNS).map(|_| run()).collect::<Outcome<_>>()?))
}

/// The heights of a generated map are 16-bit numbers of this unit, in cells of 10.
pub const HEIGHT_SCALE: f32 = 0.05;

/// A PNG of the square of a generated landscape that starts at `first`.
pub fn generated_png(first: [usize; 2], side: usize) -> Outcome<Vec<u8>> {
    let height = |x: u32, z: u32| {
        let (x, z) = (first[0] + x as usize, first[1] + z as usize);
        [(hills(x, z, 1) / HEIGHT_SCALE) as u16].into()
    };
    let map = image::ImageBuffer::<image::Luma<u16>, _>::from_fn(side as u32, side as u32, height);
    let mut png = Cursor::new(Vec::new());
    map.write_to(&mut png, image::ImageFormat::Png)?;
    Ok(png.into_inner())
}

fn run(command: &mut Command) -> Outcome<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// `pmesh` is timed as a whole, with its reading and writing.
pub fn print_beside_delatin(maps: &[(TerrainSettings, Vec<u8>)]) -> Outcome {
    print_heading(&[
        "Map",
        "Samples",
        "Delatin, s",
        "Bake on one thread, s",
        "Ratio",
        "Extract 1,000 triangles, s",
        "Ratio",
        "File, bytes a sample",
    ]);
    let folder = tempfile::tempdir()?;
    let path = |name: &str| folder.path().join(name);
    let pmesh = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pmesh"));
        command.current_dir(&folder).args(arguments.split(' '));
        let (seconds, output) = seconds(|| run(&mut command));
        output.map(|_| seconds)
    };
    for (settings, file) in maps {
        let field = HeightField::read(settings, &[file])?;
        fs::write(path(&settings.heightmap), file)?;
        fs::write(path("map.terrain.ron"), ron::to_string(settings)?)?;
        let floats = field.heights().iter().flat_map(|it| it.to_le_bytes());
        fs::write(path("heights.r32"), floats.collect::<Vec<_>>())?;
        let mut python = Command::new("python3");
        python.args(["-c", DELATIN]).arg(path("heights.r32"));
        let delatin: f64 = run(python.arg(field.columns().to_string()))?
            .trim()
            .parse()?;
        let bake = pmesh("bake map.terrain.ron -o map.pmesh --threads 1")?;
        let extract = median_run(|| pmesh("extract map.pmesh -o map.ply --triangles 1000"))?;
        let bytes = fs::metadata(path("map.pmesh"))?.len();
        print_row(&[
            settings.heightmap.clone(),
            format!("{} × {}", field.columns(), field.rows()),
            figure(delatin),
            figure(bake),
            figure(bake / delatin),
            figure(extract),
            figure(extract / delatin),
            figure(bytes as f64 / field.heights().len() as f64),
        ]);
    }
    Ok(())
}

/// One step as a game takes it. Returns whether it has sent any triangle.
fn step(refiner: &mut Refiner, view: TerrainView) -> bool {
    let views = [view];
    let polled = pin!(refiner.step(&views)).poll(&mut Context::from_waker(Waker::noop()));
    matches!(polled, std::task::Poll::Ready(updates) if !updates.is_empty())
}

fn lit_refiner(terrain: &EditableTerrain) -> Refiner {
    let mut refiner = Refiner::new(terrain);
    refiner.set_normal_scale(Some(Vec3::ONE));
    refiner
}

/// From 30 cells up and 100 away, toward a point of the ground.
fn view_of(field: &HeightField, point: Vec2) -> TerrainView {
    let ground = field.height_at(point.x, point.y).unwrap_or_default();
    let back = Vec3::new(-100.0, 30.0, 0.0) * field.cell_size();
    camera(point.extend(ground).xzy() + back, -back, 1080.0)
}

/// All of it is on one thread.
pub fn print_game_costs(settings: &TerrainSettings, png: &[u8], folder: &Path) -> Outcome {
    let field = Arc::new(HeightField::read(settings, &[png])?);
    let view = view_of(&field, field.size() / 2.0);
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let bake = || bake_terrain(HeightField::clone(&field), &Progress::default());
    let (whole_bake, baked) = seconds(|| one_thread.install(bake));
    let baked = Arc::new(baked?);
    let [png_path, baked_path] = ["map.png", "map.pmesh"].map(|name| folder.join(name));
    fs::write(&png_path, png)?;
    fs::write(&baked_path, baked.to_bytes())?;

    let decode = median_run(|| {
        let (seconds, image) = seconds(|| image::open(&png_path));
        Ok(image.map(|_| seconds)?)
    })?;
    let first_ground = |load: &dyn Fn() -> Outcome<EditableTerrain>| {
        median_run(|| {
            let start = Instant::now();
            let mut refiner = lit_refiner(&load()?);
            assert!(step(&mut refiner, view));
            Ok(start.elapsed().as_secs_f64())
        })
    };
    let from_png = first_ground(&|| {
        let field = HeightField::read(settings, &[fs::read(&png_path)?])?;
        Ok(EditableTerrain::new(field))
    })?;
    let from_bake = first_ground(&|| {
        let baked = BakedTerrain::from_bytes(&fs::read(&baked_path)?)?;
        Ok(EditableTerrain::from_baked(baked.into()))
    })?;
    let settle = |refiner: &mut Refiner, view| {
        step(refiner, view);
        while refiner.has_work() {
            step(refiner, view);
        }
    };
    let mut terrain = EditableTerrain::from_baked(baked);
    let [all_unbaked, all_baked] = [&EditableTerrain::new(field.clone()), &terrain]
        .map(|terrain| seconds(|| settle(&mut lit_refiner(terrain), view)).0);

    // Each is on a corner of four tiles, which is the worst place.
    let mut refiner = lit_refiner(&terrain);
    let radius = 0.5 * CRATER_CELLS * field.cell_size();
    let mut craters = Vec::new();
    for run in 0..RUNS {
        let corner =
            (field.size() / field.cell_size() / 128.0).round() + Vec2::new(run as f32 + 1.0, 1.0);
        let center = corner * 64.0 * field.cell_size();
        let view = view_of(&field, center);
        settle(&mut refiner, view);
        let start = Instant::now();
        let crater = |point: Vec3| point.y - 0.5 * (radius - point.xz().distance(center)).max(0.0);
        terrain.edit_heights([center - radius, center + radius], crater)?;
        refiner.follow(&terrain);
        assert!(step(&mut refiner, view));
        craters.push(start.elapsed().as_secs_f64());
    }

    print_heading(&["", "Seconds", "Over", "Ratio"]);
    let (png, bake) = (("decoding the PNG", decode), ("the whole bake", whole_bake));
    for (name, seconds, (peer, peer_seconds)) in [
        ("Decoding the PNG", decode, png),
        ("First ground, from the PNG", from_png, png),
        ("First ground, from the baked file", from_bake, png),
        ("The whole bake", whole_bake, bake),
        (
            "All the detail of one view, with no bake",
            all_unbaked,
            bake,
        ),
        ("The same from the baked file", all_baked, bake),
        ("A crater", median(craters), bake),
    ] {
        print_row(&[
            name.into(),
            figure(seconds),
            peer.into(),
            figure(seconds / peer_seconds),
        ]);
    }
    Ok(())
}

/// Writes a world of `maps` × `maps` generated height maps of 1,025² samples, and its `world.terrain.ron`.
pub fn write_world(folder: &Path, maps: usize) -> Outcome {
    use rayon::prelude::*;
    fs::create_dir_all(folder)?;
    let write = |index: usize| -> Outcome {
        let (x, z) = (index % maps, index / maps);
        let png = generated_png([x * 1024, z * 1024], 1025)?;
        Ok(fs::write(folder.join(format!("{x}_{z}.png")), png)?)
    };
    let maps_in_parallel = (0..maps * maps).into_par_iter();
    maps_in_parallel.try_for_each(|index| write(index).map_err(|cause| cause.to_string()))?;
    let keys = format!(
        "cell_size: 10, height_scale: {HEIGHT_SCALE}, grid: (columns: {maps}, rows: {maps})"
    );
    let ron = format!(r#"(heightmap: "{{x}}_{{z}}.png", {keys})"#);
    Ok(fs::write(folder.join("world.terrain.ron"), ron)?)
}
