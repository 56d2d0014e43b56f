//! The plugin in real apps. Tests that render need a GPU, or a software driver such as Mesa's lavapipe.

#[path = "../../examples/common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../cli/compressed.rs"]
mod compressed;
#[allow(dead_code)]
#[path = "../cli/fixtures.rs"]
mod fixtures;
#[path = "../real_models/mod.rs"]
mod real_models;
#[path = "../shapes/mod.rs"]
mod shapes;
#[cfg(feature = "bevy_0_20")]
#[allow(dead_code)]
#[path = "../../src/plugin/compat/wesl.rs"]
mod wesl;

use common::headless;

mod api;
mod back_ends;
mod bake_queue;
mod budget;
mod cache;
mod cameras;
mod clusters;
mod displacement;
mod downloads;
mod files;
mod game;
mod geomorph;
mod importing;
mod impostors;
mod inspector;
mod layers;
mod lifecycle;
mod materials;
mod memory;
mod models;
mod pictures;
mod pixel_error;
mod process;
mod processing;
mod reloading;
mod render_paths;
mod reports;
mod size_culling;
mod soak;
mod spawning;
mod stage;
mod stored;
mod streaming;
mod terrain;
#[cfg(feature = "bevy_0_20")]
mod vertex_compression;
mod warnings;
mod web_servers;

// These run the examples or read the manual, which belong to the package at the root.
#[cfg(not(feature = "bevy_0_20"))]
mod examples;
#[cfg(not(feature = "bevy_0_20"))]
mod manual;
// These also drive a window, through Xvfb and xdotool.
#[cfg(all(target_os = "linux", not(feature = "bevy_0_20")))]
mod windowed;
