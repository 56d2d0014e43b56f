//! Brute-force checks on triangle soups. They share no code with the vertex hierarchy.

use bevy_progressive_mesh::terrain::{HeightField, TerrainMesh};
use glam::{DVec3, IVec2, Vec3, Vec3Swizzles};
use std::{cmp::Ordering, collections::HashMap};

pub type Corners = [Vec3; 3];

pub fn triangles_of(mesh: &TerrainMesh) -> Vec<Corners> {
    let corners = |triangle: &[u32; 3]| triangle.map(|index| mesh.positions[index as usize]);
    mesh.triangles.iter().map(corners).collect()
}

pub fn sample_points(field: &HeightField) -> impl Iterator<Item = Vec3> {
    field.heights().iter().enumerate().map(|(index, &height)| {
        let [x, z] = [index % field.columns(), index / field.columns()];
        Vec3::new(x as f32, 0.0, z as f32) * field.cell_size() + Vec3::Y * height
    })
}

/// Twice the signed area seen from above. It is positive if the triangle faces up.
pub fn double_area_from_above(corners: Corners) -> f64 {
    let [a, b, c] = corners.map(|corner| corner.as_dvec3());
    (b - a).cross(c - a).y
}

fn bits(point: Vec3) -> [u32; 3] {
    point.to_array().map(f32::to_bits)
}

pub fn is_degenerate([a, b, c]: Corners) -> bool {
    a == b || b == c || c == a
}

/// The bits of the triangles that are not degenerate, rotated and sorted so that equal meshes compare equal.
pub fn canonical(triangles: &[Corners]) -> Vec<[[u32; 3]; 3]> {
    let mut rotated: Vec<_> = triangles
        .iter()
        .filter(|&&corners| !is_degenerate(corners))
        .map(|corners| corners.map(bits))
        .map(|[a, b, c]| [a, b, c].min([b, c, a]).min([c, a, b]))
        .collect();
    rotated.sort_unstable();
    rotated
}

/// Every half-edge has a bit-exact opposite, or else lies on the border or on the outline of a hole. And
/// all of the ground is covered once, counting a flipped triangle as minus one.
pub fn assert_watertight(field: &HeightField, triangles: &[Corners]) {
    let size = field.size();
    let near = |a: f32, b: f32| (a - b).abs() <= b * 1e-6;
    let is_on_border = |a: Vec3, b: Vec3| {
        let sides = [(0, 0.0), (2, 0.0), (0, size.x), (2, size.y)];
        sides
            .iter()
            .any(|&(axis, side)| near(a[axis], side) && near(b[axis], side))
    };
    let (mut forward, mut backward) = (Vec::new(), Vec::new());
    for &[a, b, c] in triangles {
        for (from, to) in [(a, b), (b, c), (c, a)] {
            if is_on_border(from, to) || is_on_outline(field, from, to) {
                continue;
            }
            match bits(from).cmp(&bits(to)) {
                Ordering::Less => forward.push([bits(from), bits(to)]),
                Ordering::Greater => backward.push([bits(to), bits(from)]),
                Ordering::Equal => {}
            }
        }
    }
    forward.sort_unstable();
    backward.sort_unstable();
    assert!(forward == backward, "the mesh has a crack");
    let area: f64 = triangles
        .iter()
        .map(|&corners| double_area_from_above(corners) / 2.0)
        .sum();
    let holes = field.holes().iter().filter(|&&is_hole| is_hole).count();
    let in_holes = holes as f64 * f64::from(field.cell_size()).powi(2);
    let covered = (area + in_holes) / size.as_dvec2().element_product();
    assert!((covered - 1.0).abs() < 1e-6, "{covered} is covered");
}

/// Whether the edge runs along a line of the grid, with a hole all along one of its sides.
fn is_on_outline(field: &HeightField, from: Vec3, to: Vec3) -> bool {
    let [from, to] = [from, to].map(|end| end.xz() / field.cell_size());
    let is_on_line = |axis: usize| from[axis] == to[axis] && from[axis].fract() == 0.0;
    let Some(axis) = (0..2).find(|&axis| !field.holes().is_empty() && is_on_line(axis)) else {
        return false;
    };
    let steps = from.distance(to).ceil();
    [-0.5, 0.5].iter().any(|aside| {
        (0..steps as usize).all(|step| {
            let mut point = from.lerp(to, (step as f32 + 0.5) / steps);
            point[axis] += aside;
            field.is_hole(point.x * field.cell_size(), point.y * field.cell_size())
        })
    })
}

/// The surface of a triangle soup, for heights anywhere on it.
pub struct Surface {
    square: f32,
    squares: HashMap<IVec2, Vec<Corners>>,
}

impl Surface {
    pub fn new(triangles: &[Corners]) -> Self {
        let extent = triangles.iter().flatten().map(|it| it.xz().max_element());
        let square = extent.fold(1e-9, f32::max) / (triangles.len() as f32).sqrt().min(150.0);
        let mut squares = HashMap::<_, Vec<_>>::new();
        for &corners @ [a, b, c] in triangles {
            let [min, max] =
                [a.min(b).min(c), a.max(b).max(c)].map(|it| (it.xz() / square).as_ivec2());
            for (x, z) in (min.x..=max.x).flat_map(|x| (min.y..=max.y).map(move |z| (x, z))) {
                squares.entry(IVec2::new(x, z)).or_default().push(corners);
            }
        }
        Self { square, squares }
    }

