//! Verifies a placement in full. Cheap terms come first, and the first to exceed the tolerance ends it.

use super::{LimitingTerm, Loaded, SampleMatch, SurfaceProbe, Trial, Verdict};
use crate::bake::{
    error::appearance::{Chart, ClosestTriangle, PosedVertices},
    simplify::{
        methods::two_sided::{AssignedSample, TwoSidedMethod, far_point::find_far_point},
        one_ring::OneRing,
        state::SimplifyState,
        wedges::VertexPlacement,
    },
};
use crate::geometry::{Corners, area_normal, closest_point, longest_edge_squared};
use glam::Vec3A;
use smallvec::SmallVec;

/// A facet is searched for a far point if it is this many times as wide as the tolerance. On a narrower one,
/// its edges tell.
const WIDE_FACET_RATIO: f32 = 0.7;
/// If an early collapse has all samples within this fraction of the tolerance, its surface is taken to be near too.
const NEAR_FRACTION: f32 = 0.5;
/// Deformation varies slowly, so about this many samples are posed.
const MAX_POSED_SAMPLES: usize = 48;

impl Trial {
    /// The whole cost at `placement`: every sample, every term, and the whole of the new surface. If
    /// the vertex `is_free`, its normals and colors are fitted first.
    pub fn verify(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
        placement: VertexPlacement,
        is_free: bool,
    ) -> Verdict {
        if self.selection != Loaded::All || self.placement != placement {
            self.load_all_samples(method);
            self.match_samples(state, ring, placement);
        }
        let mut worst_squared = self
            .handed_over
            .iter()
            .fold(0.0f32, |max, handed| max.max(handed.sample.error_squared));
        // A triangle with a sample near its middle needs no probe there.
        let mut covered: SmallVec<[bool; 16]> = SmallVec::from_elem(false, self.fan.len());
        for index in 0..self.samples.len() {
            let SampleMatch {
                error_squared,
                fan_index,
                weights,
            } = self.match_of(index);
            self.samples[index].error_squared = error_squared;
            self.loaded[index].error_squared = error_squared;
            worst_squared = worst_squared.max(error_squared);
            if let Some(covered) = covered.get_mut(fan_index) {
                *covered |= weights.min_element() > 0.2;
            }
        }
        let tolerance_squared = self.tolerance.powi(2);
        let keeps_shape = ring.keeps_shape(&state.mesh, placement.position);
        let is_near = keeps_shape
            || (TwoSidedMethod::is_early(state, ring)
                && worst_squared <= (NEAR_FRACTION * self.tolerance).powi(2));
        if worst_squared <= tolerance_squared && !is_near {
            worst_squared =
                worst_squared.max(self.distance_to_source_squared(state, ring, &covered));
        }
        if worst_squared > tolerance_squared {
            return self.verdict(worst_squared, LimitingTerm::Distance);
        }
        let metric = &state.reference.attributes;
        if metric.has_texture_deviation {
            worst_squared = self.chart_overshoot_squared(state, ring, worst_squared);
        }
        if worst_squared <= tolerance_squared && !metric.uv_sets.is_empty() {
            worst_squared = worst_squared.max(self.uv_sets_deviation_squared(method, state, ring));
        }
        if worst_squared <= tolerance_squared && metric.has_shading_error() {
            if is_free {
                self.fit_shading(method, state, ring);
            }
            worst_squared = worst_squared.max(self.shading_cost_squared(
                method,
                state,
                ring,
                self.change_before,
            ));
            if worst_squared > tolerance_squared
                && let Some(escape) = self.escape_from_layers(method, state)
            {
                return self.verdict(worst_squared, LimitingTerm::Layer { escape });
            }
        }
        if worst_squared <= tolerance_squared && state.deformer.pose_count() > 0 {
            worst_squared = worst_squared.max(self.deformation_error_squared(method, state, ring));
        }
        if worst_squared <= tolerance_squared
            && !keeps_shape
            && let Some(distance) = self.far_point_distance(method, state, ring)
        {
            return self.verdict(distance * distance, LimitingTerm::Appearance);
        }
        self.verdict(worst_squared, LimitingTerm::Appearance)
    }

    /// Searches where samples are too sparse: on wide facets, and on the surface that a tear loses.
    fn far_point_distance(
        &self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
    ) -> Option<f32> {
        let (mesh, reference, apex) = (&state.mesh, state.reference, self.placement.position);
        let fan = self
            .fan
            .iter()
            .map(|it| [apex, apex + it.edges[0], apex + it.edges[1]]);
        let mut hint = self.closest_source_triangle().unwrap_or_default();
        let mut nearest_of_source = |point| {
            hint = reference
                .surface
                .closest_triangle(point, hint, self.tolerance.powi(2))
                .triangle;
            Some(reference.mesh.corners_of(hint).map(Vec3A::from))
        };
        for (corners, face) in fan.clone().zip(&ring.surviving) {
            let has_moved = mesh.positions[ring.ends[face.end]] != apex;
            let height = area_normal(corners).length() / longest_edge_squared(corners).sqrt();
            if has_moved
                && reference.mesh.triangles[face.triangle].faceted
                && height > WIDE_FACET_RATIO * self.tolerance
                && let Some((_, distance)) =
                    find_far_point(corners, self.tolerance, &mut nearest_of_source)
            {
                return Some(distance);
            }
        }
        let nearest_left = |point| {
            let outside = state
                .nearest_surface
                .nearest(mesh, point, f32::INFINITY, |it| !ring.contains(mesh, it));
            let all = fan
                .clone()
                .chain(outside.map(|(triangle, _)| mesh.corners_of(triangle)));
            let distance = |corners: &Corners| closest_point(point, *corners).distance_squared;
            all.min_by(|a, b| distance(a).total_cmp(&distance(b)))
        };
        method.uncovered_distance(state, &self.handed_over, self.tolerance, nearest_left)
    }

