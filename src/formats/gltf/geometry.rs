//! Writes a part as the accessors of a primitive, within what glTF allows each attribute.

use super::{
    accessor::{byte_size, decode},
    editor::Editor,
};
use crate::{
    mesh::{Attribute, Bounds, Encoding, Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;
use serde_json::{Value, json};

const VERTEX_BUFFER: u32 = 34962;
const INDEX_BUFFER: u32 = 34963;
/// How far a normal's length may be from 1. It is less than the Khronos validator allows.
const UNIT_TOLERANCE: f32 = 5e-4;
/// The same for the sum of a vertex's skin weights, when they are floats.
const WEIGHT_TOLERANCE: f32 = 1.5e-7;

impl Editor<'_> {
    /// Sets the geometry of `primitive`, an object, to a part that has triangles. The primitive
    /// keeps its number of morph targets.
    pub fn write_geometry(&mut self, primitive: &mut Value, part: &Part) {
        // Positions are written as a morph target's are: as floats, with their bounds.
        let positions = Attribute::new(
            Semantic::MorphPosition(0),
            part.positions.iter().map(Vec3::to_array),
        );
        let mut attributes = json!({"POSITION": self.add_attribute(&positions)});
        let mut targets = vec![json!({}); primitive["targets"].as_array().map_or(0, Vec::len)];
        for attribute in conforming(part) {
            let (target, name) = name_of(&attribute.semantic);
            let owner = match target {
                Some(target) => targets.get_mut(target as usize),
                None => Some(&mut attributes),
            };
            if let Some(owner) = owner {
                owner[name] = self.add_attribute(&attribute).into();
            }
        }
        for target in targets.iter_mut().filter(|target| **target == json!({})) {
            // A target must change something, and an accessor with no buffer view is all zeros.
            let zeros = json!({
                "componentType": component_type(Encoding::F32), "type": "VEC3", "count": part.positions.len(),
                "min": [0, 0, 0], "max": [0, 0, 0],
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
        // The highest value of each type restarts a strip, and may not be an index.
        let encoding = if part.positions.len() <= usize::from(u16::MAX) {
            Encoding::U16
        } else {
            Encoding::U32
        };
        let indices = part.triangles.as_flattened();
        let bytes = indices
            .iter()
            .flat_map(|index| index.to_le_bytes().into_iter().take(byte_size(encoding)));
        let view = self.add_view(bytes.collect(), json!({"target": INDEX_BUFFER}));
        self.add_accessor(json!({
            "bufferView": view, "componentType": component_type(encoding), "type": "SCALAR", "count": indices.len(),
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
            "bufferView": self.add_view(bytes, json!({"target": VERTEX_BUFFER, "byteStride": stride})),
            "componentType": component_type(encoding),
            "type": (["SCALAR", "VEC2", "VEC3", "VEC4"][width - 1]),
            "count": values.len() / width,
        });
        if scale(encoding) > 1.0 {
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

/// Whether `baked` has the corners of `source`, but for what writing either would mend.
/// Another tool may have edited a mesh, and kept the extension that holds its bake.
pub(crate) fn is_bake_of(baked: &BakedMesh, source: &SourceMesh) -> bool {
    let mended = |mut part: Part| {
        (part.attributes.iter_mut()).for_each(|it| it.encoding = Encoding::F32);
        part.attributes = conforming(&part);
        part.attributes.sort_by(|a, b| a.semantic.cmp(&b.semantic));
        part
    };
    fn bits<'a>(part: &'a Part, attribute: &'a Attribute) -> impl Iterator<Item = u32> {
        let corners = part.triangles.as_flattened().iter();
        corners.flat_map(|&vertex| attribute.get(vertex as usize).iter().map(|it| it.to_bits()))
    }
    let mut parts = baked
        .extract(Cut::FULL)
        .parts
        .into_iter()
        .zip(&source.parts);
    parts.all(|(baked, source)| {
        let [baked, source] = [baked, source.clone()].map(mended);
        let mut attributes = baked.attributes.iter().zip(&source.attributes);
        baked.corners().eq(source.corners())
            && baked.attributes.len() == source.attributes.len()
            && attributes
                .all(|(a, b)| a.semantic == b.semantic && bits(&baked, a).eq(bits(&source, b)))
    })
}

/// The morph target that an attribute belongs to, if any, and its name there.
fn name_of(semantic: &Semantic) -> (Option<u32>, String) {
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

/// The part's attributes, with values that glTF forbids mended, and all others untouched. One that
/// simplification has taken off its encoding's grid becomes floats.
fn conforming(part: &Part) -> Vec<Attribute> {
    let mut attributes = part.attributes.clone();
    for attribute in &mut attributes {
        let encoding = attribute.encoding;
        let fits = |&value: &f32| decode(encoding, &encode(encoding, value)) == value;
        match attribute.semantic {
            Semantic::Joints(_) => continue,
            Semantic::Custom(_) if encoding != Encoding::F32 => continue,
            // Its bounds are written as floats.
            Semantic::MorphPosition(_) => {}
            _ if encoding != Encoding::F32 && attribute.values.iter().all(fits) => continue,
            _ => {}
        }
        attribute.encoding = Encoding::F32;
        attribute
            .values
            .iter_mut()
            .filter(|value| !value.is_finite())
            .for_each(|value| *value = 0.0);
        for element in attribute.values.chunks_mut(attribute.width) {
            match attribute.semantic {
                Semantic::Normal | Semantic::Tangent => mend_direction(element),
                Semantic::Color(0) => element
                    .iter_mut()
                    .for_each(|channel| *channel = channel.clamp(0.0, 1.0)),
                _ => {}
            }
        }
    }
    normalize_weights(&mut attributes, part.positions.len());
    attributes
}

fn mend_direction(element: &mut [f32]) {
    let direction = Vec3::from_slice(element);
    if (direction.length() - 1.0).abs() > UNIT_TOLERANCE {
        direction.normalize_or(Vec3::Z).write_to_slice(element);
    }
    if let Some(handedness) = element.get_mut(3) {
        *handedness = handedness.signum();
    }
}

fn normalize_weights(attributes: &mut [Attribute], vertices: usize) {
    let is_weights =
        |attribute: &&mut Attribute| matches!(attribute.semantic, Semantic::Weights(_));
    let mut sets: Vec<_> = attributes.iter_mut().filter(is_weights).collect();
    for vertex in 0..vertices {
        let sum: f32 = sets.iter().flat_map(|set| set.get(vertex)).sum();
        if sum > 0.0 && (sum - 1.0).abs() > WEIGHT_TOLERANCE {
            for set in &mut sets {
                set.encoding = Encoding::F32;
                set.values[4 * vertex..][..4]
                    .iter_mut()
                    .for_each(|weight| *weight /= sum);
            }
        }
    }
}

/// The whole number that stands for 1.
fn scale(encoding: Encoding) -> f32 {
    match encoding {
        Encoding::Unorm8 => 255.0,
        Encoding::Snorm8 => 127.0,
        Encoding::Unorm16 => 65535.0,
        Encoding::Snorm16 => 32767.0,
        _ => 1.0,
    }
}

/// One component, in as many of the first bytes as its encoding takes.
fn encode(encoding: Encoding, value: f32) -> [u8; 4] {
    match encoding {
        Encoding::F32 | Encoding::U32 => value.to_le_bytes(),
        _ => ((value * scale(encoding)).round() as i32).to_le_bytes(),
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
