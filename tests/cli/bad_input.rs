//! Every failure is one line that names the file and the cause, and leaves nothing behind.

use crate::{
    fixtures::{Gltf, TRIANGLE_OBJ},
    workspace::Workspace,
};
use serde_json::{Value, json};

fn assert_refused(name: &str, content: impl AsRef<[u8]>, cause: &str) {
    let message =
        Workspace::with(name, content).failure(&format!("bake {name} -o out.pmesh --json"), 1);
    assert!(
        message.contains(name) && message.contains(cause),
        "expected {cause:?} in: {message}"
    );
}

fn ply(format: &str, vertices: u64, body: &str) -> String {
    format!(
        "ply\nformat {format} 1.0\nelement vertex {vertices}\nproperty float x\nproperty float y\nproperty float z\n\
         element face 1\nproperty list uchar int vertex_indices\nend_header\n{body}"
    )
}

#[test]
fn files_that_are_not_models() {
    for name in ["a.gltf", "a.glb", "a.obj", "a.ply", "a.stl", "a.pmesh"] {
        assert_refused(name, "", "empty");
        assert_refused(
            name,
            "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n",
            "Git LFS",
        );
        assert_refused(name, "<html>Not found</html>", "");
        assert_refused(name, (0..=255).collect::<Vec<u8>>(), "");
    }
    assert_refused("a.fbx", "text", "must end in .gltf");
    let workspace = Workspace::with("folder.obj/inside", "");
    assert!(
        workspace
            .failure("info folder.obj", 1)
            .contains("not a regular file")
    );
    assert!(
        workspace
            .failure("info absent.obj", 1)
            .contains("absent.obj")
    );
}

#[test]
fn damaged_obj_files() {
    for (line, cause) in [
        ("f 1 2 4", "line 5: there is no vertex 4"),
        ("f 0 1 2", "line 5: there is no vertex 0"),
        (
            "f 1/-9223372036854775808 2 3",
            "line 5: there is no texture coordinate",
        ),
        ("f 1 2", "line 5: expected three or more corners"),
        ("v 1 nan 0", "line 5: expected finite numbers"),
        ("v 1,5 0 0", "line 5: expected finite numbers"),
        ("v 1 0", "line 5: expected three coordinates"),
    ] {
        assert_refused("a.obj", format!("{TRIANGLE_OBJ}{line}"), cause);
    }
    assert_refused("a.obj", "v 0 0 0\nv 1 0 0\nl 1 2", "no triangles");
}

#[test]
fn damaged_ply_and_stl_files() {
    let vertices = "0 0 0\n1 0 0\n0 1 0\n";
    assert_refused("a.ply", ply("ascii", 3, vertices), "0 of 1 face");
    assert_refused(
        "a.ply",
        ply("ascii", 3, &format!("{vertices}3 0 1 3")),
        "face 1: there is no vertex 3",
    );
    assert_refused(
        "a.ply",
        ply("ascii", 2, &format!("{vertices}3 0 1 2")),
        "line 12",
    );
    assert_refused(
        "a.ply",
        ply("ascii", 3, &format!("{vertices}3 0 1 2\n3 0 1 2")),
        "more data",
    );
    assert_refused(
        "a.ply",
        ply("binary_little_endian", 4_000_000_000, "twelve bytes"),
        "1 of 4000000000 vertex",
    );
    assert_refused(
        "a.stl",
        [&[0; 80][..], &[0xff; 4], &[0; 50], &[1; 50]].concat(),
        "2 of 4294967295 facet",
    );
    assert_refused(
        "a.stl",
        "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\n",
        "facet 1",
    );
}

#[test]
fn damaged_gltf_files() {
    let huge = json!([{"componentType": 5126, "type": "VEC3", "count": 4_000_000_000u32}]);
    let edits: [(&str, Value, &str); 8] = [
        (
            "nodes",
            json!([{"mesh": 0, "children": [1]}, {"children": [0]}]),
            "cycle",
        ),
        (
            "nodes",
            json!([{"children": [1, 1]}, {"mesh": 0}]),
            "more than one parent",
        ),
        (
            "nodes",
            json!([{"mesh": 3}]),
            "mesh 3 is used, but does not exist",
        ),
        (
            "nodes",
            json!([{"mesh": 0, "scale": [3e38, 1, 1], "translation": [3e38, 0, 0]}]),
            "beyond the range",
        ),
        ("accessors", huge, "far more values"),
        ("asset", json!({"version": "1.0"}), "only version 2"),
        (
            "buffers",
            json!([{"byteLength": 36, "uri": "absent.bin"}]),
            "absent.bin",
        ),
        (
            "buffers",
            json!([{"byteLength": 36, "uri": "C:/models/a.bin"}]),
            "relative",
        ),
    ];
    for (key, value, cause) in edits {
        let mut gltf = Gltf::triangle();
        gltf.json[key] = value;
        assert_refused("a.gltf", gltf.text(), cause);
    }
    let glb = Gltf::triangle().parse().to_baked_glb(&[]).unwrap();
    for length in [6, 15, 40, glb.len() - 1] {
        assert_refused("a.glb", &glb[..length], "cut off");
    }
}

#[test]
fn wrong_settings() {
    let workspace = Workspace::with("in.obj", TRIANGLE_OBJ);
    workspace.write("lod.ron", "(metod: Quadric)");
    let message = workspace.failure("bake in.obj -o out.glb --settings lod.ron", 1);
    assert!(
        message.contains("lod.ron") && message.contains("metod"),
        "{message}"
    );
}

#[test]
fn wrong_arguments_exit_with_two() {
    let workspace = Workspace::with("in.obj", TRIANGLE_OBJ);
    for (arguments, cause) in [
        ("", "subcommand"),
        ("bak in.obj", "bake"),
        ("bake in.obj", "--output"),
        ("bake in.obj -o out.obj", ".pmesh or .glb"),
        ("bake in.obj -o out.glb --threads 0", "--threads"),
        ("extract in.obj -o out.obj", "--triangles"),
        (
            "extract in.obj -o out.obj --ratio 0.5 --error 1",
            "cannot be used with",
        ),
        ("extract in.obj -o out.obj --ratio 50", "from 0 to 1"),
        ("extract in.obj -o out.obj --error -1", "0 or more"),
        (
            "extract in.obj -o out.obj --error 1 --blend nan",
            "from 0 to 1",
        ),
    ] {
        let message = workspace.failure(arguments, 2);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_input_and_its_files_are_never_overwritten() {
    let source = format!("mtllib low.mtl\nusemtl a\n{TRIANGLE_OBJ}");
    let workspace = Workspace::with("in.obj", &source);
    workspace.write("low.mtl", "newmtl a\nNs 5");
    for output in ["in.obj", "./in.obj", "low.obj"] {
        let message = workspace.failure(&format!("extract in.obj -o {output} --ratio 1"), 1);
        assert!(message.contains("never overwritten"), "{message}");
    }
    assert_eq!(
        (workspace.read("in.obj"), workspace.read("low.mtl")),
        (source.into(), "newmtl a\nNs 5".into())
    );
    assert!(
        workspace
            .failure("bake in.obj -o absent/out.glb", 1)
            .contains("absent/out.glb")
    );
}

#[test]
fn a_closed_standard_output_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let workspace = Workspace::with("in.obj", TRIANGLE_OBJ);
    let output = workspace
        .command("info in.obj")
        .stdout(writer)
        .output()
        .unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
}
