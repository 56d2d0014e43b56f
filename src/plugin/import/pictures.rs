//! The masks and textures that a bake reads from other files.

use super::sidecar::{Siblings, SidecarError};
use crate::{
    bake::settings::{BakeSettings, Method},
    mesh::{Picture, SourceMesh},
};
use bevy::{asset::LoadContext, platform::collections::HashMap, prelude::*};

/// Those of one model, each read once.
#[derive(Clone, Default)]
pub(super) struct Pictures(HashMap<String, Option<Picture>>);

impl Pictures {
    /// Gives `source` what `settings` need. Returns why some are missing, each only the first time.
    pub async fn attach(
        &mut self,
        source: &mut SourceMesh,
        settings: &BakeSettings,
        siblings: &Siblings,
        context: &mut LoadContext<'_>,
    ) -> Vec<SidecarError> {
        let mut faults = Vec::new();
        for name in settings.picture_paths(source) {
            if !self.0.contains_key(&name) {
                let read = siblings.read(context, &name).await;
                let picture = read.map_err(|cause| faults.push(cause)).ok();
                self.0.insert(name.clone(), picture.map(Picture::encoded));
            }
            if let Some(picture) = &self.0[&name] {
                source.pictures.insert(name, picture.clone());
            }
        }
        faults
    }
}

/// Settings that read all of a model that any method does, for a mesh that the inspector may bake again.
pub(super) fn most_demanding() -> BakeSettings {
    BakeSettings::default().with_method(Method::Regions(default()))
}
