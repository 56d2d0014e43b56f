//! Hands the samples of a surface that goes, by a tear or by pruning, to *receiving faces* nearby.

use super::{AssignedSample, TwoSidedMethod, far_point::find_far_point, kernel::SampleTexture};
use crate::{
    bake::{
        error::appearance::{ChangedPatch, CornerAttributes, PosedVertices, ShownPoint},
        simplify::{pruning::RemovedComponent, state::SimplifyState},
    },
    geometry::{Corners, TriangleId, area_normal, closest_point, longest_edge_squared, point_at},
};
use glam::Vec3A;

/// A receiving face is looked for within this many times the tolerance. Without one, a pruning waits for that.
const MAX_MEASURED_COST_RATIO: f32 = 16.0;
/// After each this many samples, a pruning is postponed if this fraction of the cost that they predict is too high.
const SCREENING_SAMPLES: usize = 8;
const SCREENING_MARGIN: f32 = 0.7;
/// Of the samples that a receiving face has already, about this many are looked at.
const MAX_RECEIVER_SAMPLES: usize = 128;
/// A triangle of the source is searched between its samples if it is this many times as long as the tolerance.
const LONG_EDGE_RATIO: f32 = 0.7;
/// How far a pruned component has shrunk at each of the moments at which it is measured.
const SHRINK_FRACTIONS: [f32; 3] = [0.33, 0.67, 1.0];

/// A sample, as measured against its receiving face.
#[derive(Clone, Copy)]
pub(super) struct HandedOver {
    pub receiver: TriangleId,
    pub sample: AssignedSample,
    /// By how much its `picture_change` has risen.
    pub added_change: f32,
}

