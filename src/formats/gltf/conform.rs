//! Mends the values of attributes that glTF forbids.

use super::{accessor::decode, geometry::encode};
use crate::{
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;

/// How far a normal's length may be from 1. It is less than the Khronos validator allows.
const UNIT_TOLERANCE: f32 = 5e-4;
/// The same for the sum of a vertex's skin weights, when they are floats.
const WEIGHT_TOLERANCE: f32 = 1.5e-7;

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

/// The part's attributes, with values that glTF forbids mended, and all others untouched. One that
/// simplification has taken off its encoding's grid becomes floats.
pub(super) fn conforming(part: &Part) -> Vec<Attribute> {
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
