//! The terrain bake, in two stages: [`simplify`] chooses the half-edge collapses of a height field,
//! and [`measure`] finds the vertical error of every triangle that they leave.
//!
//! It shares no code with the mesh simplifier. Its vertices stay on an integer grid, so its legality
//! tests are exact, and its error is a vertical distance that needs no closest-point search.

mod measure;
mod simplify;

use super::{failure::BakeError, progress::Progress};
use crate::terrain::{BakedTerrain, HeightField};

/// The vertices in one parallel task.
const BATCH_SIZE: usize = 256;

/// Builds the vertex hierarchy of a height field, on rayon's current pool.
///
/// The result is the same on any number of threads. The only error is [`BakeError::Cancelled`].
/// [`BakedTerrain`] has an example.
pub fn bake_terrain(field: HeightField, progress: &Progress) -> Result<BakedTerrain, BakeError> {
    let _span = tracing::info_span!(
        "bake_terrain",
        columns = field.columns(),
        rows = field.rows()
    )
    .entered();
    let mut hierarchy = simplify::build_hierarchy(&field, progress)?;
    measure::measure_errors(&mut hierarchy, &field, progress)?;
    // The collapsed vertices have been reported, so this completes the count.
    report_vertices_done(progress, &field, hierarchy.base_vertices().count());
    Ok(BakedTerrain { field, hierarchy })
}

/// Progress is counted in source triangles, of which each vertex stands for an equal part.
fn report_vertices_done(progress: &Progress, field: &HeightField, vertices: usize) {
    let triangles_per_vertex = field.triangle_count() as f64 / field.grid.sample_count() as f64;
    progress.advance(vertices as f64 * triangles_per_vertex);
}

fn check_cancelled(progress: &Progress) -> Result<(), BakeError> {
    if progress.is_cancelled() {
        return Err(BakeError::Cancelled);
    }
    Ok(())
}
