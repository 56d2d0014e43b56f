//! Pictures and triangle counts of an example that runs without a window.

use super::{
    count_triangles, fail,
    headless::{self, Headless},
};
use bevy::{app::PluginGroupBuilder, prelude::*};
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

/// Bevy's plugins, with a window or without.
pub fn plugins(plugins: PluginGroupBuilder, is_headless: bool) -> PluginGroupBuilder {
    match is_headless {
        true => headless::without_window(plugins),
        false => plugins,
    }
}

/// Runs an app that has no window until `is_loaded` holds and its levels have settled.
pub fn settled(app: App, is_loaded: impl FnMut(&mut World) -> bool) -> Headless {
    let mut headless = Headless::new(app, UVec2::new(1280, 720));
    headless.set_drawing(false);
    headless.settle(is_loaded);
    headless.set_drawing(true);
    headless
}

/// Saves a picture if there is a path for one, and prints the counts of [`triangles_plugin`](super::triangles_plugin) as JSON.
pub fn report(
    headless: &mut Headless,
    picture: Option<PathBuf>,
    frame: Option<Duration>,
) -> AppExit {
    if let Some(path) = picture {
        save(&headless.picture(), &path);
    }
    let [triangles, full_triangles] = count_triangles(headless.app.world().resource());
    let mut report = serde_json::json!({"triangles": triangles, "full_triangles": full_triangles});
    if let Some(frame) = frame {
        report["frame_ms"] = (frame.as_secs_f64() * 1000.0).into();
    }
    println!("{report}");
    AppExit::Success
}

/// Saves each of the next frames as a numbered picture. `direct` runs before each.
pub fn film(
    headless: &mut Headless,
    folder: &Path,
    frames: usize,
    direct: impl Fn(&mut World, usize),
) {
    let shoot = |frame| (direct(headless.app.world_mut(), frame), headless.shoot()).1;
    let shots: Vec<_> = (0..frames).map(shoot).collect();
    for (frame, shot) in shots.iter().enumerate() {
        save(
            &headless.develop(shot),
            &folder.join(format!("{frame:03}.png")),
        );
    }
}

fn save(picture: &image::RgbImage, path: &Path) {
    (picture.save(path)).unwrap_or_else(|cause| fail(format!("{}: {cause}", path.display())));
}
