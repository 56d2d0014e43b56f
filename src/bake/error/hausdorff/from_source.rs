//! The direction from the source to the simplified mesh: proves each source triangle against many
//! cuts at once, or against a whole blend.

use super::{
    interval::{BlendSurface, CutSurface, LevelInterval},
    prism::{ProjectedTriangle, SweptTriangle, halves},
    prover::{ALL_SEGMENTS, BLEND_SEGMENTS, Prover},
    proxies::{Proxy, SourceProxies},
    surface::{IndexedSurface, WHOLE_BLEND},
    thresholds::{BLEND_SLOT, DistanceThresholds},
};
use crate::{bake::progress::Progress, geometry::Corners};
use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// Raises `thresholds` until each source triangle is within them of each cut in its range of
/// `unproven_cuts`. `None` if it is cancelled.
pub(super) fn prove_cuts_from_source(
    interval: &LevelInterval,
    proxies: &SourceProxies,
    unproven_cuts: &[Range<u32>],
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
) -> Option<()> {
    let source = &proxies.source.surface;
    let mut unproven = Vec::from_iter(0..unproven_cuts.len() as u32);
    unproven.retain(|&triangle| !unproven_cuts[triangle as usize].is_empty());
    if let Some((_, level)) = proxies.preferred(thresholds.get(0))
        && 2 * level.surface.triangles.len() < unproven.len()
    {
        let needs_proof = filter_by_proxy(
            proxies,
            level,
            thresholds,
            progress,
            |prover, corners, proxy_error| {
                !prover
                    .try_cuts(corners, interval, &interval.cuts, proxy_error)
                    .is_empty()
            },
        )?;
        unproven.retain(|&triangle| needs_proof[triangle as usize]);
    }
    thresholds.run_pass(unproven.len(), progress, 0.0, |prover, indices| {
        for triangle in indices.map(|index| unproven[index as usize]) {
            if Arc::ptr_eq(source, &interval.surface) {
                prover.hint = triangle;
            }
            let corners = source.corners(triangle);
            let mut cuts =
                prover.try_cuts(corners, interval, &unproven_cuts[triangle as usize], 0.0);
            while !cuts.is_empty() {
                let cut = CutSurface {
                    interval,
                    cut: cuts.start,
                };
                let slot = interval.slot(cuts.start);
                cuts.start = prover.prove([corners], WHOLE_BLEND, &cut, slot);
            }
        }
    })
}

/// Raises the blend's threshold until the source is within it of the whole blend. `None` if it is
/// cancelled.
pub(super) fn prove_blend_from_source(
    interval: &LevelInterval,
    proxies: &SourceProxies,
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
    progress_weight: f64,
) -> Option<()> {
    let source = &proxies.source.surface;
    let mut unproven = Vec::from_iter(0..source.triangles.len() as u32);
    if let Some((_, level)) = proxies.preferred(thresholds.get(BLEND_SLOT)) {
        let needs_proof = filter_by_proxy(
            proxies,
            level,
            thresholds,
            progress,
            |prover, corners, proxy_error| prover.try_blend(corners, interval, proxy_error) != 0,
        )?;
        unproven.retain(|&triangle| needs_proof[triangle as usize]);
    }
    thresholds.run_pass(
        unproven.len(),
        progress,
        progress_weight,
        |prover, indices| {
            for triangle in indices.map(|index| unproven[index as usize]) {
                prover.prove_source_triangle(source, triangle, interval);
            }
        },
    )
}

/// For each source triangle, whether it needs a proof of its own after the proxy `level` has been
/// tried.
///
/// Every point of the source is near some triangle of `level`, and shares its proof unless
/// `is_unproven` holds for that triangle.
fn filter_by_proxy(
    proxies: &SourceProxies,
    level: &Proxy,
    thresholds: &mut DistanceThresholds,
    progress: &Progress,
    is_unproven: impl Fn(&mut Prover, Corners, f32) -> bool + Sync,
) -> Option<Vec<bool>> {
    let source = &proxies.source;
    let count = level.surface.triangles.len();
    let marks = Vec::from_iter(
        source
            .surface
            .triangles
            .iter()
            .map(|_| AtomicBool::new(false)),
    );
    // A search that meets more triangles than this gives up, and then every source triangle needs a
    // proof.
    let max_triangles = 512 * marks.len().div_ceil(count);
    let gave_up = AtomicBool::new(false);
    thresholds.run_pass(count, progress, 0.0, |prover, triangles| {
        for triangle in triangles {
            let corners = level.surface.corners(triangle);
            if is_unproven(prover, corners, proxies.proxy_error(level, triangle))
                && !gave_up.load(Relaxed)
            {
                let is_complete = source.surface.visit_near(
                    corners,
                    level.bound_of(triangle) + source.bound,
                    max_triangles,
                    |near| marks[near as usize].load(Relaxed),
                    |near| marks[near as usize].store(true, Relaxed),
                );
                gave_up.fetch_or(!is_complete, Relaxed);
            }
        }
    })?;
    let gave_up = gave_up.into_inner();
    Some(
        marks
            .into_iter()
            .map(|mark| gave_up || mark.into_inner())
            .collect(),
    )
}

