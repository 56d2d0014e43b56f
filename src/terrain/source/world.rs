//! A world: a grid of height maps, which are read when they are needed, and cut into pages.

use super::cache::{CacheKey, WindowCache};
use crate::terrain::{
    HeightField, TerrainError, TerrainGrid, TerrainSettings,
    error::MAX_WORLD_SIDE,
    height_field::{NO_HEIGHTS, widest},
    layout::{Layout, PAGE_LEVEL, SampleRect, TileId},
    window::{Window, copy_overlap},
};
use glam::{IVec2, U64Vec2, UVec2};
use rustc_hash::FxHashMap;
use std::{
    panic::AssertUnwindSafe,
    pin::Pin,
    sync::{Mutex, MutexGuard, PoisonError},
};

/// The share of the memory limit that heights may take. Hierarchies and normal maps get the rest.
const HEIGHTS_SHARE: f64 = 0.5;
/// The most of that share that is held around the cameras.
const RESIDENT_SHARE: f64 = 0.7;

/// One height map of a world.
pub struct WorldMap {
    /// Its own holes do not count.
    pub field: HeightField,
    /// For each sample, whether the cell that starts at it is a hole. It may be empty.
    pub holes: Vec<bool>,
}

impl From<HeightField> for WorldMap {
    fn from(field: HeightField) -> Self {
        let mut holes = Vec::new();
        if !field.holes().is_empty() {
            let samples = field.layout().rect().samples();
            holes.extend(samples.map(|sample| field.is_hole_cell(sample)));
        }
        Self { field, holes }
    }
}

/// The result of a [`MapReader`].
#[cfg(not(target_family = "wasm"))]
pub type MapFuture<'a> = Pin<Box<dyn Future<Output = Option<WorldMap>> + Send + 'a>>;
/// The result of a [`MapReader`].
#[cfg(target_family = "wasm")]
pub type MapFuture<'a> = Pin<Box<dyn Future<Output = Option<WorldMap>> + 'a>>;

/// Reads the height maps of a world.
pub trait MapReader: Send + Sync + 'static {
    /// The map in this column and row of the grid, counted from 0. It is the reader that reports why
    /// there is none. That map is then not asked for again.
    fn read(&self, map: UVec2) -> MapFuture<'_>;
}

pub(crate) struct World {
    layout: Layout,
    /// Along X and Z: the number of maps, the cells of one, and the distance from one to the next.
    maps: IVec2,
    map_cells: IVec2,
    pitch: IVec2,
    /// In bytes.
    pub memory_limit: usize,
    /// A reader that panics leaves nothing half changed, since no lock is held over it.
    reader: AssertUnwindSafe<Box<dyn MapReader>>,
    state: Mutex<WorldState>,
}

#[derive(Default)]
struct WorldState {
    cache: WindowCache,
    /// Of each map that has been read. `None` for one that is missing.
    checksums: FxHashMap<IVec2, Option<u32>>,
    /// The maps that were different, or gone, when they were read again.
    changes: Vec<SampleRect>,
    /// The lowest and the highest ground of each page that has been loaded.
    height_ranges: FxHashMap<TileId, [f32; 2]>,
    height_range: Option<[f32; 2]>,
}

