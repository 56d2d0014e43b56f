//! Fills the "no data" samples of a height map, which are NaN, from the heights around them.
//!
//! The fill is a pull-push interpolation over an image pyramid, with Laplacian smoothing at each level.

/// Enough to hide the 2 × 2 blocks copied from the coarser level, which has smoothed all that is wider.
const SMOOTHING_ITERATIONS: usize = 12;

/// At least one height must be known. Filled heights stay within the range of the known ones.
pub(super) fn fill_no_data(heights: &mut [f32], columns: usize) {
    debug_assert!(heights.iter().any(|height| !height.is_nan()));
    let rows = heights.len() / columns;
    // Each side is first filled from its own samples, so that two tiles which share it still agree.
    for (first, stride, count) in [
        (0, 1, columns),
        ((rows - 1) * columns, 1, columns),
        (0, columns, rows),
        (columns - 1, columns, rows),
    ] {
        interpolate_line(heights, first, stride, count);
    }
    pull_push(heights, columns);
    debug_assert!(heights.iter().all(|height| !height.is_nan()));
}

/// In one row or column, interpolates linearly across each gap that has a known height at both ends.
fn interpolate_line(heights: &mut [f32], first: usize, stride: usize, count: usize) {
    let mut last_known = None;
    for end in (0..count).map(|step| first + step * stride) {
        if heights[end].is_nan() {
            continue;
        }
        if let Some(start) = last_known {
            let (from, to) = (f64::from(heights[start]), f64::from(heights[end]));
            let steps = (end - start) / stride;
            for step in 1..steps {
                heights[start + step * stride] =
                    (from + (to - from) * step as f64 / steps as f64) as f32;
            }
        }
        last_known = Some(end);
    }
}

/// Fills a half-size copy recursively, takes each missing height from that, and then smooths those.
fn pull_push(heights: &mut [f32], columns: usize) {
    const BLOCK: [[isize; 2]; 4] = [[0, 0], [1, 0], [0, 1], [1, 1]];
    const NEIGHBORS: [[isize; 2]; 4] = [[-1, 0], [1, 0], [0, -1], [0, 1]];

    let missing: Vec<u32> = (0..heights.len() as u32)
        .filter(|&index| heights[index as usize].is_nan())
        .collect();
    if missing.is_empty() {
        return;
    }
    let rows = heights.len() / columns;
    let coarse_columns = columns.div_ceil(2);
    let mut coarse: Vec<f32> = (0..coarse_columns * rows.div_ceil(2))
        .map(|index| {
            let (column, row) = (index % coarse_columns * 2, index / coarse_columns * 2);
            mean_of_known(heights, columns, [column, row], BLOCK)
        })
        .collect();
    pull_push(&mut coarse, coarse_columns);

    let coordinates = |index: u32| [index as usize % columns, index as usize / columns];
    for &index in &missing {
        let [column, row] = coordinates(index);
        heights[index as usize] = coarse[row / 2 * coarse_columns + column / 2];
    }
    for _ in 0..SMOOTHING_ITERATIONS {
        for &index in &missing {
            heights[index as usize] =
                mean_of_known(heights, columns, coordinates(index), NEIGHBORS);
        }
    }
}

/// The mean of the known heights at these offsets from a sample, or NaN if there are none.
fn mean_of_known(
    heights: &[f32],
    columns: usize,
    [column, row]: [usize; 2],
    offsets: [[isize; 2]; 4],
) -> f32 {
    let known = offsets.into_iter().filter_map(|[dx, dz]| {
        let column = column.checked_add_signed(dx).filter(|&x| x < columns)?;
        let height = heights.get(row.checked_add_signed(dz)? * columns + column)?;
        (!height.is_nan()).then_some(f64::from(*height))
    });
    let (sum, count) = known.fold((0.0, 0.0), |(sum, count), height| {
        (sum + height, count + 1.0)
    });
    (sum / count) as f32
}
