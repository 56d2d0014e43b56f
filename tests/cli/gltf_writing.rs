//! Baked and cut GLB files.

use crate::{
    fixtures::{Gltf, TRIANGLE_OBJ, json_of, png, sheet},
    workspace::{Workspace, number},
};
use bevy_progressive_mesh::{
    BakeSettings, Progress, bake, formats::gltf::GltfFile, mesh::Semantic,
};
use serde_json::json;

const EXTENSION: &str = "PMESH_baked";

fn character() -> Workspace {
    let workspace = Workspace::with("in.gltf", Gltf::character().text());
    workspace.write("my skin.png", png());
    workspace
}

#[test]
fn a_baked_glb_keeps_the_source_and_bakes_again_to_the_same_bytes() {
    let mut gltf = Gltf::character();
    gltf.json["extensions"] =
        json!({"ACME_notes": {"bufferView": gltf.view(b"note"), "big": u64::MAX}});
    gltf.json["extensionsUsed"] = json!(["ACME_notes"]);
    let source = gltf.parse();
    let scene = source.scene().unwrap();
    let baked = [Some(
        bake(
            &scene.meshes[0],
            &BakeSettings::default(),
            &Progress::default(),
        )
        .unwrap(),
    )];
    let glb = source.to_baked_glb(&baked).unwrap();

    let json = json_of(&glb);
    assert_eq!(json["extensionsUsed"], json!(["ACME_notes", EXTENSION]));
    assert_eq!(json["meshes"][0]["extensions"][EXTENSION]["version"], 1);
    for key in [
        "extensions",
        "extensionsRequired",
        "images",
        "accessors",
        "animations",
        "nodes",
    ] {
        assert_eq!(json[key], gltf.json[key], "{key}");
    }
    let file = GltfFile::parse(&glb).unwrap();
    assert_eq!(file.scene().unwrap(), scene);
    assert_eq!(
        file.baked_meshes()
            .map(|mesh| mesh.map(Result::unwrap))
            .collect::<Vec<_>>(),
        baked
    );
    assert_eq!(file.to_baked_glb(&baked).unwrap(), glb);
    assert_eq!(
        file.to_baked_glb(&[None]).unwrap(),
        source.to_baked_glb(&[None]).unwrap()
    );
}

#[test]
fn several_buffers_merge_into_one() {
    let mut gltf = Gltf::triangle();
    gltf.json["buffers"] =
        json!([{"byteLength": 3, "uri": "data:,odd"}, gltf.whole()["buffers"][0]]);
    gltf.json["bufferViews"][0]["buffer"] = 1.into();
    gltf.push("bufferViews", json!({"buffer": 0, "byteLength": 3}));
    let glb = gltf.parse().to_baked_glb(&[]).unwrap();
    assert_eq!(json_of(&glb)["buffers"], json!([{"byteLength": 40}]));
    assert_eq!(
        GltfFile::parse(&glb).unwrap().scene().unwrap(),
        gltf.parse().scene().unwrap()
    );
}

#[test]
fn a_cut_keeps_skins_morphs_and_clips_and_embeds_images() {
    let workspace = character();
    workspace.run("bake in.gltf -o baked.glb");
    workspace.run("extract baked.glb -o full.glb --ratio 1");
    let report = workspace.json("extract baked.glb -o cut.glb --triangles 32");
    let (source, cut) = (workspace.model("in.gltf"), workspace.model("cut.glb"));
    let mesh = &cut.scene.meshes[0];
    assert_eq!(mesh.triangle_count() as f64, number(&report, "triangles"));
    assert_eq!(mesh.poses, source.scene.meshes[0].poses);
    for semantic in [
        Semantic::Uv(0),
        Semantic::Joints(0),
        Semantic::Weights(0),
        Semantic::MorphPosition(0),
    ] {
        assert!(mesh.parts[0].attribute(&semantic).is_some(), "{semantic:?}");
    }
    let json = json_of(&workspace.read("cut.glb"));
    assert_eq!(json["images"][0]["mimeType"], "image/png");
    assert!(!json.to_string().contains(EXTENSION) && !json.to_string().contains("uri"));
    assert!(
        2 * json["buffers"][0]["byteLength"].as_u64().unwrap()
            < Gltf::character().buffer.len() as u64
    );
    assert_eq!(
        workspace.model("full.glb").world_triangles().unwrap(),
        source.world_triangles().unwrap()
    );
}

#[test]
fn a_cut_keeps_lines_and_the_accessors_that_they_share() {
    let mut gltf = Gltf::new();
    gltf.mesh(&sheet(6, 0.1));
    let lines = json!({"attributes": {"POSITION": 0}, "mode": 3});
    gltf.json["meshes"][0]["primitives"]
        .as_array_mut()
        .unwrap()
        .push(lines.clone());
    let workspace = Workspace::with("in.gltf", gltf.text());
    workspace.run("extract in.gltf -o cut.glb --ratio 0.5");
    let json = json_of(&workspace.read("cut.glb"));
    assert_eq!(json["meshes"][0]["primitives"][1], lines);
    assert_eq!(json["accessors"][0], gltf.json["accessors"][0]);
}

