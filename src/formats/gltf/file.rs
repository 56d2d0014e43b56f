//! A whole `.gltf` or `.glb` file, from bytes that the caller fetches.

use super::{
    GltfError, accessor::Accessors, container, error::lookup, mesh, nodes, read_baked, read_mesh,
    uri,
};
use crate::{
    mesh::{Instance, Scene, SourceMesh},
    progressive::BakedMesh,
};
use gltf::{Document, json::Root};
use serde_json::{Value, json};

/// A parsed glTF file. It reads no files: give it each of its [`external_buffers`](Self::external_buffers).
#[derive(Clone, Debug)]
pub struct GltfFile {
    /// The JSON with nothing left out, which is what gets written again.
    pub(super) json: Value,
    pub(super) document: Document,
    /// One for each of the document's. It is empty until its bytes are given.
    pub(super) buffers: Vec<Vec<u8>>,
}

impl GltfFile {
    /// Parses a `.gltf` or a `.glb` file, told apart by their content.
    pub fn parse(bytes: &[u8]) -> Result<Self, GltfError> {
        let (text, mut binary) = container::split(bytes)?;
        let json: Value = serde_json::from_slice(text)?;
        if let Some(version) = json["asset"]["version"].as_str()
            && version.split('.').next() != Some("2")
        {
            return Err(GltfError::Version(version.to_owned()));
        }
        if !json.is_object() {
            // Serde would take an array for a struct's fields.
            serde_json::from_slice::<serde_json::Map<String, Value>>(text)?;
        }
        let root: Root = serde_json::from_slice(text).or_else(|error| {
            serde_json::from_value(within_the_parsers_reach(json.clone())).map_err(|_| error)
        })?;
        let uris: Vec<_> = root
            .buffers
            .iter()
            .map(|buffer| buffer.uri.clone())
            .collect();
        let mut file = Self {
            json,
            buffers: vec![Vec::new(); uris.len()],
            document: Document::from_json_without_validation(root),
        };
        for (index, uri) in uris.into_iter().enumerate() {
            let content = match uri {
                None => binary.take().map(<[u8]>::to_vec),
                Some(uri) if uri::path(&uri).is_some() => None,
                Some(uri) => Some(uri::data(&uri).ok_or(GltfError::DataUri(index))?),
            };
            if let Some(content) = content {
                file.set_buffer(index, content)?;
            }
        }
        Ok(file)
    }

    /// The buffers that lie in other files: each one's index, and its percent-decoded path,
    /// relative to this file.
    pub fn external_buffers(&self) -> Vec<(usize, String)> {
        let buffers = self.root().buffers.iter().enumerate();
        buffers
            .filter_map(|(index, buffer)| Some((index, uri::path(buffer.uri.as_ref()?)?)))
            .collect()
    }

    /// Gives a buffer its content.
    pub fn set_buffer(&mut self, index: usize, bytes: Vec<u8>) -> Result<(), GltfError> {
        let expected = lookup(&self.root().buffers, index, "buffer")?.byte_length.0;
        if (bytes.len() as u64) < expected {
            return Err(GltfError::BufferCutOff {
                buffer: index,
                expected,
                actual: bytes.len(),
            });
        }
        self.buffers[index] = bytes;
        Ok(())
    }

    /// Each mesh in the file's order, read as it is asked for. One that fails leaves the others readable.
    pub fn meshes(&self) -> impl ExactSizeIterator<Item = Result<SourceMesh, GltfError>> {
        self.document
            .meshes()
            .map(|mesh| read_mesh(&self.document, &self.buffers, &mesh))
    }

    /// The baked data of each mesh in the file's order, where it has any.
    pub fn baked_meshes(
        &self,
    ) -> impl ExactSizeIterator<Item = Option<Result<BakedMesh, GltfError>>> {
        self.document
            .meshes()
            .map(|mesh| read_baked(&self.document, &self.buffers, &mesh))
    }

    /// The instances of the default scene, or else of the first. A file with no scene shows all its
    /// nodes, and one in which no node has a mesh shows each mesh at the origin.
    pub fn instances(&self) -> Result<Vec<Instance>, GltfError> {
        nodes::instances(self.root())
    }

    /// All [`meshes`](Self::meshes), with their [`instances`](Self::instances).
    pub fn scene(&self) -> Result<Scene<SourceMesh>, GltfError> {
        let instances = self.instances()?;
        let accessors = Accessors::new(self.root(), &self.buffers);
        let meshes = (0..self.root().meshes.len()).map(|index| {
            mesh::read(&accessors, index).map_err(|cause| GltfError::InMesh {
                index,
                cause: Box::new(cause),
            })
        });
        Ok(Scene::new(meshes.collect::<Result<_, _>>()?, instances))
    }

    pub(super) fn root(&self) -> &Root {
        self.document.as_json()
    }
}

/// Mends what glTF allows and the `gltf` crate refuses: a scene with no nodes, a channel that
/// targets no node, and a texture whose image an extension names.
fn within_the_parsers_reach(mut json: Value) -> Value {
    for (list, key, default) in [
        ("scenes", "nodes", json!([])),
        ("textures", "source", json!(u32::MAX)),
    ] {
        for item in items_mut(&mut json, list).filter_map(Value::as_object_mut) {
            item.entry(key).or_insert_with(|| default.clone());
        }
    }
    for clip in items_mut(&mut json, "animations") {
        if let Some(Value::Array(channels)) = clip.get_mut("channels") {
            channels.retain(|channel| !channel["target"]["node"].is_null());
        }
    }
    json
}

/// The items of the array under `key`, if there is one.
pub(super) fn items_mut<'a>(
    parent: &'a mut Value,
    key: &str,
) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    parent
        .get_mut(key)
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
}
