//! Worlds of many height maps, read from an asset folder.

use super::{
    add_sun, field_from_fn, looking_down, matte, paint, ripples, spawn_terrain, terrain_of,
};
use crate::{
    files::Folder,
    pictures::{covered, differing},
    processing,
    stage::{Setup, Stage},
    warnings,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{
    prelude::*,
    terrain::{TerrainError, bake_terrain},
};
use image::{GrayImage, ImageBuffer, Luma};

/// As wide as the area of one normal map, so that two of those meet where two height maps do.
const MAP_CELLS: u32 = 1024;
const ROWS: u32 = 65;
const HEIGHT_SCALE: f32 = 1e-4;

fn stored_height(x: u32, z: u32) -> u16 {
    ((ripples(x as f32, z as f32) + 1.0) / HEIGHT_SCALE) as u16
}

/// A row of five maps, as `NAME.terrain.ron` and `NAME_X.png`.
fn write_world(name: &str) -> Folder {
    let folder = Folder::new();
    for map in 0..5 {
        let pixel = |x, z| Luma([stored_height(map * MAP_CELLS + x, z)]);
        let image = ImageBuffer::from_fn(MAP_CELLS + 1, ROWS, pixel);
        image
            .save(folder.path(&format!("{name}_{map}.png")))
            .unwrap();
    }
    let keys = format!("height_scale: {HEIGHT_SCALE}, grid: (columns: 5)");
    let ron = format!(r#"(heightmap: "{name}_{{x}}.png", {keys})"#);
    folder.write(&format!("{name}.terrain.ron"), ron);
    folder
}

#[test]
fn maps_meet_with_no_seam_and_a_missing_or_damaged_one_gets_one_warning() {
    let folder = write_world("patchy");
    std::fs::remove_file(folder.path("patchy_2.png")).unwrap();
    let whole = std::fs::read(folder.path("patchy_3.png")).unwrap();
    let assets = folder
        .write("patchy_3.png", &whole[..whole.len() / 2])
        .assets();
    let mut stage = Setup {
        assets,
        ..default()
    }
    .start();
    add_sun(&mut stage);
    let (camera, world) = (stage.camera(0.0), stage.load_asset("patchy.terrain.ron"));
    let over = |maps: f32| looking_down(maps * MAP_CELLS as f32, 60.0, 32.0);
    let ground = spawn_terrain(stage.put(camera, over(1.0)), world);
    paint(&mut stage, ground, matte());

    // Wherever the camera has come from, no frame has a gap.
    for (maps, pixels) in [(4.5, 256 * 256), (3.5, 0), (2.5, 0), (1.0, 256 * 256)] {
        let frames = stage.record_frames(12, |stage, _| _ = stage.put(camera, over(maps)));
        assert!(frames.iter().all(|it| covered(it) == pixels), "over {maps}");
    }
    for (map, count) in [0, 0, 1, 1, 0].into_iter().enumerate() {
        let warnings = warnings::about(&format!("patchy_{map}.png"));
        assert_eq!(warnings.len(), count, "{warnings:?}");
    }

    stage.settings().pixel_error = 0.05;
    let across_the_seam = stage.picture();
    stage.despawn(ground);
    let first = MAP_CELLS - 64;
    let height = |x, z| f32::from(stored_height(first + x as u32, z as u32)) * HEIGHT_SCALE;
    let one_map = stage.add_asset(Terrain::new(field_from_fn(129, ROWS as usize, height)));
    let ground = spawn_terrain(&mut stage, one_map);
    paint(&mut stage, ground, matte());
    stage.put(ground, Transform::from_xyz(first as f32, 0.0, 0.0));
    let wrong = differing(&across_the_seam, &stage.picture());
    assert!(wrong < 20, "{wrong}");
}

#[test]
fn queries_and_edits_say_what_is_not_loaded_with_the_asset_processor_too() {
    let folder = write_world("whole");
    processing::import(&folder);
    for mut stage in [folder.open(), processing::ship(&folder, false)] {
        let world: Handle<Terrain> = stage.load_asset("whole.terrain.ron");
        stage.settle_when(|it| it.resource::<Assets<Terrain>>().contains(&world));
        let mut terrains = stage.resource_mut::<Assets<Terrain>>();
        let terrain = terrains.get_mut_untracked(&world).unwrap();
        assert_eq!(terrain.bounds().max.xz(), Vec2::new(5120.0, 64.0));
        assert!(terrain.try_ground_at(&default(), 3000.0, 9.0).is_err());
        assert_eq!(terrain.try_ground_at(&default(), -5.0, 9.0), Ok(None));
        let edited = terrain.edit_heights(Rect::new(0.0, 0.0, 9.0, 9.0), |_| 0.0);
        assert!(matches!(edited, Err(TerrainError::NotLoaded(_))));

        let ground = spawn_terrain(&mut stage, world);
        let hit = terrain_of(&stage, ground).try_ground_at(&default(), 3000.0, 9.0);
        let expected = f32::from(stored_height(3000, 9)) * HEIGHT_SCALE;
        assert!((hit.unwrap().unwrap().point.y - expected).abs() < 1e-4);
    }
}

#[test]
fn a_shipped_world_may_have_raw_or_baked_maps_and_a_mask_for_some() {
    let folder = Folder::new();
    for map in [0u16, 1] {
        let flat = field_from_fn(4, 4, |_, _| f32::from(map));
        let baked = bake_terrain(flat, &default()).unwrap().to_bytes();
        folder.write(&format!("{map}.terrain.pmesh"), baked);
        folder.write(&format!("{map}.r16"), map.to_le_bytes().repeat(16));
    }
    let mask = GrayImage::from_fn(4, 4, |x, z| Luma([u8::from(x == 1 && z == 2)]));
    mask.save(folder.path("holes_1.png")).unwrap();
    let kinds = ["terrain.pmesh", "r16"];
    for (index, kind) in kinds.iter().enumerate() {
        let keys = r#"holes: "holes_{x}.png", grid: (columns: 2)"#;
        let ron = format!(r#"(heightmap: "{{x}}.{kind}", {keys})"#);
        folder.write(&format!("{index}.terrain.ron"), ron);
    }
    processing::import(&folder);
    let mut stage = processing::ship(&folder, false);
    for index in 0..kinds.len() {
        let world = stage.load_asset(format!("{index}.terrain.ron"));
        let ground = spawn_terrain(&mut stage, world);
        let heights = [1.5, 3.5, 5.5, 6.5].map(|x| {
            let hit = terrain_of(&stage, ground).try_ground_at(&default(), x, 2.5);
            hit.unwrap().map(|it| it.point.y)
        });
        assert_eq!(heights, [Some(0.0), Some(0.5), None, Some(1.0)]);
    }
}

#[test]
fn a_world_with_no_map_at_all_fails_to_load_and_names_one() {
    let folder = Folder::new();
    let ron = r#"(heightmap: "nowhere_{x}_{z}.png", grid: (columns: 3, rows: 2))"#;
    let mut stage: Stage = folder.write("empty.terrain.ron", ron).open();
    let world: Handle<Terrain> = stage.load_asset("empty.terrain.ron");
    stage.load_error(&world);
    let errors = warnings::about("nowhere_");
    assert!(
        matches!(&errors[..], [error] if error.contains("nowhere_0_0.png")),
        "{errors:?}"
    );
}