#[test]
fn a_new_file_places_sheared_mirrored_and_flattened_instances() {
    let mut gltf = Gltf::new();
    gltf.mesh(&sheet(2, 0.3));
    gltf.json["nodes"] = json!([
        {"scale": [1, 4, -2], "translation": [1, 2, 3], "children": [1]},
        {"mesh": 0, "rotation": [0.1, 0.7, 0.1, 0.7]},
        {"mesh": 0, "scale": [0, 1, 2], "rotation": [0.7, 0.1, 0.1, 0.7]},
        {"mesh": 0, "scale": [0, 0, 0]},
    ]);
    let workspace = Workspace::with("in.gltf", gltf.text());
    workspace.run("bake in.gltf -o baked.pmesh");
    workspace.run("extract baked.pmesh -o out.glb --ratio 1");
    let [source, out] = ["in.gltf", "out.glb"].map(|name| workspace.model(name).scene);
    assert_eq!((out.meshes.len(), out.instances.len()), (1, 3));
    for (source, out) in source.instances.iter().zip(&out.instances) {
        assert!(
            source.transform.abs_diff_eq(out.transform, 1e-5),
            "{source:?} became {out:?}"
        );
    }
}

#[test]
fn other_formats_bake_to_a_glb_whose_data_is_found_again() {
    let workspace = character();
    workspace.write("in.obj", TRIANGLE_OBJ);
    workspace.run("bake in.gltf -o in.pmesh");
    for input in ["in.obj", "in.pmesh"] {
        workspace.run(&format!("bake {input} -o out.glb"));
        let model = workspace.model("out.glb");
        assert!(
            model.warnings.is_empty() && model.baked[0].is_some(),
            "{input}"
        );
    }
}

#[test]
fn baked_data_of_other_triangles_is_ignored_with_a_warning() {
    let other = bake(
        &sheet(3, 0.0).into(),
        &BakeSettings::default(),
        &Progress::default(),
    )
    .unwrap();
    let workspace = Workspace::with(
        "in.glb",
        Gltf::triangle()
            .parse()
            .to_baked_glb(&[Some(other)])
            .unwrap(),
    );
    let (report, warning) = workspace.run("extract in.glb -o out.ply --ratio 1");
    assert!(report.starts_with("triangles  1\n"), "{report}");
    assert!(warning.contains("does not match"), "{warning}");
}

#[test]
fn baked_data_must_match_the_attributes_too_but_a_repaired_normal_still_matches() {
    let workspace = character();
    workspace.run("bake in.gltf -o baked.glb");
    let baked = workspace.model("baked.glb").baked;
    assert!(baked[0].is_some());
    let mut edited = Gltf::character();
    edited.json["meshes"][0]["primitives"][0]["attributes"]["TEXCOORD_0"] =
        edited.floats("VEC2", &[0.5; 2 * 81]).into();
    workspace.write("edited.glb", edited.parse().to_baked_glb(&baked).unwrap());
    assert_eq!(workspace.model("edited.glb").baked, [None]);

    workspace.write(
        "in.obj",
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nvn 0 0 7\nf 1//1 2//1 3//1",
    );
    workspace.run("bake in.obj -o repaired.glb");
    assert!(workspace.model("repaired.glb").baked[0].is_some());
}

#[test]
fn a_file_that_is_no_image_is_not_embedded() {
    let workspace = character();
    workspace.write("my skin.png", "private words");
    let (_, warning) = workspace.run("bake in.gltf -o out.glb");
    assert!(
        warning.contains("my skin.png: it is not a PNG or JPEG image"),
        "{warning}"
    );
    assert_eq!(
        json_of(&workspace.read("out.glb"))["images"],
        json!([{"uri": "my%20skin.png"}])
    );
}

#[test]
fn a_custom_value_that_gltf_forbids_is_written_as_zero() {
    let header = "ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\nproperty float y\n\
                  property float z\nproperty float _q\nelement face 1\nproperty list uchar uchar vertex_indices\nend_header\n";
    let vertices = [
        [0.0, 0.0, 0.0, f32::NAN],
        [1.0, 0.0, 0.0, f32::INFINITY],
        [0.0, 1.0, 0.0, -2.5],
    ];
    let body = vertices
        .as_flattened()
        .iter()
        .flat_map(|it| it.to_le_bytes());
    let file: Vec<u8> = header.bytes().chain(body).chain([3, 0, 1, 2]).collect();
    let workspace = Workspace::with("in.ply", file);
    workspace.run("bake in.ply -o out.glb");
    let model = workspace.model("out.glb");
    let custom = &model.scene.meshes[0].parts[0].attributes[0];
    assert_eq!(custom.values, [0.0, 0.0, -2.5]);
    assert!(model.baked[0].is_some());
}

#[test]
fn baked_data_of_a_later_release_says_so_whatever_its_keys() {
    let mut gltf = Gltf::triangle();
    gltf.json["meshes"][0]["extensions"] = json!({EXTENSION: {"version": 2, "views": [0]}});
    let (_, warnings) = Workspace::with("in.gltf", gltf.text()).run("info in.gltf");
    assert_eq!(warnings.lines().count(), 1, "{warnings}");
    assert!(
        warnings.contains("version 2") && warnings.contains("update bevy_progressive_mesh"),
        "{warnings}"
    );
}
