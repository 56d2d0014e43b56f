#![cfg_attr(feature = "bevy", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "bevy"),
    doc = "Progressive meshes with a bounded error, without the Bevy plugin."
)]
// Without the baker or the plugin, the helpers that only those use are idle.
#![cfg_attr(
    not(all(feature = "bake", feature = "bevy")),
    allow(dead_code, unused_imports)
)]

pub mod formats;
mod limits;
pub mod mesh;
pub mod progressive;
mod ron_text;
mod settings;
pub mod terrain;

#[cfg(feature = "bake")]
mod appearance;
#[cfg(feature = "bake")]
mod bake;
#[cfg(feature = "bake")]
mod importance;
#[cfg(feature = "bake")]
pub mod measure;
#[cfg(feature = "bake")]
mod progress;
#[cfg(feature = "bake")]
mod regions;
#[cfg(feature = "bake")]
mod simplify;
#[cfg(feature = "bake")]
mod unused_settings;

#[cfg(feature = "bevy")]
mod import;
#[cfg(feature = "inspector")]
mod inspector;
#[cfg(feature = "bevy")]
mod plugin;
#[cfg(feature = "bevy")]
mod render;
#[cfg(feature = "bevy")]
mod runtime;

#[cfg(all(feature = "bevy", feature = "bake"))]
pub use import::ProgressiveMeshProcessor;
#[cfg(feature = "inspector")]
pub use inspector::{LodInspector, LodInspectorPlugin};
pub use limits::LimitError;
pub use settings::{
    Area, BakeSettings, Channel, ErrorWeights, Mark, Method, Placement, Polygons, RegionSettings,
    RegionWeight, SettingsError, SweepSettings, Topology,
};
#[cfg(feature = "bake")]
pub use {
    bake::{BakeError, bake},
    progress::Progress,
    regions::{Region, Segmentation},
};
#[cfg(feature = "bevy")]
pub use {
    import::{MeshFeed, MeshFeeds},
    plugin::ProgressiveMeshPlugin,
    runtime::{
        AutoLod, ForcedLevel, GeomorphPlugin, LodCamera, LodDiagnosticsPlugin, LodEvent,
        LodFailure, LodOverride, LodSettings, LodState, LodStatus, LodSystems, ProgressiveMesh,
        ProgressiveMesh3d, Terrain, Terrain3d,
    },
};

/// What most games need.
#[cfg(feature = "bevy")]
pub mod prelude {
    pub use crate::{
        AutoLod, BakeSettings, LodCamera, LodOverride, LodSettings, LodState, ProgressiveMesh,
        ProgressiveMesh3d, ProgressiveMeshPlugin, Terrain, Terrain3d,
    };
}

/// The manual's Rust snippets compile as tests.
#[cfg(all(doctest, feature = "inspector"))]
#[doc = include_str!("../docs/getting-started.md")]
#[doc = include_str!("../docs/importing.md")]
#[doc = include_str!("../docs/inspector.md")]
#[doc = include_str!("../docs/runtime.md")]
#[doc = include_str!("../docs/streaming.md")]
#[doc = include_str!("../docs/terrain.md")]
#[doc = include_str!("../docs/visibility-range.md")]
struct Manual;
