//! The general proof that a triangle is within a threshold of a surface: try the single-triangle
//! certificate, then the patch certificate, and otherwise subdivide.
//!
//! It handles any input. The fast paths in `to_source.rs` and `from_source.rs` fall back on it.

use super::{
    patch::{CoverFailure, PatchFinder},
    prism::{ProjectedTriangle, SweptTriangle, halfway, hull_triangle, is_steep, lerp_corners},
    proxies::MAX_PROXY_LEVELS,
    subdivide::{SubTriangle, split},
    surface::{BlendRange, IndexedSurface, SearchResult, TargetSurface},
    thresholds::{BLEND_SLOT, DistanceThresholds},
};
use crate::geometry::{
    Corners, NONE, area_normal, centroid, closest_point, point_at, walk_to_line,
};
use glam::Vec3A;

/// Work is counted in triangles visited. This is the fixed cost of a sub-triangle on top of those.
const WORK_PER_SUB_TRIANGLE: usize = 16;
/// The work budget of each chunk of a pass.
const WORK_PER_CHUNK: usize = 200_000;
/// Further work that the chunks of a pass divide among them, so that a small mesh can afford a few
/// hard places.
const WORK_RESERVE: usize = 31_000_000;
/// The most of that reserve that one chunk gets.
const MAX_RESERVE_PER_CHUNK: usize = 1_000_000;
/// A pass that allows large patches can also afford this many of the largest.
const LARGE_PATCHES_PER_PASS: usize = 256;
/// Once the budget is spent, each further amount of this much work multiplies the threshold by
/// [`RELAXATION_FACTOR`].
const WORK_PER_RELAXATION: usize = 20_000;
const RELAXATION_FACTOR: f32 = 1.05;
/// Under [`DistanceThresholds::max_hasty`], work counts this many times.
const HASTY_WORK_FACTOR: usize = 6;

/// Each split rounds the new corners, so the depth of subdivision is limited.
const MAX_DEPTH: u32 = 48;

/// A triangle within this fraction of the threshold is close enough to try the certificates on,
/// without a search for a closer one.
const ACCEPT_FRACTION: f32 = 0.4;

/// The fraction of the threshold by which a sub-triangle is moved away from a border.
const BORDER_OFFSET_FRACTION: f32 = 0.75;

/// The fast paths divide a blend into this many equal segments, and track the unproven ones in a
/// bit mask.
pub(super) const BLEND_SEGMENTS: u32 = 8;
pub(super) const ALL_SEGMENTS: u32 = (1 << BLEND_SEGMENTS) - 1;

/// One thread's thresholds, work budget and scratch memory.
pub(super) struct Prover {
    pub thresholds: DistanceThresholds,
    pub patch_finder: PatchFinder,
    /// A triangle of the target near the last query, where the next search starts.
    pub hint: u32,
    /// The same for each of the proxies that are tried before the source.
    pub proxy_hints: [u32; MAX_PROXY_LEVELS],
    /// Triangles of a patch that failed the gap test over a whole blend, each with its allowed gap.
    pub gap_failures: Vec<(u32, f32)>,
    work_left: usize,
}

impl Prover {
    pub fn new(thresholds: DistanceThresholds) -> Self {
        Self {
            patch_finder: PatchFinder::new(thresholds.max_patch_size),
            thresholds,
            hint: 0,
            proxy_hints: [0; MAX_PROXY_LEVELS],
            gap_failures: Vec::new(),
            work_left: 0,
        }
    }

    /// Resets everything that could affect a result, to begin a chunk that is `fraction` of its
    /// pass.
    pub fn restart(&mut self, thresholds: &DistanceThresholds, fraction: f32) {
        self.thresholds.clone_from(thresholds);
        self.hint = 0;
        self.proxy_hints = [0; MAX_PROXY_LEVELS];
        self.renew_budget(fraction);
    }

