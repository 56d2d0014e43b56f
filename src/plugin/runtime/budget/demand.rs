//! How many triangles a scene needs at each pixel error.

/// Errors are binned by the top bits of their floats: 128 bins to a doubling, between these two.
const LEAST_PIXELS: f32 = 1.0 / 1024.0;
const MOST_PIXELS: f32 = 4_194_304.0;
const BIN_SHIFT: u32 = 16;
/// The first bin is for an error of 0.
const BINS: usize = ((MOST_PIXELS.to_bits() - LEAST_PIXELS.to_bits()) >> BIN_SHIFT) as usize + 2;
/// Selection rounds differently, and must still find every triangle gone that is counted as gone.
const ROUNDING_MARGIN: f32 = 1.001;

/// The triangles of meshes, which fall in steps as the error rises.
#[derive(Clone)]
pub(in crate::plugin::runtime) struct Demand {
    /// With no error allowed.
    most: u64,
    /// Those that are gone from each bin's error on.
    shed: Vec<u64>,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            most: 0,
            shed: vec![0; BINS],
        }
    }
}

fn pixels_of(bin: usize) -> f32 {
    bin.checked_sub(1).map_or(0.0, |steps| {
        f32::from_bits(LEAST_PIXELS.to_bits() + ((steps as u32) << BIN_SHIFT))
    })
}

impl Demand {
    #[inline]
    pub fn add(&mut self, triangles: usize) {
        self.most += triangles as u64;
    }

    /// Some of the triangles that were added go at an error of `pixels`.
    #[inline]
    pub fn shed(&mut self, pixels: f32, triangles: usize) {
        let pixels = pixels * ROUNDING_MARGIN;
        if pixels <= 0.0 {
            self.shed[0] += triangles as u64;
        } else if pixels <= MOST_PIXELS {
            let above = pixels.to_bits().saturating_sub(LEAST_PIXELS.to_bits());
            self.shed[1 + above.div_ceil(1 << BIN_SHIFT) as usize] += triangles as u64;
        }
    }

    /// Takes over all of `other`, and leaves it empty.
    pub fn take_from(&mut self, other: &mut Self) {
        self.most += std::mem::take(&mut other.most);
        for (own, other) in self.shed.iter_mut().zip(&mut other.shed) {
            *own += std::mem::take(other);
        }
    }

    /// Errors from 0 up, each with the triangles that are left there.
    pub fn curve(&self) -> impl Iterator<Item = (f32, u64)> {
        (self.shed.iter().enumerate()).scan(self.most, |left, (bin, shed)| {
            *left -= shed;
            Some((pixels_of(bin), *left))
        })
    }

    /// The errors at which some mesh changes level, from 0 up.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = f32> {
        let bins = self.shed.iter().enumerate();
        bins.filter(|(_, shed)| **shed > 0)
            .map(|(bin, _)| pixels_of(bin))
    }

    /// With every mesh as coarse as it gets.
    pub fn least(&self) -> u64 {
        self.most - self.shed.iter().sum::<u64>()
    }

    pub fn highest_error() -> f32 {
        MOST_PIXELS
    }
}
