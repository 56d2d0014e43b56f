//! Small files that ask for much are refused under a cap on memory and time, and large valid ones are read.

use crate::{
    fixtures::{Gltf, TRIANGLE_OBJ, png},
    fuzzing::forgery::{forge, length_prefixed, varint},
    workspace::{Workspace, assert_refused},
};
use bevy_progressive_mesh::formats::gltf::GltfError;
use serde_json::{Value, json};
use std::fs::File;

fn field(tag: u8, content: &[u8]) -> Vec<u8> {
    [vec![tag], length_prefixed(content)].concat()
}

/// The header's field for a mesh with no splits, whose parts have so many morph targets.
fn mesh_field(triangles: usize, parts: usize, targets: usize) -> Vec<u8> {
    let summary = [&[0, 0], &varint(triangles)[..], &[0; 24]].concat();
    let column = |target| field(3, &[&[6], &varint(target)[..], &[0, 3, 0]].concat());
    let columns: Vec<u8> = (0..targets).flat_map(column).collect();
    let part = field(2, &[field(1, &[0; 18]), columns].concat());
    let level = field(3, &[&[0], &varint(triangles)[..], &[0; 16]].concat());
    field(1, &[field(1, &summary), part.repeat(parts), level].concat())
}

/// One record, with a vertex, `wedges` wedges at it, and `triangles` triangles at the last wedge.
fn base_mesh(targets: usize, wedges: usize, triangles: usize) -> Vec<u8> {
    let counts = [1, wedges, 0, 0, 0, 0, triangles].map(varint).concat();
    let links = [vec![0], vec![1; wedges - 1 + 3 * triangles]].concat();
    let (flags, rows) = (
        vec![0; 2 * wedges + triangles],
        vec![0; 3 * targets * wedges],
    );
    let (zeros, steps) = (vec![0; triangles - 1], vec![2; triangles - 1]);
    let mut sections: Vec<&[u8]> = vec![&[0, 0, 1], &counts, &[0], &links, &[], &[], &[], &flags];
    sections.extend([&[0][..]; 8]);
    sections.extend([&steps[..], &zeros, &zeros, &zeros]);
    sections.extend([&[0; 3][..]; 4].into_iter().chain([&rows[..]; 4]));
    forge(&[(1, vec![&mesh_field(triangles, 1, targets)]), (2, sections)])
}

#[test]
fn a_pmesh_file_gets_memory_by_its_size() {
    Workspace::with("a.pmesh", base_mesh(2, 5, 4)).run("info a.pmesh");
    let memory = "bytes of memory for a .pmesh file";
    assert_refused("a.pmesh", base_mesh(0, 12_000_000, 1), memory);
    let meshes = mesh_field(0, 0, 0).repeat(500_000);
    assert_refused("a.pmesh", forge(&[(1, vec![&meshes])]), memory);

    let grid = [&varint(3000)[..], &varint(3000), &1f32.to_le_bytes(), &[0]].concat();
    let heights = vec![0; 3000 * 3000];
    let sections = [vec![&grid[..]], vec![&heights[..]; 4], vec![&[][..]; 7]].concat();
    assert_refused("a.pmesh", forge(&[(b'T', sections)]), memory);
}

#[test]
fn a_pmesh_file_keeps_to_the_limits_of_a_mesh() {
    let too_wide = forge(&[(1, vec![&mesh_field(0, 1, 9000)])]);
    assert_refused("a.pmesh", too_wide, "over a limit");
    let level = |cut: usize| field(3, &[&varint(cut)[..], &[0; 17]].concat());
    let with_levels = |count: usize| {
        let summary = [&[0], &varint(count - 1)[..], &[0; 25]].concat();
        let levels: Vec<u8> = (0..count).flat_map(level).collect();
        let header = field(1, &[field(1, &summary), levels].concat());
        forge(&[(1, vec![&header])])
    };
    assert_refused("a.pmesh", with_levels(256), "is missing");
    assert_refused("a.pmesh", with_levels(257), "over a limit");
    assert_refused("a.pmesh", base_mesh(8000, 1, 30_000), "over a limit");
}