    /// For a chunk that is `fraction` of its pass.
    pub fn renew_budget(&mut self, fraction: f32) {
        let part = |whole: usize| (whole as f32 * fraction) as usize;
        self.work_left = WORK_PER_CHUNK
            + part(WORK_RESERVE).min(MAX_RESERVE_PER_CHUNK)
            + part(LARGE_PATCHES_PER_PASS * self.thresholds.max_patch_size);
    }

    /// Charges `work` to the budget. Past the budget the threshold rises, so that pathological
    /// input ends in a looser bound, for which proofs are short.
    #[inline]
    pub fn spend(&mut self, slot: usize, mut work: usize) {
        if self.thresholds.get(slot) < self.thresholds.max_hasty {
            work *= HASTY_WORK_FACTOR;
        }
        while self.work_left < work {
            self.work_left += WORK_PER_RELAXATION;
            let relaxed = self.thresholds.get(slot) * RELAXATION_FACTOR;
            self.thresholds
                .raise(slot, relaxed.min(self.thresholds.ceiling));
        }
        self.work_left -= work;
    }

    /// Whether the threshold in `slot` is so high that it needs no proof.
    pub fn is_trivial(&self, slot: usize) -> bool {
        self.thresholds.get(slot) >= self.thresholds.ceiling
    }

    /// Raises the threshold in `slot` until every point of the triangle is within it of `target`,
    /// throughout `range` of the blend. Returns the first cut at which the proof no longer holds,
    /// or [`NONE`].
    pub fn prove<const N: usize, const M: usize>(
        &mut self,
        swept: SweptTriangle<N>,
        range: BlendRange,
        target: &impl TargetSurface<M>,
        slot: usize,
    ) -> u32 {
        self.prove_sub_triangle(
            SubTriangle {
                swept,
                range,
                depth: 0,
            },
            target,
            slot,
        )
    }

    /// Calls [`prove`](Self::prove) for each run of blend segments in the bit mask `segments`.
    pub fn prove_segments<const N: usize, const M: usize>(
        &mut self,
        swept: SweptTriangle<N>,
        mut segments: u32,
        target: &impl TargetSurface<M>,
    ) {
        while segments != 0 {
            let start = segments.trailing_zeros();
            let end = start + (segments >> start).trailing_ones();
            let range = [start, end].map(|time| time as f32 / BLEND_SEGMENTS as f32);
            let part = std::array::from_fn(|endpoint| {
                lerp_corners(&swept[0], &swept[N - 1], range[endpoint])
            });
            self.prove::<N, M>(part, range, target, BLEND_SLOT);
            segments &= u32::MAX << end;
        }
    }

    /// Projects a triangle along its own normal, for a patch certificate within `threshold` or
    /// within any higher threshold up to the blend's. Moves `hint` to the triangle of `surface`
    /// under its centroid.
    ///
    /// `None` if the triangle is degenerate.
    #[inline(always)]
    pub fn project<const N: usize>(
        &mut self,
        swept: SweptTriangle<N>,
        surface: &IndexedSurface,
        hint: &mut u32,
        threshold: f32,
    ) -> Option<ProjectedTriangle<N>> {
        let center = centroid(halfway(&swept));
        let direction = area_normal(hull_triangle(&swept)).try_normalize()?;
        let highest = self.thresholds.get(BLEND_SLOT);
        *hint = surface.walk_to_line(*hint, center, direction);
        if closest_point(center, surface.corners(*hint)).distance_squared > highest * highest {
            let found = surface.nearest(center, 0.0, *hint, 0.5 * highest);
            self.spend(BLEND_SLOT, found.tried);
            *hint = surface.walk_to_line(found.triangle, center, direction);
        }
        Some(ProjectedTriangle::inset(
            swept,
            direction,
            self.thresholds.margin(threshold),
            surface.max_triangle_size + highest,
        ))
    }

