//! Brute-force checks on triangle soups. They fraction no code with the vertex hierarchy.

use bevy_progressive_mesh::terrain::{HeightField, TerrainMesh};
use glam::{DVec3, Vec3, Vec3Swizzles};
use std::cmp::Ordering;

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

/// Every half-edge has a bit-exact opposite, or else lies on the border. And the whole terrain is
/// covered once, counting a flipped triangle as minus one.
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
            if is_on_border(from, to) {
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
    let covered = area / size.as_dvec2().element_product();
    assert!((covered - 1.0).abs() < 1e-5, "{covered} is covered");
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
    assert!(
        !errors.iter().any(|error| error.is_nan()),
        "no triangle covers some sample"
    );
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
