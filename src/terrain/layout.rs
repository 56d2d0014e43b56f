//! How a terrain is divided into tiles, which form a tree.
//!
//! A leaf tile is a square of cells. A tile of a higher level has a tile of the level below in each
//! of its cells, so its samples are the corners of those. The last column and row may be narrower.

use glam::{IVec2, Vec2, Vec3};

/// The cells along the side of a leaf tile. It is a rule of the file format.
pub(crate) const LEAF_CELLS: i32 = 64;
/// The same for a tile of any higher level.
const BRANCH_CELLS: i32 = 16;
/// Tiles of this level are the *pages*, by which heights are loaded and normal maps are made.
pub(crate) const PAGE_LEVEL: u8 = 1;

/// The samples from `min` to `max`, both included, or the cells between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleRect {
    /// The first column and row.
    pub min: IVec2,
    /// The last column and row.
    pub max: IVec2,
}

impl SampleRect {
    pub(crate) fn new(min: IVec2, max: IVec2) -> Self {
        Self { min, max }
    }

    pub(crate) fn around([a, b, c]: [IVec2; 3]) -> Self {
        Self::new(a.min(b).min(c), a.max(b).max(c))
    }

    pub(crate) fn cells(self) -> IVec2 {
        self.max - self.min
    }

    pub(crate) fn is_empty(self) -> bool {
        self.min.cmpgt(self.max).any()
    }

    pub(crate) fn contains(self, sample: IVec2) -> bool {
        sample.cmpge(self.min).all() && sample.cmple(self.max).all()
    }

    pub(crate) fn grown(self, by: i32) -> Self {
        Self::new(self.min - by, self.max + by)
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        Self::new(self.min.max(other.min), self.max.min(other.max))
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self::new(self.min.min(other.min), self.max.max(other.max))
    }

    /// The first corner of each cell.
    pub(crate) fn cell_corners(self) -> Self {
        Self::new(self.min, self.max - 1)
    }

    /// Row by row.
    pub(crate) fn samples(self) -> impl Iterator<Item = IVec2> + Clone {
        (self.min.y..=self.max.y)
            .flat_map(move |row| (self.min.x..=self.max.x).map(move |x| IVec2::new(x, row)))
    }

    /// The position of a sample in [`Self::samples`].
    #[inline]
    pub(crate) fn index(self, sample: IVec2) -> usize {
        debug_assert!(self.contains(sample));
        let offset = sample - self.min;
        offset.y as usize * (self.cells().x as usize + 1) + offset.x as usize
    }

    pub(crate) fn sample_count(self) -> usize {
        let size = (self.cells() + 1).max(IVec2::ZERO);
        size.x as usize * size.y as usize
    }

    #[inline]
    pub(crate) fn has_on_border(self, sample: IVec2) -> bool {
        sample.cmpeq(self.min).any() || sample.cmpeq(self.max).any()
    }

    /// Row by row.
    pub(crate) fn corners(self) -> [IVec2; 4] {
        let Self { min, max } = self;
        [min, min.with_x(max.x), max.with_x(min.x), max]
    }

    /// Two triangles that cover it, divided as a cell is.
    pub(crate) fn halves(self) -> [[IVec2; 3]; 2] {
        let [a, b, c, d] = self.corners();
        [[a, c, b], [b, c, d]]
    }
}

/// Twice the signed area of a triangle seen from above, in cells. It is positive if it faces up.
#[inline]
pub(crate) fn double_area([a, b, c]: [IVec2; 3]) -> i64 {
    (c - a).as_i64vec2().perp_dot((b - a).as_i64vec2())
}

/// A tile, by its column and row among those of its level. Leaves have level 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TileId {
    pub level: u8,
    pub position: IVec2,
}

impl TileId {
    pub fn leaf(position: IVec2) -> Self {
        Self { level: 0, position }
    }

    /// The tile of this level that holds a cell.
    pub fn over(level: u8, cell: IVec2) -> Self {
        let position = cell / tile_side(level);
        Self { level, position }
    }

