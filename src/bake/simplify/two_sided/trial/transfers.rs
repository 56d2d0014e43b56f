//! Which triangle each sample belongs to after a collapse.

use super::Trial;
use crate::{
    bake::{
        error::appearance::{CornerLook, Posed},
        simplify::{
            pricing::Model,
            star::Star,
            two_sided::{Held, TwoSided},
        },
    },
    geometry::{TriangleId, closest_point},
};
use glam::Vec3A;
use smallvec::SmallVec;
use std::ops::Range;

/// A triangle keeps at most about this many samples.
const MOST_HELD: usize = 48;

/// Where the samples go, for every plan of a pass: a run of them for each triangle.
#[derive(Default)]
pub(in crate::bake::simplify::two_sided) struct Transfers {
    runs: Vec<(TriangleId, Range<usize>)>,
    held: Vec<Held>,
}

impl Transfers {
    pub fn clear(&mut self) {
        self.runs.clear();
        self.held.clear();
    }

    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    pub fn runs(&self, runs: Range<usize>) -> impl Iterator<Item = (TriangleId, &[Held])> {
        (self.runs[runs].iter()).map(|(triangle, run)| (*triangle, &self.held[run.clone()]))
    }

    /// Gives a run to a triangle. Of too many, it gets the worst of each few neighbours.
    fn give(&mut self, triangle: TriangleId, mut run: Range<usize>) {
        let few = run.len().div_ceil(MOST_HELD);
        if few > 1 {
            let (mut owed, mut end) = (0.0, run.start);
            for first in run.clone().step_by(few) {
                let neighbours = &self.held[first..run.end.min(first + few)];
                let mut worst = Held::worst(neighbours);
                owed += neighbours.iter().map(|held| held.area).sum::<f32>();
                // A sample on an edge may be shown by either side, so it cannot stand for an area.
                if worst.area > 0.0 {
                    worst.area = std::mem::take(&mut owed);
                }
                self.held[end] = worst;
                end += 1;
            }
            run.end = end;
        }
        if few > 0 {
            self.runs.push((triangle, run));
        }
    }
}

impl Trial {
    /// Lists where each sample goes after [`Self::verify`], by triangle, and returns the heirs.
    pub(in crate::bake::simplify::two_sided) fn transfers(
        &self,
        star: &Star,
        transfers: &mut Transfers,
    ) -> SmallVec<[TriangleId; 4]> {
        let mut places: SmallVec<[usize; 16]> = SmallVec::from_elem(0, star.blades.len());
        (0..self.all.len()).for_each(|index| places[self.counterpart(index).1] += 1);
        let mut start = transfers.held.len();
        let mut end = start;
        for place in &mut places {
            end += std::mem::replace(place, end);
        }
        transfers.held.resize(end, Held::default());
        for (index, &held) in self.all.iter().enumerate() {
            let place = &mut places[self.counterpart(index).1];
            transfers.held[*place] = held;
            *place += 1;
        }
        for (blade, &end) in star.blades.iter().zip(&places) {
            transfers.give(blade.triangle, std::mem::replace(&mut start, end)..end);
        }
        let inherit = |run: &[(TriangleId, Held)]| {
            let start = transfers.held.len();
            transfers.held.extend(run.iter().map(|&(_, held)| held));
            transfers.give(run[0].0, start..start + run.len());
            run[0].0
        };
        (self.orphans.chunk_by(|a, b| a.0 == b.0).map(inherit)).collect()
    }

    /// Hands the samples that the star would leave far behind to the nearest triangle outside it.
    pub(super) fn find_heirs(&mut self, method: &TwoSided, model: &Model, star: &Star) {
        let (mesh, looks) = (&model.mesh, &model.reference.looks);
        let middle = mesh.positions[star.ends[0]].midpoint(mesh.positions[star.ends[1]]);
        let outside = |triangle| !star.touches(mesh, triangle);
        let mut hopeless = false;
        self.all.retain(|held| {
            let sample = &method.samples[held.sample as usize];
            let point = Vec3A::from(sample.position);
            let near = star.distance_after(mesh, middle, point);
            if hopeless || near < 0.5 * self.tolerance {
                return true;
            }
            let Some((heir, distance)) = model.surroundings.nearest(mesh, point, near, outside)
            else {
                return true;
            };
            let weights = closest_point(point, mesh.corners_of(heir)).weights;
            let part = model.reference.mesh.part_of(heir);
            let shown = CornerLook::mix(
                &mesh.wedges[heir].map(|wedge| looks.corner(part, mesh.row(wedge))),
                weights,
            );
            let own = CornerLook::mix(
                &looks.source_corners(model.reference.mesh, sample.triangle),
                sample.weights(),
            );
            let posed = model
                .reference
                .mesh
                .vertices_of(sample.triangle)
                .map(|vertex| model.posed_source.of(vertex));
            let straying = Posed::gap_squared(
                (posed, sample.weights()),
                (
                    mesh.vertices[heir].map(|vertex| method.posed.of(vertex)),
                    weights,
                ),
            );
            let error = looks
                .slide_squared(sample.triangle, heir, shown.uv - own.uv)
                .max(straying.0)
                .max(distance * distance);
            if error >= near * near {
                return true;
            }
            hopeless = error > 4.0 * self.tolerance.powi(2);
            self.orphans.push((heir, Held { error, ..*held }));
            false
        });
        if hopeless {
            self.all.clear();
        }
        self.orphans.sort_by_key(|&(heir, _)| heir);
    }
}
