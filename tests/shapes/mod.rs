//! Meshes made in code, for tests and benchmarks. Corners that should meet have equal bits.

// Each test binary uses only some of these.
#![allow(dead_code, unused_imports)]

mod assets;
mod edits;
mod random;
mod solids;

pub use {assets::*, edits::*, random::Random, solids::*};
