//! How far apart two triangles can be along one direction, where their shadows overlap.

use crate::geometry::{Corners, Vec3x4, area_normal, centroid};
use glam::{Vec3A, Vec4, Vec4Swizzles};

/// A triangle that stands still (one pose), or moves in a straight line (two). It stays within the
/// convex hull of its poses, which is all that the tests here rely on.
pub(super) type Poses<const N: usize> = [Corners; N];

/// More than the rounding error of a sideways distance, for each unit of distance from the origin.
pub(super) const SLACK: f32 = 4.0 * f32::EPSILON;

/// The lanes of [`Prism::locate`] that belong to walls.
pub(super) const WALLS: u32 = 0b111;

#[inline(always)]
pub(super) fn halfway<const N: usize>(poses: &Poses<N>) -> Corners {
    if N == 1 {
        poses[0]
    } else {
        mix(&poses[0], &poses[N - 1], 0.5)
    }
}

#[inline(always)]
pub(super) fn mix(from: &Corners, to: &Corners, blend: f32) -> Corners {
    let at = |corner: usize| from[corner].lerp(to[corner], blend);
    [at(0), at(1), at(2)]
}

/// The first and the second half of a motion.
#[inline]
pub(super) fn halves<const N: usize>(poses: &Poses<N>) -> [Poses<N>; 2] {
    let (mut early, mut late) = (*poses, *poses);
    (early[N - 1], late[0]) = (halfway(poses), halfway(poses));
    [early, late]
}

/// Whether a plane leans so far from facing `direction` that heights over it mean little.
#[inline(always)]
pub(super) fn is_steep(normal: Vec3A, direction: Vec3A) -> bool {
    16.0 * normal.dot(direction).powi(2) < normal.length_squared()
}

#[inline(always)]
fn edges_of([a, b, c]: Corners) -> [Vec3A; 3] {
    [b - a, c - b, a - c]
}

/// A triangle of about the shape of the hull of the poses. A sliver that moves sideways sweeps far
/// more than itself, and walls parallel to its edges would meet very far away.
#[inline(always)]
pub(super) fn frame_of<const N: usize>(poses: &Poses<N>) -> Corners {
    let middle = halfway(poses);
    if N == 1 {
        return middle;
    }
    // How far the corners cross each edge, against how far the opposite corner is from it.
    let normal = area_normal(middle);
    let [ab, bc, ca] = edges_of(middle);
    let walls = Vec3x4::new(
        normal.cross(ab),
        normal.cross(bc),
        normal.cross(ca),
        Vec3A::ZERO,
    );
    let crossing = |corner: usize| walls.dot(poses[N - 1][corner] - poses[0][corner]).abs();
    if crossing(0).max(crossing(1)).max(crossing(2)).element_sum() < 4.0 * normal.length_squared() {
        middle
    } else {
        spanning_triangle(poses.as_flattened())
    }
}

fn spanning_triangle(points: &[Vec3A]) -> Corners {
    fn farthest(points: &[Vec3A], distance: impl Fn(Vec3A) -> f32) -> Vec3A {
        let further =
            |best: (Vec3A, f32), next: (Vec3A, f32)| if next.1 > best.1 { next } else { best };
        points
            .iter()
            .map(|&point| (point, distance(point)))
            .fold((points[0], 0.0), further)
            .0
    }
    let a = farthest(points, |point| point.distance_squared(points[0]));
    let b = farthest(points, |point| point.distance_squared(a));
    [
        a,
        b,
        farthest(points, |point| area_normal([a, b, point]).length_squared()),
    ]
}

/// Three walls along the direction, and a slab across it, that together hold a triangle's poses.
/// Each plane is pushed out until it does, so none relies on the triangle being well shaped.
#[derive(Clone, Copy)]
pub(super) struct Prism {
    pub origin: Vec3A,
    /// The first wall runs along it.
    pub first_edge: Vec3A,
    planes: Vec3x4,
    /// What [`locate`](Self::locate) gives for the origin.
    pub offsets: Vec4,
    /// From the middle of the slab to either face, along the direction.
    pub thickness: f32,
}

impl Prism {
    /// `slack` moves the walls further out, to cover rounding.
    #[inline(always)]
    pub fn new<const N: usize>(poses: &Poses<N>, direction: Vec3A, slack: f32) -> Self {
        let frame = frame_of(poses);
        Self::along(edges_of(frame), area_normal(frame), poses, direction, slack)
    }

    /// The walls run along `edges`, with the inside to their left as seen from where `normal` points.
    #[inline(always)]
    fn along<const N: usize>(
        [ab, bc, ca]: [Vec3A; 3],
        normal: Vec3A,
        poses: &Poses<N>,
        direction: Vec3A,
        slack: f32,
    ) -> Self {
        let facing = normal.dot(direction);
        let is_flat = !is_steep(normal, direction) && facing.abs() > f32::MIN_POSITIVE.sqrt();
        let up = if is_flat { normal / facing } else { direction };
        let turn = direction * 1.0f32.copysign(facing);
        let planes = Vec3x4::new(turn.cross(ab), turn.cross(bc), turn.cross(ca), up);
        // A wall's rounding goes with the length of its edge, however short that edge's shadow is.
        let lengths = Vec3x4::new(ab, bc, ca, Vec3A::ZERO).lengths();
        let origin = centroid(halfway(poses));
        let (mut low, mut high) = (Vec4::INFINITY, Vec4::NEG_INFINITY);
        for &point in poses.as_flattened() {
            let place = planes.dot(point - origin);
            (low, high) = (low.min(place), high.max(place));
        }
        let thickness = (high.w - low.w) * 0.5;
        Self {
            origin,
            first_edge: ab,
            planes,
            offsets: (lengths * slack).with_w(-thickness) - low,
            thickness,
        }
    }

