//! Tells a game's developer of the settings that miss their model.

use crate::{bake::settings::BakeSettings, mesh::SourceMesh};
use bevy::asset::AssetPath;

/// One warning for each key without effect. `meshes` are all those of the file.
pub(super) fn warnings<'a>(
    file: &AssetPath,
    settings: &BakeSettings,
    meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
) -> Vec<String> {
    let unused = settings.unused_in(meshes).into_iter();
    unused
        .map(|(key, cause)| format!("{file}: the setting `{key}` has no effect: {cause}"))
        .collect()
}

/// The same for a glTF file. There are none if it has a mesh that only another plugin can read.
pub(super) fn gltf_warnings(
    file: &AssetPath,
    settings: &BakeSettings,
    document: &gltf::Document,
    buffers: &[Vec<u8>],
) -> Vec<String> {
    use crate::formats::gltf::{BakeExtras, read_mesh};
    if settings.meshes.is_empty() && !settings.looks_beyond_the_mesh() {
        return Vec::new();
    }
    let extras = BakeExtras::new(document, buffers, settings);
    let meshes = document.meshes().map(|mesh| {
        let mut source = read_mesh(document, buffers, &mesh).ok()?;
        extras.attach(mesh.index(), &mut source);
        Some(source)
    });
    let meshes: Option<Vec<SourceMesh>> = meshes.collect();
    meshes.map_or_else(Vec::new, |it| warnings(file, settings, it.iter()))
}
