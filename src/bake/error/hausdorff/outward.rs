//! From the simplified surface to the source: a triangle at one cut, or all through its blend.

use super::{
    limits::{BLEND_SLOT, Limits},
    prism::{Poses, Shadow, halves},
    prover::{ALL_SPANS, Prover, SPANS},
    references::References,
    sheet::Sheet,
    stage::Stage,
    target::{Target, WHOLE},
};
use crate::{bake::progress::Progress, geometry::Corners};
use std::sync::Arc;

const MOST_DOUBTFUL: usize = 48;

/// Raises the blend's limit until the whole blend is within it of the source. The limits must
/// start at a bound for the finer level. `None` if it is cancelled.
pub(super) fn prove_blend_outward(
    stage: &Stage,
    references: &References,
    limits: &mut Limits,
    progress: &Progress,
    worth: f64,
) -> Option<()> {
    let (finer_bound, count) = (limits.get(0), stage.sheet.triangles.len());
    limits.pass(count, progress, worth, |prover, triangles| {
        for triangle in triangles {
            let blend = stage.blend(triangle);
            let motion = |corner: usize| blend[0][corner].distance(blend[1][corner]);
            let limit = prover.limits.get(BLEND_SLOT);
            if finer_bound + motion(0).max(motion(1)).max(motion(2)) <= limit {
                continue;
            }
            // The finer level has this very triangle.
            if Arc::ptr_eq(&references.source.sheet, &stage.sheet) {
                prover.hint = triangle;
            } else if let Some((number, level)) = references.first_try(limit)
                && Arc::ptr_eq(&level.sheet, &stage.sheet)
            {
                prover.level_hints[number] = triangle;
            }
            prover.prove_blend(blend, references);
        }
    })
}

impl Prover {
    /// Raises the limit in `slot` until the triangle is within it of `sheet`.
    pub fn prove_still(&mut self, corners: Corners, sheet: &Sheet, slot: usize) {
        let mut hint = self.hint;
        let is_proven =
            self.is_moot(slot) || self.is_covered(corners, sheet, &mut hint, slot, |_| 0.0);
        self.hint = hint;
        if !is_proven {
            self.prove([corners], WHOLE, sheet, slot);
        }
    }

    /// The same for the source, or a level that stands in for it.
    pub fn prove_outward(&mut self, corners: Corners, references: &References, slot: usize) {
        if let Some((number, level)) = references.first_try(self.limits.get(slot)) {
            let (mut hint, cost) = (self.level_hints[number], |it| references.cost(level, it));
            let is_proven =
                self.is_moot(slot) || self.is_covered(corners, &level.sheet, &mut hint, slot, cost);
            self.level_hints[number] = hint;
            if is_proven {
                return;
            }
        }
        self.prove_still(corners, &references.source.sheet, slot);
    }

    fn prove_blend(&mut self, poses: Poses<2>, references: &References) {
        let mut spans = if self.is_moot(BLEND_SLOT) {
            return;
        } else {
            ALL_SPANS
        };
        if let Some((number, level)) = references.first_try(self.limits.get(BLEND_SLOT)) {
            let (mut hint, cost) = (self.level_hints[number], |it| references.cost(level, it));
            spans = self.uncovered_spans(poses, &level.sheet, &mut hint, spans, cost);
            self.level_hints[number] = hint;
        }
        if spans != 0 {
            let (source, mut hint) = (&*references.source.sheet, self.hint);
            spans = self.uncovered_spans(poses, source, &mut hint, spans, |_| 0.0);
            self.hint = hint;
            self.prove_spans(poses, spans, source);
        }
    }

    /// The patch certificate, with each triangle's `cost` taken off the limit.
    fn is_covered(
        &mut self,
        corners: Corners,
        sheet: &Sheet,
        hint: &mut u32,
        slot: usize,
        cost: impl Fn(u32) -> f32,
    ) -> bool {
        let limit = self.limits.get(slot);
        let Some(shadow) = self.aim([corners], sheet, hint, limit) else {
            return false;
        };
        let path = |vertex| sheet.path(vertex, WHOLE);
        let covered = self
            .flood
            .cover(&shadow, sheet, path, *hint, |triangle, bound| {
                let gap = self.limits.gap_less(limit, cost(triangle));
                gap.is_some_and(|gap| {
                    bound <= gap || shadow.is_within(&[sheet.corners(triangle)], gap)
                })
            });
        self.spend(slot, self.flood.patch().len());
        covered.is_ok()
    }

    /// The same for a moving triangle. Returns those of `spans` for which it fails.
    fn uncovered_spans(
        &mut self,
        poses: Poses<2>,
        sheet: &Sheet,
        hint: &mut u32,
        spans: u32,
        cost: impl Fn(u32) -> f32,
    ) -> u32 {
        let limit = self.limits.get(BLEND_SLOT);
        let Some(shadow) = self.aim(poses, sheet, hint, limit) else {
            return spans;
        };
        let path = |vertex| sheet.path(vertex, WHOLE);
        self.doubtful.clear();
        let covered = self
            .flood
            .cover(&shadow, sheet, path, *hint, |triangle, bound| {
                let Some(gap) = self.limits.gap_less(limit, cost(triangle)) else {
                    return false;
                };
                if bound > gap && !shadow.is_within(&[sheet.corners(triangle)], gap) {
                    self.doubtful.push((triangle, gap));
                }
                // A patch that runs over a crease is not worth following down the other side.
                self.doubtful.len() < MOST_DOUBTFUL
            });
        self.spend(BLEND_SLOT, self.flood.patch().len());
        match covered {
            Ok(()) => spans & self.halve(&shadow, sheet, 0, SPANS),
            Err(_) => spans,
        }
    }

    /// Tries the doubtful triangles from `first` on against each half of the motion, whose hull is
    /// thinner. Returns a bit for each of its `spans` in which some are left.
    fn halve(&mut self, shadow: &Shadow<2>, sheet: &Sheet, first: usize, spans: u32) -> u32 {
        let end = self.doubtful.len();
        if first == end || spans == 1 {
            return u32::from(first < end);
        }
        let [early, late] = halves(&shadow.poses).map(|poses| {
            let half = Shadow::new(poses, shadow.direction, shadow.extent);
            for index in first..end {
                let (triangle, gap) = self.doubtful[index];
                if !half.is_within(&[sheet.corners(triangle)], gap) {
                    self.doubtful.push((triangle, gap));
                }
            }
            let left = self.halve(&half, sheet, end, spans / 2);
            self.doubtful.truncate(end);
            left
        });
        early | late << (spans / 2)
    }
}
