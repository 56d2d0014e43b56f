//! A baked terrain, and the meshes of uniform error that it gives.

use super::{
    HeightField, TerrainMesh,
    cut::{GreedyRefinement, TerrainCut},
    hierarchy::VertexHierarchy,
};
use crate::geometry::VertexId;
use glam::Vec3;
use std::fmt;

/// A height field with its vertex hierarchy, from which a mesh of any level of detail can be cut.
///
/// It comes from `bake_terrain`, or from a `.pmesh` file through [`from_bytes`](Self::from_bytes).
///
/// ```
/// # #[cfg(feature = "bake")] {
/// use bevy_progressive_mesh::{Progress, terrain::{HeightField, bake_terrain}};
///
/// let heights = (0..17 * 17).map(|index| ((index % 17) as f32 * 0.4).sin()).collect();
/// let field = HeightField::new(17, 17, 1.0, heights).unwrap();
/// let terrain = bake_terrain(field, &Progress::default()).unwrap();
///
/// // A collider that is nowhere more than 0.1 above or below the ground.
/// let collider = terrain.mesh_within(0.1);
/// assert!(collider.error <= 0.1);
/// assert!(collider.triangles.len() < terrain.field().triangle_count() / 4);
/// # }
/// ```
#[derive(Clone, PartialEq)]
pub struct BakedTerrain {
    pub(crate) field: HeightField,
    pub(crate) hierarchy: VertexHierarchy,
}

impl BakedTerrain {
    /// The height field, for exact height queries and ray casts.
    pub fn field(&self) -> &HeightField {
        &self.field
    }

    /// The coarsest mesh that is nowhere more than `error` above or below the full-detail surface.
    /// `error` is in local units.
    pub fn mesh_within(&self, error: f32) -> TerrainMesh {
        let cut = TerrainCut::within_error(&self.hierarchy, error);
        cut.to_mesh(|vertex| self.position(vertex))
    }

    /// The mesh with the least error that has at most this many triangles, or else the base mesh.
    pub fn mesh_of_at_most(&self, triangles: usize) -> TerrainMesh {
        self.cut_within_budget(triangles)
            .to_mesh(|vertex| self.position(vertex))
    }

    /// The triangle count and the vertical error of a series of levels of detail, finest first.
    ///
    /// The first is the coarsest mesh with no error, and the last is the base mesh. Each has about
    /// half the triangles of the one before.
    pub fn levels(&self) -> Vec<(usize, f32)> {
        let mut refinement = GreedyRefinement::new(&self.hierarchy);
        let mut levels: Vec<(usize, f32)> = Vec::new();
        loop {
            let triangles = refinement.triangle_count();
            let error = refinement.max_error().to_f32();
            let is_next_level = levels.last().is_none_or(|&(last_triangles, last_error)| {
                triangles >= 2 * last_triangles && error < last_error
            });
            if is_next_level || error == 0.0 {
                levels.push((triangles, error));
            }
            if !refinement.split_worst() {
                break;
            }
        }
        levels.reverse();
        levels
    }

    /// The cut behind [`mesh_of_at_most`](Self::mesh_of_at_most).
    pub(super) fn cut_within_budget(&self, max_triangles: usize) -> TerrainCut<'_> {
        if max_triangles >= self.field.triangle_count() {
            // Full detail, with even the splits that remove no error.
            TerrainCut::refined_where(&self.hierarchy, |_| true)
        } else {
            TerrainCut::within_budget(&self.hierarchy, max_triangles)
        }
    }

    #[inline]
    pub(super) fn position(&self, vertex: VertexId) -> Vec3 {
        let vertex = &self.hierarchy.vertices[vertex];
        self.field.position(vertex.sample, vertex.height)
    }
}

impl fmt::Debug for BakedTerrain {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("BakedTerrain")
            .field("grid", &self.field.grid)
            .field("collapses", &self.hierarchy.collapse_count)
            .finish_non_exhaustive()
    }
}
