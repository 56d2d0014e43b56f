//! The examples, run with no window. `windowed` has the tests that need one.

use crate::{
    common::model::{Model, open_dropped},
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    stage::Stage,
};
use bevy::prelude::*;
use serde_json::Value;
use std::{env, ffi::OsStr, path::Path, process::Command};

/// A command that runs an example which `cargo test` has built.
pub fn example(name: &str) -> Command {
    // This test is in `target/debug/deps`, and the examples are in `target/debug/examples`.
    let test = env::current_exe().unwrap();
    let folder = test.ancestors().nth(2).unwrap().join("examples");
    let path = folder.join(format!("{name}{}", env::consts::EXE_SUFFIX));
    assert!(
        path.is_file(),
        "{} is missing: `--test plugin` builds no examples, so run `cargo build --all-features --examples` first",
        path.display()
    );
    let mut command = Command::new(path);
    command
        .envs([("RUST_LOG", "error"), ("PMESH_CACHE", "off")])
        .env_remove("WAYLAND_DISPLAY");
    command
}

/// Runs an example with no display, and returns the JSON of its last line.
pub fn report(name: &str, arguments: &[&dyn AsRef<OsStr>]) -> Value {
    let output = example(name)
        .args(arguments)
        .env_remove("DISPLAY")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_str(
        String::from_utf8(output.stdout)
            .unwrap()
            .lines()
            .last()
            .unwrap(),
    )
    .unwrap()
}

/// How many rows of a picture have anything but the background of its corner.
pub fn rows_covered(path: &Path) -> usize {
    let picture = image::open(path).unwrap().to_rgb8();
    picture
        .rows()
        .filter(|row| row.clone().any(|pixel| pixel != picture.get_pixel(0, 0)))
        .count()
}

#[test]
fn the_minimal_example_is_the_readmes_snippet() {
    let code = include_str!("../../examples/minimal.rs")
        .split_once("\n\n")
        .unwrap()
        .1;
    assert!(include_str!("../../README.md").contains(code));
}

#[test]
fn the_viewer_and_the_crowd_report_without_a_display() {
    let folder = tempfile::tempdir().unwrap();
    let (file, picture) = (
        "assets/processed/boulder.glb",
        folder.path().join("shot.png"),
    );
    let viewer = report(
        "viewer",
        &[&file, &"--distance", &"60", &"--screenshot", &picture],
    );
    assert!(
        (1..3000).contains(&viewer["triangles"].as_u64().unwrap()),
        "{viewer}"
    );
    assert_eq!(image::image_dimensions(&picture).unwrap(), (1280, 720));
    assert!((15..45).contains(&rows_covered(&picture)));

    let crowd = report(
        "crowd",
        &[
            &file,
            &"--count",
            &"100",
            &"--pixels",
            &"2",
            &"--frames",
            &"2",
        ],
    );
    assert_eq!(
        crowd["full_triangles"],
        100 * crate::files::BOULDER_TRIANGLES
    );
    assert!(
        (100..600_000).contains(&crowd["triangles"].as_u64().unwrap())
            && crowd["frame_ms"].is_f64(),
        "{crowd}"
    );

    let missing = example("viewer")
        .args(["nowhere.glb", "--screenshot", "unused.png"])
        .output()
        .unwrap();
    assert!(
        missing.status.code() == Some(1)
            && String::from_utf8_lossy(&missing.stderr).contains("nowhere.glb")
    );
}

#[test]
fn the_crowd_keeps_to_its_budget() {
    let arguments = "--count 2000 --pixels 0.25 --budget 200000 --frames 1".split(' ');
    let arguments: Vec<_> = arguments.collect();
    let crowd = report(
        "crowd",
        &arguments.iter().map(|it| it as _).collect::<Vec<_>>(),
    );
    assert!(
        (150_000..=200_000).contains(&crowd["triangles"].as_u64().unwrap()),
        "{crowd}"
    );
}

#[test]
fn the_showcase_draws_a_forest_with_a_fraction_of_its_triangles() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shot.png");
    let showcase = report("showcase", &[&"--screenshot", &path]);
    let [drawn, full] = ["triangles", "full_triangles"].map(|key| showcase[key].as_u64().unwrap());
    assert!(full > 10_000_000 && drawn < full / 20, "{showcase}");
    let picture = image::open(path).unwrap().to_rgb8();
    let green = picture
        .pixels()
        .filter(|pixel| pixel[1] > pixel[0] && pixel[1] > pixel[2]);
    assert!(green.count() > 100_000);
}

#[test]
fn the_cave_is_drawn_with_a_fraction_of_its_triangles_from_inside() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shot.png");
    let cave = report("cave", &[&"--triangles", &"200000", &"--screenshot", &path]);
    let [drawn, full] = ["triangles", "full_triangles"].map(|key| cave[key].as_u64().unwrap());
    assert!(full > 190_000 && drawn < full * 3 / 4, "{cave}");
    assert_eq!(rows_covered(&path), 720);
}

#[test]
fn a_dropped_file_takes_the_models_place_and_a_bad_one_closes_nothing() {
    let (first, second) = (Folder::new(), Folder::new());
    first.write("one.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n");
    second
        .write("rock.glb", BOULDER)
        .write("rock.glb.lod.ron", QUICK)
        .write("junk.ply", "junk");
    crate::warnings::collect();
    let mut app = Model::new(Some(first.path("one.obj"))).app(true, default());
    app.add_systems(Update, open_dropped);
    let mut stage = Stage(crate::common::settled(app, Model::is_there));
    assert_eq!(stage.all_triangles(), 1);

    let drop = |stage: &mut Stage, name| {
        let (window, path_buf) = (Entity::PLACEHOLDER, second.path(name));
        stage.write_message(FileDragAndDrop::DroppedFile { window, path_buf });
    };
    drop(&mut stage, "junk.ply");
    stage.settle_when(|_| !crate::warnings::about("junk.ply").is_empty());
    drop(&mut stage, "rock.glb");
    stage.settle_when(Model::is_there);
    assert_eq!(stage.all_triangles(), BOULDER_TRIANGLES);
}

#[test]
fn a_model_100_pixels_tall_draws_a_fifth_of_its_triangles_or_less() {
    let Some(models) = crate::real_models::folder() else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    for file in [
        "heads/LeePerrySmith.glb",
        "polygons/spot_quadrangulated.obj",
    ] {
        let path = crate::real_models::file(&models, file);
        let bounds = crate::models::bounds(&path);
        let distance = (bounds.max.y - bounds.min.y) / 100.0 * 360.0 / 22.5f32.to_radians().tan();
        let picture = folder.path().join("shot.png");
        let drawn = report(
            "viewer",
            &[
                &path,
                &"--distance",
                &distance.to_string(),
                &"--screenshot",
                &picture,
            ],
        );
        assert!((90..120).contains(&rows_covered(&picture)), "{file}");
        assert!(
            drawn["triangles"].as_u64().unwrap() * 5 <= drawn["full_triangles"].as_u64().unwrap(),
            "{file}: {drawn}"
        );
    }
}
