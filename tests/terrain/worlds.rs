//! Worlds of many height maps, which load around the cameras.

use crate::{
    edits::*, generators::*, holes::with_holes, mock_renderer::*, random::Random, refinement::*,
};
use bevy_progressive_mesh::terrain::{
    EditableTerrain, HeightField, MapFuture, MapReader, Refiner, SampleRect, TerrainError,
    TerrainSettings, TerrainView, WorldMap,
};
use glam::{IVec2, UVec2, Vec2, Vec3};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

/// Cuts its maps from one function, and notes what is read.
#[derive(Clone)]
struct Maps {
    samples: UVec2,
    pitch: UVec2,
    height: fn(usize, usize) -> f32,
    missing: Arc<Mutex<Vec<UVec2>>>,
    reads: Arc<Mutex<Vec<UVec2>>>,
}

impl Maps {
    fn new(samples: UVec2, height: fn(usize, usize) -> f32) -> Self {
        Self {
            samples,
            pitch: samples - samples.x % 2,
            height,
            missing: Arc::default(),
            reads: Arc::default(),
        }
    }

    fn world(&self, grid: &str) -> EditableTerrain {
        let ron = format!(r#"(heightmap: "{{x}}_{{z}}.png", cell_size: 10, grid: ({grid}))"#);
        let settings = TerrainSettings::from_ron(&ron).unwrap();
        EditableTerrain::world(&settings, self.samples, self.clone()).unwrap()
    }

    /// All of them as one field, with holes where they are missing.
    fn whole(&self, maps: UVec2) -> HeightField {
        let size = (maps - 1) * self.pitch + self.samples;
        let missing = self.missing.lock().unwrap();
        let is_there = |x: usize, z: usize| {
            let sample = UVec2::new(x as u32, z as u32);
            let all = (0..maps.y).flat_map(|row| (0..maps.x).map(move |x| UVec2::new(x, row)));
            let holds = |map: UVec2| {
                sample.clamp(map * self.pitch, map * self.pitch + self.samples - 1) == sample
            };
            missing.is_empty() || all.filter(|map| !missing.contains(map)).any(holds)
        };
        let field = field_from_fn(size.x as usize, size.y as usize, 10.0, self.height);
        with_holes(field, |x, z| {
            !(0..4).all(|corner| is_there(x + corner % 2, z + corner / 2))
        })
    }
}

impl MapReader for Maps {
    fn read(&self, map: UVec2) -> MapFuture<'_> {
        self.reads.lock().unwrap().push(map);
        let [x, z] = (map * self.pitch).to_array().map(|it| it as usize);
        let [columns, rows] = self.samples.to_array().map(|it| it as usize);
        let field = field_from_fn(columns, rows, 10.0, |a, b| (self.height)(x + a, z + b));
        let is_there = !self.missing.lock().unwrap().contains(&map);
        Box::pin(std::future::ready(is_there.then(|| WorldMap::from(field))))
    }
}

fn rough(x: usize, z: usize) -> f32 {
    hills(x, z, 1)
}

/// Quick to generate.
fn waves(x: usize, z: usize) -> f32 {
    let wave = |at: usize, length: usize| (at % length).abs_diff(length / 2) as f32;
    wave(x + z / 3, 700) + 0.5 * wave(z, 90) + 0.3 * wave(x + 2 * z, 22)
}

fn settle(refiner: &mut Refiner, views: &[TerrainView]) {
    step(refiner, views);
    for _ in 0..500 {
        if !refiner.has_work() {
            return;
        }
        step(refiner, views);
    }
    panic!("it does not settle");
}

