//! The exact vertical error of edges and triangles whose corners are samples.
//!
//! The vertical distance from a triangle to the full-detail surface is piecewise linear. So it is
//! largest at a corner of a piece: at a sample, or where an edge of the triangle crosses one of the grid.

use crate::terrain::{
    layout::{SampleRect, double_area},
    window::Window,
};
use glam::IVec2;
use std::{hint::select_unpredictable, sync::LazyLock};

/// The larger of two numbers, or `a` if `b` is NaN. It is quicker than `f64::max`.
#[inline]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// Where the rows of samples enter and leave a triangle.
pub(crate) struct Scanlines {
    top: IVec2,
    middle: IVec2,
    bottom: IVec2,
}

impl Scanlines {
    #[inline]
    pub fn new([a, b, c]: [IVec2; 3]) -> Self {
        let ordered = |a: IVec2, b: IVec2| if a.y <= b.y { (a, b) } else { (b, a) };
        let (a, b) = ordered(a, b);
        let (b, bottom) = ordered(b, c);
        let (top, middle) = ordered(a, b);
        Self {
            top,
            middle,
            bottom,
        }
    }

    /// The first row and the last.
    #[inline]
    pub fn rows(&self) -> [i32; 2] {
        [self.top.y, self.bottom.y]
    }

    /// The least and the greatest column of the triangle in a row. One that is an integer is exact.
    #[inline]
    pub fn columns(&self, row: i32) -> [f64; 2] {
        let on_edge = |from: IVec2, to: IVec2| {
            let across = f64::from(to.x - from.x) * f64::from(row - from.y);
            f64::from(from.x) + across / f64::from(to.y - from.y)
        };
        let long = on_edge(self.top, self.bottom);
        let short = if row == self.middle.y {
            self.middle.x.into()
        } else if row < self.middle.y {
            on_edge(self.top, self.middle)
        } else {
            on_edge(self.middle, self.bottom)
        };
        if long < short {
            [long, short]
        } else {
            [short, long]
        }
    }

    /// Calls `visit` with the first and the last of each row of squares that the triangle overlaps.
    /// The squares have a side of `stride` cells, and the triangle's corners are corners of theirs.
    pub fn for_each_row_of_squares(&self, stride: i32, mut visit: impl FnMut(IVec2, IVec2)) {
        let mut above = self.columns(self.top.y);
        for row in (self.top.y..self.bottom.y).step_by(stride as usize) {
            let below = self.columns((row + stride).min(self.bottom.y));
            let first = above[0].min(below[0]) as i32 / stride;
            let last = (ceiling(above[1].max(below[1])) - 1) / stride;
            visit(
                IVec2::new(first, row / stride),
                IVec2::new(last, row / stride),
            );
            above = below;
        }
    }
}

/// Of a number that is not negative. `f64::ceil` is a call on some targets.
#[inline]
pub(crate) fn ceiling(number: f64) -> i32 {
    number as i32 + i32::from(f64::from(number as i32) < number)
}

/// The plane of a triangle, relative to its first corner. Heights are scaled by its area until the
/// end: with no division, a flat or evenly sloping surface gives exactly 0.
pub(crate) struct Plane {
    origin: IVec2,
    base_height: f64,
    pub area: f64,
    rise_per_column: f64,
    rise_per_row: f64,
}

impl Plane {
    #[inline]
    pub fn new(corners: [IVec2; 3], heights: [f32; 3]) -> Self {
        let [base_height, b, c] = heights.map(f64::from);
        let [rise_b, rise_c] = [b - base_height, c - base_height];
        let [b, c] = [corners[1], corners[2]].map(|corner| (corner - corners[0]).as_dvec2());
        Self {
            origin: corners[0],
            base_height,
            area: double_area(corners) as f64,
            rise_per_column: rise_c * b.y - rise_b * c.y,
            rise_per_row: rise_b * c.x - rise_c * b.x,
        }
    }

    /// The vertical distance from a point, times the area.
    #[inline]
    pub fn scaled_distance(&self, sample: IVec2, height: f32) -> f64 {
        ((f64::from(height) - self.base_height) * self.area - self.scaled_rise(sample)).abs()
    }

    #[inline]
    fn scaled_rise(&self, sample: IVec2) -> f64 {
        let offset = (sample - self.origin).as_dvec2();
        self.rise_per_column * offset.x + self.rise_per_row * offset.y
    }

    /// The largest [`Self::scaled_distance`] of a run of heights along a row.
    #[inline]
    fn max_scaled_distance(&self, first: IVec2, heights: &[f32]) -> f64 {
        const LANES: usize = 4;
        let rise = self.scaled_rise(first);
        let distance = |height: f32, steps: f64| {
            let ground = (f64::from(height) - self.base_height) * self.area;
            (ground - (rise + self.rise_per_column * steps)).abs()
        };
        let (groups, rest) = heights.as_chunks::<LANES>();
        let (mut maxima, mut steps) = ([0.0; LANES], [0.0, 1.0, 2.0, 3.0]);
        for group in groups {
            for lane in 0..LANES {
                maxima[lane] = larger(maxima[lane], distance(group[lane], steps[lane]));
                steps[lane] += LANES as f64;
            }
        }
        let rest = rest.iter().zip(steps);
        let rest = rest.map(|(&height, steps)| distance(height, steps));
        rest.chain(maxima).fold(0.0, larger)
    }
}

/// The largest vertical distance from a triangle that faces up to a sample in it or on its edges.
pub(crate) fn error_at_samples(window: &Window, corners: [IVec2; 3]) -> f64 {
    error_at_samples_of(window, corners, corners.map(|corner| window.height(corner)))
}

