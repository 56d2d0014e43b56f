//! The tree of tiles, and the meshes that are cut through it.
//!
//! Each tile has a hierarchy of its own, from two triangles to its full grid. In a tile above the leaves,
//! each square of that grid can give way to the tile below it. No tile needs another to be baked.

mod cut;
mod lattice;
mod leaf;

pub(crate) use {
    cut::{Criterion, Cut, CutOptions, Excess, Want},
    leaf::{bake_leaf, load_leaf},
};

use super::{
    hierarchy::{Detail, ExactSurface, Hierarchy, InsertionId, LinkedMesh, decimate},
    layout::{Layout, SampleRect, TileId},
    window::Window,
};
use glam::IVec2;
use lattice::Lattice;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A hierarchy, with the indices by which a cut passes to other tiles.
#[derive(Debug)]
pub(crate) struct Tile {
    pub hierarchy: Hierarchy,
    /// What it was asked for.
    pub detail: Detail,
    /// The insertion of each sample on its border, in the order of [`border_key`].
    border: Vec<(IVec2, InsertionId)>,
    /// Above the leaves: for each tile below, the insertions that make the two triangles over it.
    square_makers: FxHashMap<IVec2, [InsertionId; 2]>,
}

fn border_key(sample: IVec2) -> [i32; 2] {
    sample.to_array()
}

impl Tile {
    pub fn new(hierarchy: Hierarchy, detail: Detail) -> Self {
        let samples = hierarchy.insertions();
        let mut border: Vec<_> = samples
            .map(|insertion| (hierarchy.vertex_of(insertion).sample, insertion))
            .filter(|&(sample, _)| hierarchy.rect.has_on_border(sample))
            .collect();
        border.sort_unstable_by_key(|&(sample, _)| border_key(sample));
        Self {
            hierarchy,
            detail,
            border,
            square_makers: FxHashMap::default(),
        }
    }

    fn above_leaves(id: TileId, rect: SampleRect, lattice: &Lattice) -> Self {
        let mesh = LinkedMesh::grid(lattice, rect, id.stride());
        let hierarchy = decimate(mesh, lattice, id.stride(), |_| true);
        let mut tile = Self::new(hierarchy.expect("it is never given up"), Detail::FULL);
        let hierarchy = &tile.hierarchy;
        for maker in hierarchy.insertions().chain([InsertionId::NONE]) {
            let fan = hierarchy.triangles[hierarchy.fan(maker)].iter();
            for triangle in fan.filter(|it| it.replaced_by == InsertionId::NONE) {
                let bounds = SampleRect::around(hierarchy.corners(triangle).map(|it| it.sample));
                let makers = tile.square_makers.entry(bounds.min / id.stride());
                makers.or_insert([maker; 2])[1] = maker;
            }
        }
        tile
    }

    fn border_insertion(&self, sample: IVec2) -> Option<InsertionId> {
        let key = |&(sample, _): &(IVec2, InsertionId)| border_key(sample);
        let index = self.border.binary_search_by_key(&border_key(sample), key);
        Some(self.border[index.ok()?].1)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.hierarchy.bytes() + size_of_val(&*self.border)
    }
}

/// The tiles that are in memory. Those above the leaves are made when a cut first reaches them.
pub(crate) struct TileTree {
    pub layout: Layout,
    root: TileId,
    /// By the level of the tiles that are its squares.
    lattices: Vec<Lattice>,
    tiles: FxHashMap<TileId, Arc<Tile>>,
}

impl TileTree {
    /// All of it is a hole, until its leaves are [surveyed](Self::survey_leaf).
    pub fn new(layout: Layout) -> Self {
        // With a root above the leaves, there is always a mesh.
        let root = TileId {
            level: layout.root().level.max(1),
            ..layout.root()
        };
        let lattices = (0..root.level).map(|level| Lattice::new(layout, level));
        Self {
            layout,
            root,
            lattices: lattices.collect(),
            tiles: FxHashMap::default(),
        }
    }

    /// A tree of one tile, which covers the terrain whatever its size.
    pub fn of_one(layout: Layout, tile: Arc<Tile>) -> Self {
        let root = TileId::leaf(IVec2::ZERO);
        Self {
            layout,
            root,
            lattices: Vec::new(),
            tiles: [(root, tile)].into_iter().collect(),
        }
    }

    /// Takes in the heights of a leaf. [`Self::finish_survey`] must follow before the next cut.
    pub fn survey_leaf(&mut self, leaf: TileId, window: &Window) {
        self.lattices[0].set(leaf, &ExactSurface::new(window, self.layout));
    }

    /// Carries the survey of the leaves in `rect` up the tree.
    pub fn finish_survey(&mut self, rect: SampleRect) {
        for level in 1..=self.root.level {
            let (lower, higher) = self.lattices.split_at_mut(level.into());
            // A tile also depends on the squares just beyond its border.
            let reach = TileId::over(level, rect.min).stride() + 1;
            for tile in self.layout.tiles_in(level, rect.grown(reach)) {
                self.tiles.remove(&tile);
                if let (Some(lower), Some(higher)) = (lower.last(), higher.first_mut()) {
                    higher.set(tile, lower);
                }
            }
        }
    }

    pub fn leaf(&self, id: TileId) -> Option<&Arc<Tile>> {
        self.tiles.get(&id)
    }

    pub fn leaves(&self) -> impl Iterator<Item = (TileId, &Arc<Tile>)> {
        let tiles = self.tiles.iter().map(|(&id, tile)| (id, tile));
        tiles.filter(|(id, _)| id.level == 0)
    }

    pub fn insert(&mut self, id: TileId, tile: Tile) {
        self.tiles.insert(id, Arc::new(tile));
    }

    pub fn remove(&mut self, id: TileId) -> Option<Arc<Tile>> {
        self.tiles.remove(&id)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(TileId) -> bool) {
        self.tiles.retain(|&id, _| keep(id));
    }

    pub fn bytes(&self) -> usize {
        self.tiles.values().map(|tile| tile.bytes()).sum()
    }

    /// `None` for a leaf that is not in memory.
    fn reach(&mut self, id: TileId) -> Option<Arc<Tile>> {
        if let Some(below) = id.level.checked_sub(1)
            && !self.tiles.contains_key(&id)
        {
            let lattice = &self.lattices[usize::from(below)];
            self.insert(
                id,
                Tile::above_leaves(id, self.layout.tile_rect(id), lattice),
            );
        }
        self.tiles.get(&id).cloned()
    }
}
