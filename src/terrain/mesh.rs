//! One fixed mesh of a whole terrain.

use super::{HeightField, grid::Sample};
use glam::Vec3;

/// A mesh of a whole terrain at one error, such as a collider needs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TerrainMesh {
    /// In the terrain's space.
    pub positions: Vec<Vec3>,
    /// Vertex indices, counter-clockwise from above.
    pub triangles: Vec<[u32; 3]>,
    /// No point of the mesh is further than this above or below the surface of full detail.
    pub error: f32,
}

impl HeightField {
    /// The mesh of full detail: a vertex for each sample, row by row.
    pub fn to_mesh(&self) -> TerrainMesh {
        let (grid, width) = (self.grid, self.columns() as u32);
        let is_cell = |it: &Sample| it.column() + 1 < grid.columns && it.row() + 1 < grid.rows;
        let halves = |cell| {
            let [near, far] = [0, width].map(|down| grid.index(cell) as u32 + down);
            [[near, far, near + 1], [near + 1, far, far + 1]]
        };
        let position = |sample| self.position(sample, self.height(sample));
        TerrainMesh {
            positions: grid.samples().map(position).collect(),
            triangles: grid.samples().filter(is_cell).flat_map(halves).collect(),
            error: 0.0,
        }
    }
}
