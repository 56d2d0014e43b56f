//! The cover test of the patch certificate: finds a patch of one surface that covers the projection
//! of a triangle of the other.
//!
//! A flood fill crosses every edge that may touch the projection, so the patch's boundary stays
//! clear of it. If that boundary also has an odd winding number around it, every line through the
//! triangle along the projection direction meets the patch. This is an argument modulo 2, so it
//! needs no manifold, no orientation and no absence of folds.

use super::{
    prism::{PLANE_ROUNDING, ProjectedTriangle, SIDE_PLANES},
    surface::IndexedSurface,
};
use crate::geometry::{NONE, Vec3x4};
use glam::{Vec3A, Vec4};

/// By default, a triangle whose patch would be larger than this is subdivided instead.
const DEFAULT_MAX_PATCH_SIZE: usize = 1021;
/// A vertex whose path has more positions than this is most likely the center of a fan.
const LONG_PATH: usize = 8;

// Each vertex gets an outcode, as in line clipping: bits 0 to 2 say which side planes of the
// bounding prism it is outside of. A triangle's three outcodes are packed into one word, a byte
// each.

/// The lowest bit of each of the three bytes.
const EDGE_BITS: u32 = 0x01_01_01;
/// The bit of the side plane that the winding ray leaves through.
const RAY_EXIT_PLANE_BIT: u32 = 1;
/// The bit that says that a vertex is left of the winding ray.
const LEFT_BIT: u32 = 3;

/// Why no covering patch was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum CoverFailure {
    /// The edge that starts at this corner has no neighbor, and may pass through the projection.
    Border { triangle: u32, corner: usize },
    /// The caller rejected this triangle.
    Rejected(u32),
    /// The patch is too large, or it covers the projection an even number of times.
    Inconclusive,
}

/// The last patch found, and the scratch memory to find the next.
pub(super) struct PatchFinder {
    /// The patch is the first `count` entries. There is always room for the neighbors of one more
    /// triangle.
    patch: Vec<u32>,
    count: usize,
    max_size: usize,
    /// The patch as a hash set with open addressing, four times as long as `patch`. An entry has a
    /// generation in its upper half and a triangle in its lower. Those of past generations are
    /// free.
    table: Vec<u64>,
    /// The current generation, in the upper 32 bits. Advancing it clears the table.
    generation: u64,
}

impl PatchFinder {
    /// Patches may have `max_size` triangles, if that is more than usual.
    pub fn new(max_size: usize) -> Self {
        let capacity = (DEFAULT_MAX_PATCH_SIZE + 3).next_power_of_two();
        Self {
            patch: vec![0; capacity],
            count: 0,
            max_size: max_size.max(DEFAULT_MAX_PATCH_SIZE),
            table: vec![0; 4 * capacity],
            generation: 0,
        }
    }

    pub fn patch(&self) -> &[u32] {
        &self.patch[..self.count]
    }

