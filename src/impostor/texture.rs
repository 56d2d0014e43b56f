//! A material's texture, sampled as the GPU would.

use crate::srgb::to_linear;
use glam::{IVec2, UVec2, Vec2, Vec4};
use std::sync::LazyLock;

static LINEAR_OF_SRGB: LazyLock<[f32; 256]> =
    LazyLock::new(|| std::array::from_fn(|byte| to_linear(byte as f32 / 255.0)));

/// What a coordinate outside 0 to 1 reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wrap {
    Clamp,
    Repeat,
    Mirror,
}

/// Rows of RGBA from the top down. There is at least one texel.
pub(crate) struct TextureLevel {
    pub size: UVec2,
    pub texels: Vec<[u8; 4]>,
}

pub(crate) struct Texture {
    /// Its mips, of which there is at least one.
    pub levels: Vec<TextureLevel>,
    pub is_srgb: bool,
    pub wraps: [Wrap; 2],
    /// Whether it is filtered where it is magnified.
    pub is_smooth: bool,
}

impl Wrap {
    #[inline]
    fn apply(self, texel: i32, size: i32) -> i32 {
        match self {
            _ if (0..size).contains(&texel) => texel,
            Self::Clamp => texel.clamp(0, size - 1),
            Self::Repeat => texel.rem_euclid(size),
            Self::Mirror => {
                let in_pair = texel.rem_euclid(2 * size);
                in_pair.min(2 * size - 1 - in_pair)
            }
        }
    }
}

impl Texture {
    /// In linear color. `footprint` is the length in UV of a pixel, which picks the mip.
    #[inline]
    pub(super) fn sample(&self, uv: Vec2, footprint: f32) -> Vec4 {
        let texels_across = |level: &TextureLevel| footprint * level.size.max_element() as f32;
        let mut finer = self.levels.iter().take(self.levels.len() - 1);
        let level = finer.find(|level| texels_across(level) < std::f32::consts::SQRT_2);
        let level = level.unwrap_or(&self.levels[self.levels.len() - 1]);
        let place = (uv * level.size.as_vec2()).clamp(Vec2::splat(-1e9), Vec2::splat(1e9));
        // Where a pixel spans many texels, its samples average them anyway.
        if !self.is_smooth || texels_across(level) > 2.0 {
            return self.texel(level, floor(place));
        }
        let first = floor(place - 0.5);
        let weights = place - 0.5 - first.as_vec2();
        let row = |y| {
            let [left, right] = [0, 1].map(|x| self.texel(level, first + IVec2::new(x, y)));
            left.lerp(right, weights.x)
        };
        row(0).lerp(row(1), weights.y)
    }

    #[inline]
    fn texel(&self, level: &TextureLevel, at: IVec2) -> Vec4 {
        let size = level.size.as_ivec2();
        let (x, y) = (
            self.wraps[0].apply(at.x, size.x),
            self.wraps[1].apply(at.y, size.y),
        );
        let bytes = level.texels[(y * size.x + x) as usize];
        let value = Vec4::from_array(bytes.map(f32::from)) / 255.0;
        if !self.is_srgb {
            return value;
        }
        let (table, [red, green, blue, _]) = (&*LINEAR_OF_SRGB, bytes.map(usize::from));
        Vec4::new(table[red], table[green], table[blue], value.w)
    }
}

/// Without SSE 4.1, `f32::floor` is a call.
#[inline]
pub(super) fn floor(at: Vec2) -> IVec2 {
    let whole = at.as_ivec2();
    let is_above = whole.as_vec2().cmpgt(at);
    whole.saturating_sub(IVec2::from(is_above))
}
