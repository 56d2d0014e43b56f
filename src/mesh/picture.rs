//! Textures and masks for a bake to sample. They stay encoded until one does.

use glam::{Affine2, Vec2, Vec4};
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// A texture or a mask for a bake to sample. Clones share their bytes, and decode them once.
#[derive(Clone)]
pub struct Picture(Arc<PictureData>);

struct PictureData {
    /// The encoded file. Empty if the pixels were given directly.
    file: Vec<u8>,
    /// Decoded on first use. An error is the decoder's message.
    pixels: OnceLock<Result<Pixels, String>>,
    /// Many meshes may share one large texture, so it is hashed once.
    #[cfg(feature = "bake")]
    hash: OnceLock<blake3::Hash>,
}

/// A decoded image: rows of 8-bit RGBA from the top down. There is at least one pixel.
#[derive(PartialEq)]
pub(crate) struct Pixels {
    width: u32,
    height: u32,
    rgba: Vec<u8>,
}

/// The UV set and the UV transform with which a part's color texture is sampled.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct UvMapping {
    pub set: u32,
    pub transform: Affine2,
}

impl Picture {
    /// The content of a PNG or JPEG file, of at most 16,384 pixels a side and 512 MiB once decoded.
    pub fn encoded(file: impl Into<Vec<u8>>) -> Self {
        Self(Arc::new(PictureData {
            file: file.into(),
            pixels: OnceLock::new(),
            #[cfg(feature = "bake")]
            hash: OnceLock::new(),
        }))
    }

    /// Rows of sRGB pixels with alpha, from the top down. `None` unless there are
    /// `width × height` of them, and at least one.
    pub fn from_rgba(width: u32, height: u32, rgba: Vec<u8>) -> Option<Self> {
        let length = 4 * u128::from(width) * u128::from(height);
        (length > 0 && length == rgba.len() as u128).then(|| {
            Self(Arc::new(PictureData {
                file: Vec::new(),
                pixels: OnceLock::from(Ok(Pixels {
                    width,
                    height,
                    rgba,
                })),
                #[cfg(feature = "bake")]
                hash: OnceLock::new(),
            }))
        })
    }

    /// Decodes the image, unless that has been done.
    #[cfg(feature = "bake")]
    pub(crate) fn pixels(&self) -> Result<&Pixels, &str> {
        let decoded = || decode(&self.0.file).map_err(|error| error.to_string());
        let pixels = self.0.pixels.get_or_init(decoded);
        pixels.as_ref().map_err(String::as_str)
    }

    /// A hash of the file, or of the pixels if there is none.
    #[cfg(feature = "bake")]
    pub(super) fn hash(&self) -> blake3::Hash {
        let PictureData { file, pixels, hash } = &*self.0;
        *hash.get_or_init(|| {
            let mut digest = super::Digest::default();
            match pixels.get() {
                Some(Ok(given)) if file.is_empty() => {
                    digest.fields(given.width).values(&given.rgba)
                }
                _ => digest.values(file),
            }
            .finish()
        })
    }
}

#[cfg(feature = "bake")]
fn decode(file: &[u8]) -> image::ImageResult<Pixels> {
    use image::error::{LimitError, LimitErrorKind};
    const MAX_SIDE: u32 = crate::limits::PICTURE_SIDE.max as u32;
    /// A bake samples only a few texels for each triangle, so larger images are scaled down to this.
    const MAX_KEPT_SIDE: u32 = 2048;

    let mut limits = image::Limits::default();
    limits.max_image_width = Some(MAX_SIDE);
    limits.max_image_height = Some(MAX_SIDE);
    limits.max_alloc = Some(crate::limits::PICTURE_BYTES.max);
    let mut reader = image::ImageReader::new(std::io::Cursor::new(file)).with_guessed_format()?;
    reader.limits(limits);
    let mut image = reader.decode()?;
    let [width, height] = [image.width(), image.height()].map(|side| side.min(MAX_KEPT_SIDE));
    if width == 0 || height == 0 {
        let empty = LimitError::from_kind(LimitErrorKind::DimensionError);
        return Err(image::ImageError::Limits(empty));
    }
    if (width, height) != (image.width(), image.height()) {
        image = image.thumbnail_exact(width, height);
    }
    Ok(Pixels {
        width,
        height,
        rgba: image.into_rgba8().into_raw(),
    })
}

impl Pixels {
    /// The nearest texel, from 0 to 1, with no conversion from sRGB. The image repeats.
    pub fn sample(&self, uv: Vec2) -> Vec4 {
        let texel = |coordinate: f32, size: u32| {
            // A vertex on the far edge belongs to the last texel, not to the first of the next repeat.
            let wrapped = if coordinate == 1.0 {
                1.0
            } else {
                coordinate - coordinate.floor()
            };
            ((wrapped * size as f32) as u32).min(size - 1) as usize
        };
        let start = 4 * (texel(uv.y, self.height) * self.width as usize + texel(uv.x, self.width));
        Vec4::from_array(std::array::from_fn(|channel| {
            f32::from(self.rgba[start + channel])
        })) / 255.0
    }
}

impl PartialEq for Picture {
    fn eq(&self, other: &Self) -> bool {
        let (own, other) = (&self.0, &other.0);
        own.file == other.file && (!own.file.is_empty() || own.pixels == other.pixels)
    }
}

impl fmt::Debug for Picture {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Picture").finish_non_exhaustive()
    }
}
