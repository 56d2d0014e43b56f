//! Finds a patch of one surface that covers the shadow of a piece of the other.

use super::{
    prism::{SLACK, Shadow, WALLS},
    sheet::Sheet,
};
use crate::geometry::{NONE, Vec3x4};
use glam::{Vec3A, Vec4};

/// As a rule, a piece that needs more triangles than this is split instead.
const LARGEST_PATCH: usize = 1021;
/// A vertex with a longer path is most likely the hub of a fan.
const LONG_PATH: usize = 8;

/// The lowest bit of the byte of each edge.
const EDGES: u32 = 0x01_01_01;
/// The bits of a vertex's code that say it is outside the wall ahead of the ray, and left of the ray.
const AHEAD: u32 = 1;
const LEFT: u32 = 3;

/// Why no patch was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Uncovered {
    /// The edge that starts at this corner has no neighbour, and may pass through the shadow.
    Border { triangle: u32, corner: usize },
    /// The caller refused this triangle.
    Refused(u32),
    /// The patch is too large, or it covers the shadow an even number of times.
    Tangled,
}

/// Holds the last patch found, and the memory to find the next.
pub(super) struct Flood {
    /// The first `count` entries. There is always room for the neighbours of one more triangle.
    patch: Vec<u32>,
    count: usize,
    largest: usize,
    /// An open hash set, four times as long as `patch`. Each entry is a round, then a triangle;
    /// those of past rounds are free.
    table: Vec<u64>,
    round: u64,
}

impl Flood {
    /// Patches may have `widest` triangles, if that is more than usual.
    pub fn new(widest: usize) -> Self {
        let room = (LARGEST_PATCH + 3).next_power_of_two();
        Self {
            patch: vec![0; room],
            count: 0,
            largest: widest.max(LARGEST_PATCH),
            table: vec![0; 4 * room],
            round: 0,
        }
    }

    pub fn patch(&self) -> &[u32] {
        &self.patch[..self.count]
    }

    /// Spreads from `seed` across every edge that may pass through the shadow. On success, the patch
    /// covers the whole shadow wherever each vertex is in the hull of its `path`: its rim stays
    /// clear of the shadow, and winds around it an odd number of times.
    ///
    /// `accept` gets each triangle, with a quick bound on its gap to the piece.
    #[inline(always)]
    pub fn cover<const N: usize, Path: AsRef<[Vec3A]>>(
        &mut self,
        shadow: &Shadow<N>,
        sheet: &Sheet,
        path: impl Fn(u32) -> Path,
        seed: u32,
        mut accept: impl FnMut(u32, f32) -> bool,
    ) -> Result<(), Uncovered> {
        self.round += 1 << 32;
        self.count = 0;
        let rim = Rim::new(shadow).ok_or(Uncovered::Tangled)?;
        self.add(seed, true);
        let mut hub = None;
        let (mut done, mut crossings) = (0, 0);
        while done < self.count {
            let triangle = self.patch[done];
            done += 1;
            let vertices = sheet.triangles[triangle as usize];
            let mut classify = |vertex: u32| match path(vertex).as_ref() {
                path if path.len() <= LONG_PATH => rim.classify(path),
                path => rim.classify_hub(&mut hub, vertex, path),
            };
            let (a, b, c) = (
                classify(vertices[0]),
                classify(vertices[1]),
                classify(vertices[2]),
            );
            let height = a.1.max(b.1).max(c.1).w;
            if !accept(triangle, height + shadow.prism.thickness) {
                return Err(Uncovered::Refused(triangle));
            }
            if height > shadow.extent || self.count > self.largest {
                return Err(Uncovered::Tangled);
            }
            if self.count + 3 > self.patch.len() {
                self.grow();
            }

            // The three edges are judged together, a byte for each.
            let (from, to) = (a.0 | b.0 << 8 | c.0 << 16, b.0 | c.0 << 8 | a.0 << 16);
            let any_wall = |codes: u32| ((codes & (WALLS * EDGES)) + WALLS * EDGES) >> 3 & EDGES;
            let (mut open, straddling) = (any_wall(from & to) ^ EDGES, (from ^ to) >> LEFT & EDGES);
            crossings ^= (from & to) >> AHEAD & straddling;
            let neighbours = sheet.adjacency.neighbors(triangle);
            let is_border = |corner: usize| u32::from(neighbours[corner] == NONE) << (8 * corner);
            let borders = is_border(0) | is_border(1) | is_border(2);
            let mut unsure = open & (any_wall(from) & any_wall(to) | borders);
            while unsure != 0 {
                let (edge, corner) = (
                    unsure & unsure.wrapping_neg(),
                    unsure.trailing_zeros() as usize / 8,
                );
                unsure ^= edge;
                // Both triangles on an edge must judge it alike, to the last bit.
                let (start, end) = (vertices[corner], vertices[(corner + 1) % 3]);
                let (start, end) = (path(start.min(end)), path(start.max(end)));
                let is_short = start.as_ref().len().max(end.as_ref().len()) <= LONG_PATH;
                if (is_short || borders & edge != 0) && rim.passes_by(start.as_ref(), end.as_ref())
                {
                    open ^= edge;
                    if straddling & edge != 0 && rim.meets_ray(start.as_ref()[0], end.as_ref()[0]) {
                        crossings ^= edge;
                    }
                } else if borders & edge != 0 {
                    return Err(Uncovered::Border { triangle, corner });
                }
            }
            self.add(neighbours[0], open & 1 != 0);
            self.add(neighbours[1], open & 1 << 8 != 0);
            self.add(neighbours[2], open & 1 << 16 != 0);
        }
        if crossings.count_ones() % 2 == 1 {
            Ok(())
        } else {
            Err(Uncovered::Tangled)
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.patch.resize(2 * self.patch.len(), 0);
        self.table = vec![0; 4 * self.patch.len()];
        for index in 0..std::mem::take(&mut self.count) {
            self.add(self.patch[index], true);
        }
    }

    /// Whether a triangle is wanted, or new, cannot be predicted, so nothing branches on it.
    #[inline(always)]
    fn add(&mut self, triangle: u32, is_wanted: bool) {
        let entry = self.round | u64::from(triangle);
        let mut place = ((u64::from(triangle.wrapping_mul(0x9e37_79b9)) * self.table.len() as u64)
            >> 32) as usize;
        // While another triangle of this round is there.
        while (self.table[place] ^ entry).wrapping_sub(1) < u64::from(u32::MAX) {
            place = (place + 1) & (self.table.len() - 1);
        }
        let is_new = is_wanted & (self.table[place] != entry);
        self.table[place] = std::hint::select_unpredictable(is_new, entry, self.table[place]);
        self.patch[self.count] = triangle;
        self.count += usize::from(is_new);
    }
}

/// The tests for edges on the rim of a patch. Its winding is counted on a ray from the centre of the
/// shadow, which runs along the first wall and leaves through the second.
struct Rim<'a, const N: usize> {
    shadow: &'a Shadow<N>,
    ray: Vec3A,
    /// From the centre.
    corners: [Vec3x4; N],
}

