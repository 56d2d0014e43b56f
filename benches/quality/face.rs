//! How well each method keeps the features of a textured head that looks along +Z.

use crate::{
    common::*,
    raster::{Fragment, View, render},
};
use bevy_progressive_mesh::{
    BakeSettings, Method, Progress, RegionSettings, Segmentation, bake,
    mesh::{Bounds, Picture, SourceMesh},
    progressive::BakedMesh,
};
use glam::{Vec2, Vec3, Vec3Swizzles};
use image::{RgbImage, imageops};
use std::{collections::HashSet, path::PathBuf};

const PIXELS: u32 = 400;

#[derive(clap::Args)]
pub struct Options {
    /// Compares pictures of a head with this colour map, in place of the distances.
    #[arg(long, value_name = "IMAGE", requires = "feature")]
    pub texture: Option<PathBuf>,
    /// The colour map is read at (u, 1 - v).
    #[arg(long)]
    flip_v: bool,
    /// A rectangle of the XY plane in which the pictures are compared.
    #[arg(long, value_name = "NAME=LEFT,BOTTOM,RIGHT,TOP", value_parser = feature)]
    feature: Vec<(String, [Vec2; 2])>,
    /// Also writes the pictures, side by side.
    #[arg(long, value_name = "OUT.png")]
    pictures: Option<PathBuf>,
}

fn feature(text: &str) -> Result<(String, [Vec2; 2]), &'static str> {
    let parse = || {
        let (name, numbers) = text.split_once('=')?;
        let numbers: Option<Vec<f32>> = numbers.split(',').map(|it| it.parse().ok()).collect();
        let [left, bottom, right, top] = numbers?.try_into().ok()?;
        Some((
            name.into(),
            [Vec2::new(left, top), Vec2::new(right, bottom)],
        ))
    };
    parse().ok_or("it must be a name, `=` and four numbers")
}

pub fn run(arguments: &Options, texture: &std::path::Path, source: SourceMesh) -> Outcome {
    let failed = |error| format!("{}: {error}", texture.display());
    let mut map = image::open(texture).map_err(failed)?;
    if arguments.flip_v {
        map = map.flipv();
    }
    let picture = Picture::from_rgba(map.width(), map.height(), map.to_rgba8().into_raw());
    let mut source = source.with_picture("map", picture.ok_or("the colour map is empty")?);
    // The UVs are in use, whatever the file says, and every method must know it.
    source
        .parts
        .iter_mut()
        .for_each(|part| part.untextured = false);
    let map = map.into_rgb8();

    let corners = arguments.feature.iter().flat_map(|(_, corners)| corners);
    let bounds = Bounds::around(corners.map(|corner| corner.extend(0.0)));
    let view = View {
        centre: bounds.center().xy(),
        width: 1.5 * (bounds.max - bounds.min).max_element(),
        pixels: PIXELS,
    };
    let textured = |it: &Fragment| it.texel(&map) * it.light();
    let wired = |it: &Fragment| textured(it) * if it.inset < 0.5 { 0.45 } else { 1.0 };
    let original = render(&source, view, textured);

    let regions = Method::Regions(RegionSettings::default().with_texture("map"));
    let found = Segmentation::of(
        &source,
        &BakeSettings::default().with_method(regions.clone()),
    )?;
    let region = |it: &Fragment| found.of_triangle[it.triangle];
    let first_column = [
        original.clone(),
        render(&source, view, |it| tint(region(it)) * it.light()),
        render(&source, view, |it| {
            Vec3::splat(255.0 * (1.0 - 0.9 / found.regions[region(it) as usize].weight.sqrt()))
        }),
    ];
    let mut sheet = RgbImage::new(5 * PIXELS, 3 * PIXELS);
    let mut paste = |picture: &RgbImage, column: usize, row: usize| {
        let [x, y] = [column, row].map(|it| it as i64 * i64::from(PIXELS));
        imageops::replace(&mut sheet, picture, x, y);
    };
    (first_column.iter().enumerate()).for_each(|(row, picture)| paste(picture, 0, row));

    let mut bakes = Vec::new();
    for (name, method) in [
        ("Regions", regions),
        ("Quadric", Method::Quadric),
        ("TwoSided", Method::TwoSided),
    ] {
        let settings = BakeSettings::default().with_method(method);
        bakes.push((name, bake(&source, &settings, &Progress::default())?));
    }
    println!(
        "{} regions. RMS difference from the full-detail picture, of 255.",
        found.regions.len()
    );
    let names = arguments.feature.iter().map(|(name, _)| name.as_str());
    let columns = ["Vertices", "Method"]
        .into_iter()
        .chain(names)
        .chain(["Whole head"]);
    print_heading(&columns.collect::<Vec<_>>());
    let all = Bounds::around(source.corners().flatten());
    let whole = View {
        centre: all.center().xy(),
        width: (all.max - all.min).max_element(),
        pixels: PIXELS,
    };
    let whole_original = render(&source, whole, textured);
    for (row, vertices) in [1000, 500]
        .into_iter()
        .chain([vertex_count(&source) / 10])
        .enumerate()
    {
        for (column, (name, baked)) in bakes.iter().enumerate() {
            let mesh = with_vertices(baked, vertices);
            let picture = render(&mesh, view, textured);
            let mut cells = vec![vertex_count(&mesh).to_string(), name.to_string()];
            for (_, corners) in &arguments.feature {
                let corners = corners.map(|corner| view.to_pixels(corner));
                cells.push(figure(difference(&original, &picture, corners)));
            }
            let everything = [Vec2::ZERO, Vec2::splat(PIXELS as f32)];
            cells.push(figure(difference(
                &whole_original,
                &render(&mesh, whole, textured),
                everything,
            )));
            print_row(&cells);
            if column < 2 {
                paste(&picture, 1 + column, row);
                paste(&render(&mesh, view, wired), 3 + column, row);
            }
        }
    }
    if let Some(path) = &arguments.pictures {
        sheet
            .save(path)
            .map_err(|error| format!("{}: {error}", path.display()))?;
    }
    Ok(())
}

fn tint(region: u32) -> Vec3 {
    (Vec3::new(0.82, 0.67, 0.55) * region as f32 + 0.75).fract() * 190.0 + 65.0
}

/// A seam's vertices count once.
fn vertex_count(mesh: &SourceMesh) -> usize {
    let positions = mesh
        .corners()
        .flatten()
        .map(|it| it.to_array().map(f32::to_bits));
    positions.collect::<HashSet<_>>().len()
}

/// The finest cut of at most this many.
fn with_vertices(baked: &BakedMesh, vertices: usize) -> SourceMesh {
    let cuts: Vec<_> = baked.cuts().collect();
    let finer = cuts.partition_point(|&cut| vertex_count(&baked.extract(cut)) > vertices);
    baked.extract(cuts.get(finer).copied().unwrap_or(baked.base()))
}

fn difference(a: &RgbImage, b: &RgbImage, [low, high]: [Vec2; 2]) -> f64 {
    let (mut sum, mut count) = (0.0, 0.0);
    for (x, y, pixel) in a.enumerate_pixels() {
        let centre = Vec2::new(x as f32, y as f32) + 0.5;
        if centre.cmpge(low).all() && centre.cmple(high).all() {
            for (own, other) in pixel.0.into_iter().zip(b.get_pixel(x, y).0) {
                sum += f64::from(own.abs_diff(other)).powi(2);
                count += 1.0;
            }
        }
    }
    (sum / count).sqrt()
}
