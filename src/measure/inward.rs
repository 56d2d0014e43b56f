//! From the source to the simplified surface: each source triangle, through all of a stage at once.

use super::{
    closest_point,
    limits::{BLEND_SLOT, Limits},
    prism::{Poses, Shadow, centre_of, halves},
    prover::{ALL_SPANS, Prover, SPANS},
    references::References,
    sheet::{Corners, Sheet},
    stage::Stage,
    target::{BlendOf, CutOf, WHOLE},
};
use crate::Progress;
use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

/// Raises `limits` until the source is within them of every cut and blend of the stage.
/// `None` if it is cancelled.
pub(super) fn prove_inward(
    stage: &Stage,
    references: &References,
    limits: &mut Limits,
    progress: &Progress,
    worth: f64,
) -> Option<()> {
    let source = references.source.sheet;
    let unproven = match references.first_try(limits.get(0)) {
        None => Vec::from_iter(0..source.triangles.len() as u32),
        Some((_, level)) => {
            // Every point of the source is near some triangle of the level, and shares its proof.
            let suspects =
                Suspects::new(source, level.bound + references.source.bound, level.sheet);
            limits.pass(
                level.sheet.triangles.len(),
                progress,
                0.0,
                |prover, triangles| {
                    for corners in triangles.map(|triangle| level.sheet.corners(triangle)) {
                        let doubts = prover.doubts(corners, stage, references.cost(&level));
                        if !doubts.cuts.is_empty() || doubts.spans != 0 {
                            suspects.add_near(corners);
                        }
                    }
                },
            )?;
            suspects.into_list()
        }
    };
    limits.pass(unproven.len(), progress, worth, |prover, places| {
        for triangle in places.map(|place| unproven[place as usize]) {
            if std::ptr::eq(source, &stage.sheet) {
                prover.hint = triangle;
            }
            let corners = source.corners(triangle);
            let Doubts { mut cuts, spans } = prover.doubts(corners, stage, 0.0);
            while !cuts.is_empty() {
                cuts.start = prover.prove(
                    [corners],
                    WHOLE,
                    &CutOf(stage, cuts.start),
                    stage.slot(cuts.start),
                );
            }
            prover.prove_spans([corners], spans, &BlendOf(stage));
        }
    })
}

/// The triangles of the source that need proofs of their own.
struct Suspects<'a> {
    source: &'a Sheet,
    distance: f32,
    marks: Vec<AtomicBool>,
    /// A search that meets more triangles than this gives up, and makes all of them suspects.
    longest_search: usize,
    is_all: AtomicBool,
}

impl<'a> Suspects<'a> {
    fn new(source: &'a Sheet, distance: f32, level: &Sheet) -> Self {
        Self {
            source,
            distance,
            marks: source
                .triangles
                .iter()
                .map(|_| AtomicBool::new(false))
                .collect(),
            longest_search: 512 * source.triangles.len().div_ceil(level.triangles.len()),
            is_all: AtomicBool::new(false),
        }
    }

    /// Adds at least those within the distance of `corners`.
    fn add_near(&self, corners: Corners) {
        let sphere = |corners: Corners| {
            let centre = centre_of(corners);
            let reach = |corner: usize| corners[corner].distance_squared(centre);
            (
                centre,
                reach(0).max(reach(1)).max(reach(2)).sqrt() + self.distance,
            )
        };
        let ((centre, radius), mut met) = (sphere(corners), 0);
        self.source.search(centre, radius * radius, |triangles| {
            met += triangles.len();
            if met > self.longest_search || self.is_all.load(Relaxed) {
                self.is_all.store(true, Relaxed);
                return 0.0;
            }
            for triangle in
                triangles.filter(|&triangle| !self.marks[triangle as usize].load(Relaxed))
            {
                let (centre, radius) = sphere(self.source.corners(triangle));
                if closest_point(centre, corners).distance_squared <= radius * radius {
                    self.marks[triangle as usize].store(true, Relaxed);
                }
            }
            f32::INFINITY
        });
    }

    fn into_list(self) -> Vec<u32> {
        let is_all = self.is_all.into_inner();
        let marks = (0..).zip(self.marks);
        marks
            .filter_map(|(triangle, mark)| (is_all || mark.into_inner()).then_some(triangle))
            .collect()
    }
}

/// What the quick path could not prove.
struct Doubts {
    cuts: Range<u32>,
    spans: u32,
}

impl Prover {
    /// Finds one patch that covers the triangle at every cut and blend, and tries each shape that
    /// the patch's triangles take, with `cost` taken off the limits.
    fn doubts(&mut self, corners: Corners, stage: &Stage, cost: f32) -> Doubts {
        let mut doubts = Doubts {
            cuts: stage.cuts.end..stage.cuts.start,
            spans: 0,
        };
        let everything = Doubts {
            cuts: stage.cuts.clone(),
            spans: ALL_SPANS,
        };
        if self.is_moot(0) {
            return doubts;
        }
        let mut hint = self.hint;
        let Some(shadow) = self.aim(
            [corners],
            &stage.sheet,
            &mut hint,
            self.limits.get(0) - cost,
        ) else {
            return everything;
        };
        self.hint = hint;
        let gap = |slot: usize| self.limits.gap(self.limits.get(slot) - cost);
        let (least_gap, blend_gap) = (gap(0), gap(BLEND_SLOT));
        let (path, mut work) = (|vertex| stage.path(vertex), 0);
        let covered = self
            .flood
            .cover(&shadow, &stage.sheet, path, hint, |triangle, bound| {
                if bound <= least_gap {
                    return true;
                }
                let versions = stage.versions(triangle);
                work += versions.len();
                for version in versions {
                    let Range { start, end } = version.cuts;
                    if !shadow.is_within(&[stage.corners(version)], gap(stage.slot(start))) {
                        doubts.cuts = doubts.cuts.start.min(start)..doubts.cuts.end.max(end);
                    }
                }
                if bound > blend_gap {
                    let blend = stage.blend(triangle);
                    if !shadow.is_within(&blend, blend_gap) {
                        doubts.spans |= doubtful_spans(&shadow, &blend, blend_gap, SPANS);
                    }
                }
                doubts.spans != ALL_SPANS
            });
        self.spend(0, work / 2 + self.flood.patch().len());
        if covered.is_ok() { doubts } else { everything }
    }
}

/// A bit for each of `spans` equal parts of a doubtful motion in which the triangle may exceed `gap`.
fn doubtful_spans(shadow: &Shadow<1>, poses: &Poses<2>, gap: f32, spans: u32) -> u32 {
    if spans == 1 {
        return 1;
    }
    let [early, late] = halves(poses).map(|half| {
        if shadow.is_within(&half, gap) {
            0
        } else {
            doubtful_spans(shadow, &half, gap, spans / 2)
        }
    });
    early | late << (spans / 2)
}
