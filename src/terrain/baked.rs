//! A height field together with its vertex hierarchy.

use super::{HeightField, hierarchy::Hierarchy};
use crate::geometry::VertexId;
use glam::Vec3;

/// A height field, and the hierarchy from which meshes of any detail are cut.
#[derive(Clone, PartialEq)]
pub struct BakedTerrain {
    pub(crate) field: HeightField,
    pub(crate) hierarchy: Hierarchy,
}

impl BakedTerrain {
    /// The heights, with their exact queries.
    pub fn field(&self) -> &HeightField {
        &self.field
    }

    #[inline]
    pub(crate) fn position(&self, vertex: VertexId) -> Vec3 {
        let vertex = &self.hierarchy.vertices[vertex];
        self.field.position(vertex.sample, vertex.height)
    }
}

impl std::fmt::Debug for BakedTerrain {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("BakedTerrain")
            .field("grid", &self.field.grid)
            .field("collapses", &self.hierarchy.collapse_count)
            .finish_non_exhaustive()
    }
}