/// A file whose first buffer holds a triangle and 2 MB more.
fn with_large_buffer() -> (Gltf, Workspace) {
    let mut gltf = Gltf::triangle();
    gltf.buffer.resize(2_000_000, 0);
    gltf.json["buffers"] = json!([{"byteLength": gltf.buffer.len(), "uri": "a.bin"}]);
    let workspace = Workspace::with("a.bin", &gltf.buffer);
    (gltf, workspace)
}

#[track_caller]
fn assert_over(workspace: &Workspace, gltf: &Gltf, command: &str, limit: &str) {
    workspace.write("a.gltf", gltf.text());
    let message = workspace.failure(command, 1);
    assert!(message.contains(limit), "{message}");
}

fn repeated(value: Value, count: usize) -> Value {
    vec![value; count].into()
}

#[test]
fn one_file_cannot_be_many_buffers_or_images() {
    let (mut gltf, workspace) = with_large_buffer();
    let alias = |folder, name| json!({"byteLength": 36, "uri": format!("{folder}/../{name}")});
    workspace.write("a.png", [png(), vec![0; 2_000_000]].concat());
    gltf.json["images"] = (0..2000).map(|folder| alias(folder, "a.png")).collect();
    assert_over(&workspace, &gltf, "bake a.gltf -o b.glb", "repeat another");
    gltf.json["buffers"] = (0..2000).map(|folder| alias(folder, "a.bin")).collect();
    assert_over(&workspace, &gltf, "info a.gltf", "repeat another");
}

#[test]
fn meshes_share_one_allowance_for_what_they_read() {
    let mut gltf = Gltf::triangle();
    let zeros = json!({"componentType": 5126, "type": "VEC3", "count": 3_000_000});
    gltf.json["accessors"][0] = zeros;
    gltf.json["meshes"] = repeated(gltf.json["meshes"][0].clone(), 1000);
    assert_refused("a.gltf", gltf.text(), "numbers of geometry");
    assert_eq!(gltf.parse().meshes().filter(Result::is_ok).count(), 3);
}

#[test]
fn one_wide_part_cannot_widen_a_large_one() {
    let mut gltf = Gltf::triangle();
    let large = gltf.floats("VEC3", &[0.0; 90_000]);
    gltf.json["meshes"][0]["primitives"] = json!([
        {"attributes": {"POSITION": 0}, "targets": repeated(json!({"POSITION": 0}), 8000)},
        {"attributes": {"POSITION": large}},
    ]);
    assert_refused("a.gltf", gltf.text(), "numbers of geometry");
}

#[test]
fn baked_data_is_not_decoded_for_each_mesh_that_names_it() {
    let mut gltf = Gltf::triangle();
    let view = gltf.view(&base_mesh(0, 5, 4));
    gltf.json["meshes"][0]["extensions"] =
        json!({"PMESH_baked": {"version": 1, "bufferView": view}});
    gltf.json["meshes"] = repeated(gltf.json["meshes"][0].clone(), 2);
    let baked: Vec<_> = gltf.parse().baked_meshes().flatten().collect();
    assert!(matches!(baked[..], [Ok(_), Err(GltfError::BakedShared)]));
}

#[test]
fn poses_and_clips_are_limited() {
    let mut gltf = Gltf::character();
    let times: Vec<f32> = (0..200).map(|key| key as f32).collect();
    let times = gltf.floats("SCALAR", &times);
    gltf.json["animations"][0]["samplers"][1] = json!({"input": times, "output": times});
    let mut many_joints = gltf.clone();
    many_joints.json["skins"][0] = json!({"joints": repeated(2.into(), 200_000)});
    assert_refused("a.gltf", many_joints.text(), "numbers in the poses");

    gltf.json["accessors"][times] =
        json!({"componentType": 5126, "type": "SCALAR", "count": 1_000_000});
    let channel = gltf.json["animations"][0]["channels"][1].clone();
    gltf.json["animations"][0]["channels"] = repeated(channel, 1000);
    assert_refused("a.gltf", gltf.text(), "numbers of clips");
}

