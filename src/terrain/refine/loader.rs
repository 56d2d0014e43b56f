//! Keeps a refiner's tree of tiles true to the terrain, and fills it as cuts ask.

use super::{TerrainView, lighting::Lighting, view::RefinementBounds};
use crate::{
    terrain::{
        hierarchy::Detail,
        layout::{Layout, PAGE_LEVEL, SampleRect, TileId, tile_side},
        source::{Edits, TerrainSource},
        tiles::{Cut, Tile, TileTree, Want, load_leaf},
        window::Window,
    },
    yielding::allow_pause,
};
use glam::Vec3;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// The share of a world's memory limit that hierarchies may take.
const TILES_SHARE: f64 = 0.25;
/// So many pages are kept around each camera whatever the limit, since it may stand on a corner.
const MIN_RESIDENT_PAGES: usize = 4;
/// A single height map has no limit. Above this, its tiles give back what they no longer need.
const SPARE_TILE_BYTES: usize = 64 << 20;
/// About the memory of the hierarchies for each triangle that is drawn.
const BYTES_PER_TRIANGLE: usize = 200;
/// The work of reading a page and of surveying one, as [`load_leaf`] counts it.
const READ_WORK: usize = 8_000;
const SURVEY_WORK: usize = 2_000;

/// What a step may still do of the work that can wait, as [`load_leaf`] counts it.
#[derive(Clone, Copy)]
pub(super) struct Effort(pub usize);

impl Effort {
    pub fn is_left(self) -> bool {
        self.0 > 0
    }

    pub fn spend(&mut self, work: usize) {
        self.0 = self.0.saturating_sub(work);
    }
}

/// A terrain's heights with one state of its edits.
pub(super) struct Snapshot {
    pub source: Arc<TerrainSource>,
    pub edits: Arc<Edits>,
}

impl Snapshot {
    fn must_read(&self, page: TileId) -> bool {
        self.source
            .world()
            .is_some_and(|it| !it.has_heights_of(page))
    }

    pub async fn page(&self, page: TileId, effort: &mut Effort) -> Window {
        // Each piece of work on a page or a leaf starts here.
        allow_pause().await;
        if self.must_read(page) {
            effort.spend(READ_WORK);
        }
        self.source.page(page).await
    }

    pub fn leaves_of(
        &self,
        page: TileId,
        window: &Window,
    ) -> impl Iterator<Item = (TileId, Window)> {
        let layout = &self.source.layout;
        let leaves = layout.tiles_in(0, layout.tile_rect(page));
        leaves.map(move |leaf| (leaf, self.edits.window(layout, leaf, window)))
    }

    async fn leaf(&self, leaf: TileId, effort: &mut Effort) -> Window {
        match self.edits.get(leaf) {
            Some(window) => window.clone(),
            None => {
                let page = self.page(leaf.page(), effort).await;
                page.crop(self.source.layout.padded_rect(leaf))
            }
        }
    }
}

pub(super) struct TileLoader {
    pub snapshot: Snapshot,
    pub tree: TileTree,
    /// The pages whose heights the tree has not taken in. They are holes.
    unsurveyed: FxHashSet<TileId>,
    /// The pages of a world that are held in memory, for queries.
    resident: Vec<Window>,
    lacks_resident: bool,
    /// How many of a world's changed files have been dealt with.
    seen_changes: usize,
}

impl TileLoader {
    pub fn new(snapshot: Snapshot) -> Self {
        let (layout, world) = (snapshot.source.layout, snapshot.source.world());
        Self {
            tree: TileTree::new(layout),
            unsurveyed: layout.tiles(PAGE_LEVEL).collect(),
            resident: Vec::new(),
            lacks_resident: world.is_some(),
            seen_changes: world.map_or(0, |world| world.changes_since(0).len()),
            snapshot,
        }
    }

    fn layout(&self) -> Layout {
        self.tree.layout
    }

    pub fn has_work(&self) -> bool {
        let world = self.snapshot.source.world();
        !self.unsurveyed.is_empty()
            || self.lacks_resident
            || world.is_some_and(|world| !world.changes_since(self.seen_changes).is_empty())
    }

    pub fn survey_again(&mut self) {
        self.unsurveyed.extend(self.layout().tiles(PAGE_LEVEL));
    }

    fn max_tile_bytes(&self) -> Option<usize> {
        Some((self.snapshot.source.world()?.memory_limit as f64 * TILES_SHARE) as usize)
    }

    /// What the memory limit allows.
    pub fn max_triangles(&self) -> usize {
        let max_bytes = self.max_tile_bytes();
        max_bytes.map_or(usize::MAX, |bytes| bytes / BYTES_PER_TRIANGLE)
    }

    pub fn has_room(&self) -> bool {
        self.max_tile_bytes()
            .is_none_or(|max| self.tree.bytes() < max)
    }

