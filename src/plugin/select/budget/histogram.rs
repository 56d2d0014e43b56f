//! How many triangles the meshes of a scene draw at each pixel error.

/// Errors between these two are binned by the top bits of their floats: 128 bins to a doubling.
const MIN_PIXELS: f32 = 1.0 / 1024.0;
pub(super) const MAX_PIXELS: f32 = 4_194_304.0;
const BIN_SHIFT: u32 = 16;
/// The first bin is for an error of 0.
const BINS: usize = ((MAX_PIXELS.to_bits() - MIN_PIXELS.to_bits()) >> BIN_SHIFT) as usize + 2;
/// Selection rounds differently, and must still drop every triangle that is counted as dropped.
pub(super) const ROUNDING_MARGIN: f32 = 1.001;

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

/// Triangles that a mesh sheds once the pixel error has risen far enough.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// From this error on they are surely gone. It is at most [`MAX_PIXELS`].
    pub pixels: f32,
    pub triangles: u32,
}

impl Step {
    /// `None` if no error that the budget can reach takes the step.
    #[inline]
    pub fn new(pixels: f32, triangles: usize) -> Option<Self> {
        let pixels = pixels * ROUNDING_MARGIN;
        (pixels <= MAX_PIXELS).then_some(Self {
            pixels,
            triangles: triangles as u32,
        })
    }

    /// Whether the histogram counts it as taken at this error.
    pub fn is_taken_at(self, pixels: f32) -> bool {
        pixels_of(self.bin()) <= pixels
    }

    #[inline]
    fn bin(self) -> usize {
        if self.pixels <= 0.0 {
            return 0;
        }
        let above = self.pixels.to_bits().saturating_sub(MIN_PIXELS.to_bits());
        1 + above.div_ceil(1 << BIN_SHIFT) as usize
    }
}

impl TriangleHistogram {
    /// Adds `fixed` triangles that stay at any error, and those of the steps.
    #[inline]
    pub fn add(&mut self, fixed: usize, steps: &[Step]) {
        self.max_triangles += fixed as u64;
        for step in steps {
            self.max_triangles += u64::from(step.triangles);
            self.removed[step.bin()] += u64::from(step.triangles);
        }
    }

    /// Undoes an [`add`](Self::add).
    #[inline]
    pub fn subtract(&mut self, fixed: usize, steps: &[Step]) {
        self.max_triangles -= fixed as u64;
        for step in steps {
            self.max_triangles -= u64::from(step.triangles);
            self.removed[step.bin()] -= u64::from(step.triangles);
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
