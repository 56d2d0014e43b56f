//! How baked meshes and terrains get into an app: from processed files, from `.pmesh` files and
//! streams, and from bakes in the background.
//!
//! Every way ends in a [`LodGroup`] in the [`Registry`], which maps a `Mesh` asset to its levels.

#[cfg(feature = "bake")]
mod bake_inputs;
#[cfg(feature = "bake")]
mod baker;
#[cfg(feature = "bake")]
mod bakes;
#[cfg(not(target_family = "wasm"))]
mod by_parts;
mod cache_settings;
mod feed;
mod gltf_hook;
mod group;
mod job;
#[cfg(feature = "formats")]
mod model_loader;
mod pmesh_loader;
#[cfg(feature = "bake")]
mod processor;
mod progressive_mesh;
mod registry;
mod scene;
mod sidecar;
mod source;
mod stream;
mod terrain;
mod ticket;
mod watch;

#[cfg(feature = "bake")]
pub(super) use baker::Baker;
pub use cache_settings::BakeCache;
pub use feed::{MeshFeed, MeshFeeds};
pub(super) use group::{Caching, GroupOrigin, LodGroup};
#[cfg(feature = "bake")]
pub use processor::ProgressiveMeshProcessor;
pub use progressive_mesh::{ProgressiveMesh, ProgressiveMesh3d};
pub(super) use registry::{GroupId, GroupQueue, Registry};
pub(super) use source::{SourceHandle, is_loading};
pub use terrain::{Terrain, Terrain3d, TerrainEdited};
pub(super) use ticket::BakeTicket;
#[cfg(feature = "inspector")]
pub(super) use {baker::source_of_meshes, job::Job};

use super::{
    components::MeshMemoryLimit,
    events::LodEvent,
    schedule::{FrameStep, LinkSchedule},
};
use crate::bake::settings::BakeSettings;
use bevy::{
    asset::{AssetTrackingSystems, processor::AssetProcessor},
    gltf::extensions::GltfExtensionHandlers,
    prelude::*,
    tasks::{block_on, futures::now_or_never},
};

pub(super) struct LodAssetsPlugin {
    pub on_load: BakeOnLoad,
}

/// How the loaders bake a file that has no baked data.
#[derive(Clone)]
pub(super) struct BakeOnLoad {
    /// For a file with no settings of its own, or `None` to leave all such files alone.
    pub settings: Option<BakeSettings>,
    #[cfg(feature = "bake")]
    pub baker: Baker,
}

impl Plugin for LodAssetsPlugin {
    fn build(&self, app: &mut App) {
        if !app.world().contains_resource::<Assets<Mesh>>() {
            app.init_asset::<Mesh>();
        }
        let queue = GroupQueue::default();
        #[cfg(feature = "bake")]
        app.insert_resource(self.on_load.baker.clone())
            .add_systems(PostUpdate, bakes::start_bakes.in_set(FrameStep::StartBakes));
        if let Some(handlers) = app.world().get_resource::<GltfExtensionHandlers>() {
            let watches = watch::FileWatches::new(app.world().resource());
            let hook = gltf_hook::GltfHook::new(queue.clone(), self.on_load.clone(), watches);
            block_on(handlers.0.write()).push(Box::new(hook));
        }
        let terrain_loader = terrain::TerrainLoader(app.world().resource::<AssetServer>().clone());
        app.insert_resource(queue)
            .init_resource::<Registry>()
            .init_resource::<stream::OpenedStreams>()
            .add_message::<LodEvent>()
            .add_message::<TerrainEdited>()
            .init_asset::<ProgressiveMesh>()
            .init_asset::<Terrain>()
            .init_asset::<sidecar::RawFile>()
            .register_type::<ProgressiveMesh3d>()
            .register_type::<Terrain3d>()
            .register_asset_loader(terrain_loader)
            .preregister_asset_loader::<pmesh_loader::PmeshLoader>(pmesh_loader::EXTENSIONS)
            .add_systems(
                PreUpdate,
                stream::show_previews.before(AssetTrackingSystems),
            )
            .add_systems(
                LinkSchedule,
                (
                    progressive_mesh::insert_full_detail_meshes,
                    registry::update_groups,
                )
                    .chain()
                    .in_set(FrameStep::UpdateRegistry),
            )
            .add_systems(
                PostUpdate,
                (
                    (terrain::report_edits, terrain::bake_terrains)
                        .chain()
                        .in_set(FrameStep::BakeTerrains),
                    registry::update_residency.in_set(FrameStep::UpdateResidency),
                    registry::follow_mesh_events.in_set(FrameStep::FollowEdits),
                ),
            );
        #[cfg(feature = "bake")]
        if let Some(processor) = app.world().get_resource::<AssetProcessor>() {
            let sidecars = sidecar::SidecarReader::unprocessed(processor);
            terrain::register_processor(app, sidecars.clone(), self.on_load.baker.clone());
            processor::register(app, sidecars, self.on_load.baker.clone());
        }
    }

    /// Takes the extensions that no other plugin has taken.
    fn finish(&self, app: &mut App) {
        let server = app.world().resource::<AssetServer>().clone();
        // A loader that is announced but not yet there leaves the look-up pending.
        let is_free = |extension: &str| {
            matches!(
                now_or_never(server.get_asset_loader_with_extension(extension)),
                Some(Err(_))
            )
        };
        if app.world().contains_resource::<AssetProcessor>() {
            app.register_asset_loader(sidecar::RawFileLoader::new(is_free));
        }
        let scenes = scene::SceneBuilder::new(app.world());
        #[cfg(feature = "formats")]
        {
            let (on_load, watches) = (self.on_load.clone(), watch::FileWatches::new(&server));
            let loader = model_loader::ModelLoader::new(scenes.clone(), on_load, watches, is_free);
            #[cfg(feature = "bake")]
            for extension in &loader.extensions {
                app.set_default_asset_processor::<ProgressiveMeshProcessor>(extension);
            }
            app.register_asset_loader(loader);
        }
        let streams = app.world().resource::<stream::OpenedStreams>().clone();
        let memory_limit = **app.world().resource::<MeshMemoryLimit>();
        app.insert_resource(MeshFeeds::new(app.world(), scenes.clone(), streams.clone()))
            .register_asset_loader(pmesh_loader::PmeshLoader {
                scenes,
                streams,
                server,
                memory_limit,
            });
    }
}
