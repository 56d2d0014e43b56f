//! Measures the appearance error of each level, and of its blend toward the next, by matching each
//! sample of the source with a corresponding point of the level.

use super::{
    BACKFACE_PENALTY, ChangedPatch, Contrast, Deformer, PosedVertices, SourceReference,
    SurfaceSample, drawn_level::DrawnLevel,
};
use crate::{
    bake::{error::Round, progress::Progress},
    geometry::{NONE, TriangleId, area_normal, closest_point},
    progressive::{CollapseHistory, Snapshot},
};
use glam::{Vec2, Vec3A};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::{Mutex, PoisonError};

/// A level is measured at about this many samples for each of its triangles, or [`MIN_SAMPLES`]
/// if that is more. Fewer would overestimate the shading error, which costs triangles.
const SAMPLES_PER_TRIANGLE: usize = 12;
const MIN_SAMPLES: usize = 24_000;
/// A triangle directly under a sample is accepted without a search if its squared error is within
/// this fraction of the worst so far.
const ACCEPT_FRACTION: f32 = 0.25;
/// The search for a surface that looks like a sample ends after this many triangles.
const MAX_CONTRAST_TRIES: usize = 64;
/// A mesh with more vertices in all its poses than this is measured in fewer poses, to limit memory.
const MAX_POSED_VERTICES: usize = 4_000_000;
/// Each level being measured takes memory in proportion to the source. So at most this many source triangles' worth
/// are measured at once, or two levels if that is more.
const MAX_CONCURRENT_TRIANGLES: usize = 3_000_000;

/// The errors of one group of triangles, over the blend from one level to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct BlendErrors {
    /// It is no less than `end`.
    pub halfway: f32,
    pub end: f32,
}

/// For each blend, the errors of each group of its round, or else those of the whole. `None` if cancelled.
///
/// `samples` must be those of `reference`. `level_steps` has the number of collapses of each level.
pub(crate) fn blend_errors(
    reference: &SourceReference,
    samples: &[SurfaceSample],
    history: &CollapseHistory,
    level_steps: &[usize],
    rounds: &[Round],
    progress: &Progress,
) -> Option<Vec<Vec<BlendErrors>>> {
    let round_to = |level: usize| Round::ending_at(rounds, level_steps[level]);
    let group_count = |level: usize| round_to(level).map_or(1, |round| round.groups.len());
    if reference.is_geometry_only() {
        let none = |level| vec![BlendErrors::default(); group_count(level)];
        return Some((1..level_steps.len()).map(none).collect());
    }
    let mesh = reference.mesh;
    let max_poses = (MAX_POSED_VERTICES / mesh.positions.len().max(1)).max(1);
    let poses = reference.deformer.condensed(max_poses);
    let source = MeasuredSource {
        samples,
        posed: poses.pose_source(mesh),
        poses,
        progress,
    };
    let snapshot = |level: usize| Snapshot::new(mesh, history, level_steps[level]);
    // A blend counts only where it is worse than the level that it ends at, which spares most searches.
    let toward = |level: usize| {
        let coarse = (!progress.is_cancelled()).then(|| snapshot(level))?;
        let indices = round_to(level).map(|round| round.group_indices(mesh.triangles.len()));
        let mut worst = GroupErrors {
            indices: indices.unwrap_or_default(),
            squared: vec![0.0; group_count(level)],
        };
        DrawnLevel::new(reference, [&coarse; 2]).measure(&source, &mut worst)?;
        let ends = worst.squared.clone();
        DrawnLevel::new(reference, [&snapshot(level - 1), &coarse]).measure(&source, &mut worst)?;
        let errors = |(halfway, end): (f32, f32)| BlendErrors {
            halfway: halfway.sqrt(),
            end: end.sqrt(),
        };
        Some(worst.squared.into_iter().zip(ends).map(errors).collect())
    };
    let jobs = (MAX_CONCURRENT_TRIANGLES / mesh.triangles.len().max(1)).max(2);
    // Jobs take levels from both ends, so that the largest are not all measured together.
    let waiting = Mutex::new(1..level_steps.len());
    let take = |job: usize| {
        let mut waiting = waiting.lock().unwrap_or_else(PoisonError::into_inner);
        match job % 2 {
            0 => waiting.next(),
            _ => waiting.next_back(),
        }
    };
    let measured: Option<Vec<_>> = (0..jobs.min(level_steps.len()))
        .into_par_iter()
        .flat_map_iter(|job| std::iter::from_fn(move || take(job)))
        .map(|level| Some((level, toward(level)?)))
        .collect();
    let mut measured = measured?;
    measured.sort_unstable_by_key(|&(level, _)| level);
    Some(measured.into_iter().map(|(_, errors)| errors).collect())
}

