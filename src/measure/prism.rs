//! How far apart two triangles can be along one direction, where their shadows overlap.

use super::sheet::Corners;
use glam::{Vec3A, Vec4};

/// A triangle that stands still (one pose), or moves in a straight line (two). It stays within the
/// convex hull of its poses, which is all that the tests here rely on.
pub(super) type Poses<const N: usize> = [Corners; N];

/// A plane that leans further from the direction than this cosine does not measure heights.
const STEEPEST: f32 = 0.25;

/// The lanes of [`Prism::locate`] that belong to walls.
pub(super) const WALLS: u32 = 0b111;

const ABOVE: u32 = 0b01;
const BELOW: u32 = 0b10;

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

#[inline(always)]
pub(super) fn centre_of([a, b, c]: Corners) -> Vec3A {
    (a + b + c) * (1.0 / 3.0)
}

/// As long as twice the area.
#[inline(always)]
pub(super) fn normal_of([a, b, c]: Corners) -> Vec3A {
    (b - a).cross(c - a)
}

/// Four vectors, one to a lane.
#[derive(Clone, Copy)]
pub(super) struct Lanes([Vec4; 3]);

impl Lanes {
    #[inline(always)]
    pub fn new(a: Vec3A, b: Vec3A, c: Vec3A, d: Vec3A) -> Self {
        let [a, b, c, d] = [a.extend(0.0), b.extend(0.0), c.extend(0.0), d.extend(0.0)];
        let rows = glam::Mat4::from_cols(a, b, c, d).transpose();
        Self([rows.x_axis, rows.y_axis, rows.z_axis])
    }

    #[inline(always)]
    pub fn dot(&self, vector: Vec3A) -> Vec4 {
        self.0[0] * vector.x + self.0[1] * vector.y + self.0[2] * vector.z
    }

    #[inline(always)]
    fn lengths(&self) -> Vec4 {
        let [x, y, z] = self.0;
        (x * x + y * y + z * z).sqrt()
    }
}

/// Three walls along the direction, and a slab across it, that together hold a triangle's poses.
/// Each plane is pushed out until it does, so none relies on the triangle being well shaped.
#[derive(Clone, Copy)]
pub(super) struct Prism {
    pub origin: Vec3A,
    planes: Lanes,
    offsets: Vec4,
    /// From the middle of the slab to either face, along the direction.
    pub thickness: f32,
}

impl Prism {
    /// `slack` moves the walls further out, to cover rounding.
    #[inline(always)]
    pub fn new<const N: usize>(poses: &Poses<N>, direction: Vec3A, slack: f32) -> Self {
        let middle @ [a, b, c] = halfway(poses);
        let normal = normal_of(middle);
        let facing = normal.dot(direction);
        let up = if facing * facing
            > STEEPEST * STEEPEST * normal.length_squared() + f32::MIN_POSITIVE
        {
            normal / facing
        } else {
            direction
        };
        let turn = direction * 1.0f32.copysign(facing);
        let planes = Lanes::new(turn.cross(b - a), turn.cross(c - b), turn.cross(a - c), up);
        let origin = centre_of(middle);
        let (mut low, mut high) = (Vec4::INFINITY, Vec4::NEG_INFINITY);
        for &point in poses.as_flattened() {
            let place = planes.dot(point - origin);
            (low, high) = (low.min(place), high.max(place));
        }
        let thickness = (high.w - low.w) * 0.5;
        Self {
            origin,
            planes,
            offsets: (planes.lengths() * slack).with_w(-thickness) - low,
            thickness,
        }
    }

    /// How far inside each wall a point is, each on its own scale, and its height over the slab's middle.
    #[inline(always)]
    pub fn locate(&self, point: Vec3A) -> Vec4 {
        self.planes.dot(point - self.origin) + self.offsets
    }

    /// Whether the part of the hull of `points` between the walls is nowhere more than `gap`
    /// [`ABOVE`] the triangle, and nowhere more than that [`BELOW`] it.
    ///
    /// It is enough that `height + weight * inside <= gap` at every point, for one wall and one
    /// weight that is not negative. Points outside that wall bound the weight from below, and
    /// the others from above.
    #[inline(always)]
    fn clears(&self, points: &[Vec3A], gap: f32) -> u32 {
        const TINY: Vec4 = Vec4::splat(1e-30);
        let gap = Vec4::splat(gap - self.thickness);
        let (mut least, mut most) = ([Vec4::ZERO; 2], [Vec4::INFINITY; 2]);
        for &point in points {
            let place = self.locate(point);
            let outside = place.cmplt(-TINY);
            let scale = Vec4::select(outside, place, place.max(TINY)).recip();
            let height = Vec4::splat(place.w);
            for (side, room) in [gap - height, gap + height].into_iter().enumerate() {
                let weight = room * scale;
                least[side] = least[side].max(Vec4::select(outside, weight, Vec4::ZERO));
                most[side] = most[side].min(Vec4::select(outside, Vec4::INFINITY, weight));
            }
        }
        let holds = |side: usize| u32::from(least[side].cmple(most[side]).bitmask() & WALLS != 0);
        (holds(0) * ABOVE) | (holds(1) * BELOW)
    }
}

/// A piece of one surface, seen along a direction.
pub(super) struct Shadow<const N: usize> {
    pub poses: Poses<N>,
    /// Of unit length.
    pub direction: Vec3A,
    /// More than the rounding error of any sideways distance from the piece to a triangle near it.
    pub slack: f32,
    pub prism: Prism,
}

impl<const N: usize> Shadow<N> {
    #[inline(always)]
    pub fn new(poses: Poses<N>, direction: Vec3A, slack: f32) -> Self {
        Self {
            prism: Prism::new(&poses, direction, slack),
            poses,
            direction,
            slack,
        }
    }

    /// The piece drawn in toward its centre, so that it clears borders and creases that only touch
    /// it. No point moves further than `margin`, and all move across the direction. `reach` is the
    /// size of the other surface's largest triangle.
    #[inline(always)]
    pub fn shrunk(mut poses: Poses<N>, direction: Vec3A, margin: f32, reach: f32) -> Self {
        let centre = centre_of(halfway(&poses));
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
        Self::new(poses, direction, 4.0 * f32::EPSILON * (radius + reach))
    }

    /// True only if every point of `other` that is in line with a point of the piece is within `gap`
    /// of it. For triangles that stand still it is exact: the largest gap is at a corner of one, or
    /// where two edges cross, so one wall of one of the two prisms shows it.
    #[inline(always)]
    pub fn is_within<const M: usize>(&self, other: &Poses<M>, gap: f32) -> bool {
        let ours = self.prism.clears(other.as_flattened(), gap);
        if ours == ABOVE | BELOW {
            return true;
        }
        let theirs =
            Prism::new(other, self.direction, self.slack).clears(self.poses.as_flattened(), gap);
        (ours & ABOVE != 0 || theirs & BELOW != 0) && (ours & BELOW != 0 || theirs & ABOVE != 0)
    }
}