#[test]
fn a_world_draws_and_answers_as_one_height_map_does_with_gaps_where_maps_are_missing() {
    for (samples, seed) in [(UVec2::new(301, 41), 1), (UVec2::new(300, 40), 2)] {
        let maps = Maps::new(samples, rough);
        maps.missing
            .lock()
            .unwrap()
            .extend([UVec2::new(3, 1), UVec2::ZERO]);
        let (world, field) = (
            maps.world("columns: 5, rows: 2"),
            maps.whole(UVec2::new(5, 2)),
        );
        let mut renderer = MockRenderer::of(&world, field.clone());
        let mut random = Random::new(seed);
        for _ in 0..8 {
            let view = camera(random_position(&field, &mut random), random.point(), 150.0);
            renderer.advance(&[view]);
            renderer.assert_within_tolerance(&[view]);
        }
        let mut hits = 0;
        for _ in 0..2000 {
            let (origin, direction) = (
                random_position(&field, &mut random),
                random.point() * Vec3::new(9.0, 1.0, 1.0),
            );
            let expected = field.cast_ray(origin, direction, f32::INFINITY);
            let hit = world.cast_ray(origin, direction, f32::INFINITY).unwrap();
            assert_eq!(hit.is_some(), expected.is_some());
            assert!(
                hit.zip(expected)
                    .is_none_or(|(a, b)| a.point.distance(b.point) < 0.01)
            );
            hits += usize::from(hit.is_some());
        }
        assert!(hits > 200);
        let reads = maps.reads.lock().unwrap();
        assert_eq!(reads.len(), 10, "each map is read once");
    }
}

#[test]
fn a_world_that_is_still_loading_has_no_crack_and_no_pop() {
    let maps = Maps::new(UVec2::new(1025, 33), rough);
    let (world, field) = (maps.world("columns: 5"), maps.whole(UVec2::new(5, 1)));
    let mut renderer = MockRenderer::of(&world, field.clone());
    let view = TerrainView::new(above_ground(&field, 26_000.0, 100.0, 50.0), 0.005, 0.0);
    let mut loaded = Vec::new();
    while renderer.refiner.has_work() {
        let updates = step(&mut renderer.refiner, &[view]);
        let triangles = |chunk: &bevy_progressive_mesh::terrain::ChunkUpdate| {
            let middle =
                |it: &[u32; 3]| it.iter().map(|&at| chunk.to[at as usize].x).sum::<f32>() / 3.0;
            chunk
                .triangles
                .iter()
                .map(|it| middle(it) as usize / 10_240)
                .collect::<Vec<_>>()
        };
        loaded.extend(updates.iter().flat_map(triangles));
        loaded.sort_unstable();
        loaded.dedup();
        assert!(
            loaded.len() > 1 || loaded == [2],
            "it starts under the camera"
        );
        renderer.field = with_holes(field.clone(), |x, _| !loaded.contains(&(x / 1024)));
        renderer.show(&updates);
    }
    assert_eq!(loaded.len(), 5);
    renderer.assert_within_tolerance(&[view]);
}

#[test]
fn far_maps_merge_into_a_few_triangles_and_one_chunk() {
    let maps = Maps::new(UVec2::splat(257), rough);
    let world = maps.world("columns: 2, rows: 2");
    let mut renderer = MockRenderer::of(&world, maps.whole(UVec2::splat(2)));
    let mut triangles_from = |distance: f32| {
        let view = camera(Vec3::new(-distance, 2000.0, 2560.0), Vec3::X, 1080.0);
        renderer.advance(&[view]);
        renderer.assert_within_tolerance(&[view]);
        assert_eq!(renderer.chunks.len(), 1);
        renderer.refiner.triangle_count()
    };
    let counts = [30e3, 300e3, 3000e3].map(&mut triangles_from);
    assert!(
        counts[0] < 1000 && counts[1] < 60 && counts[2] == 2,
        "{counts:?}"
    );
}

#[test]
fn a_flight_keeps_to_the_memory_limit_and_queries_say_what_is_not_loaded() {
    let maps = Maps::new(UVec2::splat(1025), waves);
    let mut world = maps.world("columns: 8, rows: 2, memory_limit_mb: 48");
    let down = |world: &EditableTerrain, x: f32| {
        world.cast_ray(Vec3::new(x, 900.0, 5000.0), Vec3::NEG_Y, 1e4)
    };
    assert!(down(&world, 100.0).is_err() && down(&world, -1.0) == Ok(None));
    let mut refiner = Refiner::new(&world);
    refiner.set_normal_scale(Some(Vec3::ONE));
    let view = |x: f32| camera(Vec3::new(x, 600.0, 10_000.0), Vec3::X, 200.0);
    let mut pit = None;
    for x in (0..80)
        .chain((0..80).rev().step_by(8))
        .map(|step| step as f32 * 1000.0)
    {
        step(&mut refiner, &[view(x)]);
        assert!(refiner.bytes() <= 48_000_000, "{} at {x}", refiner.bytes());
        if x == 5000.0 {
            dig(&mut world, Vec2::new(100.0, 5000.0), 80.0);
            refiner.follow(&world);
            pit = down(&world, 100.0).unwrap();
        }
        if x == 79_000.0 {
            settle(&mut refiner, &[view(x)]);
            assert_eq!(down(&world, x).unwrap().unwrap().point.y, waves(7900, 500));
            let not_loaded = (1..6)
                .find_map(|page| down(&world, page as f32 * 10_240.0 + 50.0).err())
                .unwrap();
            let edit = world.edit_heights([not_loaded.point; 2], |_| 0.0);
            assert!(matches!(edit, Err(TerrainError::NotLoaded(_))));
            // A ray passes over ground that is known to be lower, and an edited tile is never unloaded.
            assert_eq!(
                world.cast_ray(Vec3::new(x, 900.0, 5000.0), Vec3::NEG_X, 1e9),
                Ok(None)
            );
            assert_eq!(down(&world, 100.0), Ok(pit));
        }
    }
    assert_eq!(pit.unwrap().point.y, waves(10, 500) - 80.0);
}

