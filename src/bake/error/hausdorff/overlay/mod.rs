//! The overlay: maps every cut of a level interval onto the source, which bounds both directions at
//! once.
//!
//! 1. Each vertex version is projected to a point of the source (`projection.rs`).
//! 2. Each edge gets a path on the source between the projections of its ends (`edge_paths.rs`).
//! 3. Each triangle version gets the region of the source inside its three paths (`region.rs`). Its
//!    error is the farthest that a path is from its edge, or the region from the triangle. The
//!    region's boundary goes once around the triangle, so all the triangle is within that error of
//!    the source.
//! 4. The paths of neighboring triangles cancel modulo 2. So a source triangle is covered at a cut
//!    if one of its corners is in an odd number of regions, and no uncancelled path runs through
//!    it.
//!
//! A triangle version with no region or too large an error gets the certificates here. Source
//! triangles that are not known to be covered are returned, for `from_source.rs`.

mod edge_paths;
mod projection;
mod region;

use super::{
    interval::{CutSurface, LevelInterval, TriangleVersion},
    prover::Prover,
    proxies::SourceProxies,
    thresholds::{CUT_SLOTS, DistanceThresholds},
};
use crate::{
    bake::progress::Progress,
    geometry::{NONE, closest_point, counting_sort, point_at},
};
use edge_paths::{EdgePath, EdgePathFinder};
use projection::SourceProjection;
use rayon::prelude::*;
use region::RegionFinder;
use smallvec::SmallVec;
use std::{ops::Range, sync::Mutex};

/// The most triangles in a chunk, which is one thread's task.
const MAX_CHUNK_SIZE: usize = 128;
/// A chunk's work budget for each triangle version, in source triangles and vertices visited.
const WORK_PER_VERSION: usize = 1000;
/// Further budget for each version, for each source triangle that a triangle of the interval covers
/// on average.
const WORK_PER_COVERED_TRIANGLE: usize = 100;
/// Only this many versions of each triangle add to the budget. The center of a fan gives its
/// triangles hundreds, whose long paths would fill the memory.
const MAX_BUDGETED_VERSIONS: usize = 16;
/// Storing one [`ElementCuts`] counts as this much work, so that the budget limits memory too.
const WORK_PER_ENTRY: usize = 16;

/// A search around one triangle gives up after meeting this many others.
const MAX_NEARBY_TRIANGLES: usize = 512;

/// A vertex or a triangle of the source, with the start and end of a range of cuts.
type ElementCuts = (u32, [u32; 2]);

/// What the overlay leaves to the other proofs.
pub(super) struct Overlay {
    /// For each source triangle, a range that holds the cuts at which it is not known to be
    /// covered.
    pub unproven_cuts: Vec<Range<u32>>,
    /// For each triangle of the finer level, the distance between it and its region, or infinity.
    errors: Vec<f32>,
}

impl Overlay {
    /// The per-triangle bounds that make the interval's finer level a
    /// [`Proxy`](super::proxies::Proxy). As a whole, that level is within `threshold + allowance`.
    /// Empty if they would take too long to find.
    pub fn triangle_bounds(
        self,
        interval: &LevelInterval,
        proxies: &SourceProxies,
        threshold: f32,
        allowance: f32,
    ) -> Vec<f32> {
        let source = &proxies.source.surface;
        let Self {
            unproven_cuts,
            mut errors,
        } = self;
        let mut uncovered = Vec::from_iter(0..unproven_cuts.len() as u32);
        uncovered
            .retain(|&triangle| unproven_cuts[triangle as usize].contains(&interval.cuts.start));
        if uncovered.len() > errors.len() {
            return Vec::new();
        }
        // A source triangle that no region covers is only known to be within the whole bound of
        // some triangle, so every triangle that could be that one gets the whole bound. The search
        // is wider by `allowance`, since the true source may be that far from the proxy.
        for triangle in uncovered {
            let corners = source.corners(triangle);
            let raise = |near: u32| errors[near as usize] = threshold;
            if !interval.surface.visit_near(
                corners,
                threshold + 2.0 * allowance,
                MAX_NEARBY_TRIANGLES,
                |_| false,
                raise,
            ) {
                return Vec::new();
            }
        }
        for error in &mut errors {
            *error = error.min(threshold) + allowance;
        }
        errors
    }
}

