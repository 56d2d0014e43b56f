//! Heights, normals and rays, checked against the full-detail triangles.

use crate::{generators::*, oracle::*, random::Random};
use bevy_progressive_mesh::terrain::HeightField;
use glam::Vec3;

/// The distance along a ray to a triangle, if value hits value from either side.
fn intersect(origin: Vec3, direction: Vec3, corners: Corners) -> Option<f64> {
    let [a, b, c] = corners.map(|corner| corner.as_dvec3() - origin.as_dvec3());
    let direction = direction.as_dvec3();
    let sides = [(a, b), (b, c), (c, a)].map(|(from, to)| from.cross(to).dot(direction));
    let is_inside =
        sides.iter().all(|&value| value >= 0.0) || sides.iter().all(|&value| value <= 0.0);
    let normal = (b - a).cross(c - a);
    Some(normal.dot(a) / normal.dot(direction)).filter(|&distance| is_inside && distance >= 0.0)
}

#[test]
fn heights_and_normals_are_those_of_the_triangles() {
    let field = landscape(12, 9, 1);
    let mut random = Random::new(1);
    for [a, b, c] in triangles_of(&field.to_mesh()) {
        let point = a + (b - a) * random.between(0.1, 0.45) + (c - a) * random.between(0.1, 0.45);
        assert!((field.height_at(point.x, point.z).unwrap() - point.y).abs() < 1e-3);
        let normal = field.normal_at(point.x, point.z).unwrap();
        assert!(normal.distance((b - a).cross(c - a).normalize()) < 1e-5);
    }
    for point in sample_points(&field) {
        assert_eq!(field.height_at(point.x, point.z), Some(point.y));
    }
    for [x, z] in [[-0.01, 5.0], [110.01, 5.0], [5.0, 80.01], [f32::NAN, 5.0]] {
        assert_eq!((field.height_at(x, z), field.normal_at(x, z)), (None, None));
    }
}

#[test]
fn a_ray_stops_at_the_first_triangle() {
    let field = field_from_fn(14, 11, 3.0, |x, z| noise([x, z], 2) * 12.0);
    let triangles = triangles_of(&field.to_mesh());
    let mut random = Random::new(2);
    let mut hits = 0;
    for ray in 0..3000 {
        let origin = field.bounds().center() + random.point() * Vec3::new(30.0, 15.0, 25.0);
        let mut direction = random.point() * 2.0;
        if ray % 6 < 3 {
            direction[ray % 6] = 0.0;
        }
        let distances = triangles
            .iter()
            .filter_map(|&corners| intersect(origin, direction, corners));
        let expected = distances.reduce(f64::min).map(|distance| distance as f32);
        let hit = field.cast_ray(origin, direction, f32::INFINITY);
        assert_eq!(hit.is_some(), expected.is_some(), "{origin} {direction}");
        if let Some((hit, expected)) = hit.zip(expected) {
            assert!((hit.distance - expected).abs() < 1e-3);
            assert!(hit.point.distance(origin + direction * expected) < 1e-3);
            assert_eq!(Some(hit.normal), field.normal_at(hit.point.x, hit.point.z));
            assert_eq!(field.cast_ray(origin, direction, expected * 0.99), None);
            hits += 1;
        }
    }
    assert!(hits > 300, "{hits}");
}

#[test]
fn no_ray_slips_through_a_vertex_or_along_an_edge() {
    let field = field_from_fn(9, 9, 1.0, |x, z| (noise([x, z], 3) * 16.0).round() / 16.0);
    for point in sample_points(&field) {
        let is_inner = [point.x, point.z]
            .iter()
            .all(|value| (1.0..8.0).contains(value));
        let slants = [[0.0, 0.0], [1.0, 0.0], [0.0, -1.0], [1.0, -1.0], [1.0, 1.0]];
        for [x, z] in &slants[..if is_inner { 5 } else { 1 }] {
            let direction = Vec3::new(*x, -8.0, *z);
            let hit = field.cast_ray(point - direction * 1024.0, direction, 2000.0);
            assert!(hit.unwrap().point.distance(point) < 1e-4);
        }
    }
}

#[test]
fn degenerate_rays_miss_and_one_in_the_surface_hits() {
    let flat = field_from_fn(5, 5, 1.0, |_, _| 0.0);
    let above = Vec3::new(2.0, 1.0, 2.0);
    for (origin, direction, max_distance) in [
        (above, Vec3::ZERO, 9.0),
        (above, Vec3::NAN, 9.0),
        (Vec3::INFINITY, Vec3::NEG_Y, 9.0),
        (above, Vec3::NEG_Y, f32::NAN),
        (above, Vec3::NEG_Y, -1.0),
        (above, Vec3::X * 1e-38, f32::INFINITY),
    ] {
        assert_eq!(flat.cast_ray(origin, direction, max_distance), None);
    }
    let in_the_surface = flat.cast_ray(Vec3::new(-3.0, 0.0, 2.0), Vec3::X, 9.0);
    assert_eq!(in_the_surface.unwrap().distance, 3.0);
}

#[test]
fn the_normal_map_holds_the_slope_at_each_sample() {
    let ramp = field_from_fn(4, 3, 4.0, |x, _| 3.0 * x as f32);
    assert_eq!(ramp.normal_map(), [[51, 230, 128, 255]; 12]);
    let ridge = field_from_fn(2, 3, 1.0, |_, z| f32::from(z == 1));
    let toward_z: Vec<_> = ridge.normal_map().iter().map(|texel| texel[2]).collect();
    assert_eq!(toward_z, [37, 37, 128, 128, 218, 218]);
}

#[test]
fn gaps_are_filled_from_the_ground_around_them() {
    let slope = |x: usize, z: usize| 500.0 + x as f32 + 0.5 * z as f32;
    let is_gap = |x, z| (20..45).contains(&x) && (10..30).contains(&z) || z == 0 && x % 9 == 4;
    let field = field_from_fn(60, 41, 1.0, |x, z| {
        if is_gap(x, z) { f32::NAN } else { slope(x, z) }
    });
    for point in sample_points(&field) {
        let (x, z) = (point.x as usize, point.z as usize);
        let allowed = if is_gap(x, z) { 0.3 } else { 0.0 };
        assert!((point.y - slope(x, z)).abs() <= allowed, "{point}");
    }
    let mut one_known = vec![f32::NAN; 33 * 2];
    one_known[40] = 7.0;
    let field = HeightField::new(33, 2, 1.0, one_known).unwrap();
    assert_eq!(field.heights(), [7.0; 66]);
}