    fn prove_sub_triangle<const N: usize, const M: usize>(
        &mut self,
        sub_triangle: SubTriangle<N>,
        target: &impl TargetSurface<M>,
        slot: usize,
    ) -> u32 {
        self.spend(slot, WORK_PER_SUB_TRIANGLE);
        if self.is_trivial(slot) {
            return NONE;
        }
        let middle = halfway(&sub_triangle.swept);
        let blend = sub_triangle.range[0].midpoint(sub_triangle.range[1]);
        let found = self.measure(centroid(middle), blend, target, slot, ACCEPT_FRACTION);
        self.hint = found.triangle;
        let Some(nearest) = target.swept(found.triangle, sub_triangle.range) else {
            // A search always finds a triangle, unless the cut is empty.
            self.thresholds.raise(slot, self.thresholds.ceiling);
            return NONE;
        };

        // The single-triangle certificate. At the maximum depth, the threshold rises to make it
        // hold.
        let distances = corner_distances(&sub_triangle.swept, &nearest);
        if sub_triangle.depth == MAX_DEPTH {
            self.thresholds.raise(slot, distances.max_element());
        }
        if distances.max_element() <= self.thresholds.get(slot) {
            return target.valid_until(found.triangle);
        }
        if let Some(valid_until) =
            self.prove_by_patch(&sub_triangle, target, slot, &found, halfway(&nearest))
        {
            return valid_until;
        }
        // The worst corner may really be beyond the threshold, and then no subdivision would help.
        for end in 0..N.max(M) {
            let corner = sub_triangle.swept[end.min(N - 1)][distances.max_position()];
            self.measure(corner, sub_triangle.range[end], target, slot, 1.0);
        }
        if distances.max_element() <= self.thresholds.get(slot) {
            return target.valid_until(found.triangle);
        }

        let (parts, count) = split(
            &sub_triangle,
            &nearest,
            found.closest.weights,
            self.thresholds.get(slot),
        );
        let mut valid_until = NONE;
        for &part in &parts[..count] {
            self.hint = found.triangle;
            valid_until = valid_until.min(self.prove_sub_triangle(part, target, slot));
        }
        valid_until
    }

    /// Measures the true distance from `point` to `target`, and raises the threshold to allow for
    /// it. The search may stop at any triangle within `fraction` of the threshold.
    pub fn measure<const M: usize>(
        &mut self,
        point: Vec3A,
        blend: f32,
        target: &impl TargetSurface<M>,
        slot: usize,
        fraction: f32,
    ) -> SearchResult {
        let accept_distance =
            fraction * self.thresholds.get(slot) / (1.0 + self.thresholds.tolerance);
        let found = target.nearest(point, blend, self.hint, accept_distance);
        let distance = found.closest.distance_squared.sqrt();
        if distance > accept_distance {
            self.thresholds.raise_for_distance(slot, distance);
        }
        self.spend(slot, found.tried);
        found
    }

    /// Tries the patch certificate, projecting toward the closest point. If a border or a crease is
    /// in the way, adjusts for it and tries once more.
    fn prove_by_patch<const N: usize, const M: usize>(
        &mut self,
        sub_triangle: &SubTriangle<N>,
        target: &impl TargetSurface<M>,
        slot: usize,
        found: &SearchResult,
        nearest: Corners,
    ) -> Option<u32> {
        let middle = halfway(&sub_triangle.swept);
        let offset = centroid(middle) - point_at(&nearest, found.closest.weights);
        let normal = area_normal(nearest).try_normalize();
        let is_far = offset.length() > 0.5 * self.thresholds.get(slot);
        let mut direction = normal.filter(|_| !is_far).or(offset.try_normalize())?;
        let mut swept = sub_triangle.swept;
        let mut moved = 0.0;
        let failure =
            match self.certify_patch(swept, sub_triangle.range, direction, moved, target, slot) {
                Ok(valid_until) => return Some(valid_until),
                Err(failure) => failure,
            };
        match failure {
            // Move the sub-triangle inward, away from the border.
            CoverFailure::Border { triangle, corner } => {
                let corners = halfway(&target.swept(triangle, sub_triangle.range)?);
                direction = area_normal(corners).try_normalize()?;
                let inward = direction.cross(corners[(corner + 1) % 3] - corners[corner]);
                moved = BORDER_OFFSET_FRACTION * self.thresholds.get(slot);
                let step = inward.try_normalize()? * moved;
                for point in swept.as_flattened_mut() {
                    *point += step;
                }
            }
            // Project along the bisector of the crease.
            CoverFailure::Rejected(triangle) => {
                let other = area_normal(halfway(&target.swept(triangle, sub_triangle.range)?))
                    .try_normalize()?;
                if normal?.dot(other) > 0.8 {
                    return None;
                }
                direction = (normal? + other).try_normalize()?;
            }
            CoverFailure::Inconclusive => return None,
        }
        self.certify_patch(swept, sub_triangle.range, direction, moved, target, slot)
            .ok()
    }

