//! Normal maps of the full detail, so that coarse triangles are lit as it is.
//!
//! Each page that is near has one with a texel for each sample. One *far map* covers the whole terrain.

use super::{
    layout::{LEAF_CELLS, Layout, SampleRect, TileId},
    window::Window,
};
use glam::{IVec2, UVec2, Vec2, Vec3};
use rustc_hash::FxHashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

/// Every device takes a texture this wide, also with WebGL2.
const MAX_SIDE: i32 = 2048;
/// The fewest cells along the side of a texel of the far map.
const MIN_FAR_STRIDE: i32 = 8;
/// A shader finds Y as a square root, so X and Z stay this short even when they are rounded.
const MAX_TILT: f32 = 0.993;

/// X and Z of a unit normal, from -1 at 0 to 1 at 255.
pub(crate) type Texel = [u8; 2];

/// A texture with all of its mip levels.
pub struct NormalMap {
    /// Of its first level, in texels.
    pub size: UVec2,
    /// How many levels it has.
    pub mip_levels: u32,
    bytes: usize,
    texels: Mutex<Vec<Texel>>,
}

impl NormalMap {
    /// Leaves out the `skipped` largest levels.
    pub(crate) fn new(mut size: UVec2, mut texels: Vec<Texel>, skipped: u32) -> Self {
        for _ in 0..skipped {
            (size, texels) = halved(size, &texels);
        }
        texels.reserve_exact(texels.len() / 3 + size.element_sum() as usize);
        let (mut last_size, mut last_start, mut mip_levels) = (size, 0, 1);
        while last_size != UVec2::ONE {
            let (half, level) = halved(last_size, &texels[last_start..]);
            (last_size, last_start, mip_levels) = (half, texels.len(), mip_levels + 1);
            texels.extend(level);
        }
        Self {
            size,
            mip_levels,
            bytes: size_of_val(&*texels),
            texels: texels.into(),
        }
    }

    /// Two bytes for each texel, level after level. Only the first call gets them.
    pub fn take_bytes(&self) -> Vec<u8> {
        let mut texels = self.texels.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::take(&mut *texels).into_flattened()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }
}

/// The next mip level. A side of odd length does not halve evenly, so its texels are weighted by how much
/// of them each new one covers.
fn halved(size: UVec2, texels: &[Texel]) -> (UVec2, Vec<Texel>) {
    const ONE: u32 = 256;
    let half = (size / 2).max(UVec2::ONE);
    let taps = |index: u32, axis: usize| {
        let (side, half) = (size[axis], half[axis]);
        let [before, after] = match side % 2 {
            0 => [ONE / 2, 0],
            _ => [
                (half - index) * ONE / side,
                (index + 1) * ONE / side * u32::from(side > 1),
            ],
        };
        let weights = [before, ONE - before - after, after];
        [0, 1, 2].map(|tap| {
            (
                (2 * index + tap).min(side - 1) as usize,
                weights[tap as usize],
            )
        })
    };
    let width = size.x as usize;
    let column_taps: Vec<_> = (0..half.x).map(|column| taps(column, 0)).collect();
    let mut level = Vec::with_capacity(half.element_product() as usize);
    let mut sums = vec![[0u16; 2]; width];
    for row in 0..half.y {
        sums.fill([0; 2]);
        for (source, weight) in taps(row, 1) {
            let source = texels[source * width..][..width].as_flattened();
            for (sum, &value) in sums.as_flattened_mut().iter_mut().zip(source) {
                *sum += u16::from(value) * weight as u16;
            }
        }
        level.extend(column_taps.iter().map(|taps| {
            [0, 1].map(|channel| {
                let weighted = taps.map(|(at, weight)| u32::from(sums[at][channel]) * weight);
                ((weighted.iter().sum::<u32>() + ONE * ONE / 2) / (ONE * ONE)) as u8
            })
        }));
    }
    (half, level)
}

/// Turns slopes into texels, for vertices whose normal is +Y and whose tangent is +X. Those do not follow
/// a scale that differs by axis, so the texels do.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct NormalEncoder {
    /// From the rise over one cell to the normal's X and Z, where its Y is 1.
    factor: Vec2,
}

impl NormalEncoder {
    pub fn new(layout: &Layout, scale: Vec3) -> Self {
        let factor = -scale.y / (Vec2::new(scale.x, scale.z) * layout.cell_size);
        Self { factor }
    }

    pub fn bits(self) -> [u32; 2] {
        self.factor.to_array().map(f32::to_bits)
    }

    #[inline]
    fn texel(self, slope: Vec2) -> Texel {
        let tilt = (slope * self.factor).clamp(Vec2::splat(-1e6), Vec2::splat(1e6));
        let squared = tilt.length_squared();
        let length = (squared + 1.0).max(squared / (MAX_TILT * MAX_TILT)).sqrt();
        (tilt * (127.5 / length) + 128.0).as_u8vec2().to_array()
    }

