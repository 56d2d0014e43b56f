//! Bevy for the benchmarks of CPU time and memory: all of a frame but the drawing.
#![allow(dead_code, reason = "each benchmark uses a part")]

use crate::common::headless::without_window;
use bevy::{
    asset::AssetMetaCheck,
    core_pipeline::Core3d,
    log::LogPlugin,
    prelude::*,
    render::{RenderApp, RenderPlugin, settings::WgpuSettings, sync_world::SyncWorldPlugin},
};
use std::{
    path::Path,
    time::{Duration, Instant},
};

/// It extracts, prepares and queues as usual, and then records no pass. Call it once all plugins are finished.
pub fn skip_drawing(app: &mut App) {
    if let Some(render_app) = app.get_sub_app_mut(RenderApp) {
        render_app.add_schedule(Schedule::new(Core3d));
    }
}

/// Bevy's default plugins, with no window. Without a renderer it is the main world alone.
pub fn app(has_renderer: bool, asset_folder: Option<&Path>) -> App {
    let mut assets = AssetPlugin {
        meta_check: AssetMetaCheck::Never,
        watch_for_changes_override: Some(false),
        ..default()
    };
    if let Some(folder) = asset_folder {
        assets.file_path = folder.display().to_string();
    }
    let mut app = App::new();
    let plugins = without_window(DefaultPlugins.build())
        .disable::<LogPlugin>()
        .set(assets);
    if has_renderer {
        app.add_plugins(plugins);
    } else {
        let settings = WgpuSettings {
            backends: None,
            ..default()
        };
        let no_renderer = RenderPlugin {
            render_creation: settings.into(),
            ..default()
        };
        app.add_plugins((plugins.set(no_renderer), SyncWorldPlugin));
    }
    app
}

pub fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

pub fn median(times: impl IntoIterator<Item = Duration>) -> Duration {
    let mut times: Vec<_> = times.into_iter().collect();
    times.sort();
    times[times.len() / 2]
}