/// The regions of one chunk of the interval's triangles.
#[derive(Default)]
struct ChunkResult {
    /// For each triangle version, the distance between it and its region, or infinity.
    errors: Vec<f32>,
    /// Source vertices that are in a region, and when.
    covered: Vec<ElementCuts>,
    /// Source triangles that an edge path may run through without being cancelled, and when.
    uncancelled: Vec<ElementCuts>,
    /// Whether the work budget ran out.
    gave_up: bool,
}

impl ChunkResult {
    fn add_uncancelled(
        &mut self,
        projection: &SourceProjection,
        paths: &EdgePathFinder,
        path: &EdgePath,
        cuts: [u32; 2],
    ) {
        if path.exists {
            let crossed = paths.triangles(projection, path);
            self.uncancelled
                .extend(crossed.map(|triangle| (triangle, cuts)));
        }
    }
}

/// Raises `thresholds` until every cut of the interval is within them of the source. They must
/// start at a bound for the finer level. `None` if it is cancelled.
pub(super) fn prove_by_overlay(
    interval: &LevelInterval,
    proxies: &SourceProxies,
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
) -> Option<Overlay> {
    let source = &proxies.source;
    let projection = &SourceProjection::new(
        interval,
        &source.surface,
        source.adjacency(),
        thresholds.get(0),
    );
    let triangles = interval.surface.triangles.len();
    let chunk_size = (triangles / 16).clamp(1, MAX_CHUNK_SIZE);
    let mut results: Vec<ChunkResult> = (0..triangles.div_ceil(chunk_size))
        .into_par_iter()
        .map_init(
            || RegionFinder::new(projection),
            |region, index| {
                if progress.is_cancelled() {
                    return ChunkResult::default();
                }
                let range =
                    (index * chunk_size) as u32..triangles.min((index + 1) * chunk_size) as u32;
                overlay_chunk(projection, region, range)
            },
        )
        .collect();
    if progress.is_cancelled() {
        return None;
    }
    let mut errors = Vec::with_capacity(interval.all_versions().len());
    for result in &mut results {
        errors.extend(std::mem::take(&mut result.errors));
    }
    debug_assert_eq!(errors.len(), interval.all_versions().len());
    let (mut unproven_cuts, far) = rayon::join(
        || uncovered_cuts(projection, &results),
        || prove_remaining(projection, proxies, &errors, thresholds, progress),
    );
    let uncancelled = results.iter().flat_map(|result| &result.uncancelled);
    for &(triangle, [start, end]) in uncancelled.chain(&far?) {
        let cuts = &mut unproven_cuts[triangle as usize];
        *cuts = cuts.start.min(start)..cuts.end.max(end);
    }
    let first_versions =
        (0..triangles as u32).map(|triangle| interval.version_indices(triangle).start);
    Some(Overlay {
        unproven_cuts,
        errors: first_versions.map(|index| errors[index]).collect(),
    })
}

