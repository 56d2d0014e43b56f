//! What the formats' specifications allow, and what exporters write in spite of them.

use crate::{
    fixtures::{Gltf, QUAD_PLY, TRIANGLE, TRIANGLE_OBJ, png},
    workspace::Workspace,
};
use bevy_progressive_mesh::{
    formats::{
        ObjFile,
        gltf::{GltfError, GltfFile},
        read_ply,
    },
    mesh::{Material, Part, Semantic},
};
use glam::Vec3;
use serde_json::json;

#[test]
fn gltf_integers_may_be_decimals_keys_may_repeat_and_uris_may_be_wrapped() {
    let clean = Gltf::triangle();
    for (usual, odd) in [
        (r#""count":3"#, r#""count":3.0"#),
        (r#""byteLength":36"#, r#""byteLength":3.6e1"#),
        (r#""POSITION":0"#, r#""POSITION":0.0"#),
        (r#""count":3"#, r#""count":9,"count":3"#),
        (r#""data:"#, r#"" DATA:"#),
        ("base64,AAAA", r"base64,AA\r\nAA"),
        (r#""2.0""#, r#""2.7","minVersion":"2.0""#),
    ] {
        assert!(clean.text().contains(usual));
        let file = GltfFile::parse(clean.text().replace(usual, odd).as_bytes()).unwrap();
        let again = GltfFile::parse(&file.to_baked_glb(&[]).unwrap()).unwrap();
        assert_eq!(
            again.scene().unwrap(),
            clean.parse().scene().unwrap(),
            "{odd}"
        );
    }
}

#[test]
fn gltf_text_may_be_utf_16() {
    let text = Gltf::triangle().text();
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let scene = GltfFile::parse(&bytes).unwrap().scene().unwrap();
    assert_eq!(scene, Gltf::triangle().parse().scene().unwrap());
}

#[test]
fn the_binary_chunk_is_the_first_buffer_and_no_other() {
    let mut gltf = Gltf::triangle();
    let glb = |gltf: &Gltf, bin: Option<&[u8]>| {
        let header = gltf::binary::Header {
            magic: *b"glTF",
            version: 2,
            length: 0,
        };
        let (json, bin) = (gltf.text().into_bytes().into(), bin.map(Into::into));
        GltfFile::parse(&gltf::Glb { header, json, bin }.to_vec().unwrap())
    };
    gltf.json["buffers"] = json!([{"byteLength": 36}]);
    assert!(glb(&gltf, Some(&gltf.buffer)).unwrap().scene().is_ok());
    assert!(matches!(
        glb(&gltf, None),
        Err(GltfError::BufferCutOff { .. })
    ));
    gltf.json["buffers"] = json!([{"byteLength": 1, "uri": "data:,a"}, {"byteLength": 36}]);
    gltf.json["bufferViews"][0]["buffer"] = 1.into();
    let error = glb(&gltf, Some(&gltf.buffer)).unwrap().scene().unwrap_err();
    assert!(
        error.to_string().contains("past the end of its buffer"),
        "{error}"
    );
}

#[test]
fn sparse_indices_have_no_sign() {
    const SIGNED_BYTE: u32 = 5120;
    const UNSIGNED_BYTE: u32 = 5121;
    let read = |component_type: u32, index: u8| {
        let mut gltf = Gltf::triangle();
        let indices = gltf.view(&[index]);
        gltf.json["accessors"][0]["sparse"] = json!({"count": 1, "indices": {"bufferView": indices, "componentType": component_type}, "values": {"bufferView": 0}});
        gltf.parse().scene().map_err(|error| error.to_string())
    };
    assert!(read(UNSIGNED_BYTE, 1).is_ok());
    for (component_type, index, cause) in [
        (UNSIGNED_BYTE, 255, "sparse index past its last element"),
        (SIGNED_BYTE, 1, "wrong type"),
        (SIGNED_BYTE, 255, "wrong type"),
    ] {
        let message = read(component_type, index).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn each_copy_of_gpu_instancing_is_an_instance_within_its_node() {
    let mut gltf = Gltf::triangle();
    let places = gltf.floats("VEC3", &[1.0, 0.0, 0.0, 0.0, 0.0, 2.0]);
    let scales = gltf.floats("VEC3", &[1.0, 1.0, 1.0, 3.0, 1.0, 1.0]);
    let turns = gltf.accessor(&[0, 0, 0, 127, 0, 0, 90, 90], 5120, "VEC4", 2);
    gltf.json["accessors"][turns]["normalized"] = true.into();
    let attributes = json!({"TRANSLATION": places, "ROTATION": turns, "SCALE": scales});
    gltf.json["nodes"] = json!([{"mesh": 0, "scale": [10, 10, 10], "extensions": {"EXT_mesh_gpu_instancing": {"attributes": attributes}}}]);
    let workspace = Workspace::with("in.gltf", gltf.text());
    workspace.run("extract in.gltf -o out.glb --ratio 1");
    for name in ["in.gltf", "out.glb"] {
        let [first, second] = workspace.model(name).world_triangles().unwrap()[..] else {
            panic!("{name}")
        };
        assert_eq!(first[1], Vec3::new(20.0, 0.0, 0.0));
        assert!(second[1].abs_diff_eq(Vec3::new(0.0, 30.0, 20.0), 1e-4));
    }
    gltf.json["accessors"][scales]["count"] = 1.into();
    assert!(matches!(
        gltf.parse().instances(),
        Err(GltfError::AccessorMismatch(_))
    ));
}

fn obj_part(text: &str) -> Part {
    let file = ObjFile::parse(text.as_bytes()).unwrap();
    file.into_mesh().parts.remove(0)
}

#[test]
fn obj_colours_may_be_fractions_or_bytes() {
    let colored = |red: &str, white: &str| {
        obj_part(&format!(
            "v 0 0 0 {red}\nv 1 0 0 {white}\nv 0 1 0\nfo 1 2 3"
        ))
    };
    assert_eq!(
        colored("255 51 0", "255 255 255"),
        colored("1 0.2 0", "1 1 1")
    );
    let pure = colored("1 0 0", "1 1 1");
    assert_eq!(
        pure.attribute(&Semantic::Color(0)).unwrap().get(0),
        [1.0, 0.0, 0.0]
    );
}

#[test]
fn an_obj_normal_that_is_no_number_is_zero_however_it_is_spelt() {
    for word in ["nan", "-1.#IND00", "1.#QNAN0", "-nan(ind)"] {
        let part = obj_part(&format!("v 0 0 0\nvn {word} 0 1.# note\nf 1//1 1//1 1//1"));
        assert_eq!(
            part.attribute(&Semantic::Normal).unwrap().values,
            [0.0, 0.0, 1.0]
        );
    }
}

fn material(statements: &str) -> Material {
    let mut file = ObjFile::parse(format!("usemtl a\n{TRIANGLE_OBJ}").as_bytes()).unwrap();
    let library = format!("newmtl a\n{statements}");
    file.add_material_library("lib/a.mtl", library.as_bytes())
        .unwrap();
    file.into_mesh().parts.remove(0).material
}

#[test]
fn mtl_colours_and_textures_take_every_form() {
    for (statements, color) in [
        ("Kd spectral sky.rfl 2\nd -halo 0.5", [1.0, 1.0, 1.0, 0.5]),
        // The red of sRGB.
        ("Kd xyz 0.4124 0.2126 0.0193", [1.0, 0.0, 0.0, 1.0]),
        ("Kd 0 0 0\nmap_Kd a.png", [1.0; 4]),
        ("Kd 0 0 0\nTr 1", [0.0, 0.0, 0.0, 1.0]),
    ] {
        let found = glam::Vec4::from(material(statements).base_color);
        assert!(
            found.abs_diff_eq(color.into(), 1e-3),
            "{statements}: {found}"
        );
    }
    for (statement, path) in [
        ("map_Kd a.png # old", "lib/a.png"),
        ("map_Kd Map #1.png", "lib/Map #1.png"),
        (r"map_Kd C:\art\a.png", "C:/art/a.png"),
    ] {
        assert_eq!(material(statement).texture.as_deref(), Some(path));
    }
}

#[test]
fn a_file_is_found_in_any_case_and_by_the_end_of_its_path() {
    let workspace = Workspace::with("in.obj", format!("mtllib a.mtl\nusemtl a\n{TRIANGLE_OBJ}"));
    workspace.write("maps/tür.png", png());
    for path in [
        r"MAPS\TÜR.PNG",
        r"D:\art\Maps\tür.png",
        "../old/maps/tür.png",
    ] {
        workspace.write("a.mtl", format!("newmtl a\nmap_Kd {path}"));
        assert_eq!(
            workspace.run("extract in.obj -o out.obj --ratio 1").1,
            "",
            "{path}"
        );
        assert!(
            workspace
                .read("out.mtl")
                .ends_with("map_Kd maps/tür.png\n".as_bytes())
        );
    }
}

#[test]
fn a_flat_raw_height_map_is_not_taken_for_blank_text() {
    let workspace = Workspace::with("a.terrain.ron", r#"(heightmap: "a.raw")"#);
    workspace.write("a.raw", [0x20; 8]);
    assert_eq!(
        workspace.json("info a.terrain.ron")["terrain"]["highest"],
        8224.0
    );
}

#[test]
fn a_binary_ply_header_may_end_its_lines_in_any_way() {
    let header = "ply\nformat binary_big_endian 1.0\nelement face 1\nproperty uchar flags\nproperty list uchar uchar vertex_index\n\
                  element vertex 3\nproperty float x\nproperty float y\nproperty float z\nend_header\n";
    for ending in ["\n", "\r", "\r\n"] {
        let positions = TRIANGLE.map(f32::to_be_bytes).concat();
        let file = [
            header.replace('\n', ending).as_bytes(),
            b"\n\x03\x00\x01\x02",
            &positions,
        ]
        .concat();
        let corners: Vec<_> = read_ply(&file).unwrap().corners().collect();
        assert_eq!(corners, [[Vec3::ZERO, Vec3::X, Vec3::Y]], "{ending:?}");
    }
}

#[test]
fn ply_properties_may_have_any_name_in_any_case() {
    let renamed = QUAD_PLY
        .replace("float x", "float X")
        .replace("uchar red", "uchar Importance")
        .replace("uchar green", "uchar _heat")
        .replace("uchar blue", "uchar scalar_Intensity_(#1)");
    let part = read_ply(renamed.as_bytes()).unwrap().parts.remove(0);
    let first = |name: &str| {
        part.attribute(&Semantic::Custom(name.into()))
            .unwrap()
            .get(0)
    };
    assert_eq!([first("_IMPORTANCE"), first("_HEAT")], [[255.0], [188.0]]);
    assert_eq!((part.positions[1], part.attributes.len()), (Vec3::X, 3));
}

#[test]
fn a_wrong_value_in_gltf_is_given_with_its_line() {
    let text = r#"{"asset": {"version": "2.0"},
        "nodes": [{"scale": [1.0, "wide", 1.0]}]}"#;
    let error = GltfFile::parse(text.as_bytes()).unwrap_err().to_string();
    assert!(
        error.contains("wide") && error.contains("line 2"),
        "{error}"
    );
}
