//! Measures the exact vertical error of every triangle in a vertex hierarchy.
//!
//! The vertical distance from a triangle to the full-detail surface is piecewise linear. So it is
//! largest at a corner of a piece: at a sample, or where an edge of the triangle crosses one of the grid.

use super::{BATCH_SIZE, check_cancelled};
use crate::{
    bake::{failure::BakeError, progress::Progress},
    geometry::VertexId,
    terrain::{
        HeightField,
        grid::GridSample,
        hierarchy::{QuantizedError, VertexHierarchy},
        sample_error::{max_no_nan, triangle_error_at_samples},
    },
};
use rayon::prelude::*;

/// Stores the error of each triangle that a collapse leaves. All others are of full detail.
pub(super) fn measure_errors(
    hierarchy: &mut VertexHierarchy,
    field: &HeightField,
    progress: &Progress,
) -> Result<(), BakeError> {
    let _span = tracing::info_span!("measure_terrain").entered();
    let mut errors = vec![QuantizedError::ZERO; hierarchy.errors.len()];

    // Consecutive vertices have consecutive one-rings, so each batch gets its own slice of `errors`.
    let mut batches = Vec::new();
    let mut remaining = errors.as_mut_slice();
    for vertices in hierarchy.vertices[..hierarchy.collapse_count].chunks(BATCH_SIZE) {
        let length = vertices
            .iter()
            .map(|vertex| vertex.ring_range().len())
            .sum();
        let (batch_errors, rest) = remaining.split_at_mut(length);
        batches.push((vertices, batch_errors));
        remaining = rest;
    }

    let batches = batches.into_par_iter().enumerate();
    batches.for_each(|(batch, (vertices, batch_errors))| {
        let offset = vertices[0].ring_range().start;
        for (id, vertex) in (batch * BATCH_SIZE..).map(VertexId::new).zip(vertices) {
            if progress.is_cancelled() {
                return;
            }
            for (index, (corners, _)) in vertex.patch_range().zip(hierarchy.patch(id)) {
                let error = triangle_error(field, corners.map(|corner| hierarchy.sample(corner)));
                batch_errors[index - offset] = QuantizedError::round_up(error);
            }
        }
    });
    hierarchy.errors = errors;
    check_cancelled(progress)
}

/// The largest vertical distance from any point of a triangle, which must face up, to the surface.
fn triangle_error(field: &HeightField, corners: [GridSample; 3]) -> f64 {
    let [a, b, c] = corners;
    let on_edges = [(a, b), (b, c), (c, a)].map(|(from, to)| edge_error(field, from, to));
    let at_samples = triangle_error_at_samples(field, corners, f64::INFINITY);
    on_edges.into_iter().fold(at_samples, max_no_nan)
}

/// The largest vertical distance from an edge to the full-detail edges that it crosses.
pub(super) fn edge_error(field: &HeightField, from: GridSample, to: GridSample) -> f64 {
    let [dx, dz] = to.offset_from(from);
    let columns = field.columns() as i64;
    let start_index = field.grid.index(from) as i64;
    let base_height = f64::from(field.height(from));
    let rise = f64::from(field.height(to)) - base_height;
    let height = |index: i64| f64::from(field.heights()[index as usize]);
    let mut max_error = 0.0;
    // The grid has three families of parallel lines: columns, rows and diagonals. For each, the edge
    // goes `across` some of the lines and some cells `along` them. A stride is the change of a
    // sample's index for one step in that direction.
    for (across, across_stride, along, along_stride) in [
        (dx, 1, dz, columns),
        (dz, columns, dx, 1),
        (dx + dz, columns, dx, 1 - columns),
    ] {
        let steps = across.abs();
        // It crosses no line, or crosses them only at samples.
        if steps < 2 || along == 0 {
            continue;
        }
        // Walk from line to line as Bresenham's algorithm does. Each crossing lies `remainder / steps`
        // of a cell beyond the sample at `index`. Heights are scaled by `steps`, to avoid dividing.
        let along_stride = along_stride * along.signum();
        let stride = across_stride * across.signum() + along.abs() / steps * along_stride;
        let remainder_per_step = along.abs() % steps;
        let mut index = start_index;
        let mut remainder = 0;
        let mut max_scaled_error = 0.0;
        for step in 1..steps {
            remainder += remainder_per_step;
            let carries = remainder >= steps;
            remainder -= if carries { steps } else { 0 };
            index += stride + if carries { along_stride } else { 0 };
            // On a sample, the next one along the line may be outside the grid.
            let next_index = index + if remainder > 0 { along_stride } else { 0 };
            let (near, far) = (height(index), height(next_index));
            let ground = (near - base_height) * steps as f64 + (far - near) * remainder as f64;
            max_scaled_error = max_no_nan(max_scaled_error, (ground - rise * step as f64).abs());
        }
        max_error = max_no_nan(max_error, max_scaled_error / steps as f64);
    }
    max_error
}