#[test]
fn a_view_that_needs_more_than_the_memory_for_tiles_settles() {
    let full_detail = [TerrainView::new(Vec3::ZERO, 0.0, 0.0)];
    // A single map gives memory back above a size that this one passes, and still gets all its detail.
    let field = field_from_fn(705, 705, 10.0, |x, z| noise([x, z], 1));
    let mut refiner = Refiner::new(&EditableTerrain::new(field.clone()));
    settle(&mut refiner, &full_detail);
    assert!(
        refiner.bytes() > 64 << 20 && refiner.triangle_count() > field.triangle_count() / 100 * 99
    );

    let world =
        Maps::new(UVec2::splat(257), rough).world("columns: 2, rows: 2, memory_limit_mb: 32");
    for error in [0.0, 2.0, 3.0, 0.5] {
        let mut refiner = Refiner::new(&world);
        settle(&mut refiner, &[TerrainView::new(Vec3::ZERO, 0.0, error)]);
        let (bytes, triangles) = (refiner.bytes(), refiner.triangle_count());
        assert!(
            bytes < 32_000_000 && triangles > 5000,
            "{bytes}, {triangles}"
        );
    }
}

#[test]
fn a_map_of_many_pages_is_read_a_few_times_and_not_for_each() {
    let maps = Maps::new(UVec2::splat(3601), |x, _| x as f32);
    let mut refiner = Refiner::new(&maps.world("columns: 3, rows: 2"));
    settle(&mut refiner, &[TerrainView::new(Vec3::ZERO, 0.0, 1.0)]);
    let reads = maps.reads.lock().unwrap().len();
    assert!(reads <= 3 * 6, "{reads}");
}

#[test]
fn edits_of_a_world_are_drawn_across_maps_and_restored_before_it_loads() {
    let maps = Maps::new(UVec2::new(600, 50), rough);
    let (mut world, field) = (
        maps.world("columns: 2, rows: 2"),
        maps.whole(UVec2::splat(2)),
    );
    let mut twin = EditableTerrain::new(field.clone());
    let mut renderer = MockRenderer::of(&world, field.clone());
    let view = TerrainView::new(Vec3::ZERO, 0.0, 4.0);
    renderer.advance(&[view]);
    for terrain in [&mut world, &mut twin] {
        dig(terrain, Vec2::new(10_240.0, 500.0), 300.0);
        let mut random = Random::new(1);
        (0..12).for_each(|_| edit_at_random(terrain, field.size(), &mut random));
    }
    renderer.refiner.follow(&world);
    renderer.field = twin.field().clone();
    renderer.advance(&[view]);
    renderer.assert_within_tolerance(&[view]);

    let mut restored = maps.world("columns: 2, rows: 2");
    restored.restore_edits(&world.save_edits()).unwrap();
    let mut renderer = MockRenderer::of(&restored, twin.field().clone());
    renderer.advance(&[view]);
    renderer.assert_within_tolerance(&[view]);
    let all = SampleRect {
        min: IVec2::splat(-5),
        max: IVec2::splat(5000),
    };
    assert!(restored.heights_in(all).unwrap().as_ref() == Some(twin.field()));
}

