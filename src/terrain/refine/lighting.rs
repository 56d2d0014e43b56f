//! Chooses the normal maps that a refiner needs, and makes them.

use super::{
    TerrainView,
    loader::{Effort, Snapshot, page_bounds},
};
use crate::{
    terrain::{
        height_field::{NO_HEIGHTS, widest},
        layout::{Layout, PAGE_LEVEL, SampleRect, TileId},
        normal_map::{FarNormals, NormalEncoder, NormalMap, NormalMapKey},
        source::{Edits, Revision},
        window::Window,
    },
    yielding::allow_pause,
};
use glam::{IVec2, Vec2, Vec3};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::{hash::BuildHasher, sync::Arc};

/// The share of a world's memory limit that normal maps may take.
const NORMALS_SHARE: f64 = 0.25;
/// The width of a texel on screen, in pixels: of a single height map, and of a world if memory allows.
const TEXEL_PIXELS: f32 = 1.0;
const WORLD_TEXEL_PIXELS: f32 = 2.0;
/// A map that is finer than needed stays, until its texels could be this many times as wide.
const HYSTERESIS: f32 = 1.25;
/// The work of making a page's map, as the loader counts it.
const MAP_WORK: usize = 4_000;

/// Which normal map lights a chunk, and how it lies on the terrain.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct NormalMapArea {
    /// The column and row of its page, or `None` for the map of the whole terrain.
    pub page: Option<IVec2>,
    /// The local x and z where its UV is 0.
    pub origin: Vec2,
    /// Its extent in local units.
    pub size: Vec2,
}

/// What is known of a page that has been surveyed.
#[derive(Clone, Copy)]
struct PageState {
    height_range: [f32; 2],
    revision: Revision,
    /// How often its files have changed.
    file_changes: u32,
}

struct KeyedMap {
    key: NormalMapKey,
    map: Arc<NormalMap>,
}

pub(super) struct Lighting {
    layout: Layout,
    encoder: NormalEncoder,
    is_enabled: bool,
    pages: FxHashMap<TileId, PageState>,
    /// `None` for a terrain of one page, which always has that page's map.
    far_normals: Option<FarNormals>,
    far_map: Option<KeyedMap>,
    /// The pages that have been surveyed since `far_map` was made.
    newer_than_far_map: FxHashSet<TileId>,
    page_maps: FxHashMap<TileId, KeyedMap>,
    pub has_work: bool,
}

