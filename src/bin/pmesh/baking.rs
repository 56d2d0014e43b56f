//! Bakes the meshes of a model in parallel, with a progress bar.

use crate::error::CommandError;
use bevy_progressive_mesh::{
    BakeSettings, Progress, bake,
    formats::{Model, read_text},
    mesh::Scene,
    progressive::BakedMesh,
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::prelude::*;
use std::{
    path::Path,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn read_settings(path: &Path) -> Result<BakeSettings, CommandError> {
    BakeSettings::from_ron(&read_text(path)?).map_err(|cause| CommandError::Settings {
        path: path.to_owned(),
        cause,
    })
}

/// Takes the baked data of `model`, read from `path`, and bakes the meshes that have none.
/// With `settings` it bakes them all.
pub fn baked_scene(
    model: &mut Model,
    path: &Path,
    settings: Option<BakeSettings>,
) -> Result<Scene<BakedMesh>, CommandError> {
    if settings.is_some() {
        model.baked.fill(None);
    }
    let existing = model.take_baked();
    let settings = settings.unwrap_or_default();
    model.load_for(&settings)?;
    let sources = &model.scene.meshes;
    let unbaked = sources
        .iter()
        .zip(&existing)
        .filter(|(_, existing)| existing.is_none());
    let triangles = unbaked
        .map(|(source, _)| source.triangle_count() as u64)
        .sum();
    let results: Vec<_> = with_progress_bar(triangles, |progress| {
        // One mesh for each task, since meshes differ too much in size to be batched.
        let meshes = existing.into_par_iter().zip(sources).with_max_len(1);
        meshes
            .map(|(existing, source)| {
                existing.map_or_else(|| bake(source, &settings, progress), Ok)
            })
            .collect()
    });
    let meshes = results.into_iter().enumerate().map(|(mesh, result)| {
        result.map_err(|cause| CommandError::Bake {
            path: path.to_owned(),
            mesh,
            cause,
        })
    });
    Ok(Scene::new(
        meshes.collect::<Result<_, _>>()?,
        model.scene.instances.clone(),
    ))
}

/// Runs `work`, which bakes `triangles` in total. The bar is drawn on standard error, and only if that
/// is a terminal.
pub fn with_progress_bar<T>(triangles: u64, work: impl FnOnce(&Progress) -> T) -> T {
    let progress = &Progress::default();
    let style = ProgressStyle::with_template("baking {wide_bar} {percent:>3}% {elapsed}");
    let bar = ProgressBar::new(triangles)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear);
    if bar.is_hidden() {
        return work(progress);
    }
    thread::scope(|scope| {
        // The sender is dropped when the work ends, however it ends, and that stops the polling.
        let (_sender, receiver) = mpsc::channel::<()>();
        scope.spawn(move || {
            while receiver.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                bar.set_position(progress.triangles_done().min(triangles));
            }
        });
        work(progress)
    })
}
