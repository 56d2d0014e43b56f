//! The plugin in real apps. Tests that render need a GPU, or a software driver such as Mesa's lavapipe.

#[path = "../../examples/common/mod.rs"]
mod common;
#[path = "../real_models/mod.rs"]
mod real_models;
#[path = "../shapes/mod.rs"]
mod shapes;

use common::headless;

mod api;
mod back_ends;
mod bake_queue;
mod budget;
mod cache;
mod cameras;
mod clusters;
mod displacement;
mod examples;
mod files;
mod game;
mod geomorph;
mod importing;
mod impostors;
mod inspector;
mod layers;
mod lifecycle;
mod manual;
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
mod warnings;
// These drive a window through Xvfb and xdotool.
#[cfg(target_os = "linux")]
mod windowed;
