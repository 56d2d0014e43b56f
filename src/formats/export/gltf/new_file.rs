//! Builds a glTF file for a scene that came from another format.

#[cfg(all(feature = "bevy", feature = "bake"))]
use crate::formats::gltf::{GltfError, GltfFile};
use crate::{
    formats::gltf::{editor::GltfEditor, json::put_array, mesh::TEXTURE_TRANSFORM_EXTENSION},
    mesh::{Encoding, Instance, Material, Part, Scene, Semantic, SourceMesh, UvMapping},
    progressive::BakedMesh,
};
use glam::{Affine2, Affine3A, Vec2};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

const ESCAPED_IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_');

/// Removes what a new file cannot hold: empty parts, and skin and morph attributes, for which there
/// is no skeleton or weights. Returns whether anything was removed.
pub(crate) fn make_static(mesh: &mut SourceMesh) -> bool {
    let size = |mesh: &SourceMesh| {
        mesh.parts
            .iter()
            .map(|part| 1 + part.attributes.len())
            .sum::<usize>()
    };
    let before = size(mesh);
    mesh.parts.retain(|part| !part.triangles.is_empty());
    for part in &mut mesh.parts {
        part.attributes.retain(|attribute| {
            let semantic = &attribute.semantic;
            !semantic.deforms()
                && !matches!(
                    semantic,
                    Semantic::MorphNormal(_) | Semantic::MorphTangent(_)
                )
        });
    }
    size(mesh) != before
}

impl GltfEditor<'static> {
    /// A file with a node for each instance. `baked` is empty, or the bake of each mesh after
    /// [`make_static`]. Textures become the URIs of images, where `has_texture` allows.
    pub fn with_scene(
        scene: &Scene<SourceMesh>,
        baked: &[BakedMesh],
        has_texture: impl Fn(&str) -> bool,
    ) -> Self {
        let generator = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));
        let mut editor = Self::new(
            json!({"asset": {"version": "2.0", "generator": generator}}),
            &[],
        );
        let mut meshes = Vec::new();
        let mut materials = UniqueValues::default();
        let mut images = UniqueValues::default();
        // The glTF index of each mesh of the scene. An empty mesh has none, as glTF forbids those.
        let mut mesh_indices = Vec::new();
        for mut mesh in scene.meshes.iter().cloned() {
            make_static(&mut mesh);
            mesh_indices.push((!mesh.parts.is_empty()).then_some(meshes.len()));
            let mut primitives = Vec::new();
            for part in mesh.parts {
                let mut primitive = json!({});
                if part.material != Material::default() {
                    let texture = part.material.texture.as_deref();
                    let texture = texture.filter(|path| {
                        let uvs = Semantic::Uv(part.material.uv_mapping.set);
                        part.attribute(&uvs).is_some() && has_texture(path)
                    });
                    if texture.is_some() && part.material.uv_mapping.transform != Affine2::IDENTITY
                    {
                        editor.set_extension_used(TEXTURE_TRANSFORM_EXTENSION, true);
                    }
                    let image = texture.map(|path| {
                        let uri = utf8_percent_encode(path, ESCAPED_IN_PATHS).to_string();
                        images.index(json!({"uri": uri}))
                    });
                    primitive["material"] =
                        materials.index(material_json(&part.material, image)).into();
                }
                editor.write_geometry(&mut primitive, &dequantize(part));
                primitives.push(primitive);
            }
            if !primitives.is_empty() {
                meshes.push(with_name(json!({"primitives": primitives}), &mesh.name));
            }
        }

        let mut nodes = Vec::new();
        let mut roots = Vec::new();
        for instance in &scene.instances {
            if let Some(mesh) = mesh_indices[instance.mesh] {
                roots.push(nodes.len().into());
                add_nodes(&mut nodes, mesh, instance);
            }
        }
        editor.json["scene"] = 0.into();
        editor.json["scenes"] = json!([{}]);
        put_array(&mut editor.json["scenes"][0], "nodes", roots);
        let textures = (0..images.values.len())
            .map(|image| json!({"source": image}))
            .collect();
        for (key, items) in [
            ("nodes", nodes),
            ("meshes", meshes),
            ("materials", materials.values),
            ("textures", textures),
            ("images", images.values),
        ] {
            put_array(&mut editor.json, key, items);
        }
        editor.set_baked(
            baked
                .iter()
                .zip(mesh_indices)
                .filter(|(_, index)| index.is_some())
                .map(|(baked, _)| Some(baked)),
        );
        editor
    }
}