impl World {
    /// Each height map has `map_samples`.
    pub fn new(
        settings: &TerrainSettings,
        grid: &TerrainGrid,
        map_samples: UVec2,
        reader: Box<dyn MapReader>,
    ) -> Result<Self, TerrainError> {
        settings.validate()?;
        crate::terrain::grid::Grid::new(map_samples.x as usize, map_samples.y as usize)?;
        let is_odd = (map_samples % 2).cmpeq(UVec2::ONE).all();
        let overlap = u32::from(grid.shared_borders.unwrap_or(is_odd));
        let (maps, pitch) = (UVec2::new(grid.columns, grid.rows), map_samples - overlap);
        let samples = maps.as_u64vec2() * pitch.as_u64vec2() + u64::from(overlap);
        if samples.max_element() > MAX_WORLD_SIDE {
            let U64Vec2 { x, y } = samples;
            return Err(TerrainError::WorldSize {
                columns: x,
                rows: y,
            });
        }
        Ok(Self {
            layout: Layout {
                cells: samples.as_ivec2() - 1,
                cell_size: settings.cell_size,
                lock_border: settings.lock_border,
                water_level: settings.water_level,
            },
            maps: maps.as_ivec2(),
            map_cells: map_samples.as_ivec2() - 1,
            pitch: pitch.as_ivec2(),
            memory_limit: (grid.memory_limit_mb as usize).saturating_mul(1_000_000),
            reader: AssertUnwindSafe(reader),
            state: Mutex::default(),
        })
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    fn max_height_bytes(&self) -> usize {
        (self.memory_limit as f64 * HEIGHTS_SHARE) as usize
    }

    /// What may be held around the cameras. The rest serves tiles that are further away, and is to hold a
    /// whole map, or each of that map's pages would read it again.
    pub fn max_resident_bytes(&self) -> usize {
        let map_bytes = size_of::<f32>() as f64 * (self.map_cells + 1).as_dvec2().element_product();
        let all = self.max_height_bytes() as f64;
        (all * RESIDENT_SHARE).min(all - 1.5 * map_bytes) as usize
    }

    pub fn height_bytes(&self) -> usize {
        self.lock().cache.bytes()
    }

    pub fn loaded_page(&self, page: TileId) -> Option<Window> {
        self.lock().cache.get(CacheKey::Page(page))
    }

    /// The lowest and the highest ground of a page, once it has been loaded. The first is the greater
    /// if it has none.
    pub fn page_height_range(&self, page: TileId) -> Option<[f32; 2]> {
        self.lock().height_ranges.get(&page).copied()
    }

    /// The same for all pages that have been loaded.
    pub fn height_range(&self) -> [f32; 2] {
        self.lock().height_range.unwrap_or(NO_HEIGHTS)
    }

    /// The rectangles whose files have changed, after the first `seen` of them.
    pub fn changes_since(&self, seen: usize) -> Vec<SampleRect> {
        self.lock().changes[seen..].to_vec()
    }

    /// Whether no file must be read for the page.
    pub fn has_heights_of(&self, page: TileId) -> bool {
        let state = self.lock();
        let has_part = |map| {
            state.cache.contains(CacheKey::Part { page, map })
                || state.checksums.get(&map) == Some(&None)
        };
        state.cache.contains(CacheKey::Page(page)) || self.maps_under(page).all(has_part)
    }

    fn maps_under(&self, page: TileId) -> impl Iterator<Item = IVec2> + use<> {
        let rect = self.layout.padded_rect(page);
        let first = (rect.min - self.map_cells + self.pitch - 1).max(IVec2::ZERO) / self.pitch;
        SampleRect::new(first, (rect.max / self.pitch).min(self.maps - 1)).samples()
    }

    /// Where maps share a sample, that of the last one that is not missing counts.
    pub async fn page(&self, page: TileId) -> Window {
        if let Some(window) = self.loaded_page(page) {
            return window;
        }
        let rect = self.layout.padded_rect(page);
        let mut heights = vec![f32::NAN; rect.sample_count()];
        let mut holes = vec![false; rect.cell_corners().sample_count()];
        let mut is_whole = true;
        for map in self.maps_under(page) {
            let Some(part) = self.part(page, map).await else {
                is_whole = false;
                continue;
            };
            copy_overlap((part.field.heights(), part.rect()), (&mut heights, rect));
            if !part.field.holes().is_empty() {
                let cells = rect.cell_corners();
                copy_overlap((part.field.holes(), part.rect()), (&mut holes, cells));
            }
        }
        if !is_whole {
            for (hole, cell) in holes.iter_mut().zip(rect.cell_corners().samples()) {
                let corners = SampleRect::new(cell, cell + 1).corners();
                *hole |= corners.iter().any(|&it| heights[rect.index(it)].is_nan());
            }
        }
        let window = Window::new(rect, self.layout.cell_size, heights, holes);
        let (range, mut state) = (window.field.height_range(), self.lock());
        state.height_ranges.insert(page, range);
        state.height_range = Some(widest(range, state.height_range.unwrap_or(range)));
        state.cache.insert(CacheKey::Page(page), window.clone());
        state.cache.shrink_to(self.max_height_bytes());
        window
    }

    /// What a page needs of one map. Its holes are by sample, as a [`WorldMap`]'s are.
    async fn part(&self, page: TileId, map: IVec2) -> Option<Window> {
        let key = |page| CacheKey::Part { page, map };
        {
            let mut state = self.lock();
            if state.checksums.get(&map) == Some(&None) {
                return None;
            }
            if let Some(part) = state.cache.get(key(page)) {
                // The page is about to hold the same heights.
                if part.rect().cells().min_element() > 1 {
                    state.cache.remove(key(page));
                }
                return Some(part);
            }
        }
        let read = self.reader.read(map.as_uvec2()).await;
        let read = read.filter(|it| it.field.cells() == self.map_cells);
        let rect = SampleRect::new(map * self.pitch, map * self.pitch + self.map_cells);
        self.note_content(map, rect, read.as_ref());
        let WorldMap { field, holes } = read?;
        let mut own = None;
        for other in self.layout.tiles_in(PAGE_LEVEL, rect.grown(2)) {
            let shared = self.layout.padded_rect(other).intersection(rect);
            let is_rim = shared.cells().min_element() <= 1;
            if other != page && !is_rim && self.loaded_page(other).is_some() {
                continue;
            }
            let part = Window::of_samples(shared, rect, &field, &holes);
            if other != page || is_rim {
                let mut state = self.lock();
                state.cache.insert(key(other), part.clone());
                state.cache.shrink_to(self.max_height_bytes());
            }
            if other == page {
                own = Some(part);
            }
        }
        own
    }

    /// If a map is not what it was, all that was made of it is dropped.
    fn note_content(&self, map: IVec2, rect: SampleRect, content: Option<&WorldMap>) {
        let checksum = content.map(|WorldMap { field, holes }| {
            let [heights, holes] = [
                bytemuck::cast_slice(field.heights()),
                bytemuck::cast_slice(holes),
            ];
            crc32fast::hash(heights) ^ crc32fast::hash(holes)
        });
        let mut state = self.lock();
        let old = state.checksums.insert(map, checksum);
        if old.is_some_and(|old| old != checksum) {
            for page in self.layout.tiles_in(PAGE_LEVEL, rect.grown(2)) {
                state.cache.remove(CacheKey::Page(page));
                state.cache.remove(CacheKey::Part { page, map });
            }
            state.changes.push(rect);
        }
    }

    fn lock(&self) -> MutexGuard<'_, WorldState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
