//! A baked terrain as a `.pmesh` file.

use crate::{
    baked, forgery::fix_checksums, generators::*, holes::with_holes, mock_renderer::MockRenderer,
    oracle::*, random::Random, refinement::check_random_flight, workspace::Workspace,
};
use bevy_progressive_mesh::{
    BakeSettings, Progress, bake,
    mesh::{Part, Scene},
    progressive::{BakedMesh, DecodeError},
    terrain::{BakedTerrain, HeightField, TerrainView},
};
use glam::Vec3;
use std::sync::Arc;

/// Files of each format version. They must never be regenerated: they prove that old files still open.
const VERSION_1: &[u8] = include_bytes!("../stored/terrain-1.pmesh");
const VERSION_2: &[u8] = include_bytes!("../stored/terrain-2.pmesh");
const PREAMBLE_LENGTH: usize = 28;

#[test]
fn a_terrain_reads_back_equal() {
    for field in [
        landscape(70, 45, 1),
        landscape(20, 31, 2).with_locked_border(true),
        landscape(2, 2, 3),
        field_of_version_2(),
        // Too many heights for a table.
        landscape(300, 230, 4),
        field_from_fn(50, 50, 0.25, |_, _| -0.0),
        // It compresses so well that the writer must pad it, or the reader's memory limit would refuse it.
        field_from_fn(200, 200, 1.0, |_, _| 0.0),
    ] {
        let terrain = baked(field);
        let bytes = terrain.to_bytes();
        let read = BakedTerrain::from_bytes(&bytes).unwrap();
        assert!(read == *terrain && read.to_bytes() == bytes);
    }
}

#[test]
fn the_file_of_version_1_opens_whole() {
    let terrain = BakedTerrain::from_bytes(VERSION_1).unwrap();
    let field = field_from_fn(12, 9, 2.0, |x, z| {
        ((x * x + 3 * x * z + 7 * z) % 23) as f32 / 2.0
    });
    assert_eq!(*terrain.field(), field);
    for error in [0.0, 2.0, 5.0, 8.0] {
        let triangles = triangles_of(&terrain.mesh_within(error));
        assert_valid(&field, &triangles);
        assert!(max_sample_error(&field, &triangles) <= error + 1e-9);
    }
    assert!(terrain.mesh_within(8.0).triangles.len() < field.triangle_count() / 2);

    // Every stored collapse and error affects some of these meshes, so one checksum covers them all.
    assert_eq!(checksum_of_meshes(&terrain, 64), 3_645_043_083);
    assert!(BakedTerrain::from_bytes(&terrain.to_bytes()).unwrap() == terrain);
    check_random_flight(&Arc::new(terrain), 1, 5);
}

/// Of those at errors from 0 to 12, in this many steps for each unit.
fn checksum_of_meshes(terrain: &BakedTerrain, steps: usize) -> u32 {
    let meshes = (0..12 * steps).map(|step| terrain.mesh_within(step as f32 / steps as f32));
    let triangles = meshes.flat_map(|mesh| canonical(&triangles_of(&mesh)));
    let words = triangles.flatten().flatten();
    crc32fast::hash(&words.flat_map(u32::to_le_bytes).collect::<Vec<_>>())
}

/// Two tiles, with a hole across their border, and water.
pub fn field_of_version_2() -> HeightField {
    let field = field_from_fn(70, 9, 2.0, |x, z| {
        ((x * x / 9 + x * z + 7 * z) % 23) as f32 / 2.0
    });
    with_holes(field, |x, z| (62..66).contains(&x) && z == 4).with_water_level(1.25)
}

#[test]
fn the_file_of_version_2_opens_whole() {
    let terrain = BakedTerrain::from_bytes(VERSION_2).unwrap();
    assert_eq!(*terrain.field(), field_of_version_2());
    assert_eq!(checksum_of_meshes(&terrain, 8), 1_881_615_256);
    // A game reads the tiles, and never the overview.
    let mut renderer = MockRenderer::new(Arc::new(terrain));
    let counts = [9.0, 6.0, 3.0].map(|error| {
        renderer.advance(&[TerrainView::new(Vec3::ZERO, 0.0, error)]);
        renderer.triangles_at_rest().len()
    });
    assert_eq!(counts, [121, 242, 605]);
}

#[test]
fn baking_a_file_of_version_1_brings_it_to_the_current_one() {
    let workspace = Workspace::with("old.pmesh", VERSION_1);
    workspace.run("bake old.pmesh -o new.pmesh");
    let field = BakedTerrain::from_bytes(VERSION_1).unwrap().field().clone();
    assert!(workspace.read("new.pmesh") == baked(field).to_bytes());
}

#[test]
fn a_terrain_and_a_mesh_are_told_apart() {
    let as_meshes = Scene::<BakedMesh>::from_bytes(VERSION_1);
    assert_eq!(as_meshes.unwrap_err(), DecodeError::Terrain);
    let triangle = Part::new(vec![Vec3::ZERO, Vec3::X, Vec3::Y], vec![[0, 1, 2]]);
    let mesh = bake(
        &triangle.into(),
        &BakeSettings::default(),
        &Progress::default(),
    );
    let as_terrain = BakedTerrain::from_bytes(&mesh.unwrap().to_bytes());
    assert_eq!(as_terrain.unwrap_err(), DecodeError::NotTerrain);
}

#[test]
fn any_truncation_or_changed_byte_is_noticed() {
    for file in [VERSION_1, VERSION_2] {
        for offset in 0..file.len() {
            let truncated = BakedTerrain::from_bytes(&file[..offset]);
            assert!(matches!(truncated, Err(DecodeError::CutOff { .. })));
            let mut changed = file.to_vec();
            changed[offset] ^= 0x10;
            assert!(BakedTerrain::from_bytes(&changed).is_err());
        }
    }
    let mut newer = VERSION_1.to_vec();
    newer[8] = 200;
    fix_checksums(&mut newer);
    let error = BakedTerrain::from_bytes(&newer).unwrap_err();
    assert!(matches!(
        error,
        DecodeError::NewerVersion { found: 200, .. }
    ));
}

#[test]
fn a_forged_file_is_refused_or_is_a_valid_terrain() {
    // So small that no section is compressed, and each change lands on a value.
    let small = baked(landscape(6, 5, 4)).to_bytes();
    let mut random = Random::new(1);
    let mut accepted = 0;
    for round in 0..6_000 {
        let mut file =
            [&small[..], VERSION_1, &small[..], VERSION_1, VERSION_2][round % 5].to_vec();
        for _ in 0..=random.below(3) {
            let (limit, offset) = (
                [6, 256][random.below(2)],
                random.below(file.len() - PREAMBLE_LENGTH),
            );
            file[PREAMBLE_LENGTH + offset] = random.below(limit) as u8;
        }
        fix_checksums(&mut file);
        if let Ok(terrain) = BakedTerrain::from_bytes(&file) {
            let mut renderer = MockRenderer::new(Arc::new(terrain.clone()));
            // A forged cell size or height can be beyond what the oracle's arithmetic resolves.
            renderer.checks_pops = false;
            for error in [f32::MAX, 4.0, 0.0] {
                renderer.advance(&[TerrainView::new(Vec3::ZERO, 0.0, error)]);
                assert_valid(terrain.field(), &triangles_of(&terrain.mesh_within(error)));
            }
            accepted += 1;
        }
    }
    // Both outcomes must be common, or one of them is hardly tested.
    assert!((600..4_000).contains(&accepted), "{accepted}");
}