/// A list in which equal values share an index.
#[derive(Default)]
struct UniqueValues {
    values: Vec<Value>,
    /// By the value's JSON text.
    indices: FxHashMap<String, usize>,
}

impl UniqueValues {
    fn index(&mut self, value: Value) -> usize {
        *self.indices.entry(value.to_string()).or_insert_with(|| {
            self.values.push(value);
            self.values.len() - 1
        })
    }
}

/// Makes normals, tangents and UVs floats, which core glTF accepts for all three.
fn dequantize(mut part: Part) -> Part {
    for attribute in &mut part.attributes {
        if matches!(
            attribute.semantic,
            Semantic::Normal | Semantic::Tangent | Semantic::Uv(_)
        ) {
            attribute.encoding = Encoding::F32;
        }
    }
    part
}

fn with_name(mut object: Value, name: &str) -> Value {
    if !name.is_empty() {
        object["name"] = name.into();
    }
    object
}

fn texture_json(index: usize, UvMapping { set, transform }: UvMapping) -> Value {
    let mut json = json!({"index": index});
    if set != 0 {
        json["texCoord"] = set.into();
    }
    if transform != Affine2::IDENTITY {
        // It was made of these three. An axis of no length leaves the angle to the other.
        let (x, y) = (transform.matrix2.x_axis, transform.matrix2.y_axis);
        let along = x.normalize_or((-y.perp()).normalize_or(Vec2::X));
        json["extensions"][TEXTURE_TRANSFORM_EXTENSION] = json!({
            "offset": transform.translation.to_array(),
            "rotation": -along.to_angle(),
            "scale": [x.dot(along), y.dot(along.perp())],
        });
    }
    json
}

fn material_json(material: &Material, texture: Option<usize>) -> Value {
    let color = material.base_color.map(|channel| channel.clamp(0.0, 1.0));
    let mut pbr = json!({
        "baseColorFactor": color,
        "metallicFactor": 0,
        "roughnessFactor": Material::ROUGHNESS,
    });
    if let Some(texture) = texture {
        pbr["baseColorTexture"] = texture_json(texture, material.uv_mapping);
    }
    let alpha_mode = if !material.cut_out {
        "OPAQUE"
    } else if color[3] < 1.0 {
        "BLEND"
    } else {
        "MASK"
    };
    let json = json!({
        "pbrMetallicRoughness": pbr,
        "alphaMode": alpha_mode,
        "doubleSided": material.double_sided,
    });
    with_name(json, &material.name)
}

/// Adds the node of one instance, or its two nodes if it is sheared.
fn add_nodes(nodes: &mut Vec<Value>, mesh: usize, instance: &Instance) {
    if instance.transform == Affine3A::IDENTITY {
        nodes.push(json!({"mesh": mesh}));
        return;
    }
    let transforms = instance.node_transforms();
    let mut node = json!({
        "translation": transforms.translation.to_array(),
        "rotation": transforms.rotation.to_array(),
        "scale": transforms.scale.to_array(),
    });
    let child = transforms.child_rotation;
    let child = child.map(|rotation| json!({"mesh": mesh, "rotation": rotation.to_array()}));
    match child {
        Some(_) => node["children"] = json!([nodes.len() + 1]),
        None => node["mesh"] = mesh.into(),
    }
    nodes.push(node);
    nodes.extend(child);
}

#[cfg(all(feature = "bevy", feature = "bake"))]
impl GltfFile {
    /// A new file of `scene`, whose textures stay external.
    pub(crate) fn from_scene(scene: &Scene<SourceMesh>) -> Result<Self, GltfError> {
        Self::parse(&GltfEditor::with_scene(scene, &[], |_| true).into_glb()?)
    }
}
