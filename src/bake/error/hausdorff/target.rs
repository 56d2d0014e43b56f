//! The surface that distances are measured to: one that stands still, a cut, or a blend.

use super::{prism::Poses, sheet::Sheet, stage::Stage};
use crate::geometry::{ClosestPoint, NONE, closest_point, walk};
use glam::Vec3A;

/// A search settles for the best so far after this many triangles.
const LONGEST_SEARCH: usize = 8192;
const LONGEST_DESCENT: usize = 16;

/// From one blend factor to another. A target that stands still ignores it.
pub(super) type Span = [f32; 2];

pub(super) const WHOLE: Span = [0.0, 1.0];

pub(super) struct Found {
    pub triangle: u32,
    pub closest: ClosestPoint,
    /// How many triangles the search tried.
    pub tried: usize,
}

/// `M` is 1 for a surface that stands still, and 2 for one that moves.
pub(super) trait Target<const M: usize> {
    fn sheet(&self) -> &Sheet;

    /// Where a vertex is at the start of the span and, if it moves, at the end.
    fn path(&self, vertex: u32, span: Span) -> [Vec3A; M];

    /// `None` if the triangle has been dropped.
    #[inline(always)]
    fn poses(&self, triangle: u32, span: Span) -> Option<Poses<M>> {
        let [a, b, c] = self.sheet().triangles[triangle as usize];
        let (a, b, c) = (self.path(a, span), self.path(b, span), self.path(c, span));
        Some(std::array::from_fn(|pose| [a[pose], b[pose], c[pose]]))
    }

    /// `hint`, or another triangle if that one has been dropped.
    fn living(&self, hint: u32) -> u32 {
        hint
    }

    /// The first cut at which a proof that uses this triangle no longer holds.
    fn expiry(&self, _triangle: u32) -> u32 {
        NONE
    }

    /// The triangle nearest to `point` at one blend factor, or any that is within `enough`.
    fn nearest(&self, point: Vec3A, blend: f32, hint: u32, enough: f32) -> Found {
        let mut found = Found {
            triangle: hint,
            closest: ClosestPoint {
                distance_squared: f32::INFINITY,
                weights: Vec3A::X,
            },
            tried: 0,
        };
        let offer = |found: &mut Found, triangle: u32| {
            found.tried += 1;
            let Some(poses) = self.poses(triangle, [blend; 2]) else {
                return;
            };
            let corners @ [a, b, c] = poses[0];
            let to_box = (a.min(b).min(c) - point)
                .max(point - a.max(b).max(c))
                .max(Vec3A::ZERO);
            if to_box.length_squared() < found.closest.distance_squared {
                let closest = closest_point(point, corners);
                if closest.distance_squared < found.closest.distance_squared {
                    (found.triangle, found.closest) = (triangle, closest);
                }
            }
        };

        // Going downhill from the hint is often enough, and else leaves the tree little to do.
        offer(&mut found, self.living(hint));
        walk(found.triangle, |triangle, previous| {
            if found.tried >= LONGEST_DESCENT {
                return None;
            }
            // Try the neighbors across the edges that the closest point lies on.
            let weights = found.closest.weights;
            for edge in (0..3).filter(|edge| weights[(edge + 2) % 3] == 0.0) {
                let next = self.sheet().adjacency.neighbor(triangle, edge);
                if next != NONE && next != previous {
                    offer(&mut found, next);
                }
            }
            (found.triangle != triangle).then_some(found.triangle)
        });
        let within_squared = |found: &Found| {
            let is_over =
                found.closest.distance_squared <= enough * enough || found.tried > LONGEST_SEARCH;
            if is_over {
                0.0
            } else {
                found.closest.distance_squared
            }
        };
        self.sheet()
            .bvh
            .search(point, within_squared(&found), |triangles| {
                triangles.for_each(|triangle| offer(&mut found, triangle));
                within_squared(&found)
            });
        found
    }
}

impl Target<1> for Sheet {
    fn sheet(&self) -> &Sheet {
        self
    }

    #[inline(always)]
    fn path(&self, vertex: u32, _: Span) -> [Vec3A; 1] {
        [self.positions[vertex as usize]]
    }
}

/// The mesh after a number of collapses.
pub(super) struct CutOf<'a>(pub &'a Stage, pub u32);

impl Target<1> for CutOf<'_> {
    fn sheet(&self) -> &Sheet {
        &self.0.sheet
    }

    #[inline]
    fn path(&self, vertex: u32, _: Span) -> [Vec3A; 1] {
        [self.0.position_at(vertex, self.1)]
    }

    #[inline]
    fn poses(&self, triangle: u32, _: Span) -> Option<Poses<1>> {
        Some([self.0.corners(self.0.version_at(triangle, self.1)?)])
    }

    fn living(&self, hint: u32) -> u32 {
        let around = self.0.sheet.adjacency.neighbors(hint);
        let is_living =
            |&triangle: &u32| triangle != NONE && self.0.version_at(triangle, self.1).is_some();
        [hint]
            .into_iter()
            .chain(around)
            .find(is_living)
            .unwrap_or(self.0.survivor)
    }

    fn expiry(&self, triangle: u32) -> u32 {
        match self.0.version_at(triangle, self.1) {
            Some(version) => version.cuts.end,
            // It has no area, but its edges may be on the rim of a patch.
            None => {
                let vertices = self.0.sheet.triangles[triangle as usize];
                vertices.into_iter().fold(NONE, |first, vertex| {
                    first.min(self.0.next_move(vertex, self.1))
                })
            }
        }
    }
}

/// The finer level on its way to the coarser.
pub(super) struct BlendOf<'a>(pub &'a Stage);

impl Target<2> for BlendOf<'_> {
    fn sheet(&self) -> &Sheet {
        &self.0.sheet
    }

    #[inline(always)]
    fn path(&self, vertex: u32, span: Span) -> [Vec3A; 2] {
        let [from, to] = self.0.ends(vertex);
        [from.lerp(to, span[0]), from.lerp(to, span[1])]
    }
}
