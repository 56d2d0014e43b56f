//! What a bake reads beside the mesh: masks and textures from other files. It also finds the settings
//! that have no effect on a model.

use super::sidecar::{SidecarError, SidecarReader};
use crate::{
    bake::settings::{BakeSettings, Method},
    formats::gltf::{GltfBakeInputs, read_mesh},
    mesh::{Picture, SourceMesh},
};
use bevy::{
    asset::{AssetPath, LoadContext},
    platform::collections::HashMap,
    prelude::*,
};

/// The image files of one model, by name, so that each is read once. `None` for one that is unreadable.
#[derive(Clone, Default)]
pub(super) struct TextureCache(HashMap<String, Option<Picture>>);

impl TextureCache {
    /// Gives `source` the images that `settings` need. Returns why some are missing, each only the first time.
    pub async fn attach(
        &mut self,
        source: &mut SourceMesh,
        settings: &BakeSettings,
        sidecars: &SidecarReader,
        context: &mut LoadContext<'_>,
    ) -> Vec<SidecarError> {
        let mut errors = Vec::new();
        for name in settings.picture_paths(source) {
            if !self.0.contains_key(&name) {
                let texture = match sidecars.read(context, &name).await {
                    Ok(bytes) => Some(Picture::encoded(bytes)),
                    Err(cause) => {
                        errors.push(cause);
                        None
                    }
                };
                self.0.insert(name.clone(), texture);
            }
            if let Some(texture) = &self.0[&name] {
                source.pictures.insert(name, texture.clone());
            }
        }
        errors
    }

    /// The same for a bake at load time. Returns the warnings. If `for_any_method`, it also attaches
    /// what the inspector would need to bake the mesh again by another method.
    pub async fn attach_on_load(
        &mut self,
        source: &mut SourceMesh,
        settings: &BakeSettings,
        for_any_method: bool,
        context: &mut LoadContext<'_>,
    ) -> Vec<String> {
        let errors = self.attach(source, settings, &default(), context).await;
        if for_any_method {
            self.attach(source, &settings_with_most_inputs(), &default(), context)
                .await;
        }
        let warning = |cause| format!("{}: a picture is not read: {cause}", context.path());
        errors.into_iter().map(warning).collect()
    }
}

/// Settings under which a bake reads all of a model that any method does.
pub(super) fn settings_with_most_inputs() -> BakeSettings {
    BakeSettings::default().with_method(Method::Regions(default()))
}

/// One warning for each setting without effect. `meshes` are all those of the file.
pub(super) fn unused_setting_warnings<'a>(
    file: &AssetPath,
    settings: &BakeSettings,
    meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
) -> Vec<String> {
    let unused = settings.unused_keys(meshes).into_iter();
    unused
        .map(|(key, cause)| format!("{file}: the setting `{key}` has no effect: {cause}"))
        .collect()
}

/// The same for a glTF file. There are none if it has a mesh that only another plugin can read.
pub(super) fn gltf_unused_setting_warnings(
    file: &AssetPath,
    settings: &BakeSettings,
    document: &gltf::Document,
    buffers: &[Vec<u8>],
) -> Vec<String> {
    if !settings.refers_to_content() {
        return Vec::new();
    }
    let extras = GltfBakeInputs::new(document, buffers, settings);
    let mut meshes = Vec::new();
    for mesh in document.meshes() {
        let Ok(mut source) = read_mesh(document, buffers, &mesh) else {
            return Vec::new();
        };
        extras.attach(mesh.index(), &mut source);
        meshes.push(source);
    }
    unused_setting_warnings(file, settings, meshes.iter())
}