    fn verdict(&self, cost_squared: f32, term: LimitingTerm) -> Verdict {
        Verdict {
            placement: self.placement,
            cost: cost_squared.sqrt(),
            term,
        }
    }

    /// The square of the new surface's largest distance from the source: all along the new edges,
    /// and in the middle of triangles that are not `covered`. A point that is too far becomes a probe.
    fn distance_to_source_squared(
        &mut self,
        state: &SimplifyState,
        ring: &OneRing,
        covered: &[bool],
    ) -> f32 {
        let surface = &state.reference.surface;
        let position = self.placement.position;
        let tolerance_squared = self.tolerance.powi(2);
        let Some(apex_probe) = self.probes.first() else {
            return 0.0;
        };
        let apex = surface.closest_triangle(position, apex_probe.hint, tolerance_squared);
        let mut worst_squared = apex.distance_squared;
        // Returns whether the point is too far.
        let mut check_point = |anchor: Vec3A, fraction: f32, closest: ClosestTriangle| {
            worst_squared = worst_squared.max(closest.distance_squared);
            if closest.distance_squared > tolerance_squared {
                self.probes.push(SurfaceProbe {
                    anchor,
                    fraction,
                    hint: closest.triangle,
                });
            }
            closest.distance_squared > tolerance_squared
        };
        // An end that stays where it is keeps its own edges.
        let fixed_end = ring
            .ends
            .iter()
            .position(|&end| state.mesh.positions[end] == position);
        for neighbor in &ring.neighbors {
            if neighbor.triangles_after() == 0
                || fixed_end.is_some_and(|end| neighbor.surviving[end] > 0)
            {
                continue;
            }
            let anchor = state.mesh.positions[neighbor.vertex];
            let (along, closest) =
                surface.farthest_on_segment([position, anchor], apex, self.tolerance);
            if check_point(anchor, 1.0 - along, closest) {
                return closest.distance_squared;
            }
        }
        for (triangle, &is_covered) in self.fan.iter().zip(covered) {
            if is_covered {
                continue;
            }
            let anchor = position + triangle.edges[0].midpoint(triangle.edges[1]);
            let centroid = anchor.lerp(position, 1.0 / 3.0);
            check_point(
                anchor,
                1.0 / 3.0,
                surface.closest_triangle(centroid, apex.triangle, tolerance_squared),
            );
        }
        worst_squared
    }

    /// Raises `worst_squared` to the square of how far the vertex lies outside any of its charts. The
    /// distance to the source does not show that: one chart may spread over the one beside it.
    fn chart_overshoot_squared(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        mut worst_squared: f32,
    ) -> f32 {
        let charts = &state.reference.attributes.charts;
        let surface = &state.reference.surface;
        let mut checked_charts: SmallVec<[Chart; 4]> = SmallVec::new();
        checked_charts.extend(
            self.closest_source_triangle()
                .map(|triangle| charts.of(triangle)),
        );
        for face in &ring.surviving {
            if !checked_charts.contains(&charts.of(face.triangle)) {
                checked_charts.push(charts.of(face.triangle));
                worst_squared = surface.chart_overshoot_squared(
                    charts,
                    face.triangle,
                    self.placement.position,
                    worst_squared,
                );
            }
        }
        worst_squared
    }

    /// The largest squared texture deviation of a sample, in any UV set.
    fn uv_sets_deviation_squared(
        &self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
    ) -> f32 {
        let deviation = |(index, assigned): (usize, &AssignedSample)| {
            let shown = self.shown_point(state, ring, self.match_of(index));
            state
                .reference
                .uv_sets_deviation_squared(&method.samples[assigned.index as usize], &shown)
        };
        self.samples
            .iter()
            .enumerate()
            .map(deviation)
            .fold(0.0, f32::max)
    }

    /// The largest squared distance between a sample and its match, in any pose.
    fn deformation_error_squared(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
    ) -> f32 {
        let source = state.reference.mesh;
        let Some(face) = ring.surviving.first() else {
            return 0.0;
        };
        self.posed_apex
            .resize(state.deformer.pose_count(), Vec3A::ZERO);
        state.deformer.pose(
            self.placement.position,
            source.wedges[face.wedge].part,
            self.merger.row(self.merger.face_wedges[0]),
            &mut self.posed_apex,
        );
        let gap = |(index, assigned): (usize, &AssignedSample)| {
            let sample = &method.samples[assigned.index as usize];
            let SampleMatch {
                fan_index, weights, ..
            } = self.match_of(index);
            let [second, third] = ring.surviving[fan_index]
                .outer
                .map(|vertex| method.posed.of(vertex));
            let on_source = source
                .vertices_of(sample.triangle)
                .map(|vertex| state.posed_source.of(vertex));
            let (gap_squared, _) = PosedVertices::max_distance_squared(
                (on_source, sample.weights()),
                ([&self.posed_apex, second, third], weights),
            );
            gap_squared
        };
        let stride = self.samples.len().div_ceil(MAX_POSED_SAMPLES).max(1);
        self.samples
            .iter()
            .enumerate()
            .step_by(stride)
            .map(gap)
            .fold(0.0, f32::max)
    }
}
