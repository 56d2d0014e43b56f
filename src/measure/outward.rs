//! From the simplified surface to the source: every version of every triangle, and its blend.

use super::{
    closest_point,
    limits::BLEND_SLOT,
    patch::walk,
    prism::{Poses, Shadow, centre_of, halfway, halves, normal_of},
    prover::Prover,
    sheet::{Corners, Sheet},
    stage::Stage,
    target::{Span, Target, WHOLE},
};
use glam::Vec3A;

/// How many times the quick paths halve a blend before they hand what is left to the prover.
pub(super) const HALVINGS: u32 = 3;

impl Prover {
    /// Proves one triangle of a stage at all its cuts and blends. `finer_bound` holds for the finer level.
    pub fn prove_outward(
        &mut self,
        stage: &Stage,
        triangle: u32,
        source: &Sheet,
        finer_bound: f32,
    ) {
        let blend = stage.blend(triangle);
        for version in stage.versions(triangle) {
            let corners = stage.corners(version);
            if corners != blend[0] {
                self.prove_still(corners, source, stage.slot(version.cuts.start));
            }
        }
        let motion = (0..3).fold(0.0, |most: f32, corner| {
            most.max(blend[0][corner].distance_squared(blend[1][corner]))
        });
        if motion > 0.0 && finer_bound + motion.sqrt() > self.limits.get(BLEND_SLOT) {
            self.prove_moving(blend, source);
        }
    }

    pub fn prove_still(&mut self, corners: Corners, source: &Sheet, slot: usize) {
        if self.is_moot(slot) {
            return;
        }
        if let Some((shadow, margin)) = self.aim([corners], source, slot, slot) {
            let gap = self.limits.gap(slot, margin);
            let path = |vertex| source.path(vertex, WHOLE);
            let covered = self
                .flood
                .cover(&shadow, source, path, self.hint, |triangle, bound| {
                    bound <= gap || shadow.is_within(&[source.corners(triangle)], gap)
                });
            self.spend(slot, self.flood.patch().len());
            if covered.is_ok() {
                return;
            }
        }
        self.prove([corners], WHOLE, source, slot);
    }

    fn prove_moving(&mut self, poses: Poses<2>, source: &Sheet) {
        if self.is_moot(BLEND_SLOT) {
            return;
        }
        if let Some((shadow, margin)) = self.aim(poses, source, BLEND_SLOT, BLEND_SLOT) {
            let gap = self.limits.gap(BLEND_SLOT, margin);
            let path = |vertex| source.path(vertex, WHOLE);
            self.doubtful.clear();
            let covered = self
                .flood
                .cover(&shadow, source, path, self.hint, |triangle, bound| {
                    if bound > gap && !shadow.is_within(&[source.corners(triangle)], gap) {
                        self.doubtful.push(triangle);
                    }
                    true
                });
            self.spend(BLEND_SLOT, self.flood.patch().len());
            if covered.is_ok() {
                return self.settle(&shadow, poses, WHOLE, 0, margin, source);
            }
        }
        self.prove(poses, WHOLE, source, BLEND_SLOT);
    }

    /// Tries the doubtful triangles from `first` on against each half of the motion, whose hull is thinner.
    fn settle(
        &mut self,
        shadow: &Shadow<2>,
        poses: Poses<2>,
        span: Span,
        first: usize,
        margin: f32,
        source: &Sheet,
    ) {
        let end = self.doubtful.len();
        if first == end {
            return;
        }
        if span[1] - span[0] <= 1.0 / (1 << HALVINGS) as f32 {
            self.prove(poses, span, source, BLEND_SLOT);
            return;
        }
        let times = [span[0], span[0].midpoint(span[1]), span[1]];
        for half in [1, 0] {
            let shadow = Shadow::new(halves(&shadow.poses)[half], shadow.direction, shadow.slack);
            let gap = self.limits.gap(BLEND_SLOT, margin);
            for index in first..end {
                let triangle = self.doubtful[index];
                if !shadow.is_within(&[source.corners(triangle)], gap) {
                    self.doubtful.push(triangle);
                }
            }
            self.settle(
                &shadow,
                halves(&poses)[half],
                [times[half], times[half + 1]],
                end,
                margin,
                source,
            );
            self.doubtful.truncate(end);
        }
    }

    /// Looks along the triangle's own normal, and moves the hint to what lies under its centre.
    /// Gives the shadow and its margin, which suits the slots from `first` to `last`.
    #[inline(always)]
    pub fn aim<const N: usize>(
        &mut self,
        poses: Poses<N>,
        sheet: &Sheet,
        first: usize,
        last: usize,
    ) -> Option<(Shadow<N>, f32)> {
        let middle = halfway(&poses);
        let (centre, direction): (Vec3A, _) =
            (centre_of(middle), normal_of(middle).try_normalize()?);
        let position = |vertex: u32| sheet.positions[vertex as usize];
        self.hint = walk(sheet, position, self.hint, centre, direction);
        let limit = self.limits.get(last);
        if closest_point(centre, sheet.corners(self.hint)).distance_squared > limit * limit {
            let found = sheet.nearest(centre, 0.0, self.hint, 0.5 * limit);
            self.spend(last, found.tried);
            self.hint = walk(sheet, position, found.triangle, centre, direction);
        }
        let margin = self.limits.margin(first);
        Some((
            Shadow::shrunk(poses, direction, margin, sheet.reach),
            margin,
        ))
    }
}