    /// The height under a point, and how far rounding of x and z may have moved it.
    pub fn under(&self, point: Vec3) -> Option<(f32, f32)> {
        let triangles = self.squares.get(&(point.xz() / self.square).as_ivec2())?;
        triangles.iter().find_map(|&[a, b, c]| {
            let weights = DVec3::from(
                [[point, b, c], [a, point, c], [a, b, point]].map(double_area_from_above),
            );
            let area = weights.element_sum();
            (area > 0.0 && weights.min_element() >= 0.0).then(|| {
                let height = weights.dot(Vec3::new(a.y, b.y, c.y).as_dvec3()) / area;
                let normal = (b - a).as_dvec3().cross((c - a).as_dvec3());
                let steepness = (normal.xz().length() / normal.y) as f32;
                (
                    height as f32,
                    1e-6 * (steepness * point.xz().length() + a.y.abs() + b.y.abs() + c.y.abs()),
                )
            })
        })
    }
}

/// Two meshes are one surface, wherever both have ground.
pub fn assert_same_surface(one: &[Corners], other: &[Corners]) {
    let surfaces = [one, other].map(Surface::new);
    // Points near each corner find a vertex that has moved, and a crease that is gone.
    let points = one.iter().chain(other).flat_map(|&[a, b, c]| {
        [[a, b, c], [b, c, a], [c, a, b]].map(|[near, b, c]| 0.9 * near + 0.05 * (b + c))
    });
    for point in points {
        if let [Some((a, slack_a)), Some((b, slack_b))] =
            surfaces.each_ref().map(|it| it.under(point))
        {
            assert!(
                (a - b).abs() <= slack_a + slack_b,
                "it pops from {a} to {b} at {point}"
            );
        }
    }
}

/// Watertight, and every triangle faces up.
pub fn assert_valid(field: &HeightField, triangles: &[Corners]) {
    assert_watertight(field, triangles);
    assert!(
        triangles
            .iter()
            .all(|&corners| double_area_from_above(corners) > 0.0)
    );
}

/// For each sample, its vertical distance to the furthest triangle over or under it.
pub fn sample_errors(field: &HeightField, triangles: &[Corners]) -> Vec<f32> {
    let points: Vec<_> = sample_points(field).collect();
    let mut errors = vec![f32::NAN; points.len()];
    for &[a, b, c] in triangles
        .iter()
        .filter(|&&corners| double_area_from_above(corners) != 0.0)
    {
        let [min, max] = [a.min(b).min(c), a.max(b).max(c)]
            .map(|corner| (corner.xz() / field.cell_size()).round().as_uvec2());
        for row in min.y..=max.y {
            for column in min.x..=max.x {
                let index = row as usize * field.columns() + column as usize;
                let point = points[index];
                let subtriangles = [[point, b, c], [a, point, c], [a, b, point]];
                let barycentric = DVec3::from(subtriangles.map(double_area_from_above))
                    / double_area_from_above([a, b, c]);
                if barycentric.min_element() >= -1e-9 {
                    let height = barycentric.dot(Vec3::new(a.y, b.y, c.y).as_dvec3());
                    errors[index] = errors[index].max((height - f64::from(point.y)).abs() as f32);
                }
            }
        }
    }
    for (error, point) in errors.iter_mut().zip(points).filter(|it| it.0.is_nan()) {
        assert!(
            field.is_hole(point.x, point.z),
            "no triangle covers {point}"
        );
        *error = 0.0;
    }
    errors
}

pub fn max_sample_error(field: &HeightField, triangles: &[Corners]) -> f32 {
    let errors = sample_errors(field, triangles);
    errors.into_iter().fold(0.0, f32::max)
}

/// Wherever an edge of a triangle crosses a column, a row or a diagonal of the grid: the point of the
/// full-detail surface there, and its vertical distance from the edge.
pub fn crossing_errors(field: &HeightField, triangles: &[Corners]) -> Vec<(Vec3, f32)> {
    let cell_size = f64::from(field.cell_size());
    let height = |column: f64, row: f64| {
        f64::from(field.heights()[row as usize * field.columns() + column as usize])
    };
    let mut errors = Vec::new();
    let edges = triangles
        .iter()
        .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    for ends in edges.filter(|[from, to]| from.x < to.x) {
        let [from, to] = ends.map(|end| end.as_dvec3() / DVec3::new(cell_size, 1.0, cell_size));
        let step = to - from;
        for (lines, is_diagonal) in [(step.x, false), (step.z, false), (step.x + step.z, true)] {
            let lines = lines.abs().round();
            for line in 1..lines as usize {
                let point = from + step * line as f64 / lines;
                let (min, max) = (point.floor(), point.ceil());
                let (near, far, fraction) = if is_diagonal {
                    (height(min.x, max.z), height(max.x, min.z), point.x - min.x)
                } else {
                    (
                        height(min.x, min.z),
                        height(max.x, max.z),
                        (point - min).xz().element_sum(),
                    )
                };
                let ground = near + (far - near) * fraction;
                let on_ground = DVec3::new(point.x * cell_size, ground, point.z * cell_size);
                errors.push((on_ground.as_vec3(), (ground - point.y).abs() as f32));
            }
        }
    }
    errors
}
