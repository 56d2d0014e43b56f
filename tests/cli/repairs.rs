//! Files as people download them: with flaws that common readers accept, and with content that is easily lost.

use crate::{
    fixtures::{Gltf, QUAD_PLY, TRIANGLE, TRIANGLE_OBJ, json_of, png, sheet},
    workspace::Workspace,
};
use bevy_progressive_mesh::mesh::Semantic;
use glam::Vec2;
use serde_json::json;

/// Bakes the file, and returns its triangles and its warnings.
fn bake(name: &str, content: impl AsRef<[u8]>) -> (usize, String) {
    let workspace = Workspace::with(name, content);
    let (_, warnings) = workspace.run(&format!("bake {name} -o out.glb"));
    (
        workspace.model("out.glb").world_triangles().unwrap().len(),
        warnings,
    )
}

#[test]
fn a_nan_outside_the_positions_is_read() {
    for nan in ["nan", "-nan(ind)", "inf", "1.#QNAN0"] {
        let obj = format!(
            "v 0 0 0 {nan} 0 0\nv 1 0 0\nv 0 1 0\nvt {nan} 0\nvn 0 {nan} 0\nf 1/1/1 2/1/1 3/1/1"
        );
        assert_eq!(bake("a.obj", obj), (1, String::new()));
        let ply = QUAD_PLY.replace("0 .25", &format!("0 {nan}"));
        assert_eq!(bake("a.ply", &ply), (2, String::new()));
        assert_eq!(
            bake("a.ply", ply.replace("float t", "double quality")),
            (2, String::new())
        );
    }
}

#[test]
fn small_flaws_are_read_with_a_warning() {
    let facet = [&[0; 12], bytemuck::cast_slice(&TRIANGLE), &[0; 2]].concat();
    let stl = |count: u8, tail: &[u8]| {
        [&[b'x'; 80][..], &[count, 0, 0, 0], &facet, &facet, tail].concat()
    };
    let ply = QUAD_PLY.replace("face 1", "face 2") + "2 0 1";
    for (name, content, triangles, warning) in [
        (
            "a.stl",
            stl(2, &[0; 328]),
            2,
            "328 bytes after the last facet",
        ),
        (
            "a.stl",
            stl(2, &[b' '; 100]),
            2,
            "100 bytes after the last facet",
        ),
        ("a.stl", stl(0, &[]), 2, "counts no facets, so the 2"),
        (
            "a.obj",
            format!("{TRIANGLE_OBJ}f 1 2\nf 3").into(),
            1,
            "three corners are left out: 2",
        ),
        ("a.ply", ply.into(), 2, "three corners are left out: 1"),
    ] {
        let (found, warnings) = bake(name, content);
        assert_eq!(
            (found, warnings.lines().count()),
            (triangles, 1),
            "{warnings}"
        );
        assert!(warnings.contains(warning), "{warnings}");
    }
}

#[test]
fn each_face_of_a_ply_file_gets_its_own_texture() {
    let ply = "ply\nformat ascii 1.0\ncomment TextureFile a.png\ncomment TextureFile b.png\nelement vertex 4\n\
               property float x\nproperty float y\nproperty float z\nelement face 3\nproperty list uchar int vertex_indices\n\
               property list uchar float texcoord\nproperty int texnumber\nend_header\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n\
               3 0 1 2 6 0.25 0 1 0 0 1 1\n3 1 2 3 6 0.5 0 1 0 0 1 0\n3 2 3 0 6 0.75 0 1 0 0 1 -1\n";
    let model = Workspace::with("a.ply", ply).model("a.ply");
    let parts = Vec::from_iter(model.scene.meshes[0].parts.iter().map(|part| {
        let u = part.attribute(&Semantic::Uv(0)).unwrap().values[0];
        (
            part.material.texture.as_deref(),
            part.positions[0].to_array(),
            u,
            part.triangles.len(),
        )
    }));
    let expected = [
        (None, [0.0, 1.0, 0.0], 0.75, 1),
        (Some("a.png"), [1.0, 0.0, 0.0], 0.5, 1),
        (Some("b.png"), [0.0; 3], 0.25, 1),
    ];
    assert_eq!(parts, expected);
}

