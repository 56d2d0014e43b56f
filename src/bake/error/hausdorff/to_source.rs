//! The direction from the simplified mesh to the source: proves a triangle at one cut, or
//! throughout its blend. Each tries the patch certificate on the whole triangle before the general
//! proof.

use super::{
    interval::LevelInterval,
    prism::{ProjectedTriangle, SweptTriangle, halves},
    prover::{ALL_SEGMENTS, BLEND_SEGMENTS, Prover},
    proxies::SourceProxies,
    surface::{IndexedSurface, TargetSurface, WHOLE_BLEND},
    thresholds::{BLEND_SLOT, DistanceThresholds},
};
use crate::{bake::progress::Progress, geometry::Corners};
use std::sync::Arc;

/// A patch is abandoned once this many of its triangles fail the gap test.
const MAX_GAP_FAILURES: usize = 48;

/// Raises the blend's threshold until the whole blend is within it of the source. The finer level
/// must be within `finer_bound` of it. `None` if it is cancelled.
pub(super) fn prove_blend_to_source(
    interval: &LevelInterval,
    proxies: &SourceProxies,
    finer_bound: f32,
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
    progress_weight: f64,
) -> Option<()> {
    let count = interval.surface.triangles.len();
    thresholds.run_pass(count, progress, progress_weight, |prover, triangles| {
        for triangle in triangles {
            prover.prove_blend_triangle(interval, triangle, proxies, finer_bound);
        }
    })
}

impl Prover {
    /// One triangle of [`prove_blend_to_source`].
    #[inline]
    pub fn prove_blend_triangle(
        &mut self,
        interval: &LevelInterval,
        triangle: u32,
        proxies: &SourceProxies,
        finer_bound: f32,
    ) {
        let blend = interval.blend(triangle);
        let motion = |corner: usize| blend[0][corner].distance(blend[1][corner]);
        let threshold = self.thresholds.get(BLEND_SLOT);
        if finer_bound + motion(0).max(motion(1)).max(motion(2)) <= threshold {
            return;
        }
        // If the target is the finer level, this very triangle is the best hint.
        if Arc::ptr_eq(&proxies.source.surface, &interval.surface) {
            self.hint = triangle;
        } else if let Some((index, level)) = proxies.preferred(threshold)
            && Arc::ptr_eq(&level.surface, &interval.surface)
        {
            self.proxy_hints[index] = triangle;
        }
        self.prove_blend(blend, proxies);
    }

    /// Raises the threshold in `slot` until a static triangle is within it of `surface`.
    pub fn prove_static(&mut self, corners: Corners, surface: &IndexedSurface, slot: usize) {
        let mut hint = self.hint;
        let is_proven =
            self.is_trivial(slot) || self.is_covered(corners, surface, &mut hint, slot, |_| 0.0);
        self.hint = hint;
        if !is_proven {
            self.prove([corners], WHOLE_BLEND, surface, slot);
        }
    }

    /// Like [`prove_static`](Self::prove_static) against the source, but tries a proxy first.
    pub fn prove_to_source(&mut self, corners: Corners, proxies: &SourceProxies, slot: usize) {
        if let Some((index, level)) = proxies.preferred(self.thresholds.get(slot)) {
            let mut hint = self.proxy_hints[index];
            let proxy_error = |triangle| proxies.proxy_error(level, triangle);
            let is_proven = self.is_trivial(slot)
                || self.is_covered(corners, &level.surface, &mut hint, slot, proxy_error);
            self.proxy_hints[index] = hint;
            if is_proven {
                return;
            }
        }
        self.prove_static(corners, &proxies.source.surface, slot);
    }

