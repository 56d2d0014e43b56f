//! The `TwoSided` method, after Ovreiu and others: a collapse costs what it is measured to do.
//!
//! Every sample of the source belongs to one live triangle. A collapse measures the samples of its
//! star against the new triangles, and points of the new triangles against the source. The vertex
//! goes where those distances are least, and the cost is the largest of them.

mod fit;
mod kernel;
mod trial;

use super::{
    join::Seat,
    legality::flip_size,
    lists::Lists,
    pricing::{Model, Plan, Pricing},
    star::Star,
};
use crate::{
    bake::error::appearance::{Posed, Sample},
    geometry::{TriangleId, VertexId},
};
use glam::Vec3;
use kernel::SampleLook;
use rayon::prelude::*;
use smallvec::SmallVec;
use std::ops::Range;
use trial::{Limit, Measured, Transfers, Trial};

/// An estimate is the root mean square distance to the planes, times one of these. With the first,
/// most collapses pass their measure at once. With the second, the measure decides their order.
const ESTIMATE_FACTORS: [f32; 2] = [1.7, 1.1];
/// The first factor serves while this share of a mesh, and this many triangles, are left. That is
/// most of the work, and its errors are far below those of the levels that come after.
const BULK: (f32, usize) = (0.25, 6000);
/// How often the vertex is moved and measured again, at most.
const REFINEMENTS: usize = 3;
/// A collapse that costs this many times the tolerance is not refined: it has long to wait.
const HOPELESS: f32 = 4.0;
/// Refining seldom takes a cost under this share of what it was.
const REFINED_SHARE: f32 = 0.75;
/// A fresh measure is seldom under this share of the one from before a neighbouring collapse.
const STALE_SHARE: f32 = 0.9;

/// A sample in the list of the triangle that shows it.
#[derive(Clone, Copy, Default)]
struct Held {
    position: Vec3,
    sample: u32,
    /// The surface that it stands for, with that of the samples thinned out beside it.
    area: f32,
    /// Its squared error when it was last measured.
    error: f32,
}

impl Held {
    /// Of at least one.
    #[inline]
    fn worst(run: &[Self]) -> Self {
        // An error is not negative, so its bits are in its order.
        let keys =
            (run.iter().zip(0u64..)).map(|(it, place)| u64::from(it.error.to_bits()) << 32 | place);
        run[keys.fold(0, u64::max) as u32 as usize]
    }
}

pub(super) struct TwoSided<'a> {
    samples: &'a [Sample],
    /// By sample. Empty for a bare mesh.
    looks: Vec<SampleLook>,
    /// By triangle.
    held: Lists<Held>,
    /// By vertex: a triangle of the source near it.
    feet: Vec<TriangleId>,
    /// The working mesh's vertices, in the model's poses.
    posed: Posed,
}

#[derive(Default)]
pub(super) struct Scratch {
    trial: Trial,
    transfers: Transfers,
}

pub(super) struct Notes {
    /// Runs of the scratch memory's transfers.
    transfers: Range<usize>,
    heirs: SmallVec<[TriangleId; 4]>,
    foot: Option<TriangleId>,
}

impl<'a> TwoSided<'a> {
    pub fn new(model: &Model, samples: &'a [Sample]) -> Self {
        let held = samples.iter().enumerate().map(|(index, sample)| {
            (
                sample.triangle.index(),
                Held {
                    position: sample.position,
                    sample: index as u32,
                    area: sample.area,
                    error: 0.0,
                },
            )
        });
        let (held, _) = rayon::join(
            || Lists::new(model.mesh.vertices.len(), held),
            || model.reference.surface.prepare(),
        );
        let seen = if model.reference.is_bare() {
            &[]
        } else {
            samples
        };
        let looks = seen
            .par_iter()
            .map(|sample| SampleLook::new(model.reference, sample))
            .collect();
        let vertices = (0..model.mesh.positions.len()).map(VertexId::new);
        let first_triangle = |vertex| model.mesh.fan(vertex).first().copied().unwrap_or_default();
        Self {
            feet: vertices.map(first_triangle).collect(),
            samples,
            looks,
            held,
            posed: model.posed_source.clone(),
        }
    }

    /// Moves the vertex for as long as that lessens the errors.
    fn refine(
        &self,
        model: &Model,
        star: &Star,
        trial: &mut Trial,
        mut best: Measured,
        tolerance: f32,
    ) -> Measured {
        let (mut step, mut share) = (trial.best_step(self), 1.0);
        for _ in 0..REFINEMENTS {
            let seat = Seat {
                position: best.seat.position + step.shift * share,
                uv_shifts: std::array::from_fn(|wedge| {
                    best.seat.uv_shifts[wedge] + step.uv_shifts[wedge] * share
                }),
            };
            if best.error < 1e-6 || !seat.position.is_finite() {
                break;
            }
            let flips = flip_size(&model.mesh, star, seat.position) > tolerance;
            match (!flips)
                .then(|| trial.measure(self, model, star, seat))
                .filter(|new| new.score < best.score)
            {
                Some(better) => {
                    // Once it passes, or if one more such gain would not do, more steps are wasted.
                    let hopeless = better.error * (better.error / best.error) > tolerance;
                    best = better;
                    if better.error <= tolerance || hopeless {
                        break;
                    }
                    (step, share) = (trial.best_step(self), 1.0);
                }
                None if best.error <= tolerance || share < 1.0 => break,
                None => share = 0.4,
            }
        }
        best
    }
}

