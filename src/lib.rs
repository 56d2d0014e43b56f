//! Level of detail for Bevy.

pub mod formats;
pub mod mesh;
pub mod progressive;
mod settings;
pub mod terrain;

#[cfg(feature = "bake")]
mod appearance;
#[cfg(feature = "bake")]
mod bake;
#[cfg(feature = "bake")]
pub mod measure;
#[cfg(feature = "bake")]
mod progress;
#[cfg(feature = "bake")]
mod simplify;

pub use settings::{BakeSettings, ErrorWeights, Method, Placement, SettingsError, Topology};
#[cfg(feature = "bake")]
pub use {
    bake::{BakeError, bake},
    progress::Progress,
};