/// The worst error so far in each group.
struct GroupErrors {
    /// By triangle. Empty if there is one group.
    indices: Vec<u32>,
    squared: Vec<f32>,
}

impl GroupErrors {
    /// A triangle that is in no group has no area, and counts toward the first.
    #[inline]
    fn index(&self, triangle: TriangleId) -> usize {
        let index = self.indices.get(triangle.index());
        index.filter(|&&it| it != NONE).map_or(0, |&it| it as usize)
    }

    #[inline]
    fn at(&self, triangle: TriangleId) -> f32 {
        self.squared[self.index(triangle)]
    }

    #[inline]
    fn raise(&mut self, triangle: TriangleId, squared: f32) {
        let index = self.index(triangle);
        self.squared[index] = self.squared[index].max(squared);
    }
}

/// What all levels are compared with.
pub(super) struct MeasuredSource<'a> {
    samples: &'a [SurfaceSample],
    pub poses: Deformer,
    /// The source's vertices, in `poses`.
    pub posed: PosedVertices,
    pub progress: &'a Progress,
}

/// The point of the drawn level that corresponds to a sample.
#[derive(Clone, Copy)]
pub(super) struct CorrespondingPoint {
    pub drawn_triangle: usize,
    pub weights: Vec3A,
    /// The square of the larger of the distance and the texture deviation: the least of any point that
    /// was tried, whichever way it faces.
    error: f32,
}

