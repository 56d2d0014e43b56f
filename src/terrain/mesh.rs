//! One fixed mesh of a whole terrain.

use super::{HeightField, grid::Sample};
use glam::{DVec2, Vec3, Vec3Swizzles};

/// A mesh of a whole terrain at one error, such as a collider needs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TerrainMesh {
    /// In the terrain's space.
    pub positions: Vec<Vec3>,
    /// Vertex indices, counter-clockwise from above.
    pub triangles: Vec<[u32; 3]>,
    /// No sample of the height field is further than this above or below the mesh.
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

    /// The largest vertical distance from a sample to a mesh whose vertices may lie anywhere.
    pub(super) fn distance_to(&self, mesh: &TerrainMesh) -> f32 {
        let mut worst = 0.0f64;
        for triangle in &mesh.triangles {
            let corners = triangle.map(|index| mesh.positions[index as usize].as_dvec3());
            let [a, b, c] = corners.map(|corner| corner.xz());
            let area = (b - a).perp_dot(c - a);
            if area == 0.0 {
                continue;
            }
            let cell_size = f64::from(self.cell_size());
            let first = (a.min(b).min(c) / cell_size).floor().as_uvec2();
            let last = (a.max(b).max(c) / cell_size).ceil().min(self.far_corner());
            for row in first.y as usize..=last.y as usize {
                for column in first.x as usize..=last.x as usize {
                    let sample = Sample::new(column, row);
                    let point = self.position(sample, self.height(sample)).as_dvec3();
                    let weight = |from: DVec2, to: DVec2| {
                        (from - point.xz()).perp_dot(to - point.xz()) / area
                    };
                    let weights = glam::DVec3::new(weight(b, c), weight(c, a), weight(a, b));
                    if weights.min_element() >= -1e-9 {
                        let height = weights.dot(corners.map(|corner| corner.y).into());
                        worst = worst.max((height - point.y).abs());
                    }
                }
            }
        }
        (worst as f32).next_up()
    }
}
