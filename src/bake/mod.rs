//! The baker: from a source mesh or a height field to its progressive form.
//!
//! A mesh is baked in four stages. `pipeline` calls them in order, and each can be called alone.
//!
//! | Stage | Module | Result |
//! |---|---|---|
//! | Weld | `weld` | A mesh with shared vertices, and what the settings say about it |
//! | Simplify | `simplify` | A sequence of edge collapses, each with its cost |
//! | Choose levels | `choose_levels` | The places in that sequence that become levels (LODs) |
//! | Measure | `measure` | The error of every cut, level and geomorph, by the code in `error` |
//!
//! Height fields have a simplifier of their own, in `terrain`.

pub(crate) mod settings;

#[cfg(feature = "bake")]
pub(crate) mod choose_levels;
#[cfg(feature = "bake")]
pub(crate) mod error;
#[cfg(feature = "bake")]
pub(crate) mod failure;
#[cfg(feature = "bake")]
mod importance;
#[cfg(feature = "bake")]
pub(crate) mod measure;
#[cfg(feature = "bake")]
mod pipeline;
#[cfg(feature = "bake")]
pub(crate) mod progress;
#[cfg(feature = "bake")]
pub(crate) mod regions;
#[cfg(feature = "bake")]
pub(crate) mod simplify;
#[cfg(feature = "bake")]
mod terrain;
#[cfg(feature = "bake")]
mod unused_settings;
#[cfg(feature = "bake")]
pub(crate) mod weld;

#[cfg(feature = "bake")]
pub use {pipeline::bake, terrain::bake_terrain};
