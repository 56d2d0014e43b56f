//! The gap test of the patch certificate: how far apart two triangles can be along one direction,
//! where their projections overlap. Either may move, and is then replaced by its convex hull.

use crate::geometry::{Corners, Vec3x4, area_normal, centroid};
use glam::{Vec3A, Vec4, Vec4Swizzles};

/// A static triangle (`N` = 1), or a linearly moving one at the start and end of its motion (`N` =
/// 2). It stays within the convex hull of these corners, which is all that the tests here rely on.
pub(super) type SweptTriangle<const N: usize> = [Corners; N];

/// Exceeds the rounding error of a distance to a side plane, for each unit of distance from the
/// origin.
pub(super) const PLANE_ROUNDING: f32 = 4.0 * f32::EPSILON;

/// The lanes of [`BoundingPrism::locate`] that belong to side planes, as a bit mask.
pub(super) const SIDE_PLANES: u32 = 0b111;

/// The triangle in the middle of its motion.
#[inline(always)]
pub(super) fn halfway<const N: usize>(swept: &SweptTriangle<N>) -> Corners {
    if N == 1 {
        swept[0]
    } else {
        lerp_corners(&swept[0], &swept[N - 1], 0.5)
    }
}

#[inline(always)]
pub(super) fn lerp_corners(from: &Corners, to: &Corners, blend: f32) -> Corners {
    let at = |corner: usize| from[corner].lerp(to[corner], blend);
    [at(0), at(1), at(2)]
}

/// The first and the second half of a motion.
#[inline]
pub(super) fn halves<const N: usize>(swept: &SweptTriangle<N>) -> [SweptTriangle<N>; 2] {
    let (mut early, mut late) = (*swept, *swept);
    (early[N - 1], late[0]) = (halfway(swept), halfway(swept));
    [early, late]
}

/// Whether a plane is so nearly parallel to `direction` that heights over it mean little.
#[inline(always)]
pub(super) fn is_steep(normal: Vec3A, direction: Vec3A) -> bool {
    16.0 * normal.dot(direction).powi(2) < normal.length_squared()
}

#[inline(always)]
fn edges_of([a, b, c]: Corners) -> [Vec3A; 3] {
    [b - a, c - b, a - c]
}

/// A triangle of about the shape of the swept hull. A sliver that moves sideways sweeps far more
/// than itself, and side planes parallel to its edges would meet very far away.
#[inline(always)]
pub(super) fn hull_triangle<const N: usize>(swept: &SweptTriangle<N>) -> Corners {
    let middle = halfway(swept);
    if N == 1 {
        return middle;
    }
    // Compare how far the corners move across each edge with the triangle's height over that edge.
    let normal = area_normal(middle);
    let [ab, bc, ca] = edges_of(middle);
    let side_normals = Vec3x4::new(
        normal.cross(ab),
        normal.cross(bc),
        normal.cross(ca),
        Vec3A::ZERO,
    );
    let crossing = |corner: usize| {
        side_normals
            .dot(swept[N - 1][corner] - swept[0][corner])
            .abs()
    };
    if crossing(0).max(crossing(1)).max(crossing(2)).element_sum() < 4.0 * normal.length_squared() {
        middle
    } else {
        spanning_triangle(swept.as_flattened())
    }
}

/// Three of `points` that are far apart, chosen greedily.
fn spanning_triangle(points: &[Vec3A]) -> Corners {
    fn farthest(points: &[Vec3A], distance: impl Fn(Vec3A) -> f32) -> Vec3A {
        let mut best = (points[0], 0.0);
        for &point in points {
            let distance = distance(point);
            if distance > best.1 {
                best = (point, distance);
            }
        }
        best.0
    }
    let a = farthest(points, |point| point.distance_squared(points[0]));
    let b = farthest(points, |point| point.distance_squared(a));
    [
        a,
        b,
        farthest(points, |point| area_normal([a, b, point]).length_squared()),
    ]
}