impl TwoSidedMethod<'_> {
    /// The triangle that `accepts` takes and that gives a sample the least error, if that is under `within`.
    /// The search is quicker with a `hint` near the sample.
    pub(super) fn find_receiver(
        &self,
        state: &SimplifyState,
        assigned: &AssignedSample,
        within: f32,
        hint: Option<TriangleId>,
        accepts: impl Fn(TriangleId) -> bool,
    ) -> Option<HandedOver> {
        let (mesh, reference) = (&state.mesh, state.reference);
        let sample = &self.samples[assigned.index as usize];
        let point = Vec3A::from(sample.position);
        let mut best: Option<(f32, ShownPoint)> = None;
        let mut try_triangle = |triangle| {
            let limit = best.as_ref().map_or(within * within, |(error, _)| *error);
            if !accepts(triangle) {
                return limit;
            }
            let closest = closest_point(point, mesh.corners_of(triangle));
            if closest.distance_squared >= limit {
                return limit;
            }
            let shown = shown_point(state, triangle, closest.weights);
            let error = closest
                .distance_squared
                .max(self.deviation_squared(state, assigned, &shown));
            if error < limit {
                best = Some((error, shown));
            }
            error.min(limit)
        };
        let limit = hint.map_or(within * within, &mut try_triangle);
        state
            .nearest_surface
            .smallest(mesh, point, limit, try_triangle);
        let (error_squared, shown) = best?;
        let contrast = match assigned.area > 0.0 {
            true => reference.contrast(sample, &shown),
            false => assigned.contrast,
        };
        let picture_change =
            assigned.area * reference.picture_change(sample, contrast, error_squared.sqrt());
        Some(HandedOver {
            receiver: shown.triangle,
            sample: AssignedSample {
                error_squared,
                contrast,
                picture_change,
                ..*assigned
            },
            added_change: picture_change - assigned.picture_change,
        })
    }

    /// The largest squared texture deviation or deformation error of showing a sample by a point of the mesh as it is.
    fn deviation_squared(
        &self,
        state: &SimplifyState,
        assigned: &AssignedSample,
        shown: &ShownPoint,
    ) -> f32 {
        let (reference, index) = (state.reference, assigned.index as usize);
        let sample = &self.samples[index];
        let on_source = reference
            .mesh
            .vertices_of(sample.triangle)
            .map(|it| state.posed_source.of(it));
        let on_shown = state.mesh.vertices[shown.triangle].map(|it| self.posed.of(it));
        let (deformation, _) = PosedVertices::max_distance_squared(
            (on_source, sample.weights()),
            (on_shown, shown.weights),
        );
        let charts = &reference.attributes.charts;
        let of_texture = |texture: &SampleTexture| {
            let uv_offset = shown.attributes.uv - texture.uv;
            charts.deviation_squared(sample.triangle, shown.triangle, uv_offset)
        };
        (self.textures.get(index).map_or(0.0, of_texture))
            .max(reference.uv_sets_deviation_squared(sample, shown))
            .max(deformation)
    }

    /// The largest squared shading error of a receiving face. `handed_over` is sorted by that.
    pub(super) fn receivers_error_squared(&self, handed_over: &[HandedOver]) -> f32 {
        let error_of = |run: &[HandedOver]| {
            let mut patch = ChangedPatch::default();
            let held = self.assigned.get(run[0].receiver.index());
            let stride = held.len().div_ceil(MAX_RECEIVER_SAMPLES).max(1);
            let held = held.iter().step_by(stride).map(|it| (it, stride as f32));
            for (assigned, weight) in run.iter().map(|it| (&it.sample, 1.0)).chain(held) {
                patch.add(
                    &self.samples[assigned.index as usize],
                    assigned.area * weight,
                    assigned.contrast,
                );
            }
            patch.error_squared()
        };
        let runs = handed_over.chunk_by(|a, b| a.receiver == b.receiver);
        runs.map(error_of).fold(0.0, f32::max)
    }

    /// The cost of pruning a component, and its samples by receiving face. A cost over `tolerance` is the error.
    pub(super) fn hand_over_component(
        &self,
        state: &SimplifyState,
        component: &RemovedComponent,
        tolerance: f32,
    ) -> Result<(f32, Vec<HandedOver>), f32> {
        let is_outside = |triangle| component.triangles.binary_search(&triangle).is_err();
        let samples = component
            .triangles
            .iter()
            .flat_map(|it| self.assigned.get(it.index()));
        let samples: Vec<_> = samples.collect();
        // In the order of their bit-reversed indices, the first few are spread over all.
        let bits = samples.len().next_power_of_two().max(2).ilog2();
        let spread = (0..1usize << bits).map(|it| it.reverse_bits() >> (usize::BITS - bits));
        let (mut handed_over, mut hints) = (Vec::new(), vec![None; samples.len()]);
        let (mut added_change, mut max_error_squared) = (0.0, 0.0f32);
        for index in spread.filter(|&it| it < samples.len()) {
            let within = MAX_MEASURED_COST_RATIO * tolerance;
            let hint = hints[index & index.wrapping_sub(1)];
            let handed = self.find_receiver(state, samples[index], within, hint, is_outside);
            let handed = handed.ok_or(within)?;
            hints[index] = Some(handed.receiver);
            added_change += handed.added_change;
            max_error_squared = max_error_squared.max(handed.sample.error_squared);
            handed_over.push(handed);
            if handed_over.len() % SCREENING_SAMPLES == 0 {
                let expected = added_change * samples.len() as f32 / handed_over.len() as f32;
                let expected =
                    SCREENING_MARGIN.powi(2) * Self::added_change_cost_squared(state, expected);
                let cost = expected.max(max_error_squared).sqrt();
                if cost > tolerance {
                    return Err(cost);
                }
            }
        }
        handed_over.sort_by_key(|it| (it.receiver, it.sample.index));

        let mut worst_squared = max_error_squared
            .max(self.receivers_error_squared(&handed_over))
            .max(Self::added_change_cost_squared(state, added_change));
        // In a geomorph it passes through its own middle, where a ring has no surface.
        for &vertex in &component.vertices {
            for fraction in SHRINK_FRACTIONS {
                let point = state.mesh.positions[vertex].lerp(component.center, fraction);
                let surface = &state.reference.surface;
                let closest =
                    surface.closest_triangle(point, self.source_hints[vertex], worst_squared);
                worst_squared = worst_squared.max(closest.distance_squared);
            }
        }
        if worst_squared > tolerance * tolerance {
            return Err(worst_squared.sqrt());
        }
        let nearest = |point| {
            let found =
                state
                    .nearest_surface
                    .nearest(&state.mesh, point, f32::INFINITY, is_outside);
            found.map(|(triangle, _)| state.mesh.corners_of(triangle))
        };
        match self.uncovered_distance(state, &handed_over, tolerance, nearest) {
            Some(distance) => Err(distance),
            None => Ok((worst_squared.sqrt(), handed_over)),
        }
    }

    /// The distance from what is left to a point between the samples that are handed over, if one is found
    /// beyond `tolerance`. `nearest` gives the nearest triangle that is left.
    pub(super) fn uncovered_distance(
        &self,
        state: &SimplifyState,
        handed_over: &[HandedOver],
        tolerance: f32,
        nearest: impl Fn(Vec3A) -> Option<Corners>,
    ) -> Option<f32> {
        let mut triangles: Vec<_> = handed_over
            .iter()
            .map(|it| self.samples[it.sample.index as usize].triangle)
            .collect();
        triangles.sort_unstable();
        triangles.dedup();
        let corners = triangles
            .into_iter()
            .map(|it| state.reference.mesh.corners_of(it).map(Vec3A::from));
        let mut long =
            corners.filter(|&it| longest_edge_squared(it) > (LONG_EDGE_RATIO * tolerance).powi(2));
        long.find_map(|corners| find_far_point(corners, tolerance, &nearest))
            .map(|(_, distance)| distance)
    }
}

fn shown_point<'a>(
    state: &'a SimplifyState,
    triangle: TriangleId,
    weights: Vec3A,
) -> ShownPoint<'a> {
    let (mesh, source, metric) = (
        &state.mesh,
        state.reference.mesh,
        &state.reference.attributes,
    );
    let (corners, rows) = (
        mesh.corners_of(triangle),
        mesh.wedges[triangle].map(|it| mesh.row(it)),
    );
    let values = rows.map(|row| metric.corner(source.part_of(triangle), row));
    let mut attributes = CornerAttributes::interpolate(&values, weights);
    if metric.is_flat_shaded(source, triangle) {
        attributes.normal = area_normal(corners);
    }
    ShownPoint {
        triangle,
        position: point_at(&corners, weights),
        attributes,
        weights,
        rows,
    }
}
