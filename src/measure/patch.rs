//! Finds a patch of one surface that covers the shadow of a piece of the other.

use super::{
    prism::{Lanes, Shadow, WALLS},
    sheet::{NONE, Sheet},
};
use glam::{Vec3A, Vec4};

/// A piece that needs more triangles than this is split instead.
const LARGEST_PATCH: usize = 1024;
const TABLE_BITS: u32 = 12;
const LONGEST_WALK: usize = 48;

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

/// Walks from `triangle` toward the one that is in line with `point`. Only speed depends on
/// where it stops.
#[inline]
pub(super) fn walk(
    sheet: &Sheet,
    position: impl Fn(u32) -> Vec3A,
    mut triangle: u32,
    point: Vec3A,
    direction: Vec3A,
) -> u32 {
    let mut previous = NONE;
    for _ in 0..LONGEST_WALK {
        let [a, b, c] = sheet.triangles[triangle as usize];
        let (a, b, c) = (
            position(a) - point,
            position(b) - point,
            position(c) - point,
        );
        let areas = Lanes::new(a.cross(b), b.cross(c), c.cross(a), Vec3A::ZERO).dot(direction);
        let areas = areas * 1.0f32.copysign(areas.element_sum());
        let beyond = areas.cmplt(Vec4::ZERO).bitmask() & WALLS;
        if beyond == 0 {
            break;
        }
        let next = sheet.neighbours[triangle as usize][beyond.trailing_zeros() as usize];
        if next == NONE || next == previous {
            break;
        }
        (previous, triangle) = (triangle, next);
    }
    triangle
}

/// Holds the last patch found, and the memory to find the next.
pub(super) struct Flood {
    patch: Vec<u32>,
    /// An open hash set. Each entry is a round, then a triangle; those of past rounds are free.
    table: Box<[u64; 1 << TABLE_BITS]>,
    round: u64,
}

impl Flood {
    pub fn new() -> Self {
        Self {
            patch: Vec::with_capacity(LARGEST_PATCH + 3),
            table: Box::new([0; 1 << TABLE_BITS]),
            round: 0,
        }
    }

    pub fn patch(&self) -> &[u32] {
        &self.patch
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
        self.round += 1;
        self.patch.clear();
        self.add(seed);
        let rim = Rim::new(shadow);
        let (mut done, mut odd) = (0, false);
        while let Some(&triangle) = self.patch.get(done) {
            done += 1;
            let vertices = sheet.triangles[triangle as usize];
            let paths = [path(vertices[0]), path(vertices[1]), path(vertices[2])];
            let paths = [paths[0].as_ref(), paths[1].as_ref(), paths[2].as_ref()];
            let mut heights = Vec4::ZERO;
            let mut walls_outside = |path: &[Vec3A]| {
                let mut most = Vec4::NEG_INFINITY;
                for &point in path {
                    let place = shadow.prism.locate(point);
                    (most, heights) = (most.max(place), heights.max(place.abs()));
                }
                most.cmplt(Vec4::ZERO).bitmask() & WALLS
            };
            let outside = [
                walls_outside(paths[0]),
                walls_outside(paths[1]),
                walls_outside(paths[2]),
            ];
            if !accept(triangle, heights.w + shadow.prism.thickness) {
                return Err(Uncovered::Refused(triangle));
            }
            let neighbours = sheet.neighbours[triangle as usize];
            for (from, to) in [(0, 1), (1, 2), (2, 0)] {
                // Both triangles on an edge must judge it alike, to the last bit.
                let is_clear = outside[from] & outside[to] != 0
                    || (outside[from] != 0 || neighbours[from] == NONE)
                        && (outside[to] != 0 || neighbours[from] == NONE)
                        && if vertices[from] < vertices[to] {
                            rim.passes_by(paths[from], paths[to])
                        } else {
                            rim.passes_by(paths[to], paths[from])
                        };
                if is_clear {
                    odd ^= rim.crosses_ray(paths[from][0], paths[to][0]);
                } else if neighbours[from] == NONE {
                    return Err(Uncovered::Border {
                        triangle,
                        corner: from,
                    });
                } else {
                    self.add(neighbours[from]);
                }
            }
            if self.patch.len() > LARGEST_PATCH {
                return Err(Uncovered::Tangled);
            }
        }
        if odd { Ok(()) } else { Err(Uncovered::Tangled) }
    }

    #[inline(always)]
    fn add(&mut self, triangle: u32) {
        let entry = self.round << 32 | u64::from(triangle);
        let mut place = (triangle.wrapping_mul(0x9e37_79b9) >> (32 - TABLE_BITS)) as usize;
        while self.table[place] != entry {
            if self.table[place] >> 32 != self.round {
                self.table[place] = entry;
                self.patch.push(triangle);
                return;
            }
            place = (place + 1) % self.table.len();
        }
    }
}

/// The tests for edges on the rim of a patch.
struct Rim<const N: usize> {
    centre: Vec3A,
    direction: Vec3A,
    slack: f32,
    /// From the centre.
    corners: [Lanes; N],
    /// Along a ray from the centre, and across it.
    axes: Lanes,
}

impl<const N: usize> Rim<N> {
    #[inline(always)]
    fn new(shadow: &Shadow<N>) -> Self {
        let centre = shadow.prism.origin;
        let (along, across) = shadow.direction.any_orthonormal_pair();
        Self {
            centre,
            direction: shadow.direction,
            slack: shadow.slack,
            corners: std::array::from_fn(|pose| {
                let [a, b, c] = shadow.poses[pose];
                Lanes::new(a - centre, b - centre, c - centre, Vec3A::ZERO)
            }),
            axes: Lanes::new(along, across, Vec3A::ZERO, Vec3A::ZERO),
        }
    }

    /// Whether a line along the edge parts it from the shadow.
    #[inline(always)]
    fn passes_by(&self, from: &[Vec3A], to: &[Vec3A]) -> bool {
        let edge = (to[0] - from[0]) + (to[to.len() - 1] - from[from.len() - 1]);
        let across = edge.cross(self.direction);
        // Turned away from the centre, which is in the shadow.
        let across = across * 1.0f32.copysign(across.dot(from[0] - self.centre));
        let nearest = |path: &[Vec3A]| {
            let away = path.iter().map(|&point| across.dot(point - self.centre));
            away.fold(
                f32::INFINITY,
                |least, away| if away < least { away } else { least },
            )
        };
        let slack = self.slack * edge.length();
        let (from, to) = (
            Vec4::splat(nearest(from) - slack),
            Vec4::splat(nearest(to) - slack),
        );
        let farthest = self.corners[0]
            .dot(across)
            .max(self.corners[N - 1].dot(across));
        farthest.cmplt(from.min(to)).all()
    }

    #[inline(always)]
    fn crosses_ray(&self, from: Vec3A, to: Vec3A) -> bool {
        let (from, to) = (
            self.axes.dot(from - self.centre),
            self.axes.dot(to - self.centre),
        );
        ((from.y > 0.0) != (to.y > 0.0)) & (from.x * to.y.abs() + to.x * from.y.abs() > 0.0)
    }
}