/// A bounding volume for a swept triangle: three side planes parallel to the projection direction,
/// and a slab across it. Each plane is pushed out until it holds all the corners, so none relies on
/// the triangle being well shaped.
#[derive(Clone, Copy)]
pub(super) struct BoundingPrism {
    pub origin: Vec3A,
    /// The first side plane runs along this edge.
    pub first_edge: Vec3A,
    /// The inward normals of the side planes, and in the last lane the slab's normal.
    planes: Vec3x4,
    /// What [`locate`](Self::locate) gives for the origin.
    pub offsets: Vec4,
    /// From the middle of the slab to either face, along the direction.
    pub thickness: f32,
}

impl BoundingPrism {
    /// `slack` moves the side planes farther out, to cover rounding.
    #[inline(always)]
    pub fn new<const N: usize>(swept: &SweptTriangle<N>, direction: Vec3A, slack: f32) -> Self {
        let frame = hull_triangle(swept);
        Self::along(edges_of(frame), area_normal(frame), swept, direction, slack)
    }

    /// The side planes run along the given edges, with the inside to their left as seen from where
    /// `normal` points.
    #[inline(always)]
    fn along<const N: usize>(
        [ab, bc, ca]: [Vec3A; 3],
        normal: Vec3A,
        swept: &SweptTriangle<N>,
        direction: Vec3A,
        slack: f32,
    ) -> Self {
        let facing = normal.dot(direction);
        let is_flat = !is_steep(normal, direction) && facing.abs() > f32::MIN_POSITIVE.sqrt();
        let up = if is_flat { normal / facing } else { direction };
        let axis = direction * 1.0f32.copysign(facing);
        let planes = Vec3x4::new(axis.cross(ab), axis.cross(bc), axis.cross(ca), up);
        // A side plane's rounding error grows with its edge's length, however short that is in
        // projection.
        let lengths = Vec3x4::new(ab, bc, ca, Vec3A::ZERO).lengths();
        let origin = centroid(halfway(swept));
        let (mut min, mut max) = (Vec4::INFINITY, Vec4::NEG_INFINITY);
        for &point in swept.as_flattened() {
            let coordinates = planes.dot(point - origin);
            min = min.min(coordinates);
            max = max.max(coordinates);
        }
        let thickness = (max.w - min.w) * 0.5;
        Self {
            origin,
            first_edge: ab,
            planes,
            offsets: (lengths * slack).with_w(-thickness) - min,
            thickness,
        }
    }

    /// How far inside each side plane a point is, each on its own scale, and in the last lane its
    /// height over the middle of the slab.
    #[inline(always)]
    pub fn locate(&self, point: Vec3A) -> Vec4 {
        self.planes.dot(point - self.origin) + self.offsets
    }

    /// Whether `height` is at most `gap` all over the part of the hull of `points` that lies
    /// between the side planes. `height` must be a convex function of the height over the middle of
    /// the slab.
    ///
    /// It is enough that `height + weight * inside <= gap` at every point, for one side plane and
    /// one weight that is not negative: a Lagrange multiplier. Points outside that plane bound the
    /// weight from below, and the others from above.
    #[inline(always)]
    fn bounds_gap(&self, points: &[Vec3A], gap: f32, height: impl Fn(Vec4) -> Vec4) -> bool {
        const TINY: Vec4 = Vec4::splat(1e-30);
        let gap = Vec4::splat(gap - self.thickness);
        let (mut min_weight, mut max_weight) = (Vec4::ZERO, Vec4::INFINITY);
        for &point in points {
            let coordinates = self.locate(point);
            let outside = coordinates.cmplt(Vec4::ZERO);
            let weight = (gap - height(coordinates.wwww())) / coordinates.abs().max(TINY);
            min_weight = min_weight.min(Vec4::select(outside, weight, Vec4::ZERO));
            max_weight = max_weight.min(Vec4::select(outside, Vec4::INFINITY, weight));
        }
        (-min_weight).cmple(max_weight).bitmask() & SIDE_PLANES != 0
    }
}