    /// Takes in `edits`, and any file that has changed. The leaves that they touch come back with the
    /// detail that they had. Returns whether there were any.
    pub async fn follow_changes(&mut self, edits: Arc<Edits>, lighting: &mut Lighting) -> bool {
        let layout = self.layout();
        let mut leaves = Vec::new();
        if !Arc::ptr_eq(&edits, &self.snapshot.edits) {
            leaves = edits.differences(&self.snapshot.edits);
            self.snapshot.edits = edits;
        }
        if let Some(world) = self.snapshot.source.world() {
            for rect in world.changes_since(self.seen_changes) {
                self.seen_changes += 1;
                lighting.note_changed_file(rect.grown(2));
                leaves.extend(layout.tiles_in(0, rect.grown(2)));
            }
        }
        leaves.retain(|leaf| {
            !self.unsurveyed.contains(&leaf.page()) || self.tree.leaf(*leaf).is_some()
        });
        let effort = &mut Effort(0);
        let mut changed: FxHashMap<TileId, SampleRect> = FxHashMap::default();
        for &leaf in &leaves {
            let (window, rect) = (
                self.snapshot.leaf(leaf, effort).await,
                layout.tile_rect(leaf),
            );
            self.tree.survey_leaf(leaf, &window);
            lighting.survey_leaf(leaf, &window);
            if let Some(old) = self.tree.remove(leaf) {
                self.load(leaf, &window, old.detail, effort);
            }
            let in_page = changed.entry(leaf.page()).or_insert(rect);
            *in_page = in_page.union(rect);
        }
        for (page, rect) in changed {
            self.tree.finish_survey(rect);
            lighting.finish_survey(page, &self.snapshot.edits);
        }
        !leaves.is_empty()
    }

    /// Loads and surveys pages, from the cameras outward. A single height map is surveyed at once.
    /// Returns whether the tree has changed.
    pub async fn load_pages(
        &mut self,
        views: &[TerrainView],
        lighting: &mut Lighting,
        mut effort: Effort,
    ) -> bool {
        let source = self.snapshot.source.clone();
        let mut wanted = Vec::new();
        match source.world() {
            Some(world) => wanted = self.pages_to_hold(views, world.max_resident_bytes()),
            None => effort = Effort(usize::MAX),
        }
        self.resident = wanted
            .iter()
            .filter_map(|&page| source.loaded_page(page))
            .collect();
        wanted.retain(|&page| source.loaded_page(page).is_none());
        let mut has_changed = false;
        self.lacks_resident = false;
        for page in wanted {
            if !effort.is_left() {
                self.lacks_resident = true;
                break;
            }
            self.resident
                .push(self.snapshot.page(page, &mut effort).await);
            has_changed |= self.survey(page, lighting, &mut effort).await;
        }
        let mut unsurveyed = nearest_first(&self.layout(), self.unsurveyed.iter().copied(), views);
        while effort.is_left() && !unsurveyed.is_empty() {
            // The rest of a map that has been read comes first, before it is dropped.
            let at_hand = unsurveyed
                .iter()
                .position(|&it| !self.snapshot.must_read(it));
            let page = unsurveyed.remove(at_hand.unwrap_or(0));
            has_changed |= self.survey(page, lighting, &mut effort).await;
        }
        has_changed
    }

    /// The same number around each camera, nearest first.
    fn pages_to_hold(&self, views: &[TerrainView], max_bytes: usize) -> Vec<TileId> {
        let page_bytes = size_of::<f32>() * (tile_side(PAGE_LEVEL) as usize + 3).pow(2);
        let count = (max_bytes / page_bytes / views.len().max(1)).max(MIN_RESIDENT_PAGES);
        let layout = self.layout();
        let mut pages = FxHashSet::default();
        for view in views {
            let nearest = nearest_first(&layout, layout.tiles(PAGE_LEVEL), &[*view]);
            pages.extend(nearest.into_iter().take(count));
        }
        nearest_first(&layout, pages.into_iter(), views)
    }

    /// Returns whether it was due.
    async fn survey(&mut self, page: TileId, lighting: &mut Lighting, effort: &mut Effort) -> bool {
        if !self.unsurveyed.remove(&page) {
            return false;
        }
        let window = self.snapshot.page(page, effort).await;
        for (leaf, window) in self.snapshot.leaves_of(page, &window) {
            self.tree.survey_leaf(leaf, &window);
            lighting.survey_leaf(leaf, &window);
        }
        self.tree.finish_survey(self.layout().tile_rect(page));
        lighting.finish_survey(page, &self.snapshot.edits);
        effort.spend(SURVEY_WORK);
        true
    }