/// Finds the region of every version of `triangles`.
fn overlay_chunk(
    projection: &SourceProjection,
    region: &mut RegionFinder,
    triangles: Range<u32>,
) -> ChunkResult {
    let interval = projection.interval;
    let ratio = projection
        .source
        .triangles
        .len()
        .div_ceil(interval.surface.triangles.len());
    let versions: usize = triangles
        .clone()
        .map(|triangle| interval.versions(triangle).len())
        .sum();
    let budgeted = versions.min(MAX_BUDGETED_VERSIONS * triangles.len());
    let budget = budgeted * (WORK_PER_VERSION + WORK_PER_COVERED_TRIANGLE * ratio);
    let is_spent = |region: &RegionFinder, result: &ChunkResult| {
        let ranges = result.covered.len() + result.uncancelled.len();
        region.paths.work.max(WORK_PER_ENTRY * ranges) > budget
    };
    let mut result = ChunkResult::default();
    result.errors.reserve(versions);
    result.covered.reserve(budgeted * ratio * 5 / 8);
    region.paths.clear();
    for triangle in triangles {
        for version in interval.versions(triangle) {
            let cuts = [version.cuts.start, version.cuts.end];
            result.gave_up |= is_spent(region, &result);
            let mut error = f32::INFINITY;
            if !result.gave_up {
                if let Some(farthest) = region.find(projection, version) {
                    error = farthest.distance_squared.sqrt();
                    let inside = region.inside.iter().map(|&(vertex, _)| (vertex, cuts));
                    result.covered.extend(inside);
                } else {
                    // With no region here, nothing cancels the neighbors' paths.
                    for path in &region.boundary {
                        result.add_uncancelled(projection, &region.paths, path, cuts);
                    }
                }
            }
            result.errors.push(error);
        }
        // Nothing cancels the path of a border edge, even after its triangle has been removed.
        let vertices = interval.surface.triangles[triangle as usize];
        for corner in
            (0..3).filter(|&corner| interval.surface.adjacency.neighbor(triangle, corner) == NONE)
        {
            let (from, to) = (vertices[corner], vertices[(corner + 1) % 3]);
            interval.for_each_version([from, to, to], NONE, |version| {
                let [from, to, _] = interval.vertex_versions_of(&version);
                result.gave_up |= is_spent(region, &result);
                if from != to && !result.gave_up {
                    let path = region.paths.between(projection, from, to);
                    let cuts = [version.cuts.start, version.cuts.end];
                    result.add_uncancelled(projection, &region.paths, &path, cuts);
                }
            });
        }
    }
    // Once a chunk has given up, every source triangle is unproven anyway.
    if result.gave_up {
        result.covered = Vec::new();
        result.uncancelled = Vec::new();
    }
    result.covered.shrink_to_fit();
    result
}

/// For each source triangle, a range that holds the cuts at which its first corner is in an even
/// number of regions.
fn uncovered_cuts(projection: &SourceProjection, results: &[ChunkResult]) -> Vec<Range<u32>> {
    let source = projection.source;
    let all = &projection.interval.cuts;
    if results.iter().any(|result| result.gave_up) {
        return vec![all.clone(); source.triangles.len()];
    }
    let covered = results.iter().flat_map(|result| &result.covered).copied();
    let mut ranges = vec![[0; 2]; results.iter().map(|result| result.covered.len()).sum()];
    let starts = counting_sort(source.positions.len(), covered, |index, cuts| {
        ranges[index] = cuts
    });
    let gaps: Vec<Range<u32>> = starts
        .par_windows(2)
        .with_min_len(1024)
        .map(|run| {
            let ranges = &ranges[run[0] as usize..run[1] as usize];
            if partitions(ranges, all) {
                return all.end..all.start;
            }
            // The parity flips at each cut where an odd number of ranges start or end.
            let mut changes = SmallVec::<[u32; 32]>::from_slice(ranges.as_flattened());
            changes.extend([all.start, all.end]);
            changes.sort_unstable();
            let odd = changes.chunk_by(u32::eq).filter(|run| run.len() % 2 == 1);
            odd.fold(all.end..all.start, |cuts, run| {
                cuts.start.min(run[0])..run[0]
            })
        })
        .collect();
    let first_corners = source.triangles.iter().map(|vertices| vertices[0] as usize);
    first_corners.map(|vertex| gaps[vertex].clone()).collect()
}

/// The common case: whether a few ranges of cuts can be laid end to end to make up `all`, with none
/// left over.
#[inline]
fn partitions(ranges: &[[u32; 2]], all: &Range<u32>) -> bool {
    let next = |cut: u32| {
        let ends = ranges
            .iter()
            .map(|&[start, end]| if start == cut { end } else { 0 });
        ends.max().filter(|&end| end > cut)
    };
    ranges.len() <= 16 && ranges.iter().try_fold(all.start, |cut, _| next(cut)) == Some(all.end)
}