/// A swept triangle, projected along a direction.
pub(super) struct ProjectedTriangle<const N: usize> {
    pub swept: SweptTriangle<N>,
    /// Of unit length.
    pub direction: Vec3A,
    /// No point of a patch may be farther from the triangle than about this, which limits rounding.
    pub extent: f32,
    pub prism: BoundingPrism,
}

impl<const N: usize> ProjectedTriangle<N> {
    #[inline(always)]
    pub fn new(swept: SweptTriangle<N>, direction: Vec3A, extent: f32) -> Self {
        Self {
            prism: BoundingPrism::new(&swept, direction, PLANE_ROUNDING * extent),
            swept,
            direction,
            extent,
        }
    }

    /// The triangle inset toward its center, so that it clears borders and creases that only touch
    /// it. No point moves farther than `margin`, and all move across the direction.
    ///
    /// `search_radius` is the size of the other surface's largest triangle, plus the largest gap
    /// that will be tested.
    #[inline(always)]
    pub fn inset(
        mut swept: SweptTriangle<N>,
        direction: Vec3A,
        margin: f32,
        search_radius: f32,
    ) -> Self {
        let center = centroid(halfway(&swept));
        let points = swept.as_flattened_mut();
        let radius = points
            .iter()
            .fold(f32::MIN_POSITIVE, |max, point| {
                max.max(point.distance_squared(center))
            })
            .sqrt();
        let fraction = (margin / radius).min(0.5);
        for point in points {
            *point -= (*point - center).reject_from_normalized(direction) * fraction;
        }
        Self::new(swept, direction, radius + search_radius)
    }

    /// The gap test. True only if every point of `other` is within `gap` of each point of this
    /// triangle that projects to the same place.
    ///
    /// For static triangles it is exact: the largest gap is at a corner of one, or where two edges
    /// cross, so one side plane of one of the two prisms shows it.
    #[inline(always)]
    pub fn is_within<const M: usize>(&self, other: &SweptTriangle<M>, gap: f32) -> bool {
        self.prism.bounds_gap(other.as_flattened(), gap, Vec4::abs)
            || self.is_within_by_sides(other, gap)
    }

    /// The slow part of the gap test: tries the other prism, then above and below separately.
    #[inline(never)]
    fn is_within_by_sides<const M: usize>(&self, other: &SweptTriangle<M>, gap: f32) -> bool {
        let theirs = BoundingPrism::new(other, self.direction, PLANE_ROUNDING * self.extent);
        let (our_points, their_points) = (self.swept.as_flattened(), other.as_flattened());
        theirs.bounds_gap(our_points, gap, Vec4::abs)
            || [1.0, -1.0].into_iter().all(|side| {
                self.prism
                    .bounds_gap(their_points, gap, |height| height * side)
                    || theirs.bounds_gap(our_points, gap, |height| height * -side)
            })
    }

    /// A tighter, slower [`is_within`](Self::is_within) for moving triangles.
    ///
    /// A swept hull has more sides than a prism. A crease or a border that it touches runs along an
    /// edge at either end of the motion, or along the track of a corner, so those are tried as side
    /// planes too.
    #[inline(never)]
    pub fn is_within_tight<const M: usize>(&self, other: &SweptTriangle<M>, gap: f32) -> bool {
        self.is_within(other, gap)
            || self.hull_bounds_gap(&self.swept, other.as_flattened(), gap)
            || self.hull_bounds_gap(other, self.swept.as_flattened(), gap)
    }

    fn hull_bounds_gap<const K: usize>(
        &self,
        swept: &SweptTriangle<K>,
        points: &[Vec3A],
        gap: f32,
    ) -> bool {
        let tracks = [0, 1, 2].map(|corner| swept[K - 1][corner] - swept[0][corner]);
        let sides = [
            edges_of(swept[0]),
            edges_of(swept[K - 1]),
            tracks,
            tracks.map(|track| -track),
        ];
        K > 1
            && sides.into_iter().any(|edges| {
                BoundingPrism::along(
                    edges,
                    area_normal(halfway(swept)),
                    swept,
                    self.direction,
                    PLANE_ROUNDING * self.extent,
                )
                .bounds_gap(points, gap, Vec4::abs)
            })
    }
}
