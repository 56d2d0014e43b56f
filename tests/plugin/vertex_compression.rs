//! Meshes that Bevy 0.20 has compressed get levels as any other.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    geomorph::assert_seamless,
    pictures::{blurred_difference, covered, light},
    stage::{Setup, Stage, ball, distinct_levels, to_mesh},
    warnings,
};
use bevy::{gltf::GltfLoaderSettings, mesh::MeshCompressionArgs, prelude::*};
use bevy_progressive_mesh::{mesh::SourceMesh, prelude::*};

/// Level 0 is built by the plugin, from what it has read. Without a geomorph Bevy draws its own mesh.
fn assert_level_0_is_the_source(stage: &mut Stage, entity: Entity) {
    let built = stage.put(entity, LodOverride::forced(0, 0.01)).picture();
    stage.settings().geomorph = false;
    let own = stage.picture();
    assert!(covered(&own) > 5000);
    assert!(blurred_difference(&built, &own, 1.0) < 0.005 * light(&own).element_sum());
    stage.settings().geomorph = true;
}

#[test]
fn a_compressed_mesh_is_read_and_blends() {
    let mut plain = to_mesh(&ball());
    let normals = plain
        .attribute(Mesh::ATTRIBUTE_NORMAL)
        .unwrap()
        .as_float3()
        .unwrap();
    let tangents = normals.iter().map(|&normal| {
        Vec3::from(normal)
            .any_orthonormal_vector()
            .extend(normal[2].signum())
    });
    plain.insert_attribute(Mesh::ATTRIBUTE_TANGENT, Vec::from_iter(tangents));
    let colors = vec![[0.2, 0.6, 1.0, 1.0]; plain.count_vertices()];
    plain.insert_attribute(Mesh::ATTRIBUTE_COLOR, colors);
    let plain = plain.translated_by(Vec3::new(0.2, -0.1, 0.3));
    let compressed = plain
        .clone()
        .compressed_mesh(&MeshCompressionArgs::regular())
        .unwrap();
    let [expected, found] =
        [&plain, &compressed].map(|it| SourceMesh::try_from(it).unwrap().parts.remove(0));
    let mut positions = expected.positions.iter().zip(&found.positions);
    assert!(positions.all(|(a, b)| a.distance(*b) < 1e-4));
    for expected in &expected.attributes {
        let values = expected
            .values
            .iter()
            .zip(&found.attribute(&expected.semantic).unwrap().values);
        for (a, b) in values {
            assert!((a - b).abs() < 2e-3, "{:?}: {a}, {b}", expected.semantic);
        }
    }

    let mut stage = Stage::drawing();
    stage.camera(4.0);
    stage.sun();
    let entity = stage.auto_lod_with(compressed, distinct_levels());
    assert_seamless(&mut stage, entity, "compressed");
    assert_level_0_is_the_source(&mut stage, entity);
}

#[test]
fn a_gltf_file_that_the_loader_compresses_gets_its_levels_baked_or_not() {
    let folder = Folder::new();
    folder
        .write_baked(&["squeezed_baked.glb"])
        .write("squeezed.glb", BOULDER)
        .write("squeezed.glb.lod.ron", QUICK);
    let mut stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    stage.camera(5.0);
    stage.settings().pixel_error = 8.0;
    stage.sun();
    for name in ["squeezed_baked.glb", "squeezed.glb"] {
        let compress = |settings: &mut GltfLoaderSettings| {
            settings.mesh_compression = Some(MeshCompressionArgs::regular())
        };
        let loader = stage
            .resource::<AssetServer>()
            .load_builder()
            .with_settings(compress);
        let scene = loader.load(format!("{name}#Scene0"));
        let root = stage.scene(scene);
        let entity = stage.meshes_under(root)[0];
        let source = stage
            .resource::<Assets<Mesh>>()
            .get(stage.get::<Mesh3d>(entity).unwrap())
            .unwrap();
        assert!(
            source
                .attribute(Mesh::ATTRIBUTE_POSITION)
                .unwrap()
                .as_float3()
                .is_none()
        );
        assert!(stage.triangles(root) < BOULDER_TRIANGLES, "{name}");
        assert_level_0_is_the_source(&mut stage, entity);
        stage.despawn(root);
    }
    assert_eq!(warnings::about("squeezed"), [""; 0]);
}
