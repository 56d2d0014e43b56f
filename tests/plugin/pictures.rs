//! Comparisons of rendered pictures.

use image::{Rgb, RgbImage};

/// Pixels in which a channel differs by more than rounding.
pub fn differing(a: &RgbImage, b: &RgbImage) -> usize {
    a.pixels()
        .zip(b.pixels())
        .filter(|(a, b)| a.0.iter().zip(b.0).any(|(a, b)| a.abs_diff(b) > 2))
        .count()
}

pub fn is_lit(pixel: &Rgb<u8>) -> bool {
    pixel.0 != [0; 3]
}

/// Pixels that are not the black background.
pub fn covered(picture: &RgbImage) -> usize {
    picture.pixels().filter(|pixel| is_lit(pixel)).count()
}

/// The two-sided Hausdorff distance, in pixels, between the covered pixels of two pictures.
pub fn silhouette_distance(a: &RgbImage, b: &RgbImage) -> f32 {
    let one_way = |from: &RgbImage, to: &RgbImage| {
        let at = |x: i64, y: i64| to.get_pixel_checked(x as u32, y as u32).is_some_and(is_lit);
        let lit = |(x, y, pixel): (u32, u32, &Rgb<u8>)| {
            is_lit(pixel).then_some((i64::from(x), i64::from(y)))
        };
        let is_inner =
            |&(x, y): &(i64, i64)| at(x - 1, y) && at(x + 1, y) && at(x, y - 1) && at(x, y + 1);
        let border: Vec<_> = to
            .enumerate_pixels()
            .filter_map(lit)
            .filter(|pixel| !is_inner(pixel))
            .collect();
        let uncovered = from
            .enumerate_pixels()
            .filter_map(lit)
            .filter(|&(x, y)| !at(x, y));
        uncovered
            .map(|(x, y)| {
                border
                    .iter()
                    .map(|(u, v)| (x - u).pow(2) + (y - v).pow(2))
                    .min()
                    .unwrap_or(i64::MAX)
            })
            .max()
            .unwrap_or(0)
    };
    (one_way(a, b).max(one_way(b, a)) as f32).sqrt()
}

/// The sum of each channel over all pixels, in linear light.
pub fn light(picture: &RgbImage) -> bevy::math::Vec3 {
    let linear = |&Rgb([red, green, blue])| {
        bevy::color::ColorToComponents::to_vec3(
            bevy::color::Color::srgb_u8(red, green, blue).to_linear(),
        )
    };
    picture.pixels().map(linear).sum()
}

/// The sum over all pixels and channels of the difference, from 0 to 1, once both are blurred by `sigma` pixels.
pub fn blurred_difference(a: &RgbImage, b: &RgbImage, sigma: f32) -> f32 {
    let [a, b] = [a, b]
        .map(|it| image::imageops::blur(&image::DynamicImage::from(it.clone()).to_rgb32f(), sigma));
    a.iter().zip(b.iter()).map(|(a, b)| (a - b).abs()).sum()
}
