//! Where a running game gets a terrain's heights: from one height field or from a world of many height
//! maps, under the edits that it has made.

mod cache;
mod editable;
mod edits;
mod queries;
mod world;

pub(crate) use edits::{Edits, Revision};
pub use {
    editable::EditableTerrain,
    world::{MapFuture, MapReader, WorldMap},
};

use super::{
    BakedTerrain, HeightField,
    layout::{Layout, TileId},
    normal_map::SharedNormalMaps,
    window::Window,
};
use std::sync::{Arc, OnceLock};
use world::World;

/// A terrain as it was loaded. All of its copies and refiners share it.
pub(crate) struct TerrainSource {
    pub layout: Layout,
    heights: Heights,
    /// Never set for a world.
    pub baked: OnceLock<Arc<BakedTerrain>>,
    pub normal_maps: SharedNormalMaps,
}

enum Heights {
    Field(Arc<HeightField>),
    World(Box<World>),
}

impl TerrainSource {
    fn new(layout: Layout, heights: Heights) -> Self {
        Self {
            layout,
            heights,
            baked: OnceLock::new(),
            normal_maps: SharedNormalMaps::default(),
        }
    }

    /// `None` for a world.
    pub fn field(&self) -> Option<&Arc<HeightField>> {
        match &self.heights {
            Heights::Field(field) => Some(field),
            Heights::World(_) => None,
        }
    }

    pub fn world(&self) -> Option<&World> {
        match &self.heights {
            Heights::Field(_) => None,
            Heights::World(world) => Some(world),
        }
    }

    /// The lowest and the highest ground that has been loaded.
    pub fn height_range(&self) -> [f32; 2] {
        match &self.heights {
            Heights::Field(field) => field.height_range(),
            Heights::World(world) => world.height_range(),
        }
    }

    /// A window that holds the page's padded rectangle, if it is in memory.
    pub fn loaded_page(&self, page: TileId) -> Option<Window> {
        match &self.heights {
            Heights::Field(field) => Some(Window::whole(field.clone())),
            Heights::World(world) => world.loaded_page(page),
        }
    }

    /// The same, which is read if need be. It stays in memory while the window is held.
    pub async fn page(&self, page: TileId) -> Window {
        match &self.heights {
            Heights::Field(field) => Window::whole(field.clone()),
            Heights::World(world) => world.page(page).await,
        }
    }
}
