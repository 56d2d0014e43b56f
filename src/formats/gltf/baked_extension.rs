//! `PMESH_baked`, the glTF extension that holds a mesh's baked data in a buffer view.
//!
//! It is optional, so a viewer that does not know it draws the source mesh. On the root object it
//! records the settings of the bake.

use super::{GltfError, GltfFile, accessor::AccessorReader, editor::GltfEditor};
use crate::{
    bake::settings::BakeSettings,
    pmesh::{DecodeError, StreamedMesh},
    progressive::BakedMesh,
};
use serde::Deserialize;
use serde_json::{Value, json};
use std::{collections::BTreeSet, num::NonZeroU32};

const EXTENSION: &str = "PMESH_baked";
const VERSION: u32 = 1;

/// The one key that every version of the extension has.
#[derive(Deserialize)]
struct ExtensionVersion {
    version: NonZeroU32,
}

/// The extension's object on a mesh.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MeshExtension {
    buffer_view: usize,
}

/// The baked data of a mesh, if it has any. It has one part for each of the mesh's primitives.
pub(crate) fn read_baked(
    document: &gltf::Document,
    buffers: &[Vec<u8>],
    mesh: &gltf::Mesh,
) -> Option<Result<StreamedMesh, GltfError>> {
    let extension = mesh.extension_value(EXTENSION)?;
    Some(decode(
        &AccessorReader::new(document.as_json(), buffers),
        extension,
        mesh.primitives().len(),
    ))
}

/// The length in bytes of a mesh's baked data, or 0 if it has none that can be found.
pub(super) fn baked_length(accessors: &AccessorReader, mesh: &gltf::Mesh) -> usize {
    let extension = mesh.extension_value(EXTENSION);
    let extension = extension.and_then(|json| MeshExtension::deserialize(json).ok());
    let bytes = extension.and_then(|extension| accessors.view(extension.buffer_view).ok());
    bytes.map_or(0, <[u8]>::len)
}

/// Whether `pmesh bake` or the asset processor has written the file.
pub(crate) fn is_baked(document: &gltf::Document) -> bool {
    document.extensions_used().any(|name| name == EXTENSION)
}

/// The settings that the asset processor baked a file with.
pub(crate) fn baked_settings(document: &gltf::Document) -> Option<BakeSettings> {
    BakeSettings::from_ron(document.extension_value(EXTENSION)?["settings"].as_str()?).ok()
}

fn decode(
    accessors: &AccessorReader,
    extension: &Value,
    primitives: usize,
) -> Result<StreamedMesh, GltfError> {
    let found = ExtensionVersion::deserialize(extension)?.version.get();
    if found > VERSION {
        return Err(DecodeError::NewerVersion {
            found,
            supported: VERSION,
        }
        .into());
    }
    let view = MeshExtension::deserialize(extension)?.buffer_view;
    let mesh = StreamedMesh::from_bytes(accessors.view(view)?)?;
    if mesh.baked.finest.layouts.len() != primitives {
        return Err(GltfError::BakedMismatch);
    }
    Ok(mesh)
}

impl GltfFile {
    /// This file as a GLB with one buffer, in which mesh *i* carries `baked[i]` in place of any
    /// earlier baked data. Everything else is unchanged, including the URIs of images.
    pub fn to_baked_glb(&self, baked: &[Option<BakedMesh>]) -> Result<Vec<u8>, GltfError> {
        let mut editor = GltfEditor::from_file(self);
        editor.set_baked(baked.iter().map(Option::as_ref));
        editor.into_glb()
    }

    /// As [`to_baked_glb`](Self::to_baked_glb), and records `settings`, so that a load can tell
    /// whether they have changed. The `external` buffers stay in their own files.
    pub(crate) fn to_processed_glb(
        &self,
        baked: &[Option<BakedMesh>],
        settings: &BakeSettings,
        external: &BTreeSet<usize>,
    ) -> Result<Vec<u8>, GltfError> {
        let mut editor = GltfEditor::from_file(self);
        editor.external_buffers.extend(external);
        editor.set_baked(baked.iter().map(Option::as_ref));
        editor.json["extensions"][EXTENSION] = json!({"settings": ron::to_string(settings).ok()});
        editor.set_extension_used(EXTENSION, true);
        editor.into_glb()
    }
}

impl GltfEditor<'_> {
    /// Replaces all baked data with `baked`, which follows the order of the meshes.
    pub fn set_baked<'b>(&mut self, baked: impl Iterator<Item = Option<&'b BakedMesh>>) {
        let old_views = Self::remove_extension(self.meshes_mut(), EXTENSION);
        self.free_views(old_views);
        Self::remove_extension([&mut self.json].into_iter(), EXTENSION);
        let mut used = false;
        for (index, baked) in baked.enumerate() {
            let Some(baked) = baked else { continue };
            if self.mesh_mut(index).is_none() {
                continue;
            }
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
        let glb = file.to_processed_glb(&[], &settings, &BTreeSet::new());
        let file = GltfFile::parse(&glb.unwrap()).unwrap();
        assert_eq!(baked_settings(&file.document), Some(settings));
    }
}