    /// Proves a moving triangle: against a proxy, then the source, then by subdivision. Each gets
    /// only the blend segments that are still unproven.
    fn prove_blend(&mut self, swept: SweptTriangle<2>, proxies: &SourceProxies) {
        if self.is_trivial(BLEND_SLOT) {
            return;
        }
        let mut segments = ALL_SEGMENTS;
        if let Some((index, level)) = proxies.preferred(self.thresholds.get(BLEND_SLOT)) {
            let mut hint = self.proxy_hints[index];
            let proxy_error = |triangle| proxies.proxy_error(level, triangle);
            segments =
                self.uncovered_segments(swept, &level.surface, &mut hint, segments, proxy_error);
            self.proxy_hints[index] = hint;
        }
        if segments != 0 {
            let source = &*proxies.source.surface;
            let mut hint = self.hint;
            segments = self.uncovered_segments(swept, source, &mut hint, segments, |_| 0.0);
            self.hint = hint;
            self.prove_segments(swept, segments, source);
        }
    }

    /// The patch certificate for a static triangle, with each patch triangle's `proxy_error` taken
    /// off the threshold.
    fn is_covered(
        &mut self,
        corners: Corners,
        surface: &IndexedSurface,
        hint: &mut u32,
        slot: usize,
        proxy_error: impl Fn(u32) -> f32,
    ) -> bool {
        let threshold = self.thresholds.get(slot);
        let Some(projected) = self.project([corners], surface, hint, threshold) else {
            return false;
        };
        let path = |vertex| surface.path(vertex, WHOLE_BLEND);
        let covered =
            self.patch_finder
                .cover(&projected, surface, path, *hint, |triangle, bound| {
                    let gap = self.thresholds.gap_after(threshold, proxy_error(triangle));
                    gap.is_some_and(|gap| {
                        bound <= gap || projected.is_within(&[surface.corners(triangle)], gap)
                    })
                });
        self.spend(slot, self.patch_finder.patch().len());
        covered.is_ok()
    }

    /// The patch certificate for a moving triangle. Returns those of `segments` for which it fails.
    fn uncovered_segments(
        &mut self,
        swept: SweptTriangle<2>,
        surface: &IndexedSurface,
        hint: &mut u32,
        segments: u32,
        proxy_error: impl Fn(u32) -> f32,
    ) -> u32 {
        let threshold = self.thresholds.get(BLEND_SLOT);
        let Some(projected) = self.project(swept, surface, hint, threshold) else {
            return segments;
        };
        let path = |vertex| surface.path(vertex, WHOLE_BLEND);
        self.gap_failures.clear();
        let covered =
            self.patch_finder
                .cover(&projected, surface, path, *hint, |triangle, bound| {
                    let Some(gap) = self.thresholds.gap_after(threshold, proxy_error(triangle))
                    else {
                        return false;
                    };
                    if bound > gap && !projected.is_within(&[surface.corners(triangle)], gap) {
                        self.gap_failures.push((triangle, gap));
                    }
                    // A patch that runs over a crease is not worth following down the other side.
                    self.gap_failures.len() < MAX_GAP_FAILURES
                });
        self.spend(BLEND_SLOT, self.patch_finder.patch().len());
        match covered {
            Ok(()) => segments & self.bisect_motion(&projected, surface, 0, BLEND_SEGMENTS),
            Err(_) => segments,
        }
    }

    /// Repeats the gap test for the failed triangles from `first` on, against each half of the
    /// motion, whose hull is thinner. Returns a bit for each of its `segments` in which some still
    /// fail.
    fn bisect_motion(
        &mut self,
        projected: &ProjectedTriangle<2>,
        surface: &IndexedSurface,
        first: usize,
        segments: u32,
    ) -> u32 {
        let end = self.gap_failures.len();
        if first == end || segments == 1 {
            return if first < end { 1 } else { 0 };
        }
        let [early, late] = halves(&projected.swept).map(|swept| {
            let half = ProjectedTriangle::new(swept, projected.direction, projected.extent);
            for index in first..end {
                let (triangle, gap) = self.gap_failures[index];
                if !half.is_within(&[surface.corners(triangle)], gap) {
                    self.gap_failures.push((triangle, gap));
                }
            }
            let unproven = self.bisect_motion(&half, surface, end, segments / 2);
            self.gap_failures.truncate(end);
            unproven
        });
        early | late << (segments / 2)
    }
}
