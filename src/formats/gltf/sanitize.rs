//! Repairs attribute values that glTF forbids, and compares meshes up to those repairs.

use super::{
    accessor::{decode, encode},
    dequantize::normalize_direction,
};
use crate::{
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut},
};

/// How far the sum of a vertex's skin weights may be from 1, when they are floats.
const WEIGHT_TOLERANCE: f32 = 1.5e-7;

/// Whether `baked` at full detail has the same triangle corners as `source`, once both are sanitized.
///
/// Another tool may have edited a mesh and kept the extension that holds its bake.
pub(crate) fn is_bake_of(baked: &BakedMesh, source: &SourceMesh) -> bool {
    let baked_parts = baked.extract(Cut::FULL).parts;
    baked_parts
        .into_iter()
        .zip(&source.parts)
        .all(|(baked, source)| have_equal_corners(&canonical(baked), &canonical(source.clone())))
}

/// The part with its attributes as sanitized floats, sorted by semantic.
fn canonical(mut part: Part) -> Part {
    for attribute in &mut part.attributes {
        attribute.encoding = Encoding::F32;
    }
    part.attributes = sanitized_attributes(&part);
    part.attributes.sort_by(|a, b| a.semantic.cmp(&b.semantic));
    part
}

/// Compares corner by corner, so the numbering of the vertices does not matter.
fn have_equal_corners(a: &Part, b: &Part) -> bool {
    a.corners().eq(b.corners())
        && a.attributes.len() == b.attributes.len()
        && a.attributes.iter().zip(&b.attributes).all(|(of_a, of_b)| {
            of_a.semantic == of_b.semantic && corner_bits(a, of_a).eq(corner_bits(b, of_b))
        })
}

fn corner_bits<'a>(part: &'a Part, attribute: &'a Attribute) -> impl Iterator<Item = u32> {
    part.triangles
        .as_flattened()
        .iter()
        .flat_map(|&vertex| attribute.get(vertex as usize))
        .map(|value| value.to_bits())
}

/// The part's attributes, with the values that glTF forbids repaired and all others unchanged. A
/// quantized attribute becomes floats if simplification has moved its values off the grid.
pub(crate) fn sanitized_attributes(part: &Part) -> Vec<Attribute> {
    let mut attributes = part.attributes.clone();
    for attribute in &mut attributes {
        let encoding = attribute.encoding;
        let is_representable = |&value: &f32| decode(encoding, &encode(encoding, value)) == value;
        match attribute.semantic {
            Semantic::Joints(_) => continue,
            Semantic::Custom(_) if encoding != Encoding::F32 => continue,
            // Always floats, because the accessor's `min` and `max` are written as floats.
            Semantic::MorphPosition(_) => {}
            _ if encoding != Encoding::F32 && attribute.values.iter().all(is_representable) => {
                continue;
            }
            _ => {}
        }
        attribute.encoding = Encoding::F32;
        for value in &mut attribute.values {
            if !value.is_finite() {
                *value = 0.0;
            }
        }
        for element in attribute.values.chunks_mut(attribute.width) {
            match attribute.semantic {
                Semantic::Normal | Semantic::Tangent => normalize_direction(element),
                Semantic::Color(0) => {
                    for channel in element {
                        *channel = channel.clamp(0.0, 1.0);
                    }
                }
                _ => {}
            }
        }
    }
    normalize_weights(&mut attributes, part.positions.len());
    attributes
}

/// Scales each vertex's skin weights, over all its sets, to a sum of 1.
fn normalize_weights(attributes: &mut [Attribute], vertex_count: usize) {
    let is_weights =
        |attribute: &&mut Attribute| matches!(attribute.semantic, Semantic::Weights(_));
    let mut sets: Vec<_> = attributes.iter_mut().filter(is_weights).collect();
    for vertex in 0..vertex_count {
        let sum: f32 = sets.iter().flat_map(|set| set.get(vertex)).sum();
        if sum > 0.0 && (sum - 1.0).abs() > WEIGHT_TOLERANCE {
            for set in &mut sets {
                set.encoding = Encoding::F32;
                for weight in &mut set.values[4 * vertex..][..4] {
                    *weight /= sum;
                }
            }
        }
    }
}