impl Prover {
    /// The patch certificate for many cuts at once, with `proxy_error` taken off the thresholds.
    /// Finds one patch that covers the triangle at all of `cuts`, and runs the gap test on each
    /// version of the patch's triangles. Returns a range that holds the cuts that are still
    /// unproven.
    fn try_cuts(
        &mut self,
        corners: Corners,
        interval: &LevelInterval,
        cuts: &Range<u32>,
        proxy_error: f32,
    ) -> Range<u32> {
        // An empty range, from which taking the min and the max grows the hull of the failures.
        let mut unproven = cuts.end..cuts.start;
        let first_slot = interval.slot(cuts.start);
        if self.is_trivial(first_slot) {
            return unproven;
        }
        let Some(projected) = self.project_on_interval(corners, interval, first_slot, proxy_error)
        else {
            return cuts.clone();
        };
        let gap = |slot: usize| {
            self.thresholds
                .gap(self.thresholds.get(slot.max(first_slot)) - proxy_error)
        };
        let min_gap = gap(first_slot);
        let mut work = 0;
        let path = |vertex| interval.path_within(vertex, cuts);
        let covered = self.patch_finder.cover(
            &projected,
            &interval.surface,
            path,
            self.hint,
            |triangle, bound| {
                if bound <= min_gap {
                    return true;
                }
                let versions = interval.versions(triangle);
                work += versions.len();
                for version in versions {
                    let (start, end) = (
                        version.cuts.start.max(cuts.start),
                        version.cuts.end.min(cuts.end),
                    );
                    let can_skip = start >= end || (unproven.start <= start && end <= unproven.end);
                    if !can_skip
                        && !projected
                            .is_within(&[interval.corners(version)], gap(interval.slot(start)))
                    {
                        unproven = unproven.start.min(start)..unproven.end.max(end);
                    }
                }
                unproven != *cuts
            },
        );
        self.spend(first_slot, work / 2 + self.patch_finder.patch().len());
        if covered.is_ok() {
            unproven
        } else {
            cuts.clone()
        }
    }

    /// Raises the blend's threshold until one triangle of the source is within it of the whole blend.
    #[inline]
    pub fn prove_source_triangle(
        &mut self,
        source: &Arc<IndexedSurface>,
        triangle: u32,
        interval: &LevelInterval,
    ) {
        if Arc::ptr_eq(source, &interval.surface) {
            self.hint = triangle;
        }
        let corners = source.corners(triangle);
        let segments = self.try_blend(corners, interval, 0.0);
        self.prove_segments([corners], segments, &BlendSurface(interval));
    }

    /// The patch certificate for the blend. Returns a bit for each segment that is still unproven.
    pub fn try_blend(
        &mut self,
        corners: Corners,
        interval: &LevelInterval,
        proxy_error: f32,
    ) -> u32 {
        if self.is_trivial(BLEND_SLOT) {
            return 0;
        }
        let Some(projected) = self.project_on_interval(corners, interval, BLEND_SLOT, proxy_error)
        else {
            return ALL_SEGMENTS;
        };
        let gap = self
            .thresholds
            .gap(self.thresholds.get(BLEND_SLOT) - proxy_error);
        let mut segments = 0;
        let path = |vertex| interval.ends(vertex);
        let covered = self.patch_finder.cover(
            &projected,
            &interval.surface,
            path,
            self.hint,
            |triangle, bound| {
                if bound > gap {
                    let blend = interval.blend(triangle);
                    if !projected.is_within(&blend, gap) {
                        segments |= failing_segments(&projected, &blend, gap, BLEND_SEGMENTS);
                    }
                }
                segments != ALL_SEGMENTS
            },
        );
        self.spend(BLEND_SLOT, self.patch_finder.patch().len());
        if covered.is_ok() {
            segments
        } else {
            ALL_SEGMENTS
        }
    }

    /// Projects a source triangle onto the interval's surface. `None` if it is degenerate, or
    /// `proxy_error` leaves too little of the threshold.
    #[inline(always)]
    fn project_on_interval(
        &mut self,
        corners: Corners,
        interval: &LevelInterval,
        slot: usize,
        proxy_error: f32,
    ) -> Option<ProjectedTriangle<1>> {
        let threshold = self.thresholds.get(slot);
        let mut hint = self.hint;
        let projected = (proxy_error < 0.9 * threshold).then(|| {
            self.project(
                [corners],
                &interval.surface,
                &mut hint,
                threshold - proxy_error,
            )
        });
        self.hint = hint;
        projected?
    }
}

/// For a motion that has failed the gap test: a bit for each of its `segments` equal parts that
/// fails too, found by bisection.
fn failing_segments(
    projected: &ProjectedTriangle<1>,
    swept: &SweptTriangle<2>,
    gap: f32,
    segments: u32,
) -> u32 {
    if segments == 1 {
        return 1;
    }
    let [early, late] = halves(swept).map(|half| {
        if projected.is_within(&half, gap) {
            0
        } else {
            failing_segments(projected, &half, gap, segments / 2)
        }
    });
    early | late << (segments / 2)
}
