//! Holes, in meshes, queries and masks.

use crate::{
    baked, generators::*, images::raw, mock_renderer::*, oracle::*, random::Random, refinement::*,
};
use bevy_progressive_mesh::terrain::{
    EditableTerrain, HeightField, Refiner, TerrainError, TerrainSettings, TerrainView,
};
use glam::Vec3;

pub fn with_holes(field: HeightField, is_hole: impl Fn(usize, usize) -> bool) -> HeightField {
    let columns = field.columns() - 1;
    let cells = 0..columns * (field.rows() - 1);
    let holes = cells.map(|cell| is_hole(cell % columns, cell / columns));
    field.with_holes(holes.collect()).unwrap()
}

/// A round one across a corner of tiles, one that is a whole tile, one on the border, and scattered cells.
fn caves(seed: u32) -> HeightField {
    with_holes(landscape(200, 150, seed), |x, z| {
        x.abs_diff(62).pow(2) + z.abs_diff(66).pow(2) < 90
            || (x / 64, z / 64) == (2, 1)
            || (x < 9 && z > 120)
            || noise([x, z], seed) < 0.001
    })
}

#[test]
fn holes_keep_their_outline_at_every_distance_and_in_every_cut() {
    let terrain = baked(caves(1));
    check_random_flight(&terrain, 1, 20);
    let mut renderer = MockRenderer::new(terrain.clone());
    renderer.refiner.limit_triangles(0);
    renderer.advance(&[TerrainView::new(Vec3::Y * 1e9, 0.01, 0.0)]);
    assert!(renderer.triangles_at_rest().len() < 2000);
    let by_error = [0.0, 3.0, f32::INFINITY].map(|error| terrain.mesh_within(error));
    let by_count = [0, 3000, 30_000, usize::MAX].map(|count| terrain.mesh_of_at_most(count));
    for mesh in by_error.iter().chain(&by_count) {
        assert_valid(terrain.field(), &triangles_of(mesh));
        assert!(max_sample_error(terrain.field(), &triangles_of(mesh)) <= mesh.error + 1e-9);
    }
}

#[test]
fn triangles_in_holes_take_nothing_from_a_limit() {
    let terrain = baked(caves(1));
    let limit = terrain.mesh_of_at_most(0).triangles.len() + 2000;
    let mut refiner = Refiner::new(&EditableTerrain::from_baked(terrain.clone()));
    refiner.limit_triangles(limit);
    refiner.advance(&[TerrainView::new(Vec3::ZERO, 0.0, 0.0)]);
    for count in [
        refiner.triangle_count(),
        terrain.mesh_of_at_most(limit).triangles.len(),
    ] {
        assert!((limit - 100..=limit).contains(&count), "{count} of {limit}");
    }
}

#[test]
fn any_pattern_of_holes_bakes() {
    let mut random = Random::new(1);
    for seed in 0..40 {
        let [columns, rows] = [(); 2].map(|()| 2 + random.below(90));
        let share = [0.02, 0.5, 0.98, 2.0][seed as usize % 4];
        let field = with_holes(landscape(columns, rows, seed), |x, z| {
            noise([x, z], seed) < share
        });
        let terrain = baked(field.with_locked_border(seed % 3 == 0));
        assert_valid(terrain.field(), &triangles_of(&terrain.mesh_within(5.0)));
        check_random_flight(&terrain, seed.into(), 2);
    }
}

#[test]
fn a_straight_outline_costs_few_triangles() {
    let is_hole = |x, z| (21..110).contains(&x) && (13..91).contains(&z);
    let terrain = baked(with_holes(landscape(150, 120, 1), is_hole));
    // The outline has 334 samples.
    assert!(terrain.mesh_within(f32::INFINITY).triangles.len() < 60);
    let mut renderer = MockRenderer::new(terrain);
    renderer.advance(&[]);
    assert!(
        renderer.refiner.triangle_count() < 250,
        "{}",
        renderer.refiner.triangle_count()
    );
}

#[test]
fn queries_and_rays_miss_a_hole() {
    let field = with_holes(
        field_from_fn(5, 3, 1.0, |x, _| [0.0, 0.0, 4.0, 4.0, 8.0][x]),
        |x, _| x == 1,
    );
    assert!(field.is_hole(1.5, 0.5) && !field.is_hole(0.5, 0.5) && !field.is_hole(-1.0, 0.5));
    assert_eq!(
        (field.height_at(1.5, 0.5), field.normal_at(1.5, 0.5)),
        (None, None)
    );
    assert_eq!(field.height_at(2.5, 0.5), Some(4.0));
    assert_eq!(
        field.cast_ray(Vec3::new(1.5, 9.0, 0.5), Vec3::NEG_Y, 99.0),
        None
    );
    // It goes in at the hole, and comes up through the ground beyond.
    let hit = field.cast_ray(Vec3::new(0.5, 1.0, 0.5), Vec3::new(1.0, 1.5, 0.0), 99.0);
    assert_eq!(hit.unwrap().point, Vec3::new(2.5, 4.0, 0.5));
    assert_eq!(
        field.cast_ray(Vec3::new(0.5, 1.0, 0.5), Vec3::X, 99.0),
        None
    );
    assert!(matches!(
        field.with_holes(vec![true; 15]),
        Err(TerrainError::HoleCount { .. })
    ));
}

#[test]
fn a_mask_has_a_pixel_for_each_sample_or_for_each_cell() {
    let settings = TerrainSettings::from_ron(
        r#"(heightmap: "a.raw", holes: "m.raw", height_scale: 0, water_level: 2)"#,
    )
    .unwrap();
    assert_eq!(settings.files().collect::<Vec<_>>(), ["a.raw", "m.raw"]);
    let read = |mask: &[u16]| {
        let files = [&[7; 9], mask].map(|values| raw(values.iter().copied(), u16::to_le_bytes));
        HeightField::read(&settings, &files)
    };
    for mask in [&[0, 9, 1, 0, 0, 1, 1, 1, 1][..], &[0, 1, 0, 0]] {
        let field = read(mask).unwrap();
        assert_eq!(field.holes(), [false, true, false, false]);
        assert_eq!(field.water_level(), Some(2.0));
    }
    assert!(
        read(&[0; 16])
            .unwrap_err()
            .to_string()
            .starts_with("m.raw: ")
    );
}
