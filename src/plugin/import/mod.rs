//! How baked meshes get into an app: from processed files, from `.pmesh` files, and from bakes in the background.

#[cfg(feature = "bake")]
mod background;
mod feed;
mod gltf_hook;
#[cfg(feature = "formats")]
mod model_loader;
#[cfg(feature = "bake")]
mod pictures;
mod pmesh_loader;
#[cfg(feature = "bake")]
mod processor;
mod scene;
mod sidecar;
mod stream;
mod terrain;
#[cfg(feature = "bake")]
mod terrain_bake;
#[cfg(feature = "bake")]
mod unused;

#[cfg(feature = "bake")]
pub(crate) use background::bake_and_prepare;
pub use feed::{MeshFeed, MeshFeeds};
#[cfg(feature = "bake")]
pub use processor::ProgressiveMeshProcessor;

use super::runtime::{Arrivals, LodSystems};
use crate::bake::settings::BakeSettings;
use bevy::{
    asset::AssetTrackingSystems, gltf::extensions::GltfExtensionHandlers, prelude::*,
    tasks::block_on,
};

/// `settings` are those of files with no baked data and none of their own, or `None` to leave such files alone.
pub(crate) fn build(app: &mut App, settings: Option<BakeSettings>) {
    let arrivals = app.world().resource::<Arrivals>().clone();
    let hook = gltf_hook::GltfHook::new(arrivals, settings);
    if let Some(handlers) = app.world().get_resource::<GltfExtensionHandlers>() {
        block_on(handlers.0.write()).push(Box::new(hook));
    }
    app.init_asset::<sidecar::RawFile>()
        .register_asset_loader(terrain::TerrainLoader)
        .preregister_asset_loader::<pmesh_loader::PmeshLoader>(&["pmesh", "PMESH"])
        .init_resource::<stream::Watches>()
        .add_systems(
            PreUpdate,
            stream::follow_streams.before(AssetTrackingSystems),
        )
        .add_systems(
            PostUpdate,
            bake_due_entries
                .after(LodSystems::Link)
                .before(LodSystems::Prepare),
        );
    #[cfg(feature = "bake")]
    processor::register(app.add_systems(
        PostUpdate,
        terrain_bake::bake_terrains.before(LodSystems::Terrain),
    ));
}

/// Takes the extensions that no other plugin has taken.
pub(crate) fn finish(app: &mut App, settings: Option<BakeSettings>) {
    let server = app.world().resource::<AssetServer>().clone();
    // A loader that is announced but not yet there leaves the look-up pending.
    let is_free = |extension: &str| {
        matches!(
            bevy::tasks::futures::now_or_never(server.get_asset_loader_with_extension(extension)),
            Some(Err(_))
        )
    };
    if app
        .world()
        .contains_resource::<bevy::asset::processor::AssetProcessor>()
    {
        app.register_asset_loader(sidecar::RawFileLoader::new(is_free));
    }
    let scenes = scene::SceneBuilder::new(app.world());
    #[cfg(feature = "formats")]
    {
        let loader = model_loader::ModelLoader::new(scenes.clone(), settings, is_free);
        #[cfg(feature = "bake")]
        for extension in &loader.extensions {
            app.set_default_asset_processor::<ProgressiveMeshProcessor>(extension);
        }
        app.register_asset_loader(loader);
    }
    let watches = app.world().resource::<stream::Watches>().clone();
    app.insert_resource(MeshFeeds::new(app.world(), scenes.clone(), watches.clone()))
        .register_asset_loader(pmesh_loader::PmeshLoader(scenes, watches));
    #[cfg(not(feature = "formats"))]
    let _ = settings;
}

#[cfg(feature = "bake")]
use background::bake_due_entries;

#[cfg(not(feature = "bake"))]
fn bake_due_entries(mut library: ResMut<crate::plugin::runtime::Library>) {
    let due = library.entries_mut().filter(|entry| entry.is_due());
    due.for_each(|entry| entry.fail(crate::plugin::runtime::LodError::NoBaker));
}
