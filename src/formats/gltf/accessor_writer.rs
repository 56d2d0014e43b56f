//! Adds accessors of vertices and of indices to a file that is being edited.

use super::{
    accessor::{AccessorData, byte_size, encode, normalization_scale},
    editor::GltfEditor,
};
use crate::{geometry::Bounds, mesh::Encoding};
use glam::Vec3;
use serde_json::json;

// The values of a buffer view's `target`.
const ARRAY_BUFFER: u32 = 34962;
const ELEMENT_ARRAY_BUFFER: u32 = 34963;

impl GltfEditor<'_> {
    /// Adds an accessor of indices into so many vertices.
    pub fn add_indices(&mut self, indices: &[u32], vertex_count: usize) -> usize {
        // The largest value of each type means primitive restart, and may not be an index.
        let encoding = if vertex_count <= usize::from(u16::MAX) {
            Encoding::U16
        } else {
            Encoding::U32
        };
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

    /// Adds an accessor for the attribute of this name, of a primitive or of a morph target.
    pub fn add_attribute(&mut self, name: &str, attribute: &AccessorData) -> usize {
        let AccessorData {
            width,
            encoding,
            components: ref values,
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
        if name == "POSITION" && width == 3 {
            let bounds = Bounds::around(values.chunks(3).map(Vec3::from_slice));
            accessor["min"] = json!(bounds.min.as_dvec3().to_array());
            accessor["max"] = json!(bounds.max.as_dvec3().to_array());
        }
        self.add_accessor(accessor)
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
