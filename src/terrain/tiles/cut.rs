//! A cut through the tree of tiles: one mesh with no cracks, as fine as a criterion asks.
//!
//! It starts from the root's two triangles, and refines each that is too coarse. That also makes every
//! insertion that the needed one depends on, and each shared vertex in both of its tiles.

use super::{Tile, TileTree};
use crate::terrain::{
    TerrainMesh,
    hierarchy::{Cover, Detail, Fit, InsertionId, Triangle, border_step},
    layout::{Layout, SampleRect, TileId},
    window::Vertex,
};
use glam::IVec2;
use rustc_hash::{FxHashMap, FxHashSet};
use std::{collections::BinaryHeap, sync::Arc};

/// A tile is asked for this share of the error that is allowed, so that it serves for a while.
const DETAIL_MARGIN: f32 = 0.5;

/// How a triangle is too coarse.
#[derive(Clone, Copy)]
pub(crate) struct Excess {
    /// Under a limit, the highest is refined first. An infinite one is refined whatever the limit.
    pub priority: f32,
    /// The [cost](Fit::cost) that would do.
    pub allowed: f32,
    /// Tiles are loaded from the lowest up.
    pub load_order: f32,
}

pub(crate) trait Criterion {
    /// `None` if the triangle will do. `was_refined` tells of the previous cut.
    fn excess(
        &self,
        tile: TileId,
        corners: [&Vertex; 3],
        fit: Fit,
        was_refined: impl FnOnce() -> bool,
    ) -> Option<Excess>;
}

/// What a cut lacks of one leaf.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    pub detail: Detail,
    /// Without it, the outline of a hole or a locked border is wrong, or has a crack beside it.
    pub is_required: bool,
    pub load_order: f32,
}

#[derive(Default)]
pub(crate) struct CutOptions<'a> {
    pub previous: Option<&'a Cut>,
    /// Tiles above the leaves that the cut must reach, so that no triangle crosses their borders.
    pub reach: &'a [TileId],
    /// Those in holes do not count.
    pub max_triangles: Option<usize>,
    /// Ends a limited cut at the first triangle that its tile cannot refine.
    pub stops_at_want: bool,
    /// Told the triangle count and the highest priority that is left, as a limited cut grows.
    pub observer: Option<&'a mut dyn FnMut(usize, f32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct TileIndex(u32);

struct CutTile {
    id: TileId,
    tile: Arc<Tile>,
    is_inserted: Vec<bool>,
    /// The same tile in the previous cut.
    previous: Option<TileIndex>,
}

impl CutTile {
    #[inline]
    fn has(&self, insertion: InsertionId) -> bool {
        self.is_inserted.get(insertion.index()) == Some(&true)
    }

    /// The tile that takes the place of a triangle of its full grid.
    #[inline]
    fn tile_below(&self, triangle: &Triangle) -> Option<TileId> {
        let level = self.id.level.checked_sub(1)?;
        (triangle.replaced_by == InsertionId::NONE).then(|| {
            let corners = self.tile.hierarchy.corners(triangle);
            TileId::over(level, SampleRect::around(corners.map(|it| it.sample)).min)
        })
    }
}

/// An insertion, or with `NONE` a tile's base mesh.
type Step = (TileIndex, InsertionId);

#[derive(Default)]
pub(crate) struct Cut {
    tiles: Vec<CutTile>,
    indices: FxHashMap<TileId, TileIndex>,
    /// In the order in which they were made.
    steps: Vec<Step>,
    /// With those in holes.
    triangle_count: usize,
    pub wants: FxHashMap<TileId, Want>,
    /// The tiles of the steps that were taken back. They are needed once what they wait for is there.
    waiting: FxHashSet<TileId>,
    pub hit_limit: bool,
}

struct Cutter<'a> {
    cut: Cut,
    tree: &'a mut TileTree,
    previous: Option<&'a Cut>,
    pending: Vec<Step>,
    /// What the refinement under way needs of leaves, and has not found.
    lacking: Vec<(TileId, Detail)>,
}

