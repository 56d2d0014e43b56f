//! Reassigns the samples of a one-ring to the triangles that stand for them after a collapse.

use super::Trial;
use crate::{
    bake::simplify::{
        methods::two_sided::{AssignedSample, TwoSidedMethod, hand_over::HandedOver},
        one_ring::OneRing,
        state::SimplifyState,
    },
    geometry::TriangleId,
};
use glam::Vec3A;
use smallvec::SmallVec;
use std::ops::Range;

/// A triangle's samples are thinned to at most two from each of this many groups.
const SAMPLE_GROUPS: usize = 36;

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

    /// Gives samples to their receiving faces, by which they are sorted. Returns those.
    pub fn hand_over(&mut self, handed_over: &[HandedOver]) -> SmallVec<[TriangleId; 4]> {
        let runs = handed_over.chunk_by(|a, b| a.receiver == b.receiver);
        runs.map(|run| {
            let start = self.assigned.len();
            self.assigned.extend(run.iter().map(|it| it.sample));
            self.assign(run[0].receiver, start..start + run.len());
            run[0].receiver
        })
        .collect()
    }

    /// Gives a run to a triangle. If it is too long, only two of each few consecutive samples are kept: the
    /// worst, and a typical one that takes over the area of the others.
    fn assign(&mut self, triangle: TriangleId, mut run: Range<usize>) {
        let group_size = run.len().div_ceil(SAMPLE_GROUPS);
        if group_size > 2 {
            let mut end = run.start;
            for first in run.clone().step_by(group_size) {
                let group = &self.assigned[first..run.end.min(first + group_size)];
                let worst = AssignedSample::worst(group);
                let others = group
                    .iter()
                    .filter(|it| it.index != worst.index && it.area > 0.0);
                let area: f32 = others.clone().map(|it| it.area).sum();
                let mut left = 0.5 * area;
                let typical = others.copied().find(|it| {
                    left -= it.area;
                    left <= 0.0
                });
                let typical = typical.map(|it| AssignedSample {
                    area,
                    picture_change: it.picture_change / it.area * area,
                    ..it
                });
                for kept in [worst].into_iter().chain(typical) {
                    self.assigned[end] = kept;
                    end += 1;
                }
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
        for index in 0..self.loaded.len() {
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
        for (index, &assigned) in self.loaded.iter().enumerate() {
            let cursor = &mut cursors[self.match_of(index).fan_index];
            transfers.assigned[*cursor] = assigned;
            *cursor += 1;
        }
        for (face, &end) in ring.surviving.iter().zip(&cursors) {
            transfers.assign(face.triangle, start..end);
            start = end;
        }
        transfers.hand_over(&self.handed_over)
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
        let midpoint = mesh.positions[ring.ends[0]].midpoint(mesh.positions[ring.ends[1]]);
        let is_outside_ring = |triangle| !ring.contains(mesh, triangle);
        // Once one sample is far beyond the tolerance, the collapse fails whatever the others do.
        let mut has_failed = false;
        self.samples.retain(|assigned| {
            let ring_distance = ring.distance_after(mesh, midpoint, Vec3A::from(assigned.position));
            if has_failed || ring_distance < 0.5 * self.tolerance {
                return true;
            }
            let hint = self.handed_over.last().map(|it| it.receiver);
            let Some(handed) =
                method.find_receiver(state, assigned, ring_distance, hint, is_outside_ring)
            else {
                return true;
            };
            has_failed = handed.sample.error_squared > 4.0 * self.tolerance.powi(2);
            self.handed_over.push(handed);
            false
        });
        if has_failed {
            self.samples.clear();
        }
        self.handed_over.sort_by_key(|it| it.receiver);
    }
}
