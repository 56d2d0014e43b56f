//! The baker: from a source mesh or a height field to its progressive form.
//!
//! A mesh is baked in six stages. `pipeline` calls them in order, and each can be called alone.
//!
//! | Stage | Module | Result |
//! |---|---|---|
//! | Weld | `weld` | A mesh with shared vertices, and what the settings say about it |
//! | Split | `split` | Pieces that share no vertex: foliage, tiny details, and the rest |
//! | Simplify | `simplify` | For each piece, its edge collapses and their costs |
//! | Interleave | `interleave` | One sequence of all those collapses |
//! | Choose levels | `choose_levels` | The places in that sequence that become levels (LODs) |
//! | Measure | `measure` | The error of every level and geomorph, by the code in `error` |
//!
//! A large mesh is simplified in rounds, of which `hierarchy` makes its finer levels and their clusters.
//! `cut_errors` bounds the cuts between levels later, on demand. `terrain` bakes height fields, tile by tile.

mod cut_errors;
pub(crate) mod progress;
pub(crate) mod settings;

#[cfg(feature = "bake")]
pub(crate) mod choose_levels;
#[cfg(feature = "bake")]
pub(crate) mod error;
#[cfg(feature = "bake")]
pub(crate) mod failure;
#[cfg(feature = "bake")]
mod hierarchy;
#[cfg(feature = "bake")]
mod importance;
#[cfg(feature = "bake")]
pub(crate) mod input;
#[cfg(feature = "bake")]
mod interleave;
#[cfg(feature = "bake")]
pub(crate) mod measure;
#[cfg(feature = "bake")]
mod pipeline;
#[cfg(feature = "bake")]
pub(crate) mod regions;
#[cfg(feature = "bake")]
pub(crate) mod simplify;
#[cfg(feature = "bake")]
mod split;
#[cfg(feature = "bake")]
mod terrain;
#[cfg(feature = "bake")]
mod unused_settings;
#[cfg(feature = "bake")]
pub(crate) mod weld;

#[cfg(all(feature = "bake", feature = "bevy"))]
pub(crate) use terrain::bake_shared_terrain;
#[cfg(feature = "bake")]
pub use {pipeline::bake, terrain::bake_terrain};