    /// How far inside each wall a point is, each on its own scale, and its height over the slab's middle.
    #[inline(always)]
    pub fn locate(&self, point: Vec3A) -> Vec4 {
        self.planes.dot(point - self.origin) + self.offsets
    }

    /// Whether `height` is at most `gap` all over the part of the hull of `points` that lies
    /// between the walls. It must be a convex function of the height over the slab's middle.
    ///
    /// It is enough that `height + weight * inside <= gap` at every point, for one wall and one
    /// weight that is not negative. Points outside that wall bound the weight from below, and
    /// the others from above.
    #[inline(always)]
    fn clears(&self, points: &[Vec3A], gap: f32, height: impl Fn(Vec4) -> Vec4) -> bool {
        const TINY: Vec4 = Vec4::splat(1e-30);
        let gap = Vec4::splat(gap - self.thickness);
        let (mut least, mut most) = (Vec4::ZERO, Vec4::INFINITY);
        for &point in points {
            let place = self.locate(point);
            let outside = place.cmplt(Vec4::ZERO);
            let weight = (gap - height(place.wwww())) / place.abs().max(TINY);
            least = least.min(Vec4::select(outside, weight, Vec4::ZERO));
            most = most.min(Vec4::select(outside, Vec4::INFINITY, weight));
        }
        (-least).cmple(most).bitmask() & WALLS != 0
    }
}

/// A piece of one surface, seen along a direction.
pub(super) struct Shadow<const N: usize> {
    pub poses: Poses<N>,
    /// Of unit length.
    pub direction: Vec3A,
    /// No point of a patch may be further from the piece than about this, which limits its rounding.
    pub extent: f32,
    pub prism: Prism,
}

impl<const N: usize> Shadow<N> {
    #[inline(always)]
    pub fn new(poses: Poses<N>, direction: Vec3A, extent: f32) -> Self {
        Self {
            prism: Prism::new(&poses, direction, SLACK * extent),
            poses,
            direction,
            extent,
        }
    }

    /// The piece drawn in toward its centre, so that it clears borders and creases that only touch
    /// it. No point moves further than `margin`, and all move across the direction. `reach` is the
    /// size of the other surface's largest triangle, plus the largest gap that will be asked about.
    #[inline(always)]
    pub fn shrunk(mut poses: Poses<N>, direction: Vec3A, margin: f32, reach: f32) -> Self {
        let centre = centroid(halfway(&poses));
        let points = poses.as_flattened_mut();
        let radius = points
            .iter()
            .fold(f32::MIN_POSITIVE, |most, point| {
                most.max(point.distance_squared(centre))
            })
            .sqrt();
        let share = (margin / radius).min(0.5);
        for point in points {
            *point -= (*point - centre).reject_from_normalized(direction) * share;
        }
        Self::new(poses, direction, radius + reach)
    }

    /// True only if every point of `other` that is in line with a point of the piece is within `gap`
    /// of it. For triangles that stand still it is exact: the largest gap is at a corner of one, or
    /// where two edges cross, so one wall of one of the two prisms shows it.
    #[inline(always)]
    pub fn is_within<const M: usize>(&self, other: &Poses<M>, gap: f32) -> bool {
        self.prism.clears(other.as_flattened(), gap, Vec4::abs)
            || self.is_within_by_sides(other, gap)
    }

    #[inline(never)]
    fn is_within_by_sides<const M: usize>(&self, other: &Poses<M>, gap: f32) -> bool {
        let theirs = Prism::new(other, self.direction, SLACK * self.extent);
        let (our_points, their_points) = (self.poses.as_flattened(), other.as_flattened());
        theirs.clears(our_points, gap, Vec4::abs)
            || [1.0, -1.0].into_iter().all(|side| {
                self.prism.clears(their_points, gap, |height| height * side)
                    || theirs.clears(our_points, gap, |height| height * -side)
            })
    }

    /// The hull of a motion has more sides than a prism. A crease or a border that it touches runs
    /// along one of these: an edge at either end of the motion, or the track of a corner.
    #[inline(never)]
    pub fn is_within_closely<const M: usize>(&self, other: &Poses<M>, gap: f32) -> bool {
        self.is_within(other, gap)
            || self.is_cleared_by_hull(&self.poses, other.as_flattened(), gap)
            || self.is_cleared_by_hull(other, self.poses.as_flattened(), gap)
    }

    fn is_cleared_by_hull<const K: usize>(
        &self,
        poses: &Poses<K>,
        points: &[Vec3A],
        gap: f32,
    ) -> bool {
        let tracks = [0, 1, 2].map(|corner| poses[K - 1][corner] - poses[0][corner]);
        let sides = [
            edges_of(poses[0]),
            edges_of(poses[K - 1]),
            tracks,
            tracks.map(|track| -track),
        ];
        K > 1
            && sides.into_iter().any(|edges| {
                Prism::along(
                    edges,
                    area_normal(halfway(poses)),
                    poses,
                    self.direction,
                    SLACK * self.extent,
                )
                .clears(points, gap, Vec4::abs)
            })
    }
}
