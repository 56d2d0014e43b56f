//! The CPU time that the plugin adds to a scene's first start, and to its second, which has the cache.
//!
//! `cargo bench --all-features --bench startup -- SCENE [--models FOLDER] [--runs N]`
//!
//! Each start is a process without a renderer, which ends once the plugin is idle. The same number of
//! frames without the plugin is subtracted.

#[path = "../examples/common/mod.rs"]
mod common;
#[path = "common/engine.rs"]
mod engine;
#[path = "common/scene_file.rs"]
mod scene_file;

use bevy::{diagnostic::FrameCount, prelude::*};
use bevy_progressive_mesh::prelude::*;
use clap::Parser;
use common::headless::Headless;
use scene_file::SceneFile;
use std::{
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

#[derive(Parser)]
struct Arguments {
    /// Its lines are `camera X Y Z TO_X TO_Y TO_Z` and `model FILE X Y Z YAW_DEGREES SCALE`.
    scene: PathBuf,
    /// The folder of the scene's models.
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    models: PathBuf,
    /// Each time is the median of this many runs.
    #[arg(long, default_value = "5")]
    runs: std::num::NonZeroUsize,
    /// Makes this process one start: with the plugin if 0, or else of this many frames without it.
    #[arg(long, hide = true)]
    frames: Option<u32>,
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result {
    let arguments = Arguments::parse();
    if let Some(frames) = arguments.frames {
        return start(&arguments, frames);
    }
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..arguments.runs.get() {
        let cache = tempfile::tempdir()?;
        for times in &mut times {
            let (frames, with_plugin) = start_process(cache.path(), 0)?;
            let (_, without) = start_process(cache.path(), frames)?;
            times.push(with_plugin.saturating_sub(without));
        }
    }
    let [first, second] = times.map(|times| engine::median(times).as_secs_f64());
    println!("| Added to the first start | To the second | Ratio |\n|---|---|---|");
    println!("| {first:.2} s | {second:.3} s | {:.3} |", second / first);
    Ok(())
}

/// Returns its frames and its CPU time.
fn start_process(cache: &Path, frames: u32) -> Result<(u32, Duration)> {
    let output = Command::new(std::env::current_exe()?)
        .args(std::env::args_os().skip(1))
        .args(["--frames", &frames.to_string()])
        .env("PMESH_CACHE", cache)
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).as_ref().into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn start(arguments: &Arguments, frames_without_plugin: u32) -> Result {
    let scene = SceneFile::read(&arguments.scene)?;
    let mut app = engine::app(false, Some(&arguments.models.canonicalize()?));
    if frames_without_plugin == 0 {
        app.add_plugins(ProgressiveMeshPlugin::default());
    }
    let mut headless = Headless::new(app, UVec2::new(1280, 720));
    let world = headless.app.world_mut();
    let camera = scene.cameras.first().ok_or("the scene has no camera")?;
    world.spawn((Camera3d::default(), *camera));
    let server = world.resource::<AssetServer>().clone();
    let mut loading = Vec::new();
    for (file, transform) in scene.models {
        let model = server.load(GltfAssetLabel::Scene(0).from_asset(file));
        loading.push(model.clone());
        world.spawn((WorldAssetRoot(model), transform));
    }
    headless.settle(|_| {
        loading.retain(|model| {
            let state = server.recursive_dependency_load_state(model);
            assert!(!state.is_failed(), "{state:?}");
            !state.is_loaded()
        });
        loading.is_empty()
    });
    let frames = |headless: &Headless| headless.app.world().resource::<FrameCount>().0;
    while frames(&headless) < frames_without_plugin {
        headless.frame();
    }
    let time = cpu_time::ProcessTime::now().as_duration();
    println!("{}", serde_json::to_string(&(frames(&headless), time))?);
    Ok(())
}
