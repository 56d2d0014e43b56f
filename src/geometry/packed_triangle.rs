//! A triangle with its three edges in SIMD lanes, so that a [`walk`](super::walk()) over a mesh takes
//! no branch but the choice of its next step.

use super::{Corners, NONE, area_normal, longest_edge_squared};
use glam::{Vec3A, Vec4, Vec4Swizzles};

/// The lanes that hold edges, as a bit mask.
const EDGES: u32 = 0b111;

/// A triangle whose height is under this fraction of its length is treated as its three edges.
const MIN_HEIGHT_FRACTION: f32 = 1e-4;

/// A triangle, its normal and its neighbors, in one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct PackedTriangle {
    /// For x, y and z: the three corners, then the unit normal or zero.
    axes: [Vec4; 3],
    /// Across each edge, or [`NONE`].
    neighbors: [u32; 3],
}

impl PackedTriangle {
    pub fn new(corners: Corners, neighbors: [u32; 3]) -> Self {
        let [a, b, c] = corners;
        let normal = area_normal(corners);
        let normal = if normal.length() > MIN_HEIGHT_FRACTION * longest_edge_squared(corners) {
            normal.normalize_or_zero()
        } else {
            Vec3A::ZERO
        };
        Self {
            axes: [0, 1, 2].map(|axis| Vec4::new(a[axis], b[axis], c[axis], normal[axis])),
            neighbors,
        }
    }

    #[inline(always)]
    pub fn corners(&self) -> Corners {
        [self.corner(0), self.corner(1), self.corner(2)]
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

    /// The first neighbor other than `except` across one of `edges`, which is a bit mask.
    #[inline(always)]
    pub fn neighbor_across(&self, edges: u32, except: u32) -> Option<u32> {
        let is_open = |edge: usize| {
            let other = self.neighbors[edge];
            u32::from((other != NONE) & (other != except)) << edge
        };
        let open = edges & (is_open(0) | is_open(1) | is_open(2));
        self.neighbors.get(open.trailing_zeros() as usize).copied()
    }

    /// The squared distance to `point`, and a bit for each edge that it lies outside of. The
    /// distance agrees with [`closest_point`](super::closest_point) up to rounding.
    #[inline(always)]
    pub fn locate(&self, point: Vec3A) -> (f32, u32) {
        let (edges, offsets) = (self.edges(), self.offsets(point));
        let outside_edges = self.edge_functions(offsets).cmple(Vec4::ZERO).bitmask() & EDGES;
        let height = dot(self.normals(), offsets).x;
        let lengths = dot(edges, edges).max(Vec4::splat(f32::MIN_POSITIVE));
        let along = (dot(edges, offsets) / lengths).clamp(Vec4::ZERO, Vec4::ONE);
        let gap = |axis: usize| offsets[axis] - edges[axis] * along;
        let gaps = [gap(0), gap(1), gap(2)];
        let to_edges = Vec3A::from_vec4(dot(gaps, gaps)).min_element();
        let squared =
            std::hint::select_unpredictable(outside_edges == 0, height * height, to_edges);
        (squared, outside_edges)
    }

    /// The parameter, at most 1, at which a segment's projection leaves the triangle, and a bit for
    /// the edge that it crosses there.
    #[inline(always)]
    pub fn exit(&self, [from, to]: [Vec3A; 2]) -> (f32, u32) {
        let first = self.edge_functions(self.offsets(from));
        let decrease = first - self.edge_functions(self.offsets(to));
        let exits = Vec4::select(decrease.cmpgt(Vec4::ZERO), first / decrease, Vec4::INFINITY);
        let first_exit = Vec3A::from_vec4(exits).min_element().min(1.0);
        (
            first_exit,
            exits.cmpeq(Vec4::splat(first_exit)).bitmask() & EDGES,
        )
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

    /// From each corner to `point`.
    #[inline(always)]
    fn offsets(&self, point: Vec3A) -> [Vec4; 3] {
        let [x, y, z] = self.axes;
        [point.x - x, point.y - y, point.z - z]
    }

    /// How far inside each edge a point is, times the length of that edge.
    #[inline(always)]
    fn edge_functions(&self, offsets: [Vec4; 3]) -> Vec4 {
        let ([a, b, c], [x, y, z]) = (self.normals(), self.edges());
        dot([b * z - c * y, c * x - a * z, a * y - b * x], offsets)
    }
}

#[inline(always)]
fn dot([a, b, c]: [Vec4; 3], [x, y, z]: [Vec4; 3]) -> Vec4 {
    a * x + b * y + c * z
}
