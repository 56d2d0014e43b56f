//! Finds the nearest surface that is left, for a piece of the mesh that is about to vanish.

use super::working::WorkingMesh;
use crate::geometry::{Bvh, TriangleId, closest_point};
use glam::Vec3A;
use std::sync::OnceLock;

/// The tree is built anew once this share of its triangles is left.
const FRESH_SHARE: f32 = 0.85;

/// Built when first asked, since most meshes never ask. A stale tree can miss the nearest
/// triangle, but a distance that it gives is one to the mesh as it is now.
#[derive(Default)]
pub(super) struct Surroundings(OnceLock<(Vec<TriangleId>, Bvh)>);

impl Surroundings {
    pub fn refresh(&mut self, mesh: &WorkingMesh) {
        if self.0.get().is_some_and(|(triangles, _)| {
            (mesh.triangle_count as f32) < FRESH_SHARE * triangles.len() as f32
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
        let (triangles, tree) = self.0.get_or_init(|| {
            let triangles: Vec<_> = mesh.live_triangles().collect();
            let tree = Bvh::around(triangles.iter().map(|&triangle| mesh.corners_of(triangle)));
            (triangles, tree)
        });
        let (index, squared) = tree.nearest(point, within * within, |index| {
            let triangle = triangles[index];
            if mesh.alive[triangle] && accepts(triangle) {
                closest_point(point, mesh.corners_of(triangle)).distance_squared
            } else {
                f32::INFINITY
            }
        })?;
        Some((triangles[index], squared.sqrt()))
    }
}
