//! Hot reloading of a model when a file that only its bake reads has changed.
//!
//! Bevy forgets what a loader has read once the file's own handle is dropped, and most games hold only
//! `#Scene0`. It does remember what a labeled asset has read, so each such file gets one.

use super::sidecar::{RawFile, resolve_sidecar, settings_path};
use crate::mesh::SourceMesh;
use bevy::{
    asset::{AssetPath, LoadContext},
    platform::collections::HashMap,
    prelude::*,
};

/// While it is held, a change to one file loads the model again.
pub type FileWatch = Handle<RawFile>;

/// The watches of one model.
#[derive(Clone)]
pub(super) struct FileWatches {
    is_watching: bool,
    by_path: HashMap<AssetPath<'static>, FileWatch>,
}

impl FileWatches {
    pub fn new(server: &AssetServer) -> Self {
        Self {
            is_watching: server.watching_for_changes(),
            by_path: default(),
        }
    }

    /// Those of the model's `.lod.ron`, and of the pictures of `source`.
    pub async fn of_mesh(
        &mut self,
        context: &mut LoadContext<'_>,
        source: Option<&SourceMesh>,
    ) -> Vec<FileWatch> {
        if !self.is_watching {
            return Vec::new();
        }
        let model = context.path().clone();
        let names = source.into_iter().flat_map(|it| it.pictures.keys());
        let mut paths = vec![settings_path(&model)];
        paths.extend(names.filter_map(|name| resolve_sidecar(&model, name)));
        let mut watches = Vec::new();
        for path in paths {
            if !self.by_path.contains_key(&path) {
                let mut labeled = context.begin_labeled_asset();
                // The label must exist also without its file, or Bevy fails the reload that it starts.
                labeled.read_asset_bytes(&path).await.ok();
                let asset = labeled.finish(RawFile);
                let label = format!("LodInput{}", self.by_path.len());
                let watch = context.add_loaded_labeled_asset(label, asset);
                self.by_path.insert(path.clone(), watch);
            }
            watches.push(self.by_path[&path].clone());
        }
        watches
    }
}
