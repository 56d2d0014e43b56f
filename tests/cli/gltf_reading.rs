//! From glTF bytes to source meshes, poses and instances.

use crate::fixtures::{Gltf, TRIANGLE};
use bevy_progressive_mesh::{
    formats::gltf::{GltfError, GltfFile},
    mesh::{Encoding, Semantic, SourceMesh},
};
use glam::Vec3;
use serde_json::{Value, json};

fn only_mesh(gltf: &Gltf) -> SourceMesh {
    gltf.parse().scene().unwrap().meshes.remove(0)
}

#[test]
fn each_primitive_is_a_part_whatever_its_mode() {
    let mut gltf = Gltf::new();
    let positions = gltf.floats("VEC3", &[TRIANGLE, TRIANGLE].concat()[..15]);
    let primitive = |mode| json!({"attributes": {"POSITION": positions}, "mode": mode});
    gltf.push("meshes", json!({"primitives": [primitive(5), primitive(1), primitive(6), {"attributes": {}}, primitive(4)]}));
    let triangles: Vec<_> = only_mesh(&gltf)
        .parts
        .into_iter()
        .map(|part| part.triangles)
        .collect();
    let strip = vec![[0, 1, 2], [1, 3, 2], [2, 3, 4]];
    let fan = vec![[1, 2, 0], [2, 3, 0], [3, 4, 0]];
    assert_eq!(triangles, [strip, vec![], fan, vec![], vec![[0, 1, 2]]]);
}

#[test]
fn interleaved_quantized_and_sparse_accessors_decode() {
    let mut gltf = Gltf::new();
    let view = gltf.view(&[
        0, 0, 0, 0, 0, 0, 127, 0, 2, 0, 0, 0, 0, 128, 0, 0, 0, 3, 0, 0, 127, 0, 0,
    ]);
    gltf.json["bufferViews"][view]["byteStride"] = 8.into();
    let (indices, values) = (gltf.view(&[2]), gltf.view(&7u16.to_le_bytes()));
    let sparse = json!({"count": 1, "indices": {"bufferView": indices, "componentType": 5121}, "values": {"bufferView": values}});
    gltf.json["accessors"] = json!([
        {"bufferView": view, "componentType": 5121, "type": "VEC3", "count": 3},
        {"bufferView": view, "byteOffset": 4, "componentType": 5120, "normalized": true, "type": "VEC3", "count": 3},
        {"componentType": 5123, "type": "SCALAR", "count": 3, "sparse": sparse},
    ]);
    gltf.push(
        "meshes",
        json!({"primitives": [{"attributes": {"POSITION": 0, "NORMAL": 1, "_HEAT": 2}}]}),
    );
    let part = only_mesh(&gltf).parts.remove(0);
    assert_eq!(part.positions, [Vec3::ZERO, Vec3::X * 2.0, Vec3::Y * 3.0]);
    let normals = part.attribute(&Semantic::Normal).unwrap();
    assert_eq!(normals.encoding, Encoding::Snorm8);
    assert_eq!(
        normals.values,
        [0.0, 0.0, 1.0, 0.0, -1.0, 0.0, 1.0, 0.0, 0.0]
    );
    assert_eq!(
        part.attribute(&Semantic::Custom("_HEAT".into()))
            .unwrap()
            .values,
        [0.0, 0.0, 7.0]
    );
}

#[test]
fn poses_are_the_rest_pose_and_the_key_frames() {
    let mut gltf = Gltf::character();
    let mesh = only_mesh(&gltf);
    let expected = [
        (0.25, [2.0, 5.0, 0.0]),
        (0.0, [2.0, 5.0, 0.0]),
        (1.0, [1.0, 6.0, 0.0]),
    ];
    assert_eq!(mesh.poses.len(), expected.len());
    for (pose, (weight, posed)) in mesh.poses.iter().zip(expected) {
        assert_eq!(pose.morph_weights, [weight]);
        assert!(
            pose.joints[0]
                .transform_point3(Vec3::X * 2.0)
                .abs_diff_eq(posed.into(), 1e-5)
        );
    }
    let material = &mesh.parts[0].material;
    assert_eq!(
        (material.cut_out, material.texture.as_deref()),
        (true, Some("my skin.png"))
    );

    gltf.json["animations"][0]["channels"] =
        json!([{"sampler": 0, "target": {"node": 0, "path": "rotation"}}]);
    assert_eq!(only_mesh(&gltf).poses, []);
}

