//! Tests of the `pmesh` command, and of the file formats under it.

mod bad_input;
mod commands;
mod compressed;
mod compression;
mod fixtures;
mod fuzzing;
mod gltf_reading;
mod gltf_writing;
// These rely on `ulimit -v` to cap the memory of `pmesh`, which only Linux enforces.
#[cfg(target_os = "linux")]
mod limits;
mod map_coordinates;
mod methods;
mod models;
#[path = "../real_models/mod.rs"]
mod real_models;
mod repairs;
mod simple_formats;
mod specifications;
mod stored;
mod workspace;
