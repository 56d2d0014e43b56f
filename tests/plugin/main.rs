//! The plugin in real apps. Tests that draw need a Vulkan device, for which the software driver will do.

#[path = "../../examples/common/mod.rs"]
mod common;
#[path = "../shapes/mod.rs"]
mod shapes;

use common::headless;

mod budget;
mod cameras;
mod desktop;
mod examples;
mod files;
mod game;
mod geomorph;
mod importing;
mod inspector;
mod manual;
mod materials;
mod models;
mod pictures;
mod pixel_error;
mod processing;
mod reports;
mod soak;
mod stage;
mod stored;
mod streaming;
mod terrain;
mod warnings;