#[test]
fn a_long_clip_is_thinned_but_keeps_a_morph_targets_only_peak() {
    let mut gltf = Gltf::character();
    let times: Vec<f32> = (0..1000).map(|key| key as f32).collect();
    let weights: Vec<f32> = times
        .iter()
        .map(|&time| if time == 333.0 { 9.0 } else { time / 1e4 })
        .collect();
    let sampler =
        json!({"input": gltf.floats("SCALAR", &times), "output": gltf.floats("SCALAR", &weights)});
    gltf.json["animations"][0]["samplers"][1] = sampler;
    let poses = only_mesh(&gltf).poses;
    assert!((100..=128).contains(&poses.len()), "{}", poses.len());
    assert!(poses.iter().any(|pose| pose.morph_weights == [9.0]));
}

#[test]
fn instances_come_from_the_default_scene_the_first_or_all_nodes() {
    let mut gltf = Gltf::triangle();
    let places = |gltf: &Gltf| -> Vec<f32> {
        gltf.parse()
            .instances()
            .unwrap()
            .iter()
            .map(|instance| instance.transform.translation.x)
            .collect()
    };
    assert_eq!(places(&gltf), [0.0]);
    gltf.json["nodes"] = json!([{"mesh": 0, "translation": [1, 0, 0]}, {"children": [0], "scale": [3, 3, 3]}, {"mesh": 0, "translation": [7, 0, 0]}]);
    assert_eq!(places(&gltf), [3.0, 7.0]);
    gltf.json["scenes"] = json!([{"nodes": [1]}, {"nodes": [2]}, {}]);
    assert_eq!(places(&gltf), [3.0]);
    gltf.json["scene"] = 1.into();
    assert_eq!(places(&gltf), [7.0]);
}

#[test]
fn external_buffers_are_asked_for_by_their_decoded_path() {
    let mut gltf = Gltf::triangle();
    gltf.json["buffers"] = json!([{"byteLength": 36, "uri": "data%20files/a.bin"}]);
    let mut file = gltf.parse();
    assert_eq!(
        file.external_buffers(),
        [(0, "data files/a.bin".to_owned())]
    );
    assert!(matches!(
        file.set_buffer(0, vec![0; 35]),
        Err(GltfError::BufferCutOff { .. })
    ));
    file.set_buffer(0, gltf.buffer).unwrap();
    assert_eq!(file.scene().unwrap().meshes[0].triangle_count(), 1);
}

/// The JSON pointer of every value in `json`.
fn pointers(json: &Value, path: String, found: &mut Vec<String>) {
    match json {
        Value::Array(items) => (0..)
            .zip(items)
            .for_each(|(index, item)| pointers(item, format!("{path}/{index}"), found)),
        Value::Object(entries) => entries
            .iter()
            .for_each(|(key, item)| pointers(item, format!("{path}/{key}"), found)),
        _ => {}
    }
    found.push(path);
}

#[test]
fn any_one_wrong_value_in_a_file_gives_an_error_or_a_valid_mesh() {
    let valid = Gltf::character().whole();
    let mut places = Vec::new();
    pointers(&valid, String::new(), &mut places);
    let wrong_values = json!([
        0,
        1,
        2,
        5120,
        4_000_000_000u32,
        u64::MAX,
        -1,
        1e300,
        "MAT4",
        null,
        [],
        {}
    ]);
    let (mut read, mut refused) = (0, 0);
    for place in places {
        for wrong in wrong_values.as_array().unwrap() {
            let mut json = valid.clone();
            *json.pointer_mut(&place).unwrap() = wrong.clone();
            let outcome = GltfFile::parse(json.to_string().as_bytes()).and_then(|file| {
                let rewritten = file.to_baked_glb(&[]);
                Ok((file.scene()?, GltfFile::parse(&rewritten?)?.scene()?))
            });
            let Ok((scene, rewritten)) = outcome else {
                refused += 1;
                continue;
            };
            assert!(
                scene.meshes.iter().all(|mesh| mesh.validate().is_ok()),
                "{place} = {wrong}"
            );
            assert_eq!(
                format!("{scene:?}"),
                format!("{rewritten:?}"),
                "{place} = {wrong}"
            );
            read += 1;
        }
    }
    assert!(
        read > 100 && refused > 1000,
        "{read} read, {refused} refused"
    );
}
