//! The baker: from a source mesh or a height field to its progressive form.

pub(crate) mod settings;

#[cfg(feature = "bake")]
pub(crate) mod error;
#[cfg(feature = "bake")]
pub(crate) mod failure;
#[cfg(feature = "bake")]
mod importance;
#[cfg(feature = "bake")]
mod pipeline;
#[cfg(feature = "bake")]
pub(crate) mod progress;
#[cfg(feature = "bake")]
pub(crate) mod regions;
#[cfg(feature = "bake")]
mod simplify;
#[cfg(feature = "bake")]
mod terrain;
#[cfg(feature = "bake")]
mod unused_settings;

#[cfg(feature = "bake")]
pub use {pipeline::bake, terrain::bake_terrain};
