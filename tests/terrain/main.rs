//! Terrain, through its public API and through `pmesh`.

mod bad_input;
mod baking;
mod commands;
mod file;
mod formats;
mod fronts;
mod images;
mod oracle;
mod queries;
#[allow(dead_code)]
#[path = "../shapes/random.rs"]
mod random;
mod scenery;
mod screen;
mod tiles;
#[allow(dead_code)]
#[path = "../cli/workspace.rs"]
mod workspace;

use bevy_progressive_mesh::{
    Progress,
    terrain::{BakedTerrain, HeightField, bake_terrain},
};
use std::sync::Arc;

fn baked(field: HeightField) -> Arc<BakedTerrain> {
    Arc::new(bake_terrain(field, &Progress::default()).unwrap())
}
