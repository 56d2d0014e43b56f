//! [`GltfFile`]: a whole `.gltf` or `.glb` file, from bytes that the caller fetches.

use super::{
    GltfError, accessor::AccessorReader, baked_extension::baked_length, error::lookup, glb, json,
    mesh, nodes, read_baked, uri,
};
use crate::{
    formats::dependencies::DependencyBytes,
    mesh::{Instance, Part, Scene, SourceMesh},
    progressive::BakedMesh,
};
use gltf::{Document, json::Root};
use serde_json::Value;

/// A parsed glTF file. It reads no files: give it each of its
/// [`external_buffers`](Self::external_buffers).
///
/// With the `bake` or the `formats` feature, meshopt and Draco compression are decoded as soon as it has
/// all its buffers. From then on it is a file with no compression and no external buffers.
#[derive(Clone, Debug)]
pub struct GltfFile {
    /// The complete JSON, including what `document` drops. A write starts from this.
    pub(super) json: Value,
    pub(super) document: Document,
    /// The content of each buffer. An external one is empty until its bytes are given.
    pub(super) buffers: Vec<Vec<u8>>,
    /// Of the buffers as they were given, so that decompression raises no limit.
    pub(super) buffer_bytes: DependencyBytes,
}

impl GltfFile {
    /// Parses a `.gltf` or a `.glb` file, told apart by their content. Text may be UTF-8, UTF-16 or Latin-1.
    pub fn parse(bytes: &[u8]) -> Result<Self, GltfError> {
        let mut file = Self::parse_as_stored(bytes)?;
        file.decompress_if_whole()?;
        Ok(file)
    }

    fn parse_as_stored(bytes: &[u8]) -> Result<Self, GltfError> {
        let (text, binary) = glb::split(bytes)?;
        let (json, root) = json::parse(&text)?;
        let uris: Vec<_> = root
            .buffers
            .iter()
            .map(|buffer| buffer.uri.clone())
            .collect();
        let mut file = Self {
            json,
            buffers: vec![Vec::new(); uris.len()],
            document: Document::from_json_without_validation(root),
            buffer_bytes: DependencyBytes::default(),
        };
        for (index, uri) in uris.into_iter().enumerate() {
            let content = match uri {
                None => binary.filter(|_| index == 0).map(<[u8]>::to_vec),
                Some(uri) if uri::path(&uri).is_some() => None,
                Some(uri) => Some(uri::data(&uri).ok_or(GltfError::DataUri(index))?),
            };
            if let Some(content) = content {
                file.store_buffer(index, content)?;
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

    /// The percent-decoded paths of the images that lie in other files.
    #[cfg(feature = "formats")]
    pub(crate) fn external_images(&self) -> impl Iterator<Item = String> {
        self.root()
            .images
            .iter()
            .filter_map(|image| uri::path(image.uri.as_ref()?))
    }

    /// Gives a buffer its content.
    pub fn set_buffer(&mut self, index: usize, bytes: Vec<u8>) -> Result<(), GltfError> {
        self.store_buffer(index, bytes)?;
        self.decompress_if_whole()
    }

    fn decompress_if_whole(&mut self) -> Result<(), GltfError> {
        #[cfg(any(feature = "bake", feature = "formats"))]
        if (self.external_buffers().iter()).all(|&(index, _)| !self.buffers[index].is_empty())
            && let Some(glb) = super::decompress::decompressed(self)?
        {
            self.replace_with(&glb)?;
        }
        Ok(())
    }

    /// Becomes `glb`, which is an edit of this file.
    pub(super) fn replace_with(&mut self, glb: &[u8]) -> Result<(), GltfError> {
        *self = Self {
            buffer_bytes: self.buffer_bytes.clone(),
            ..Self::parse_as_stored(glb)?
        };
        Ok(())
    }

    /// Whether `extensionsRequired` lists this one.
    pub(super) fn requires(&self, extension: &str) -> bool {
        let mut required = self.root().extensions_required.iter();
        required.any(|name| name == extension)
    }

    fn store_buffer(&mut self, index: usize, bytes: Vec<u8>) -> Result<(), GltfError> {
        let expected = lookup(&self.root().buffers, index, "buffer")?.byte_length.0;
        if (bytes.len() as u64) < expected {
            return Err(GltfError::BufferCutOff {
                buffer: index,
                expected,
                actual: bytes.len(),
            });
        }
        self.buffer_bytes.add(&bytes)?;
        self.buffers[index] = bytes;
        Ok(())
    }

    /// Each mesh in the file's order, read as it is asked for. One that fails leaves the others readable.
    pub fn meshes(&self) -> impl ExactSizeIterator<Item = Result<SourceMesh, GltfError>> {
        let accessors = self.accessors();
        (0..self.root().meshes.len()).map(move |index| read_counting_padding(&accessors, index))
    }

    /// The baked data of each mesh in the file's order, where it has any.
    pub fn baked_meshes(
        &self,
    ) -> impl ExactSizeIterator<Item = Option<Result<BakedMesh, GltfError>>> {
        let accessors = self.accessors();
        // Meshes that all refer to one buffer view must not decode more than the file holds.
        let mut remaining_bytes = self.buffer_bytes.distinct_bytes;
        self.document.meshes().map(move |mesh| {
            match remaining_bytes.checked_sub(baked_length(&accessors, &mesh) as u64) {
                Some(rest) => remaining_bytes = rest,
                None => return Some(Err(GltfError::BakedShared)),
            }
            let read = read_baked(&self.document, &self.buffers, &mesh)?;
            Some(read.map(|mesh| std::sync::Arc::unwrap_or_clone(mesh.baked)))
        })
    }

    /// The instances of the default scene, or else of the first. A file with no scene shows all its
    /// nodes, and one in which no node has a mesh shows each mesh at the origin.
    /// Each copy of `EXT_mesh_gpu_instancing` is an instance.
    pub fn instances(&self) -> Result<Vec<Instance>, GltfError> {
        nodes::instances(&self.accessors(), &self.json)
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

    pub(crate) fn root(&self) -> &Root {
        self.document.as_json()
    }

    pub(super) fn accessors(&self) -> AccessorReader<'_> {
        AccessorReader::for_bytes(self.root(), &self.buffers, self.buffer_bytes.distinct_bytes)
    }
}

/// Reads a mesh. A bake pads the vertices of every part to the size of the widest, so that padding
/// counts against the limit on values too.
fn read_counting_padding(
    accessors: &AccessorReader,
    index: usize,
) -> Result<SourceMesh, GltfError> {
    let source = mesh::read(accessors, index)?;
    let width = |part: &Part| {
        part.attributes
            .iter()
            .map(|attribute| attribute.width as u64)
            .sum()
    };
    let widest: u64 = source.parts.iter().map(width).max().unwrap_or(0);
    for part in &source.parts {
        let vertices = part.positions.len().min(3 * part.triangles.len());
        accessors
            .values
            .add(vertices as u64 * (widest - width(part)))?;
    }
    Ok(source)
}
