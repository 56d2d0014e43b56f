//! The distance between any two surfaces.

use super::{
    limits::{LOWEST_LIMIT, Limits, ROUNDING},
    sheet::Sheet,
    target::Target,
};
use crate::{
    bake::progress::Progress,
    geometry::{Bounds, area_normal, indexed_corners, morton_order, point_at, sample_barycentric},
};
use glam::{Vec3, Vec3A};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// How far the bound may lie above the largest distance found, as a share of it.
const TOLERANCE: f32 = 0.004;

/// Points on each surface that the mean is taken over.
const SAMPLES: usize = 1 << 18;
const SAMPLES_PER_CHUNK: usize = 1 << 10;

/// How far apart two surfaces are, in their own units.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distance {
    /// The root of the mean of both directions' mean squared distances, each weighted by area.
    pub rms: f32,
    /// The largest distance from a point of either surface to the other surface. It is found by
    /// search, not by sampling, and is as a rule within 0.4% of [`hausdorff_bound`].
    pub hausdorff: f32,
    /// The largest distance at the samples and the vertices, which is what tools like Metro report.
    /// It can miss a narrow peak.
    pub sampled_hausdorff: f32,
}

/// Measures the distance between two lists of triangles, on rayon's current pool.
///
/// `None` if either is empty, or has a coordinate that is not finite.
///
/// ```
/// use bevy_progressive_mesh::measure::compare;
/// use glam::Vec3;
///
/// let floor = [Vec3::ZERO, Vec3::X, Vec3::Z];
/// let lifted = floor.map(|corner| corner + 0.25 * Vec3::Y);
/// let distance = compare(&[floor], &[lifted]).unwrap();
/// assert!((distance.hausdorff - 0.25).abs() < 1e-6);
/// ```
pub fn compare(a: &[[Vec3; 3]], b: &[[Vec3; 3]]) -> Option<Distance> {
    let pair = Pair::new(a, b)?;
    let [a, b] = &pair.sheets;
    let ((mean_a, most_a), (mean_b, most_b)) = (sample(a, b), sample(b, a));
    let at_vertices = |from: &Sheet, to: &Sheet| {
        let distances = from
            .positions
            .par_iter()
            .map(|&vertex| to.nearest(vertex, 0.0, 0, 0.0).closest.distance_squared);
        distances.reduce(|| 0.0, f32::max)
    };
    let sampled = most_a
        .max(most_b)
        .max(at_vertices(a, b))
        .max(at_vertices(b, a))
        .sqrt();
    Some(Distance {
        sampled_hausdorff: (f64::from(sampled) * pair.unit) as f32,
        rms: (mean_a.midpoint(mean_b).sqrt() * pair.unit) as f32,
        hausdorff: (f64::from(pair.prove(sampled)?.seen) * pair.unit) as f32,
    })
}

/// A number that is never below the two-sided Hausdorff distance between two lists of triangles,
/// in their own units.
///
/// As a rule it exceeds that distance by at most 0.4%, plus 2e-5 of the diagonal of the box around
/// both. It is looser where a tight proof would take too long. It is infinite if either list is
/// empty, or has a coordinate that is not finite.
pub fn hausdorff_bound(a: &[[Vec3; 3]], b: &[[Vec3; 3]]) -> f32 {
    let bound = |pair: Pair| Some(f64::from(pair.prove(0.0)?.get(0) + ROUNDING) * pair.unit);
    Pair::new(a, b)
        .and_then(bound)
        .map_or(f32::INFINITY, |bound| bound as f32)
}

/// Two surfaces, moved and scaled so that the box around both is centred and has a diagonal of one.
struct Pair {
    sheets: [Sheet; 2],
    /// That diagonal, before scaling.
    unit: f64,
}

