//! A baked terrain as a `.pmesh` file.

use crate::{baked, generators::*, mock_renderer::MockRenderer, oracle::*, random::Random};
use bevy_progressive_mesh::{
    BakeSettings, Progress, bake,
    mesh::{Part, Scene},
    progressive::{BakedMesh, DecodeError},
    terrain::{BakedTerrain, TerrainView},
};
use glam::Vec3;
use std::sync::Arc;

/// A file of format version 1. It must never be regenerated: it proves that old files still open.
const VERSION_1: &[u8] = include_bytes!("../stored/terrain-1.pmesh");
const PREAMBLE_LENGTH: usize = 28;

/// Recomputes the checksum that ends a preamble or a block, so that a change gets past it.
fn fix_checksum(part: &mut [u8]) {
    let (content, checksum) = part.split_last_chunk_mut().unwrap();
    *checksum = crc32fast::hash(content).to_le_bytes();
}

#[test]
fn a_terrain_reads_back_equal() {
    for field in [
        landscape(70, 45, 1),
        landscape(20, 31, 2).with_locked_border(true),
        landscape(2, 2, 3),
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
    let meshes = (0..12 * 64).map(|step| terrain.mesh_within(step as f32 / 64.0));
    let triangles = meshes.flat_map(|mesh| canonical(&triangles_of(&mesh)));
    let bytes: Vec<u8> = triangles
        .flatten()
        .flatten()
        .flat_map(u32::to_le_bytes)
        .collect();
    assert_eq!(crc32fast::hash(&bytes), 3_645_043_083);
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
    for offset in 0..VERSION_1.len() {
        let truncated = BakedTerrain::from_bytes(&VERSION_1[..offset]);
        assert!(matches!(truncated, Err(DecodeError::CutOff { .. })));
        let mut changed = VERSION_1.to_vec();
        changed[offset] ^= 0x10;
        assert!(BakedTerrain::from_bytes(&changed).is_err());
    }
    let mut newer = VERSION_1.to_vec();
    newer[8] = 200;
    fix_checksum(&mut newer[..PREAMBLE_LENGTH]);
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
    for round in 0..20_000 {
        let mut file = [&small[..], VERSION_1][round % 2].to_vec();
        let block = &mut file[PREAMBLE_LENGTH..];
        for _ in 0..=random.below(3) {
            let limit = [6, 256][random.below(2)];
            block[random.below(block.len())] = random.below(limit) as u8;
        }
        fix_checksum(block);
        if let Ok(terrain) = BakedTerrain::from_bytes(&file) {
            let mut renderer = MockRenderer::new(Arc::new(terrain));
            for error in [0.0, 4.0, f32::MAX] {
                renderer.advance(&[TerrainView::new(Vec3::ZERO, 0.0, error)]);
            }
            accepted += 1;
        }
    }
    // Both outcomes must be common, or one of them is hardly tested.
    assert!((2_000..10_000).contains(&accepted), "{accepted}");
}
