//! Every bound is checked against a distance that is found by brute force, in double precision.

mod certificates;
mod histories;
mod surfaces;

use glam::{DVec3, Vec3};

type Triangles = Vec<[Vec3; 3]>;

/// A seeded SplitMix64 sequence.
struct Random(u64);

impl Random {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32
    }

    fn below(&mut self, end: usize) -> usize {
        self.bits() as usize % end
    }

    /// From 0 to 1.
    fn share(&mut self) -> f32 {
        self.bits() as f32 / u32::MAX as f32
    }

    /// From -1 to 1 on each axis.
    fn vector(&mut self) -> Vec3 {
        Vec3::new(self.share(), self.share(), self.share()) * 2.0 - 1.0
    }

    fn triangle(&mut self) -> [Vec3; 3] {
        [self.vector(), self.vector(), self.vector()]
    }
}

/// Two triangles for each cell of a grid over the unit square.
fn grid(columns: usize, rows: usize, place: impl Fn(f32, f32) -> Vec3) -> Triangles {
    let at =
        |column: usize, row: usize| place(column as f32 / columns as f32, row as f32 / rows as f32);
    let cells = (0..rows).flat_map(|row| (0..columns).map(move |column| (column, row)));
    cells
        .flat_map(|(x, y)| {
            [
                [at(x, y), at(x + 1, y), at(x + 1, y + 1)],
                [at(x, y), at(x + 1, y + 1), at(x, y + 1)],
            ]
        })
        .collect()
}

fn exact_distance(point: DVec3, triangle: &[Vec3; 3]) -> f64 {
    let [a, b, c] = triangle.map(|corner| corner.as_dvec3());
    let (normal, edges) = ((b - a).cross(c - a), [(a, b), (b, c), (c, a)]);
    if edges
        .iter()
        .all(|&(from, to)| (to - from).cross(point - from).dot(normal) > 1e-28)
    {
        return (point - a).dot(normal.normalize()).abs();
    }
    let to_edge = |(from, to): (DVec3, DVec3)| {
        let along = (point - from).dot(to - from) / from.distance_squared(to).max(1e-300);
        point.distance(from.lerp(to, along.clamp(0.0, 1.0)))
    };
    to_edge(edges[0])
        .min(to_edge(edges[1]))
        .min(to_edge(edges[2]))
}

/// Points all over a triangle, with `steps` along each edge.
fn lattice(corners: &[Vec3; 3], steps: usize) -> impl Iterator<Item = DVec3> {
    let [a, b, c] = corners.map(|corner| corner.as_dvec3());
    let places = (0..=steps).flat_map(move |u| (0..=steps - u).map(move |v| (u, v)));
    places.map(move |(u, v)| a + ((b - a) * u as f64 + (c - a) * v as f64) / steps as f64)
}

/// The largest distance at the points of a [`lattice`], in both directions.
fn brute_force(a: &[[Vec3; 3]], b: &[[Vec3; 3]], steps: usize) -> f32 {
    let mut most = 0.0f64;
    for (from, to) in [(a, b), (b, a)] {
        let mut nearest = 0;
        for corners in from {
            for point in lattice(corners, steps) {
                // Any triangle within the largest distance so far shows that this point is no larger.
                let mut least = f64::INFINITY;
                for index in (nearest..to.len()).chain(0..nearest) {
                    let distance = exact_distance(point, &to[index]);
                    if distance < least {
                        (least, nearest) = (distance, index);
                    }
                    if least <= most {
                        break;
                    }
                }
                most = most.max(least);
            }
        }
    }
    most as f32
}