#[test]
fn a_transformed_texture_lies_as_in_the_source() {
    let mut gltf = Gltf::triangle();
    let (unused, uvs) = (
        gltf.floats("VEC2", &[0.0; 6]),
        gltf.floats("VEC2", &[0.0, 0.0, 1.0, 0.0, 0.0, 1.0]),
    );
    gltf.json["meshes"][0]["primitives"][0] = json!({"attributes": {"POSITION": 0, "TEXCOORD_0": unused, "TEXCOORD_1": uvs}, "material": 0});
    let transform = json!({"offset": [0.5, 0.25], "rotation": std::f32::consts::FRAC_PI_2, "scale": [2, -3], "texCoord": 1});
    gltf.push("materials", json!({"pbrMetallicRoughness": {"baseColorTexture": {"index": 0, "extensions": {"KHR_texture_transform": transform}}}}));
    gltf.push("textures", json!({"source": 0}));
    gltf.push("images", json!({"uri": "a.png"}));
    let workspace = Workspace::with("a.gltf", gltf.text());
    workspace.write("a.png", png());
    workspace.run("bake a.gltf -o a.pmesh");
    workspace.run("extract a.pmesh -o a.glb --ratio 1");
    // The extension turns counter-clockwise in an image whose V goes down.
    let expected = [
        Vec2::new(0.5, 0.25),
        Vec2::new(0.5, -1.75),
        Vec2::new(-2.5, 0.25),
    ];
    for input in ["a.gltf", "a.pmesh", "a.glb"] {
        for output in ["out.obj", "out.ply"] {
            workspace.run(&format!("extract {input} -o {output} --ratio 1"));
            let part = workspace.first_part(output);
            let uvs = part.attribute(&Semantic::Uv(0)).unwrap();
            for (vertex, expected) in part.triangles[0].into_iter().zip(expected) {
                let uv = Vec2::from_slice(uvs.get(vertex as usize));
                assert!(uv.abs_diff_eq(expected, 1e-5), "{input} as {output}: {uv}");
            }
        }
    }
}

#[test]
fn a_cut_drops_the_extensions_that_index_its_source_and_a_bake_keeps_them() {
    let mut gltf = Gltf::new();
    gltf.mesh(&sheet(8, 0.1));
    let names = ["CESIUM_primitive_outline", "EXT_mesh_manifold", "ACME_tint"];
    gltf.json["meshes"][0]["primitives"][0]["extensions"] =
        json!({names[0]: {"indices": 1}, names[2]: {"hue": 1}});
    gltf.json["meshes"][0]["extensions"] = json!({names[1]: {"mergeIndices": 1}});
    gltf.json["extensionsUsed"] = json!(names);
    let workspace = Workspace::with("a.gltf", gltf.text());
    let count = |output: &str| {
        names.map(|name| {
            json_of(&workspace.read(output))
                .to_string()
                .matches(name)
                .count()
        })
    };

    let (_, warnings) = workspace.run("extract a.gltf -o cut.glb --ratio 0.2");
    assert_eq!(
        names.map(|name| warnings.contains(name)),
        [true, true, false]
    );
    assert_eq!(count("cut.glb"), [0, 0, 2]);
    assert_eq!(workspace.run("bake a.gltf -o baked.glb").1, "");
    assert_eq!(count("baked.glb"), [2, 2, 2]);
}

#[test]
fn an_unknown_required_extension_is_named() {
    let mut gltf = Gltf::triangle();
    gltf.json["extensionsRequired"] = json!(["KHR_materials_unlit", "ACME_displacement"]);
    let (_, warnings) = bake("a.gltf", gltf.text());
    assert!(
        warnings.lines().count() == 1 && warnings.contains("ACME_displacement"),
        "{warnings}"
    );
}

#[cfg(unix)]
#[test]
fn a_replaced_output_keeps_its_permissions_and_a_read_only_one_is_refused() {
    use std::{fs, os::unix::fs::PermissionsExt};
    let workspace = Workspace::with("a.obj", TRIANGLE_OBJ);
    let path = workspace.path("out.glb");
    let write_old = |mode| {
        workspace.write("out.glb", "old");
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
    };
    std::os::unix::fs::symlink("out.glb", workspace.path("link.glb")).unwrap();
    for (output, mode) in [("out.glb", 0o600), ("link.glb", 0o664)] {
        write_old(mode);
        workspace.run(&format!("bake a.obj -o {output}"));
        assert!(workspace.read("out.glb").starts_with(b"glTF"));
        assert_eq!(
            fs::metadata(&path).unwrap().permissions().mode() & 0o777,
            mode
        );
    }
    write_old(0o444);
    assert!(
        workspace
            .failure("bake a.obj -o out.glb", 1)
            .contains("out.glb: it is read-only")
    );
    assert_eq!(workspace.read("out.glb"), b"old");
}
