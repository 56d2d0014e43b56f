//! The vertical error of a triangle whose corners are samples.

use super::{
    HeightField,
    grid::{Sample, double_area},
};

/// The largest vertical distance from the triangle, which faces up, to a sample within it or on its
/// edges. Once that passes `enough`, some distance above `enough` is returned.
pub(super) fn deviation(field: &HeightField, corners: [Sample; 3], enough: f64) -> f64 {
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
            worst = if distance > worst { distance } else { worst };
            across += 1.0;
        }
        if worst / area > enough {
            break;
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