#[test]
fn instances_are_limited_and_so_are_their_copies() {
    let mut gltf = Gltf::new();
    gltf.mesh(&crate::fixtures::sheet(16, 0.0));
    let places = json!({"componentType": 5126, "type": "VEC3", "count": 250_000});
    let places = gltf.push("accessors", places);
    let node = json!({"mesh": 0, "extensions": {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": places}}}});
    gltf.json["nodes"] = repeated(node.clone(), 1);
    let workspace = Workspace::with("a.gltf", "");
    for command in ["compare a.gltf a.gltf", "extract a.gltf -o b.ply --ratio 1"] {
        assert_over(&workspace, &gltf, command, "100000000");
    }
    gltf.json["nodes"] = repeated(node, 1000);
    assert_over(&workspace, &gltf, "info a.gltf", "2097152 instances");
}

#[test]
fn counts_and_names_are_limited() {
    let (name, primitive) = ("a".repeat(5000), json!({"attributes": {"POSITION": 0}}));
    let targets = repeated(json!({"POSITION": 0}), 9000);
    for (key, item, limit) in [
        ("materials", json!({"name": name}), "bytes in a name"),
        ("images", json!({"uri": name}), "bytes in a name"),
        (
            "meshes",
            json!({"primitives": repeated(primitive, 70_000)}),
            "parts in a mesh",
        ),
        (
            "meshes",
            json!({"primitives": [{"attributes": {}, "targets": targets}]}),
            "attributes in a part",
        ),
    ] {
        let mut gltf = Gltf::triangle();
        gltf.push(key, item);
        assert_refused("a.gltf", gltf.text(), limit);
    }
    let libraries = (0..2000).map(|it| format!("mtllib {it}.mtl\n")).collect();
    let zigzag = format!("v 1 1 0\nf 1 2 4{}\n", " 3 2".repeat(10_000));
    for (lines, limit) in [
        (format!("usemtl {name}\n"), "bytes in a name"),
        (libraries, "MTL files"),
        (zigzag, "corners in a concave polygon"),
    ] {
        assert_refused("a.obj", TRIANGLE_OBJ.to_owned() + &lines, limit);
    }
}

#[test]
fn an_image_is_measured_before_it_is_decoded() {
    let obj = "v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n";
    let workspace = Workspace::with("a.obj", obj);
    workspace.write("a.ron", r#"(importance: [(area: Mask(path: "a.png"))])"#);
    for (size, cause) in [([16_385, 1], "size exceeds"), ([16_384; 2], "Memory limit")] {
        let mut file = png();
        file[16..24].copy_from_slice(size.map(u32::to_be_bytes).as_flattened());
        let checksum = crc32fast::hash(&file[12..29]);
        file[29..33].copy_from_slice(&checksum.to_be_bytes());
        workspace.write("a.png", file);
        let message = workspace.failure("bake a.obj -o b.glb --settings a.ron", 1);
        assert!(
            message.contains("a.png") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn a_terrain_is_limited_in_each_side_and_in_all() {
    let workspace = Workspace::with("a.r16", [0; 8]);
    for size in ["(32769, 2)", "(12000, 12000)"] {
        let settings = format!(r#"(heightmap: "a.r16", size: {size})"#);
        workspace.write("a.terrain.ron", settings);
        let message = workspace.failure("info a.terrain.ron", 1);
        assert!(message.contains("at most 134217728"), "{message}");
    }
}

#[test]
fn a_file_is_measured_before_it_is_read() {
    let workspace = Workspace::with("a.obj", "");
    // The file is sparse, so it takes no room on the disk.
    for (length, cause) in [(5 << 30, "bytes in a file"), (3 << 30, "out of memory")] {
        let file = File::create(workspace.path("a.obj")).unwrap();
        file.set_len(length).unwrap();
        let message = workspace.failure("info a.obj", 1);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn text_may_not_nest_deeply_but_nodes_may() {
    let deep = format!(r#"{{"extras": {}"#, "[".repeat(1_000_000));
    assert_refused("a.gltf", deep, "recursion limit");
    let workspace = Workspace::with("a.obj", TRIANGLE_OBJ);
    workspace.write("a.ron", r#"(meshes: {"a": "#.repeat(100_000));
    let message = workspace.failure("bake a.obj -o b.glb --settings a.ron", 1);
    assert!(message.contains("recursion limit"), "{message}");

    let mut gltf = Gltf::triangle();
    let chain = (1..=50_000).map(|child| json!({"children": [child]}));
    gltf.json["nodes"] = chain.chain([json!({"mesh": 0})]).collect();
    workspace.write("a.gltf", gltf.text());
    let output = workspace.capped_command("bake a.gltf -o b.glb").output();
    assert!(output.as_ref().unwrap().status.success(), "{output:?}");
}