impl<'a, const N: usize> Rim<'a, N> {
    /// `None` if the first edge is too steep to give the ray a direction.
    #[inline(always)]
    fn new(shadow: &'a Shadow<N>) -> Option<Self> {
        let (centre, edge) = (shadow.prism.origin, shadow.prism.first_edge);
        let ray = edge.reject_from_normalized(shadow.direction);
        (ray.length_squared() * 4.0 > edge.length_squared()).then(|| Self {
            shadow,
            ray,
            corners: std::array::from_fn(|pose| {
                let [a, b, c] = shadow.poses[pose];
                Vec3x4::new(a - centre, b - centre, c - centre, Vec3A::ZERO)
            }),
        })
    }

    /// A bit for each wall that all the path is outside, and bit [`LEFT`] for its first point.
    /// Then its greatest height, in the last lane.
    #[inline(always)]
    fn classify(&self, path: &[Vec3A]) -> (u32, Vec4) {
        let prism = &self.shadow.prism;
        let first = prism.locate(path[0]);
        let (mut most, mut heights) = (first, first.abs());
        for &point in &path[1..] {
            let place = prism.locate(point);
            (most, heights) = (most.max(place), heights.max(place.abs()));
        }
        let left = first.cmpgt(prism.offsets).bitmask() & 1;
        (
            most.cmplt(Vec4::ZERO).bitmask() & WALLS | left << LEFT,
            heights,
        )
    }

    /// [`classify`](Self::classify), done once for all the triangles around a hub.
    #[cold]
    fn classify_hub(
        &self,
        last: &mut Option<(u32, (u32, Vec4))>,
        vertex: u32,
        path: &[Vec3A],
    ) -> (u32, Vec4) {
        let known = last.filter(|&(hub, _)| hub == vertex);
        last.insert(known.unwrap_or_else(|| (vertex, self.classify(path))))
            .1
    }

    /// Whether a line along the edge parts it from the shadow.
    #[inline(always)]
    fn passes_by(&self, from: &[Vec3A], to: &[Vec3A]) -> bool {
        let centre = self.shadow.prism.origin;
        let edge = (to[0] - from[0]) + (to[to.len() - 1] - from[from.len() - 1]);
        let across = edge.cross(self.shadow.direction);
        // Turned away from the centre, which is in the shadow.
        let across = across * 1.0f32.copysign(across.dot(from[0] - centre));
        let nearest = |path: &[Vec3A]| {
            path.iter().fold(Vec3A::INFINITY, |least, &point| {
                least.min(across.dot_into_vec(point - centre))
            })
        };
        let clearance =
            nearest(from).min(nearest(to)).x - SLACK * self.shadow.extent * edge.length();
        let farthest = self.corners[0]
            .dot(across)
            .max(self.corners[N - 1].dot(across));
        farthest.cmplt(Vec4::splat(clearance)).all()
    }

    /// For an edge whose ends are on either side of the ray's line.
    #[inline]
    fn meets_ray(&self, from: Vec3A, to: Vec3A) -> bool {
        let prism = &self.shadow.prism;
        let along = |point: Vec3A| self.ray.dot(point - prism.origin);
        let aside = |point: Vec3A| (prism.locate(point).x - prism.offsets.x).abs();
        along(from) * aside(to) + along(to) * aside(from) > 0.0
    }
}
