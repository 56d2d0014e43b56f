//! The nearest point of the source, for points of a simplified surface.

use super::{Looks, tile::Tile};
use crate::{
    geometry::{Adjacency, Bvh, TriangleId, closest_point, morton_order},
    mesh::WeldedMesh,
};
use glam::Vec3A;
use std::sync::OnceLock;

const LONGEST_WALK: usize = 48;
/// A walk ends after this many steps that get no nearer. Those around a vertex often do not.
const IDLE_STEPS: usize = 3;
/// A segment is checked at no more than this many points.
const LONGEST_TRACE: f32 = 96.0;
/// Triangles that share a box in the tree.
const LEAF: usize = 4;

pub(crate) struct SourceSurface<'a> {
    mesh: &'a WeldedMesh,
    pub neighbours: Adjacency,
    /// Built when first asked for, since `Quadric` on a bare mesh never asks.
    search: OnceLock<Search>,
}

struct Search {
    tiles: Vec<Tile>,
    /// The triangles of each leaf in turn.
    order: Vec<u32>,
    tree: Bvh,
}

/// The triangle of the source that a point is near.
#[derive(Clone, Copy)]
pub(crate) struct Foot {
    pub triangle: TriangleId,
    pub distance_squared: f32,
    /// Whether the nearest point is inside the triangle.
    is_over: bool,
}

impl<'a> SourceSurface<'a> {
    pub fn new(mesh: &'a WeldedMesh) -> Self {
        Self {
            mesh,
            neighbours: mesh.adjacency(),
            search: OnceLock::new(),
        }
    }

    /// Does now what the first query would.
    pub fn prepare(&self) {
        self.search();
    }

    /// From `point` to the nearest point of its foot's triangle, and that triangle's normal.
    #[inline]
    pub fn gap(&self, point: Vec3A, foot: Foot) -> (Vec3A, Vec3A) {
        let tile = &self.search().tiles[foot.triangle];
        let (a, normal) = (tile.corner(0), tile.normal());
        if foot.is_over {
            return (normal * normal.dot(a - point), normal);
        }
        let (b, c) = (tile.corner(1), tile.corner(2));
        let weights = closest_point(point, [a, b, c]).weights;
        (
            a - point + (b - a) * weights.y + (c - a) * weights.z,
            normal,
        )
    }

    /// Walks from `start` toward the point. Searches the whole source if the walk ends further than
    /// `enough_squared`, since it may have been stuck.
    #[inline]
    pub fn foot(&self, point: Vec3A, start: TriangleId, enough_squared: f32) -> Foot {
        self.search().foot(point, start, enough_squared)
    }

    /// The furthest point of a segment from the source, as a share of the way and its foot. The
    /// distance to one triangle is convex, so it is enough to look where the segment passes from
    /// one to the next. Stretches that cannot exceed `tolerance` are skipped.
    pub fn trace(&self, [from, to]: [Vec3A; 2], start: Foot, tolerance: f32) -> (f32, Foot) {
        let (search, per_length) = (self.search(), from.distance(to).recip());
        let least_step = (0.2 * tolerance * per_length).max(LONGEST_TRACE.recip());
        let (mut along, mut foot) = (0.0, start);
        let mut worst = (along, foot);
        loop {
            let (tile, mut next) = (&search.tiles[foot.triangle], foot.triangle);
            let clear = (tolerance - foot.distance_squared.sqrt()) * per_length;
            along += clear.max(least_step);
            // Past a border or a ridge, the segment is not over the triangle to begin with.
            if foot.is_over {
                let (leaves, edge) = tile.exit([from, to]);
                along = along.max(leaves + 0.25 * least_step);
                next = tile.across(edge, None).unwrap_or(next);
            }
            if along.is_nan() || along >= 1.0 {
                return worst;
            }
            foot = search.foot(from.lerp(to, along), next, tolerance * tolerance);
            if foot.distance_squared > worst.1.distance_squared {
                worst = (along, foot);
            }
        }
    }

    /// The square of how far a corner of `triangle` lies outside that triangle's chart, where it shows
    /// a texture or a material that does not belong there. It is raised to `least`, which is quicker.
    pub fn overreach_squared(
        &self,
        looks: &Looks,
        triangle: TriangleId,
        corner: Vec3A,
        least: f32,
    ) -> f32 {
        let limit = looks.limit_squared(triangle);
        if limit <= least {
            return least;
        }
        let (weight, chart) = (looks.chart_weight(triangle).powi(2), looks.chart(triangle));
        let range = [least / weight, limit / weight];
        let own = (self.search()).nearest(corner, range, |other| looks.chart(other) == chart);
        own.map_or(limit, |foot| least.max(foot.distance_squared * weight))
    }

    #[inline]
    fn search(&self) -> &Search {
        self.search
            .get_or_init(|| Search::new(self.mesh, &self.neighbours))
    }
}

impl Search {
    fn new(mesh: &WeldedMesh, neighbours: &Adjacency) -> Self {
        let tile = |triangle| {
            let across = |edge| Some(neighbours.across(triangle, edge)?.0);
            let corners = mesh.corners_of(triangle).map(Vec3A::from);
            Tile::new(corners, [across(0), across(1), across(2)])
        };
        let tiles: Vec<Tile> = mesh.triangle_ids().map(tile).collect();
        let corners = |tile: &Tile| [tile.corner(0), tile.corner(1), tile.corner(2)];
        let order = morton_order(tiles.iter().map(corners));
        let leaves = order.chunks(LEAF);
        let tree = Bvh::around(
            leaves.map(|leaf| leaf.iter().flat_map(|&it| corners(&tiles[it as usize]))),
        );
        Self { tiles, order, tree }
    }

    #[inline(always)]
    fn foot(&self, point: Vec3A, start: TriangleId, enough_squared: f32) -> Foot {
        let mut best = Foot {
            triangle: start,
            distance_squared: f32::INFINITY,
            is_over: false,
        };
        let (mut triangle, mut previous, mut idle) = (start, None, 0);
        for _ in 0..LONGEST_WALK {
            let tile = &self.tiles[triangle];
            let (distance_squared, beyond) = tile.locate(point);
            let here = Foot {
                triangle,
                distance_squared,
                is_over: beyond == 0,
            };
            let is_nearer = distance_squared < best.distance_squared;
            (best, idle) = std::hint::select_unpredictable(is_nearer, (here, 0), (best, idle + 1));
            match tile.across(beyond, previous) {
                Some(next) if idle < IDLE_STEPS => (previous, triangle) = (Some(triangle), next),
                _ => break,
            }
        }
        if best.distance_squared <= enough_squared {
            return best;
        }
        let range = [0.0, best.distance_squared];
        self.nearest(point, range, |_| true).unwrap_or(best)
    }

    /// The nearest triangle that `counts` and is under the second squared distance, or any within the first.
    #[inline(never)]
    fn nearest(
        &self,
        point: Vec3A,
        [enough, mut within]: [f32; 2],
        counts: impl Fn(TriangleId) -> bool,
    ) -> Option<Foot> {
        let mut best = None;
        self.tree.nearest(point, within, |leaf| {
            let members = self.order[leaf * LEAF..].iter().take(LEAF);
            for triangle in members.map(|&it| TriangleId(it)).filter(|&it| counts(it)) {
                let (distance_squared, beyond) = self.tiles[triangle].locate(point);
                if distance_squared < within {
                    within = distance_squared;
                    best = Some(Foot {
                        triangle,
                        distance_squared,
                        is_over: beyond == 0,
                    });
                }
            }
            if within <= enough { 0.0 } else { within }
        });
        best
    }
}
