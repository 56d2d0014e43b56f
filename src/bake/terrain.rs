//! The whole bake of a terrain: all of its leaf tiles, side by side, and then its overview.
//!
//! The bake of one tile is in [`crate::terrain`], since a game that edits its terrain needs it too.

use super::{failure::BakeError, progress::Progress};
use crate::terrain::{BakedTerrain, HeightField, Overview};
use rayon::prelude::*;
use std::sync::Arc;

/// About the share of the work that the overview takes.
const OVERVIEW_SHARE: f64 = 0.1;

/// Builds the vertex hierarchies of a height field, on rayon's current pool.
///
/// The result is the same on any number of threads. The only error is [`BakeError::Cancelled`].
/// [`BakedTerrain`] has an example.
pub fn bake_terrain(field: HeightField, progress: &Progress) -> Result<BakedTerrain, BakeError> {
    bake_shared_terrain(Arc::new(field), progress)
}

pub(crate) fn bake_shared_terrain(
    field: Arc<HeightField>,
    progress: &Progress,
) -> Result<BakedTerrain, BakeError> {
    let (columns, rows, layout) = (field.columns(), field.rows(), field.layout());
    let _span = tracing::info_span!("bake_terrain", columns, rows).entered();
    let mut terrain = BakedTerrain::unbaked(field);
    let leaves: Vec<_> = layout.tiles(0).collect();
    let triangles = layout.triangle_count() as f64;
    let bake_leaf = |&leaf| {
        if progress.is_cancelled() {
            return Err(BakeError::Cancelled);
        }
        let encoded = terrain.encoded_leaf(leaf).into();
        progress.advance((1.0 - OVERVIEW_SHARE) * triangles / leaves.len() as f64);
        Ok(Some(encoded))
    };
    terrain.leaves = leaves.par_iter().map(bake_leaf).collect::<Result<_, _>>()?;
    let overview = terrain.bake_overview(|| !progress.is_cancelled());
    terrain.overview = Overview::from_encoded(overview.ok_or(BakeError::Cancelled)?.into());
    progress.advance(OVERVIEW_SHARE * triangles);
    Ok(terrain)
}
