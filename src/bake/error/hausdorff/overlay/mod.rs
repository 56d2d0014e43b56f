//! Lays every cut of a stage over the source, which bounds both directions at once.
//!
//! Each edge gets a trail on the source, and each triangle the region within its three trails. A
//! triangle is as near to the source as its trails are to its edges and its region is to it. Where
//! trails cancel in pairs, the regions cover the source. `docs/error-bound.md` has the argument.

mod feet;
mod region;
mod trails;

use super::{
    limits::{CUT_SLOTS, Limits},
    prover::Prover,
    references::References,
    stage::{Stage, Version},
    target::CutOf,
};
use crate::{
    bake::progress::Progress,
    geometry::{NONE, closest_point, counting_sort, point_at},
};
use feet::Ground;
use rayon::prelude::*;
use region::Region;
use smallvec::SmallVec;
use std::{ops::Range, sync::Mutex};
use trails::Peak;

/// The most triangles that one thread takes at a time.
const CHUNK: usize = 128;
/// A chunk gives up after visiting this many parts of the source for each shape, and this many
/// times the source's triangles over those of the stage.
const WORK_PER_SHAPE: (usize, usize) = (1000, 100);
/// At most this many shapes of each triangle earn work. The hub of a fan gives it hundreds, whose
/// long trails would fill the memory.
const PAID_SHAPES: usize = 16;
/// A chunk also gives up when it holds more spells than its allowance of work over this.
const WORK_PER_SPELL: usize = 16;

/// A search around one triangle gives up after meeting this many others.
const LONGEST_SEARCH: usize = 512;

/// A vertex or a triangle of the source, and a run of cuts.
type Spell = (u32, [u32; 2]);

/// What the overlay leaves to the other proofs.
pub(super) struct Overlay {
    /// For each triangle of the source, cuts that it is not yet known to be near.
    pub doubts: Vec<Range<u32>>,
    /// For each triangle of the finer level, the distance between it and its region, or infinity.
    errors: Vec<f32>,
}

impl Overlay {
    /// [`StandIn::own_bounds`](super::references::StandIn) for the stage's finer level, which as a
    /// whole is within `limit + added`. Empty if they would take too long to find.
    pub fn own_bounds(
        self,
        stage: &Stage,
        references: &References,
        limit: f32,
        added: f32,
    ) -> Vec<f32> {
        let (source, Self { doubts, mut errors }) = (&references.source.sheet, self);
        let mut orphans = Vec::from_iter(0..doubts.len() as u32);
        orphans.retain(|&triangle| doubts[triangle as usize].contains(&stage.cuts.start));
        if orphans.len() > errors.len() {
            return Vec::new();
        }
        // What no region vouches for may need the whole bound, from any triangle that near. The true
        // source is up to `added` from the orphan, and its nearest point up to the bound from there.
        for orphan in orphans {
            let (corners, raise) = (source.corners(orphan), |near: u32| {
                errors[near as usize] = limit
            });
            if !stage.sheet.visit_near(
                corners,
                limit + 2.0 * added,
                LONGEST_SEARCH,
                |_| false,
                raise,
            ) {
                return Vec::new();
            }
        }
        errors
            .iter_mut()
            .for_each(|error| *error = error.min(limit) + added);
        errors
    }
}

/// What one chunk finds.
#[derive(Default)]
struct Survey {
    /// For each shape, as [`Overlay::errors`].
    errors: Vec<f32>,
    /// Vertices that are in a region.
    covered: Vec<Spell>,
    /// Triangles that hold a trail that may not cancel.
    seams: Vec<Spell>,
    gave_up: bool,
}

/// Raises `limits` until every cut of the stage is within them of the source. They must start at a
/// bound for the finer level. `None` if it is cancelled.
pub(super) fn prove_by_overlay(
    stage: &Stage,
    references: &References,
    limits: &mut Limits,
    progress: &Progress,
) -> Option<Overlay> {
    let source = &references.source;
    let ground = &Ground::new(stage, &source.sheet, source.web(), limits.get(0));
    let triangles = stage.sheet.triangles.len();
    let chunk = (triangles / 16).clamp(1, CHUNK);
    let mut surveys: Vec<Survey> = (0..triangles.div_ceil(chunk))
        .into_par_iter()
        .map_init(
            || Region::new(ground),
            |region, index| {
                let end = if progress.is_cancelled() {
                    0
                } else {
                    triangles
                };
                survey(
                    ground,
                    region,
                    (index * chunk) as u32..end.min((index + 1) * chunk) as u32,
                )
            },
        )
        .collect();
    if progress.is_cancelled() {
        return None;
    }
    let mut errors = Vec::with_capacity(stage.all_versions().len());
    for survey in &mut surveys {
        errors.extend(std::mem::take(&mut survey.errors));
    }
    let (mut doubts, far) = rayon::join(
        || uncovered(ground, &surveys),
        || prove_the_rest(ground, references, &errors, limits, progress),
    );
    let seams = surveys.iter().flat_map(|survey| &survey.seams);
    for &(triangle, [start, end]) in seams.chain(&far?) {
        let cuts = &mut doubts[triangle as usize];
        *cuts = cuts.start.min(start)..cuts.end.max(end);
    }
    let first_shapes = (0..triangles as u32).map(|triangle| stage.version_numbers(triangle).start);
    Some(Overlay {
        doubts,
        errors: first_shapes.map(|number| errors[number]).collect(),
    })
}

