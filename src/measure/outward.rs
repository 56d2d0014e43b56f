//! From the simplified surface to the source: every version of every triangle, and its blend.

use super::{
    limits::{BLEND_SLOT, Limits},
    prism::{Poses, Shadow, halves},
    prover::{ALL_SPANS, Prover, SPANS},
    references::References,
    sheet::{Corners, Sheet},
    stage::Stage,
    target::{Target, WHOLE},
};
use crate::Progress;

const MOST_DOUBTFUL: usize = 48;

/// Raises `limits` until every cut and blend of the stage is within them of the source.
/// They must start at a bound for the finer level. `None` if it is cancelled.
pub(super) fn prove_outward(
    stage: &Stage,
    references: &References,
    limits: &mut Limits,
    progress: &Progress,
    worth: f64,
) -> Option<()> {
    let finer_bound = limits.get(0);
    limits.pass(
        stage.sheet.triangles.len(),
        progress,
        worth,
        |prover, triangles| {
            for triangle in triangles {
                // The finer level has this very triangle.
                if std::ptr::eq(references.source.sheet, &stage.sheet) {
                    prover.hint = triangle;
                }
                if let Some(hint) = prover.level_hints[..references.near_levels()].last_mut() {
                    *hint = triangle;
                }
                let blend = stage.blend(triangle);
                for version in stage.versions(triangle) {
                    let corners = stage.corners(version);
                    if corners != blend[0] {
                        prover.prove_version(corners, references, stage.slot(version.cuts.start));
                    }
                }
                let motion = |corner: usize| blend[0][corner].distance(blend[1][corner]);
                if finer_bound + motion(0).max(motion(1)).max(motion(2))
                    > prover.limits.get(BLEND_SLOT)
                {
                    prover.prove_blend(blend, references);
                }
            }
        },
    )
}

impl Prover {
    /// Raises the limit in `slot` until the triangle is within it of `sheet`.
    pub fn prove_still(&mut self, corners: Corners, sheet: &Sheet, slot: usize) {
        let mut hint = self.hint;
        let is_proven = self.is_moot(slot) || self.is_covered(corners, sheet, &mut hint, slot, 0.0);
        self.hint = hint;
        if !is_proven {
            self.prove([corners], WHOLE, sheet, slot);
        }
    }

    fn prove_version(&mut self, corners: Corners, references: &References, slot: usize) {
        if let Some((number, level)) = references.first_try(self.limits.get(slot)) {
            let mut hint = self.level_hints[number];
            let is_proven = self.is_moot(slot)
                || self.is_covered(
                    corners,
                    level.sheet,
                    &mut hint,
                    slot,
                    references.cost(&level),
                );
            self.level_hints[number] = hint;
            if is_proven {
                return;
            }
        }
        self.prove_still(corners, references.source.sheet, slot);
    }

    fn prove_blend(&mut self, poses: Poses<2>, references: &References) {
        let mut spans = if self.is_moot(BLEND_SLOT) {
            return;
        } else {
            ALL_SPANS
        };
        if let Some((number, level)) = references.first_try(self.limits.get(BLEND_SLOT)) {
            let mut hint = self.level_hints[number];
            spans = self.uncovered_spans(
                poses,
                level.sheet,
                &mut hint,
                spans,
                references.cost(&level),
            );
            self.level_hints[number] = hint;
        }
        if spans != 0 {
            let (source, mut hint) = (references.source.sheet, self.hint);
            spans = self.uncovered_spans(poses, source, &mut hint, spans, 0.0);
            self.hint = hint;
            self.prove_spans(poses, spans, source);
        }
    }

    /// The patch certificate, with `cost` taken off the limit.
    fn is_covered(
        &mut self,
        corners: Corners,
        sheet: &Sheet,
        hint: &mut u32,
        slot: usize,
        cost: f32,
    ) -> bool {
        let limit = self.limits.get(slot) - cost;
        let Some(shadow) = self.aim([corners], sheet, hint, limit) else {
            return false;
        };
        let (gap, path) = (self.limits.gap(limit), |vertex| sheet.path(vertex, WHOLE));
        let covered = self
            .flood
            .cover(&shadow, sheet, path, *hint, |triangle, bound| {
                bound <= gap || shadow.is_within(&[sheet.corners(triangle)], gap)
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
        cost: f32,
    ) -> u32 {
        let limit = self.limits.get(BLEND_SLOT) - cost;
        let Some(shadow) = self.aim(poses, sheet, hint, limit) else {
            return spans;
        };
        let (gap, path) = (self.limits.gap(limit), |vertex| sheet.path(vertex, WHOLE));
        self.doubtful.clear();
        let covered = self
            .flood
            .cover(&shadow, sheet, path, *hint, |triangle, bound| {
                if bound > gap && !shadow.is_within(&[sheet.corners(triangle)], gap) {
                    self.doubtful.push(triangle);
                }
                // A patch that runs over a crease is not worth following down the other side.
                self.doubtful.len() < MOST_DOUBTFUL
            });
        self.spend(BLEND_SLOT, self.flood.patch().len());
        match covered {
            Ok(()) => spans & self.halve(&shadow, sheet, gap, 0, SPANS),
            Err(_) => spans,
        }
    }

    /// Tries the doubtful triangles from `first` on against each half of the motion, whose hull is
    /// thinner. Returns a bit for each of its `spans` in which some are left.
    fn halve(
        &mut self,
        shadow: &Shadow<2>,
        sheet: &Sheet,
        gap: f32,
        first: usize,
        spans: u32,
    ) -> u32 {
        let end = self.doubtful.len();
        if first == end || spans == 1 {
            return u32::from(first < end);
        }
        let [early, late] = halves(&shadow.poses).map(|poses| {
            let half = Shadow::new(poses, shadow.direction, shadow.extent);
            for index in first..end {
                let triangle = self.doubtful[index];
                if !half.is_within(&[sheet.corners(triangle)], gap) {
                    self.doubtful.push(triangle);
                }
            }
            let left = self.halve(&half, sheet, gap, end, spans / 2);
            self.doubtful.truncate(end);
            left
        });
        early | late << (spans / 2)
    }
}
