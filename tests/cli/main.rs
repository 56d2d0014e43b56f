//! Tests of the `pmesh` command, and of the file formats under it.

mod bad_input;
mod commands;
mod fixtures;
mod gltf_reading;
mod gltf_writing;
mod models;
mod simple_formats;
mod workspace;