fn survey(ground: &Ground, region: &mut Region, triangles: Range<u32>) -> Survey {
    let stage = ground.stage;
    let ratio = ground
        .source
        .triangles
        .len()
        .div_ceil(stage.sheet.triangles.len());
    let shapes: usize = triangles
        .clone()
        .map(|triangle| stage.versions(triangle).len())
        .sum();
    let paid = shapes.min(PAID_SHAPES * triangles.len());
    let most_work = paid * (WORK_PER_SHAPE.0 + WORK_PER_SHAPE.1 * ratio);
    let is_spent = |region: &Region, survey: &Survey| {
        let spells = survey.covered.len() + survey.seams.len();
        region.trails.work.max(WORK_PER_SPELL * spells) > most_work
    };
    let mut survey = Survey::default();
    survey.errors.reserve(shapes);
    survey.covered.reserve(paid * ratio * 5 / 8);
    region.trails.forget();
    for triangle in triangles {
        for version in stage.versions(triangle) {
            let cuts = [version.cuts.start, version.cuts.end];
            survey.gave_up |= is_spent(region, &survey);
            let peak = (!survey.gave_up).then(|| region.find(ground, version));
            match peak {
                Some(Some(_)) => {
                    let inside = region.inside.iter().map(|&(vertex, _)| (vertex, cuts));
                    survey.covered.extend(inside);
                }
                Some(None) => {
                    for trail in region.rim.iter().filter(|trail| trail.exists) {
                        let crossed = region.trails.triangles(ground, trail);
                        survey
                            .seams
                            .extend(crossed.map(|triangle| (triangle, cuts)));
                    }
                }
                None => {}
            }
            let error = peak.flatten().map(|peak| peak.distance_squared.sqrt());
            survey.errors.push(error.unwrap_or(f32::INFINITY));
        }
        // A border stays one after its triangle has been dropped.
        let vertices = stage.sheet.triangles[triangle as usize];
        for corner in
            (0..3).filter(|&corner| stage.sheet.adjacency.neighbor(triangle, corner) == NONE)
        {
            let (from, to) = (vertices[corner], vertices[(corner + 1) % 3]);
            stage.for_each_shape([from, to, to], NONE, |shape| {
                let [from, to, _] = stage.spots_of(&shape);
                survey.gave_up |= is_spent(region, &survey);
                if from != to && !survey.gave_up {
                    let trail = region.trails.between(ground, from, to);
                    let crossed = region
                        .trails
                        .triangles(ground, &trail)
                        .filter(|_| trail.exists);
                    let cuts = [shape.cuts.start, shape.cuts.end];
                    survey
                        .seams
                        .extend(crossed.map(|triangle| (triangle, cuts)));
                }
            });
        }
    }
    // Everything is in doubt anyway once a chunk has given up.
    if survey.gave_up {
        (survey.covered, survey.seams) = Default::default();
    }
    survey.covered.shrink_to_fit();
    survey
}

/// For each triangle of the source, the cuts at which its first corner is in an even number of regions.
fn uncovered(ground: &Ground, surveys: &[Survey]) -> Vec<Range<u32>> {
    let (source, all) = (ground.source, &ground.stage.cuts);
    if surveys.iter().any(|survey| survey.gave_up) {
        return vec![all.clone(); source.triangles.len()];
    }
    let covered = surveys.iter().flat_map(|survey| &survey.covered).copied();
    let mut spells = vec![[0; 2]; surveys.iter().map(|survey| survey.covered.len()).sum()];
    let starts = counting_sort(source.positions.len(), covered, |index, cuts| {
        spells[index] = cuts
    });
    let gaps: Vec<Range<u32>> = starts
        .par_windows(2)
        .with_min_len(1024)
        .map(|run| {
            let spells = &spells[run[0] as usize..run[1] as usize];
            if follow_on(spells, all) {
                return all.end..all.start;
            }
            let mut changes = SmallVec::<[u32; 32]>::from_slice(spells.as_flattened());
            changes.extend([all.start, all.end]);
            changes.sort_unstable();
            let odd = changes.chunk_by(u32::eq).filter(|run| run.len() % 2 == 1);
            odd.fold(all.end..all.start, |cuts, run| {
                cuts.start.min(run[0])..run[0]
            })
        })
        .collect();
    let first_corners = source.triangles.iter().map(|vertices| vertices[0] as usize);
    first_corners.map(|vertex| gaps[vertex].clone()).collect()
}

