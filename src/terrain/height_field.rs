//! The height field: a regular grid of heights, with exact queries on its full-detail surface.

use super::{
    TerrainError,
    grid::{Grid, GridSample},
    layout::{Layout, SampleRect},
    no_data::fill_no_data,
};
use crate::geometry::Bounds;
use glam::{DVec2, DVec3, IVec2, Vec2, Vec3, Vec4};

/// The largest magnitude of a height. Up to here, squared distances stay finite in `f32`.
pub(crate) const MAX_HEIGHT: f32 = 1e12;
/// The range of no heights at all. Its lowest is above its highest.
pub(super) const NO_HEIGHTS: [f32; 2] = [MAX_HEIGHT, -MAX_HEIGHT];

/// The range that holds two others.
pub(super) fn widest(a: [f32; 2], b: [f32; 2]) -> [f32; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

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
    /// Row by row. All are finite, except in a [`Window`](super::window::Window).
    heights: Vec<f32>,
    /// For each cell, row by row. It is empty if there are no holes.
    holes: Vec<bool>,
    /// The minimum and the maximum.
    height_range: [f32; 2],
    pub(crate) lock_border: bool,
    water_level: Option<f32>,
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
        if !are_in_range(&heights) {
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
        }
        let cells = IVec2::new(columns as i32, rows as i32) - 1;
        Ok(Self::unchecked(cells, cell_size, heights, Vec::new()))
    }

    /// `None` where [`Self::new`] would fail, or would fill in a height.
    pub(crate) fn complete(grid: Grid, cell_size: f32, heights: Vec<f32>) -> Option<Self> {
        let cells = IVec2::new(grid.columns as i32, grid.rows as i32) - 1;
        let is_valid = check_cell_size(cell_size).is_ok() && heights.len() == grid.sample_count();
        (is_valid && are_in_range(&heights))
            .then(|| Self::unchecked(cells, cell_size, heights, Vec::new()))
    }

    pub(super) fn unchecked(
        cells: IVec2,
        cell_size: f32,
        heights: Vec<f32>,
        holes: Vec<bool>,
    ) -> Self {
        Self {
            grid: Grid {
                columns: cells.x as usize + 1,
                rows: cells.y as usize + 1,
            },
            cell_size,
            height_range: range_of(&heights),
            heights,
            holes: empty_unless_any(holes),
            lock_border: false,
            water_level: None,
        }
    }

    /// Cuts out the cells for which `holes` is `true`. It has one value for each cell, row by row, so
    /// each row is one shorter than a row of samples. A hole is not drawn, and queries and rays miss it.
    pub fn with_holes(mut self, holes: Vec<bool>) -> Result<Self, TerrainError> {
        if 2 * holes.len() != self.triangle_count() {
            return Err(TerrainError::HoleCount {
                values: holes.len(),
                columns: self.columns() - 1,
                rows: self.rows() - 1,
            });
        }
        self.holes = empty_unless_any(holes);
        Ok(self)
    }

    /// Sets the height of the water, in local units, so that the shoreline is drawn within the pixel
    /// error. The water itself is not drawn. A level that is not finite means none.
    pub fn with_water_level(mut self, level: impl Into<Option<f32>>) -> Self {
        self.water_level = level.into().filter(|level| level.is_finite());
        self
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

    /// Whether each cell is a hole, row by row. It is empty if none is.
    pub fn holes(&self) -> &[bool] {
        &self.holes
    }

    /// The height of the water, in local units.
    pub fn water_level(&self) -> Option<f32> {
        self.water_level
    }

    /// The number of triangles at full detail, with those that holes leave out.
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

    /// The height of the surface, or `None` beyond its border or in a hole.
    pub fn height_at(&self, x: f32, z: f32) -> Option<f32> {
        Some(self.ground_at(x, z)?.height as f32)
    }

    /// The unit normal of the triangle at this point, or `None` beyond the border or in a hole.
    pub fn normal_at(&self, x: f32, z: f32) -> Option<Vec3> {
        Some(self.normal_from_slope(self.ground_at(x, z)?.slope))
    }

    /// Whether this point is in a hole. It is `false` beyond the border.
    pub fn is_hole(&self, x: f32, z: f32) -> bool {
        self.to_cells(x, z).is_some() && self.ground_at(x, z).is_none()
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

    /// The mesh at full detail: a vertex for each sample, row by row, also in holes.
    pub fn to_mesh(&self) -> TerrainMesh {
        let grid = self.grid;
        let starts_cell = |sample: &GridSample| {
            sample.to_ivec2().cmplt(self.cells()).all() && !self.is_hole_cell(sample.to_ivec2())
        };
        let cell_triangles = |first_corner| {
            let near = grid.index(first_corner) as u32;
            let far = near + grid.columns as u32;
            [[near, far, near + 1], [near + 1, far, far + 1]]
        };
        let layout = self.layout();
        let position = |it: GridSample| layout.position(it.to_ivec2().as_vec2(), self.height(it));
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

    pub(crate) fn layout(&self) -> Layout {
        Layout {
            cells: self.cells(),
            cell_size: self.cell_size,
            lock_border: self.lock_border,
            water_level: self.water_level,
        }
    }

    /// The lowest height and the highest.
    pub(super) fn height_range(&self) -> [f32; 2] {
        self.height_range
    }

    /// Along X and Z.
    #[inline]
    pub(crate) fn cells(&self) -> IVec2 {
        IVec2::new(self.columns() as i32, self.rows() as i32) - 1
    }

    /// False beyond the border.
    #[inline]
    pub(super) fn is_hole_cell(&self, cell: IVec2) -> bool {
        let cells = self.layout().rect().cell_corners();
        !self.holes.is_empty() && cells.contains(cell) && self.holes[cells.index(cell)]
    }

    /// Takes the heights and holes of each part, for its rectangle. It goes over the whole field only if its
    /// lowest or highest sample may be gone, or its last hole.
    pub(super) fn paste<'a>(&mut self, parts: impl Iterator<Item = (&'a Self, SampleRect)>) {
        let (whole, old_range) = (self.layout().rect(), self.height_range);
        let (mut has_moved, mut has_filled) = ([false; 2], false);
        for (part, rect) in parts {
            for (sample, &new) in rect.samples().zip(&part.heights) {
                let old = std::mem::replace(&mut self.heights[whole.index(sample)], new);
                has_moved =
                    [0, 1].map(|end| has_moved[end] || (old == old_range[end] && old != new));
            }
            self.height_range = widest(self.height_range, part.height_range);
            if !self.holes.is_empty() || !part.holes.is_empty() {
                let cells = whole.cell_corners();
                self.holes.resize(cells.sample_count(), false);
                for cell in rect.cell_corners().samples() {
                    let new = part.is_hole_cell(cell - rect.min);
                    has_filled |=
                        std::mem::replace(&mut self.holes[cells.index(cell)], new) && !new;
                }
            }
        }
        if (0..2).any(|end| has_moved[end] && self.height_range[end] == old_range[end]) {
            self.height_range = range_of(&self.heights);
        }
        if has_filled {
            self.holes = empty_unless_any(std::mem::take(&mut self.holes));
        }
    }

    /// Converts local units to cells. Returns `None` beyond the border.
    fn to_cells(&self, x: f32, z: f32) -> Option<DVec2> {
        let point = Vec2::new(x, z);
        let is_inside = point.cmpge(Vec2::ZERO).all() && point.cmple(self.size()).all();
        is_inside.then(|| point.as_dvec2() / f64::from(self.cell_size))
    }

    fn ground_at(&self, x: f32, z: f32) -> Option<HeightAndSlope> {
        let point = self.to_cells(x, z)?;
        (!self.is_hole_cell(self.cell_under(point))).then(|| self.interpolate(point))
    }

    /// `point` is in cells, and is clamped to the border.
    pub(super) fn cell_under(&self, point: DVec2) -> IVec2 {
        point.as_ivec2().clamp(IVec2::ZERO, self.cells() - 1)
    }

    /// Evaluates the triangle under `point`, which is in cells and is clamped to the border.
    pub(super) fn interpolate(&self, point: DVec2) -> HeightAndSlope {
        self.interpolate_in(self.cell_under(point), point)
    }

    /// The same in one cell, to which `point` is clamped.
    pub(super) fn interpolate_in(&self, cell: IVec2, point: DVec2) -> HeightAndSlope {
        let fraction = (point - cell.as_dvec2()).clamp(DVec2::ZERO, DVec2::ONE);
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

/// False for NaN. It does not stop early, which lets it compare several at once.
fn are_in_range(heights: &[f32]) -> bool {
    let heights = heights.iter();
    heights.fold(true, |all, it| all & (it.abs() <= MAX_HEIGHT))
}

/// The least and the greatest height that is not NaN, or else [`NO_HEIGHTS`].
fn range_of(heights: &[f32]) -> [f32; 2] {
    let (groups, rest) = heights.as_chunks();
    let groups = groups.iter().copied().map(Vec4::from_array);
    // Two ranges take turns, so that no comparison waits for the one before it.
    let (mut range, mut other) = (NO_HEIGHTS.map(Vec4::splat), NO_HEIGHTS.map(Vec4::splat));
    for group in groups.chain(rest.iter().copied().map(Vec4::splat)) {
        let [low, high] = std::mem::replace(&mut range, other);
        other = [
            Vec4::select(group.cmplt(low), group, low),
            Vec4::select(group.cmpgt(high), group, high),
        ];
    }
    [
        range[0].min(other[0]).min_element(),
        range[1].max(other[1]).max_element(),
    ]
}

fn empty_unless_any(holes: Vec<bool>) -> Vec<bool> {
    if holes.contains(&true) {
        holes
    } else {
        Vec::new()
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
