//! Finds the nearest remaining surface, for a part of the mesh that a collapse is about to remove.

use super::working_mesh::WorkingMesh;
use crate::geometry::{Bvh, TriangleId, closest_point};
use glam::Vec3A;
use std::sync::OnceLock;

/// The BVH is rebuilt once only this fraction of its triangles is left.
const REBUILD_FRACTION: f32 = 0.85;

/// A BVH over the live triangles, built on first use, since most meshes never need it.
///
/// It is not refitted. A stale BVH can miss the nearest triangle, but any distance that it gives is
/// a true distance to the current mesh.
#[derive(Default)]
pub(super) struct NearestSurface(OnceLock<(Vec<TriangleId>, Bvh)>);

impl NearestSurface {
    /// Drops the BVH if it is too stale, so that the next query rebuilds it.
    pub fn drop_if_stale(&mut self, mesh: &WorkingMesh) {
        if self.0.get().is_some_and(|(triangles, _)| {
            (mesh.triangle_count as f32) < REBUILD_FRACTION * triangles.len() as f32
        }) {
            self.0.take();
        }
    }

    /// The nearest live triangle that `accepts` takes, and its distance, if that is under `within`.
    pub fn nearest(
        &self,
        mesh: &WorkingMesh,
        point: Vec3A,
        within: f32,
        accepts: impl Fn(TriangleId) -> bool,
    ) -> Option<(TriangleId, f32)> {
        let distance_squared = |triangle| match accepts(triangle) {
            true => closest_point(point, mesh.corners_of(triangle)).distance_squared,
            false => f32::INFINITY,
        };
        let (triangle, squared) = self.smallest(mesh, point, within * within, distance_squared)?;
        Some((triangle, squared.sqrt()))
    }

    /// The live triangle of the smallest `measure` under `limit`, and that. A triangle whose measure is
    /// less than its squared distance from `point` may be missed.
    pub fn smallest(
        &self,
        mesh: &WorkingMesh,
        point: Vec3A,
        limit: f32,
        mut measure: impl FnMut(TriangleId) -> f32,
    ) -> Option<(TriangleId, f32)> {
        let (triangles, bvh) = self.0.get_or_init(|| {
            let triangles: Vec<_> = mesh.live_triangles().collect();
            let bvh = Bvh::new(triangles.iter().map(|&triangle| mesh.corners_of(triangle)));
            (triangles, bvh)
        });
        let (index, smallest) = bvh.nearest(point, limit, |index| match triangles[index] {
            triangle if mesh.alive[triangle] => measure(triangle),
            _ => f32::INFINITY,
        })?;
        Some((triangles[index], smallest))
    }
}
