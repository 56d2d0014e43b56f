//! Compressed and quantized glTF is read, and written as a file that needs no extension.

use crate::{
    compressed::{DRACO, MESHOPT, NORMAL, STEP, draco, meshopt},
    fixtures::{json_of, obj, sheet},
    workspace::{Workspace, assert_refused, number},
};
use bevy_progressive_mesh::mesh::{Encoding, Semantic};
use glam::Vec3;
use serde_json::json;

#[test]
fn a_compressed_file_is_read_within_its_quantization_and_written_plain() {
    let source = sheet(12, 0.1);
    for mut gltf in [meshopt(&source), draco(&source)] {
        let workspace = Workspace::with("source.obj", obj(&source));
        workspace.write("embedded.gltf", gltf.text());
        gltf.json["buffers"] = gltf.whole()["buffers"].take();
        gltf.json["buffers"][0]["uri"] = "a.bin".into();
        workspace.write("a.bin", &gltf.buffer);
        workspace.write("a.gltf", gltf.text());
        workspace.run("bake a.gltf -o baked.glb");
        workspace.run("extract a.gltf -o cut.glb --ratio 1");
        for name in ["embedded.gltf", "a.gltf", "baked.glb", "cut.glb"] {
            let distance = workspace.json(&format!("compare source.obj {name}"));
            assert!(
                number(&distance, "peak") < STEP.into(),
                "{name}: {distance}"
            );
            let model = workspace.model(name);
            assert!(model.warnings.is_empty(), "{:?}", model.warnings);
            assert_eq!(model.baked[0].is_some(), name == "baked.glb");
            let part = &model.scene.meshes[0].parts[0];
            assert_eq!(part.triangles.len(), source.triangles.len());
            let normals = part.attribute(&Semantic::Normal).unwrap();
            assert_eq!(normals.encoding, Encoding::F32);
            let mut normals = normals.values.chunks(3).map(Vec3::from_slice);
            assert!(normals.all(|it| it.is_normalized() && it.distance(NORMAL) < 0.02));
        }
        for name in ["baked.glb", "cut.glb"] {
            let glb = workspace.read(name);
            // This is the check that Bevy's loader makes.
            gltf::Gltf::from_slice(&glb).unwrap();
            let json = json_of(&glb).to_string();
            assert!(
                !json.contains("compression") && !json.contains("quantization"),
                "{json}"
            );
        }
    }
}

#[test]
fn damaged_compressed_data_names_its_view_and_its_extension() {
    let mut gltf = draco(&sheet(4, 0.1));
    gltf.json["bufferViews"][0]["byteLength"] = 20.into();
    assert_refused(
        "a.gltf",
        gltf.text(),
        &format!("view 0 cannot be decoded with {DRACO}"),
    );

    let mut gltf = meshopt(&sheet(4, 0.1));
    gltf.json["bufferViews"][2]["extensions"][MESHOPT]["byteLength"] = 20.into();
    assert_refused(
        "a.gltf",
        gltf.text(),
        &format!("view 2 cannot be decoded with {MESHOPT}"),
    );
}

#[test]
fn a_small_file_cannot_decompress_to_much() {
    let mut gltf = meshopt(&sheet(4, 0.1));
    gltf.json["bufferViews"][0]["extensions"][MESHOPT]["count"] = json!(1 << 28);
    assert_refused("a.gltf", gltf.text(), "decompressed bytes");

    // Each primitive decodes the same stream again.
    let mut gltf = draco(&sheet(100, 0.0));
    let primitive = gltf.json["meshes"][0]["primitives"][0].take();
    gltf.json["meshes"][0]["primitives"] = vec![primitive; 1000].into();
    assert_refused("a.gltf", gltf.text(), "decompressed bytes");
}
