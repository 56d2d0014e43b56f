//! The heights of a world that are in memory, under a limit.

use crate::terrain::{layout::TileId, window::Window};
use glam::IVec2;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum CacheKey {
    Page(TileId),
    /// The part of a height map that a page needs. Most are only the rim of a neighbor's map.
    Part {
        page: TileId,
        map: IVec2,
    },
}

struct Entry {
    window: Window,
    last_use: u64,
}

#[derive(Default)]
pub(super) struct WindowCache {
    entries: FxHashMap<CacheKey, Entry>,
    /// It counts insertions.
    clock: u64,
    bytes: usize,
}

impl WindowCache {
    pub fn get(&mut self, key: CacheKey) -> Option<Window> {
        let entry = self.entries.get_mut(&key)?;
        entry.last_use = self.clock;
        Some(entry.window.clone())
    }

    pub fn contains(&self, key: CacheKey) -> bool {
        self.entries.contains_key(&key)
    }

    pub fn insert(&mut self, key: CacheKey, window: Window) {
        self.remove(key);
        self.clock += 1;
        self.bytes += window.bytes();
        let last_use = self.clock;
        self.entries.insert(key, Entry { window, last_use });
    }

    pub fn remove(&mut self, key: CacheKey) {
        let removed = self.entries.remove(&key);
        self.bytes -= removed.map_or(0, |entry| entry.window.bytes());
    }

    /// Drops windows that nothing else holds. Each costs a file to read again, whatever its size, so
    /// those that have taken the most memory for the longest go first.
    pub fn shrink_to(&mut self, max_bytes: usize) {
        while self.bytes > max_bytes {
            let entries = self.entries.iter();
            let unused = entries.filter(|(_, entry)| Arc::strong_count(&entry.window.field) == 1);
            let waste = |it: &Entry| (self.clock - it.last_use + 1) * it.window.bytes() as u64;
            let Some((&key, _)) = unused.max_by_key(|(_, entry)| waste(entry)) else {
                return;
            };
            self.remove(key);
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