impl Pricing for TwoSided<'_> {
    const PASS_SHARE: f32 = 0.05;
    const FREE_COST: f32 = 2e-5;
    type Scratch = Scratch;
    type Notes = Notes;

    fn estimate(&self, model: &Model, ends: [VertexId; 2]) -> f32 {
        let merged = model.quadrics.merged(&model.mesh, ends);
        let quadric = merged
            .looks
            .map_or(merged.planes, |looks| merged.planes + looks.slide * 0.25);
        let left = model.mesh.triangle_count;
        let is_bulk = left as f32 > BULK.0 * model.mesh.alive.len() as f32 && left > BULK.1;
        let factor = if is_bulk {
            ESTIMATE_FACTORS[0]
        } else {
            ESTIMATE_FACTORS[1]
        };
        let mean = (model.least(ends, &quadric) / merged.area).sqrt() as f32;
        // On thin parts the walls along the borders outweigh the area, but nothing moves further than this.
        (factor * mean).min(
            0.25 * model.mesh.positions[ends[0]]
                .distance(model.mesh.positions[ends[1]])
                .max(mean * 0.25),
        )
    }

    fn cost_of_distance(&self, _: &Model, _: [VertexId; 2], distance: f32) -> f32 {
        distance
    }

    fn price(
        &self,
        model: &Model,
        star: &Star,
        tolerance: f32,
        scratch: &mut Scratch,
    ) -> Result<Plan<Notes>, f32> {
        let Scratch { trial, transfers } = scratch;
        let merged = model.quadrics.merged(&model.mesh, star.ends);
        let quadric = merged.looks.map_or(merged.planes, |looks| {
            merged.planes + looks.slide + looks.shade * (0.125 * merged.area)
        });
        let free = model.places_freely(star.ends);
        let mut least = f32::INFINITY;
        let mut begun = false;
        for (position, _) in model.positions(star.ends, &quadric) {
            let flip = flip_size(&model.mesh, star, position);
            if flip > tolerance {
                least = least.min(flip);
                continue;
            }
            if !std::mem::replace(&mut begun, true) {
                trial.begin(self, model, star, tolerance);
            }
            let mut measured = trial.measure(self, model, star, position.into());
            if free && measured.error >= HOPELESS * tolerance {
                least = least.min(measured.error * REFINED_SHARE);
            } else {
                let mut cost = measured.error;
                // What the full check finds is added to what places the vertex, for one more try.
                for round in 0..if free { 2 } else { 1 } {
                    if round > 0 {
                        measured = trial.measure(self, model, star, measured.seat);
                    }
                    if free {
                        measured = self.refine(model, star, trial, measured, tolerance);
                    }
                    if measured.error > tolerance {
                        cost = measured.error;
                        break;
                    }
                    let found;
                    (cost, found) = trial.verify(self, model, star, measured.seat);
                    if cost <= tolerance || found == Limit::Appearance {
                        break;
                    }
                }
                if cost <= tolerance {
                    let start = transfers.run_count();
                    let heirs = trial.transfers(star, transfers);
                    return Ok(Plan {
                        seat: measured.seat,
                        cost,
                        notes: Notes {
                            transfers: start..transfers.run_count(),
                            heirs,
                            foot: trial.foot(),
                        },
                    });
                }
                least = least.min(cost);
            }
            // Refining reaches what the ends would.
            if free {
                break;
            }
        }
        Err(least)
    }

    fn cost_after_change(cost: f32, tolerance: f32) -> f32 {
        // On a flat, what blocked a free collapse may just have gone.
        if tolerance <= Self::FREE_COST {
            f32::INFINITY
        } else {
            (cost * STALE_SHARE).min(2.0 * tolerance)
        }
    }

    fn begin_pass(scratch: &mut Scratch) {
        scratch.transfers.clear();
    }

    fn heirs(notes: &Notes) -> &[TriangleId] {
        &notes.heirs
    }

    fn commit(&mut self, model: &Model, star: &Star, plan: &Plan<Notes>, scratch: &Scratch) {
        star.triangles()
            .for_each(|triangle| self.held.clear(triangle.index()));
        for (triangle, run) in scratch.transfers.runs(plan.notes.transfers.clone()) {
            self.held.extend(triangle.index(), run);
        }
        if let Some(foot) = plan.notes.foot {
            self.feet[star.ends[0]] = foot;
        }
        self.repose(model, star.ends[0]);
    }

    fn bequeath(&mut self, model: &Model, lost: &[TriangleId], heir: TriangleId, _: f32) {
        lost.iter()
            .for_each(|triangle| self.held.append(triangle.index(), heir.index()));
        model.mesh.vertices[heir]
            .into_iter()
            .for_each(|vertex| self.repose(model, vertex));
    }
}

impl TwoSided<'_> {
    fn repose(&mut self, model: &Model, vertex: VertexId) {
        let mesh = &model.mesh;
        if let Some(wedge) = mesh
            .fan(vertex)
            .first()
            .and_then(|&triangle| mesh.wedge_at(triangle, vertex))
        {
            let part = model.reference.mesh.wedges[wedge].part;
            model.deformer.pose(
                mesh.positions[vertex],
                part,
                mesh.row(wedge),
                self.posed.of_mut(vertex),
            );
        }
    }
}
