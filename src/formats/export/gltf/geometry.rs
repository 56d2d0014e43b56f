//! Writes a part as the accessors of a primitive.

use crate::{
    formats::gltf::{
        accessor::{byte_size, encode, normalization_scale},
        editor::GltfEditor,
        sanitize::sanitized_attributes,
    },
    geometry::Bounds,
    mesh::{Attribute, Encoding, Part, Semantic},
};
use glam::Vec3;
use serde_json::{Value, json};

// The values of a buffer view's `target`.
const ARRAY_BUFFER: u32 = 34962;
const ELEMENT_ARRAY_BUFFER: u32 = 34963;

impl GltfEditor<'_> {
    /// Sets the geometry of `primitive`, an object, to a part that has triangles. The primitive
    /// keeps its number of morph targets.
    pub fn write_geometry(&mut self, primitive: &mut Value, part: &Part) {
        debug_assert!(primitive.is_object() && !part.triangles.is_empty());
        // Positions are written as a morph target's are: as floats, with their bounds.
        let positions = Attribute::new(
            Semantic::MorphPosition(0),
            part.positions.iter().map(Vec3::to_array),
        );
        let mut attributes = json!({"POSITION": self.add_attribute(&positions)});
        let mut targets = vec![json!({}); primitive["targets"].as_array().map_or(0, Vec::len)];
        for attribute in sanitized_attributes(part) {
            let (target, name) = attribute_name(&attribute.semantic);
            let owner = match target {
                Some(target) => targets.get_mut(target as usize),
                None => Some(&mut attributes),
            };
            if let Some(owner) = owner {
                owner[name] = self.add_attribute(&attribute).into();
            }
        }
        for target in targets.iter_mut().filter(|target| **target == json!({})) {
            // glTF forbids an empty target, and an accessor with no buffer view is all zeros.
            let zeros = json!({
                "componentType": component_type(Encoding::F32),
                "type": "VEC3",
                "count": part.positions.len(),
                "min": [0, 0, 0],
                "max": [0, 0, 0],
            });
            target["POSITION"] = self.add_accessor(zeros).into();
        }
        primitive["attributes"] = attributes;
        primitive["indices"] = self.add_indices(part).into();
        if !targets.is_empty() {
            primitive["targets"] = targets.into();
        }
        if let Some(primitive) = primitive.as_object_mut() {
            primitive.remove("mode");
        }
    }

    fn add_indices(&mut self, part: &Part) -> usize {
        // The largest value of each type means primitive restart, and may not be an index.
        let encoding = if part.positions.len() <= usize::from(u16::MAX) {
            Encoding::U16
        } else {
            Encoding::U32
        };
        let indices = part.triangles.as_flattened();
        let bytes = indices
            .iter()
            .flat_map(|index| index.to_le_bytes().into_iter().take(byte_size(encoding)));
        let view = self.add_view(bytes.collect(), json!({"target": ELEMENT_ARRAY_BUFFER}));
        self.add_accessor(json!({
            "bufferView": view,
            "componentType": component_type(encoding),
            "type": "SCALAR",
            "count": indices.len(),
        }))
    }

    fn add_attribute(&mut self, attribute: &Attribute) -> usize {
        let Attribute {
            width,
            encoding,
            ref values,
            ..
        } = *attribute;
        let size = byte_size(encoding);
        let mut bytes = Vec::new();
        for element in values.chunks(width) {
            bytes.extend(
                element
                    .iter()
                    .flat_map(|&value| encode(encoding, value).into_iter().take(size)),
            );
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        let stride = (width * size).next_multiple_of(4);
        let mut accessor = json!({
            "bufferView": self.add_view(bytes, json!({"target": ARRAY_BUFFER, "byteStride": stride})),
            "componentType": component_type(encoding),
            "type": (["SCALAR", "VEC2", "VEC3", "VEC4"][width - 1]),
            "count": values.len() / width,
        });
        if normalization_scale(encoding) > 1.0 {
            accessor["normalized"] = true.into();
        }
        if matches!(attribute.semantic, Semantic::MorphPosition(_)) {
            let bounds = Bounds::around(values.chunks(3).map(Vec3::from_slice));
            accessor["min"] = json!(bounds.min.as_dvec3().to_array());
            accessor["max"] = json!(bounds.max.as_dvec3().to_array());
        }
        self.add_accessor(accessor)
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

fn component_type(encoding: Encoding) -> u32 {
    use gltf::json::accessor::{BYTE, FLOAT, SHORT, UNSIGNED_BYTE, UNSIGNED_INT, UNSIGNED_SHORT};
    match encoding {
        Encoding::I8 | Encoding::Snorm8 => BYTE,
        Encoding::U8 | Encoding::Unorm8 => UNSIGNED_BYTE,
        Encoding::I16 | Encoding::Snorm16 => SHORT,
        Encoding::U16 | Encoding::Unorm16 => UNSIGNED_SHORT,
        Encoding::U32 => UNSIGNED_INT,
        Encoding::F32 => FLOAT,
    }
}
