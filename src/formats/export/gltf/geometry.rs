//! Writes a part as the accessors of a primitive.

use crate::{
    formats::gltf::{accessor::AccessorData, editor::GltfEditor, sanitize::sanitized_attributes},
    mesh::{Encoding, Part, Semantic},
};
use serde_json::{Value, json};

impl GltfEditor<'_> {
    /// Sets the geometry of `primitive`, an object, to a part that has triangles. The primitive
    /// keeps its number of morph targets.
    pub fn write_geometry(&mut self, primitive: &mut Value, part: &Part) {
        debug_assert!(primitive.is_object() && !part.triangles.is_empty());
        let positions = AccessorData {
            width: 3,
            encoding: Encoding::F32,
            components: bytemuck::cast_slice(&part.positions).to_vec(),
        };
        let mut attributes = json!({"POSITION": self.add_attribute("POSITION", &positions)});
        let mut targets = vec![json!({}); primitive["targets"].as_array().map_or(0, Vec::len)];
        for attribute in sanitized_attributes(part) {
            let (target, name) = attribute_name(&attribute.semantic);
            let owner = match target {
                Some(target) => targets.get_mut(target as usize),
                None => Some(&mut attributes),
            };
            if let Some(owner) = owner {
                let values = AccessorData {
                    width: attribute.width,
                    encoding: attribute.encoding,
                    components: attribute.values,
                };
                owner[&name] = self.add_attribute(&name, &values).into();
            }
        }
        for target in targets.iter_mut().filter(|target| **target == json!({})) {
            // glTF forbids an empty target.
            let zeros = AccessorData {
                components: vec![0.0; positions.components.len()],
                ..positions
            };
            target["POSITION"] = self.add_attribute("POSITION", &zeros).into();
        }
        primitive["attributes"] = attributes;
        primitive["indices"] = self
            .add_indices(part.triangles.as_flattened(), part.positions.len())
            .into();
        if !targets.is_empty() {
            primitive["targets"] = targets.into();
        }
        if let Some(primitive) = primitive.as_object_mut() {
            primitive.remove("mode");
        }
    }
}

/// The morph target that an attribute belongs to, if any, and its name there.
fn attribute_name(semantic: &Semantic) -> (Option<u32>, String) {
    match semantic {
        Semantic::Normal => (None, "NORMAL".into()),
        Semantic::Tangent => (None, "TANGENT".into()),
        Semantic::Uv(set) => (None, format!("TEXCOORD_{set}")),
        Semantic::Color(set) => (None, format!("COLOR_{set}")),
        Semantic::Joints(set) => (None, format!("JOINTS_{set}")),
        Semantic::Weights(set) => (None, format!("WEIGHTS_{set}")),
        Semantic::MorphPosition(target) => (Some(*target), "POSITION".into()),
        Semantic::MorphNormal(target) => (Some(*target), "NORMAL".into()),
        Semantic::MorphTangent(target) => (Some(*target), "TANGENT".into()),
        Semantic::Custom(name) => (None, format!("_{}", name.strip_prefix('_').unwrap_or(name))),
    }
}
