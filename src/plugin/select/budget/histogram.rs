//! How many triangles the meshes of a scene draw at each pixel error.

/// Errors between these two are binned by the top bits of their floats: 128 bins to a doubling.
const MIN_PIXELS: f32 = 1.0 / 1024.0;
pub(super) const MAX_PIXELS: f32 = 4_194_304.0;
const BIN_SHIFT: u32 = 16;
/// The first bin is for an error of 0.
const BINS: usize = ((MAX_PIXELS.to_bits() - MIN_PIXELS.to_bits()) >> BIN_SHIFT) as usize + 2;
/// Selection rounds differently, and must still drop every triangle that is counted as dropped.
const ROUNDING_MARGIN: f32 = 1.001;

/// A triangle count that falls in steps as the pixel error rises.
#[derive(Clone)]
pub struct TriangleHistogram {
    /// The count before any is removed.
    max_triangles: u64,
    /// By bin: the triangles that are gone from its error on.
    removed: Vec<u64>,
}

impl Default for TriangleHistogram {
    fn default() -> Self {
        Self {
            max_triangles: 0,
            removed: vec![0; BINS],
        }
    }
}

fn pixels_of(bin: usize) -> f32 {
    match bin {
        0 => 0.0,
        _ => f32::from_bits(MIN_PIXELS.to_bits() + ((bin as u32 - 1) << BIN_SHIFT)),
    }
}

impl TriangleHistogram {
    #[inline]
    pub fn add(&mut self, triangles: usize) {
        self.max_triangles += triangles as u64;
    }

    /// Some of the triangles that were added are gone from an error of `pixels` on.
    #[inline]
    pub fn remove_from(&mut self, pixels: f32, triangles: usize) {
        let pixels = pixels * ROUNDING_MARGIN;
        if pixels <= 0.0 {
            self.removed[0] += triangles as u64;
        } else if pixels <= MAX_PIXELS {
            let above = pixels.to_bits().saturating_sub(MIN_PIXELS.to_bits());
            self.removed[1 + above.div_ceil(1 << BIN_SHIFT) as usize] += triangles as u64;
        }
    }

    /// Adds all of `other`, and leaves that empty.
    pub fn append(&mut self, other: &mut Self) {
        self.max_triangles += std::mem::take(&mut other.max_triangles);
        for (own, other) in self.removed.iter_mut().zip(&mut other.removed) {
            *own += std::mem::take(other);
        }
    }

    /// Pixel errors from 0 up, each with the triangles that are drawn there.
    pub fn curve(&self) -> impl Iterator<Item = (f32, u64)> {
        let mut triangles = self.max_triangles;
        self.removed.iter().enumerate().map(move |(bin, removed)| {
            triangles -= removed;
            (pixels_of(bin), triangles)
        })
    }

    pub fn triangles_at(&self, pixels: f32) -> u64 {
        let reached = self
            .curve()
            .take_while(|&(bin_pixels, _)| bin_pixels <= pixels);
        reached.last().map_or(0, |(_, triangles)| triangles)
    }

    /// The pixel errors at which some mesh changes level, from 0 up.
    pub fn switch_points(&self) -> impl DoubleEndedIterator<Item = f32> {
        let bins = self.removed.iter().enumerate();
        bins.filter(|(_, removed)| **removed > 0)
            .map(|(bin, _)| pixels_of(bin))
    }

    /// With every mesh as coarse as it gets.
    pub fn min_triangles(&self) -> u64 {
        self.max_triangles - self.removed.iter().sum::<u64>()
    }
}