impl Lighting {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            encoder: NormalEncoder::new(&layout, Vec3::ONE),
            is_enabled: false,
            pages: FxHashMap::default(),
            far_normals: (layout.root().level > PAGE_LEVEL).then(|| FarNormals::new(&layout)),
            far_map: None,
            newer_than_far_map: FxHashSet::default(),
            page_maps: FxHashMap::default(),
            has_work: false,
        }
    }

    /// With `None`, it makes no maps. Returns whether all pages must be surveyed again.
    pub fn set_scale(&mut self, scale: Option<Vec3>) -> bool {
        let encoder = scale.map_or(self.encoder, |scale| {
            NormalEncoder::new(&self.layout, scale)
        });
        let is_new = std::mem::replace(&mut self.encoder, encoder) != encoder;
        self.has_work |= is_new || self.is_enabled != scale.is_some();
        self.is_enabled = scale.is_some();
        if is_new && self.far_normals.is_some() {
            self.pages.clear();
        }
        is_new && self.far_normals.is_some()
    }

    pub fn survey_leaf(&mut self, leaf: TileId, window: &Window) {
        let state = self.pages.entry(leaf.page()).or_insert(PageState {
            height_range: NO_HEIGHTS,
            revision: Revision::default(),
            file_changes: 0,
        });
        state.height_range = widest(state.height_range, window.field.height_range());
        if let Some(far) = &mut self.far_normals {
            far.write_leaf(self.encoder, self.layout.tile_rect(leaf), window);
        }
    }

    pub fn finish_survey(&mut self, page: TileId, edits: &Edits) {
        if let Some(state) = self.pages.get_mut(&page) {
            state.revision = edits.revision(page);
        }
        self.newer_than_far_map.insert(page);
        self.has_work = true;
    }

    pub fn note_changed_file(&mut self, rect: SampleRect) {
        for page in self.layout.tiles_in(PAGE_LEVEL, rect) {
            self.pages.entry(page).and_modify(|it| it.file_changes += 1);
        }
    }

    /// The maps that chunks use, by [`NormalMapArea::page`].
    pub fn maps(&self) -> impl Iterator<Item = (Option<IVec2>, &Arc<NormalMap>)> {
        let maps = self.far_map.iter().chain(self.page_maps.values());
        maps.map(|it| (it.key.page.map(|page| page.position), &it.map))
    }

    /// The pages that have maps of their own. No triangle may cross their borders.
    pub fn mapped_pages(&self) -> Vec<TileId> {
        let mut pages: Vec<_> = self.page_maps.keys().copied().collect();
        pages.sort_unstable_by_key(|page| page.position.to_array());
        pages
    }

    pub fn bytes(&self) -> usize {
        let maps: usize = self.maps().map(|(_, map)| map.bytes()).sum();
        maps + self.far_normals.as_ref().map_or(0, FarNormals::bytes)
    }

    /// The map of a rectangle, or `None` if it has more than one.
    pub fn area_of(&self, rect: SampleRect) -> Option<NormalMapArea> {
        let pages = self.layout.positions_in(PAGE_LEVEL, rect);
        let cell_size = self.layout.cell_size;
        if let Some(far) = &self.far_normals
            && !self
                .page_maps
                .keys()
                .any(|page| pages.contains(page.position))
        {
            return Some(NormalMapArea {
                page: None,
                origin: Vec2::ZERO,
                size: far.size().as_vec2() * far.stride as f32 * cell_size,
            });
        }
        // Each sample is at the center of its texel.
        let page = self.layout.tile_rect(TileId::over(PAGE_LEVEL, rect.min));
        (pages.min == pages.max).then(|| NormalMapArea {
            page: Some(pages.min),
            origin: (page.min.as_vec2() - 0.5) * cell_size,
            size: (page.cells() + 1).as_vec2() * cell_size,
        })
    }

    /// Fits the pages' maps to the views. A map whose heights have changed is made again whatever the effort.
    /// Returns whether the pages that have maps are others now.
    pub async fn update(
        &mut self,
        snapshot: &Snapshot,
        views: &[TerrainView],
        mut effort: Effort,
    ) -> bool {
        let before = self.mapped_pages();
        self.has_work = false;
        if !self.is_enabled {
            self.far_map = None;
            self.page_maps.clear();
            return !before.is_empty();
        }
        let wanted = self.wanted_maps(snapshot, views);
        self.page_maps
            .retain(|page, _| wanted.iter().any(|it| it.0 == *page));
        for (page, wanted_level) in wanted {
            let current = self.page_maps.get(&page).map(|it| it.key);
            let current_level = current.map_or(self.far_level(), |key| key.skipped_levels);
            // It sharpens by one level in a step, which is less to be seen.
            let mut level = wanted_level.max(current_level.saturating_sub(1));
            if !effort.is_left() {
                level = current_level;
            }
            self.has_work |= level != wanted_level;
            let key = self.key(Some(page), level);
            let is_left_to_far_map = self.far_normals.is_some() && level == self.far_level();
            if current != Some(key) && !is_left_to_far_map {
                let map = self.page_map(snapshot, key, page, &mut effort).await;
                self.page_maps.insert(page, KeyedMap { key, map });
            }
        }
        before != self.mapped_pages()
    }

    /// The mip level of a page's map whose texels are those of the far map.
    fn far_level(&self) -> u32 {
        self.far_normals
            .as_ref()
            .map_or(0, |far| far.stride.ilog2())
    }

    fn key(&self, page: Option<TileId>, skipped_levels: u32) -> NormalMapKey {
        let hash = |(page, it): (&TileId, &PageState)| {
            FxBuildHasher.hash_one((page, it.revision, it.file_changes))
        };
        let content = match page {
            Some(page) => self.pages.get_key_value(&page).map_or(0, hash),
            None => self.pages.iter().map(hash).fold(0, u64::wrapping_add),
        };
        NormalMapKey {
            page,
            skipped_levels,
            encoder: self.encoder.bits(),
            content,
        }
    }

    /// It is large, so it may stay outdated where pages have maps of their own, as around a player's edits.
    pub fn update_far_map(&mut self, snapshot: &Snapshot) {
        let is_outdated = |map: &KeyedMap| {
            let mut newer = self.newer_than_far_map.iter();
            map.key.encoder != self.encoder.bits()
                || newer.any(|it| !self.page_maps.contains_key(it))
        };
        if let Some(far) = self.far_normals.as_ref().filter(|_| self.is_enabled)
            && self.far_map.as_ref().is_none_or(is_outdated)
        {
            let key = self.key(None, 0);
            self.newer_than_far_map.clear();
            let map = snapshot
                .source
                .normal_maps
                .get_or_make(key, || far.to_map());
            self.far_map = Some(KeyedMap { key, map });
        }
    }

    /// The pages that need maps of their own, nearest first, with the mip level that each should start at.
    fn wanted_maps(&self, snapshot: &Snapshot, views: &[TerrainView]) -> Vec<(TileId, u32)> {
        let Some(far) = &self.far_normals else {
            return self.pages.keys().map(|&page| (page, 0)).collect();
        };
        let with_ground = self
            .pages
            .iter()
            .filter(|(_, it)| it.height_range[0] <= it.height_range[1]);
        let pixel_cells = |(&page, state): (&TileId, &PageState)| {
            let bounds = page_bounds(&self.layout, page, state.height_range);
            let widths = views.iter().map(|view| view.pixel_width(&bounds));
            (
                page,
                widths.fold(f32::INFINITY, f32::min) / self.layout.cell_size,
            )
        };
        let mut pages: Vec<_> = with_ground.map(pixel_cells).collect();
        pages.sort_unstable_by_key(|&(page, cells)| (cells.to_bits(), page.position.to_array()));
        let (texel_pixels, max_bytes) = match snapshot.source.world() {
            // The far map is there twice: as texels to edit, and with its mip levels.
            Some(world) => {
                let share = (world.memory_limit as f64 * NORMALS_SHARE) as usize;
                (
                    WORLD_TEXEL_PIXELS,
                    share.saturating_sub(far.bytes() * 7 / 3),
                )
            }
            None => (TEXEL_PIXELS, usize::MAX),
        };
        // Texels grow until the maps fit. If that is not enough, the furthest pages go without.
        let mut maps = Vec::new();
        for widening in (0..8).map(|step| texel_pixels * 1.5f32.powi(step)) {
            let level = |cells: f32| ((cells * widening) as u32).max(1).ilog2();
            maps.clear();
            maps.extend(pages.iter().map(|&(page, cells)| {
                let current = self
                    .page_maps
                    .get(&page)
                    .map_or(u32::MAX, |it| it.key.skipped_levels);
                (page, current.clamp(level(cells / HYSTERESIS), level(cells)))
            }));
            maps.retain(|&(_, level)| level < self.far_level());
            let (count, mut bytes) = (maps.len(), 0);
            maps.retain(|&(page, level)| {
                let first = (self.layout.tile_rect(page).sample_count() * 8 / 3) >> (2 * level);
                bytes += first;
                bytes <= max_bytes || bytes == first
            });
            if maps.len() == count {
                break;
            }
        }
        maps
    }

    async fn page_map(
        &self,
        snapshot: &Snapshot,
        key: NormalMapKey,
        page: TileId,
        effort: &mut Effort,
    ) -> Arc<NormalMap> {
        let shared = &snapshot.source.normal_maps;
        if let Some(map) = shared.get(key) {
            return map;
        }
        let (window, rect) = (
            snapshot.page(page, effort).await,
            self.layout.tile_rect(page),
        );
        effort.spend(MAP_WORK);
        let mut texels = vec![[0; 2]; rect.sample_count()];
        for (leaf, window) in snapshot.leaves_of(page, &window) {
            self.encoder
                .write_leaf(&mut texels, rect, self.layout.tile_rect(leaf), &window);
            allow_pause().await;
        }
        shared.get_or_make(key, || {
            NormalMap::new((rect.cells() + 1).as_uvec2(), texels, key.skipped_levels)
        })
    }
}