impl Pair {
    fn new(a: &[[Vec3; 3]], b: &[[Vec3; 3]]) -> Option<Self> {
        let points = || a.iter().chain(b).flatten();
        if a.is_empty() || b.is_empty() || !points().all(|point| point.is_finite()) {
            return None;
        }
        let bounds = Bounds::around(points().copied());
        let (low, high) = (bounds.min.as_dvec3(), bounds.max.as_dvec3());
        let unit = low.distance(high);
        let place = |point: Vec3| {
            ((point.as_dvec3() - low.midpoint(high)) / unit.max(f64::MIN_POSITIVE)).as_vec3a()
        };
        let (a, b) = rayon::join(|| weld(a, place), || weld(b, place));
        Some(Self {
            sheets: [a, b],
            unit,
        })
    }

    /// `seen` is a distance that is already known to occur.
    fn prove(&self, seen: f32) -> Option<Limits> {
        let mut limits = Limits::new(LOWEST_LIMIT, TOLERANCE, 1.0);
        limits.admit(0, seen);
        let [a, b] = &self.sheets;
        for (from, to) in [(a, b), (b, a)] {
            // The largest distance is often at a vertex, and a high limit makes the proofs short.
            limits.pass(
                from.positions.len(),
                &Progress::default(),
                0.0,
                |prover, vertices| {
                    for vertex in vertices {
                        prover.hint = prover
                            .measure(from.positions[vertex as usize], 0.0, to, 0, 1.0)
                            .triangle;
                    }
                },
            )?;
        }
        for (from, to) in [(a, b), (b, a)] {
            limits.pass(
                from.triangles.len(),
                &Progress::default(),
                0.0,
                |prover, triangles| {
                    triangles
                        .for_each(|triangle| prover.prove_still(from.corners(triangle), to, 0));
                },
            )?;
        }
        Some(limits)
    }
}

pub(super) fn weld(triangles: &[[Vec3; 3]], place: impl Fn(Vec3) -> Vec3A) -> Sheet {
    let (mut positions, mut known) = (Vec::new(), FxHashMap::default());
    let mut vertex = |point: Vec3| {
        *known
            .entry((point + 0.0).to_array().map(f32::to_bits))
            .or_insert_with(|| {
                positions.push(place(point));
                positions.len() as u32 - 1
            })
    };
    let indices: Vec<_> = triangles
        .iter()
        .map(|corners| corners.map(&mut vertex))
        .collect();
    let sorted = morton_order(indexed_corners(&positions, &indices))
        .into_iter()
        .map(|triangle| indices[triangle as usize]);
    Sheet::still(&positions, sorted.collect())
}

/// The mean and the largest squared distance to `to`, over points spread evenly by area on `from`.
fn sample(from: &Sheet, to: &Sheet) -> (f64, f32) {
    let mut total = 0.0;
    let area_so_far: Vec<f64> = (0..from.triangles.len() as u32)
        .map(|triangle| {
            // A surface without any area has its triangles count alike.
            total += area_normal(from.corners(triangle))
                .as_dvec3()
                .length()
                .max(1e-100);
            total
        })
        .collect();
    let point = |sample: usize| {
        let area = (sample as f64 + 0.5) / SAMPLES as f64 * total;
        let triangle = area_so_far.partition_point(|&so_far| so_far < area);
        point_at(
            &from.corners(triangle as u32),
            sample_barycentric(sample).into(),
        )
    };
    let chunks: Vec<(f64, f32)> = (0..SAMPLES / SAMPLES_PER_CHUNK)
        .into_par_iter()
        .map(|chunk| {
            let (mut sum, mut most, mut hint) = (0.0, 0.0f32, 0);
            for sample in chunk * SAMPLES_PER_CHUNK..(chunk + 1) * SAMPLES_PER_CHUNK {
                let found = to.nearest(point(sample), 0.0, hint, 0.0);
                hint = found.triangle;
                sum += f64::from(found.closest.distance_squared);
                most = most.max(found.closest.distance_squared);
            }
            (sum, most)
        })
        .collect();
    let sum: f64 = chunks.iter().map(|&(sum, _)| sum).sum();
    (
        sum / SAMPLES as f64,
        chunks.iter().map(|&(_, most)| most).fold(0.0, f32::max),
    )
}