    /// Writes a leaf's samples into the texels of the samples of `page`.
    pub fn write_leaf(
        self,
        texels: &mut [Texel],
        page: SampleRect,
        leaf: SampleRect,
        window: &Window,
    ) {
        let (rect, heights) = (window.rect(), window.field.heights());
        // Where all four neighbors are sure to be there, whole rows are quicker.
        let inner = rect.grown(-1).intersection(leaf);
        let has_rows = window.field.holes().is_empty() && !inner.is_empty();
        for row in leaf.min.y..=leaf.max.y {
            let (first, count) = (inner.min.with_y(row), inner.cells().x as usize + 1);
            let mut columns = (leaf.min.x..leaf.max.x + 1).chain(0..0);
            if has_rows && inner.contains(first) {
                let run = |offset: IVec2| &heights[rect.index(first + offset)..][..count];
                let [west, east] = [IVec2::NEG_X, IVec2::X].map(run);
                let [north, south] = [IVec2::NEG_Y, IVec2::Y].map(run);
                for (at, texel) in texels[page.index(first)..][..count].iter_mut().enumerate() {
                    *texel =
                        self.texel(0.5 * Vec2::new(east[at] - west[at], south[at] - north[at]));
                }
                columns = (leaf.min.x..inner.min.x).chain(inner.max.x + 1..leaf.max.x + 1);
            }
            for sample in columns.map(|column| IVec2::new(column, row)) {
                texels[page.index(sample)] = self.texel(window.slope(sample));
            }
        }
    }
}

/// The texels of the far map. Each is the normal of a square of cells, from its mean slope.
pub(crate) struct FarNormals {
    /// The cells along the side of a texel. It divides that of a leaf.
    pub stride: i32,
    rect: SampleRect,
    texels: Vec<Texel>,
}

impl FarNormals {
    pub fn new(layout: &Layout) -> Self {
        let least = (layout.cells.max_element() + MAX_SIDE - 1) / MAX_SIDE;
        let stride = MIN_FAR_STRIDE.max(least.cast_unsigned().next_power_of_two().cast_signed());
        debug_assert!(stride <= LEAF_CELLS);
        let rect = SampleRect::new(IVec2::ZERO, (layout.cells - 1) / stride);
        Self {
            stride,
            rect,
            texels: vec![[128; 2]; rect.sample_count()],
        }
    }

    pub fn size(&self) -> UVec2 {
        (self.rect.max + 1).as_uvec2()
    }

    pub fn write_leaf(&mut self, encoder: NormalEncoder, leaf: SampleRect, window: &Window) {
        let (rect, heights) = (window.rect(), window.field.heights());
        for texel in SampleRect::new(leaf.min / self.stride, (leaf.max - 1) / self.stride).samples()
        {
            let min = texel * self.stride;
            let cells = (min + self.stride).min(leaf.max) - min;
            let (first, columns) = (rect.index(min), window.field.columns());
            // The slopes inside the square add up to the difference between its sides.
            let mean_rise = |across: usize, along: usize, count: i32| {
                let starts = (0..=count as usize).map(|step| first + step * along);
                let rises = starts.map(|start| heights[start + across] - heights[start]);
                rises.sum::<f32>() / (count + 1) as f32
            };
            let rise = Vec2::new(
                mean_rise(cells.x as usize, columns, cells.y),
                mean_rise(cells.y as usize * columns, 1, cells.x),
            );
            let slope = if rise.is_nan() {
                Vec2::ZERO
            } else {
                rise / cells.as_vec2()
            };
            self.texels[self.rect.index(texel)] = encoder.texel(slope);
        }
    }

    pub fn to_map(&self) -> NormalMap {
        NormalMap::new(self.size(), self.texels.clone(), 0)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.texels)
    }
}

/// All that a normal map of one terrain is made from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct NormalMapKey {
    /// `None` for the far map.
    pub page: Option<TileId>,
    pub skipped_levels: u32,
    pub encoder: [u32; 2],
    /// A hash of the state of its heights.
    pub content: u64,
}

/// The normal maps of a terrain that any of its refiners holds.
#[derive(Default)]
pub(crate) struct SharedNormalMaps(Mutex<FxHashMap<NormalMapKey, Weak<NormalMap>>>);

impl SharedNormalMaps {
    pub fn get(&self, key: NormalMapKey) -> Option<Arc<NormalMap>> {
        let maps = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        maps.get(&key)?.upgrade()
    }

    /// `make` runs under the lock, so refiners that start together do not both make the map.
    pub fn get_or_make(
        &self,
        key: NormalMapKey,
        make: impl FnOnce() -> NormalMap,
    ) -> Arc<NormalMap> {
        let mut maps = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        maps.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let map = Arc::new(make());
            maps.retain(|_, map| map.strong_count() > 0);
            maps.insert(key, Arc::downgrade(&map));
            map
        })
    }
}
