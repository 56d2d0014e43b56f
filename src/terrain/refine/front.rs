//! View-dependent refinement of a baked terrain that is never edited.

use super::{ChunkUpdate, Refiner, TerrainView};
use crate::terrain::{BakedTerrain, EditableTerrain, layout::LEAF_CELLS};
use std::sync::Arc;

/// A [`Refiner`] with its terrain, under the name that the first release gave it.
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

    /// See [`Refiner::advance`].
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        self.refiner.advance(views)
    }

    /// See [`Refiner::triangle_count`].
    pub fn triangle_count(&self) -> usize {
        self.refiner.triangle_count()
    }

    /// See [`Refiner::limit_triangles`].
    pub fn limit_triangles(&mut self, max_triangles: usize) {
        self.refiner.limit_triangles(max_triangles);
    }

    /// See [`Refiner::is_starved`].
    pub fn is_starved(&self) -> bool {
        self.refiner.is_starved()
    }
}
