//! The `TwoSided` method, after Ovreiu and others: a collapse costs what it is measured to do.
//!
//! Every sample of the source belongs to one live triangle. A collapse measures the samples of its
//! star against the new triangles, and points of the new triangles against the source. The vertex
//! goes where those distances are least, and the cost is the largest of them.

mod fit;
mod kernel;
mod source;
mod trial;

use super::{
    legality::flip_size,
    lists::Lists,
    pricing::{Model, Plan, Pricing},
    star::Star,
};
use crate::{
    appearance::{Posed, Sample},
    mesh::{TriangleId, VertexId},
};
use smallvec::SmallVec;
use source::SourceSurface;
use std::ops::Range;
use trial::{Measured, Trial};

/// The measured error is seldom under this share of the root mean square distance to the planes.
const ESTIMATE_SHARE: f32 = 1.0;
/// How often the vertex is moved and measured again, at most.
const REFINEMENTS: usize = 3;
/// A collapse that costs this many times the tolerance is not refined: it has long to wait.
const HOPELESS: f32 = 2.5;
/// A fresh measure is seldom under this share of the one from before a neighbouring collapse.
const STALE_SHARE: f32 = 0.9;

/// A sample in the list of the triangle that shows it.
#[derive(Clone, Copy, Default)]
struct Held {
    sample: u32,
    /// Its squared error when it was last measured.
    error: f32,
}

pub(super) struct TwoSided<'a> {
    samples: &'a [Sample],
    /// By triangle.
    held: Lists<Held>,
    source: SourceSurface,
    /// The working mesh's vertices, in the model's poses.
    posed: Posed,
}

#[derive(Default)]
pub(super) struct Scratch {
    trial: Trial,
    /// Where the samples go, for every plan of this pass.
    transfers: Vec<(TriangleId, Held)>,
}

pub(super) struct Notes {
    transfers: Range<usize>,
    heirs: SmallVec<[TriangleId; 4]>,
}

impl<'a> TwoSided<'a> {
    pub fn new(model: &Model, samples: &'a [Sample]) -> Self {
        let held = samples.iter().enumerate().map(|(index, sample)| {
            (
                sample.triangle.index(),
                Held {
                    sample: index as u32,
                    error: 0.0,
                },
            )
        });
        let (held, source) = rayon::join(
            || Lists::new(model.mesh.vertices.len(), held),
            || SourceSurface::new(model.reference),
        );
        Self {
            samples,
            held,
            source,
            posed: model.posed_source.clone(),
        }
    }

    /// Moves the vertex for as long as that lessens the distances.
    fn refine(
        &self,
        model: &Model,
        star: &Star,
        trial: &mut Trial,
        mut best: Measured,
        tolerance: f32,
    ) -> Measured {
        let mut step = trial.best_move();
        for _ in 0..REFINEMENTS {
            let position = best.position + step;
            if step.length() < 0.02 * best.error || best.error < 1e-6 || !position.is_finite() {
                break;
            }
            let flips = flip_size(&model.mesh, star, position) > tolerance;
            match (!flips)
                .then(|| trial.measure(self, model, star, position))
                .filter(|new| new.score < best.score)
            {
                Some(better) => {
                    let settled = better.error <= tolerance && better.score > 0.8 * best.score;
                    best = better;
                    if settled {
                        break;
                    }
                    step = trial.best_move();
                }
                None => step *= 0.4,
            }
        }
        best
    }
}

impl Pricing for TwoSided<'_> {
    const PASS_SHARE: f32 = 0.04;
    type Scratch = Scratch;
    type Notes = Notes;

    fn estimate(&self, model: &Model, ends: [VertexId; 2]) -> f32 {
        let merged = model.quadrics.merged(&model.mesh, ends);
        let quadric = merged
            .looks
            .map_or(merged.planes, |looks| merged.planes + looks.slide * 0.25);
        let mean = (model.least(ends, &quadric) / merged.area).sqrt() as f32;
        // On thin parts the walls along the borders outweigh the area, but nothing moves further than this.
        (ESTIMATE_SHARE * mean).min(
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
        let mut least = f32::INFINITY;
        let mut loaded = false;
        for (position, _) in model.positions(star.ends, &quadric) {
            let flip = flip_size(&model.mesh, star, position);
            if flip > tolerance {
                least = least.min(flip);
                continue;
            }
            if !std::mem::replace(&mut loaded, true) {
                trial.begin(self, model, star, tolerance);
            }
            let mut measured = trial.measure(self, model, star, position);
            let free = model.places_freely(star.ends);
            if free && measured.error < HOPELESS * tolerance {
                measured = self.refine(model, star, trial, measured, tolerance);
            }
            let cost = if measured.error <= tolerance {
                trial.verify(self, model, star, measured.position)
            } else {
                measured.error
                    * if free && measured.error >= HOPELESS * tolerance {
                        0.6
                    } else {
                        1.0
                    }
            };
            if cost <= tolerance {
                let start = transfers.len();
                let heirs = trial.transfers(star, transfers);
                return Ok(Plan {
                    position: measured.position,
                    cost,
                    notes: Notes {
                        transfers: start..transfers.len(),
                        heirs,
                    },
                });
            }
            least = least.min(cost);
            // Refining reaches what the ends would, unless attributes tie the vertex to one of them.
            if free && merged.looks.is_none() {
                break;
            }
        }
        Err(least)
    }

    fn cost_after_change(cost: f32, tolerance: f32) -> f32 {
        (cost * STALE_SHARE).min(2.0 * tolerance)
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
        for run in scratch.transfers[plan.notes.transfers.clone()].chunk_by(|a, b| a.0 == b.0) {
            self.held
                .extend(run[0].0.index(), run.iter().map(|&(_, held)| held));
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
