//! Files as people download them, in a game.

use crate::{
    compressed,
    files::Folder,
    fixtures::{Gltf, sheet},
    pictures::{covered, differing},
    processing::{import, ship},
    stage::Setup,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{bake, formats::Model, mesh::Scene, prelude::*};
use serde_json::json;

#[test]
fn the_processor_makes_a_compressed_file_one_that_bevy_draws_with_levels() {
    let (folder, source) = (Folder::new(), sheet(24, 0.1));
    let mut external = compressed::draco(&source);
    external.json["buffers"] = json!([{"uri": "draco.bin", "byteLength": external.buffer.len()}]);
    folder
        .write("meshopt.glb", compressed::meshopt(&source).glb())
        .write("draco.gltf", external.text())
        .write("draco.bin", &external.buffer);
    import(&folder);
    let mut stage = ship(&folder, true);
    let pictures = ["meshopt.glb", "draco.gltf"].map(|name| {
        let root = stage.load_scene(name);
        assert!(stage.triangles(root) < source.triangles.len() / 4, "{name}");
        let near = Transform::from_xyz(-0.5, -0.5, 38.0);
        let picture = stage
            .put(root, (near, LodOverride::forced(0, 0.0)))
            .picture();
        assert_eq!(stage.triangles(root), source.triangles.len());
        stage.despawn(root);
        picture
    });
    assert!(covered(&pictures[0]) > 20_000);
    assert!(covered(&pictures[0]).abs_diff(covered(&pictures[1])) < 100);
}

#[test]
fn mirrored_and_sheared_instances_of_a_pmesh_look_as_in_the_gltf() {
    let mut gltf = Gltf::new();
    let part = sheet(6, 0.0);
    gltf.mesh(&part);
    let normals = gltf.floats("VEC3", &[0.0, 0.0, 1.0].repeat(part.positions.len()));
    gltf.json["accessors"][0]["min"] = json!([0, 0, 0]);
    gltf.json["accessors"][0]["max"] = json!([1, 1, 0]);
    gltf.json["meshes"][0]["primitives"][0]["attributes"]["NORMAL"] = normals.into();
    gltf.json["meshes"][0]["primitives"][0]["material"] = 0.into();
    gltf.push(
        "materials",
        json!({"pbrMetallicRoughness": {"metallicFactor": 0, "roughnessFactor": 0.5}}),
    );
    gltf.json["nodes"] = json!([
        {"mesh": 0},
        {"mesh": 0, "scale": [-1, 1, 1], "translation": [-0.2, 0, 0]},
        {"scale": [1.5, 0.5, 1], "translation": [0, -1.2, 0], "children": [3]},
        {"mesh": 0, "rotation": Quat::from_rotation_z(0.7).to_array()},
    ]);
    gltf.push("scenes", json!({"nodes": [0, 1, 2]}));
    let folder = Folder::new();
    let model = Model::read(&folder.write("a.gltf", gltf.text()).path("a.gltf")).unwrap();
    let baked = bake(&model.scene.meshes[0], &default(), &default()).unwrap();
    folder.write(
        "a.pmesh",
        Scene::new(vec![baked], model.scene.instances).to_bytes(),
    );

    let mut stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    stage.camera(4.0);
    let [expected, found] = ["a.gltf", "a.pmesh"].map(|name| {
        let root = stage.load_scene(name);
        let picture = stage.picture();
        stage.despawn(root);
        picture
    });
    // Two whole squares and three quarters of one, each 77 pixels wide.
    assert!(covered(&expected) > 16_000);
    assert!(differing(&expected, &found) < 20);
}

#[test]
fn a_survey_keeps_its_millimeters_loaded_or_processed() {
    let folder = Folder::new();
    let survey = "v 512345.678 5412345.678 300\nv 512345.878 5412345.678 300\nv 512345.678 5412345.779 300\nf 1 2 3";
    import(folder.write("survey.obj", survey));
    for mut stage in [folder.open(), ship(&folder, false)] {
        let root = stage.load_scene("survey.obj");
        stage
            .put(root, Transform::from_xyz(-512_345.0, -5_412_345.0, -300.0))
            .settle();
        let entity = stage.meshes_under(root)[0];
        let mesh = stage.get::<Mesh3d>(entity).unwrap();
        let mut triangles = stage
            .resource::<Assets<Mesh>>()
            .get(mesh)
            .unwrap()
            .triangles()
            .unwrap();
        let transform = stage.get::<GlobalTransform>(entity).unwrap();
        let corners = triangles
            .next()
            .unwrap()
            .vertices
            .map(|it| transform.transform_point(it));
        let expected = [(0.678, 0.678), (0.878, 0.678), (0.678, 0.779)];
        for (corner, (x, y)) in corners.into_iter().zip(expected) {
            assert!(corner.abs_diff_eq(Vec3::new(x, y, 0.0), 1e-4), "{corner}");
        }
    }
}
