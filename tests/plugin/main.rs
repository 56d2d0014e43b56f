//! The plugin in real apps. Tests that draw need a Vulkan device, for which the software driver will do.

#[path = "../../examples/common/headless.rs"]
mod headless;
#[path = "../shapes/mod.rs"]
mod shapes;

mod cameras;
mod examples;
mod files;
mod game;
mod geomorph;
mod importing;
mod materials;
mod models;
mod pictures;
mod pixel_error;
mod processing;
mod stage;
mod terrain;
mod warnings;