impl Cut {
    pub fn new(tree: &mut TileTree, criterion: &impl Criterion, options: CutOptions) -> Self {
        let root = tree.root;
        let mut cutter = Cutter {
            cut: Self::default(),
            tree,
            previous: options.previous,
            pending: Vec::new(),
            lacking: Vec::new(),
        };
        for &tile in [root].iter().chain(options.reach) {
            cutter.enter(tile);
        }
        cutter.complete();
        match options.max_triangles {
            Some(limit) => cutter.refine_worst_first(criterion, limit, options),
            None => cutter.refine_all(criterion),
        }
        cutter.cut
    }

    pub fn triangle_count(&self) -> usize {
        self.triangle_count
    }

    pub fn has_required_wants(&self) -> bool {
        self.wants.values().any(|want| want.is_required)
    }

    /// Whether more of a tile would be used, if it or another had more.
    pub fn is_waiting(&self, id: TileId) -> bool {
        self.waiting.contains(&id) || self.wants.contains_key(&id)
    }

    /// How many of a tile's first insertions it uses. `None` if it does not reach the tile.
    pub fn used_len(&self, id: TileId) -> Option<usize> {
        let tile = self.tile(*self.indices.get(&id)?);
        let last = tile.is_inserted.iter().rposition(|&it| it);
        Some(last.map_or(0, |last| last + 1))
    }

    /// The triangles of the mesh, with those in holes, tile by tile. Their order depends on no other tile.
    pub fn triangles(&self) -> impl Iterator<Item = ([&Vertex; 3], Fit)> {
        self.tiles.iter().flat_map(move |tile| {
            let hierarchy = &tile.tile.hierarchy;
            let made = hierarchy.insertions().filter(|&it| tile.has(it));
            let makers = made.chain([InsertionId::NONE]);
            makers
                .flat_map(|maker| &hierarchy.triangles[hierarchy.fan(maker)])
                .filter(move |triangle| !self.is_replaced(tile, triangle))
                .map(|triangle| (hierarchy.corners(triangle), triangle.fit))
        })
    }

    /// The same, without those in holes.
    pub fn ground(&self) -> impl Iterator<Item = ([&Vertex; 3], Fit)> {
        self.triangles().filter(|(_, fit)| fit.cover != Cover::HOLE)
    }

    pub fn max_error(&self) -> f32 {
        let errors = self.ground().map(|(_, fit)| fit.error);
        errors.max().unwrap_or_default().to_f32()
    }

    /// An indexed mesh, with its vertices in the order of their samples.
    pub fn to_mesh(&self, layout: &Layout) -> TerrainMesh {
        let key = |vertex: &Vertex| (vertex.sample.y, vertex.sample.x);
        let mut seen = FxHashSet::default();
        let corners = self.ground().flat_map(|(corners, _)| corners);
        let mut vertices: Vec<_> = corners.filter(|it| seen.insert(it.sample)).collect();
        drop(seen);
        vertices.sort_unstable_by_key(|vertex| key(vertex));
        let indices: FxHashMap<IVec2, u32> = vertices.iter().map(|it| it.sample).zip(0..).collect();
        let indexed = |(corners, _): ([&Vertex; 3], Fit)| corners.map(|it| indices[&it.sample]);
        let position = |vertex: &Vertex| layout.position(vertex.sample.as_vec2(), vertex.height);
        TerrainMesh {
            triangles: self.ground().map(indexed).collect(),
            positions: vertices.into_iter().map(position).collect(),
            error: self.max_error(),
        }
    }

    #[inline]
    fn tile(&self, index: TileIndex) -> &CutTile {
        &self.tiles[index.0 as usize]
    }

    #[inline]
    fn is_replaced(&self, tile: &CutTile, triangle: &Triangle) -> bool {
        match tile.tile_below(triangle) {
            Some(below) => self.indices.contains_key(&below),
            None => tile.has(triangle.replaced_by),
        }
    }

