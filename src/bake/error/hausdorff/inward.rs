//! From the source to the simplified surface: each source triangle, through many cuts at once or
//! through a blend.

use super::{
    limits::{BLEND_SLOT, Limits},
    prism::{Poses, Shadow, halves},
    prover::{ALL_SPANS, Prover, SPANS},
    references::{References, StandIn},
    stage::Stage,
    target::{BlendOf, CutOf, WHOLE},
};
use crate::{bake::progress::Progress, geometry::Corners};
use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// Raises `limits` until each triangle of the source is within them at the cuts of its `doubts`.
/// `None` if it is cancelled.
pub(super) fn prove_cuts_inward(
    stage: &Stage,
    references: &References,
    doubts: &[Range<u32>],
    limits: &mut Limits,
    progress: &Progress,
) -> Option<()> {
    let source = &references.source.sheet;
    let mut unproven = Vec::from_iter(0..doubts.len() as u32);
    unproven.retain(|&triangle| !doubts[triangle as usize].is_empty());
    if let Some((_, level)) = references.first_try(limits.get(0))
        && 2 * level.sheet.triangles.len() < unproven.len()
    {
        let is_suspect = suspects(
            references,
            level,
            limits,
            progress,
            |prover, corners, cost| {
                !prover
                    .doubtful_cuts(corners, stage, &stage.cuts, cost)
                    .is_empty()
            },
        )?;
        unproven.retain(|&triangle| is_suspect[triangle as usize]);
    }
    limits.pass(unproven.len(), progress, 0.0, |prover, places| {
        for triangle in places.map(|place| unproven[place as usize]) {
            if Arc::ptr_eq(source, &stage.sheet) {
                prover.hint = triangle;
            }
            let corners = source.corners(triangle);
            let mut cuts = prover.doubtful_cuts(corners, stage, &doubts[triangle as usize], 0.0);
            while !cuts.is_empty() {
                let (cut, slot) = (CutOf(stage, cuts.start), stage.slot(cuts.start));
                cuts.start = prover.prove([corners], WHOLE, &cut, slot);
            }
        }
    })
}

/// Raises the blend's limit until the source is within it of the whole blend. `None` if it is cancelled.
pub(super) fn prove_blend_inward(
    stage: &Stage,
    references: &References,
    limits: &mut Limits,
    progress: &Progress,
    worth: f64,
) -> Option<()> {
    let source = &references.source.sheet;
    let mut unproven = Vec::from_iter(0..source.triangles.len() as u32);
    if let Some((_, level)) = references.first_try(limits.get(BLEND_SLOT)) {
        let is_suspect = suspects(
            references,
            level,
            limits,
            progress,
            |prover, corners, cost| prover.doubtful_spans(corners, stage, cost) != 0,
        )?;
        unproven.retain(|&triangle| is_suspect[triangle as usize]);
    }
    limits.pass(unproven.len(), progress, worth, |prover, places| {
        for triangle in places.map(|place| unproven[place as usize]) {
            if Arc::ptr_eq(source, &stage.sheet) {
                prover.hint = triangle;
            }
            let corners = source.corners(triangle);
            let spans = prover.doubtful_spans(corners, stage, 0.0);
            prover.prove_spans([corners], spans, &BlendOf(stage));
        }
    })
}

/// For each triangle of the source, whether it needs a proof of its own. Every point of the source
/// is near some triangle of `level`, and shares its proof unless that `is_doubtful`.
fn suspects(
    references: &References,
    level: &StandIn,
    limits: &mut Limits,
    progress: &Progress,
    is_doubtful: impl Fn(&mut Prover, Corners, f32) -> bool + Sync,
) -> Option<Vec<bool>> {
    let (source, count) = (&references.source, level.sheet.triangles.len());
    let marks = Vec::from_iter(
        source
            .sheet
            .triangles
            .iter()
            .map(|_| AtomicBool::new(false)),
    );
    // A search that meets more triangles than this gives up, and makes all of them suspects.
    let (most, is_all) = (512 * marks.len().div_ceil(count), AtomicBool::new(false));
    limits.pass(count, progress, 0.0, |prover, triangles| {
        for triangle in triangles {
            let corners = level.sheet.corners(triangle);
            if is_doubtful(prover, corners, references.cost(level, triangle))
                && !is_all.load(Relaxed)
            {
                let is_whole = source.sheet.visit_near(
                    corners,
                    level.bound_of(triangle) + source.bound,
                    most,
                    |near| marks[near as usize].load(Relaxed),
                    |near| marks[near as usize].store(true, Relaxed),
                );
                is_all.fetch_or(!is_whole, Relaxed);
            }
        }
    })?;
    let is_all = is_all.into_inner();
    Some(
        marks
            .into_iter()
            .map(|mark| is_all || mark.into_inner())
            .collect(),
    )
}

