//! The height field: a regular grid of heights, with exact queries on its full-detail surface.

use super::{
    TerrainError,
    grid::{Grid, GridSample},
    no_data::fill_no_data,
};
use crate::geometry::Bounds;
use glam::{DVec2, DVec3, Vec2, Vec3};

/// The largest magnitude of a height. Up to here, squared distances stay finite in `f32`.
const MAX_HEIGHT: f32 = 1e12;

/// Heights on a regular grid of square cells: the source of a terrain.
///
/// Its surface has two triangles in each cell. They share the diagonal from the cell's +X corner
/// to its +Z corner. Queries are exact on that surface, whatever level of detail is drawn.
///
/// ```
/// use bevy_progressive_mesh::terrain::HeightField;
/// use glam::Vec3;
///
/// // One cell, 10 units wide, that rises by 4 along X.
/// let ramp = HeightField::new(2, 2, 10.0, vec![0.0, 4.0, 0.0, 4.0]).unwrap();
/// assert_eq!(ramp.height_at(2.5, 7.0), Some(1.0));
///
/// let hit = ramp.cast_ray(Vec3::new(5.0, 10.0, 5.0), Vec3::NEG_Y, f32::INFINITY);
/// assert_eq!(hit.unwrap().distance, 8.0);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct HeightField {
    pub(crate) grid: Grid,
    cell_size: f32,
    /// Row by row. All are finite.
    heights: Vec<f32>,
    /// The minimum and the maximum.
    height_range: [f32; 2],
    pub(crate) lock_border: bool,
}

/// An indexed mesh of a whole terrain at one level of detail, such as a collider needs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TerrainMesh {
    /// In the terrain's local space.
    pub positions: Vec<Vec3>,
    /// Vertex indices, counter-clockwise from above.
    pub triangles: Vec<[u32; 3]>,
    /// No point of the mesh is further than this above or below the full-detail surface, in local
    /// units.
    pub error: f32,
}

/// The full-detail surface at one point.
pub(super) struct HeightAndSlope {
    pub height: f64,
    /// The rise over one cell, along X and along Z.
    pub slope: DVec2,
}

impl HeightField {
    /// `heights` holds `rows` rows of `columns` samples, which are `cell_size` apart.
    /// NaN means "no data", and is filled smoothly from the samples around it.
    pub fn new(
        columns: usize,
        rows: usize,
        cell_size: f32,
        mut heights: Vec<f32>,
    ) -> Result<Self, TerrainError> {
        let grid = Grid::new(columns, rows)?;
        check_cell_size(cell_size)?;
        if heights.len() != grid.sample_count() {
            return Err(TerrainError::HeightCount {
                heights: heights.len(),
                columns,
                rows,
            });
        }
        if let Some(index) = heights.iter().position(|height| height.abs() > MAX_HEIGHT) {
            return Err(TerrainError::HeightOutOfRange {
                column: index % columns,
                row: index / columns,
            });
        }
        if heights.iter().all(|height| height.is_nan()) {
            return Err(TerrainError::NoData);
        }
        fill_no_data(&mut heights, columns);
        let widen = |[min, max]: [f32; 2], &height: &f32| [min.min(height), max.max(height)];
        Ok(Self {
            grid,
            cell_size,
            height_range: heights.iter().fold([MAX_HEIGHT, -MAX_HEIGHT], widen),
            heights,
            lock_border: false,
        })
    }

    /// With `true`, a bake keeps every sample of the border at every level of detail. Two tiles
    /// that share their border samples then meet with no crack.
    pub fn with_locked_border(mut self, locked: bool) -> Self {
        self.lock_border = locked;
        self
    }

    /// The number of samples along X.
    pub fn columns(&self) -> usize {
        self.grid.columns
    }

    /// The number of samples along Z.
    pub fn rows(&self) -> usize {
        self.grid.rows
    }

    /// The distance between neighboring samples, in local units.
    pub fn cell_size(&self) -> f32 {
        self.cell_size
    }

    /// Every height, row by row, with the "no data" samples filled in.
    pub fn heights(&self) -> &[f32] {
        &self.heights
    }

    /// The number of triangles at full detail.
    pub fn triangle_count(&self) -> usize {
        2 * (self.columns() - 1) * (self.rows() - 1)
    }

    /// The extent along X and Z, in local units. A point's UV is its x and z divided by this.
    pub fn size(&self) -> Vec2 {
        Vec2::new((self.columns() - 1) as f32, (self.rows() - 1) as f32) * self.cell_size
    }

    /// The axis-aligned bounding box of the surface.
    pub fn bounds(&self) -> Bounds {
        let [min_height, max_height] = self.height_range;
        let size = self.size();
        Bounds {
            min: Vec3::new(0.0, min_height, 0.0),
            max: Vec3::new(size.x, max_height, size.y),
        }
    }

    /// The height of the surface, or `None` beyond its border.
    pub fn height_at(&self, x: f32, z: f32) -> Option<f32> {
        Some(self.interpolate(self.to_cells(x, z)?).height as f32)
    }