    /// Flood fills from `seed` across every edge that may pass through the projection. On success
    /// the patch covers the whole projection, wherever each vertex is within the convex hull of its
    /// `path`.
    ///
    /// `accept` is the gap test. It gets each triangle of the patch, with a cheap upper bound on
    /// its gap.
    #[inline(always)]
    pub fn cover<const N: usize, Path: AsRef<[Vec3A]>>(
        &mut self,
        projected: &ProjectedTriangle<N>,
        surface: &IndexedSurface,
        path: impl Fn(u32) -> Path,
        seed: u32,
        mut accept: impl FnMut(u32, f32) -> bool,
    ) -> Result<(), CoverFailure> {
        self.generation += 1 << 32;
        self.count = 0;
        let boundary = BoundaryTests::new(projected).ok_or(CoverFailure::Inconclusive)?;
        self.add(seed, true);
        let mut fan_center = None;
        let (mut done, mut crossings) = (0, 0);
        while done < self.count {
            let triangle = self.patch[done];
            done += 1;
            let vertices = surface.triangles[triangle as usize];
            let mut classify = |vertex: u32| match path(vertex).as_ref() {
                path if path.len() <= LONG_PATH => boundary.classify(path),
                path => boundary.classify_cached(&mut fan_center, vertex, path),
            };
            let (a, height_a) = classify(vertices[0]);
            let (b, height_b) = classify(vertices[1]);
            let (c, height_c) = classify(vertices[2]);
            let height = height_a.max(height_b).max(height_c).w;
            if !accept(triangle, height + projected.prism.thickness) {
                return Err(CoverFailure::Rejected(triangle));
            }
            if height > projected.extent || self.count > self.max_size {
                return Err(CoverFailure::Inconclusive);
            }
            if self.count + 3 > self.patch.len() {
                self.grow();
            }

            // The three edges are tested together, a byte for each. An edge is on the boundary if
            // both its ends are outside one side plane, and is otherwise open: the fill crosses it.
            let (from, to) = (a | b << 8 | c << 16, b | c << 8 | a << 16);
            // A bit for each byte in which any side plane's bit is set, by the carry of an addition.
            let any_plane = |codes: u32| {
                ((codes & (SIDE_PLANES * EDGE_BITS)) + SIDE_PLANES * EDGE_BITS) >> 3 & EDGE_BITS
            };
            let mut open = any_plane(from & to) ^ EDGE_BITS;
            let straddling = (from ^ to) >> LEFT_BIT & EDGE_BITS;
            crossings ^= (from & to) >> RAY_EXIT_PLANE_BIT & straddling;
            let neighbors = surface.adjacency.neighbors(triangle);
            let is_border = |corner: usize| u32::from(neighbors[corner] == NONE) << (8 * corner);
            let borders = is_border(0) | is_border(1) | is_border(2);
            // An open edge may still miss the projection, if it is a border or passes a corner.
            let mut undecided = open & (any_plane(from) & any_plane(to) | borders);
            while undecided != 0 {
                let edge = undecided & undecided.wrapping_neg();
                let corner = undecided.trailing_zeros() as usize / 8;
                undecided ^= edge;
                // Both triangles at an edge must reach the same verdict, so its ends are put in
                // order.
                let (start, end) = (vertices[corner], vertices[(corner + 1) % 3]);
                let (start, end) = (path(start.min(end)), path(start.max(end)));
                let is_short = start.as_ref().len().max(end.as_ref().len()) <= LONG_PATH;
                if (is_short || borders & edge != 0)
                    && boundary.is_separated(start.as_ref(), end.as_ref())
                {
                    open ^= edge;
                    if straddling & edge != 0
                        && boundary.crosses_ray(start.as_ref()[0], end.as_ref()[0])
                    {
                        crossings ^= edge;
                    }
                } else if borders & edge != 0 {
                    return Err(CoverFailure::Border { triangle, corner });
                }
            }
            self.add(neighbors[0], open & 1 != 0);
            self.add(neighbors[1], open & 1 << 8 != 0);
            self.add(neighbors[2], open & 1 << 16 != 0);
        }
        if crossings.count_ones() % 2 == 1 {
            Ok(())
        } else {
            Err(CoverFailure::Inconclusive)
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

    /// Adds a triangle if it is wanted and new. Neither can be predicted, so nothing branches on
    /// them.
    #[inline(always)]
    fn add(&mut self, triangle: u32, is_wanted: bool) {
        debug_assert!(!is_wanted || triangle != NONE);
        let entry = self.generation | u64::from(triangle);
        let mut bucket = ((u64::from(triangle.wrapping_mul(0x9e37_79b9)) * self.table.len() as u64)
            >> 32) as usize;
        // Probe past the other triangles of this generation.
        while (self.table[bucket] ^ entry).wrapping_sub(1) < u64::from(u32::MAX) {
            bucket = (bucket + 1) & (self.table.len() - 1);
        }
        let is_new = is_wanted & (self.table[bucket] != entry);
        self.table[bucket] = std::hint::select_unpredictable(is_new, entry, self.table[bucket]);
        self.patch[self.count] = triangle;
        self.count += usize::from(is_new);
    }
}

/// The tests for edges on the boundary of a patch. Its winding number is counted by crossings of a
/// ray from the projection's center, which runs along the first side plane and leaves through the
/// second.
struct BoundaryTests<'a, const N: usize> {
    projected: &'a ProjectedTriangle<N>,
    ray: Vec3A,
    /// The projected triangle's corners, relative to its center.
    corners: [Vec3x4; N],
}

impl<'a, const N: usize> BoundaryTests<'a, N> {
    /// `None` if the first edge is too steep to give the ray a direction.
    #[inline(always)]
    fn new(projected: &'a ProjectedTriangle<N>) -> Option<Self> {
        let (center, edge) = (projected.prism.origin, projected.prism.first_edge);
        let ray = edge.reject_from_normalized(projected.direction);
        (ray.length_squared() * 4.0 > edge.length_squared()).then(|| Self {
            projected,
            ray,
            corners: std::array::from_fn(|endpoint| {
                let [a, b, c] = projected.swept[endpoint];
                Vec3x4::new(a - center, b - center, c - center, Vec3A::ZERO)
            }),
        })
    }

