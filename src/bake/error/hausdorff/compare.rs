//! The Hausdorff and RMS distances between any two lists of triangles.

use super::{
    surface::{IndexedSurface, TargetSurface},
    thresholds::{DistanceThresholds, MIN_THRESHOLD, ROUNDING},
};
use crate::{
    bake::progress::Progress,
    geometry::{Bounds, area_normal, indexed_corners, morton_order, point_at, sample_barycentric},
};
use glam::{Vec3, Vec3A};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// How far the bound may lie above the largest distance found, as a fraction of that distance.
const TOLERANCE: f32 = 0.004;
const QUICK_TOLERANCE: f32 = 0.04;

/// How many points on each surface the RMS distance is taken over.
const SAMPLES: usize = 1 << 18;
const SAMPLES_PER_CHUNK: usize = 1 << 10;

/// How far apart two surfaces are, in their own units.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distance {
    /// The RMS distance: the root of the mean of both directions' mean squared distances, each
    /// weighted by area.
    pub rms: f32,
    /// The two-sided Hausdorff distance: the largest distance from a point of either surface to the
    /// other. It is found by search, not by sampling, and is usually within 0.4% of
    /// [`hausdorff_bound`].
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
    let pair = NormalizedPair::new(a, b)?;
    let [a, b] = &pair.surfaces;
    let (mean_a, max_a) = sample_distances(a, b);
    let (mean_b, max_b) = sample_distances(b, a);
    let at_vertices = |from: &IndexedSurface, to: &IndexedSurface| {
        let distances = from
            .positions
            .par_iter()
            .map(|&vertex| to.nearest(vertex, 0.0, 0, 0.0).closest.distance_squared);
        distances.reduce(|| 0.0, f32::max)
    };
    let sampled = max_a
        .max(max_b)
        .max(at_vertices(a, b))
        .max(at_vertices(b, a))
        .sqrt();
    Some(Distance {
        sampled_hausdorff: (f64::from(sampled) * pair.diagonal) as f32,
        rms: (mean_a.midpoint(mean_b).sqrt() * pair.diagonal) as f32,
        hausdorff: (f64::from(pair.prove(sampled)?.max_measured) * pair.diagonal) as f32,
    })
}

/// An upper bound on the two-sided Hausdorff distance between two lists of triangles, in their own
/// units.
///
/// It usually exceeds that distance by at most 0.4%, plus 2e-5 of the diagonal of the box around
/// both. It is looser where a tight proof would take too long. It is infinite if either list is
/// empty, or has a coordinate that is not finite.
pub fn hausdorff_bound(a: &[[Vec3; 3]], b: &[[Vec3; 3]]) -> f32 {
    let bound =
        |pair: NormalizedPair| Some(f64::from(pair.prove(0.0)?.get(0) + ROUNDING) * pair.diagonal);
    NormalizedPair::new(a, b)
        .and_then(bound)
        .map_or(f32::INFINITY, |bound| bound as f32)
}

/// A looser and quicker [`hausdorff_bound`], which is at least `floor`.
pub(crate) fn hausdorff_bound_over(
    a: &[[Vec3; 3]],
    b: &[[Vec3; 3]],
    floor: f32,
    progress: &Progress,
) -> f32 {
    let bound = |pair: NormalizedPair| {
        let start = (f64::from(floor) / pair.diagonal) as f32 - ROUNDING;
        let thresholds = DistanceThresholds::new(start.max(MIN_THRESHOLD), QUICK_TOLERANCE, 1.0);
        Some(f64::from(pair.prove_with(thresholds, progress)?.get(0) + ROUNDING) * pair.diagonal)
    };
    let bound = NormalizedPair::new(a, b).and_then(bound);
    bound.map_or(f32::INFINITY, |bound| bound as f32)
}

/// Two surfaces, moved and scaled so that the box around both is centered and has a diagonal of one.
struct NormalizedPair {
    surfaces: [IndexedSurface; 2],
    /// That diagonal, before scaling.
    diagonal: f64,
}

