//! Terrain, through its public API and through `pmesh`.

mod bad_input;
mod baking;
mod commands;
mod edits;
#[allow(dead_code)]
#[path = "../cli/fuzzing/forgery.rs"]
mod forgery;
mod formats;
mod generators;
mod geotiff;
mod holes;
mod images;
mod mock_renderer;
mod oracle;
mod pmesh_file;
mod queries;
#[allow(dead_code)]
#[path = "../shapes/random.rs"]
mod random;
#[path = "../real_models/mod.rs"]
mod real_models;
mod refinement;
mod shores;
mod tiles;
mod triangle_counts;
#[allow(dead_code)]
#[path = "../cli/workspace.rs"]
mod workspace;
mod worlds;

use bevy_progressive_mesh::{
    Progress,
    terrain::{BakedTerrain, HeightField, bake_terrain},
};
use std::sync::Arc;

fn baked(field: HeightField) -> Arc<BakedTerrain> {
    Arc::new(bake_terrain(field, &Progress::default()).unwrap())
}
