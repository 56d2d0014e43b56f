//! The tiles that a game has changed.

use crate::terrain::{
    height_field::{NO_HEIGHTS, widest},
    layout::{Layout, TileId},
    window::Window,
};
use rustc_hash::FxHashMap;
use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// One state of a page. No two edits in a process give the same, and an unedited page has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Revision(u64);

/// Copies share their windows, so a refiner can keep the state that it last saw.
#[derive(Clone, Default)]
pub(crate) struct Edits {
    /// The padded rectangle of each leaf in which anything has changed.
    windows: FxHashMap<TileId, Window>,
    revisions: FxHashMap<TileId, Revision>,
    /// Of all windows that there have been.
    height_range: Option<[f32; 2]>,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.windows.is_empty()
    }

    pub fn get(&self, leaf: TileId) -> Option<&Window> {
        self.windows.get(&leaf)
    }

    pub fn iter(&self) -> impl Iterator<Item = (TileId, &Window)> {
        self.windows.iter().map(|(&leaf, window)| (leaf, window))
    }

    pub fn insert(&mut self, leaf: TileId, window: Window) {
        static LAST_REVISION: AtomicU64 = AtomicU64::new(0);
        let revision = Revision(LAST_REVISION.fetch_add(1, Relaxed) + 1);
        self.revisions.insert(leaf.page(), revision);
        self.height_range = Some(widest(self.height_range(), window.field.height_range()));
        self.windows.insert(leaf, window);
    }

    pub fn height_range(&self) -> [f32; 2] {
        self.height_range.unwrap_or(NO_HEIGHTS)
    }

    pub fn revision(&self, page: TileId) -> Revision {
        self.revisions.get(&page).copied().unwrap_or_default()
    }

    /// The padded rectangle of a leaf as it is now. `page` is its page as it was loaded.
    pub fn window(&self, layout: &Layout, leaf: TileId, page: &Window) -> Window {
        let edited = self.get(leaf).cloned();
        edited.unwrap_or_else(|| page.crop(layout.padded_rect(leaf)))
    }

    /// The leaves that are not the same in both.
    pub fn differences(&self, other: &Self) -> Vec<TileId> {
        let is_changed = |&(leaf, new): &(TileId, &Window)| {
            let old = other.get(leaf);
            old.is_none_or(|old| !Arc::ptr_eq(&old.field, &new.field))
        };
        let restored = other.iter().filter(|&(leaf, _)| self.get(leaf).is_none());
        let leaves = self.iter().filter(is_changed).chain(restored);
        leaves.map(|(leaf, _)| leaf).collect()
    }
}