impl Prover {
    /// Finds one patch that covers the triangle at all of `cuts`, and tries each shape that the
    /// patch's triangles take, with `cost` taken off the limits. Returns the cuts that are left.
    fn doubtful_cuts(
        &mut self,
        corners: Corners,
        stage: &Stage,
        cuts: &Range<u32>,
        cost: f32,
    ) -> Range<u32> {
        let (mut left, first_slot) = (cuts.end..cuts.start, stage.slot(cuts.start));
        if self.is_moot(first_slot) {
            return left;
        }
        let Some(shadow) = self.aim_at_stage(corners, stage, first_slot, cost) else {
            return cuts.clone();
        };
        let gap = |slot: usize| {
            self.limits
                .gap(self.limits.get(slot.max(first_slot)) - cost)
        };
        let (least_gap, mut work) = (gap(first_slot), 0);
        let path = |vertex| stage.path_within(vertex, cuts);
        let covered =
            self.flood
                .cover(&shadow, &stage.sheet, path, self.hint, |triangle, bound| {
                    if bound <= least_gap {
                        return true;
                    }
                    let versions = stage.versions(triangle);
                    work += versions.len();
                    for version in versions {
                        let (start, end) = (
                            version.cuts.start.max(cuts.start),
                            version.cuts.end.min(cuts.end),
                        );
                        let is_settled = start >= end || (left.start <= start && end <= left.end);
                        if !is_settled
                            && !shadow.is_within(&[stage.corners(version)], gap(stage.slot(start)))
                        {
                            left = left.start.min(start)..left.end.max(end);
                        }
                    }
                    left != *cuts
                });
        self.spend(first_slot, work / 2 + self.flood.patch().len());
        if covered.is_ok() { left } else { cuts.clone() }
    }

    /// The same for the blend. Returns a bit for each span that is left.
    fn doubtful_spans(&mut self, corners: Corners, stage: &Stage, cost: f32) -> u32 {
        if self.is_moot(BLEND_SLOT) {
            return 0;
        }
        let Some(shadow) = self.aim_at_stage(corners, stage, BLEND_SLOT, cost) else {
            return ALL_SPANS;
        };
        let (gap, mut spans) = (self.limits.gap(self.limits.get(BLEND_SLOT) - cost), 0);
        let path = |vertex| stage.ends(vertex);
        let covered =
            self.flood
                .cover(&shadow, &stage.sheet, path, self.hint, |triangle, bound| {
                    if bound > gap {
                        let blend = stage.blend(triangle);
                        if !shadow.is_within(&blend, gap) {
                            spans |= doubtful_spans(&shadow, &blend, gap, SPANS);
                        }
                    }
                    spans != ALL_SPANS
                });
        self.spend(BLEND_SLOT, self.flood.patch().len());
        if covered.is_ok() { spans } else { ALL_SPANS }
    }

    /// `None` if the triangle has no normal, or `cost` leaves too little of the limit.
    #[inline(always)]
    fn aim_at_stage(
        &mut self,
        corners: Corners,
        stage: &Stage,
        slot: usize,
        cost: f32,
    ) -> Option<Shadow<1>> {
        let (limit, mut hint) = (self.limits.get(slot), self.hint);
        let shadow = (cost < 0.9 * limit)
            .then(|| self.aim([corners], &stage.sheet, &mut hint, limit - cost));
        self.hint = hint;
        shadow?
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
