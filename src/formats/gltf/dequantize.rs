//! Rewrites a file with `KHR_mesh_quantization` as one without, which Bevy's loader can read.

use super::{
    GltfError, GltfFile,
    accessor::encoding_of,
    editor::GltfEditor,
    json::{as_index, entries, items, primitives},
};
use crate::mesh::Encoding;
use glam::Vec3;
use gltf::json::{Index, validation::Checked::Valid};
use std::collections::{BTreeMap, BTreeSet};

/// How far a normal's length may be from 1. It is less than the Khronos validator allows.
const UNIT_TOLERANCE: f32 = 5e-4;

pub(super) const QUANTIZATION_EXTENSION: &str = "KHR_mesh_quantization";

/// What an accessor is used for.
#[derive(Clone, Copy)]
struct AttributeUse<'a> {
    name: &'a str,
    is_morph_target: bool,
}

impl AttributeUse<'_> {
    /// Whether glTF allows the encoding with no extension.
    fn allows(self, encoding: Encoding) -> bool {
        match self.name {
            "POSITION" | "NORMAL" | "TANGENT" => encoding == Encoding::F32,
            name if name.starts_with("TEXCOORD_") => {
                matches!(
                    encoding,
                    Encoding::F32 | Encoding::Unorm8 | Encoding::Unorm16
                )
            }
            _ => true,
        }
    }
}

impl GltfFile {
    /// Turns quantized attributes into floats of the same values, under the same transforms. It must have
    /// all its buffers. If there are such attributes, no buffer is external afterwards.
    pub(crate) fn dequantize(&mut self) -> Result<(), GltfError> {
        let quantized = self.quantized_accessors();
        if quantized.is_empty() && !self.requires(QUANTIZATION_EXTENSION) {
            return Ok(());
        }
        let accessors = self.accessors();
        let mut editor = GltfEditor::from_file(self);
        let mut old_views = BTreeSet::new();
        for (index, attribute) in quantized {
            let mut values = accessors.read(Index::new(index as u32))?;
            if values.encoding == Encoding::U32 || values.width > 4 {
                return Err(GltfError::AccessorMismatch(index));
            }
            values.encoding = Encoding::F32;
            let is_direction = matches!(attribute.name, "NORMAL" | "TANGENT");
            if is_direction && !attribute.is_morph_target && values.width >= 3 {
                let elements = values.components.chunks_mut(values.width);
                elements.for_each(normalize_direction);
            }
            old_views.extend(editor.free_accessors([index].into_iter()));
            let new_index = editor.add_attribute(attribute.name, &values);
            debug_assert_eq!(new_index, index, "it is the only one that is free");
        }
        editor.free_views(old_views);
        editor.unlist_extension(QUANTIZATION_EXTENSION);
        self.replace_with(&editor.into_glb()?)
    }

    fn quantized_accessors(&self) -> BTreeMap<usize, AttributeUse<'_>> {
        let mut quantized = BTreeMap::new();
        for primitive in primitives(&self.json) {
            let targets = items(primitive, "targets").map(|target| (target, true));
            for (attributes, is_morph_target) in targets.chain([(&primitive["attributes"], false)])
            {
                for (name, index) in entries(attributes) {
                    let attribute = AttributeUse {
                        name,
                        is_morph_target,
                    };
                    if let Some(index) = as_index(index)
                        && let Some(accessor) = self.root().accessors.get(index)
                        && let Valid(component) = accessor.component_type
                        && !attribute.allows(encoding_of(component.0, accessor.normalized))
                    {
                        quantized.insert(index, attribute);
                    }
                }
            }
        }
        quantized
    }
}

/// Makes a normal or a tangent a unit vector, and a tangent's handedness 1 or -1.
pub(super) fn normalize_direction(element: &mut [f32]) {
    let direction = Vec3::from_slice(element);
    if (direction.length() - 1.0).abs() > UNIT_TOLERANCE {
        direction.normalize_or(Vec3::Z).write_to_slice(element);
    }
    if let Some(handedness) = element.get_mut(3) {
        *handedness = handedness.signum();
    }
}
