//! `KHR_draco_mesh_compression`, which compresses the indices and the attributes of one primitive.

use crate::{
    formats::gltf::{
        GltfError, GltfFile,
        accessor::{AccessorData, LimitCounter, encoding_of, normalization_scale},
        editor::GltfEditor,
        error::lookup,
        json::{as_index, entries, items_mut, primitives},
        mesh::DRACO_EXTENSION,
    },
    mesh::Encoding,
};
use draco_core::{
    DataType, DecodeLimits, DecoderBuffer, ErrorKind, Mesh, MeshDecoder, PointAttribute,
};
use gltf::json::validation::Checked::Valid;
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;

/// What a face counts for against the limit: its indices, and the decoder's tables of its corners.
const FACE_BYTES: u64 = 64;
/// Draco's integers are read as floats, which hold every whole number below this.
const MAX_EXACT_INTEGER: f32 = (1 << 24) as f32;

/// The extension's object on a primitive.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CompressedPrimitive {
    buffer_view: usize,
    /// Draco's id of each attribute.
    attributes: BTreeMap<String, u32>,
}

/// Whether every compressed primitive has uncompressed accessors too.
pub(super) fn has_fallback(file: &GltfFile) -> bool {
    primitives(&file.json).all(|primitive| !needs_decoding(file, primitive))
}

fn needs_decoding(file: &GltfFile, primitive: &Value) -> bool {
    let positions = as_index(&primitive["attributes"]["POSITION"]);
    let positions = positions.and_then(|index| file.root().accessors.get(index));
    primitive["extensions"].get(DRACO_EXTENSION).is_some()
        && positions.is_some_and(|accessor| accessor.buffer_view.is_none())
}

/// Those of the indices, and of the attributes that are compressed.
fn compressed_accessors(primitive: &Value) -> impl Iterator<Item = usize> {
    let names = entries(&primitive["extensions"][DRACO_EXTENSION]["attributes"]);
    let attributes = names.map(|(name, _)| &primitive["attributes"][name]);
    attributes
        .chain([&primitive["indices"]])
        .filter_map(as_index)
}

/// Primitives get new accessors, since those that only describe compressed data may be shared.
pub(super) fn decode_primitives(
    file: &GltfFile,
    editor: &mut GltfEditor,
    decoded_bytes: &LimitCounter,
) -> Result<(), GltfError> {
    let Some(mut meshes) = editor.json.get_mut("meshes").map(Value::take) else {
        return Ok(());
    };
    let compressed = primitives(&file.json).filter(|primitive| needs_decoding(file, primitive));
    let without_data = compressed.flat_map(compressed_accessors).filter(|&index| {
        let accessor = file.root().accessors.get(index);
        accessor.is_some_and(|it| it.buffer_view.is_none() && it.sparse.is_none())
    });
    let mut old_views = editor.free_accessors(without_data);
    for mesh in meshes.as_array_mut().into_iter().flatten() {
        for primitive in items_mut(mesh, "primitives") {
            if needs_decoding(file, primitive) {
                decode_primitive(file, editor, primitive, decoded_bytes)?;
            }
            let owner = [primitive].into_iter();
            old_views.extend(GltfEditor::remove_extension(owner, DRACO_EXTENSION));
        }
    }
    editor.json["meshes"] = meshes;
    editor.free_views(old_views);
    Ok(())
}

fn decode_primitive(
    file: &GltfFile,
    editor: &mut GltfEditor,
    primitive: &mut Value,
    decoded_bytes: &LimitCounter,
) -> Result<(), GltfError> {
    let compressed = CompressedPrimitive::deserialize(&primitive["extensions"][DRACO_EXTENSION])?;
    let undecodable = |cause: String| GltfError::Undecodable {
        view: compressed.buffer_view,
        extension: DRACO_EXTENSION,
        cause,
    };
    let limits = DecodeLimits::default()
        .with_max_faces(decoded_bytes.remaining() / FACE_BYTES)
        .with_max_decoded_bytes(decoded_bytes.remaining());
    let source = file.accessors().view(compressed.buffer_view)?;
    let mut mesh = Mesh::new();
    MeshDecoder::new()
        .decode(
            &mut DecoderBuffer::new(source).with_limits(limits),
            &mut mesh,
        )
        .map_err(|cause| match decoded_bytes.add(u64::MAX) {
            Err(limit) if cause.kind() == ErrorKind::LimitExceeded => limit.into(),
            _ => undecodable(cause.to_string()),
        })?;
    decoded_bytes.add(mesh.num_faces() as u64 * FACE_BYTES)?;

    let vertex_count = mesh.num_points();
    let indices: Vec<u32> = mesh.faces().iter().flatten().map(|point| point.0).collect();
    if indices.iter().any(|&index| index as usize >= vertex_count) {
        return Err(undecodable("a face uses a point that it lacks".into()));
    }
    primitive["indices"] = editor.add_indices(&indices, vertex_count).into();
    if let Some(primitive) = primitive.as_object_mut() {
        primitive.remove("mode");
    }
    for (name, &id) in &compressed.attributes {
        let Some(accessor) = as_index(&primitive["attributes"][name]) else {
            continue;
        };
        let attribute = mesh.attribute_by_unique_id(id);
        let attribute = attribute.ok_or_else(|| undecodable(format!("it lacks {name:?}")))?;
        decoded_bytes.add(vertex_count as u64 * u64::from(attribute.num_components()) * 4)?;
        let values = read_attribute(file, accessor, attribute, vertex_count)?;
        primitive["attributes"][name] = editor.add_attribute(name, &values).into();
    }
    Ok(())
}

/// The values of `attribute`, as the accessor of this index describes them.
fn read_attribute(
    file: &GltfFile,
    index: usize,
    attribute: &PointAttribute,
    vertex_count: usize,
) -> Result<AccessorData, GltfError> {
    let accessor = lookup(&file.root().accessors, index, "accessor")?;
    let width = usize::from(attribute.num_components());
    let encoding = match (accessor.component_type, accessor.type_) {
        (Valid(component), Valid(shape)) if width <= 4 && shape.multiplicity() == width => {
            encoding_of(component.0, accessor.normalized)
        }
        _ => return Err(GltfError::AccessorMismatch(index)),
    };
    let scale = match attribute.data_type() {
        DataType::Float32 | DataType::Float64 => 1.0,
        _ => normalization_scale(encoding),
    };
    let mut components = attribute.read_f32s(vertex_count, width);
    for value in &mut components {
        *value = match encoding {
            Encoding::U32 if *value < MAX_EXACT_INTEGER => f32::from_bits(*value as u32),
            Encoding::U32 => return Err(GltfError::AccessorMismatch(index)),
            _ => *value / scale,
        };
    }
    Ok(AccessorData {
        width,
        encoding,
        components,
    })
}
