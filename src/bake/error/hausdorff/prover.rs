//! Proves that a triangle is within a limit of a surface, by splitting it until each piece has a
//! certificate. It handles any input; the quick paths in `outward` and `inward` fall back on it.

use super::{
    limits::{BLEND_SLOT, Limits},
    patch::{Flood, Uncovered},
    piece::{Piece, split},
    prism::{Poses, Shadow, frame_of, halfway, is_steep, mix},
    references::NEAR_LEVELS,
    sheet::Sheet,
    target::{Found, Span, Target},
};
use crate::geometry::{
    Corners, NONE, area_normal, centroid, closest_point, point_at, walk_to_line,
};
use glam::Vec3A;

/// Work is counted in triangles visited. This is what a piece costs besides those.
const WORK_PER_PIECE: usize = 16;
/// What each chunk may spend. The chunks of a pass share a reserve on top of that, so that a small
/// mesh can afford a few hard places.
const WORK_PER_CHUNK: usize = 200_000;
const RESERVE: usize = 31_000_000;
const LARGEST_RESERVE_SHARE: usize = 1_000_000;
/// A pass whose patches may be wide can also afford this many of the widest.
const WIDEST_PATCHES: usize = 256;
/// When the work is spent, the limit rises by [`CONCESSION`] for each further grant.
const WORK_PER_GRANT: usize = 20_000;
const CONCESSION: f32 = 1.05;

/// Each split rounds the new corners, so there must not be too many in a row.
const DEEPEST: u32 = 48;

/// A piece is tried against a triangle within this share of the limit, without a search for a nearer one.
const NEAR_ENOUGH: f32 = 0.4;

/// The share of the limit by which a piece steps away from a border.
const SIDESTEP: f32 = 0.75;

/// The quick paths tell this many equal spans of a blend apart, with a bit for each.
pub(super) const SPANS: u32 = 8;
pub(super) const ALL_SPANS: u32 = (1 << SPANS) - 1;

/// One thread's limits and memory.
pub(super) struct Prover {
    pub limits: Limits,
    pub flood: Flood,
    /// A triangle of the target near the last piece.
    pub hint: u32,
    /// The same for each of the levels that are tried before the source.
    pub level_hints: [u32; NEAR_LEVELS],
    /// Triangles of a patch that need a closer look, each with the gap that it may leave.
    pub doubtful: Vec<(u32, f32)>,
    work_left: usize,
}

impl Prover {
    pub fn new(limits: Limits) -> Self {
        Self {
            flood: Flood::new(limits.widest_patch),
            limits,
            hint: 0,
            level_hints: [0; NEAR_LEVELS],
            doubtful: Vec::new(),
            work_left: 0,
        }
    }

    /// Forgets everything that could affect a result, to begin a chunk that is `share` of its pass.
    pub fn restart(&mut self, limits: &Limits, share: f32) {
        self.limits.clone_from(limits);
        (self.hint, self.level_hints) = (0, [0; NEAR_LEVELS]);
        let part = |whole: usize| (whole as f32 * share) as usize;
        self.work_left = WORK_PER_CHUNK
            + part(RESERVE).min(LARGEST_RESERVE_SHARE)
            + part(WIDEST_PATCHES * limits.widest_patch);
    }

    /// Hostile input ends in a looser limit, under which proofs are short.
    #[inline]
    pub fn spend(&mut self, slot: usize, work: usize) {
        while self.work_left < work {
            self.work_left += WORK_PER_GRANT;
            let conceded = self.limits.get(slot) * CONCESSION;
            self.limits.raise(slot, conceded.min(self.limits.ceiling));
        }
        self.work_left -= work;
    }

    pub fn is_moot(&self, slot: usize) -> bool {
        self.limits.get(slot) >= self.limits.ceiling
    }

    /// Raises the limit in `slot` until, all through `span`, every point of the triangle is within
    /// it of `target`. Returns the first cut at which the proof no longer holds.
    pub fn prove<const N: usize, const M: usize>(
        &mut self,
        poses: Poses<N>,
        span: Span,
        target: &impl Target<M>,
        slot: usize,
    ) -> u32 {
        self.prove_piece(
            Piece {
                poses,
                span,
                depth: 0,
            },
            target,
            slot,
        )
    }

