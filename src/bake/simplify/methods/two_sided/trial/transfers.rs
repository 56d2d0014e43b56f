//! Reassigns the samples of a one-ring to the triangles that stand for them after a collapse.

use super::Trial;
use crate::{
    bake::{
        error::appearance::{CornerAttributes, PosedVertices},
        simplify::{
            methods::two_sided::{AssignedSample, TwoSidedMethod},
            one_ring::OneRing,
            state::SimplifyState,
        },
    },
    geometry::{TriangleId, closest_point},
};
use glam::Vec3A;
use smallvec::SmallVec;
use std::ops::Range;

/// A triangle keeps at most about this many samples.
const MAX_SAMPLES_PER_TRIANGLE: usize = 48;

/// Where the samples go, for every plan of a batch: a run of them for each triangle.
#[derive(Default)]
pub(in crate::bake::simplify::methods::two_sided) struct SampleTransfers {
    /// The ranges are in `assigned`.
    runs: Vec<(TriangleId, Range<usize>)>,
    assigned: Vec<AssignedSample>,
}

impl SampleTransfers {
    pub fn clear(&mut self) {
        self.runs.clear();
        self.assigned.clear();
    }

    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    pub fn runs(
        &self,
        runs: Range<usize>,
    ) -> impl Iterator<Item = (TriangleId, &[AssignedSample])> {
        self.runs[runs]
            .iter()
            .map(|(triangle, run)| (*triangle, &self.assigned[run.clone()]))
    }

    /// Gives a run to a triangle. If it is too long, only the worst of each few consecutive samples is
    /// kept, and takes over their area.
    fn assign(&mut self, triangle: TriangleId, mut run: Range<usize>) {
        let group_size = run.len().div_ceil(MAX_SAMPLES_PER_TRIANGLE);
        if group_size > 1 {
            let mut unassigned_area = 0.0;
            let mut end = run.start;
            for first in run.clone().step_by(group_size) {
                let group = &self.assigned[first..run.end.min(first + group_size)];
                let mut worst = AssignedSample::worst(group);
                unassigned_area += group.iter().map(|assigned| assigned.area).sum::<f32>();
                // A sample on an edge has no area and gets none, since either side may match it.
                if worst.area > 0.0 {
                    worst.area = unassigned_area;
                    unassigned_area = 0.0;
                }
                self.assigned[end] = worst;
                end += 1;
            }
            run.end = end;
        }
        if group_size > 0 {
            self.runs.push((triangle, run));
        }
    }
}

impl Trial {
    /// Lists where each sample goes after [`Self::verify`], by triangle, and returns the receiving
    /// faces.
    pub fn record_transfers(
        &self,
        ring: &OneRing,
        transfers: &mut SampleTransfers,
    ) -> SmallVec<[TriangleId; 4]> {
        // A counting sort by surviving face. Each cursor is first a count, then the start of its run.
        let mut cursors: SmallVec<[usize; 16]> = SmallVec::from_elem(0, ring.surviving.len());
        for index in 0..self.samples.len() {
            cursors[self.match_of(index).fan_index] += 1;
        }
        let mut start = transfers.assigned.len();
        let mut end = start;
        for cursor in &mut cursors {
            let count = *cursor;
            *cursor = end;
            end += count;
        }
        transfers.assigned.resize(end, AssignedSample::default());
        for (index, &assigned) in self.samples.iter().enumerate() {
            let cursor = &mut cursors[self.match_of(index).fan_index];
            transfers.assigned[*cursor] = assigned;
            *cursor += 1;
        }
        for (face, &end) in ring.surviving.iter().zip(&cursors) {
            transfers.assign(face.triangle, start..end);
            start = end;
        }

        let mut receiving_faces = SmallVec::new();
        for run in self.handed_over.chunk_by(|a, b| a.0 == b.0) {
            let (receiver, _) = run[0];
            let start = transfers.assigned.len();
            transfers
                .assigned
                .extend(run.iter().map(|&(_, assigned)| assigned));
            transfers.assign(receiver, start..start + run.len());
            receiving_faces.push(receiver);
        }
        receiving_faces
    }

    /// Hands the samples that a tear would leave far behind to the nearest triangle outside the
    /// one-ring, where that gives them a smaller error.
    pub(super) fn find_receiving_faces(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
    ) {
        let mesh = &state.mesh;
        let metric = &state.reference.attributes;
        let midpoint = mesh.positions[ring.ends[0]].midpoint(mesh.positions[ring.ends[1]]);
        let is_outside_ring = |triangle| !ring.contains(mesh, triangle);
        // Once one sample is far beyond the tolerance, the collapse fails whatever the others do.
        let mut has_failed = false;
        self.samples.retain(|assigned| {
            let sample = &method.samples[assigned.index as usize];
            let point = Vec3A::from(sample.position);
            let ring_distance = ring.distance_after(mesh, midpoint, point);
            if has_failed || ring_distance < 0.5 * self.tolerance {
                return true;
            }
            let Some((receiver, distance)) =
                state
                    .nearest_surface
                    .nearest(mesh, point, ring_distance, is_outside_ring)
            else {
                return true;
            };
            let weights = closest_point(point, mesh.corners_of(receiver)).weights;
            let part = state.reference.mesh.part_of(receiver);
            let on_receiver = CornerAttributes::interpolate(
                &mesh.wedges[receiver].map(|wedge| metric.corner(part, mesh.row(wedge))),
                weights,
            );
            let on_source = CornerAttributes::interpolate(
                &metric.source_corners(state.reference.mesh, sample.triangle),
                sample.weights(),
            );
            let posed = state
                .reference
                .mesh
                .vertices_of(sample.triangle)
                .map(|vertex| state.posed_source.of(vertex));
            let (deformation_squared, _) = PosedVertices::max_distance_squared(
                (posed, sample.weights()),
                (
                    mesh.vertices[receiver].map(|vertex| method.posed.of(vertex)),
                    weights,
                ),
            );
            let error_squared = metric
                .texture_deviation_squared(sample.triangle, receiver, on_receiver.uv - on_source.uv)
                .max(deformation_squared)
                .max(distance * distance);
            if error_squared >= ring_distance * ring_distance {
                return true;
            }
            has_failed = error_squared > 4.0 * self.tolerance.powi(2);
            self.handed_over.push((
                receiver,
                AssignedSample {
                    error_squared,
                    ..*assigned
                },
            ));
            false
        });
        if has_failed {
            self.samples.clear();
        }
        self.handed_over.sort_by_key(|&(receiver, _)| receiver);
    }
}