impl NormalizedPair {
    fn new(a: &[[Vec3; 3]], b: &[[Vec3; 3]]) -> Option<Self> {
        let points = || a.iter().chain(b).flatten();
        if a.is_empty() || b.is_empty() || !points().all(|point| point.is_finite()) {
            return None;
        }
        let bounds = Bounds::around(points().copied());
        let (min, max) = (bounds.min.as_dvec3(), bounds.max.as_dvec3());
        let diagonal = min.distance(max);
        let normalize = |point: Vec3| {
            ((point.as_dvec3() - min.midpoint(max)) / diagonal.max(f64::MIN_POSITIVE)).as_vec3a()
        };
        let (a, b) = rayon::join(|| weld(a, normalize), || weld(b, normalize));
        Some(Self {
            surfaces: [a, b],
            diagonal,
        })
    }

    /// Proves both directions, in slot 0. `max_measured` is a distance that is already known to
    /// occur.
    fn prove(&self, max_measured: f32) -> Option<DistanceThresholds> {
        let mut thresholds = DistanceThresholds::new(MIN_THRESHOLD, TOLERANCE, 1.0);
        thresholds.raise_for_distance(0, max_measured);
        self.prove_with(thresholds, &Progress::default())
    }

    fn prove_with(
        &self,
        mut thresholds: DistanceThresholds,
        progress: &Progress,
    ) -> Option<DistanceThresholds> {
        let [a, b] = &self.surfaces;
        for (from, to) in [(a, b), (b, a)] {
            // The largest distance is often at a vertex, and a high threshold makes the proofs
            // short.
            thresholds.run_pass(from.positions.len(), progress, 0.0, |prover, vertices| {
                for vertex in vertices {
                    prover.hint = prover
                        .measure(from.positions[vertex as usize], 0.0, to, 0, 1.0)
                        .triangle;
                }
            })?;
        }
        for (from, to) in [(a, b), (b, a)] {
            thresholds.run_pass(from.triangles.len(), progress, 0.0, |prover, triangles| {
                for triangle in triangles {
                    prover.prove_static(from.corners(triangle), to, 0);
                }
            })?;
        }
        Some(thresholds)
    }
}

/// Indexes a triangle soup, merging equal positions and mapping each through `normalize`.
pub(super) fn weld(triangles: &[[Vec3; 3]], normalize: impl Fn(Vec3) -> Vec3A) -> IndexedSurface {
    let mut positions = Vec::new();
    let mut known = FxHashMap::default();
    let mut vertex = |point: Vec3| {
        // Adding zero turns -0 into 0.
        *known
            .entry((point + 0.0).to_array().map(f32::to_bits))
            .or_insert_with(|| {
                positions.push(normalize(point));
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
    IndexedSurface::new_static(&positions, sorted.collect())
}

/// The mean and the largest squared distance to `to`, over points spread evenly by area on `from`.
fn sample_distances(from: &IndexedSurface, to: &IndexedSurface) -> (f64, f32) {
    let mut total = 0.0;
    let cumulative_area: Vec<f64> = (0..from.triangles.len() as u32)
        .map(|triangle| {
            // On a surface with no area, all triangles count alike.
            total += area_normal(from.corners(triangle))
                .as_dvec3()
                .length()
                .max(1e-100);
            total
        })
        .collect();
    let point = |sample: usize| {
        let area = (sample as f64 + 0.5) / SAMPLES as f64 * total;
        let triangle = cumulative_area.partition_point(|&cumulative| cumulative < area);
        point_at(
            &from.corners(triangle as u32),
            sample_barycentric(sample).into(),
        )
    };
    let chunks: Vec<(f64, f32)> = (0..SAMPLES / SAMPLES_PER_CHUNK)
        .into_par_iter()
        .map(|chunk| {
            let (mut sum, mut max, mut hint) = (0.0, 0.0f32, 0);
            for sample in chunk * SAMPLES_PER_CHUNK..(chunk + 1) * SAMPLES_PER_CHUNK {
                let found = to.nearest(point(sample), 0.0, hint, 0.0);
                hint = found.triangle;
                sum += f64::from(found.closest.distance_squared);
                max = max.max(found.closest.distance_squared);
            }
            (sum, max)
        })
        .collect();
    let sum: f64 = chunks.iter().map(|&(sum, _)| sum).sum();
    (
        sum / SAMPLES as f64,
        chunks.iter().map(|&(_, max)| max).fold(0.0, f32::max),
    )
}
