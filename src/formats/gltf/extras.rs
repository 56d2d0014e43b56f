//! What only some settings need of a glTF file: its colour textures, and where its meshes stand.

use super::{GltfError, GltfFile, accessor::Accessors, mesh::attributes_of, nodes, uri};
use crate::{
    bake::settings::{BakeSettings, Method},
    formats::intake::Intake,
    mesh::{Picture, Semantic, SourceMesh, UvMapping},
};
use glam::{Affine2, Affine3A, Vec2};
use gltf::json::{mesh::Primitive, texture::Info};
use rustc_hash::FxHashMap;
use serde::Deserialize;
use std::{borrow::Cow, collections::BTreeSet, sync::Arc};

/// Read once for a file. Its lists are by mesh, and empty if the settings need none of this.
#[derive(Clone, Default)]
pub(crate) struct BakeExtras {
    placements: Vec<Vec<Affine3A>>,
    /// For each primitive, its colour texture if the file itself holds that.
    textures: Vec<Vec<(Option<Picture>, UvMapping)>>,
    attributes: Option<Arc<BTreeSet<Semantic>>>,
}

impl BakeExtras {
    pub fn new(document: &gltf::Document, buffers: &[Vec<u8>], settings: &BakeSettings) -> Self {
        if !settings.looks_beyond_the_mesh() {
            return Self::default();
        }
        let root = document.as_json();
        let accessors = Accessors::new(root, buffers);
        let mut placements = vec![Vec::new(); root.meshes.len()];
        for instance in nodes::instances(&accessors).unwrap_or_default() {
            placements[instance.mesh].push(instance.transform);
        }
        let (mut pictures, mut intake) = (FxHashMap::default(), Intake::default());
        let mut texture = |primitive: &Primitive, with_picture: bool| {
            let material = root.get(primitive.material?)?;
            let info = material
                .pbr_metallic_roughness
                .base_color_texture
                .as_ref()?;
            let image = root.get(info.index).map(|texture| texture.source);
            let picture = image.filter(|_| with_picture).and_then(|index| {
                let embedded = || {
                    let image = root.get(index)?;
                    let bytes = match image.buffer_view {
                        Some(view) => accessors.view(view.value()).ok()?.into(),
                        None => Cow::from(uri::data(image.uri.as_ref()?)?),
                    };
                    intake.add(&bytes).ok()?;
                    Some(Picture::encoded(bytes))
                };
                pictures
                    .entry(index.value())
                    .or_insert_with(embedded)
                    .clone()
            });
            Some((picture, mapping(info)))
        };
        let textures = root.meshes.iter().map(|mesh| {
            let method = &settings
                .for_mesh(mesh.name.as_deref().unwrap_or_default())
                .method;
            let with_picture = matches!(method, Method::Regions(_));
            (mesh.primitives.iter())
                .map(|primitive| texture(primitive, with_picture).unwrap_or_default())
                .collect()
        });
        let primitives = root.meshes.iter().flat_map(|mesh| &mesh.primitives);
        let attributes = primitives
            .flat_map(attributes_of)
            .map(|(semantic, _)| semantic);
        Self {
            placements,
            textures: textures.collect(),
            attributes: (root.meshes.len() > 1).then(|| Arc::new(attributes.collect())),
        }
    }

    /// Completes `source`, which is the file's mesh of this index.
    pub fn attach(&self, index: usize, source: &mut SourceMesh) {
        let Some(textures) = self.textures.get(index) else {
            return;
        };
        source.placements.clone_from(&self.placements[index]);
        source.attributes_in_file.clone_from(&self.attributes);
        for (part, texture) in source.parts.iter_mut().zip(textures) {
            (part.color_texture, part.uv_mapping) = texture.clone();
        }
    }
}

impl GltfFile {
    /// As [`meshes`](Self::meshes), with whatever else of this file a bake with `settings` reads.
    /// The pictures in other files are still to add: see [`BakeSettings::picture_paths`].
    pub fn meshes_for(
        &self,
        settings: &BakeSettings,
    ) -> impl ExactSizeIterator<Item = Result<SourceMesh, GltfError>> + use<'_> {
        let extras = self.bake_extras(settings);
        self.meshes().enumerate().map(move |(index, mesh)| {
            let mut mesh = mesh?;
            extras.attach(index, &mut mesh);
            Ok(mesh)
        })
    }

    pub(crate) fn bake_extras(&self, settings: &BakeSettings) -> BakeExtras {
        BakeExtras::new(&self.document, &self.buffers, settings)
    }
}

/// `KHR_texture_transform`.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct TextureTransform {
    offset: [f32; 2],
    rotation: f32,
    scale: Option<[f32; 2]>,
    tex_coord: Option<u32>,
}

fn mapping(info: &Info) -> UvMapping {
    // Another crate may turn on the feature that gives this extension a field of its own.
    let extensions = serde_json::to_value(&info.extensions).unwrap_or_default();
    let own = TextureTransform::deserialize(&extensions["KHR_texture_transform"]);
    let own = own.unwrap_or_default();
    UvMapping {
        set: own.tex_coord.unwrap_or(info.tex_coord),
        transform: Affine2::from_scale_angle_translation(
            own.scale.map_or(Vec2::ONE, Vec2::from),
            -own.rotation,
            own.offset.into(),
        ),
    }
}
