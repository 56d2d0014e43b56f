//! A surface laid out for measuring: near triangles are near in memory, and know their neighbours.

use crate::geometry::{Adjacency, Bvh, Corners, box_around, centroid, closest_point};
use glam::Vec3A;
use std::ops::Range;

/// No triangle, vertex or step.
pub(super) const NONE: u32 = u32::MAX;

/// Consecutive triangles that share a box in the tree.
const LEAF: usize = 4;

pub(super) struct Sheet {
    pub positions: Vec<Vec3A>,
    pub triangles: Vec<[u32; 3]>,
    /// Across the edge that starts at each corner, or [`NONE`]. Half-edges pair off, so the edges
    /// inside any set of triangles cancel, whether or not the surface is a manifold.
    pub neighbours: Vec<[u32; 3]>,
    /// No triangle's box has a longer diagonal.
    pub reach: f32,
    tree: Bvh,
}

impl Sheet {
    /// `triangles` should be in [`morton_order`]. `path` gives every place that a vertex may take.
    pub fn new<'a>(
        positions: Vec<Vec3A>,
        triangles: Vec<[u32; 3]>,
        path: impl Fn(u32) -> &'a [Vec3A] + Sync,
    ) -> Self {
        let mut reach = 0.0f32;
        let (neighbours, tree) = rayon::join(
            || neighbours_of(&triangles, positions.len()),
            || {
                let boxes: Vec<_> = (0..positions.len() as u32)
                    .map(|vertex| box_around(path(vertex).iter().copied()))
                    .collect();
                Bvh::new(triangles.chunks(LEAF).map(|leaf| {
                    box_around(leaf.iter().flat_map(|triangle| {
                        let [a, b, c] = triangle.map(|vertex| boxes[vertex as usize]);
                        let (low, high) = (a[0].min(b[0]).min(c[0]), a[1].max(b[1]).max(c[1]));
                        reach = reach.max(low.distance_squared(high));
                        [low, high]
                    }))
                }))
            },
        );
        Self {
            positions,
            triangles,
            neighbours,
            reach: reach.sqrt(),
            tree,
        }
    }

    /// A sheet whose vertices stay where they are.
    pub fn still(positions: &[Vec3A], triangles: Vec<[u32; 3]>) -> Self {
        Self::new(positions.to_vec(), triangles, |vertex| {
            std::slice::from_ref(&positions[vertex as usize])
        })
    }

    #[inline]
    pub fn corners(&self, triangle: u32) -> Corners {
        let [a, b, c] = self.triangles[triangle as usize];
        let at = |vertex: u32| self.positions[vertex as usize];
        [at(a), at(b), at(c)]
    }

    /// Offers `visit` runs of triangles that may be nearer to `point` than the squared distance
    /// that it last returned, nearest first.
    pub fn search(
        &self,
        point: Vec3A,
        within_squared: f32,
        mut visit: impl FnMut(Range<u32>) -> f32,
    ) {
        self.tree.nearest(point, within_squared, |leaf| {
            visit((leaf * LEAF) as u32..((leaf + 1) * LEAF).min(self.triangles.len()) as u32)
        });
    }

    /// Offers `visit` at least the triangles within `distance` of `corners`, but for those that
    /// `is_known`. Returns false, having stopped early, if it meets more than `most`.
    pub fn visit_near(
        &self,
        corners: Corners,
        distance: f32,
        most: usize,
        is_known: impl Fn(u32) -> bool,
        mut visit: impl FnMut(u32),
    ) -> bool {
        let sphere = |corners: Corners| {
            let centre = centroid(corners);
            let reach = |corner: usize| corners[corner].distance_squared(centre);
            (
                centre,
                reach(0).max(reach(1)).max(reach(2)).sqrt() + distance,
            )
        };
        let ((centre, radius), mut met) = (sphere(corners), 0);
        self.search(centre, radius * radius, |triangles| {
            met += triangles.len();
            for triangle in triangles.filter(|&triangle| !is_known(triangle)) {
                let (centre, radius) = sphere(self.corners(triangle));
                if closest_point(centre, corners).distance_squared <= radius * radius {
                    visit(triangle);
                }
            }
            if met > most { 0.0 } else { f32::INFINITY }
        });
        met <= most
    }
}

/// The corners of indexed triangles.
pub(super) fn corners_of(
    positions: &[Vec3A],
    triangles: &[[u32; 3]],
) -> impl Iterator<Item = Corners> + Clone {
    let at = |vertex: u32| positions[vertex as usize];
    triangles
        .iter()
        .map(move |&[a, b, c]| [at(a), at(b), at(c)])
}

fn neighbours_of(triangles: &[[u32; 3]], vertices: usize) -> Vec<[u32; 3]> {
    let start_of = |half: usize| triangles.as_flattened()[half];
    let apex_of = |half: usize| triangles[half / 3][(half + 2) % 3];
    // The two faces of a double-sided card stay apart, or they would cancel.
    let rank = |half, other| {
        (apex_of(other) != apex_of(half)).then(|| u8::from(start_of(other) == start_of(half)))
    };
    Adjacency::ranked(triangles, vertices, rank).into_triangles()
}
