//! Distances by brute force.

use bevy_progressive_mesh::mesh::SourceMesh;
use glam::{DVec3, Vec3};

/// What rounding to `f32` may add to a distance, on a mesh of about unit size.
pub const ROUNDING: f32 = 2e-6;

pub fn distance_to_segment(point: DVec3, [from, to]: [DVec3; 2]) -> f64 {
    let along = (point - from).dot(to - from) / from.distance_squared(to).max(f64::MIN_POSITIVE);
    point.distance(from.lerp(to, along.clamp(0.0, 1.0)))
}

fn distance_to_triangle(point: DVec3, [a, b, c]: [DVec3; 3]) -> f64 {
    let (normal, edges) = ((b - a).cross(c - a), [[a, b], [b, c], [c, a]]);
    let is_inside = |[from, to]: [DVec3; 2]| (to - from).cross(point - from).dot(normal) > 0.0;
    if edges.into_iter().all(is_inside) {
        return (point - a).dot(normal).abs() / normal.length();
    }
    let [ab, bc, ca] = edges.map(|edge| distance_to_segment(point, edge));
    ab.min(bc).min(ca)
}

/// The greatest distance from any of `points` to the mesh.
pub fn farthest(points: impl IntoIterator<Item = Vec3>, mesh: &SourceMesh) -> f32 {
    let triangles: Vec<_> = (mesh
        .corners()
        .map(|corners| corners.map(|it| it.as_dvec3())))
    .map(|[a, b, c]| ([a, b, c], a.min(b).min(c), a.max(b).max(c)))
    .collect();
    let (mut farthest, mut last_nearest) = (0.0, 0);
    for point in points.into_iter().map(|point| point.as_dvec3()) {
        let mut nearest = f64::INFINITY;
        for index in (last_nearest..triangles.len()).chain(0..last_nearest) {
            let (corners, min, max) = triangles[index];
            if point.distance_squared(point.max(min).min(max)) < nearest * nearest {
                let distance = distance_to_triangle(point, corners);
                if distance < nearest {
                    (nearest, last_nearest) = (distance, index);
                }
                if nearest <= farthest {
                    break;
                }
            }
        }
        farthest = nearest.max(farthest);
    }
    farthest as f32
}

/// The two-sided Hausdorff distance, measured at samples, so never more than the true one.
pub fn hausdorff(a: &SourceMesh, b: &SourceMesh) -> f32 {
    farthest(samples(a), b).max(farthest(samples(b), a))
}

/// Fewer triangles get more samples each.
fn samples(mesh: &SourceMesh) -> impl Iterator<Item = Vec3> {
    let steps = (1000 / mesh.triangle_count().max(1)).isqrt().clamp(2, 12);
    mesh.corners().flat_map(move |[a, b, c]| {
        (0..=steps).flat_map(move |i| {
            (0..=steps - i)
                .map(move |j| a + ((b - a) * i as f32 + (c - a) * j as f32) / steps as f32)
        })
    })
}
