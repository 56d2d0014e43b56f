//! A triangle of the source with its three edges side by side in lanes, so that a walk over the
//! source takes no branch but the choice of its next step.

use crate::geometry::TriangleId;
use glam::{Vec3A, Vec4, Vec4Swizzles};

const EDGES: u32 = 0b111;
const NONE: u32 = u32::MAX;

/// A triangle whose height is under this share of its length counts as its edges alone.
const LEAST_HEIGHT_SHARE: f32 = 1e-4;

/// One line of the cache.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Tile {
    /// For x, y and z: the three corners, then the unit normal or zero.
    axes: [Vec4; 3],
    neighbours: [u32; 3],
}

impl Tile {
    pub fn new([a, b, c]: [Vec3A; 3], neighbours: [Option<TriangleId>; 3]) -> Self {
        let longest = (a.distance_squared(b))
            .max(b.distance_squared(c))
            .max(c.distance_squared(a));
        let normal = (b - a).cross(c - a);
        let normal = match normal.length() > LEAST_HEIGHT_SHARE * longest {
            true => normal.normalize_or_zero(),
            false => Vec3A::ZERO,
        };
        Self {
            axes: [0, 1, 2].map(|axis| Vec4::new(a[axis], b[axis], c[axis], normal[axis])),
            neighbours: neighbours.map(|other| other.map_or(NONE, |other| other.0)),
        }
    }

    #[inline(always)]
    pub fn corner(&self, corner: usize) -> Vec3A {
        let [x, y, z] = self.axes;
        Vec3A::new(x[corner], y[corner], z[corner])
    }

    #[inline(always)]
    pub fn normal(&self) -> Vec3A {
        self.corner(3)
    }

    /// The neighbour across the first of `edges` that has one, unless that is `except`.
    #[inline(always)]
    pub fn across(&self, edges: u32, except: Option<TriangleId>) -> Option<TriangleId> {
        let except = except.map_or(NONE, |triangle| triangle.0);
        let is_open = |edge: usize| {
            let other = self.neighbours[edge];
            u32::from((other != NONE) & (other != except)) << edge
        };
        let open = edges & (is_open(0) | is_open(1) | is_open(2));
        let other = self.neighbours.get(open.trailing_zeros() as usize)?;
        Some(TriangleId(*other))
    }

    /// The squared distance to `point`, and a bit for each edge that it lies beyond.
    #[inline(always)]
    pub fn locate(&self, point: Vec3A) -> (f32, u32) {
        let (edges, offsets) = (self.edges(), self.offsets(point));
        let beyond = self.insides(offsets).cmple(Vec4::ZERO).bitmask() & EDGES;
        let height = dot(self.normals(), offsets).x;
        let lengths = dot(edges, edges).max(Vec4::splat(f32::MIN_POSITIVE));
        let along = (dot(edges, offsets) / lengths).clamp(Vec4::ZERO, Vec4::ONE);
        let gap = |axis: usize| offsets[axis] - edges[axis] * along;
        let gaps = [gap(0), gap(1), gap(2)];
        let to_edges = Vec3A::from_vec4(dot(gaps, gaps)).min_element();
        let squared = std::hint::select_unpredictable(beyond == 0, height * height, to_edges);
        (squared, beyond)
    }

    /// The share of the way at which a segment ceases to be over the triangle, at most 1, and a bit
    /// for the edge that it crosses there.
    #[inline(always)]
    pub fn exit(&self, [from, to]: [Vec3A; 2]) -> (f32, u32) {
        let first = self.insides(self.offsets(from));
        let fall = first - self.insides(self.offsets(to));
        let shares = Vec4::select(fall.cmpgt(Vec4::ZERO), first / fall, Vec4::INFINITY);
        let share = Vec3A::from_vec4(shares).min_element().min(1.0);
        (share, shares.cmpeq(Vec4::splat(share)).bitmask() & EDGES)
    }

    #[inline(always)]
    fn edges(&self) -> [Vec4; 3] {
        let [x, y, z] = self.axes;
        [x.yzxw() - x, y.yzxw() - y, z.yzxw() - z]
    }

    #[inline(always)]
    fn normals(&self) -> [Vec4; 3] {
        let [x, y, z] = self.axes;
        [x.wwww(), y.wwww(), z.wwww()]
    }

    /// From each corner.
    #[inline(always)]
    fn offsets(&self, point: Vec3A) -> [Vec4; 3] {
        let [x, y, z] = self.axes;
        [point.x - x, point.y - y, point.z - z]
    }

    /// How far inside each edge a point is, times the length of that edge.
    #[inline(always)]
    fn insides(&self, offsets: [Vec4; 3]) -> Vec4 {
        let ([a, b, c], [x, y, z]) = (self.normals(), self.edges());
        dot([b * z - c * y, c * x - a * z, a * y - b * x], offsets)
    }
}

#[inline(always)]
fn dot([a, b, c]: [Vec4; 3], [x, y, z]: [Vec4; 3]) -> Vec4 {
    a * x + b * y + c * z
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::closest_point;
    use proptest::prelude::*;

    fn point() -> impl Strategy<Value = Vec3A> {
        // Whole numbers make repeated and collinear corners common.
        [-3i8..=3, -3i8..=3, -3i8..=3].prop_map(|point| Vec3A::from_array(point.map(f32::from)))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_the_scalar_distance(corners in [point(), point(), point()], sample in point()) {
            let (squared, _) = Tile::new(corners, [None; 3]).locate(sample * 0.3);
            let expected = closest_point(sample * 0.3, corners).distance_squared;
            prop_assert!((squared - expected).abs() < 1e-4);
        }
    }

    #[test]
    fn a_segment_leaves_toward_the_neighbour_in_its_way() {
        let neighbours = [7, 8, 9].map(|number| Some(TriangleId(number)));
        let tile = Tile::new([Vec3A::ZERO, Vec3A::X, Vec3A::Y], neighbours);
        let (share, edge) = tile.exit([Vec3A::splat(0.25), Vec3A::new(1.25, 1.25, 3.0)]);
        assert_eq!((share, tile.across(edge, None)), (0.25, neighbours[1]));
        assert_eq!(tile.across(edge, neighbours[1]), None);
    }
}