    /// The outcode of a vertex's path, and its greatest absolute height in the last lane. A side
    /// plane's bit is set if all the path is outside it, and [`LEFT_BIT`] goes by the path's first
    /// point.
    #[inline(always)]
    fn classify(&self, path: &[Vec3A]) -> (u32, Vec4) {
        let prism = &self.projected.prism;
        let first = prism.locate(path[0]);
        let mut max_inside = first;
        let mut heights = first.abs();
        for &point in &path[1..] {
            let coordinates = prism.locate(point);
            max_inside = max_inside.max(coordinates);
            heights = heights.max(coordinates.abs());
        }
        let left = first.cmpgt(prism.offsets).bitmask() & 1;
        (
            max_inside.cmplt(Vec4::ZERO).bitmask() & SIDE_PLANES | left << LEFT_BIT,
            heights,
        )
    }

    /// Like [`classify`](Self::classify), but cached in `last` for all the triangles of a fan.
    #[cold]
    fn classify_cached(
        &self,
        last: &mut Option<(u32, (u32, Vec4))>,
        vertex: u32,
        path: &[Vec3A],
    ) -> (u32, Vec4) {
        match *last {
            Some((cached, class)) if cached == vertex => class,
            _ => {
                let class = self.classify(path);
                *last = Some((vertex, class));
                class
            }
        }
    }

    /// A separating-axis test: whether a line along the edge separates it from the projection.
    #[inline(always)]
    fn is_separated(&self, from: &[Vec3A], to: &[Vec3A]) -> bool {
        let center = self.projected.prism.origin;
        let edge = (to[0] - from[0]) + (to[to.len() - 1] - from[from.len() - 1]);
        let across = edge.cross(self.projected.direction);
        // Pointing away from the center, which is in the projection.
        let across = across * 1.0f32.copysign(across.dot(from[0] - center));
        let nearest = |path: &[Vec3A]| {
            path.iter().fold(Vec3A::INFINITY, |min, &point| {
                min.min(across.dot_into_vec(point - center))
            })
        };
        let clearance = nearest(from).min(nearest(to)).x
            - PLANE_ROUNDING * self.projected.extent * edge.length();
        let farthest = self.corners[0]
            .dot(across)
            .max(self.corners[N - 1].dot(across));
        farthest.cmplt(Vec4::splat(clearance)).all()
    }

    /// Whether an edge crosses the winding ray, given that its ends are on either side of the ray's
    /// line.
    #[inline]
    fn crosses_ray(&self, from: Vec3A, to: Vec3A) -> bool {
        let prism = &self.projected.prism;
        let along = |point: Vec3A| self.ray.dot(point - prism.origin);
        let aside = |point: Vec3A| (prism.locate(point).x - prism.offsets.x).abs();
        along(from) * aside(to) + along(to) * aside(from) > 0.0
    }
}