/// Whether a few runs of cuts can be laid end to end to make up `all`, with none left over.
#[inline]
fn follow_on(spells: &[[u32; 2]], all: &Range<u32>) -> bool {
    let next = |cut: u32| {
        let ends = spells
            .iter()
            .map(|&[start, end]| if start == cut { end } else { 0 });
        ends.max().filter(|&end| end > cut)
    };
    spells.len() <= 16 && spells.iter().try_fold(all.start, |cut, _| next(cut)) == Some(all.end)
}

/// Raises the limits to the shapes' true distances, and proves those that still exceed them in
/// another way. Returns the triangles of the source that their regions then fail to vouch for.
fn prove_the_rest(
    ground: &Ground,
    references: &References,
    errors: &[f32],
    limits: &mut Limits,
    progress: &Progress,
) -> Option<Vec<Spell>> {
    let stage = ground.stage;
    let shapes = || {
        (0..stage.sheet.triangles.len() as u32).flat_map(|triangle| {
            let numbered = stage
                .version_numbers(triangle)
                .zip(stage.versions(triangle));
            numbered.map(move |(number, version)| (triangle, version, errors[number]))
        })
    };
    // The worst shape of each slot sets most of the limits.
    let mut worst = [(0.0, None); CUT_SLOTS];
    shapes().for_each(|(triangle, version, error)| {
        let worst = &mut worst[stage.slot(version.cuts.start)];
        if error > worst.0 && error.is_finite() {
            *worst = (error, Some((triangle, version)));
        }
    });
    let (mut prover, mut region) = (Prover::new(limits.clone()), Region::new(ground));
    prover.restart(limits, 1.0);
    for (slot, (error, shape)) in worst.into_iter().enumerate() {
        if let Some((triangle, version)) = shape.filter(|_| error > prover.limits.get(slot)) {
            prover.probe(ground, &mut region, triangle, version);
        }
    }
    *limits = prover.limits;

    let mut left = Vec::new();
    shapes()
        .filter(|(_, version, error)| *error > limits.get(stage.slot(version.cuts.start)))
        .for_each(|shape| left.push(shape));
    let (far, regions) = (Mutex::new(Vec::new()), Mutex::new(vec![region]));
    let finer_cut = stage.cuts.start;
    limits.pass(left.len(), progress, 0.0, |prover, places| {
        let spare = regions.lock().ok().and_then(|mut spare| spare.pop());
        let (mut region, mut found) = (spare.unwrap_or_else(|| Region::new(ground)), Vec::new());
        region.trails.forget();
        for &(triangle, version, error) in &left[places.start as usize..places.end as usize] {
            let slot = stage.slot(version.cuts.start);
            if error.is_finite() && error > prover.limits.get(slot) {
                prover.probe(ground, &mut region, triangle, version);
            }
            if error <= prover.limits.get(slot) {
                continue;
            }
            // The finer level is within the limits already.
            if version.cuts.start > finer_cut {
                prover.hint = ground.feet[stage.spots_of(version)[0] as usize].triangle;
                prover.prove_outward(stage.corners(version), references, slot);
            }
            if error.is_finite() {
                let cuts = [version.cuts.start, version.cuts.end];
                region.beyond(ground, prover.limits.get(slot), |far| {
                    found.push((far, cuts))
                });
            }
        }
        if let (Ok(mut spare), Ok(mut far)) = (regions.lock(), far.lock()) {
            spare.push(region);
            far.append(&mut found);
        }
    })?;
    far.into_inner().ok()
}

impl Prover {
    /// Finds a shape's region again, and makes room for the true distances at its peaks.
    fn probe(&mut self, ground: &Ground, region: &mut Region, triangle: u32, version: &Version) {
        let (stage, cut) = (ground.stage, version.cuts.start);
        let (corners, slot) = (stage.corners(version), stage.slot(cut));
        let peak = region.find(ground, version);
        for (corner, spot) in corners.into_iter().zip(stage.spots_of(version)) {
            let foot = &ground.feet[spot as usize];
            if foot.distance > self.limits.get(slot) {
                self.hint = foot.triangle;
                self.measure(corner, 0.0, ground.source, slot, 1.0);
            }
        }
        for peak in peak.into_iter().chain(region.rim.map(|trail| trail.peak)) {
            let Peak {
                point,
                distance_squared,
                ..
            } = peak;
            let is_far = |prover: &Self| distance_squared.sqrt() > prover.limits.get(slot);
            if is_far(self) {
                self.hint = triangle;
                self.measure(point, 0.0, &CutOf(stage, cut), slot, 1.0);
            }
            if is_far(self) {
                self.hint = peak.triangle;
                let nearest = point_at(&corners, closest_point(point, corners).weights);
                self.measure(nearest, 0.0, ground.source, slot, 1.0);
            }
        }
    }
}
