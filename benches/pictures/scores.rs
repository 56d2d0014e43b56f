//! How much two pictures differ.

use image::{Rgb, RgbImage, imageops::blur};
use nv_flip::{DEFAULT_PIXELS_PER_DEGREE, FlipImageRgb8};
use std::collections::BTreeSet;

/// A pixel shows the sky if no channel is further from it than this.
const SKY_TOLERANCE: u8 = 7;
/// A channel is wrong if it is off by more than this.
const WRONG_COLOR: i32 = 38;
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

/// The most pixels in one connected patch whose colors are nowhere within a pixel in the other picture.
pub fn largest_wrong_patch(reference: &RgbImage, picture: &RgbImage) -> usize {
    let (width, height) = picture.dimensions();
    let around = |x: u32, y: u32| {
        let near = |at: u32, end: u32| at.saturating_sub(1)..(at + 2).min(end);
        near(y, height).flat_map(move |y| near(x, width).map(move |x| (x, y)))
    };
    let is_outside = |one: &RgbImage, other: &RgbImage, x, y| {
        (0..3).any(|channel| {
            let own = i32::from(one.get_pixel(x, y)[channel]);
            let excess =
                || around(x, y).map(|(x, y)| own - i32::from(other.get_pixel(x, y)[channel]));
            excess().all(|it| it > WRONG_COLOR) || excess().all(|it| it < -WRONG_COLOR)
        })
    };
    let pixels = picture.enumerate_pixels().map(|(x, y, _)| (x, y));
    let mut wrong: BTreeSet<_> = pixels
        .filter(|&(x, y)| {
            is_outside(reference, picture, x, y) || is_outside(picture, reference, x, y)
        })
        .collect();
    let mut largest = 0;
    while let Some(first) = wrong.pop_first() {
        let (mut patch, mut next) = (vec![first], 0);
        while let Some(&(x, y)) = patch.get(next) {
            patch.extend(around(x, y).filter(|it| wrong.remove(it)));
            next += 1;
        }
        largest = largest.max(patch.len());
    }
    largest
}
