//! What is known of the extensions that are not read here: whether one may change the geometry, and
//! whether one still holds once the geometry has changed.

use super::{
    GltfFile, accessor::MESHOPT_EXTENSIONS, dequantize::QUANTIZATION_EXTENSION, json::entries,
    mesh::DRACO_EXTENSION, nodes::INSTANCING_EXTENSION,
};
use serde_json::Value;

/// The names that start so have no bearing on geometry.
const SHADING_PREFIXES: [&str; 8] = [
    "KHR_materials_",
    "KHR_texture_",
    "EXT_texture_",
    "MSFT_texture_",
    "KHR_lights_",
    "EXT_lights_",
    "KHR_animation_pointer",
    "KHR_xmp",
];

/// These depend on the order of the triangles, though no key of theirs shows it.
const ORDER_DEPENDENT: [&str; 3] = [
    "FB_ngon_encoding",
    "EXT_mesh_primitive_edge_visibility",
    "NV_opacity_micromap",
];

/// A key that has one of these words in it is taken to name data for each vertex or triangle.
const GEOMETRY_WORDS: [&str; 7] = [
    "indices",
    "accessor",
    "bufferview",
    "vertices",
    "triangles",
    "faces",
    "micromap",
];

impl GltfFile {
    /// The required extensions that are not read, and that may change the geometry.
    pub(crate) fn unknown_required_extensions(&self) -> impl Iterator<Item = &str> {
        let read = [
            DRACO_EXTENSION,
            QUANTIZATION_EXTENSION,
            INSTANCING_EXTENSION,
        ];
        let required = self.root().extensions_required.iter().map(String::as_str);
        required.filter(move |name| {
            !read.contains(name)
                && !MESHOPT_EXTENSIONS.contains(name)
                && !SHADING_PREFIXES.iter().any(|start| name.starts_with(start))
        })
    }
}

/// The extensions of a mesh or a primitive that refer to its vertices or triangles by number.
pub(crate) fn extensions_on_geometry(owner: &Value) -> Vec<String> {
    let extensions = entries(&owner["extensions"]);
    extensions
        .filter(|(name, content)| {
            ORDER_DEPENDENT.contains(&name.as_str()) || names_geometry(content)
        })
        .map(|(name, _)| name.clone())
        .collect()
}

/// The JSON parser limits the depth of nesting, and so of this recursion.
fn names_geometry(value: &Value) -> bool {
    let mut items = value.as_array().into_iter().flatten();
    items.any(names_geometry)
        || entries(value).any(|(key, value)| {
            let key = key.to_lowercase();
            let has_word = GEOMETRY_WORDS.iter().any(|word| key.contains(word));
            key != "extras" && (has_word || names_geometry(value))
        })
}

/// Whether any object within `value` has the extension.
pub(crate) fn has_extension(value: &Value, name: &str) -> bool {
    let items = value.as_array().into_iter().flatten();
    let mut children = items.chain(entries(value).map(|(_, child)| child));
    value["extensions"].get(name).is_some() || children.any(|child| has_extension(child, name))
}
