//! View-dependent refinement of a baked terrain that is never edited.

use super::Refiner;
use crate::terrain::{BakedTerrain, EditableTerrain, layout::LEAF_CELLS};
use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

/// A [`Refiner`] with its terrain.
pub struct Front {
    terrain: Arc<BakedTerrain>,
    refiner: Refiner,
}

impl Front {
    /// The first refinement step sends every chunk that has a triangle.
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        let refiner = Refiner::new(&EditableTerrain::from_baked(terrain.clone()));
        Self { terrain, refiner }
    }

    /// The terrain that it refines.
    pub fn terrain(&self) -> &Arc<BakedTerrain> {
        &self.terrain
    }

    /// Every [`ChunkId`](super::ChunkId) is below this.
    pub fn chunk_count(&self) -> usize {
        self.terrain.leaves.len()
    }

    /// The number of cells along the side of the smallest chunk.
    pub fn chunk_cells(&self) -> usize {
        LEAF_CELLS as usize
    }
}

impl Deref for Front {
    type Target = Refiner;

    fn deref(&self) -> &Refiner {
        &self.refiner
    }
}

impl DerefMut for Front {
    fn deref_mut(&mut self) -> &mut Refiner {
        &mut self.refiner
    }
}
