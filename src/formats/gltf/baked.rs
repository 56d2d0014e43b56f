//! The glTF extension that holds a mesh's baked data. Viewers that do not know it draw the source.

use super::{GltfError, GltfFile, accessor::Accessors, editor::Editor};
use crate::{bake::settings::BakeSettings, pmesh::DecodeError, progressive::BakedMesh};
use serde::Deserialize;
use serde_json::{Value, json};
use std::num::NonZeroU32;

const EXTENSION: &str = "PMESH_baked";
const VERSION: u32 = 1;

/// The one key that every version has.
#[derive(Deserialize)]
struct Versioned {
    version: NonZeroU32,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Extension {
    buffer_view: usize,
}

/// The baked data of a mesh, if it has any. It has one part for each of the mesh's primitives.
pub(crate) fn read_baked(
    document: &gltf::Document,
    buffers: &[Vec<u8>],
    mesh: &gltf::Mesh,
) -> Option<Result<BakedMesh, GltfError>> {
    let extension = mesh.extension_value(EXTENSION)?;
    Some(decode(
        &Accessors::new(document.as_json(), buffers),
        extension,
        mesh.primitives().len(),
    ))
}

/// The bytes of baked data that a mesh names.
pub(super) fn baked_length(accessors: &Accessors, mesh: &gltf::Mesh) -> usize {
    let extension = mesh.extension_value(EXTENSION);
    let extension = extension.and_then(|it| Extension::deserialize(it).ok());
    let bytes = extension.and_then(|it| accessors.view(it.buffer_view).ok());
    bytes.map_or(0, <[u8]>::len)
}

/// The settings that the asset processor baked a file with.
pub(crate) fn baked_settings(document: &gltf::Document) -> Option<BakeSettings> {
    BakeSettings::from_ron(document.extension_value(EXTENSION)?["settings"].as_str()?).ok()
}

fn decode(
    accessors: &Accessors,
    extension: &Value,
    primitives: usize,
) -> Result<BakedMesh, GltfError> {
    let (found, supported) = (Versioned::deserialize(extension)?.version.get(), VERSION);
    if found > supported {
        return Err(DecodeError::NewerVersion { found, supported }.into());
    }
    let view = Extension::deserialize(extension)?.buffer_view;
    let baked = BakedMesh::from_bytes(accessors.view(view)?)?;
    if baked.finest.layouts.len() != primitives {
        return Err(GltfError::BakedMismatch);
    }
    Ok(baked)
}

impl GltfFile {
    /// This file as a GLB with one buffer, in which mesh *i* carries `baked[i]` in place of any
    /// earlier baked data. Everything else stays as it is, the URIs of images too.
    pub fn to_baked_glb(&self, baked: &[Option<BakedMesh>]) -> Result<Vec<u8>, GltfError> {
        let mut editor = Editor::of(self);
        editor.set_baked(baked.iter().map(Option::as_ref));
        editor.into_glb()
    }

    /// The same, with a note of the settings, by which a load can tell that they have changed.
    pub(crate) fn to_processed_glb(
        &self,
        baked: &[Option<BakedMesh>],
        settings: &BakeSettings,
    ) -> Result<Vec<u8>, GltfError> {
        let mut editor = Editor::of(self);
        editor.set_baked(baked.iter().map(Option::as_ref));
        editor.json["extensions"][EXTENSION] = json!({"settings": ron::to_string(settings).ok()});
        editor.set_extension_used(EXTENSION, true);
        editor.into_glb()
    }
}

impl Editor<'_> {
    /// Replaces all baked data with `baked`, which follows the order of the meshes.
    pub fn set_baked<'b>(&mut self, baked: impl Iterator<Item = Option<&'b BakedMesh>>) {
        let old_views = Self::remove_extension(self.meshes_mut(), EXTENSION);
        self.free_views(old_views);
        Self::remove_extension([&mut self.json].into_iter(), EXTENSION);
        let mut used = false;
        for (index, baked) in baked.enumerate() {
            let Some(baked) = baked.filter(|_| self.mesh_mut(index).is_some()) else {
                continue;
            };
            let view = self.add_view(baked.to_bytes(), json!({}));
            self.json["meshes"][index]["extensions"][EXTENSION] =
                json!({"version": VERSION, "bufferView": view});
            used = true;
        }
        self.set_extension_used(EXTENSION, used);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bake::settings::Method;

    #[test]
    fn the_note_of_the_settings_is_read_as_version_1_wrote_it() {
        let stored = br#"{"asset": {"version": "2.0"}, "extensions": {"PMESH_baked": {"settings": "(method:Quadric)"}}}"#;
        let file = GltfFile::parse(stored).unwrap();
        let settings = BakeSettings::default().with_method(Method::Quadric);
        assert_eq!(baked_settings(&file.document), Some(settings.clone()));

        let settings = settings.with_mesh("a\\b \"c\"", BakeSettings::default());
        let file = GltfFile::parse(&file.to_processed_glb(&[], &settings).unwrap()).unwrap();
        assert_eq!(baked_settings(&file.document), Some(settings));
    }
}
