//! The `TwoSided` method, after Ovreiu and others: a collapse costs its measured two-sided error.
//!
//! Every sample of the source is assigned to one live triangle. A collapse measures the samples of
//! its one-ring against the new triangles, and points of the new triangles against the source. The
//! vertex goes where those distances are smallest, and the cost is the largest of them.
//!
//! `estimate` guesses the cost, for the queue. `trial` takes the measurements, with `kernel` as its inner loop. `fit` turns them into a better
//! placement. `hand_over` finds other triangles for the samples of a surface that goes, and
//! `far_point` looks between the samples.

mod estimate;
mod far_point;
mod fit;
mod hand_over;
mod kernel;
mod trial;

use crate::{
    bake::{
        error::appearance::{Contrast, PosedVertices, SourceReference, SurfaceSample},
        settings::Placement,
        simplify::{
            cost_model::{CollapsePlan, CostModel},
            legality::flip_size,
            lists::PooledLists,
            one_ring::OneRing,
            pruning::RemovedComponent,
            state::SimplifyState,
            virtual_edges::is_hairline,
            wedges::VertexPlacement,
        },
    },
    geometry::{TriangleId, VertexId},
};
use glam::{Vec3, Vec3A};
use kernel::SampleTexture;
use rayon::prelude::*;
use smallvec::SmallVec;
use std::ops::Range;
use trial::{LimitingTerm, SampleTransfers, Trial, TrialMeasurement, Verdict};

/// While more triangles than this are left, a collapse that passes at its first position is not refined.
const EARLY_TRIANGLES: usize = 40_000;
/// Screening is noisy, and placing the vertex may still lower its cost. So only this fraction of that counts.
const SCREENING_MARGIN: f32 = 0.85;
/// How often the vertex is moved and measured again, at most.
const MAX_REFINEMENTS: usize = 3;
/// A collapse that costs this many times the tolerance is not refined, since it has long to wait.
const MAX_REFINED_COST_RATIO: f32 = 4.0;
/// Refining seldom takes a cost under this fraction of what it was.
const REFINED_COST_FRACTION: f32 = 0.75;
/// A collapse beside an edge seldom takes the edge's cost under this fraction of what it was.
const STALE_COST_FRACTION: f32 = 0.9;
/// The square root of what a step adds to the difference of the whole picture costs this many times as much as
/// a distance, for each unit of `weights.normal`. So the steps that change the picture least go first.
const ADDED_CHANGE_WEIGHT: f32 = 3.0;

/// A sample of the source, in the list of the live triangle that stands for it.
#[derive(Clone, Copy, Default)]
struct AssignedSample {
    position: Vec3,
    /// Its index in [`TwoSidedMethod::samples`].
    index: u32,
    /// The area that it stands for, with that of the discarded samples beside it.
    area: f32,
    /// This and the next two are from when it was last measured.
    error_squared: f32,
    contrast: Contrast,
    /// Its part in the difference of the whole picture.
    picture_change: f32,
}

impl AssignedSample {
    /// The sample with the largest error. `samples` must not be empty.
    #[inline]
    fn worst(samples: &[Self]) -> Self {
        // An error is not negative, so its bits sort as it does. The low half of a key is the index.
        let keys = samples
            .iter()
            .zip(0u64..)
            .map(|(sample, index)| u64::from(sample.error_squared.to_bits()) << 32 | index);
        samples[keys.fold(0, u64::max) as u32 as usize]
    }
}

pub(super) struct TwoSidedMethod<'a> {
    reference: &'a SourceReference<'a>,
    samples: &'a [SurfaceSample],
    /// By sample. Empty if texture deviation does not count.
    textures: Vec<SampleTexture>,
    /// By triangle.
    assigned: PooledLists<AssignedSample>,
    /// By vertex: a triangle of the source near it, where closest-point searches start.
    source_hints: Vec<TriangleId>,
    /// The working mesh's vertices, in each pose.
    posed: PosedVertices,
}

#[derive(Default)]
pub(super) struct TwoSidedScratch {
    trial: Trial,
    transfers: SampleTransfers,
}