    /// Takes back all but the first steps.
    fn undo_to(&mut self, (step_count, triangle_count): (usize, usize)) {
        for (index, insertion) in self.steps.drain(step_count..).rev() {
            self.waiting.insert(self.tiles[index.0 as usize].id);
            if insertion != InsertionId::NONE {
                self.tiles[index.0 as usize].is_inserted[insertion.index()] = false;
            } else if let Some(tile) = self.tiles.pop() {
                self.indices.remove(&tile.id);
            }
        }
        self.triangle_count = triangle_count;
    }

    fn want(&mut self, leaf: TileId, new: Want) {
        let want = self.wants.entry(leaf).or_insert(new);
        want.detail = want.detail.and(new.detail);
        want.is_required |= new.is_required;
        want.load_order = want.load_order.min(new.load_order);
    }
}

impl Cutter<'_> {
    fn refine_all(&mut self, criterion: &impl Criterion) {
        // The steps are also the work queue, and grow meanwhile.
        let mut next = 0;
        while let Some(&(tile, maker)) = self.cut.steps.get(next) {
            for triangle in self.cut.tile(tile).tile.hierarchy.fan(maker) {
                if let Some(excess) = self.excess(criterion, tile, triangle) {
                    self.refine(tile, triangle, excess);
                }
            }
            next += 1;
        }
    }

    fn refine_worst_first(
        &mut self,
        criterion: &impl Criterion,
        max_triangles: usize,
        mut options: CutOptions,
    ) {
        // Priorities are not negative, so their bits sort as they do.
        let mut queue: BinaryHeap<(u32, TileIndex, u32)> = BinaryHeap::new();
        let mut queued_steps = 0;
        // A step can raise the error for a while, so the best cut so far is remembered.
        let (mut best, mut best_priority) = ((0, 0), f32::INFINITY);
        let (mut was_forced, mut in_holes) = (true, 0);
        loop {
            if self.cut.triangle_count - in_holes > max_triangles && !was_forced {
                // Those in holes only get more, so they are counted only when it matters.
                let on_ground = self.cut.ground().count();
                in_holes = self.cut.triangle_count - on_ground;
                if on_ground > max_triangles {
                    self.cut.hit_limit = true;
                    return self.cut.undo_to(best);
                }
            }
            for &(tile, maker) in &self.cut.steps[queued_steps..] {
                for triangle in self.cut.tile(tile).tile.hierarchy.fan(maker) {
                    let excess = self.excess(criterion, tile, triangle);
                    queue.extend(excess.map(|it| (it.priority.to_bits(), tile, triangle as u32)));
                }
            }
            queued_steps = self.cut.steps.len();
            let worst = std::iter::from_fn(|| queue.pop()).find_map(|(_, tile, triangle)| {
                let triangle = triangle as usize;
                Some((tile, triangle, self.excess(criterion, tile, triangle)?))
            });
            let priority = worst.map_or(0.0, |(.., excess)| excess.priority);
            if priority <= best_priority || was_forced {
                (best, best_priority) = ((queued_steps, self.cut.triangle_count), priority);
            }
            if let Some(observer) = &mut options.observer {
                observer(self.cut.triangle_count, priority);
            }
            let Some((tile, triangle, excess)) = worst else {
                return;
            };
            was_forced = priority == f32::INFINITY;
            self.refine(tile, triangle, excess);
            if options.stops_at_want && !self.cut.wants.is_empty() {
                return self.cut.undo_to(best);
            }
        }
    }

    /// `None` also for a triangle that has been replaced.
    #[inline]
    fn excess(
        &self,
        criterion: &impl Criterion,
        tile: TileIndex,
        triangle: usize,
    ) -> Option<Excess> {
        let tile = self.cut.tile(tile);
        let triangle = &tile.tile.hierarchy.triangles[triangle];
        if self.cut.is_replaced(tile, triangle) {
            return None;
        }
        let was_refined = || {
            let previous = self.previous.zip(tile.previous);
            previous.is_some_and(|(cut, index)| cut.is_replaced(cut.tile(index), triangle))
        };
        let corners = tile.tile.hierarchy.corners(triangle);
        criterion.excess(tile.id, corners, triangle.fit, was_refined)
    }

    /// If a leaf lacks a part of it, a refinement that can wait is taken back. Otherwise each leaf that
    /// is loaded would call for its neighbors, and so on across the terrain.
    #[inline]
    fn refine(&mut self, index: TileIndex, triangle: usize, excess: Excess) {
        let before = (self.cut.steps.len(), self.cut.triangle_count);
        let detail = Detail::within(DETAIL_MARGIN * excess.allowed);
        let tile = self.cut.tile(index);
        let triangle = &tile.tile.hierarchy.triangles[triangle];
        if triangle.replaced_by.index() < tile.is_inserted.len() {
            self.pending.push((index, triangle.replaced_by));
        } else if let Some(below) = tile.tile_below(triangle) {
            if self.enter(below).is_none() {
                self.lacking.push((below, detail));
            }
        } else {
            self.lacking.push((tile.id, detail));
        }
        self.complete();
        let is_required = excess.priority == f32::INFINITY;
        if !is_required && !self.lacking.is_empty() {
            self.cut.undo_to(before);
        }
        for (leaf, detail) in self.lacking.drain(..) {
            let want = Want {
                detail,
                is_required,
                load_order: excess.load_order,
            };
            self.cut.want(leaf, want);
        }
    }

    /// Puts a tile's base mesh in the place of its square. `None` for a leaf that is not in memory.
    fn enter(&mut self, id: TileId) -> Option<TileIndex> {
        if let Some(&index) = self.cut.indices.get(&id) {
            return Some(index);
        }
        let tile = self.tree.reach(id)?;
        if id == self.tree.root {
            self.cut.triangle_count = tile.hierarchy.fan(InsertionId::NONE).len();
        } else {
            let parent = self.enter(id.parent())?;
            let makers = self.cut.tile(parent).tile.square_makers[&id.position];
            self.pending.extend(makers.map(|maker| (parent, maker)));
        }
        let previous = self.previous.and_then(|cut| {
            let index = *cut.indices.get(&id)?;
            Arc::ptr_eq(&cut.tile(index).tile, &tile).then_some(index)
        });
        let index = TileIndex(self.cut.tiles.len() as u32);
        self.cut.tiles.push(CutTile {
            id,
            is_inserted: vec![false; tile.hierarchy.len()],
            tile,
            previous,
        });
        self.cut.indices.insert(id, index);
        self.cut.steps.push((index, InsertionId::NONE));
        Some(index)
    }

    /// Makes the pending insertions, and all that they need.
    #[inline]
    fn complete(&mut self) {
        while let Some((index, insertion)) = self.pending.pop() {
            let tile = &mut self.cut.tiles[index.0 as usize];
            match tile.is_inserted.get_mut(insertion.index()) {
                Some(is_inserted @ false) => *is_inserted = true,
                _ => continue,
            }
            self.cut.steps.push((index, insertion));
            let (id, hierarchy) = (tile.id, &tile.tile.hierarchy);
            let dependencies = hierarchy.dependencies(insertion).iter();
            self.pending.extend(dependencies.map(|&it| (index, it)));
            let (rect, sample) = (hierarchy.rect, hierarchy.vertex_of(insertion).sample);
            let is_on_border = rect.has_on_border(sample);
            self.cut.triangle_count += 2 - usize::from(is_on_border);
            if is_on_border && let Some(other) = self.tree.layout.tile_across(id, sample) {
                self.insert_shared(other, sample, border_step(rect, sample));
            }
        }
    }

    fn insert_shared(&mut self, id: TileId, sample: IVec2, border_step: i32) {
        let step = self
            .enter(id)
            .and_then(|index| Some((index, self.cut.tile(index).tile.border_insertion(sample)?)));
        self.pending.extend(step);
        if step.is_none() {
            let detail = Detail {
                border_step,
                ..Detail::within(f32::MAX)
            };
            self.lacking.push((id, detail));
        }
    }
}
