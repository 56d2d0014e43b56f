//! From the source to the simplified surface: one source triangle, through all of a stage.

use super::{
    limits::BLEND_SLOT,
    outward::HALVINGS,
    prism::{Poses, Shadow, halves},
    prover::Prover,
    sheet::{Corners, NONE},
    stage::Stage,
    target::{BlendOf, CutOf, WHOLE},
};
use std::ops::Range;

/// The shortest spans that the quick path tells apart.
const SPANS: u32 = 1 << HALVINGS;

/// What the quick path could not prove.
struct Doubts {
    cuts: Range<u32>,
    /// A bit for each span of the blend.
    spans: u32,
}

impl Prover {
    pub fn prove_inward(&mut self, corners: Corners, stage: &Stage) {
        if self.is_moot(0) {
            return;
        }
        let doubts = self.doubts(corners, stage);
        let cuts = doubts.as_ref().map_or(&stage.cuts, |doubts| &doubts.cuts);
        let mut cut = cuts.start;
        while cut < cuts.end {
            cut = self.prove([corners], WHOLE, &CutOf(stage, cut), stage.slot(cut));
        }
        let mut spans = doubts.map_or((1 << SPANS) - 1, |doubts| doubts.spans);
        while spans != 0 {
            let start = spans.trailing_zeros();
            let end = start + (spans >> start).trailing_ones();
            let span = [start, end].map(|time| time as f32 / SPANS as f32);
            self.prove([corners], span, &BlendOf(stage), BLEND_SLOT);
            spans &= u32::MAX << end;
        }
    }

    /// Finds one patch that covers the triangle at every cut and blend, and tries each shape that the
    /// patch's triangles take. `None` if there is no such patch.
    fn doubts(&mut self, corners: Corners, stage: &Stage) -> Option<Doubts> {
        let (shadow, margin) = self.aim([corners], &stage.sheet, 0, BLEND_SLOT)?;
        let least_gap = self.limits.gap(0, margin);
        let blend_gap = self.limits.gap(BLEND_SLOT, margin);
        let mut doubts = Doubts {
            cuts: NONE..0,
            spans: 0,
        };
        let mut work = 0;
        let path = |vertex| stage.path(vertex);
        let covered =
            self.flood
                .cover(&shadow, &stage.sheet, path, self.hint, |triangle, bound| {
                    if bound <= least_gap {
                        return true;
                    }
                    let versions = stage.versions(triangle);
                    work += versions.len();
                    for version in versions {
                        let gap = self.limits.gap(stage.slot(version.cuts.start), margin);
                        if bound > gap && !shadow.is_within(&[stage.corners(version)], gap) {
                            doubts.cuts = doubts.cuts.start.min(version.cuts.start)
                                ..doubts.cuts.end.max(version.cuts.end);
                        }
                    }
                    if bound > blend_gap {
                        doubts.spans |=
                            doubtful_spans(&shadow, &stage.blend(triangle), blend_gap, SPANS);
                    }
                    true
                });
        self.spend(0, work / 2 + self.flood.patch().len());
        covered.ok().map(|()| doubts)
    }
}

/// A bit for each of `spans` equal parts of the motion in which the triangle may exceed `gap`.
fn doubtful_spans(shadow: &Shadow<1>, poses: &Poses<2>, gap: f32, spans: u32) -> u32 {
    if shadow.is_within(poses, gap) {
        0
    } else if spans == 1 {
        1
    } else {
        let [early, late] = halves(poses);
        doubtful_spans(shadow, &early, gap, spans / 2)
            | doubtful_spans(shadow, &late, gap, spans / 2) << (spans / 2)
    }
}
