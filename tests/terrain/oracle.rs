//! Checks on bare triangles, which know nothing of the hierarchy.

use bevy_progressive_mesh::terrain::{HeightField, TerrainMesh};
use glam::{DVec3, Vec3, Vec3Swizzles};

pub type Corners = [Vec3; 3];

pub fn corners_of(mesh: &TerrainMesh) -> Vec<Corners> {
    let corners = |triangle: &[u32; 3]| triangle.map(|index| mesh.positions[index as usize]);
    mesh.triangles.iter().map(corners).collect()
}

pub fn sample_points(field: &HeightField) -> impl Iterator<Item = Vec3> {
    field.heights().iter().enumerate().map(|(index, &height)| {
        let [x, z] = [index % field.columns(), index / field.columns()];
        Vec3::new(x as f32, 0.0, z as f32) * field.cell_size() + Vec3::Y * height
    })
}

/// Twice the area in plan view. It is positive if the triangle faces up.
pub fn plan_area(corners: Corners) -> f64 {
    let [a, b, c] = corners.map(|corner| corner.as_dvec3());
    (b - a).cross(c - a).y
}

fn bits(point: Vec3) -> [u32; 3] {
    point.to_array().map(f32::to_bits)
}

/// The triangles with three different corners, in an order that depends on nothing else.
pub fn canonical(triangles: &[Corners]) -> Vec<[[u32; 3]; 3]> {
    let mut turned: Vec<_> = (triangles.iter().map(|corners| corners.map(bits)))
        .filter(|[a, b, c]| a != b && b != c && c != a)
        .map(|[a, b, c]| [a, b, c].min([b, c, a]).min([c, a, b]))
        .collect();
    turned.sort_unstable();
    turned
}

/// Every edge is matched bit for bit by one that runs the other way, or else lies on the border.
/// And the whole ground is covered once, counting a triangle that has turned over as minus one.
pub fn assert_watertight(field: &HeightField, triangles: &[Corners]) {
    let size = field.size();
    let near = |a: f32, b: f32| (a - b).abs() <= b * 1e-6;
    let is_on_border = |a: Vec3, b: Vec3| {
        let sides = [(0, 0.0), (2, 0.0), (0, size.x), (2, size.y)];
        (sides.iter()).any(|&(axis, side)| near(a[axis], side) && near(b[axis], side))
    };
    let (mut forward, mut backward) = (Vec::new(), Vec::new());
    for &[a, b, c] in triangles {
        for (from, to) in [(a, b), (b, c), (c, a)] {
            match bits(from).cmp(&bits(to)) {
                _ if is_on_border(from, to) => {}
                std::cmp::Ordering::Less => forward.push([bits(from), bits(to)]),
                std::cmp::Ordering::Greater => backward.push([bits(to), bits(from)]),
                std::cmp::Ordering::Equal => {}
            }
        }
    }
    forward.sort_unstable();
    backward.sort_unstable();
    assert!(forward == backward, "an edge is open");
    let area: f64 = triangles.iter().map(|&it| plan_area(it) / 2.0).sum();
    let covered = area / size.as_dvec2().element_product();
    assert!((covered - 1.0).abs() < 1e-5, "{covered} is covered");
}

/// Watertight, and every triangle faces up.
pub fn assert_valid(field: &HeightField, triangles: &[Corners]) {
    assert_watertight(field, triangles);
    assert!(triangles.iter().all(|&corners| plan_area(corners) > 0.0));
}

/// For each sample, its vertical distance to the furthest triangle over or under it.
pub fn sample_errors(field: &HeightField, triangles: &[Corners]) -> Vec<f32> {
    let points: Vec<_> = sample_points(field).collect();
    let mut errors = vec![f32::NAN; points.len()];
    for &[a, b, c] in triangles.iter().filter(|&&it| plan_area(it) != 0.0) {
        let [low, high] = [a.min(b).min(c), a.max(b).max(c)]
            .map(|corner| (corner.xz() / field.cell_size()).round().as_uvec2());
        for row in low.y..=high.y {
            for column in low.x..=high.x {
                let index = row as usize * field.columns() + column as usize;
                let point = points[index];
                let parts = [[point, b, c], [a, point, c], [a, b, point]];
                let weights = DVec3::from(parts.map(plan_area)) / plan_area([a, b, c]);
                if weights.min_element() >= -1e-9 {
                    let height = weights.dot(Vec3::new(a.y, b.y, c.y).as_dvec3());
                    errors[index] = errors[index].max((height - f64::from(point.y)).abs() as f32);
                }
            }
        }
    }
    assert!(!errors.iter().any(|it| it.is_nan()), "a sample is bare");
    errors
}

pub fn largest_error(field: &HeightField, triangles: &[Corners]) -> f32 {
    let errors = sample_errors(field, triangles);
    errors.into_iter().fold(0.0, f32::max)
}

/// Points of the triangles' edges where they cross a column, a row or a diagonal of the grid, each
/// moved onto the surface of full detail, with the distance that it moved.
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
                let (low, high) = (point.floor(), point.ceil());
                let (near, far, share) = match is_diagonal {
                    true => (
                        height(low.x, high.z),
                        height(high.x, low.z),
                        point.x - low.x,
                    ),
                    false => (
                        height(low.x, low.z),
                        height(high.x, high.z),
                        (point - low).xz().element_sum(),
                    ),
                };
                let ground = near + (far - near) * share;
                let place = DVec3::new(point.x * cell_size, ground, point.z * cell_size);
                errors.push((place.as_vec3(), (ground - point.y).abs() as f32));
            }
        }
    }
    errors
}
