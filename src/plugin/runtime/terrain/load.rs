//! What the terrains cost, for the status, the budget and the diagnostics.

use crate::plugin::runtime::LodStatus;
use bevy::prelude::*;

#[derive(Resource, Default)]
pub(crate) struct TerrainWork {
    /// Their share of the app's.
    pub status: LodStatus,
    /// Of those that are not hidden.
    pub(in crate::plugin::runtime) loads: Vec<TerrainLoad>,
    pub triangles: usize,
    pub full_triangles: usize,
    /// Of all chunks.
    pub bytes: usize,
}

impl TerrainWork {
    pub(super) fn start_frame(&mut self) {
        self.loads.clear();
        (self.status.levels, self.triangles) = (0, 0);
        (self.full_triangles, self.bytes) = (0, 0);
    }
}

/// One terrain's triangles.
#[derive(Clone, Copy)]
pub(in crate::plugin::runtime) struct TerrainLoad {
    /// Those that it draws, or may draw before it asks for room again.
    pub held: usize,
    /// Those that it has at any error.
    pub least: usize,
    /// Those of its last front once that has blended, and the pixel error that it was made for.
    pub settled: usize,
    pub pixels: f32,
}

impl TerrainLoad {
    pub(super) fn at_base(triangles: usize) -> Self {
        Self {
            held: triangles,
            least: triangles,
            settled: triangles,
            pixels: 0.0,
        }
    }
}