    /// [`prove`](Self::prove) for each run of `spans` of a blend.
    pub fn prove_spans<const N: usize, const M: usize>(
        &mut self,
        poses: Poses<N>,
        mut spans: u32,
        target: &impl Target<M>,
    ) {
        while spans != 0 {
            let start = spans.trailing_zeros();
            let end = start + (spans >> start).trailing_ones();
            let span = [start, end].map(|time| time as f32 / SPANS as f32);
            let part = std::array::from_fn(|pose| mix(&poses[0], &poses[N - 1], span[pose]));
            self.prove::<N, M>(part, span, target, BLEND_SLOT);
            spans &= u32::MAX << end;
        }
    }

    /// Looks along the triangle's own normal for a proof within `limit`, or within any higher one up
    /// to that of the blend. Moves `hint` to the triangle of `sheet` that is under its centre.
    #[inline(always)]
    pub fn aim<const N: usize>(
        &mut self,
        poses: Poses<N>,
        sheet: &Sheet,
        hint: &mut u32,
        limit: f32,
    ) -> Option<Shadow<N>> {
        let centre = centroid(halfway(&poses));
        let direction = area_normal(frame_of(&poses)).try_normalize()?;

        let highest = self.limits.get(BLEND_SLOT);
        *hint = sheet.walk_to_line(*hint, centre, direction);
        if closest_point(centre, sheet.corners(*hint)).distance_squared > highest * highest {
            let found = sheet.nearest(centre, 0.0, *hint, 0.5 * highest);
            self.spend(BLEND_SLOT, found.tried);
            *hint = sheet.walk_to_line(found.triangle, centre, direction);
        }
        Some(Shadow::shrunk(
            poses,
            direction,
            self.limits.margin(limit),
            sheet.reach + highest,
        ))
    }

    fn prove_piece<const N: usize, const M: usize>(
        &mut self,
        piece: Piece<N>,
        target: &impl Target<M>,
        slot: usize,
    ) -> u32 {
        self.spend(slot, WORK_PER_PIECE);
        if self.is_moot(slot) {
            return NONE;
        }
        let middle = halfway(&piece.poses);
        let blend = piece.span[0].midpoint(piece.span[1]);
        let found = self.measure(centroid(middle), blend, target, slot, NEAR_ENOUGH);
        self.hint = found.triangle;
        let Some(nearest) = target.poses(found.triangle, piece.span) else {
            // A search always finds a triangle, unless the cut is empty.
            self.limits.raise(slot, self.limits.ceiling);
            return NONE;
        };

        let distances = corner_distances(&piece.poses, &nearest);
        if piece.depth == DEEPEST {
            self.limits.raise(slot, distances.max_element());
        }
        if distances.max_element() <= self.limits.get(slot) {
            return target.expiry(found.triangle);
        }
        if let Some(expiry) = self.prove_by_patch(&piece, target, slot, &found, halfway(&nearest)) {
            return expiry;
        }
        for end in 0..N.max(M) {
            let corner = piece.poses[end.min(N - 1)][distances.max_position()];
            self.measure(corner, piece.span[end], target, slot, 1.0);
        }
        if distances.max_element() <= self.limits.get(slot) {
            return target.expiry(found.triangle);
        }

        let (parts, count) = split(
            &piece,
            &nearest,
            found.closest.weights,
            self.limits.get(slot),
        );
        parts[..count].iter().fold(NONE, |expiry, &part| {
            self.hint = found.triangle;
            expiry.min(self.prove_piece(part, target, slot))
        })
    }

    /// Makes room for one point. The search may stop at any triangle within `share` of the limit.
    pub fn measure<const M: usize>(
        &mut self,
        point: Vec3A,
        blend: f32,
        target: &impl Target<M>,
        slot: usize,
        share: f32,
    ) -> Found {
        let enough = share * self.limits.get(slot) / (1.0 + self.limits.tolerance);
        let found = target.nearest(point, blend, self.hint, enough);
        let distance = found.closest.distance_squared.sqrt();
        if distance > enough {
            self.limits.admit(slot, distance);
        }
        self.spend(slot, found.tried);
        found
    }