    /// The patch certificate, for a triangle that has already been `moved` that far across
    /// `direction`. Returns the first cut at which it no longer holds.
    fn certify_patch<const N: usize, const M: usize>(
        &mut self,
        swept: SweptTriangle<N>,
        range: BlendRange,
        direction: Vec3A,
        moved: f32,
        target: &impl TargetSurface<M>,
        slot: usize,
    ) -> Result<u32, CoverFailure> {
        let surface = target.surface();
        let threshold = self.thresholds.get(slot);
        let margin = self.thresholds.margin(threshold) * if moved > 0.0 { 0.25 } else { 1.0 };
        let gap = (threshold * threshold - (margin + moved).powi(2)).sqrt();
        let projected = ProjectedTriangle::inset(
            swept,
            direction,
            margin,
            surface.max_triangle_size + threshold,
        );
        let position = |vertex| target.path(vertex, [range[0].midpoint(range[1]); 2])[0];
        let seed = walk_to_line(
            |triangle| {
                let [a, b, c] = surface.triangles[triangle as usize];
                [position(a), position(b), position(c)]
            },
            &surface.adjacency,
            self.hint,
            projected.prism.origin,
            direction,
        );
        let path = |vertex| target.path(vertex, range);
        let covered =
            self.patch_finder
                .cover(&projected, surface, path, seed, |triangle, bound| {
                    // A steep triangle that only touches the projection would spread the flood fill
                    // far from it.
                    let passes = |swept: SweptTriangle<M>| {
                        !is_steep(area_normal(halfway(&swept)), direction)
                            && projected.is_within_tight(&swept, gap)
                    };
                    bound <= gap || target.swept(triangle, range).is_none_or(passes)
                });
        self.spend(slot, self.patch_finder.patch().len());
        covered?;
        Ok(self
            .patch_finder
            .patch()
            .iter()
            .fold(NONE, |valid_until, &triangle| {
                valid_until.min(target.valid_until(triangle))
            }))
    }
}

/// The single-triangle certificate: a bound on each corner's distance to `triangle` throughout the
/// motion. Distance to a triangle is convex, so the largest of the three holds for all of
/// `sub_triangle`.
pub(super) fn corner_distances<const N: usize, const M: usize>(
    sub_triangle: &SweptTriangle<N>,
    triangle: &SweptTriangle<M>,
) -> Vec3A {
    Vec3A::from_array(std::array::from_fn(|corner| {
        let (from, to) = (sub_triangle[0][corner], sub_triangle[N - 1][corner]);
        let first = closest_point(from, triangle[0]);
        if N == 1 && M == 1 {
            return first.distance_squared.sqrt();
        }
        // The offset to a point that slides from one nearest point to the other is a quadratic
        // Bézier curve, in which the middle control point never weighs more than a half.
        let last = closest_point(to, triangle[M - 1]);
        let ends = first.distance_squared.max(last.distance_squared).sqrt();
        let control = (from - point_at(&triangle[0], last.weights))
            + (to - point_at(&triangle[M - 1], first.weights));
        ends.max(ends.midpoint(0.5 * control.length()))
    }))
}
