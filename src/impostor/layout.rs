//! How many frames and texels a model's atlas gets, and in which textures.

use super::frames::FrameGrid;
use glam::{UVec2, Vec2, Vec3};
use std::f32::consts::FRAC_1_SQRT_2;

/// No atlas takes more on the GPU.
const MAX_BYTES: usize = 4_000_000;
/// From the largest atlas to the smallest: the steps of its [`FrameGrid`], and the texels of a frame.
/// A solid is limited by its parallax, and so has many small frames.
const SOLID_SIZES: [(i32, u32); 4] = [(7, 1024), (6, 576), (5, 400), (4, 256)];
/// These come before them for foliage, which hides parallax, and also the flaws of compression.
const FOLIAGE_SIZES: [(i32, u32); 2] = [(6, 2560), (5, 1280)];
const COMPRESSED_FOLIAGE_SIZES: [(i32, u32); 3] = [(6, 8448), (6, 5184), (5, 2560)];
/// The side of a compressed block, in texels.
pub(super) const BLOCK_SIDE: u32 = 4;

/// The textures of an atlas. Where a texel has no coverage, its other values are those around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AtlasImage {
    /// The color in sRGB, and the coverage. RGBA or BC3.
    Color,
    /// X and Y of the mean normal in the frame's view. RG or BC5.
    Normal,
    /// At half the size: the roughness, the normal's Z, metallic, and the depth. RGBA or BC3.
    Surface,
    /// The emission in sRGB, and the occlusion. RGBA or BC3. Not every atlas has it.
    Light,
}

impl AtlasImage {
    pub const ALL: [Self; 4] = [Self::Color, Self::Normal, Self::Surface, Self::Light];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AtlasLayout {
    pub grid: FrameGrid,
    /// The most that a frame may have.
    pub texels: u32,
    pub has_light: bool,
    pub is_compressed: bool,
}

/// What decides the layout of a model's atlas.
#[derive(Clone, Copy)]
pub(crate) struct AtlasNeeds {
    /// That of the model's box.
    pub size: Vec3,
    /// Whether it has emission or occlusion.
    pub has_light: bool,
    pub has_alpha_mask: bool,
    /// Whether the GPU reads BC textures.
    pub can_compress: bool,
    pub max_bytes: usize,
}

impl AtlasLayout {
    /// The largest atlas at the distance of which the mesh still has a triangle for each texel of a frame, or else the smallest.
    /// `triangles_within` gives those of the level that an error allows.
    pub fn choose(needs: AtlasNeeds, triangles_within: impl Fn(f32) -> usize) -> Self {
        let layout = |is_compressed| {
            move |(steps, texels)| Self {
                grid: FrameGrid { steps },
                texels,
                has_light: needs.has_light,
                is_compressed,
            }
        };
        let suits = |layout: &Self| {
            let triangles = triangles_within(layout.expected_error(needs.size));
            layout.max_bytes() <= needs.max_bytes.min(MAX_BYTES)
                && triangles >= layout.texels as usize
        };
        let compressed = COMPRESSED_FOLIAGE_SIZES.map(layout(true)).into_iter();
        let foliage = compressed
            .filter(|_| needs.can_compress)
            .chain(FOLIAGE_SIZES.map(layout(false)));
        let solid = SOLID_SIZES.map(layout(false));
        let mut all = foliage.filter(|_| needs.has_alpha_mask).chain(solid);
        all.find(suits).unwrap_or(solid[solid.len() - 1])
    }

    /// About the least error that the atlas of a model with a box of this size can have, in its units.
    pub fn expected_error(self, size: Vec3) -> f32 {
        let mut sides = size.to_array();
        sides.sort_by(f32::total_cmp);
        let extents = Vec2::new(sides[1], sides[2]);
        texel_error(extents, self.frame_size(extents))
    }

    /// No atlas of this layout takes more on the GPU.
    pub fn max_bytes(self) -> usize {
        let light = usize::from(self.has_light);
        // A block has 16 bytes, and the smallest mips fill whole blocks.
        let (per_four_texels, for_rounding) = match self.is_compressed {
            true => (9 + 4 * light, (3 + light) * 16 * 16),
            false => (28 + 16 * light, 64),
        };
        self.layers() * (self.texels as usize * per_four_texels / 3 + for_rounding)
    }

    /// The bytes of one texture, with all its layers and mips, for frames of `size` texels.
    pub(super) fn image_bytes(self, image: AtlasImage, size: UVec2) -> usize {
        let (first_mip, channels) = match image {
            AtlasImage::Light if !self.has_light => return 0,
            AtlasImage::Color | AtlasImage::Light => (0, 4),
            AtlasImage::Normal => (0, 2),
            AtlasImage::Surface => (1, 4),
        };
        let mips = (first_mip..=size.max_element().ilog2()).map(|mip| {
            let size = (size >> mip).max(UVec2::ONE);
            match self.is_compressed {
                true => 16 * size.map(|it| it.div_ceil(BLOCK_SIDE)).element_product(),
                false => channels * size.element_product(),
            }
        });
        self.layers() * mips.sum::<u32>() as usize
    }

    /// OpenGL would take a square array of six layers, or of twelve, for cube maps. So that gets a spare layer.
    pub fn layers(self) -> usize {
        let frames = self.grid.count();
        frames + usize::from(frames.is_multiple_of(6))
    }

    /// The size with the smallest texels, for a frame that shows `extents`.
    pub(super) fn frame_size(self, extents: Vec2) -> UVec2 {
        // The texture of half the size has whole blocks too.
        let step = BLOCK_SIDE * if self.is_compressed { 2 } else { 1 };
        let cells = self.texels / (step * step);
        let sizes = (1..=cells).map(|width| UVec2::new(width, cells / width) * step);
        // A long side would leave the mips of the other at one texel for long.
        let sizes = sizes.filter(|size| size.max_element() <= 8 * size.min_element());
        sizes
            .min_by(|&a, &b| texel_error(extents, a).total_cmp(&texel_error(extents, b)))
            .expect("a square fits")
    }
}

/// No point is further than this from the center of its texel.
pub(super) fn texel_error(extents: Vec2, size: UVec2) -> f32 {
    FRAC_1_SQRT_2 * (extents / size.as_vec2()).max_element()
}