/// The same for a triangle whose corners are at any heights.
#[inline]
pub(crate) fn error_at_samples_of(window: &Window, corners: [IVec2; 3], heights: [f32; 3]) -> f64 {
    let plane = Plane::new(corners, heights);
    let (rect, heights) = (window.rect(), window.field.heights());
    debug_assert!(plane.area > 0.0, "the triangle faces up");
    let scanlines = Scanlines::new(corners);
    let [top, bottom] = scanlines.rows();
    let mut max_distance = 0.0;
    for row in top..=bottom {
        let [left, right] = scanlines.columns(row);
        let first = IVec2::new(ceiling(left), row);
        let run = &heights[rect.index(first)..][..(right as i32 + 1 - first.x) as usize];
        max_distance = larger(max_distance, plane.max_scaled_distance(first, run));
    }
    max_distance / plane.area
}

/// Edges of up to this many cells along each axis, which are most, have their crossings in a table.
const SHORT_EDGE: i32 = 12;

/// Where an edge crosses one of the grid. Fractions are in `steps`ths, which avoids a division for each.
#[derive(Clone, Copy)]
struct Crossing {
    /// The ends of the grid's edge, from the start of the crossing one.
    near: [i16; 2],
    far: [i16; 2],
    /// How far it is along the grid's edge, and along the crossing one.
    remainder: f64,
    step: f64,
    steps: f64,
}

/// For an edge from the origin to `end`.
#[inline]
fn for_each_crossing(end: IVec2, mut visit: impl FnMut(Crossing)) {
    // The grid has three families of parallel lines: columns, rows and diagonals. For each, the edge
    // goes `across` some of the lines and some cells `along` them.
    for (across, across_unit, along, along_unit) in [
        (end.x, IVec2::X, end.y, IVec2::Y),
        (end.y, IVec2::Y, end.x, IVec2::X),
        (end.x + end.y, IVec2::Y, end.x, IVec2::new(1, -1)),
    ] {
        let steps = across.abs();
        if steps < 2 {
            continue;
        }
        // It walks from line to line as Bresenham's algorithm does.
        let along_unit = along_unit * along.signum();
        let stride = across_unit * across.signum() + along.abs() / steps * along_unit;
        let remainder_per_step = along.abs() % steps;
        let (mut near, mut remainder) = (IVec2::ZERO, 0);
        for step in 1..steps {
            remainder += remainder_per_step;
            let carry = i32::from(remainder >= steps);
            remainder -= carry * steps;
            near += stride + carry * along_unit;
            // On a sample, the next one along the line may be outside the grid.
            let far = near + i32::from(remainder > 0) * along_unit;
            visit(Crossing {
                near: near.as_i16vec2().to_array(),
                far: far.as_i16vec2().to_array(),
                remainder: remainder.into(),
                step: step.into(),
                steps: steps.into(),
            });
        }
    }
}

const SHORT_ENDS: SampleRect = SampleRect {
    min: IVec2::new(-SHORT_EDGE, 0),
    max: IVec2::splat(SHORT_EDGE),
};

/// By the index of an edge's end in [`SHORT_ENDS`].
static SHORT_CROSSINGS: LazyLock<Vec<Box<[Crossing]>>> = LazyLock::new(|| {
    let crossings = |end| {
        let mut crossings: Vec<Crossing> = Vec::new();
        for_each_crossing(end, |new| {
            // All three families cross at a sample.
            let is_repeat = |old: &Crossing| old.step * new.steps == new.step * old.steps;
            if !crossings.iter().any(is_repeat) {
                crossings.push(new);
            }
        });
        crossings.into()
    };
    SHORT_ENDS.samples().map(crossings).collect()
});

/// The largest vertical distance from an edge to the full-detail surface.
pub(crate) fn edge_error(window: &Window, from: IVec2, to: IVec2) -> f64 {
    let (from, to) = select_unpredictable(from.y <= to.y, (from, to), (to, from));
    let (rect, heights) = (window.rect(), window.field.heights());
    let (start, columns) = (rect.index(from), window.field.columns() as isize);
    let height = |[x, z]: [i16; 2]| {
        f64::from(heights[start.wrapping_add_signed(isize::from(z) * columns + isize::from(x))])
    };
    let base_height = f64::from(heights[start]);
    let rise = f64::from(heights[rect.index(to)]) - base_height;
    let mut max_error = 0.0;
    let mut measure = |crossing: Crossing| {
        let (near, far) = (height(crossing.near), height(crossing.far));
        let ground = (near - base_height) * crossing.steps + (far - near) * crossing.remainder;
        max_error = larger(
            max_error,
            (ground - rise * crossing.step).abs() / crossing.steps,
        );
    };
    let end = to - from;
    if SHORT_ENDS.contains(end) {
        SHORT_CROSSINGS[SHORT_ENDS.index(end)]
            .iter()
            .copied()
            .for_each(&mut measure);
    } else if end.x == 0 || end.y == 0 || end.x == -end.y {
        // Along a line of the grid, as the sides of a tile are, it crosses the others only at samples.
        let (steps, unit) = (end.abs().max_element(), end.signum().as_i16vec2());
        let distances = (1..steps).map(|step| {
            let ground = height((unit * step as i16).to_array()) - base_height;
            (ground * f64::from(steps) - rise * f64::from(step)).abs()
        });
        return distances.fold(0.0, larger) / f64::from(steps);
    } else {
        for_each_crossing(end, &mut measure);
    }
    max_error
}
