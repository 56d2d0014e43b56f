//! A whole `.gltf` or `.glb` file, from bytes that the caller fetches.

use super::{
    GltfError, accessor::Accessors, baked::baked_length, container, error::lookup, mesh, nodes,
    read_baked, uri,
};
use crate::{
    formats::reference::Intake,
    limits,
    mesh::{Instance, Part, Scene, SourceMesh},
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
    intake: Intake,
}

impl GltfFile {
    /// Parses a `.gltf` or a `.glb` file, told apart by their content. Text may be UTF-8, UTF-16 or Latin-1.
    pub fn parse(bytes: &[u8]) -> Result<Self, GltfError> {
        let (text, binary) = container::split(bytes)?;
        // Serde would take an array for a struct's fields.
        let mut json = Value::Object(serde_json::from_str(&text)?);
        check_version(&json["asset"])?;
        let root: Root = serde_json::from_str(&text).or_else(|error| {
            let original = json.clone();
            make_whole(&mut json);
            let mended = within_the_parsers_reach(json.clone());
            // Only the first error knows its line, but it may be of something that is mended now.
            let first = (mended == original).then_some(error);
            serde_json::from_value(mended).map_err(|later| first.unwrap_or(later))
        })?;
        check_sizes(&root)?;
        let uris: Vec<_> = root
            .buffers
            .iter()
            .map(|buffer| buffer.uri.clone())
            .collect();
        let mut file = Self {
            json,
            buffers: vec![Vec::new(); uris.len()],
            document: Document::from_json_without_validation(root),
            intake: Intake::default(),
        };
        for (index, uri) in uris.into_iter().enumerate() {
            let content = match uri {
                None => binary.filter(|_| index == 0).map(<[u8]>::to_vec),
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
        self.intake.add(&bytes)?;
        self.buffers[index] = bytes;
        Ok(())
    }

    /// Each mesh in the file's order, read as it is asked for. One that fails leaves the others readable.
    pub fn meshes(&self) -> impl ExactSizeIterator<Item = Result<SourceMesh, GltfError>> {
        let accessors = self.accessors();
        (0..self.root().meshes.len()).map(move |index| read_padded(&accessors, index))
    }

    /// The baked data of each mesh in the file's order, where it has any.
    pub fn baked_meshes(
        &self,
    ) -> impl ExactSizeIterator<Item = Option<Result<BakedMesh, GltfError>>> {
        let (accessors, mut left) = (self.accessors(), self.intake.distinct_bytes);
        self.document.meshes().map(move |mesh| {
            match left.checked_sub(baked_length(&accessors, &mesh) as u64) {
                Some(rest) => left = rest,
                None => return Some(Err(GltfError::BakedShared)),
            }
            read_baked(&self.document, &self.buffers, &mesh)
        })
    }

    /// The instances of the default scene, or else of the first. A file with no scene shows all its
    /// nodes, and one in which no node has a mesh shows each mesh at the origin.
    /// Each copy of `EXT_mesh_gpu_instancing` is an instance.
    pub fn instances(&self) -> Result<Vec<Instance>, GltfError> {
        nodes::instances(&self.accessors())
    }

    /// All [`meshes`](Self::meshes), with their [`instances`](Self::instances).
    pub fn scene(&self) -> Result<Scene<SourceMesh>, GltfError> {
        let instances = self.instances()?;
        let meshes = self.meshes().enumerate().map(|(index, mesh)| {
            mesh.map_err(|cause| GltfError::InMesh {
                index,
                cause: Box::new(cause),
            })
        });
        Ok(Scene::new(meshes.collect::<Result<_, _>>()?, instances))
    }

    pub(super) fn root(&self) -> &Root {
        self.document.as_json()
    }

    fn accessors(&self) -> Accessors<'_> {
        Accessors::for_bytes(self.root(), &self.buffers, self.intake.distinct_bytes)
    }
}

/// A bake pads the vertices of every part to the widest, so the padding counts as read too.
fn read_padded(accessors: &Accessors, index: usize) -> Result<SourceMesh, GltfError> {
    let source = mesh::read(accessors, index)?;
    let width = |part: &Part| part.attributes.iter().map(|it| it.width as u64).sum();
    let widest: u64 = source.parts.iter().map(width).max().unwrap_or(0);
    for part in &source.parts {
        let vertices = part.positions.len().min(3 * part.triangles.len());
        (accessors.values).add(vertices as u64 * (widest - width(part)))?;
    }
    Ok(source)
}

/// Any 2.x can be read as 2.0, unless it says that it cannot.
fn check_version(asset: &Value) -> Result<(), GltfError> {
    match (asset["minVersion"].as_str(), asset["version"].as_str()) {
        (_, Some(version)) if version.split('.').next() != Some("2") => Err(version),
        (Some(least), _) if least.parse().is_ok_and(|least: f32| least > 2.0) => Err(least),
        _ => Ok(()),
    }
    .map_err(|version| GltfError::Version(version.chars().take(20).collect()))
}

/// Each primitive gets a copy of its material's name and its texture's path.
fn check_sizes(root: &Root) -> Result<(), GltfError> {
    let images = root.images.iter().map(|image| &image.uri);
    let uris = images.chain(root.buffers.iter().map(|buffer| &buffer.uri));
    let names = root.materials.iter().filter_map(|it| it.name.clone());
    for name in names.chain(uris.flatten().filter_map(|uri| uri::path(uri))) {
        limits::NAME_BYTES.check(name.len())?;
    }
    for mesh in &root.meshes {
        limits::PARTS.check(mesh.primitives.len())?;
        for primitive in &mesh.primitives {
            let targets = primitive.targets.iter().flatten();
            let changes = targets.flat_map(|it| [it.positions, it.normals, it.tangents]);
            limits::ATTRIBUTES.check(primitive.attributes.len() + changes.flatten().count())?;
        }
    }
    Ok(())
}

/// glTF lets an integer be written as `100.0` or `1e2`. The parser limits how deep this recurses.
fn make_whole(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(make_whole),
        Value::Object(entries) => entries.values_mut().for_each(make_whole),
        Value::Number(number) if number.is_f64() => {
            let is_whole = |it: &f64| it.is_sign_positive() && *it < 1e15 && it.fract() == 0.0;
            if let Some(whole) = number.as_f64().filter(is_whole) {
                *number = (whole as u64).into();
            }
        }
        _ => {}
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
