//! Textures and masks, which stay encoded until a bake looks at them.

use glam::{Affine2, Vec2, Vec4};
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// An image for a bake to read. Clones share their bytes, and decode them once.
#[derive(Clone)]
pub struct Picture(Arc<Content>);

struct Content {
    /// Empty if the pixels were given.
    file: Vec<u8>,
    /// Or what the decoder says is wrong.
    pixels: OnceLock<Result<Pixels, String>>,
}

/// Rows of RGBA from the top down. There is at least one pixel.
#[derive(PartialEq)]
pub(crate) struct Pixels {
    width: u32,
    height: u32,
    rgba: Vec<u8>,
}

/// Where a part's colour texture lies on it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct UvMapping {
    pub set: u32,
    pub transform: Affine2,
}

impl Picture {
    /// The content of a PNG or JPEG file, of at most 16,384 pixels a side and 512 MiB once decoded.
    pub fn encoded(file: impl Into<Vec<u8>>) -> Self {
        Self(Arc::new(Content {
            file: file.into(),
            pixels: OnceLock::new(),
        }))
    }

    /// Rows of sRGB pixels with alpha, from the top down. `None` unless there are
    /// `width × height` of them, and at least one.
    pub fn from_rgba(width: u32, height: u32, rgba: Vec<u8>) -> Option<Self> {
        let length = 4 * u128::from(width) * u128::from(height);
        (length > 0 && length == rgba.len() as u128).then(|| {
            Self(Arc::new(Content {
                file: Vec::new(),
                pixels: OnceLock::from(Ok(Pixels {
                    width,
                    height,
                    rgba,
                })),
            }))
        })
    }

    #[cfg(feature = "bake")]
    pub(crate) fn pixels(&self) -> Result<&Pixels, &str> {
        let decoded = || decode(&self.0.file).map_err(|error| error.to_string());
        let pixels = self.0.pixels.get_or_init(decoded);
        pixels.as_ref().map_err(String::as_str)
    }
}

#[cfg(feature = "bake")]
fn decode(file: &[u8]) -> image::ImageResult<Pixels> {
    use image::error::{LimitError, LimitErrorKind};
    const LONGEST_SIDE: u32 = crate::limits::PICTURE_SIDE.most as u32;
    /// A bake reads a few pixels for each triangle, so it keeps no more than this a side.
    const KEPT_SIDE: u32 = 2048;

    let mut limits = image::Limits::default();
    limits.max_image_width = Some(LONGEST_SIDE);
    limits.max_image_height = Some(LONGEST_SIDE);
    limits.max_alloc = Some(crate::limits::PICTURE_BYTES.most);
    let mut reader = image::ImageReader::new(std::io::Cursor::new(file)).with_guessed_format()?;
    reader.limits(limits);
    let mut image = reader.decode()?;
    let [width, height] = [image.width(), image.height()].map(|side| side.min(KEPT_SIDE));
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
    /// The nearest pixel as it is stored, from 0 to 1. The picture repeats beyond its edges.
    pub fn at(&self, uv: Vec2) -> Vec4 {
        let pixel = |along: f32, count: u32| {
            // A vertex on the far edge belongs to the last pixel, not to the first of the next copy.
            let within = if along == 1.0 {
                1.0
            } else {
                along - along.floor()
            };
            ((within * count as f32) as u32).min(count - 1) as usize
        };
        let start = 4 * (pixel(uv.y, self.height) * self.width as usize + pixel(uv.x, self.width));
        Vec4::from_array(std::array::from_fn(|channel| {
            f32::from(self.rgba[start + channel])
        })) / 255.0
    }
}

impl PartialEq for Picture {
    fn eq(&self, other: &Self) -> bool {
        let [own, other] = [&self.0, &other.0];
        own.file == other.file && (!own.file.is_empty() || own.pixels == other.pixels)
    }
}

impl fmt::Debug for Picture {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Picture").finish_non_exhaustive()
    }
}
