//! Small stand-ins for the game assets that simplifiers find hard.

use super::*;
use bevy_progressive_mesh::mesh::{Attribute, Encoding, Part, Pose, Semantic};
use glam::{Affine3A, IVec3, Vec3};

/// An open tube along Y from -1 to 1. Joint 0 has its lower end, and joint 1 its upper.
pub fn skinned_tube(sides: u32, rings: u32) -> Part {
    let tube = surface(sides, rings, |u, v| {
        around(u) * 0.15 + Vec3::Y * (1.0 - 2.0 * v)
    });
    let joints = Attribute::new(
        Semantic::Joints(0),
        vec![[0.0, 1.0, 0.0, 0.0]; tube.positions.len()],
    );
    let weights = tube.positions.iter().map(|position| {
        let upper = (0.5 + position.y / 0.8).clamp(0.0, 1.0);
        [1.0 - upper, upper, 0.0, 0.0]
    });
    let weights = Attribute::new(Semantic::Weights(0), weights);
    tube.with_attribute(joints.with_encoding(Encoding::U16))
        .with_attribute(weights)
}

/// Bends a [`skinned_tube`] at its middle.
pub fn bend(radians: f32) -> Pose {
    let joints = vec![Affine3A::IDENTITY, Affine3A::from_rotation_z(radians)];
    Pose::new(joints, Vec::new())
}

/// A flat [`grid`], whose morph target raises a bump of this height in its middle.
pub fn morphing_grid(cells: u32, height: f32) -> Part {
    let part = grid(cells, |_, _| 0.0);
    let rises = part.positions.iter().map(|position| {
        let falloff = position.distance_squared(Vec3::new(0.5, 0.0, 0.5)) / 0.06;
        [0.0, height * (1.0 - falloff).max(0.0).powi(2), 0.0]
    });
    let rises = Attribute::new(Semantic::MorphPosition(0), rises);
    part.with_attribute(rises)
}

/// A flat white [`grid`], black where X is within `width / 2` of the middle.
pub fn striped_grid(cells: u32, width: f32) -> Part {
    let colors = lattice(cells, cells).map(|[x, _]| [f32::from((x - 0.5).abs() > width / 2.0); 3]);
    grid(cells, |_, _| 0.0).with_attribute(Attribute::new(Semantic::Color(0), colors))
}

/// One square of an endless bumpy ground: X from `column` to `column + 1`, and Z from 0 to 1.
pub fn tile(cells: u32, column: f32) -> Part {
    surface(cells, cells, |u, z| {
        let x = column + u;
        let height = 0.08 * (5.0 * x + 1.0).sin() * (7.0 * z).cos() + 0.02 * (17.0 * (x + z)).sin();
        Vec3::new(x, height, z)
    })
}

/// Separate alpha-masked squares, `size` wide, turned every way in the cube from -1 to 1.
pub fn leaf_cards(count: usize, size: f32, seed: u64) -> Part {
    let mut random = Random::new(seed);
    let cards = (0..count).map(|_| {
        let (centre, facing) = (random.point(), random.point().normalize());
        let (across, down) = facing.any_orthonormal_pair();
        let card = surface(1, 1, |u, v| {
            centre + (across * (u - 0.5) + down * (v - 0.5)) * size
        });
        smooth_shaded(card).with_attribute(Attribute::new(Semantic::Uv(0), lattice(1, 1)))
    });
    let mut leaf = material("leaf");
    (leaf.cut_out, leaf.double_sided) = (true, true);
    joined(cards).with_material(leaf)
}

/// The inside of a box 10 wide about the origin, and closed cylinders, 0.04 tall, that stand in
/// rows on its floor.
pub fn room_with_cylinders(count: usize) -> Part {
    let room = inside_out(hard_box(Vec3::splat(10.0), 8));
    let cylinders = (0..count).map(|index| {
        let [x, z] = [index % 15, index / 15].map(|row| row as f32 * 0.5 - 3.55);
        let place = Vec3::new(x, -5.0, z);
        smooth_shaded(moved(cylinder(6, 0.01, 0.04), |position| position + place))
    });
    joined([room].into_iter().chain(cylinders))
}

/// `part`, and at random places what careless exporters leave: triangles of no area, repeated and
/// back-to-back ones, and third faces on an edge. Attributes are dropped.
pub fn with_defects(part: &Part, count: usize, seed: u64) -> Part {
    let mut random = Random::new(seed);
    let mut flawed = Part::new(part.positions.clone(), part.triangles.clone());
    for defect in 0..count {
        let [a, b, c] = part.triangles[random.below(part.triangles.len())];
        let middle = (part.positions[a as usize] + part.positions[b as usize]) / 2.0;
        let new = flawed.positions.len() as u32;
        let off_the_edge = middle + random.point() * 0.3;
        flawed.positions.extend([middle, off_the_edge]);
        let kinds = [
            [a, a, b],
            [c, c, c],
            [a, new, b],
            [a, b, c],
            [a, c, b],
            [a, b, new + 1],
        ];
        let place = random.below(flawed.triangles.len());
        flawed.triangles.insert(place, kinds[defect % kinds.len()]);
    }
    flawed
}

/// The outer faces of a hilly ground of unit cubes, `side` wide.
pub fn voxel_ground(side: i32) -> Part {
    let is_solid = |at: IVec3| {
        let Vec3 { x, y, z } = at.as_vec3();
        let height = 0.4 + 0.15 * (0.21 * x).sin() + 0.15 * (0.17 * z + 0.1 * x).cos();
        at.min_element() >= 0 && at.max_element() < side && y < height * side as f32
    };
    let cubes =
        (0..side.pow(3)).map(|it| IVec3::new(it % side, it / side % side, it / side / side));
    let mut part = Part::default();
    for cube in cubes.filter(|&it| is_solid(it)) {
        for (axis, sign) in (0..3).flat_map(|axis| [(axis, 1), (axis, -1)]) {
            let [outward, u, v] = [0, 1, 2].map(|turn| IVec3::AXES[(axis + turn) % 3]);
            if !is_solid(cube + outward * sign) {
                let (origin, u, v) = if sign > 0 {
                    (cube + outward, u, v)
                } else {
                    (cube, v, u)
                };
                let first = part.positions.len() as u32;
                let corners = [origin, origin + u, origin + u + v, origin + v];
                part.positions.extend(corners.map(|it| it.as_vec3()));
                part.triangles
                    .extend([[0, 1, 2], [0, 2, 3]].map(|it| it.map(|it| first + it)));
            }
        }
    }
    flat_shaded(&part)
}