    /// The unit normal of the triangle at this point, or `None` beyond the border.
    pub fn normal_at(&self, x: f32, z: f32) -> Option<Vec3> {
        Some(self.normal_from_slope(self.interpolate(self.to_cells(x, z)?).slope))
    }

    /// A smooth unit normal for each sample, row by row, as texels of linear RGBA.
    ///
    /// Red, green and blue are X, Y and Z of the terrain's local space, from -1 at 0 to 1 at 255.
    /// Alpha is 255. The center of a texel lies on its sample.
    pub fn normal_map(&self) -> Vec<[u8; 4]> {
        let texel = |sample| {
            let normal = self.normal_from_slope(self.smooth_slope(sample));
            let scaled = normal.extend(1.0) * 127.5 + 128.0;
            scaled.to_array().map(|channel| channel as u8)
        };
        let mut texels = Vec::with_capacity(self.heights.len());
        texels.extend(self.grid.samples().map(texel));
        texels
    }

    /// The mesh at full detail: a vertex for each sample, row by row.
    pub fn to_mesh(&self) -> TerrainMesh {
        let grid = self.grid;
        let starts_cell = |sample: &GridSample| {
            sample.column() + 1 < grid.columns && sample.row() + 1 < grid.rows
        };
        let cell_triangles = |first_corner| {
            let near = grid.index(first_corner) as u32;
            let far = near + grid.columns as u32;
            [[near, far, near + 1], [near + 1, far, far + 1]]
        };
        let position = |sample| self.position(sample, self.height(sample));
        let cells = grid.samples().filter(starts_cell);
        TerrainMesh {
            positions: grid.samples().map(position).collect(),
            triangles: cells.flat_map(cell_triangles).collect(),
            error: 0.0,
        }
    }

    #[inline]
    pub(crate) fn height(&self, sample: GridSample) -> f32 {
        self.heights[self.grid.index(sample)]
    }

    /// Every mesh takes its positions from here, so that a shared vertex is the same bit for bit.
    #[inline]
    pub(super) fn position(&self, sample: GridSample, height: f32) -> Vec3 {
        let x = sample.column() as f32 * self.cell_size;
        let z = sample.row() as f32 * self.cell_size;
        Vec3::new(x, height, z)
    }

    /// The extent along X and Z in cells, which is also the last column and the last row.
    pub(super) fn size_in_cells(&self) -> DVec2 {
        DVec2::new((self.columns() - 1) as f64, (self.rows() - 1) as f64)
    }

    /// Converts local units to cells. Returns `None` beyond the border.
    fn to_cells(&self, x: f32, z: f32) -> Option<DVec2> {
        let point = Vec2::new(x, z);
        let is_inside = point.cmpge(Vec2::ZERO).all() && point.cmple(self.size()).all();
        is_inside.then(|| point.as_dvec2() / f64::from(self.cell_size))
    }

    /// Evaluates the triangle under `point`, which is in cells and is clamped to the border.
    pub(super) fn interpolate(&self, point: DVec2) -> HeightAndSlope {
        let point = point.clamp(DVec2::ZERO, self.size_in_cells());
        let cell = point.floor().min(self.size_in_cells() - 1.0);
        let fraction = point - cell;
        let height = |dx: usize, dz: usize| {
            let sample = GridSample::new(cell.x as usize + dx, cell.y as usize + dz);
            f64::from(self.height(sample))
        };
        // Each of the cell's two triangles is evaluated from its corner that is off the diagonal.
        let (corner_height, slope, offset) = if fraction.element_sum() <= 1.0 {
            let slope = DVec2::new(height(1, 0), height(0, 1)) - height(0, 0);
            (height(0, 0), slope, fraction)
        } else {
            let slope = height(1, 1) - DVec2::new(height(0, 1), height(1, 0));
            (height(1, 1), slope, fraction - 1.0)
        };
        HeightAndSlope {
            height: corner_height + slope.dot(offset),
            slope,
        }
    }

    /// The rise over one cell at a sample, by central differences. They are one-sided on the border.
    fn smooth_slope(&self, sample: GridSample) -> DVec2 {
        let (column, row) = (sample.column(), sample.row());
        let either_side =
            |index: usize, count: usize| (index.saturating_sub(1), (index + 1).min(count - 1));
        let (west, east) = either_side(column, self.columns());
        let (north, south) = either_side(row, self.rows());
        let height = |column, row| f64::from(self.height(GridSample::new(column, row)));
        DVec2::new(
            (height(east, row) - height(west, row)) / (east - west) as f64,
            (height(column, south) - height(column, north)) / (south - north) as f64,
        )
    }

    /// `slope` is the rise over one cell, along X and along Z.
    pub(super) fn normal_from_slope(&self, slope: DVec2) -> Vec3 {
        let normal = DVec3::new(-slope.x, self.cell_size.into(), -slope.y);
        normal.normalize().as_vec3()
    }
}

pub(super) fn check_cell_size(cell_size: f32) -> Result<(), TerrainError> {
    if (1e-6..=1e6).contains(&cell_size) {
        return Ok(());
    }
    Err(TerrainError::Setting {
        key: "cell_size",
        expected: "from 1e-6 to 1e6",
    })
}