#[derive(Default)]
pub(super) struct TwoSidedDetails {
    /// The plan's runs in [`TwoSidedScratch::transfers`]. `None` if all samples stay where they are.
    transfers: Option<Range<usize>>,
    receiving_faces: SmallVec<[TriangleId; 4]>,
    /// The triangle of the source that is closest to the merged vertex.
    source_hint: Option<TriangleId>,
}

impl<'a> TwoSidedMethod<'a> {
    pub fn new(state: &SimplifyState<'a>, samples: &'a [SurfaceSample]) -> Self {
        let (mesh, reference) = (&state.mesh, state.reference);
        let entries = samples.iter().enumerate().map(|(index, sample)| {
            let assigned = AssignedSample {
                position: sample.position,
                index: index as u32,
                area: sample.area,
                ..AssignedSample::default()
            };
            (sample.triangle.index(), assigned)
        });
        let (assigned, ()) = rayon::join(
            || PooledLists::new(mesh.vertices.len(), entries),
            || reference.surface.build_index(),
        );
        let textures = if !reference.attributes.has_texture_deviation {
            Vec::new()
        } else {
            samples
                .par_iter()
                .map(|sample| SampleTexture::new(reference, sample))
                .collect()
        };
        let first_triangle = |vertex| mesh.fan(vertex).first().copied().unwrap_or_default();
        Self {
            samples,
            reference,
            textures,
            assigned,
            source_hints: mesh.vertex_ids().map(first_triangle).collect(),
            posed: state.posed_source.clone(),
        }
    }

    /// Whether this is one of the many early collapses of a dense mesh, away from borders. Its samples
    /// can then tell that the new surface is near the source.
    fn is_early(state: &SimplifyState, ring: &OneRing) -> bool {
        state.density() > EARLY_TRIANGLES && ring.is_closed()
    }

    /// Judges a collapse with its vertex at `position`, or near it if it is free to move.
    fn try_position(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        trial: &mut Trial,
        position: Vec3A,
        tolerance: f32,
    ) -> Verdict {
        let is_free = state.places_freely(ring.ends);
        let rejected = |cost, term| Verdict {
            placement: position.into(),
            cost,
            term,
        };
        let is_early = Self::is_early(state, ring);
        if state.reference.attributes.has_shading_error() && !(is_early && trial.has_few_samples())
        {
            let cost = SCREENING_MARGIN * trial.screen(self, state, ring, position, is_free);
            if cost > tolerance {
                return rejected(cost, LimitingTerm::Appearance);
            }
        }
        if is_early {
            let verdict = trial.verify(self, state, ring, position.into(), is_free);
            if verdict.cost <= tolerance || verdict.term == LimitingTerm::Appearance || !is_free {
                return verdict;
            }
        }
        let measured = trial.measure(self, state, ring, position.into());
        if is_free && measured.error >= MAX_REFINED_COST_RATIO * tolerance {
            return rejected(
                measured.error * REFINED_COST_FRACTION,
                LimitingTerm::Distance,
            );
        }
        self.place_and_verify(state, ring, trial, measured, is_free, tolerance)
    }

    /// Refines the placement if it `is_free` to move, and verifies it.
    fn place_and_verify(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        trial: &mut Trial,
        mut measured: TrialMeasurement,
        is_free: bool,
        tolerance: f32,
    ) -> Verdict {
        // A failed verification adds what it found to the trial, so a free vertex gets a second try.
        let mut is_last_try = !is_free;
        loop {
            if is_free {
                measured = self.refine(state, ring, trial, measured, tolerance);
            }
            if measured.error > tolerance {
                return Verdict {
                    placement: measured.placement,
                    cost: measured.error,
                    term: LimitingTerm::Distance,
                };
            }
            let verdict = trial.verify(self, state, ring, measured.placement, is_free);
            if verdict.cost <= tolerance || is_last_try {
                return verdict;
            }
            match verdict.term {
                LimitingTerm::Distance => {
                    measured = trial.measure(self, state, ring, measured.placement)
                }
                LimitingTerm::Layer { escape } => {
                    let mut placement = measured.placement;
                    placement.position += escape;
                    if flip_size(&state.mesh, ring, placement.position) > tolerance {
                        return verdict;
                    }
                    let escaped = trial.verify(self, state, ring, placement, is_free);
                    return if escaped.cost < verdict.cost {
                        escaped
                    } else {
                        verdict
                    };
                }
                LimitingTerm::Appearance => return verdict,
            }
            is_last_try = true;
        }
    }

