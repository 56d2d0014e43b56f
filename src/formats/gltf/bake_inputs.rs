//! What a bake needs from a glTF file beside a mesh: embedded base color textures, the transforms of the
//! mesh's instances, and the meshes that lie against it.

use super::{
    GltfError, GltfFile,
    accessor::AccessorReader,
    mesh::{self, attributes_of, is_cut_out},
    nodes, uri,
};
#[cfg(feature = "bake")]
use crate::mesh::{Neighbor, find_neighbors};
use crate::{
    bake::settings::BakeSettings,
    formats::dependencies::DependencyBytes,
    mesh::{Picture, Semantic, SourceMesh},
};
use glam::Affine3A;
use gltf::json::{Image, Index, mesh::Primitive};
use rustc_hash::FxHashMap;
use std::{borrow::Cow, collections::BTreeSet, sync::Arc};

/// Those inputs for every mesh of a file.
#[derive(Clone)]
pub(crate) struct GltfBakeInputs {
    /// For each mesh, the world transform of each instance.
    instance_transforms: Vec<Vec<Affine3A>>,
    /// For each primitive of each mesh, its base color texture if that is embedded.
    textures: Vec<Vec<Option<Picture>>>,
    /// The attributes that any mesh has, if there are several meshes.
    attributes: Option<Arc<BTreeSet<Semantic>>>,
    /// For each mesh. Empty if there is only one.
    #[cfg(feature = "bake")]
    neighbors: Vec<Vec<Neighbor>>,
}

impl GltfBakeInputs {
    pub fn new(document: &gltf::Document, buffers: &[Vec<u8>], settings: &BakeSettings) -> Self {
        let root = document.as_json();
        let accessors = AccessorReader::new(root, buffers);
        let mut instance_transforms = vec![Vec::new(); root.meshes.len()];
        let instances = nodes::instances(&accessors, &serde_json::Value::Null).unwrap_or_default();
        for instance in &instances {
            instance_transforms[instance.mesh].push(instance.transform);
        }

        // Primitives share one copy of each image.
        let mut images = FxHashMap::default();
        let mut image_bytes = DependencyBytes::default();
        let mut read_texture = |primitive: &Primitive, needs_image: bool| {
            let material = root.get(primitive.material?)?;
            let info = material
                .pbr_metallic_roughness
                .base_color_texture
                .as_ref()?;
            let texture = root.get(info.index);
            let source = texture
                .filter(|_| needs_image || is_cut_out(material))?
                .source;
            images
                .entry(source.value())
                .or_insert_with(|| embedded_image(&accessors, source, &mut image_bytes))
                .clone()
        };
        let textures = root.meshes.iter().map(|mesh| {
            let mesh_settings = settings.for_mesh(mesh.name.as_deref().unwrap_or_default());
            let needs_image = mesh_settings.method.region_settings().is_some();
            mesh.primitives
                .iter()
                .map(|primitive| read_texture(primitive, needs_image))
                .collect()
        });

        let primitives = root.meshes.iter().flat_map(|mesh| &mesh.primitives);
        let attributes = primitives
            .flat_map(attributes_of)
            .map(|(semantic, _)| semantic);
        Self {
            instance_transforms,
            textures: textures.collect(),
            attributes: (root.meshes.len() > 1).then(|| Arc::new(attributes.collect())),
            #[cfg(feature = "bake")]
            neighbors: match root.meshes.len() {
                0 | 1 => Vec::new(),
                count => {
                    let meshes = (0..count).map(|index| mesh::read_at_rest(&accessors, index).ok());
                    find_neighbors(meshes, &instances)
                }
            },
        }
    }

    /// Gives its inputs to `source`, which was read from the file's mesh `index`.
    pub fn attach(&self, index: usize, source: &mut SourceMesh) {
        let Some(textures) = self.textures.get(index) else {
            return;
        };
        source
            .placements
            .clone_from(&self.instance_transforms[index]);
        source.attributes_in_file.clone_from(&self.attributes);
        #[cfg(feature = "bake")]
        if let Some(neighbors) = self.neighbors.get(index) {
            source.neighbors.clone_from(neighbors);
        }
        for (part, texture) in source.parts.iter_mut().zip(textures) {
            part.color_texture.clone_from(texture);
        }
    }
}

impl GltfFile {
    /// As [`meshes`](Self::meshes), with whatever else of this file a bake with `settings` reads.
    /// The caller must still add the images in other files: see [`BakeSettings::picture_paths`].
    pub fn meshes_for(
        &self,
        settings: &BakeSettings,
    ) -> impl ExactSizeIterator<Item = Result<SourceMesh, GltfError>> + use<'_> {
        let inputs = self.bake_inputs(settings);
        self.meshes().enumerate().map(move |(index, mesh)| {
            let mut mesh = mesh?;
            inputs.attach(index, &mut mesh);
            Ok(mesh)
        })
    }

    pub(crate) fn bake_inputs(&self, settings: &BakeSettings) -> GltfBakeInputs {
        GltfBakeInputs::new(&self.document, &self.buffers, settings)
    }
}

/// An image in a buffer view or a data URI. `None` if it is external, damaged or over the limit.
fn embedded_image(
    accessors: &AccessorReader,
    index: Index<Image>,
    image_bytes: &mut DependencyBytes,
) -> Option<Picture> {
    let image = accessors.root.get(index)?;
    let bytes = match image.buffer_view {
        Some(view) => accessors.view(view.value()).ok()?.into(),
        None => Cow::from(uri::data(image.uri.as_ref()?)?),
    };
    image_bytes.add(&bytes).ok()?;
    Some(Picture::encoded(bytes))
}
