//! Every bound is checked against a distance that is found by brute force, in double precision.

mod certificates;
mod histories;
mod surfaces;

use crate::geometry::tests::{Random, exact_distance, grid};
use glam::{DVec3, Vec3};

type Triangles = Vec<[Vec3; 3]>;

/// Points all over a triangle, with `steps` along each edge.
fn lattice(corners: &[Vec3; 3], steps: usize) -> impl Iterator<Item = DVec3> {
    let [a, b, c] = corners.map(|corner| corner.as_dvec3());
    let indices = (0..=steps).flat_map(move |u| (0..=steps - u).map(move |v| (u, v)));
    indices.map(move |(u, v)| a + ((b - a) * u as f64 + (c - a) * v as f64) / steps as f64)
}

/// The largest distance at the points of a [`lattice`], in both directions.
fn brute_force(a: &[[Vec3; 3]], b: &[[Vec3; 3]], steps: usize) -> f32 {
    let mut max = 0.0f64;
    for (from, to) in [(a, b), (b, a)] {
        let mut nearest = 0;
        for corners in from {
            for point in lattice(corners, steps) {
                // Any triangle within the largest distance so far shows that this point is no
                // larger.
                let mut min = f64::INFINITY;
                for index in (nearest..to.len()).chain(0..nearest) {
                    let distance = exact_distance(point, &to[index]);
                    if distance < min {
                        (min, nearest) = (distance, index);
                    }
                    if min <= max {
                        break;
                    }
                }
                max = max.max(min);
            }
        }
    }
    max as f32
}
