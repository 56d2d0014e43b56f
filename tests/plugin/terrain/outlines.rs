//! The outlines that a coarse terrain must keep: those of holes, and shorelines.

use super::{
    edit, field_from_fn, looking_down, paint, record_without_pops, spawn_terrain, write_maps,
};
use crate::{
    files::Folder,
    pictures::{covered, is_lit, silhouette_distance},
    stage::{Setup, Stage},
};
use bevy::{camera::ScalingMode, prelude::*};
use bevy_progressive_mesh::prelude::*;
use image::{GrayImage, RgbImage};

fn unlit(color: Color) -> StandardMaterial {
    StandardMaterial {
        unlit: true,
        ..color.into()
    }
}

#[test]
fn a_hole_from_a_mask_or_from_code_has_its_outline_in_every_frame() {
    let is_masked = |x: u32, z: u32| (x + 2 * z).is_multiple_of(17) || (x > 20 && z > x - 15);
    let folder = Folder::new();
    write_maps(&folder);
    let mask = GrayImage::from_fn(39, 29, |x, z| [u8::from(is_masked(x, z))].into());
    mask.save(folder.path("mask.png")).unwrap();
    let ron = r#"(heightmap: "map.png", height_scale: 0.01, holes: "mask.png")"#;
    let assets = folder.write("a.terrain.ron", ron).assets();
    let mut stage = Setup {
        assets,
        ..default()
    }
    .start();

    // Each cell covers 8 × 8 pixels.
    let lens = OrthographicProjection {
        scaling_mode: ScalingMode::FixedVertical {
            viewport_height: 32.0,
        },
        ..OrthographicProjection::default_3d()
    };
    let (camera, terrain) = (stage.camera(0.0), stage.load_asset("a.terrain.ron"));
    stage.put(
        camera,
        (Projection::from(lens), looking_down(19.0, 100.0, 16.0)),
    );
    let ground = spawn_terrain(&mut stage, terrain);
    paint(&mut stage, ground, unlit(Color::WHITE));
    let assert_holes = |picture: &RgbImage, is_hole: &dyn Fn(u32, u32) -> bool| {
        for (x, y, pixel) in picture.enumerate_pixels().filter(|it| it.1 < 8 * 29) {
            assert_eq!(is_lit(pixel), !is_hole(x / 8 + 3, y / 8), "at {x}, {y}");
        }
    };
    for pixels in [0.01, 150.0] {
        stage.settle();
        stage.settings().pixel_error = pixels;
        for frame in record_without_pops(&mut stage, ground) {
            assert_holes(&frame, &is_masked);
        }
    }
    let area = Rect::new(10.0, 0.0, 25.0, 20.0);
    edit(&mut stage, ground, |it| {
        it.edit_holes(area, |_, is_hole| !is_hole)
    })
    .unwrap();
    let is_in_area = |x, z| (10..25).contains(&x) && z < 20;
    assert_holes(&stage.picture(), &|x, z| {
        is_masked(x, z) != is_in_area(x, z)
    });
}

#[test]
fn a_water_level_keeps_the_shoreline_of_a_gentle_beach_within_the_pixel_error() {
    const PIXEL_ERROR: f32 = 2.0;
    let beach = field_from_fn(200, 200, |x, z| 0.01 * (x - 100.0) + 0.2 * (0.12 * z).sin());
    let mut stage = Stage::drawing();
    stage.settings().pixel_error = PIXEL_ERROR;
    let camera = stage.camera(0.0);
    stage.put(camera, looking_down(100.0, 150.0, 100.0));
    let water = (
        Mesh3d(stage.add_asset(Plane3d::new(Vec3::Y, Vec2::splat(300.0)))),
        MeshMaterial3d::<StandardMaterial>(stage.add_asset(unlit(Color::BLACK))),
    );
    stage.spawn(water);
    let [without, with] = [None, Some(0.0)].map(|level| {
        let terrain = stage.add_asset(Terrain::new(beach.clone().with_water_level(level)));
        let ground = spawn_terrain(&mut stage, terrain);
        paint(&mut stage, ground, unlit(Color::WHITE));
        let (coarse, triangles) = (stage.picture(), stage.triangles(ground));
        let full = stage.put(ground, LodOverride::off()).picture();
        assert!(covered(&full) > 20_000 && 10 * triangles < stage.triangles(ground));
        stage.despawn(ground);
        silhouette_distance(&coarse, &full)
    });
    // Each outline is rounded to pixels.
    assert!(
        with <= PIXEL_ERROR + 1.0 && without > 10.0,
        "{with}, {without}"
    );
}
