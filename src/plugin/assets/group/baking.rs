//! Starts a group's bake, from its file or from its `Mesh` assets, and ranks it in the queue.

use super::{Caching, GroupState, JobInput, LodGroup};
use crate::{
    bake::{input::MeshInput, settings::BakeSettings},
    mesh::SourceMesh,
    plugin::{
        assets::{
            baker::{Baker, source_of_meshes},
            job::Job,
            source::is_loading,
        },
        background::HAS_THREADS,
        convert::is_in_main_world,
        events::LodError,
        levels::{ChainData, MeshParts},
    },
};
use bevy::{asset::RenderAssetUsages, prelude::*};

/// A scene's entities come a frame or two after its meshes. Their bakes wait this long for them, so
/// that the first to start is the right one.
const FRAMES_TO_SPAWN: u8 = 3;

impl LodGroup {
    /// Bakes what a loader has read from its file. What the cache has is made ready here, so that the
    /// group has levels from the first frame of its entities.
    pub(in crate::plugin::assets) fn bake_source(
        &mut self,
        baker: &Baker,
        source: SourceMesh,
        settings: &BakeSettings,
        meshes: Vec<MeshParts>,
    ) {
        let input = MeshInput::new(source, settings);
        self.loaded_key = Some(input.key());
        let job = match baker.find(&input) {
            Some(baked) => Job::Done(Some(ChainData::new(&baked, meshes))),
            None => Job::spawn(baker.clone().bake_chain(input, meshes, self.ticket.clone())),
        };
        self.state = GroupState::Preparing {
            job,
            input: JobInput::File,
        };
    }

    /// `saved_triangles` is for all its entities, and `None` if it has none.
    pub fn rank(&mut self, saved_triangles: Option<f32>) {
        if saved_triangles.is_some() || self.frames_unranked == FRAMES_TO_SPAWN {
            self.ticket.set_priority(saved_triangles.unwrap_or(0.0));
        } else {
            self.frames_unranked += 1;
        }
    }

    /// When its `Mesh` assets are to be copied for a bake. `None` if they are not, or not yet.
    pub(in crate::plugin::assets) fn copy_priority(&self, assets: &Assets<Mesh>) -> Option<f32> {
        if !matches!(self.state, GroupState::Queued) {
            return None;
        }
        let mut meshes = self.sources.iter().flat_map(|source| assets.get(source.id));
        // The data of such a mesh leaves for the GPU at the end of this frame.
        if meshes.any(|mesh| !mesh.asset_usage.contains(RenderAssetUsages::MAIN_WORLD)) {
            return Some(f32::INFINITY);
        }
        self.ticket.priority()
    }

    pub(in crate::plugin::assets) fn holds_mesh_copies(&self) -> bool {
        matches!(
            self.state,
            GroupState::Preparing {
                input: JobInput::MeshAssets,
                ..
            }
        )
    }

    /// Starts a queued group's bake, unless one of its meshes is still loading.
    pub(in crate::plugin::assets) fn bake_mesh_assets(
        &mut self,
        baker: &Baker,
        assets: &Assets<Mesh>,
        server: &AssetServer,
    ) {
        let mut ids = self.sources.iter().map(|source| source.id);
        if ids.clone().any(|id| is_loading(id, assets, server)) {
            return;
        }
        let Some(settings) = self.settings.clone() else {
            return;
        };
        if !ids.any(|id| assets.contains(id)) {
            self.state = GroupState::AwaitingMesh;
            return;
        }
        if !HAS_THREADS {
            return self.fail(LodError::NoThreads);
        }
        let mut meshes = Vec::new();
        for source in &mut self.sources {
            match assets.get(source.id) {
                Some(mesh) => {
                    source.record_content(mesh);
                    meshes.push(mesh.clone());
                }
                // A part that the game has dropped leaves the others their levels.
                None => meshes.push(Mesh::new(default(), default())),
            }
        }
        if !meshes.iter().all(is_in_main_world) {
            return self.fail(LodError::NotInMainWorld);
        }
        let baker = baker.cached_if(self.caching != Caching::Never);
        let ticket = self.ticket.clone();
        let job = Job::spawn(async move {
            let (source, meshes) = source_of_meshes(meshes);
            let input = MeshInput::new(source, &settings);
            baker.bake_chain(input, meshes, ticket).await
        });
        self.state = GroupState::Preparing {
            job,
            input: JobInput::MeshAssets,
        };
    }
}