    /// Moves the vertex for as long as that lowers the errors. A step that fails is shortened once.
    fn refine(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        trial: &mut Trial,
        mut best: TrialMeasurement,
        tolerance: f32,
    ) -> TrialMeasurement {
        let mut step = trial.best_step(self);
        let mut step_size = 1.0;
        for _ in 0..MAX_REFINEMENTS {
            let placement = VertexPlacement {
                position: best.placement.position + step.shift * step_size,
                uv_shifts: std::array::from_fn(|wedge| {
                    best.placement.uv_shifts[wedge] + step.uv_shifts[wedge] * step_size
                }),
                ..best.placement
            };
            if best.error < 1e-6 || !placement.position.is_finite() {
                break;
            }
            let flips = flip_size(&state.mesh, ring, placement.position) > tolerance;
            let measured = (!flips).then(|| trial.measure(self, state, ring, placement));
            match measured {
                Some(better) if better.score < best.score => {
                    // Stop once the error is within the tolerance, or if another gain of this size
                    // would not bring it there.
                    let is_out_of_reach = better.error * (better.error / best.error) > tolerance;
                    best = better;
                    if better.error <= tolerance || is_out_of_reach {
                        break;
                    }
                    step = trial.best_step(self);
                    step_size = 1.0;
                }
                _ if best.error <= tolerance || step_size < 1.0 => break,
                _ => step_size = 0.4,
            }
        }
        best
    }

    /// Takes the samples from the `changed` triangles, and puts them where the plan has them.
    fn reassign(
        &mut self,
        changed: impl Iterator<Item = TriangleId>,
        details: &TwoSidedDetails,
        scratch: &TwoSidedScratch,
    ) {
        let Some(runs) = details.transfers.clone() else {
            return;
        };
        for triangle in changed {
            self.assigned.clear(triangle.index());
        }
        for (triangle, samples) in scratch.transfers.runs(runs) {
            self.assigned.extend(triangle.index(), samples);
        }
    }

    /// The squared cost of adding this much to the samples' `picture_change`.
    fn added_change_cost_squared(state: &SimplifyState, added: f32) -> f32 {
        let weight = state.settings.weights.normal * ADDED_CHANGE_WEIGHT;
        weight * weight * added
    }

    /// Poses a vertex again, after its position or its skin weights have changed.
    fn update_poses(&mut self, state: &SimplifyState, vertex: VertexId) {
        let mesh = &state.mesh;
        if let Some(wedge) = mesh.any_wedge(vertex) {
            state.deformer.pose(
                mesh.positions[vertex],
                state.reference.mesh.wedges[wedge].part,
                mesh.row(wedge),
                self.posed.of_mut(vertex),
            );
        }
    }
}

/// No triangle goes, and none changes by enough to measure.
fn close_hairline(state: &SimplifyState, ring: &OneRing) -> CollapsePlan<TwoSidedDetails> {
    let [a, b] = ring.ends.map(|vertex| state.mesh.positions[vertex]);
    let position = match (
        ring.ends.map(|it| state.is_locked(it)),
        state.settings.placement,
    ) {
        ([_, true], _) => b,
        ([false, _], Placement::Midpoint) => a.midpoint(b),
        _ => a,
    };
    CollapsePlan {
        placement: position.into(),
        cost: a.distance(b),
        details: TwoSidedDetails::default(),
    }
}

