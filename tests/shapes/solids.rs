//! Plain shapes. Each faces outward, or up, and has positions alone unless it says otherwise.

use super::joined;
use bevy_progressive_mesh::mesh::{Attribute, Part, Semantic};
use glam::{Vec2, Vec3};
use std::{
    collections::HashMap,
    f32::consts::{PI, TAU},
};

/// The `(u, v)` of each vertex of [`surface`], from 0 to 1.
pub fn lattice(columns: u32, rows: u32) -> impl Iterator<Item = [f32; 2]> {
    (0..=rows).flat_map(move |row| {
        (0..=columns).map(move |column| [column as f32 / columns as f32, row as f32 / rows as f32])
    })
}

/// A sheet whose front is toward ∂v × ∂u. Triangles that a pole pinches shut are left out.
pub fn surface(columns: u32, rows: u32, point: impl Fn(f32, f32) -> Vec3) -> Part {
    let positions: Vec<_> = lattice(columns, rows).map(|[u, v]| point(u, v)).collect();
    let cells = (0..rows).flat_map(|row| (0..columns).map(move |it| row * (columns + 1) + it));
    let triangles = cells
        .flat_map(|first| {
            let below = first + columns + 1;
            [[first, below, first + 1], [first + 1, below, below + 1]]
        })
        .filter(|triangle| {
            let [a, b, c] = triangle.map(|index| positions[index as usize]);
            a != b && b != c && c != a
        })
        .collect();
    Part::new(positions, triangles)
}

/// The square from 0 to 1 in X and Z, with `height(x, z)` for Y.
pub fn grid(cells: u32, height: impl Fn(f32, f32) -> f32) -> Part {
    surface(cells, cells, |x, z| Vec3::new(x, height(x, z), z))
}

/// On the unit circle about Y. A whole turn gives exactly the same point as no turn.
pub fn around(turns: f32) -> Vec3 {
    let Vec2 { x, y } = Vec2::from_angle(turns.fract() * TAU);
    Vec3::new(x, 0.0, -y)
}

/// The point of the unit sphere that [`uv_sphere`] gives these texture coordinates.
pub fn sphere_point(u: f32, v: f32) -> Vec3 {
    let radius = if v == 1.0 { 0.0 } else { (v * PI).sin() };
    around(u) * radius + Vec3::Y * (v * PI).cos() + 0.0
}

/// A unit sphere with normals, and with UVs that have a seam from pole to pole.
pub fn uv_sphere(columns: u32, rows: u32) -> Part {
    let part = surface(columns, rows, sphere_point);
    let normals = Attribute::new(Semantic::Normal, part.positions.iter().map(Vec3::to_array));
    part.with_attribute(normals)
        .with_attribute(Attribute::new(Semantic::Uv(0), lattice(columns, rows)))
}

/// The upper half of the unit sphere, open below.
pub fn hemisphere(columns: u32, rows: u32) -> Part {
    surface(columns, rows, |u, v| sphere_point(u, v / 2.0))
}

/// A unit sphere of 20 × 4^`subdivisions` triangles.
pub fn icosphere(subdivisions: u32) -> Part {
    let ring = |turns: f32, side: f32| (around(turns) + Vec3::Y * side * 0.5).normalize();
    let mut positions = vec![Vec3::Y, Vec3::NEG_Y];
    let mut triangles = Vec::new();
    for step in 0..5 {
        let turns = step as f32 / 5.0;
        positions.extend([ring(turns, 1.0), ring(turns + 0.1, -1.0)]);
        let [upper, lower, next_upper, next_lower] =
            [0, 1, 2, 3].map(|it| 2 + (2 * step + it) % 10);
        triangles.extend([
            [0, upper, next_upper],
            [upper, lower, next_upper],
            [next_upper, lower, next_lower],
            [1, next_lower, lower],
        ]);
    }
    for _ in 0..subdivisions {
        let mut middles = HashMap::new();
        let mut middle = |a: u32, b: u32| {
            *middles.entry((a.min(b), a.max(b))).or_insert_with(|| {
                positions.push((positions[a as usize] + positions[b as usize]).normalize());
                positions.len() as u32 - 1
            })
        };
        let quarters = triangles.iter().flat_map(|&[a, b, c]| {
            let [ab, bc, ca] = [middle(a, b), middle(b, c), middle(c, a)];
            [[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]
        });
        triangles = quarters.collect();
    }
    Part::new(positions, triangles)
}

/// A ring of radius 1 about Y, whose tube has the radius `thickness`.
pub fn torus(columns: u32, rows: u32, thickness: f32) -> Part {
    surface(columns, rows, |u, v| {
        let tube = around(v) * thickness;
        around(u) * (1.0 + tube.x) + Vec3::Y * tube.z
    })
}

/// A closed cylinder that stands on the origin.
pub fn cylinder(sides: u32, radius: f32, height: f32) -> Part {
    let profile = [(0.0, height), (radius, height), (radius, 0.0), (0.0, 0.0)];
    surface(sides, 3, |u, v| {
        let (radius, y) = profile[(v * 3.0).round() as usize];
        around(u) * radius + Vec3::Y * y + 0.0
    })
}

/// A box about the origin, with each face's own normals. `cells` must be a power of two.
pub fn hard_box(size: Vec3, cells: u32) -> Part {
    let faces = (0..3).flat_map(|axis| [1.0, -1.0].map(|side| (axis, side)));
    joined(faces.map(|(axis, side)| {
        let [normal, down, across] = [0, 1, 2].map(|turn| Vec3::AXES[(axis + turn) % 3]);
        let face = surface(cells, cells, |u, v| {
            (normal * side * 0.5 + across * side * (u - 0.5) + down * (v - 0.5)) * size + 0.0
        });
        let normals = vec![(normal * side).to_array(); face.positions.len()];
        face.with_attribute(Attribute::new(Semantic::Normal, normals))
    }))
}
