//! A window: the heights and holes of one rectangle of a terrain.

use super::{HeightField, layout::SampleRect};
use glam::{IVec2, Vec2};
use std::sync::Arc;

/// A sample, with all that a mesh needs of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Vertex {
    pub sample: IVec2,
    pub height: f32,
    /// The rise over one cell, along X and along Z.
    pub slope: Vec2,
}

/// It is addressed by the terrain's columns and rows. In a world, a sample whose height map is missing
/// is NaN, and the cells around it are holes.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    pub origin: IVec2,
    pub field: Arc<HeightField>,
}

impl Window {
    pub fn whole(field: Arc<HeightField>) -> Self {
        let origin = IVec2::ZERO;
        Self { origin, field }
    }

    /// `holes` may be empty.
    pub fn new(rect: SampleRect, cell_size: f32, heights: Vec<f32>, holes: Vec<bool>) -> Self {
        let field = HeightField::unchecked(rect.cells(), cell_size, heights, holes);
        Self {
            origin: rect.min,
            field: Arc::new(field),
        }
    }

    #[inline]
    pub fn rect(&self) -> SampleRect {
        SampleRect::new(self.origin, self.origin + self.field.cells())
    }

    pub fn crop(&self, rect: SampleRect) -> Self {
        let heights = crop(self.field.heights(), self.rect(), rect);
        let holes = match self.field.holes() {
            [] => Vec::new(),
            holes => crop(holes, self.rect().cell_corners(), rect.cell_corners()),
        };
        Self::new(rect, self.field.cell_size(), heights, holes)
    }

    /// The part `rect` of a field that lies over `whole`, with `holes` that are laid out as its samples
    /// are. They stay so, so the result serves only to be copied from.
    pub fn of_samples(
        rect: SampleRect,
        whole: SampleRect,
        field: &HeightField,
        holes: &[bool],
    ) -> Self {
        let holes = match holes.len() == whole.sample_count() {
            true => crop(holes, whole, rect),
            false => Vec::new(),
        };
        Self::new(
            rect,
            field.cell_size(),
            crop(field.heights(), whole, rect),
            holes,
        )
    }

    #[inline]
    pub fn height(&self, sample: IVec2) -> f32 {
        self.field.heights()[self.rect().index(sample)]
    }

    /// False beyond the window.
    pub fn is_hole(&self, cell: IVec2) -> bool {
        self.field.is_hole_cell(cell - self.origin)
    }

    /// By central differences, which are one-sided where the heights end.
    #[inline]
    pub fn slope(&self, sample: IVec2) -> Vec2 {
        let here = self.height(sample);
        let along = |axis: IVec2| {
            let known = |sample: IVec2| {
                let height = self.rect().contains(sample).then(|| self.height(sample));
                height.filter(|height| !height.is_nan())
            };
            match (known(sample - axis), known(sample + axis)) {
                _ if here.is_nan() => 0.0,
                (Some(before), Some(after)) => 0.5 * (after - before),
                (before, after) => after.unwrap_or(here) - before.unwrap_or(here),
            }
        };
        Vec2::new(along(IVec2::X), along(IVec2::Y))
    }

    pub fn vertex(&self, sample: IVec2) -> Vertex {
        let height = self.height(sample);
        Vertex {
            sample,
            height: if height.is_nan() { 0.0 } else { height },
            slope: self.slope(sample),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.field.heights()) + self.field.holes().len()
    }
}

/// The part `to` of values that are laid out over `from`.
fn crop<T: Copy>(values: &[T], from: SampleRect, to: SampleRect) -> Vec<T> {
    let mut part = Vec::with_capacity(to.sample_count());
    for row in to.min.y..=to.max.y {
        part.extend_from_slice(&values[from.index(to.min.with_y(row))..][..=to.cells().x as usize]);
    }
    part
}

/// Copies values that are laid out over `from` to those over `to`, where the two overlap.
pub(crate) fn copy_overlap<T: Copy>(
    (source, from): (&[T], SampleRect),
    (target, to): (&mut [T], SampleRect),
) {
    let shared = from.intersection(to);
    if shared.is_empty() {
        return;
    }
    for row in shared.min.y..=shared.max.y {
        let (first, last) = (shared.min.with_y(row), shared.cells().x as usize);
        target[to.index(first)..][..=last].copy_from_slice(&source[from.index(first)..][..=last]);
    }
}
