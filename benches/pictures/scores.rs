//! How much two pictures differ.

use image::{Rgb, RgbImage, imageops::blur};
use nv_flip::{DEFAULT_PIXELS_PER_DEGREE, FlipImageRgb8};

/// A pixel shows the sky if no channel is further from it than this.
const SKY_TOLERANCE: u8 = 7;
/// In pixels. It forgives leaves that have changed places.
const BLUR_SIGMA: f32 = 2.0;

/// For each pixel, the error after Andersson and others, "FLIP: A Difference Evaluator for Alternating Images".
pub fn flip(reference: &RgbImage, picture: &RgbImage) -> Vec<f32> {
    let convert = |it: &RgbImage| FlipImageRgb8::with_data(it.width(), it.height(), it);
    nv_flip::flip(
        convert(reference),
        convert(picture),
        DEFAULT_PIXELS_PER_DEGREE,
    )
    .to_vec()
}

/// For each pixel, whether it shows anything but `sky`.
pub fn covered(picture: &RgbImage, sky: Rgb<u8>) -> impl Iterator<Item = bool> {
    let pixels = picture.pixels();
    pixels.map(move |pixel| (0..3).any(|it| pixel[it].abs_diff(sky[it]) > SKY_TOLERANCE))
}

/// The sum over all pixels of the largest channel of the blurred difference, on a scale of 255.
pub fn blurred_difference(reference: &RgbImage, picture: &RgbImage) -> f64 {
    // Blurring keeps values from 0 to 1, so no difference is stored as one half.
    let difference = image::Rgb32FImage::from_fn(picture.width(), picture.height(), |x, y| {
        let [a, b] = [reference, picture].map(|it| it.get_pixel(x, y).0.map(f32::from));
        Rgb([0, 1, 2].map(|channel| 0.5 + (a[channel] - b[channel]) / 510.0))
    });
    let largest = |pixel: &Rgb<f32>| {
        pixel
            .0
            .into_iter()
            .fold(0.0, |max, it| (it - 0.5).abs().max(max))
    };
    blur(&difference, BLUR_SIGMA)
        .pixels()
        .map(|it| 510.0 * f64::from(largest(it)))
        .sum()
}