    /// Looks toward the nearest point. If a border or a crease is in the way, tries once more.
    fn prove_by_patch<const N: usize, const M: usize>(
        &mut self,
        piece: &Piece<N>,
        target: &impl Target<M>,
        slot: usize,
        found: &Found,
        nearest: Corners,
    ) -> Option<u32> {
        let middle = halfway(&piece.poses);
        let offset = centroid(middle) - point_at(&nearest, found.closest.weights);
        let facing = area_normal(nearest).try_normalize();
        let is_far = offset.length() > 0.5 * self.limits.get(slot);
        let mut direction = facing.filter(|_| !is_far).or(offset.try_normalize())?;
        let (mut poses, mut moved) = (piece.poses, 0.0);
        let obstacle = match self.cover(poses, piece.span, direction, moved, target, slot) {
            Ok(expiry) => return Some(expiry),
            Err(obstacle) => obstacle,
        };
        match obstacle {
            Uncovered::Border { triangle, corner } => {
                let corners = halfway(&target.poses(triangle, piece.span)?);
                direction = area_normal(corners).try_normalize()?;
                let inward = direction.cross(corners[(corner + 1) % 3] - corners[corner]);
                moved = SIDESTEP * self.limits.get(slot);
                let step = inward.try_normalize()? * moved;
                poses
                    .as_flattened_mut()
                    .iter_mut()
                    .for_each(|point| *point += step);
            }
            Uncovered::Refused(triangle) => {
                let other =
                    area_normal(halfway(&target.poses(triangle, piece.span)?)).try_normalize()?;
                if facing?.dot(other) > 0.8 {
                    return None;
                }
                direction = (facing? + other).try_normalize()?;
            }
            Uncovered::Tangled => return None,
        }
        self.cover(poses, piece.span, direction, moved, target, slot)
            .ok()
    }

    /// The patch certificate, for a piece that has already been `moved` across the direction.
    fn cover<const N: usize, const M: usize>(
        &mut self,
        poses: Poses<N>,
        span: Span,
        direction: Vec3A,
        moved: f32,
        target: &impl Target<M>,
        slot: usize,
    ) -> Result<u32, Uncovered> {
        let sheet = target.sheet();
        let limit = self.limits.get(slot);
        let margin = self.limits.margin(limit) * if moved > 0.0 { 0.25 } else { 1.0 };
        let gap = (limit * limit - (margin + moved).powi(2)).sqrt();
        let shadow = Shadow::shrunk(poses, direction, margin, sheet.reach + limit);
        let position = |vertex| target.path(vertex, [span[0].midpoint(span[1]); 2])[0];
        let seed = walk_to_line(
            &sheet.triangles,
            &sheet.adjacency,
            position,
            self.hint,
            shadow.prism.origin,
            direction,
        );
        let path = |vertex| target.path(vertex, span);
        let covered = self
            .flood
            .cover(&shadow, sheet, path, seed, |triangle, bound| {
                // A wall that only touches the shadow would lead the patch far astray.
                let passes = |poses: Poses<M>| {
                    !is_steep(area_normal(halfway(&poses)), direction)
                        && shadow.is_within_closely(&poses, gap)
                };
                bound <= gap || target.poses(triangle, span).is_none_or(passes)
            });
        self.spend(slot, self.flood.patch().len());
        covered?;
        Ok(self.flood.patch().iter().fold(NONE, |expiry, &triangle| {
            expiry.min(target.expiry(triangle))
        }))
    }
}

/// The one-triangle certificate: a bound on each corner's distance to `triangle` all through the
/// motion. Distance to a triangle is convex, so the largest of them holds for the whole piece.
pub(super) fn corner_distances<const N: usize, const M: usize>(
    piece: &Poses<N>,
    triangle: &Poses<M>,
) -> Vec3A {
    Vec3A::from_array(std::array::from_fn(|corner| {
        let (from, to) = (piece[0][corner], piece[N - 1][corner]);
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