    pub fn parent(self) -> Self {
        Self {
            level: self.level + 1,
            position: self.position / BRANCH_CELLS,
        }
    }

    pub fn page(self) -> Self {
        Self::over(PAGE_LEVEL, self.position * tile_side(self.level))
    }

    /// The cells of the terrain between two of its samples.
    pub fn stride(self) -> i32 {
        self.level.checked_sub(1).map_or(1, tile_side)
    }
}

/// In cells of the terrain.
pub(crate) fn tile_side(level: u8) -> i32 {
    LEAF_CELLS * BRANCH_CELLS.pow(level.into())
}

/// All that tiles need to know of their terrain, but for its heights.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Layout {
    /// Along X and Z, which is also the last column and row of samples.
    pub cells: IVec2,
    pub cell_size: f32,
    pub lock_border: bool,
    pub water_level: Option<f32>,
}

impl Layout {
    pub fn rect(&self) -> SampleRect {
        SampleRect::new(IVec2::ZERO, self.cells)
    }

    /// In local units.
    pub fn size(&self) -> Vec2 {
        self.cells.as_vec2() * self.cell_size
    }

    pub fn triangle_count(&self) -> usize {
        (self.cells.x as usize).saturating_mul(2 * self.cells.y as usize)
    }

    /// Every mesh takes its positions from here, so that a shared vertex is the same bit for bit.
    #[inline]
    pub fn position(&self, sample: Vec2, height: f32) -> Vec3 {
        Vec3::new(sample.x * self.cell_size, height, sample.y * self.cell_size)
    }

    pub fn root(&self) -> TileId {
        let mut root = TileId::leaf(IVec2::ZERO);
        while tile_side(root.level) < self.cells.max_element() {
            root = root.parent();
        }
        root
    }

    pub fn tile_rect(&self, tile: TileId) -> SampleRect {
        let side = tile_side(tile.level);
        let min = tile.position * side;
        SampleRect::new(min, (min + side).min(self.cells))
    }

    /// With one more sample all round, which the slopes on its border need.
    pub fn padded_rect(&self, tile: TileId) -> SampleRect {
        self.tile_rect(tile).grown(1).intersection(self.rect())
    }

    /// The positions of the tiles of a level that have a cell in `rect`.
    pub fn positions_in(&self, level: u8, rect: SampleRect) -> SampleRect {
        let cells = rect.intersection(self.rect()).cell_corners();
        let side = IVec2::splat(tile_side(level));
        SampleRect::new(cells.min.div_euclid(side), cells.max.div_euclid(side))
    }

    pub fn tiles_in(&self, level: u8, rect: SampleRect) -> impl Iterator<Item = TileId> + use<> {
        let positions = self.positions_in(level, rect).samples();
        positions.map(move |position| TileId { level, position })
    }

    /// Row by row.
    pub fn tiles(&self, level: u8) -> impl Iterator<Item = TileId> + use<> {
        self.tiles_in(level, self.rect())
    }

    /// The position of a tile in [`Self::tiles`].
    pub fn tile_index(&self, tile: TileId) -> usize {
        self.positions_in(tile.level, self.rect())
            .index(tile.position)
    }

    /// The tile across the side that `sample` is on, which is not a corner.
    pub fn tile_across(&self, tile: TileId, sample: IVec2) -> Option<TileId> {
        let rect = self.tile_rect(tile);
        let step = IVec2::from(sample.cmpeq(rect.max)) - IVec2::from(sample.cmpeq(rect.min));
        let position = tile.position + step;
        (step != IVec2::ZERO && !self.rect().has_on_border(sample))
            .then_some(TileId { position, ..tile })
    }

    /// Whether the segment runs along a border that keeps all its samples.
    #[inline]
    pub fn is_on_locked_border(&self, from: IVec2, to: IVec2) -> bool {
        self.lock_border
            && (from.cmpeq(to) & (from.cmpeq(IVec2::ZERO) | from.cmpeq(self.cells))).any()
    }
}
