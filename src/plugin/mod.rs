//! The Bevy plugin.

pub(crate) mod import;
#[cfg(feature = "inspector")]
pub(crate) mod inspector;
mod render;
pub(crate) mod runtime;

use crate::{
    bake::settings::BakeSettings,
    plugin::{
        import, render,
        runtime::{self, GeomorphPlugin},
    },
};
use bevy::prelude::*;

/// Gives level of detail to every glTF mesh, to [`AutoLod`](crate::AutoLod) meshes and to
/// [`ProgressiveMesh3d`](crate::ProgressiveMesh3d). Add it after `DefaultPlugins`.
///
/// It works without a renderer too. With no camera that draws, every mesh stays at full detail.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProgressiveMeshPlugin {
    /// Whether a file with no baked data is baked in the background when it loads. Default: `true`.
    pub bake_on_load: bool,
    /// The settings of such a bake, for a file with no `.lod.ron` beside it.
    pub bake_settings: BakeSettings,
}

impl Default for ProgressiveMeshPlugin {
    fn default() -> Self {
        Self {
            bake_on_load: true,
            bake_settings: BakeSettings::default(),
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

    fn load_settings(&self) -> Option<BakeSettings> {
        (self.bake_on_load && cfg!(feature = "bake")).then(|| self.bake_settings.clone())
    }
}

impl Plugin for ProgressiveMeshPlugin {
    fn build(&self, app: &mut App) {
        assert!(
            app.world().contains_resource::<AssetServer>(),
            "add ProgressiveMeshPlugin after DefaultPlugins, or after AssetPlugin"
        );
        runtime::build(app);
        render::build(app);
        import::build(app, self.load_settings());
        app.add_plugins(GeomorphPlugin::<StandardMaterial>::default());
    }

    fn finish(&self, app: &mut App) {
        import::finish(app, self.load_settings());
    }
}
