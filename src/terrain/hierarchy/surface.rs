//! What a hierarchy approximates, and how well a triangle fits it.

use super::{
    measure::{Scanlines, edge_error, error_at_samples, larger},
    shore::shore_error,
};
use crate::terrain::{
    layout::{Layout, SampleRect, double_area},
    window::{Vertex, Window},
};
use glam::IVec2;
use std::ops::BitOr;

/// A vertical error in 16 bits: those of an `f32` that follow its sign. They sort as the errors do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct QuantizedError(pub u16);

impl QuantizedError {
    pub const ZERO: Self = Self(0);
    pub const INFINITY: Self = Self(0xff00);

    /// Rounds up, by at most 0.4%, so that the result is still a bound.
    #[inline]
    pub fn round_up(error: f64) -> Self {
        debug_assert!(error >= 0.0);
        let truncated = Self(((error as f32).to_bits() >> 15) as u16);
        Self(truncated.0 + u16::from(f64::from(truncated.to_f32()) < error))
    }

    #[inline]
    pub fn to_f32(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 15)
    }
}

/// The kinds of cells that a triangle lies over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cover(u8);

impl Cover {
    pub const GROUND: Self = Self(1);
    pub const HOLE: Self = Self(2);
    /// Ground that the shoreline crosses.
    pub const SHORE: Self = Self(1 | 4);

    #[inline]
    pub fn has(self, kind: Self) -> bool {
        self.0 & kind.0 == kind.0
    }

    /// Whether the outline of a hole runs through it.
    #[inline]
    pub fn is_mixed(self) -> bool {
        self.has(Self::GROUND | Self::HOLE)
    }
}

impl BitOr for Cover {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// How well a triangle stands for the full detail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fit {
    /// Infinite if it may never be drawn: it spans a hole's outline, or skips a locked sample.
    pub error: QuantizedError,
    pub cover: Cover,
}

impl Fit {
    /// `error` is only called for a triangle that lies over ground alone.
    #[inline]
    pub fn new(cover: Cover, error: impl FnOnce() -> QuantizedError) -> Self {
        let error = match cover {
            Cover::HOLE => QuantizedError::ZERO,
            _ if cover.is_mixed() => QuantizedError::INFINITY,
            _ => error(),
        };
        Self { error, cover }
    }

    /// How far the shoreline may be from its place, in local units along the ground.
    #[inline]
    pub fn shore_error(self, corners: [&Vertex; 3], layout: &Layout) -> f32 {
        match layout.water_level {
            Some(level) if self.cover.has(Cover::SHORE) && self.error != QuantizedError::ZERO => {
                shore_error(corners, level, self.error.to_f32()) * layout.cell_size
            }
            _ => 0.0,
        }
    }

    /// The larger of the vertical error and the shoreline's.
    #[inline]
    pub fn cost(self, corners: [&Vertex; 3], layout: &Layout) -> f32 {
        self.error.to_f32().max(self.shore_error(corners, layout))
    }
}

/// The full detail, or a bound on it. All points are samples of the terrain.
pub(crate) trait Surface {
    fn layout(&self) -> &Layout;

    fn vertex(&self, sample: IVec2) -> Vertex;

    /// The largest vertical distance from an edge to the surface.
    fn edge_error(&self, from: IVec2, to: IVec2) -> f64;

    fn cover(&self, corners: [IVec2; 3]) -> Cover;

    /// The error of a triangle over ground, given the largest of its edges'.
    fn triangle_error(&self, corners: [IVec2; 3], on_edges: QuantizedError) -> QuantizedError;

    /// The least error at which a vertex on the side of a tile may go. `along` is the side's direction.
    /// It must be the same for both tiles.
    fn min_border_error(&self, sample: IVec2, along: IVec2) -> f64;

    /// The same as [`Self::edge_error`], but infinite along a locked border.
    #[inline]
    fn checked_edge_error(&self, from: IVec2, to: IVec2) -> QuantizedError {
        if self.layout().is_on_locked_border(from, to) && (to - from).abs().max_element() > 1 {
            return QuantizedError::INFINITY;
        }
        QuantizedError::round_up(self.edge_error(from, to))
    }

    fn fit(&self, corners: [IVec2; 3]) -> Fit {
        Fit::new(self.cover(corners), || {
            let [a, b, c] = corners;
            let edges = [(a, b), (b, c), (c, a)].map(|(a, b)| self.checked_edge_error(a, b));
            self.triangle_error(corners, edges[0].max(edges[1]).max(edges[2]))
        })
    }
}

/// The full detail itself.
pub(crate) struct ExactSurface<'a> {
    window: &'a Window,
    layout: Layout,
    /// For each cell of the window. It is empty if all are plain ground.
    covers: Vec<Cover>,
}

impl<'a> ExactSurface<'a> {
    pub fn new(window: &'a Window, layout: Layout) -> Self {
        let bounds = window.field.bounds();
        let water_level = layout
            .water_level
            .filter(|level| (bounds.min.y..bounds.max.y).contains(level));
        let cover = |cell: IVec2| {
            let is_shore = |level: f32| {
                let corners = SampleRect::new(cell, cell + 1).corners();
                let is_dry = corners.map(|corner| window.height(corner) > level);
                is_dry.contains(&true) && is_dry.contains(&false)
            };
            if window.is_hole(cell) {
                Cover::HOLE
            } else if water_level.is_some_and(is_shore) {
                Cover::SHORE
            } else {
                Cover::GROUND
            }
        };
        let mut covers = Vec::new();
        if water_level.is_some() || !window.field.holes().is_empty() {
            covers.extend(window.rect().cell_corners().samples().map(cover));
        }
        Self {
            window,
            layout,
            covers,
        }
    }
}

impl Surface for ExactSurface<'_> {
    #[inline]
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn vertex(&self, sample: IVec2) -> Vertex {
        self.window.vertex(sample)
    }

    #[inline]
    fn edge_error(&self, from: IVec2, to: IVec2) -> f64 {
        edge_error(self.window, from, to)
    }

    #[inline]
    fn cover(&self, corners: [IVec2; 3]) -> Cover {
        if self.covers.is_empty() {
            return Cover::GROUND;
        }
        let (cells, mut cover) = (self.window.rect().cell_corners(), Cover::default());
        Scanlines::new(corners).for_each_row_of_squares(1, |first, last| {
            let row = &self.covers[cells.index(first)..=cells.index(last)];
            cover = row.iter().copied().fold(cover, Cover::bitor);
        });
        cover
    }

    #[inline]
    fn triangle_error(&self, corners: [IVec2; 3], on_edges: QuantizedError) -> QuantizedError {
        // By Pick's theorem, a smaller triangle has no sample inside it.
        if double_area(corners) < 3 {
            return on_edges;
        }
        let inside = larger(0.0, error_at_samples(self.window, corners));
        on_edges.max(QuantizedError::round_up(inside))
    }

    fn min_border_error(&self, sample: IVec2, along: IVec2) -> f64 {
        let is_outline = |cell| self.window.is_hole(cell) != self.window.is_hole(cell - along);
        if is_outline(sample) || is_outline(sample - (IVec2::ONE - along)) {
            return f64::INFINITY;
        }
        0.0
    }
}