    /// Loads all that a cut requires, and as much of the rest as there is effort for, from the cameras
    /// outward. Returns whether it has loaded any.
    pub async fn serve(
        &mut self,
        wants: &FxHashMap<TileId, Want>,
        lighting: &mut Lighting,
        effort: &mut Effort,
    ) -> bool {
        let mut wants: Vec<_> = wants.iter().map(|(&leaf, &want)| (leaf, want)).collect();
        // A page that must be read serves all of its leaves at once.
        let mut page_orders = FxHashMap::default();
        for (leaf, want) in &wants {
            if self.snapshot.source.loaded_page(leaf.page()).is_none() {
                let order = page_orders.entry(leaf.page()).or_insert(want.load_order);
                *order = order.min(want.load_order);
            }
        }
        wants.sort_by_cached_key(|(leaf, want)| {
            let order = page_orders.get(&leaf.page()).unwrap_or(&want.load_order);
            let tiles = [leaf.page(), *leaf].map(|tile| tile.position.to_array());
            (order.to_bits(), tiles)
        });
        let has_room = self.has_room();
        let (mut last_page, mut has_loaded) = (None, false);
        for (leaf, want) in wants {
            let page = leaf.page();
            let is_page_open = last_page.as_ref().is_some_and(|(last, _)| *last == page);
            let may_load = effort.is_left() || (is_page_open && page_orders.contains_key(&page));
            if !(want.is_required || has_room && may_load) {
                continue;
            }
            if !is_page_open {
                last_page = Some((page, self.snapshot.page(page, effort).await));
            }
            self.survey(page, lighting, effort).await;
            let window = self.snapshot.leaf(leaf, effort).await;
            let loaded = self.tree.leaf(leaf).map(|tile| tile.detail);
            self.load(
                leaf,
                &window,
                want.detail.and(loaded.unwrap_or(want.detail)),
                effort,
            );
            has_loaded = true;
        }
        has_loaded
    }

    fn load(&mut self, leaf: TileId, window: &Window, detail: Detail, effort: &mut Effort) {
        let Snapshot { source, edits } = &self.snapshot;
        let baked = source.baked.get().filter(|_| edits.get(leaf).is_none());
        let encoded = baked.and_then(|baked| baked.stored_leaf(leaf));
        let (tile, work) = load_leaf(source.layout, leaf, window, encoded, detail);
        self.tree.insert(leaf, tile);
        effort.spend(work);
    }

    /// If memory is short, drops the tiles that `cut` does not reach, and shortens those that it uses little of.
    /// Returns whether that had to include those that it waits for, and so is too fine for the limit.
    pub fn trim(&mut self, cut: &Cut) -> bool {
        let max_bytes = self
            .max_tile_bytes()
            .map_or(SPARE_TILE_BYTES, |max| max / 8 * 7);
        if self.tree.bytes() > max_bytes {
            self.trim_all_but(cut, |id| cut.is_waiting(id));
        }
        let is_too_fine = !self.has_room();
        if is_too_fine {
            self.trim_all_but(cut, |_| false);
        }
        is_too_fine
    }

    fn trim_all_but(&mut self, cut: &Cut, is_kept: impl Fn(TileId) -> bool) {
        self.tree
            .retain(|id| is_kept(id) || cut.used_len(id).is_some());
        let shortened = self.tree.leaves().filter_map(|(id, tile)| {
            let is_few = |used: &usize| 2 * used < tile.hierarchy.len() && !is_kept(id);
            let used = cut.used_len(id).filter(is_few)?;
            let hierarchy = tile.hierarchy.prefix(used + used / 2);
            let detail = Detail::within(hierarchy.finest_cost(&self.tree.layout));
            Some((id, Tile::new(hierarchy, detail)))
        });
        for (id, tile) in shortened.collect::<Vec<_>>() {
            self.tree.insert(id, tile);
        }
    }
}

/// The bounds of a page whose ground is between these heights.
pub(super) fn page_bounds(
    layout: &Layout,
    page: TileId,
    [low, high]: [f32; 2],
) -> RefinementBounds {
    let SampleRect { min, max } = layout.tile_rect(page);
    let corners: [Vec3; 2] = [
        layout.position(min.as_vec2(), low),
        layout.position(max.as_vec2(), high),
    ];
    RefinementBounds::new([corners[0], corners[1], corners[1]], 0.0)
}

/// By their distance along the ground.
fn nearest_first(
    layout: &Layout,
    pages: impl Iterator<Item = TileId>,
    views: &[TerrainView],
) -> Vec<TileId> {
    let mut pages: Vec<_> = pages.collect();
    pages.sort_by_cached_key(|&page| {
        let distance =
            |view: &TerrainView| view.distance(&page_bounds(layout, page, [view.position.y; 2]));
        let nearest = views.iter().map(distance).fold(f32::INFINITY, f32::min);
        (nearest.to_bits(), page.position.y, page.position.x)
    });
    pages
}
