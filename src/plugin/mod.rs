//! The Bevy plugin. No other folder uses Bevy.
//!
//! A module uses only those above it:
//!
//! | Module | Job |
//! |---|---|
//! | `compat`, `background` | What differs between versions of Bevy, and between platforms with and without threads |
//! | `components`, `events`, `schedule`, `convert`, `tracking`, `reflect` | What a game sees, and what all subsystems share |
//! | `levels` | One baked mesh's LOD chain: its thresholds, its level meshes and their residency |
//! | `assets` | Loaders, processors and bake jobs, and the registry of which mesh has which chain |
//! | `impostors` | Which models have an impostor, and its bake, atlas and materials |
//! | `select` | Which level each entity should draw. The choice itself is in `select/choose.rs` |
//! | `render` | Puts the chosen level and blend on the GPU |
//! | `terrain` | View-dependent refinement of terrain entities |
//! | `ready`, `diagnostics`, `inspector` | Reports on all of the above |

pub(crate) mod assets;
mod background;
mod compat;
pub(crate) mod components;
pub(crate) mod convert;
pub(crate) mod diagnostics;
pub(crate) mod events;
mod impostors;
#[cfg(feature = "inspector")]
pub(crate) mod inspector;
mod levels;
mod ready;
mod reflect;
pub(crate) mod render;
pub(crate) mod schedule;
mod select;
pub(crate) mod terrain;
mod tracking;

use crate::bake::settings::BakeSettings;
use assets::BakeCache;
use bevy::prelude::*;

/// Gives automatic level of detail (LOD) to every glTF mesh, to [`AutoLod`](crate::AutoLod) meshes and to
/// [`ProgressiveMesh3d`](crate::ProgressiveMesh3d). Add it after `DefaultPlugins`.
///
/// It works without a renderer too. With no camera that draws, every mesh stays at full detail.
///
/// ```no_run
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// App::new()
///     .add_plugins((DefaultPlugins, ProgressiveMeshPlugin::default()))
///     .run();
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProgressiveMeshPlugin {
    /// Whether a file with no baked data is baked in the background when it loads. Default: `true`.
    pub bake_on_load: bool,
    /// The settings of such a bake, for a file with no `.lod.ron` beside it.
    pub bake_settings: BakeSettings,
    /// Where finished bakes are kept for later runs. Default: see [`BakeCache`].
    pub cache: BakeCache,
    /// How many threads all bakes together may use, at least 1. Default: `None`, for all cores but one.
    pub bake_threads: Option<usize>,
    /// In bytes, for meshes with [clusters](crate::Clusters). A `.pmesh` file that is larger is read by parts, and
    /// an entity draws less detail if its clusters would take more on the GPU. Default: 256 MiB.
    pub mesh_memory_limit: usize,
}

impl Default for ProgressiveMeshPlugin {
    fn default() -> Self {
        Self {
            bake_on_load: true,
            bake_settings: BakeSettings::default(),
            cache: BakeCache::default(),
            bake_threads: None,
            mesh_memory_limit: 256 << 20,
        }
    }
}

impl ProgressiveMeshPlugin {
    /// Sets [`bake_on_load`](Self::bake_on_load).
    pub fn with_bake_on_load(self, bake_on_load: bool) -> Self {
        Self {
            bake_on_load,
            ..self
        }
    }

    /// Sets [`bake_settings`](Self::bake_settings).
    pub fn with_bake_settings(self, bake_settings: BakeSettings) -> Self {
        Self {
            bake_settings,
            ..self
        }
    }

    /// Sets [`cache`](Self::cache).
    pub fn with_cache(self, cache: BakeCache) -> Self {
        Self { cache, ..self }
    }

    /// Sets [`bake_threads`](Self::bake_threads).
    pub fn with_bake_threads(self, bake_threads: impl Into<Option<usize>>) -> Self {
        Self {
            bake_threads: bake_threads.into(),
            ..self
        }
    }

    /// Sets [`mesh_memory_limit`](Self::mesh_memory_limit).
    pub fn with_mesh_memory_limit(self, mesh_memory_limit: usize) -> Self {
        Self {
            mesh_memory_limit,
            ..self
        }
    }
}

impl Plugin for ProgressiveMeshPlugin {
    fn build(&self, app: &mut App) {
        assert!(
            app.world().contains_resource::<AssetServer>(),
            "add ProgressiveMeshPlugin after DefaultPlugins, or after AssetPlugin"
        );
        let bakes_on_load = self.bake_on_load && cfg!(feature = "bake");
        app.insert_resource(components::MeshMemoryLimit(self.mesh_memory_limit));
        app.add_plugins((
            background::plugin,
            components::ComponentsPlugin,
            schedule::SchedulePlugin,
            assets::LodAssetsPlugin {
                on_load: assets::BakeOnLoad {
                    settings: bakes_on_load.then(|| self.bake_settings.clone()),
                    #[cfg(feature = "bake")]
                    baker: assets::Baker::new(&self.cache, self.bake_threads),
                },
            },
            impostors::ImpostorPlugin,
            select::SelectPlugin,
            render::LodRenderPlugin,
            terrain::TerrainPlugin,
            ready::ReadyPlugin,
            render::GeomorphPlugin::<StandardMaterial>::default(),
        ));
    }
}