impl DrawnLevel<'_> {
    /// Raises `worst` to the largest of all the appearance errors. `None` if cancelled.
    fn measure(&self, source: &MeasuredSource, worst: &mut GroupErrors) -> Option<()> {
        if self.triangles.is_empty() {
            return Some(());
        }
        let (samples, metric) = (source.samples, &self.reference.attributes);
        let has_poses = source.poses.pose_count() > 0;
        let count = (self.triangles.len() * SAMPLES_PER_TRIANGLE).max(MIN_SAMPLES);
        let run_length = samples.len().div_ceil(count).max(1);
        // By drawn triangle. In a large level most have no sample.
        let mut patches = FxHashMap::<usize, ChangedPatch>::default();
        let mut rows = [const { Vec::new() }; 3];
        self.chart_overshoot(worst);
        let mut pairs = Vec::new();
        let mut doubtful = Vec::new();
        for (index, run) in samples.chunks(run_length).enumerate() {
            if source.progress.is_cancelled() {
                return None;
            }
            // One sample is taken from each run, by a hash of the run's index, so that vertex
            // samples and interior ones both occur.
            let sample = &run[(index.wrapping_mul(0x9e37_79b9) >> 16 & 0xffff) % run.len()];
            // The bound covers its distance.
            if sample.area == 0.0 && !metric.has_texture_deviation && !has_poses {
                continue;
            }
            let corresponding = self.corresponding_point(sample, worst, &mut rows);
            let shown_by = corresponding.drawn_triangle;
            let shown = self.shown_point(
                corresponding.drawn_triangle,
                corresponding.weights,
                &mut rows,
            );
            if metric.has_shading_error() && sample.area > 0.0 {
                let contrast = self.reference.contrast(sample, &shown);
                if contrast.is_of_other_surface {
                    doubtful.push((sample, run.len(), (shown_by, contrast)));
                } else {
                    let patch = patches.entry(shown_by).or_default();
                    patch.add(sample, sample.area * run.len() as f32, contrast);
                }
            }
            worst.raise(self.triangles[shown_by], corresponding.error);
            if has_poses {
                pairs.push((sample, corresponding));
            }
        }
        for (sample, run_length, nearest) in doubtful {
            let within = worst.at(self.triangles[nearest.0]);
            let (shown_by, contrast) = self.least_contrast(sample, nearest, within, &mut rows);
            let patch = patches.entry(shown_by).or_default();
            patch.add(sample, sample.area * run_length as f32, contrast);
        }
        for (&shown_by, patch) in &patches {
            worst.raise(self.triangles[shown_by], patch.error_squared());
        }
        // A mesh that deforms has no rounds.
        if has_poses {
            worst.squared[0] = self.deformation(source, &pairs, worst.squared[0]);
        }
        Some(())
    }

    /// The nearest surface may be of another material, or beyond a layer, while one of the sample's own part
    /// is still within the error. Returns the better of `best` and those.
    fn least_contrast(
        &self,
        sample: &SurfaceSample,
        mut best: (usize, Contrast),
        within_squared: f32,
        rows: &mut [Vec<f32>; 3],
    ) -> (usize, Contrast) {
        let (mesh, point) = (self.reference.mesh, sample.position.into());
        let mut tries = 0;
        self.nearest(point, within_squared, |index| {
            if mesh.part_of(self.triangles[index]) == mesh.part_of(sample.triangle)
                && let closest = closest_point(point, self.corners(index))
                && closest.distance_squared <= within_squared
            {
                let contrast = self
                    .reference
                    .contrast(sample, &self.shown_point(index, closest.weights, rows));
                if contrast.total < best.1.total {
                    best = (index, contrast);
                }
            }
            tries += 1;
            if best.1.is_of_other_surface && tries < MAX_CONTRAST_TRIES {
                f32::INFINITY
            } else {
                0.0
            }
        });
        best
    }

    /// Raises `worst` to the largest squared chart overshoot, over the triangles that touch a seam between charts. It
    /// is measured at the end of the blend, also for the triangles that are removed there.
    fn chart_overshoot(&self, worst: &mut GroupErrors) {
        let mesh = self.reference.mesh;
        let metric = &self.reference.attributes;
        let surface = &self.reference.surface;
        if !metric.has_texture_deviation {
            return;
        }
        let [fine, coarse] = self.ends;
        let mut first_chart = vec![None; mesh.positions.len()];
        let mut is_seam = vec![false; mesh.positions.len()];
        for &triangle in self.triangles {
            let chart = metric.charts.of(triangle);
            for vertex in fine.vertices_of(triangle) {
                is_seam[vertex] |= *first_chart[vertex].get_or_insert(chart) != chart;
            }
        }
        let mut is_measured = vec![false; mesh.wedges.len()];
        for &triangle in self.triangles {
            if !fine
                .vertices_of(triangle)
                .iter()
                .any(|&vertex| is_seam[vertex])
            {
                continue;
            }
            for (wedge, corner) in fine
                .wedges_of(triangle)
                .into_iter()
                .zip(coarse.corners_of(triangle))
            {
                if !is_measured[wedge] {
                    is_measured[wedge] = true;
                    let overshoot = surface.chart_overshoot_squared(
                        &metric.charts,
                        triangle,
                        corner.into(),
                        worst.at(triangle),
                    );
                    worst.raise(triangle, overshoot);
                }
            }
        }
    }

    /// The point with the least error for a sample, or any that cannot raise the squared error
    /// `worst`.
    ///
    /// If shading or deformation is also compared at it, a point is accepted early only if it faces
    /// the sample's way and lies directly under it, in its chart. Between layers only the nearest will do.
    fn corresponding_point(
        &self,
        sample: &SurfaceSample,
        worst: &GroupErrors,
        rows: &mut [Vec<f32>; 3],
    ) -> CorrespondingPoint {
        let metric = &self.reference.attributes;
        let uv = match metric.has_texture_deviation {
            true => self.reference.attributes_at(sample).uv,
            false => Vec2::ZERO,
        };
        let point = sample.position.into();
        let facing = self.reference.normals[sample.triangle].into();
        let is_compared = (metric.has_shading_error() && sample.area > 0.0)
            || !metric.uv_sets.is_empty()
            || self.reference.deformer.pose_count() > 0;
        let mut best = CorrespondingPoint {
            drawn_triangle: 0,
            weights: Vec3A::X,
            error: f32::INFINITY,
        };
        let mut best_rank = f32::INFINITY;
        // Returns the squared radius that is left to search.
        let mut try_triangle = |index: usize| {
            let corners = self.corners(index);
            let closest = closest_point(point, corners);
            if closest.distance_squared >= best_rank {
                return best_rank;
            }
            let mut error = closest.distance_squared;
            if metric.has_texture_deviation {
                let shown = self.shown_point(index, closest.weights, rows);
                let uv_offset = shown.attributes.uv - uv;
                error = error
                    .max(metric.charts.deviation_squared(
                        sample.triangle,
                        shown.triangle,
                        uv_offset,
                    ))
                    .max(self.reference.uv_sets_deviation_squared(sample, &shown));
            }
            let opposed = area_normal(corners).dot(facing) < 0.0;
            let rank = if opposed {
                error * BACKFACE_PENALTY + 1e-12
            } else {
                error
            };
            best.error = best.error.min(error);
            if rank < best_rank {
                (best.drawn_triangle, best.weights) = (index, closest.weights);
                let is_under = !opposed
                    && closest.weights.min_element() > 0.0
                    && metric.charts.of(self.triangles[index]) == metric.charts.of(sample.triangle);
                let worst = worst.at(self.triangles[index]);
                let is_acceptable = rank <= worst
                    && (sample.layering == NONE || closest.distance_squared == 0.0)
                    && (!is_compared || (is_under && rank <= ACCEPT_FRACTION * worst));
                best_rank = if is_acceptable { 0.0 } else { rank };
            }
            best_rank
        };
        let radius_squared = try_triangle(self.triangle_under(sample));
        if radius_squared > 0.0 {
            self.nearest(point, radius_squared, try_triangle);
        }
        best
    }
}
