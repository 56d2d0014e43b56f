//! A grid of heights, and exact queries on its surface.

use super::{
    TerrainError,
    fill::fill_gaps,
    grid::{Grid, Sample},
};
use crate::geometry::Bounds;
use glam::{DVec2, Vec2, Vec3};

/// Squared distances stay finite in `f32` up to here.
pub(crate) const HIGHEST: f32 = 1e12;

/// Heights on a square grid.
///
/// Its surface has two triangles in each cell. They share the diagonal from the cell's +X corner
/// to its +Z corner. Queries are exact on that surface, whatever detail is drawn.
///
/// ```
/// use bevy_progressive_mesh::terrain::HeightField;
///
/// let ramp = HeightField::new(2, 2, 10.0, vec![0.0, 4.0, 0.0, 4.0]).unwrap();
/// assert_eq!(ramp.height_at(2.5, 7.0), Some(1.0));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct HeightField {
    pub(crate) grid: Grid,
    cell_size: f32,
    heights: Vec<f32>,
    height_range: [f32; 2],
    pub(crate) locks_border: bool,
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
        if let Some(index) = heights.iter().position(|height| height.abs() > HIGHEST) {
            return Err(TerrainError::HeightOutOfRange {
                column: index % columns,
                row: index / columns,
            });
        }
        if heights.iter().all(|height| height.is_nan()) {
            return Err(TerrainError::NoData);
        }
        fill_gaps(&mut heights, columns);
        let widen = |[low, high]: [f32; 2], &height: &f32| [low.min(height), high.max(height)];
        Ok(Self {
            grid,
            cell_size,
            height_range: heights.iter().fold([HIGHEST, -HIGHEST], widen),
            heights,
            locks_border: false,
        })
    }

    /// With `true`, a bake keeps every sample of the border at every level of detail. Two tiles
    /// that share their border samples then meet with no gap.
    pub fn with_locked_border(mut self, locked: bool) -> Self {
        self.locks_border = locked;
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

    /// The distance between neighbouring samples.
    pub fn cell_size(&self) -> f32 {
        self.cell_size
    }

    /// Every height, row by row, with the gaps filled.
    pub fn heights(&self) -> &[f32] {
        &self.heights
    }

    /// The triangles at full detail.
    pub fn triangle_count(&self) -> usize {
        2 * (self.columns() - 1) * (self.rows() - 1)
    }

    /// The extent along X and Z. A point's texture coordinates are its x and z over this.
    pub fn size(&self) -> Vec2 {
        Vec2::new((self.columns() - 1) as f32, (self.rows() - 1) as f32) * self.cell_size
    }

    /// The box around the surface.
    pub fn bounds(&self) -> Bounds {
        let ([low, high], size) = (self.height_range, self.size());
        Bounds {
            min: Vec3::new(0.0, low, 0.0),
            max: Vec3::new(size.x, high, size.y),
        }
    }

    /// The height of the surface, or `None` beyond its border.
    pub fn height_at(&self, x: f32, z: f32) -> Option<f32> {
        Some(self.surface(self.in_cells(x, z)?).height as f32)
    }

    /// The unit normal of the triangle at this place, or `None` beyond the border.
    pub fn normal_at(&self, x: f32, z: f32) -> Option<Vec3> {
        Some(self.normal_of(self.surface(self.in_cells(x, z)?).slope))
    }

    /// A smooth unit normal for each sample, row by row, as texels of linear RGBA.
    ///
    /// Red, green and blue are X, Y and Z of the terrain's space, from -1 at 0 to 1 at 255.
    /// Alpha is 255. The centre of a texel lies on its sample.
    pub fn normal_map(&self) -> Vec<[u8; 4]> {
        let texel = |sample: Sample| {
            let (column, row) = (sample.column(), sample.row());
            let span =
                |place: usize, count: usize| (place.saturating_sub(1), (place + 1).min(count - 1));
            let (west, east) = span(column, self.columns());
            let (north, south) = span(row, self.rows());
            let at = |column, row| f64::from(self.height(Sample::new(column, row)));
            let slope = DVec2::new(
                (at(east, row) - at(west, row)) / (east - west) as f64,
                (at(column, south) - at(column, north)) / (south - north) as f64,
            );
            let scaled = self.normal_of(slope).extend(1.0) * 127.5 + 128.0;
            scaled.to_array().map(|channel| channel as u8)
        };
        let mut texels = Vec::with_capacity(self.heights.len());
        texels.extend(self.grid.samples().map(texel));
        texels
    }

    #[inline]
    pub(crate) fn height(&self, sample: Sample) -> f32 {
        self.heights[self.grid.index(sample)]
    }

    /// Every mesh takes its positions from here, so that a shared vertex is the same bit for bit.
    #[inline]
    pub(crate) fn position(&self, sample: Sample, height: f32) -> Vec3 {
        let [x, z] = [sample.column(), sample.row()].map(|place| place as f32 * self.cell_size);
        Vec3::new(x, height, z)
    }

    /// The last column and the last row.
    pub(crate) fn far_corner(&self) -> DVec2 {
        DVec2::new((self.columns() - 1) as f64, (self.rows() - 1) as f64)
    }

    fn in_cells(&self, x: f32, z: f32) -> Option<DVec2> {
        let place = Vec2::new(x, z);
        let is_inside = place.cmpge(Vec2::ZERO).all() && place.cmple(self.size()).all();
        is_inside.then(|| place.as_dvec2() / f64::from(self.cell_size))
    }

    /// `place` is in cells. One beyond the border is moved onto it.
    pub(crate) fn surface(&self, place: DVec2) -> SurfacePoint {
        let place = place.clamp(DVec2::ZERO, self.far_corner());
        let cell = place.floor().min(self.far_corner() - 1.0);
        let within = place - cell;
        let at = |across: usize, down: usize| {
            f64::from(self.height(Sample::new(
                cell.x as usize + across,
                cell.y as usize + down,
            )))
        };
        let (corner, slope, offset) = if within.element_sum() <= 1.0 {
            let corner = at(0, 0);
            (corner, DVec2::new(at(1, 0), at(0, 1)) - corner, within)
        } else {
            let corner = at(1, 1);
            let slope = corner - DVec2::new(at(0, 1), at(1, 0));
            (corner, slope, within - 1.0)
        };
        SurfacePoint {
            height: corner + slope.dot(offset),
            slope,
        }
    }

    pub(crate) fn normal_of(&self, slope: DVec2) -> Vec3 {
        let normal = glam::DVec3::new(-slope.x, self.cell_size.into(), -slope.y);
        normal.normalize().as_vec3()
    }
}

pub(crate) struct SurfacePoint {
    pub height: f64,
    /// The rise over one cell, along X and along Z.
    pub slope: DVec2,
}

pub(crate) fn check_cell_size(cell_size: f32) -> Result<(), TerrainError> {
    if (1e-6..=1e6).contains(&cell_size) {
        return Ok(());
    }
    Err(TerrainError::Setting {
        key: "cell_size",
        expected: "from 1e-6 to 1e6",
    })
}
