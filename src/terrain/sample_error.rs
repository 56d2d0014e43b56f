//! The vertical error of triangles at the samples of a height field, found by rasterizing them.
//!
//! The error between the samples can be larger. `bake/terrain/measure.rs` adds that.

use super::{
    HeightField, TerrainMesh,
    grid::{GridSample, double_area},
};
use glam::{DVec2, DVec3, Vec3Swizzles};

/// The largest vertical distance from a triangle to a sample inside it or on its edges.
///
/// The triangle must face up. As an early out, the result is infinite if it exceeds `cutoff`.
pub(crate) fn triangle_error_at_samples(
    field: &HeightField,
    corners: [GridSample; 3],
    cutoff: f64,
) -> f64 {
    let area = double_area(corners);
    debug_assert!(area > 0, "the triangle faces up");
    // By Pick's theorem, a triangle of half a cell's area holds no sample but its corners.
    if area == 1 {
        return 0.0;
    }
    // The plane of the triangle, relative to `a`. Heights are scaled by `area` until the end: with no
    // division, a flat or evenly sloping surface gives exactly 0.
    let area = area as f64;
    let [a, b, c] = corners;
    let base_height = f64::from(field.height(a));
    let [rise_b, rise_c] = [b, c].map(|corner| f64::from(field.height(corner)) - base_height);
    let [bx, bz] = b.offset_from(a).map(|cells| cells as f64);
    let [cx, cz] = c.offset_from(a).map(|cells| cells as f64);
    let rise_per_column = rise_c * bz - rise_b * cz;
    let rise_per_row = rise_b * cx - rise_c * bx;

    // Each scanline runs between the long edge, from top to bottom, and one of the two short edges.
    let (top, bottom) = (a.min(b).min(c), a.max(b).max(c));
    let middle = corners
        .into_iter()
        .find(|&corner| corner != top && corner != bottom)
        .unwrap_or(top);
    let mut max_error = 0.0;
    for row in top.row()..=bottom.row() {
        let on_long_edge = column_on_edge(top, bottom, row);
        let on_short_edge = if row == middle.row() {
            middle.column() as f64
        } else if row < middle.row() {
            column_on_edge(top, middle, row)
        } else {
            column_on_edge(middle, bottom, row)
        };
        let left = on_long_edge.min(on_short_edge);
        let right = on_long_edge.max(on_short_edge);
        // The ceiling of `left`, which is not negative.
        let first_column = left as i32 + i32::from(f64::from(left as i32) < left);
        let row_start = row * field.columns();
        let scanline = row_start + first_column as usize..row_start + right as usize + 1;
        let row_rise = rise_per_row * f64::from(row as i32 - a.row() as i32);
        let mut dx = f64::from(first_column - a.column() as i32);
        for &height in &field.heights()[scanline] {
            let ground = (f64::from(height) - base_height) * area;
            max_error = max_no_nan(max_error, (ground - rise_per_column * dx - row_rise).abs());
            dx += 1.0;
        }
        if max_error > cutoff * area {
            return f64::INFINITY;
        }
    }
    max_error / area
}

/// The column at which an edge meets `row`. It is exact if it is an integer.
#[inline]
fn column_on_edge(from: GridSample, to: GridSample, row: usize) -> f64 {
    debug_assert!(from.row() < to.row());
    let [dx, dz] = to.offset_from(from);
    from.column() as f64 + (dx * (row - from.row()) as i64) as f64 / dz as f64
}

/// The largest vertical distance from a sample to a mesh whose vertices need not lie on samples, as
/// during a geomorph.
pub(super) fn mesh_error_at_samples(field: &HeightField, mesh: &TerrainMesh) -> f64 {
    let cell_size = f64::from(field.cell_size());
    let mut max_error = 0.0f64;
    for triangle in &mesh.triangles {
        let corners = triangle.map(|index| mesh.positions[index as usize].as_dvec3());
        let [a, b, c] = corners.map(|corner| corner.xz());
        let area = (b - a).perp_dot(c - a);
        if area == 0.0 {
            continue;
        }
        let min = (a.min(b).min(c) / cell_size).floor().as_uvec2();
        let max = (a.max(b).max(c) / cell_size)
            .ceil()
            .min(field.size_in_cells());
        for row in min.y as usize..=max.y as usize {
            for column in min.x as usize..=max.x as usize {
                let sample = GridSample::new(column, row);
                let point = field.position(sample, field.height(sample)).as_dvec3();
                let weight =
                    |from: DVec2, to: DVec2| (from - point.xz()).perp_dot(to - point.xz()) / area;
                let barycentric = DVec3::new(weight(b, c), weight(c, a), weight(a, b));
                if barycentric.min_element() >= -1e-9 {
                    let height = barycentric.dot(corners.map(|corner| corner.y).into());
                    max_error = max_error.max((height - point.y).abs());
                }
            }
        }
    }
    max_error
}

/// The larger of two numbers that are not NaN. It is quicker than `f64::max`, which must check.
#[inline]
pub(crate) fn max_no_nan(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}
