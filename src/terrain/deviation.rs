//! The vertical error of a triangle whose corners are samples.
//!
//! Its distance from the surface of full detail is linear in pieces, so it is largest at a corner
//! of a piece: at a sample, or where two edges cross.

use super::{
    HeightField,
    grid::{Sample, double_area},
};

/// The largest vertical distance from any point of the triangle, which faces up, to the surface.
pub(crate) fn surface_deviation(field: &HeightField, corners @ [a, b, c]: [Sample; 3]) -> f64 {
    let edges = [(a, b), (b, c), (c, a)].map(|(from, to)| edge_deviation(field, from, to));
    let at_samples = sample_deviation(field, corners, f64::INFINITY);
    edges.into_iter().fold(at_samples, larger)
}

/// The largest vertical distance from the triangle, which faces up, to a sample within it or on its
/// edges. It is infinite if it passes `enough`.
pub(crate) fn sample_deviation(field: &HeightField, corners: [Sample; 3], enough: f64) -> f64 {
    let area = double_area(corners);
    // By Pick's theorem, half a cell holds no sample but its corners.
    if area == 1 {
        return 0.0;
    }
    // Distances are kept times the area. With no division, flat and even ground comes out as exactly 0.
    let [a, b, c] = corners;
    let base = f64::from(field.height(a));
    let [rise_b, rise_c] = [b, c].map(|corner| f64::from(field.height(corner)) - base);
    let [[bx, bz], [cx, cz]] = [b, c].map(|corner| corner.offset_from(a).map(|it| it as f64));
    let (per_column, per_row) = (rise_c * bz - rise_b * cz, rise_b * cx - rise_c * bx);
    let area = area as f64;

    let (top, bottom) = (a.min(b).min(c), a.max(b).max(c));
    let middle = corners.into_iter().find(|&it| it != top && it != bottom);
    let middle = middle.unwrap_or(top);
    let mut worst = 0.0;
    for row in top.row()..=bottom.row() {
        let long = crossing(top, bottom, row);
        let short = if row == middle.row() {
            middle.column() as f64
        } else if row < middle.row() {
            crossing(top, middle, row)
        } else {
            crossing(middle, bottom, row)
        };
        let (left, right) = (long.min(short), long.max(short));
        let first = left as i32 + i32::from(f64::from(left as i32) < left);
        let start = row * field.columns();
        let heights = &field.heights()[start + first as usize..start + right as usize + 1];
        let mut across = f64::from(first - a.column() as i32);
        let at_row = per_row * f64::from(row as i32 - a.row() as i32);
        for &height in heights {
            let distance = ((f64::from(height) - base) * area - per_column * across - at_row).abs();
            worst = larger(worst, distance);
            across += 1.0;
        }
        if worst > enough * area {
            return f64::INFINITY;
        }
    }
    worst / area
}

/// The column where an edge that goes down the rows meets `row`. It is exact if it is whole.
#[inline]
fn crossing(from: Sample, to: Sample, row: usize) -> f64 {
    let [across, down] = to.offset_from(from);
    from.column() as f64 + (across * (row - from.row()) as i64) as f64 / down as f64
}

/// The largest vertical distance from an edge to the edges of full detail that it crosses.
pub(crate) fn edge_deviation(field: &HeightField, from: Sample, to: Sample) -> f64 {
    let [across, down] = to.offset_from(from);
    let (width, start) = (field.columns() as i64, field.grid.index(from) as i64);
    let base = f64::from(field.height(from));
    let rise = f64::from(field.height(to)) - base;
    let mut worst = 0.0;
    // Columns, rows and diagonals: how many lines the edge advances and how far it drifts along
    // them, each with its stride through the heights.
    for (lines, line_stride, drift, drift_stride) in [
        (across, 1, down, width),
        (down, width, across, 1),
        (across + down, width, across, 1 - width),
    ] {
        let count = lines.abs();
        if count < 2 || drift == 0 {
            continue;
        }
        let (line_stride, drift_stride) =
            (line_stride * lines.signum(), drift_stride * drift.signum());
        let (whole, part) = (drift.abs() / count, drift.abs() % count);
        let stride = line_stride + whole * drift_stride;
        let (mut index, mut remainder, mut scaled) = (start, 0, 0.0);
        for line in 1..count {
            remainder += part;
            let carries = remainder >= count;
            remainder -= if carries { count } else { 0 };
            index += stride + if carries { drift_stride } else { 0 };
            let next = index + if remainder > 0 { drift_stride } else { 0 };
            let [near, far] = [index, next].map(|it| f64::from(field.heights()[it as usize]));
            let ground = (near - base) * count as f64 + (far - near) * remainder as f64;
            scaled = larger(scaled, (ground - rise * line as f64).abs());
        }
        worst = larger(worst, scaled / count as f64);
    }
    worst
}

/// Quicker than `f64::max`, which must look out for NaN.
#[inline]
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}