#[test]
fn a_map_that_is_gone_when_it_is_read_again_leaves_a_gap_and_no_crack() {
    let maps = Maps::new(UVec2::new(1025, 1025), waves);
    let world = maps.world("columns: 6, memory_limit_mb: 32");
    let mut refiner = Refiner::new(&world);
    let view = |x: f32| [TerrainView::new(Vec3::new(x, 600.0, 5000.0), 0.02, 0.0)];
    settle(&mut refiner, &view(0.0));
    maps.missing.lock().unwrap().push(UVec2::new(5, 0));
    settle(&mut refiner, &view(60_000.0));
    refiner.resend();
    let mut renderer = MockRenderer::of(
        &world,
        with_holes(field_from_fn(7, 2, 10_240.0, |_, _| 0.0), |x, _| x == 5),
    );
    renderer.refiner = refiner;
    renderer.triangles_at_rest();
}

#[test]
fn normal_maps_of_adjacent_pages_agree_follow_edits_and_are_shared() {
    let maps = Maps::new(UVec2::new(550, 70), rough);
    let (mut world, field) = (maps.world("columns: 2"), maps.whole(UVec2::new(2, 1)));
    let mut twin = EditableTerrain::new(field);
    let view = [TerrainView::new(
        Vec3::new(10_240.0, 600.0, 300.0),
        0.001,
        0.0,
    )];
    let [mut first, mut second] = [(); 2].map(|()| Refiner::new(&world));
    let mut texels = HashMap::new();
    for _ in 0..2 {
        for refiner in [&mut first, &mut second] {
            refiner.set_normal_scale(Some(Vec3::ONE));
            refiner.follow(&world);
            settle(refiner, &view);
        }
        assert_eq!(first.normal_maps().count(), 3);
        for (page, map) in first.normal_maps() {
            assert!(
                second
                    .normal_maps()
                    .any(|(_, other)| Arc::ptr_eq(map, other))
            );
            assert!(map.size.max_element() <= 2048);
            texels.insert(page, (map.size.x as usize, map.take_bytes()));
        }
        for (index, expected) in twin.field().normal_map().into_iter().enumerate() {
            let (x, z) = (index % 1100, index / 1100);
            for page in (0..2).filter(|page| (page * 1024..=page * 1024 + 1024).contains(&x)) {
                let (width, bytes) = &texels[&Some(IVec2::new(page as i32, 0))];
                let texel = &bytes[2 * (z * width + x - page * 1024)..];
                assert!(texel[0].abs_diff(expected[0]) <= 1 && texel[1].abs_diff(expected[2]) <= 1);
            }
        }
        for terrain in [&mut world, &mut twin] {
            dig(terrain, Vec2::new(10_200.0, 300.0), 45.0);
        }
    }
}

#[test]
fn a_bad_grid_names_its_key() {
    for (keys, word) in [
        (r#"heightmap: "a.png", grid: (columns: 2)"#, "`heightmap`"),
        (
            r#"heightmap: "{x}.png", grid: (columns: 2, rows: 2)"#,
            "`heightmap`",
        ),
        (r#"heightmap: "{y}.png", grid: ()"#, "`heightmap`"),
        (r#"heightmap: "{x.png", grid: ()"#, "`heightmap`"),
        (
            r#"heightmap: "{x}.png", holes: "m.png", grid: (columns: 2)"#,
            "`holes`",
        ),
        (r#"heightmap: "{x}.png", grid: (columns: 0)"#, "`grid`"),
        (r#"heightmap: "{x}.png", grid: (colums: 2)"#, "colums"),
        (
            r#"heightmap: "{x}.png", grid: (memory_limit_mb: 1)"#,
            "`memory_limit_mb`",
        ),
        (
            r#"heightmap: "{x}.png", grid: (), neighbours: (east: "b.png")"#,
            "`neighbours`",
        ),
        (r#"heightmap: "a.png", water_level: NaN"#, "`water_level`"),
    ] {
        let message = TerrainSettings::from_ron(&format!("({keys})"))
            .unwrap_err()
            .to_string();
        assert!(message.contains(word), "{message}");
    }
    let settings = TerrainSettings::from_ron(r#"(heightmap: "{x}.png", grid: (columns: 200))"#);
    let maps = Maps::new(UVec2::splat(1025), waves);
    let too_wide = EditableTerrain::world(&settings.unwrap(), maps.samples, maps);
    assert!(matches!(
        too_wide,
        Err(TerrainError::WorldSize {
            columns: 204_801,
            ..
        })
    ));
}
