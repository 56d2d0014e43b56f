//! Plain, slow measures of a mesh, which share no code with the baker.

mod connections;
mod crossings;
mod distance;
mod known_answers;

pub use {connections::*, crossings::*, distance::*};

use bevy_progressive_mesh::mesh::{Part, Pose, Semantic, SourceMesh};
use glam::{Mat3, Vec3};

/// One attribute at the corners of each triangle.
pub fn corner_values(part: &Part, semantic: Semantic) -> impl Iterator<Item = [&[f32]; 3]> {
    let attribute = part.attribute(&semantic).unwrap();
    (part.triangles.iter()).map(|triangle| triangle.map(|index| attribute.get(index as usize)))
}

/// Whether both have the same triangles in the same order, with the same bits at every corner.
pub fn is_bit_for_bit(a: &SourceMesh, b: &SourceMesh) -> bool {
    let facts = |part: &Part| {
        let mut bits = Vec::new();
        for &index in part.triangles.as_flattened() {
            let values = part.attributes.iter().flat_map(|it| it.get(index as usize));
            let position = part.positions[index as usize].to_array();
            bits.extend(position.iter().chain(values).map(|value| value.to_bits()));
        }
        let attributes = part.attributes.iter();
        let layout: Vec<_> = (attributes.map(|it| (it.semantic.clone(), it.encoding))).collect();
        let flags = part.continues_polygon.iter().enumerate();
        let polygons: Vec<_> = flags.filter_map(|(at, it)| it.then_some(at)).collect();
        (bits, layout, polygons, part.material.clone())
    };
    a.name == b.name && a.parts.iter().map(facts).eq(b.parts.iter().map(facts))
}

pub fn is_all_finite(mesh: &SourceMesh) -> bool {
    let attributes = mesh.parts.iter().flat_map(|part| &part.attributes);
    mesh.corners().flatten().all(Vec3::is_finite)
        && attributes
            .flat_map(|it| &it.values)
            .all(|it| it.is_finite())
}

pub fn area(mesh: &SourceMesh) -> f32 {
    let area = |[a, b, c]: [Vec3; 3]| (b - a).cross(c - a).length() / 2.0;
    mesh.corners().map(area).sum()
}

/// Morphs and then skins the positions, as a vertex shader does.
pub fn posed(mesh: &SourceMesh, pose: &Pose) -> SourceMesh {
    let pose_vertex = |part: &Part, vertex: usize| {
        let value = |semantic| part.attribute(&semantic).map(|it| it.get(vertex));
        let mut position = part.positions[vertex];
        for (target, weight) in (0..).zip(&pose.morph_weights) {
            let change = value(Semantic::MorphPosition(target));
            position += change.map_or(Vec3::ZERO, Vec3::from_slice) * *weight;
        }
        match value(Semantic::Joints(0)).zip(value(Semantic::Weights(0))) {
            Some((joints, weights)) => (joints.iter().zip(weights))
                .map(|(&joint, &weight)| {
                    pose.joints[joint as usize].transform_point3(position) * weight
                })
                .sum(),
            None => position,
        }
    };
    let parts = mesh.parts.iter().map(|part| {
        let positions = (0..part.positions.len()).map(|vertex| pose_vertex(part, vertex));
        Part::new(positions.collect(), part.triangles.clone())
    });
    SourceMesh::new(parts.collect())
}

/// The area that a mesh covers within 2 of the origin, as a mean over directions of view. A few flat
/// cards cover much more from some than from others.
pub fn coverage(mesh: &SourceMesh) -> f32 {
    let views = (0..4).flat_map(|turn| {
        let axes = Mat3::from_axis_angle(Vec3::new(0.48, 0.6, 0.64), 0.9 * turn as f32);
        [0, 1, 2].map(|axis| [axes.col(axis), axes.col((axis + 1) % 3)])
    });
    views.map(|axes| coverage_in_plane(mesh, axes)).sum::<f32>() / 12.0
}

fn coverage_in_plane(mesh: &SourceMesh, [right, up]: [Vec3; 2]) -> f32 {
    const PIXELS: usize = 256;
    const PIXEL: f32 = 4.0 / PIXELS as f32;
    let mut covered = vec![false; PIXELS * PIXELS];
    for corners in mesh.corners() {
        let [a, b, c] = corners.map(|it| (glam::vec2(it.dot(right), it.dot(up)) + 2.0) / PIXEL);
        let (low, high) = (a.min(b).min(c), a.max(b).max(c));
        for y in low.y as usize..PIXELS.min(high.y as usize + 1) {
            for x in low.x as usize..PIXELS.min(high.x as usize + 1) {
                let pixel = glam::vec2(x as f32, y as f32) + 0.5;
                let sides =
                    [(a, b), (b, c), (c, a)].map(|(from, to)| (to - from).perp_dot(pixel - from));
                covered[y * PIXELS + x] |=
                    sides.iter().all(|&side| side > 0.0) || sides.iter().all(|&side| side < 0.0);
            }
        }
    }
    covered.iter().filter(|&&it| it).count() as f32 * PIXEL * PIXEL
}
