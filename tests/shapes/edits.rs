//! Ways to make one shape from others.

use super::Random;
use bevy_progressive_mesh::mesh::{Attribute, Material, Part, Semantic, SourceMesh};
use glam::Vec3;
use std::collections::HashMap;

/// One part from several that have the same attributes.
pub fn joined(parts: impl IntoIterator<Item = Part>) -> Part {
    let join = |mut whole: Part, part: Part| {
        let first = whole.positions.len() as u32;
        let triangles = part.triangles.iter();
        whole
            .triangles
            .extend(triangles.map(|triangle| triangle.map(|index| first + index)));
        whole.positions.extend(part.positions);
        for (all, more) in whole.attributes.iter_mut().zip(part.attributes) {
            all.values.extend(more.values);
        }
        whole
    };
    parts.into_iter().reduce(join).unwrap_or_default()
}

/// Attributes stay as they are.
pub fn moved(mut part: Part, mut to: impl FnMut(Vec3) -> Vec3) -> Part {
    part.positions.iter_mut().for_each(|it| *it = to(*it));
    part
}

/// Smooth hills and hollows of several sizes, up to about `height` times the distance from the origin.
pub fn bumpy(part: Part, height: f32, seed: u64) -> Part {
    let mut random = Random::new(seed);
    let waves = [3.0, 4.0, 7.0, 13.0, 29.0, 61.0].map(|rate| {
        let direction = random.point().normalize();
        (direction, rate, random.between(0.0, 6.0))
    });
    moved(part, |position| {
        let wave = |&(direction, rate, phase): &(Vec3, f32, f32)| {
            (position.dot(direction) * rate + phase).sin() / rate
        };
        position * (1.0 + height * waves.iter().map(wave).sum::<f32>())
    })
}

/// Every triangle gets three vertices of its own. Attributes are dropped.
pub fn unshared(part: &Part) -> Part {
    let triangles = (0..part.triangles.len() as u32).map(|it| [3 * it, 3 * it + 1, 3 * it + 2]);
    Part::new(part.corners().flatten().collect(), triangles.collect())
}

/// Triangles that share no position: each corner is up to `gap` off on each axis.
pub fn soup(part: &Part, gap: f32, seed: u64) -> Part {
    let mut random = Random::new(seed);
    moved(unshared(part), |position| position + random.point() * gap)
}

/// Each two triangles of a [`surface`](super::surface) with no poles are one polygon.
pub fn in_quads(mut part: Part) -> Part {
    part.continues_polygon = (0..part.triangles.len()).map(|it| it % 2 == 1).collect();
    part
}

pub fn face_normal([a, b, c]: [Vec3; 3]) -> Vec3 {
    (b - a).cross(c - a).normalize_or_zero()
}

pub fn flat_shaded(part: &Part) -> Part {
    let normals = part
        .corners()
        .flat_map(|corners| [face_normal(corners).to_array(); 3]);
    unshared(part).with_attribute(Attribute::new(Semantic::Normal, normals))
}

/// Vertices at one position get one normal.
pub fn smooth_shaded(part: Part) -> Part {
    let key = |position: Vec3| (position + 0.0).to_array().map(f32::to_bits);
    let mut sums: HashMap<_, Vec3> = HashMap::new();
    for corners in part.corners() {
        for corner in corners {
            *sums.entry(key(corner)).or_default() += face_normal(corners);
        }
    }
    let normals = part.positions.iter().map(|&position| {
        let sum = sums.get(&key(position)).copied().unwrap_or_default();
        sum.normalize_or(Vec3::Y).to_array()
    });
    let normals = Attribute::new(Semantic::Normal, normals);
    part.with_attribute(normals)
}

/// Each triangle's corners go round the other way.
pub fn rewound(mut part: Part) -> Part {
    part.triangles.iter_mut().for_each(|it| it.swap(1, 2));
    part
}

pub fn inside_out(part: Part) -> Part {
    let mut part = rewound(part);
    let attributes = part.attributes.iter_mut();
    for normals in attributes.filter(|it| it.semantic == Semantic::Normal) {
        normals.values.iter_mut().for_each(|it| *it = -*it);
    }
    part
}

/// The triangles whose centres pass the test.
pub fn only(part: &Part, keep: impl Fn(Vec3) -> bool) -> Part {
    let mut kept = part.clone();
    let mut centres = part.corners().map(|[a, b, c]| (a + b + c) / 3.0);
    kept.triangles.retain(|_| centres.next().is_some_and(&keep));
    kept
}

pub fn material(name: &str) -> Material {
    let mut material = Material::default();
    material.name = name.into();
    material
}

/// A part for each side of the plane Y = 0.
pub fn in_two_materials(part: &Part) -> SourceMesh {
    SourceMesh::new(vec![
        only(part, |centre| centre.y >= 0.0).with_material(material("upper")),
        only(part, |centre| centre.y < 0.0).with_material(material("lower")),
    ])
}
