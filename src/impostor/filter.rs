//! Averages samples to texels, and texels to mips. All is weighted by coverage, which so holds at every mip.

use glam::{UVec2, Vec2, Vec4};
use std::ops::{Add, Mul};

/// The mean of some samples, of which those that show no surface are zero.
#[derive(Clone, Copy, Default)]
pub(super) struct Texel {
    /// The color, and the coverage.
    pub color: Vec4,
    /// The normal, and the depth. A mean normal is shorter the more the normals differ.
    pub shape: Vec4,
    /// Roughness and metallic.
    pub finish: Vec4,
    /// The emission, and the occlusion.
    pub light: Vec4,
}

impl Texel {
    pub fn coverage(&self) -> f32 {
        self.color.w
    }
}

impl Add for Texel {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            color: self.color + other.color,
            shape: self.shape + other.shape,
            finish: self.finish + other.finish,
            light: self.light + other.light,
        }
    }
}

impl Mul<f32> for Texel {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f32) -> Self {
        Self {
            color: self.color * factor,
            shape: self.shape * factor,
            finish: self.finish * factor,
            light: self.light * factor,
        }
    }
}

/// Rows from the bottom up.
#[derive(Clone)]
pub(super) struct Grid<T> {
    pub size: UVec2,
    pub values: Vec<T>,
}

impl<T: Copy + Default + Add<Output = T> + Mul<f32, Output = T>> Grid<T> {
    pub fn new(size: UVec2) -> Self {
        Self::from_fn(size, |_| T::default())
    }

    pub fn from_fn(size: UVec2, value: impl FnMut(UVec2) -> T) -> Self {
        let places = (0..size.y).flat_map(|y| (0..size.x).map(move |x| UVec2::new(x, y)));
        Self {
            size,
            values: places.map(value).collect(),
        }
    }

    #[inline]
    pub fn at(&self, place: UVec2) -> T {
        self.values[(place.y * self.size.x + place.x) as usize]
    }

    #[inline]
    pub fn add(&mut self, place: UVec2, value: T) {
        self.values[(place.y * self.size.x + place.x) as usize] = self.at(place) + value;
    }

    /// Filtered bilinearly, and clamped to the edge.
    pub fn sample(&self, uv: Vec2) -> T {
        let last = self.size - 1;
        let place = (uv * self.size.as_vec2() - 0.5)
            .max(Vec2::ZERO)
            .min(last.as_vec2());
        let first = place.as_uvec2();
        let weights = place - first.as_vec2();
        let at = |x, y| self.at((first + UVec2::new(x, y)).min(last));
        let row = |y| at(0, y) * (1.0 - weights.x) + at(1, y) * weights.x;
        row(0) * (1.0 - weights.y) + row(1) * weights.y
    }

    /// The next mip. It has the same mean, also where a side is odd.
    fn halved(&self) -> Self {
        let size = (self.size / 2).max(UVec2::ONE);
        let ratio = self.size.as_vec2() / size.as_vec2();
        let overlaps = |index: u32, ratio: f32, count: u32| {
            let (start, end) = (index as f32 * ratio, (index + 1) as f32 * ratio);
            (start as u32..count.min(end as u32 + 1)).map(move |finer| {
                let overlap = end.min(finer as f32 + 1.0) - start.max(finer as f32);
                (finer, overlap.max(0.0) / ratio)
            })
        };
        Self::from_fn(size, |place| {
            let mut sum = T::default();
            for (y, height) in overlaps(place.y, ratio.y, self.size.y) {
                for (x, width) in overlaps(place.x, ratio.x, self.size.x) {
                    sum = sum + self.at(UVec2::new(x, y)) * (width * height);
                }
            }
            sum
        })
    }

    /// Itself, and its mips down to one texel.
    pub fn mips(self) -> Vec<Self> {
        let next = |finer: &Self| (finer.size != UVec2::ONE).then(|| finer.halved());
        std::iter::successors(Some(self), next).collect()
    }
}

/// The same mips, with all but the coverage divided by that. A texel that has none takes the values around it, from the next mip.
pub(super) fn filled(mips: &[Grid<Texel>]) -> Vec<Grid<Texel>> {
    let mut result: Vec<Grid<Texel>> = Vec::new();
    for mip in mips.iter().rev() {
        let filled = Grid::from_fn(mip.size, |place| {
            let own = mip.at(place);
            let mut texel = match result.last() {
                _ if own.coverage() > 1e-6 => own * own.coverage().recip(),
                Some(coarser) => coarser.sample((place.as_vec2() + 0.5) / mip.size.as_vec2()),
                None => own,
            };
            texel.color.w = own.coverage();
            texel
        });
        result.push(filled);
    }
    result.reverse();
    result
}
