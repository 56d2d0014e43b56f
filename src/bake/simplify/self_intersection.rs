//! Detects the collapses that would make the surface intersect itself, with triangle-triangle tests
//! under a BVH that is refitted after each collapse.

use super::working_mesh::WorkingMesh;
use crate::{
    geometry::{Bounds, Bvh, Corners, NONE, TriangleId, VertexId},
    progressive::Collapse,
};
use glam::DVec3;
use smallvec::SmallVec;

/// A point this close to a plane lies in it, on a mesh of diagonal 1. It is far below the rounding
/// of an `f32` position, and far above that of the `f64` test.
const PLANE_EPSILON: f64 = 1e-11;
/// The BVH is rebuilt once only this fraction of its triangles is left.
const REBUILD_FRACTION: f32 = 0.6;

/// A triangle as it is, or as a collapse would leave it.
#[derive(Clone, Copy)]
struct TestTriangle {
    vertices: [VertexId; 3],
    corners: Corners,
}

impl TestTriangle {
    fn of(mesh: &WorkingMesh, triangle: TriangleId) -> Self {
        Self {
            vertices: mesh.vertices[triangle],
            corners: mesh.corners_of(triangle),
        }
    }

    /// The triangle as `collapse` would leave it.
    fn after(mesh: &WorkingMesh, triangle: TriangleId, collapse: &Collapse) -> Self {
        let vertices = mesh.vertices[triangle].map(|vertex| {
            let merge = collapse
                .vertex_merges
                .iter()
                .find(|merge| merge.from == vertex);
            merge.map_or(vertex, |merge| merge.into)
        });
        let corners = vertices.map(|vertex| {
            let moved = collapse.moves.iter().find(|(moved, _)| *moved == vertex);
            moved.map_or(mesh.positions[vertex], |&(_, position)| position.into())
        });
        Self { vertices, corners }
    }

    #[inline]
    fn bounds(&self) -> Bounds {
        Bounds::of_triangle(self.corners)
    }

    fn intersects(&self, other: &Self) -> bool {
        self.bounds().intersects(&other.bounds()) && (self.pierces(other) || other.pierces(self))
    }

    /// Whether one of its edges passes through `other`. An edge that ends at a shared vertex
    /// cannot.
    fn pierces(&self, other: &Self) -> bool {
        let [a, b, c] = other.corners.map(|corner| corner.as_dvec3());
        let normal = (b - a).cross(c - a);
        let Some(unit_normal) = normal.try_normalize() else {
            return false;
        };
        let heights: [f64; 3] = std::array::from_fn(|corner| {
            if other.vertices.contains(&self.vertices[corner]) {
                0.0
            } else {
                unit_normal.dot(self.corners[corner].as_dvec3() - a)
            }
        });
        [(0, 1), (1, 2), (2, 0)].into_iter().any(|(from, to)| {
            let (from_height, to_height) = (heights[from], heights[to]);
            if from_height.min(to_height) > -PLANE_EPSILON
                || from_height.max(to_height) < PLANE_EPSILON
            {
                return false;
            }
            let [from, to] = [from, to].map(|corner| self.corners[corner].as_dvec3());
            let point = from.lerp(to, from_height / (from_height - to_height));
            // The boundary counts as inside: on a regular grid, edges cross edges exactly.
            let is_inside = |(first, second): (DVec3, DVec3)| {
                (second - first).cross(point - first).dot(unit_normal)
                    >= -PLANE_EPSILON * first.distance(second)
            };
            [(a, b), (b, c), (c, a)].into_iter().all(is_inside)
        })
    }
}

/// The self-intersection test, with the BVH that it keeps in step with the mesh.
pub(super) struct SelfIntersectionTest {
    bvh: Bvh,
    /// The triangle of each item of the BVH.
    triangles: Vec<TriangleId>,
    /// The item of each triangle, or [`NONE`] if it was removed before the BVH was built.
    items: Vec<u32>,
}

