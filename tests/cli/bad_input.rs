//! Every failure is one line that names the file and the cause, and leaves nothing behind.

use crate::{
    fixtures::{Gltf, TRIANGLE_OBJ},
    fuzzing::{
        forgery::fix_checksums,
        seeds::{STORED_MESHES, STORED_TERRAIN},
    },
    workspace::{Workspace, assert_refused},
};
use bevy_progressive_mesh::mesh::Part;
use serde_json::{Value, json};

fn ply(format: &str, vertices: u64, body: &str) -> String {
    format!(
        "ply\nformat {format} 1.0\nelement vertex {vertices}\nproperty float x\nproperty float y\nproperty float z\n\
         element face 1\nproperty list uchar int vertex_indices\nend_header\n{body}"
    )
}

#[test]
fn files_that_are_not_models() {
    for (name, cause_for_html, cause_for_binary) in [
        ("a.gltf", "not valid glTF", "binary data"),
        ("a.glb", "not valid glTF", "binary data"),
        ("a.obj", "no triangles", "binary data"),
        ("a.ply", "not a PLY file", "not a PLY file"),
        ("a.stl", "not an STL file", "cut off or miscounted"),
        ("a.pmesh", "not a .pmesh file", "not a .pmesh file"),
        ("a.terrain.ron", "line 1, column 1", "binary data"),
    ] {
        assert_refused(name, "", "empty");
        if name != "a.pmesh" {
            assert_refused(name, "\u{feff}\r\n", "empty");
        }
        assert_refused(
            name,
            "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n",
            "Git LFS",
        );
        assert_refused(name, "<html>Not found</html>", cause_for_html);
        assert_refused(name, (0..=255).collect::<Vec<u8>>(), cause_for_binary);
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
        ("f 1 9", "line 5: there is no vertex 9"),
        ("v 1 nan 0", "line 5: expected finite numbers"),
        ("v 0 0 1.#QNAN0", "line 5: expected finite numbers"),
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
    let whole = ply("ascii", 3, &format!("{vertices}3 0 1 2"));
    for (valid, damaged, cause) in [
        ("ascii 1.0", "ascii 2.0", "line 2: expected version 1.0"),
        (
            "float y",
            "float x",
            "line 5: expected a name that is not used",
        ),
        ("vertex_indices", "corners", "no `vertex_indices`"),
        ("1 0 0", "1 nan 0", "vertex 1 is not a finite number"),
        ("3 0 1 2", "3 0 nan 2", "line 13: expected one number"),
        (
            "int vertex_indices\nend_header\n0 0 0\n1 0 0\n0 1 0\n3 0",
            "float vertex_indices\nend_header\n0 0 0\n1 0 0\n0 1 0\n3 0.5",
            "face 1: there is no vertex",
        ),
    ] {
        assert_refused("a.ply", whole.replace(valid, damaged), cause);
    }
    let nan = [f32::NAN.to_le_bytes(); 12].concat();
    let header = [&[0; 80][..], &[1, 0, 0, 0]].concat();
    assert_refused(
        "a.stl",
        [&header[..], &nan, &[0; 2]].concat(),
        "not a finite",
    );
    assert_refused("a.stl", [&header[..], &[0; 99], &[1]].concat(), "more data");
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
    let edits: [(&str, Value, &str); 9] = [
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
            "asset",
            json!({"version": "2.1", "minVersion": "2.1"}),
            "needs glTF version \"2.1\"",
        ),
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
    for (positions, indices, cause) in [
        ([f32::NAN; 9], [0, 1, 2], "mesh 0: the position of vertex 0"),
        ([0.0; 9], [0, 1, 3], "mesh 0: a triangle uses vertex 3"),
    ] {
        let mut gltf = Gltf::new();
        gltf.mesh(&Part::new(
            bytemuck::cast::<_, [_; 3]>(positions).into(),
            vec![indices],
        ));
        assert_refused("a.gltf", gltf.text(), cause);
    }
    assert_refused(
        "a.gltf",
        &Gltf::triangle().text()[..90],
        "EOF while parsing",
    );
    let glb = Gltf::triangle().parse().to_baked_glb(&[]).unwrap();
    for length in [6, 15, 40, glb.len() - 1] {
        assert_refused("a.glb", &glb[..length], "cut off");
    }
}

#[test]
fn damaged_pmesh_files() {
    for whole in [STORED_MESHES, STORED_TERRAIN] {
        assert_refused("a.pmesh", &whole[..whole.len() / 2], "cut off");
        assert_refused("a.pmesh", &whole[..20], "cut off");
        let mut changed = whole.to_vec();
        changed[60] ^= 1;
        assert_refused("a.pmesh", changed, "damaged: the block at byte 28");
        let mut newer = whole.to_vec();
        newer[8] = 99;
        fix_checksums(&mut newer);
        assert_refused("a.pmesh", newer, "format version 99");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_pipe_a_device_or_a_folder_is_never_read_or_replaced() {
    let mut gltf = Gltf::triangle();
    gltf.json["buffers"] = json!([{"byteLength": 36, "uri": "odd.obj"}]);
    for make in ["mkfifo", "mkdir", "ln -s /dev/zero"] {
        let workspace = Workspace::with("in.gltf", gltf.text());
        workspace.write("in.obj", TRIANGLE_OBJ);
        workspace.write("in.terrain.ron", r#"(heightmap: "odd.obj")"#);
        let made = std::process::Command::new("sh")
            .args(["-c", &format!("{make} odd.obj && {make} odd.pmesh")])
            .current_dir(workspace.path(""))
            .status();
        assert!(made.unwrap().success());
        for arguments in [
            "info odd.obj",
            "info odd.pmesh",
            "info in.gltf",
            "info in.terrain.ron",
            "bake in.obj -o out.glb --settings odd.obj",
            "extract in.obj -o odd.obj --ratio 1",
        ] {
            let message = workspace.failure(arguments, 1);
            assert!(
                message.contains("odd.") && message.contains("not a regular file"),
                "{make}: {message}"
            );
        }
    }
}

#[test]
fn an_absolute_path_or_a_url_is_not_followed() {
    let mut gltf = Gltf::triangle();
    let workspace = Workspace::with("elsewhere/deep/a.bin", &gltf.buffer);
    let path = workspace.path("elsewhere/deep/a.bin").display().to_string();
    for uri in [format!("file://{path}"), path] {
        gltf.json["buffers"] = json!([{"byteLength": 36, "uri": uri}]);
        workspace.write("in/a.gltf", gltf.text());
        assert!(workspace.failure("info in/a.gltf", 1).contains("relative"));
    }
}

#[test]
fn names_in_messages_stay_text() {
    let name = "a\u{1b}[2J\u{9b}\u{7}b";
    let workspace = Workspace::with("in.obj", format!("mtllib {name}\no {name}\n{TRIANGLE_OBJ}"));
    let mut gltf = Gltf::triangle();
    gltf.json["buffers"] = json!([{"byteLength": 36, "uri": format!("{name}%0A")}]);
    workspace.write("in.gltf", gltf.text());
    let (report, warning) = workspace.run("info in.obj");
    for text in [report, warning, workspace.failure("info in.gltf", 1)] {
        assert!(text.contains("[2J"), "{text}");
        assert!(
            !text.contains(|it: char| it.is_control() && it != '\n'),
            "{text:?}"
        );
    }
}

#[test]
fn wrong_settings() {
    let workspace = Workspace::with("in.obj", TRIANGLE_OBJ);
    for (text, cause) in [
        ("(metod: Quadric)", "metod"),
        ("(method: Quadrik)", "Quadrik"),
        ("(weights: (normal: NaN))", "weights.normal"),
        ("(method: Quad", "line 1"),
        ("", "empty"),
    ] {
        workspace.write("lod.ron", text);
        let message = workspace.failure("bake in.obj -o out.glb --settings lod.ron", 1);
        assert!(
            message.contains("lod.ron") && message.contains(cause),
            "{message}"
        );
    }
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
    for output in ["in.obj", "./in.obj"] {
        let message = workspace.failure(&format!("extract in.obj -o {output} --ratio 1"), 1);
        assert!(message.contains("never overwritten"), "{message}");
    }
    // An MTL file that another model may need is not overwritten either. One from an earlier run is.
    workspace.write("other.mtl", "newmtl b");
    for name in ["low", "other", "other"] {
        workspace.run(&format!("extract in.obj -o {name}.obj --ratio 1"));
        let written = workspace.read(&format!("{name}.obj"));
        assert!(written.starts_with(format!("mtllib {name}.2.mtl\n").as_bytes()));
    }
    assert_eq!(workspace.read("other.mtl"), b"newmtl b");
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
#[cfg(target_os = "linux")]
fn a_write_that_fails_half_way_leaves_the_old_file() {
    use crate::fixtures::{obj, sheet};

    let workspace = Workspace::with("in.obj", obj(&sheet(12, 0.1)));
    workspace.write("out.obj", "old");
    let output = std::process::Command::new("sh")
        .args([
            "-c",
            r#"trap '' XFSZ && ulimit -f 1 && exec "$0" extract in.obj -o out.obj --ratio 1"#,
        ])
        .arg(env!("CARGO_BIN_EXE_pmesh"))
        .current_dir(workspace.path(""))
        .output()
        .unwrap();
    assert!(
        output.stderr.starts_with(b"error: out.obj: File too large"),
        "{output:?}"
    );
    assert_eq!(workspace.read("out.obj"), b"old");
    assert_eq!(workspace.path("").read_dir().unwrap().count(), 2);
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