impl CostModel for TwoSidedMethod<'_> {
    const PASS_FRACTION: f32 = 0.05;
    const NEGLIGIBLE_COST: f32 = 2e-5;
    const PRUNES: bool = true;
    type Scratch = TwoSidedScratch;
    type Details = TwoSidedDetails;

    fn estimate(&self, state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
        estimate::estimate_cost(state, ends)
    }

    fn cost_of_distance(&self, _: &SimplifyState, _: [VertexId; 2], distance: f32) -> f32 {
        distance
    }

    fn evaluate(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        tolerance: f32,
        scratch: &mut TwoSidedScratch,
    ) -> Result<CollapsePlan<TwoSidedDetails>, f32> {
        let TwoSidedScratch { trial, transfers } = scratch;
        if ring.removed.is_empty() && is_hairline(&state.mesh, ring.ends) {
            return Ok(close_hairline(state, ring));
        }
        let merged = state.quadrics.merged(&state.mesh, ring.ends);
        let quadric = match merged.appearance {
            Some(appearance) => {
                merged.planes + appearance.deviation + appearance.shading * merged.shading_weight()
            }
            None => merged.planes,
        };
        let is_free = state.places_freely(ring.ends);
        let mut min_cost = f32::INFINITY;
        let mut has_begun = false;
        for (position, _) in state.candidate_positions(ring.ends, &quadric) {
            let flip = flip_size(&state.mesh, ring, position);
            if flip > tolerance {
                min_cost = min_cost.min(flip);
                continue;
            }
            if !has_begun {
                trial.begin(self, state, ring, tolerance);
                has_begun = true;
            }
            let Verdict {
                placement,
                cost,
                term,
            } = self.try_position(state, ring, trial, position, tolerance);
            if cost <= tolerance {
                let first_run = transfers.run_count();
                let receiving_faces = trial.record_transfers(ring, transfers);
                let details = TwoSidedDetails {
                    transfers: Some(first_run..transfers.run_count()),
                    receiving_faces,
                    source_hint: trial.closest_source_triangle(),
                };
                return Ok(CollapsePlan {
                    placement,
                    cost,
                    details,
                });
            }
            min_cost = min_cost.min(cost);
            // Refining finds whatever the other starting positions would, except that a custom attribute
            // is right only at an end.
            let may_need_end =
                term != LimitingTerm::Distance && !state.reference.attributes.painted.is_empty();
            if is_free && !may_need_end {
                break;
            }
        }
        Err(min_cost)
    }

    fn evaluate_pruning(
        &self,
        state: &SimplifyState,
        component: &RemovedComponent,
        tolerance: f32,
        scratch: &mut TwoSidedScratch,
    ) -> Result<CollapsePlan<TwoSidedDetails>, f32> {
        let (cost, handed_over) = self.hand_over_component(state, component, tolerance)?;
        let first_run = scratch.transfers.run_count();
        let receiving_faces = scratch.transfers.hand_over(&handed_over);
        Ok(CollapsePlan {
            placement: component.center.into(),
            cost,
            details: TwoSidedDetails {
                transfers: Some(first_run..scratch.transfers.run_count()),
                receiving_faces,
                source_hint: None,
            },
        })
    }

    fn cost_after_change(cost: f32, tolerance: f32) -> f32 {
        // In a flat region, what blocked a collapse of no cost may just have gone.
        if tolerance <= Self::NEGLIGIBLE_COST {
            f32::INFINITY
        } else {
            (cost * STALE_COST_FRACTION).min(2.0 * tolerance)
        }
    }

    fn begin_pass(scratch: &mut TwoSidedScratch) {
        scratch.transfers.clear();
    }

    fn receiving_faces(details: &TwoSidedDetails) -> &[TriangleId] {
        &details.receiving_faces
    }

    fn commit(
        &mut self,
        state: &SimplifyState,
        ring: &OneRing,
        plan: &CollapsePlan<TwoSidedDetails>,
        scratch: &TwoSidedScratch,
    ) {
        self.reassign(ring.triangles(), &plan.details, scratch);
        if let Some(hint) = plan.details.source_hint {
            self.source_hints[ring.ends[0]] = hint;
        }
        self.update_poses(state, ring.ends[0]);
    }

    fn commit_pruning(
        &mut self,
        removed: &[TriangleId],
        details: &TwoSidedDetails,
        scratch: &TwoSidedScratch,
    ) {
        self.reassign(removed.iter().copied(), details, scratch);
    }

    fn commit_thinning(
        &mut self,
        state: &SimplifyState,
        removed: &[TriangleId],
        receiver: TriangleId,
        _: f32,
    ) {
        for triangle in removed {
            self.assigned.append(triangle.index(), receiver.index());
        }
        for vertex in state.mesh.vertices[receiver] {
            self.update_poses(state, vertex);
        }
    }
}