/// Raises the thresholds to the true distances of the triangle versions, and proves those whose
/// error still exceeds them by the certificates. Returns the source triangles that their regions
/// then fail to cover within the threshold.
fn prove_remaining(
    projection: &SourceProjection,
    proxies: &SourceProxies,
    errors: &[f32],
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
) -> Option<Vec<ElementCuts>> {
    let interval = projection.interval;
    let versions = || {
        (0..interval.surface.triangles.len() as u32).flat_map(|triangle| {
            let numbered = interval
                .version_indices(triangle)
                .zip(interval.versions(triangle));
            numbered.map(move |(index, version)| (triangle, version, errors[index]))
        })
    };
    // Probing the worst version of each slot first brings the thresholds close to their final
    // values.
    let mut worst = [(0.0, None); CUT_SLOTS];
    for (triangle, version, error) in versions() {
        let worst = &mut worst[interval.slot(version.cuts.start)];
        if error > worst.0 && error.is_finite() {
            *worst = (error, Some((triangle, version)));
        }
    }
    let mut prover = Prover::new(thresholds.clone());
    let mut region = RegionFinder::new(projection);
    prover.restart(thresholds, 1.0);
    for (slot, (error, candidate)) in worst.into_iter().enumerate() {
        if let Some((triangle, version)) = candidate.filter(|_| error > prover.thresholds.get(slot))
        {
            prover.probe(projection, &mut region, triangle, version);
        }
    }
    *thresholds = prover.thresholds;

    let remaining: Vec<_> = versions()
        .filter(|(_, version, error)| *error > thresholds.get(interval.slot(version.cuts.start)))
        .collect();
    let far = Mutex::new(Vec::new());
    // A pool, since each holds scratch memory in proportion to the source.
    let regions = Mutex::new(vec![region]);
    let finer_cut = interval.cuts.start;
    thresholds.run_pass(remaining.len(), progress, 0.0, |prover, indices| {
        let spare = regions.lock().ok().and_then(|mut spare| spare.pop());
        let mut region = spare.unwrap_or_else(|| RegionFinder::new(projection));
        let mut found = Vec::new();
        region.paths.clear();
        for &(triangle, version, error) in &remaining[indices.start as usize..indices.end as usize]
        {
            let slot = interval.slot(version.cuts.start);
            if error.is_finite() && error > prover.thresholds.get(slot) {
                prover.probe(projection, &mut region, triangle, version);
            }
            if error <= prover.thresholds.get(slot) {
                continue;
            }
            // The finer level is within the thresholds already.
            if version.cuts.start > finer_cut {
                prover.hint =
                    projection.points[interval.vertex_versions_of(version)[0] as usize].triangle;
                prover.prove_to_source(interval.corners(version), proxies, slot);
            }
            if error.is_finite() {
                let cuts = [version.cuts.start, version.cuts.end];
                region.for_each_beyond(projection, prover.thresholds.get(slot), |far| {
                    found.push((far, cuts))
                });
            }
        }
        if let (Ok(mut spare), Ok(mut far)) = (regions.lock(), far.lock()) {
            spare.push(region);
            far.append(&mut found);
        }
    })?;
    far.into_inner().ok()
}

impl Prover {
    /// Finds a version's region again, and raises the threshold to the true distances at its
    /// farthest points.
    fn probe(
        &mut self,
        projection: &SourceProjection,
        region: &mut RegionFinder,
        triangle: u32,
        version: &TriangleVersion,
    ) {
        let interval = projection.interval;
        let cut = version.cuts.start;
        let corners = interval.corners(version);
        let slot = interval.slot(cut);
        let farthest = region.find(projection, version);
        for (corner, index) in corners
            .into_iter()
            .zip(interval.vertex_versions_of(version))
        {
            let projected = &projection.points[index as usize];
            if projected.distance > self.thresholds.get(slot) {
                self.hint = projected.triangle;
                self.measure(corner, 0.0, projection.source, slot, 1.0);
            }
        }
        for farthest in farthest
            .into_iter()
            .chain(region.boundary.map(|path| path.farthest))
        {
            let point = farthest.point;
            let is_far =
                |prover: &Self| farthest.distance_squared.sqrt() > prover.thresholds.get(slot);
            if is_far(self) {
                self.hint = triangle;
                self.measure(point, 0.0, &CutSurface { interval, cut }, slot, 1.0);
            }
            if is_far(self) {
                self.hint = farthest.triangle;
                let nearest = point_at(&corners, closest_point(point, corners).weights);
                self.measure(nearest, 0.0, projection.source, slot, 1.0);
            }
        }
    }
}