impl SelfIntersectionTest {
    pub fn new(mesh: &WorkingMesh) -> Self {
        let triangles: Vec<_> = mesh.live_triangles().collect();
        let mut items = vec![NONE; mesh.alive.len()];
        for (&triangle, item) in triangles.iter().zip(0..) {
            items[triangle] = item;
        }
        let bvh = Bvh::new(triangles.iter().map(|&triangle| mesh.corners_of(triangle)));
        Self {
            bvh,
            triangles,
            items,
        }
    }

    /// Updates the BVH for a collapse that has been applied to `mesh`.
    pub fn update(&mut self, mesh: &WorkingMesh, collapse: &Collapse) {
        if (mesh.triangle_count as f32) < REBUILD_FRACTION * self.triangles.len() as f32 {
            *self = Self::new(mesh);
            return;
        }
        for &triangle in collapse.removed_triangles {
            self.refit(triangle, Bounds::EMPTY);
        }
        for triangle in affected_triangles(mesh, collapse) {
            self.refit(triangle, Bounds::of_triangle(mesh.corners_of(triangle)));
        }
    }

    /// Whether `collapse` would create a self-intersection. Where the surface intersects itself
    /// already, as with parts that are pushed into each other, the intersection curve may move on
    /// to adjacent triangles.
    pub fn would_intersect(&self, mesh: &WorkingMesh, collapse: &Collapse) -> bool {
        let affected = affected_triangles(mesh, collapse);
        let after: SmallVec<[TestTriangle; 16]> = affected
            .iter()
            .filter(|triangle| !collapse.removed_triangles.contains(triangle))
            .map(|&triangle| TestTriangle::after(mesh, triangle, collapse))
            .collect();
        let mut hit = self.intersected_by(mesh, &after, |triangle| !affected.contains(&triangle));
        for (index, triangle) in after.iter().enumerate() {
            hit.extend(
                after[..index]
                    .iter()
                    .filter(|other| other.intersects(triangle)),
            );
        }
        if hit.is_empty() {
            return false;
        }
        let before: SmallVec<[TestTriangle; 16]> = affected
            .iter()
            .map(|&triangle| TestTriangle::of(mesh, triangle))
            .collect();
        let hit_before = self.intersected_by(mesh, &before, |_| true);
        let touches_old_hit = |new: &TestTriangle| {
            let mut old_vertices = hit_before.iter().flat_map(|old| old.vertices);
            old_vertices.any(|vertex| new.vertices.contains(&vertex))
        };
        !hit.iter().all(touches_old_hit)
    }

    /// The live triangles that pass `filter` and intersect any of `queries`, in no particular
    /// order.
    fn intersected_by(
        &self,
        mesh: &WorkingMesh,
        queries: &[TestTriangle],
        filter: impl Fn(TriangleId) -> bool,
    ) -> Vec<TestTriangle> {
        let bounds = Bounds::enclosing(queries.iter().flat_map(|query| query.corners));
        let mut hit = Vec::new();
        self.bvh.for_each_intersecting(&bounds, |item| {
            if filter(self.triangles[item]) {
                let other = TestTriangle::of(mesh, self.triangles[item]);
                if queries.iter().any(|query| query.intersects(&other)) {
                    hit.push(other);
                }
            }
        });
        hit
    }

    fn refit(&mut self, triangle: TriangleId, bounds: Bounds) {
        if self.items[triangle] != NONE {
            self.bvh.refit(self.items[triangle] as usize, bounds);
        }
    }
}

/// The live triangles around the vertices that a collapse merges or moves, each once.
fn affected_triangles(mesh: &WorkingMesh, collapse: &Collapse) -> SmallVec<[TriangleId; 32]> {
    let merged = collapse
        .vertex_merges
        .iter()
        .flat_map(|merge| [merge.from, merge.into]);
    let vertices = merged.chain(collapse.moves.iter().map(|&(vertex, _)| vertex));
    let mut triangles: SmallVec<[_; 32]> = vertices
        .flat_map(|vertex| mesh.fan(vertex))
        .copied()
        .collect();
    triangles.sort_unstable();
    triangles.dedup();
    triangles
}
