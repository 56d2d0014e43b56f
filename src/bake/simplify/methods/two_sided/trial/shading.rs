//! Fits the normals and colors of the merged vertex to the source, and measures the shading that is left.

use super::{SampleMatch, Trial};
use crate::bake::{
    error::appearance::{ChangedPatch, CornerAttributes},
    simplify::{
        methods::two_sided::{AssignedSample, TwoSidedMethod},
        one_ring::OneRing,
        state::SimplifyState,
        wedges::FITTED_WEDGES,
    },
};
use glam::{Vec3A, Vec4};

/// Keeps a shift small where the samples hardly depend on the vertex. It is a squared barycentric weight.
const DAMPING: f32 = 0.02;
/// A smaller shift is not worth the bytes of a changed attribute.
const MIN_SHIFT: f32 = 1e-3;
/// A vertex moves this many times as far as would just clear a layer, and so also clears it between the samples.
const ESCAPE_MARGIN: f32 = 1.3;
/// A sample with less of the vertex's weight than this is hardly moved by it.
const MIN_ESCAPE_WEIGHT: f32 = 0.15;

/// The normal equations of the least-squares fit of one wedge.
#[derive(Clone, Copy)]
struct WedgeFit {
    normal_residual: Vec3A,
    color_residual: Vec4,
    weight: f32,
    /// Those of the source, which the fit stays within.
    color_range: [Vec4; 2],
    color: Vec4,
}

impl WedgeFit {
    const EMPTY: Self = Self {
        normal_residual: Vec3A::ZERO,
        color_residual: Vec4::ZERO,
        weight: 0.0,
        color_range: [Vec4::MAX, Vec4::MIN],
        color: Vec4::ZERO,
    };
}

impl Trial {
    /// Sets the placement's shifts of normals and colors, by least squares.
    pub(super) fn fit_shading(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
    ) {
        let (reference, metric) = (state.reference, &state.reference.attributes);
        let is_smooth =
            |index: usize| !metric.is_flat_shaded(reference.mesh, ring.surviving[index].triangle);
        if !metric.has_color && !(0..self.fan.len()).any(is_smooth) {
            return;
        }
        let mut fits = [WedgeFit::EMPTY; FITTED_WEDGES];
        for (index, assigned) in self
            .loaded
            .iter()
            .enumerate()
            .filter(|(_, it)| it.area > 0.0)
        {
            let SampleMatch {
                fan_index, weights, ..
            } = self.match_of(index);
            let Some(fit) = fits.get_mut(self.merger.face_wedges[fan_index]) else {
                continue;
            };
            let (sample, corners) = (
                &method.samples[assigned.index as usize],
                &self.fan_attributes[fan_index],
            );
            let shown = CornerAttributes::interpolate(corners, weights);
            let area = assigned.area * reference.exposure(sample);
            fit.weight += area * (weights.x * weights.x + DAMPING);
            // A sample of the other side of a thin part says nothing of this one.
            if is_smooth(fan_index) && shown.normal.dot(sample.normal.into()) > 0.0 {
                let residual = Vec3A::from(sample.normal) - shown.normal.normalize_or_zero();
                fit.normal_residual += residual * (area * weights.x);
            }
            if metric.has_color {
                let (color, [min, max]) = (reference.attributes_at(sample).color, fit.color_range);
                fit.color_residual += (color - shown.color) * (area * weights.x);
                fit.color = corners[0].color;
                fit.color_range = [min.min(color).min(fit.color), max.max(color).max(fit.color)];
            }
        }
        for (wedge, fit) in fits
            .iter()
            .enumerate()
            .filter(|(_, fit)| fit.weight > 1e-20)
        {
            let normal_shift = fit.normal_residual / fit.weight;
            if normal_shift.length() > MIN_SHIFT {
                self.placement.normal_shifts[wedge] = normal_shift.clamp_length_max(0.5).into();
            }
            let ([min, max], color_shift) = (fit.color_range, fit.color_residual / fit.weight);
            if color_shift.length() > MIN_SHIFT {
                self.placement.color_shifts[wedge] =
                    (fit.color + color_shift).clamp(min, max) - fit.color;
            }
        }
        self.update_fan_attributes(state, ring);
    }

    /// The squared cost of the change of shading: the largest shading error of a triangle, or what the
    /// collapse adds in all. It notes each loaded sample's contrast. `change_before` is the sum of their
    /// `picture_change` before the collapse.
    pub(super) fn shading_cost_squared(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
        change_before: f32,
    ) -> f32 {
        self.patches.clear();
        self.patches.resize(self.fan.len(), ChangedPatch::default());
        let handed_over: f32 = self.handed_over.iter().map(|it| it.added_change).sum();
        let mut added = handed_over - change_before;
        for index in 0..self.loaded.len() {
            let assigned = self.loaded[index];
            if assigned.area > 0.0 {
                let (sample, matched) = (
                    &method.samples[assigned.index as usize],
                    self.match_of(index),
                );
                let contrast = state
                    .reference
                    .contrast(sample, &self.shown_point(state, ring, matched));
                self.patches[matched.fan_index].add(sample, assigned.area, contrast);
                let error = matched.error_squared.sqrt();
                let picture_change =
                    assigned.area * state.reference.picture_change(sample, contrast, error);
                self.loaded[index] = AssignedSample {
                    contrast,
                    picture_change,
                    ..assigned
                };
                added += picture_change;
            }
        }
        (self.patches.iter().map(ChangedPatch::error_squared))
            .fold(
                TwoSidedMethod::added_change_cost_squared(state, added),
                f32::max,
            )
            .max(method.receivers_error_squared(&self.handed_over))
    }

    /// The move of the vertex that takes the surface back out of the layer that it crosses most, if any.
    pub(super) fn escape_from_layers(
        &self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
    ) -> Option<Vec3A> {
        let reference = state.reference;
        let escapes = self
            .loaded
            .iter()
            .enumerate()
            .filter_map(|(index, assigned)| {
                let sample = &method.samples[assigned.index as usize];
                let layering = reference.layerings.get(sample.layering as usize)?;
                let (matched, normal) = (
                    self.match_of(index),
                    Vec3A::from(reference.normals[sample.triangle]),
                );
                let excess = layering
                    .excess(normal.dot(self.position_of(matched) - Vec3A::from(sample.position)));
                (excess != 0.0 && matched.weights.x > MIN_ESCAPE_WEIGHT)
                    .then(|| normal * (-ESCAPE_MARGIN * excess / matched.weights.x))
            });
        let largest = escapes.max_by(|a, b| a.length_squared().total_cmp(&b.length_squared()));
        largest.map(|escape| escape.clamp_length_max(self.tolerance))
    }
}
