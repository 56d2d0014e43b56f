//! Fills the samples that have no data, which are NaN, from those around them.

/// Enough to hide the blocks of the level above, which has settled everything broader.
const RELAXATIONS: usize = 12;

/// At least one height must be known. Filled heights stay within the range of the known ones.
pub(super) fn fill_gaps(heights: &mut [f32], columns: usize) {
    let rows = heights.len() / columns;
    // A side is filled from itself alone, so that two tiles which share it still agree.
    for (first, stride, count) in [
        (0, 1, columns),
        ((rows - 1) * columns, 1, columns),
        (0, columns, rows),
        (columns - 1, columns, rows),
    ] {
        bridge_line(
            heights,
            (0..count).map(|step| first + step * stride),
            stride,
        );
    }
    fill_from_coarser(heights, columns);
}

/// Draws a straight line across each gap that has a known height at both ends.
fn bridge_line(heights: &mut [f32], line: impl Iterator<Item = usize>, stride: usize) {
    let mut last_known = None;
    for end in line {
        if heights[end].is_nan() {
            continue;
        }
        let Some(start) = last_known.replace(end) else {
            continue;
        };
        let (from, to) = (f64::from(heights[start]), f64::from(heights[end]));
        let steps = (end - start) / stride;
        for step in 1..steps {
            heights[start + step * stride] =
                (from + (to - from) * step as f64 / steps as f64) as f32;
        }
    }
}

/// Starts each gap from a copy of half the size, filled in the same way, and then smooths it.
fn fill_from_coarser(heights: &mut [f32], columns: usize) {
    let gaps: Vec<u32> = (0..heights.len() as u32)
        .filter(|&index| heights[index as usize].is_nan())
        .collect();
    if gaps.is_empty() {
        return;
    }
    let rows = heights.len() / columns;
    let coarse_columns = columns.div_ceil(2);
    let mut coarse: Vec<f32> = (0..coarse_columns * rows.div_ceil(2))
        .map(|index| {
            let (column, row) = (index % coarse_columns * 2, index / coarse_columns * 2);
            let block = [[0, 0], [1, 0], [0, 1], [1, 1]];
            mean_around(heights, columns, [column, row], block)
        })
        .collect();
    fill_from_coarser(&mut coarse, coarse_columns);

    let place = |gap: u32| [gap as usize % columns, gap as usize / columns];
    for &gap in &gaps {
        let [column, row] = place(gap);
        heights[gap as usize] = coarse[row / 2 * coarse_columns + column / 2];
    }
    for _ in 0..RELAXATIONS {
        for &gap in &gaps {
            let cross = [[-1, 0], [1, 0], [0, -1], [0, 1]];
            heights[gap as usize] = mean_around(heights, columns, place(gap), cross);
        }
    }
}

/// The mean of the known heights at these steps from a place, or NaN if there are none.
fn mean_around(
    heights: &[f32],
    columns: usize,
    [column, row]: [usize; 2],
    steps: [[isize; 2]; 4],
) -> f32 {
    let known = steps.into_iter().filter_map(|[across, down]| {
        let column = column
            .checked_add_signed(across)
            .filter(|&it| it < columns)?;
        let height = heights.get(row.checked_add_signed(down)? * columns + column)?;
        (!height.is_nan()).then_some(f64::from(*height))
    });
    let (sum, count) = known.fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
    (sum / count) as f32
}
