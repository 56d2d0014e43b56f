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

mod bake;
pub mod formats;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod geometry;
mod impostor;
mod limits;
pub mod mesh;
#[cfg(feature = "bevy")]
mod plugin;
mod pmesh;
pub mod progressive;
mod ron_text;
mod srgb;
pub mod terrain;
mod yielding;

/// Distance between surfaces, sampled or as a proven bound.
#[cfg(feature = "bake")]
pub mod measure {
    pub use crate::bake::error::hausdorff::{Distance, compare, hausdorff_bound};
}

pub use bake::settings::{
    Area, BakeSettings, Channel, Clusters, ErrorWeights, LevelSettings, Mark, Method, Placement,
    Polygons, RegionSettings, RegionWeight, SettingsError, SweepSettings, Topology,
};
#[cfg(feature = "bake")]
pub use bake::{
    bake,
    failure::BakeError,
    progress::Progress,
    regions::{Region, Segmentation},
};
pub use limits::LimitError;
#[cfg(all(feature = "bevy", feature = "bake"))]
pub use plugin::assets::ProgressiveMeshProcessor;
#[cfg(feature = "inspector")]
pub use plugin::inspector::{LodInspector, LodInspectorPlugin};
#[cfg(feature = "bevy")]
pub use plugin::{
    ProgressiveMeshPlugin,
    assets::{
        BakeCache, MeshFeed, MeshFeeds, ProgressiveMesh, ProgressiveMesh3d, Terrain, Terrain3d,
        TerrainEdited,
    },
    components::{AutoLod, ForcedLevel, LodCamera, LodOverride, LodSettings, LodState, LodStatus},
    convert::MeshConversionError,
    diagnostics::LodDiagnosticsPlugin,
    events::{LodEvent, LodFailure, LodFailureKind, LodReady},
    render::GeomorphPlugin,
    schedule::LodSystems,
    terrain::{TerrainMaterial, TerrainMaterialPlugin},
};

/// What most games need.
#[cfg(feature = "bevy")]
pub mod prelude {
    pub use crate::{
        AutoLod, BakeSettings, LodCamera, LodOverride, LodSettings, LodState, ProgressiveMesh,
        ProgressiveMesh3d, ProgressiveMeshPlugin, Terrain, Terrain3d, TerrainEdited,
    };
}

/// The manual's Rust snippets compile as tests.
#[cfg(all(doctest, feature = "inspector"))]
#[doc = include_str!("../docs/getting-started.md")]
#[doc = include_str!("../docs/runtime.md")]
#[doc = include_str!("../docs/impostors.md")]
#[doc = include_str!("../docs/large-meshes.md")]
#[doc = include_str!("../docs/terrain.md")]
struct Manual;
