//! OBJ, MTL, PLY and STL, in and out.

use crate::{
    fixtures::{
        FACET, Gltf, PANELS_MTL, PANELS_OBJ, QUAD_PLY, TRIANGLE, TRIANGLE_OBJ, json_of, obj, png,
        sheet,
    },
    workspace::Workspace,
};
use bevy_progressive_mesh::{
    BakeSettings,
    formats::{FormatError, ObjFile, read_ply, read_stl},
    mesh::{Part, Semantic, SourceMesh},
};
use glam::Vec3;
use serde_json::json;

fn panels(encode: impl Fn(&str) -> Vec<u8>) -> SourceMesh {
    let mut file = ObjFile::parse(&encode(PANELS_OBJ)).unwrap();
    assert_eq!(file.material_libraries(), ["materials/my panels.mtl"]);
    assert_eq!(file.undefined_materials(), ["Material #1", "glass"]);
    file.add_material_library("materials/my panels.mtl", &encode(PANELS_MTL))
        .unwrap();
    file.into_mesh()
}

fn values(part: &Part, semantic: Semantic, vertex: usize) -> &[f32] {
    part.attribute(&semantic).unwrap().get(vertex)
}

#[test]
fn an_obj_file_has_one_part_for_each_material() {
    let mesh = panels(|text| text.into());
    let [wood, glass] = &mesh.parts[..] else {
        panic!("{mesh:?}")
    };
    assert_eq!(mesh.name, "Tür");
    assert_eq!(wood.continues_polygon, [false, true, false]);
    assert_eq!(values(wood, Semantic::Uv(0), 0), [0.0, 0.75]);
    assert_eq!(values(wood, Semantic::Uv(0), 1), [1.0, 1.0]);
    assert_eq!(wood.material.base_color, [0.5, 0.5, 0.5, 1.0]);
    assert_eq!(
        wood.material.texture.as_deref(),
        Some("materials/old wood.png")
    );
    assert_eq!(
        glass.corners().collect::<Vec<_>>(),
        [[Vec3::ZERO, Vec3::X, Vec3::X + Vec3::Y]]
    );
    assert!(glass.attributes.is_empty() && glass.material.cut_out);
    assert_eq!(glass.material.base_color, [0.0, 0.25, 1.0, 0.25]);
}

#[test]
fn a_ply_file_gives_polygons_linear_colours_and_flipped_uvs() {
    let part = read_ply(QUAD_PLY.as_bytes()).unwrap().parts.remove(0);
    assert_eq!(part.triangles, [[0, 1, 2], [0, 2, 3]]);
    assert_eq!(values(&part, Semantic::Uv(0), 0), [0.0, 0.75]);
    assert!(
        Vec3::from_slice(values(&part, Semantic::Color(0), 0))
            .abs_diff_eq(Vec3::new(1.0, 0.503, 0.0), 1e-3)
    );
}

#[test]
fn binary_ply_strips_read_in_both_byte_orders() {
    for (order, bytes) in [
        ("little", u32::to_le_bytes as fn(u32) -> [u8; 4]),
        ("big", u32::to_be_bytes),
    ] {
        let header = format!(
            "ply\nformat binary_{order}_endian 1.0\nelement nothing 9999999999\nelement vertex 6\nproperty float x\n\
             property float y\nproperty float z\nelement tristrips 1\nproperty list int int vertex_indices\nend_header\n"
        );
        let words = TRIANGLE.repeat(2).into_iter().map(f32::to_bits).chain([
            9,
            0,
            1,
            2,
            3,
            3,
            u32::MAX,
            3,
            4,
            5,
        ]);
        let file: Vec<u8> = header.bytes().chain(words.flat_map(bytes)).collect();
        let part = read_ply(&file).unwrap().parts.remove(0);
        assert_eq!(part.triangles, [[0, 1, 2], [2, 1, 3], [3, 4, 5]]);
        assert_eq!(part.positions[1], Vec3::X);
    }
}

#[test]
fn ply_texture_coordinates_may_stand_on_faces() {
    let file = QUAD_PLY
        .replace(
            "end_header",
            "property list uchar float texcoord\ncomment TextureFile maps\\a.png\nend_header",
        )
        .replace("4 0 1 2 3", "3 2 3 0 6 0.5 0.25 0 0 0 0");
    let part = read_ply(file.as_bytes()).unwrap().parts.remove(0);
    assert_eq!(
        (part.positions[0], values(&part, Semantic::Uv(0), 0)),
        (Vec3::X + Vec3::Y, &[0.5, 0.75][..])
    );
    assert_eq!(part.material.texture.as_deref(), Some("maps/a.png"));
}

#[test]
fn binary_stl_that_starts_with_solid_equals_ascii_with_two_solids() {
    let ascii = format!(
        "solid\n{FACET}endsolid\nSOLID b\n{}ENDSOLID b\n",
        FACET.to_uppercase()
    );
    let facet = [&[0; 12], bytemuck::cast_slice(&TRIANGLE), &[0; 2][..]].concat();
    let binary = [
        format!("{:79}\n", "solid b").as_bytes(),
        &2u32.to_le_bytes(),
        &facet,
        &facet,
    ]
    .concat();
    let mesh = read_stl(&binary).unwrap();
    assert_eq!(mesh.triangle_count(), 2);
    assert_eq!(read_stl(ascii.as_bytes()).unwrap(), mesh);
}

#[test]
fn text_reads_the_same_however_it_was_saved() {
    let ways: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace('\n', "\r").into(),
        |text| {
            text.lines()
                .map(|line| format!("\n  {} \n", line.replacen(' ', "\t", 1)))
                .collect::<String>()
                .into()
        },
        |text| text.chars().map(|character| character as u8).collect(),
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
    ];
    let stl = format!("solid Tür\n{FACET}endsolid\n");
    for saved in ways {
        assert_eq!(panels(saved), panels(|text| text.into()));
        assert_eq!(
            read_ply(&saved(QUAD_PLY)).unwrap(),
            read_ply(QUAD_PLY.as_bytes()).unwrap()
        );
        assert_eq!(
            read_stl(&saved(&stl)).unwrap(),
            read_stl(stl.as_bytes()).unwrap()
        );
    }
}

#[test]
fn every_output_gives_back_the_exact_positions() {
    let mut part = sheet(5, 0.1);
    part.positions[0] = Vec3::new(-0.0, 1e-30, -1.234_567_9e10);
    let workspace = Workspace::with("IN.OBJ", obj(&part));
    let bits = |corners: Vec<[Vec3; 3]>| bytemuck::cast_slice::<_, u32>(&corners).to_vec();
    for output in ["out.obj", "out.PLY", "out.glb"] {
        assert_eq!(
            workspace.json(&format!("extract IN.OBJ -o {output} --ratio 1"))["vertices"],
            36
        );
        assert_eq!(
            bits(workspace.model(output).world_triangles().unwrap()),
            bits(part.corners().collect())
        );
    }
}

#[test]
fn materials_and_textures_follow_the_model_to_its_output() {
    let workspace = Workspace::with("in/panels.obj", PANELS_OBJ);
    workspace.write("in/materials/MY PANELS.MTL", PANELS_MTL);
    workspace.write("in/materials/old wood.png", png());
    for output in ["out.obj", "out.glb"] {
        assert_eq!(
            workspace
                .run(&format!("extract in/panels.obj -o {output} --ratio 1"))
                .1,
            ""
        );
        let parts = workspace.model(output).scene.meshes.remove(0).parts;
        assert_eq!(values(&parts[0], Semantic::Uv(0), 0), [0.0, 0.75]);
        assert_eq!(parts[1].material.base_color, [0.0, 0.25, 1.0, 0.25]);
    }
    let wood = &workspace.model("out.obj").scene.meshes[0].parts[0].material;
    assert_eq!(wood.texture.as_deref(), Some("in/materials/old wood.png"));
    assert_eq!(
        json_of(&workspace.read("out.glb"))["images"][0]["mimeType"],
        "image/png"
    );
}

#[test]
fn a_missing_library_or_texture_is_one_warning() {
    let workspace = Workspace::with("in.obj", format!("mtllib a.mtl\nusemtl a\n{TRIANGLE_OBJ}"));
    for missing in ["a.mtl", "a.png"] {
        let (_, warnings) = workspace.run("bake in.obj -o out.glb");
        assert!(
            warnings.starts_with("warning: ") && warnings.contains(missing),
            "{warnings}"
        );
        assert_eq!(warnings.lines().count(), 1, "{warnings}");
        workspace.write("a.mtl", "newmtl a\nmap_Kd a.png");
    }
}

#[test]
fn a_mirrored_instance_still_faces_along_its_normals_and_names_stay_text() {
    let mut gltf = Gltf::triangle();
    let name = "a\\\nf 1 1 1\u{1b}[2J";
    gltf.json["meshes"][0]["primitives"][0]["attributes"]["NORMAL"] =
        gltf.floats("VEC3", &[0.0, 0.0, 1.0].repeat(3)).into();
    gltf.json["meshes"][0]["primitives"][0]["material"] =
        gltf.push("materials", json!({"name": name})).into();
    gltf.json["meshes"][0]["name"] = name.into();
    gltf.push(
        "nodes",
        json!({"mesh": 0, "scale": [2, 1, -3], "translation": [0, 0, 5]}),
    );
    let workspace = Workspace::with("in.gltf", gltf.text());
    for output in ["out.obj", "out.ply"] {
        workspace.run(&format!("extract in.gltf -o {output} --ratio 1"));
        let part = workspace.first_part(output);
        let expected = [Vec3::ZERO, Vec3::Y, Vec3::X * 2.0].map(|corner| corner + Vec3::Z * 5.0);
        assert_eq!(part.corners().collect::<Vec<_>>(), [expected]);
        assert_eq!(values(&part, Semantic::Normal, 0), [0.0, 0.0, -1.0]);
    }
    assert!(!workspace.run("info in.gltf").0.contains('\u{1b}'));
}

#[test]
fn any_one_damaged_byte_or_early_end_gives_an_error_or_a_valid_mesh() {
    let workspace = Workspace::with("in.ply", QUAD_PLY);
    workspace.run("extract in.ply -o binary.ply --ratio 1");
    let readers: [(Vec<u8>, fn(&[u8]) -> Result<SourceMesh, FormatError>); 5] = [
        (PANELS_OBJ.into(), |bytes| {
            Ok(ObjFile::parse(bytes)?.into_mesh())
        }),
        (PANELS_MTL.into(), |bytes| {
            let mut file = ObjFile::parse(PANELS_OBJ.as_bytes())?;
            file.add_material_library("a.mtl", bytes)?;
            Ok(file.into_mesh())
        }),
        (QUAD_PLY.into(), read_ply),
        (workspace.read("binary.ply"), read_ply),
        (format!("solid a\n{FACET}endsolid").into(), read_stl),
    ];
    for (whole, read) in readers {
        assert!(read(&whole).is_ok(), "the undamaged file is refused");
        for offset in 0..whole.len() {
            let (before, after) = (&whole[..offset], &whole[offset + 1..]);
            let damaged = b"\0\n 09-/\\#e\xff".map(|byte| [before, &[byte], after].concat());
            for bytes in damaged.iter().map(Vec::as_slice).chain([before]) {
                match read(bytes) {
                    Ok(mesh) => assert!(mesh.triangle_count() > 0 && mesh.validate().is_ok()),
                    Err(error) => assert_eq!(error.to_string().lines().count(), 1, "{error}"),
                }
            }
        }
    }
}

#[test]
fn a_path_in_settings_may_have_backslashes_and_a_name_keeps_its_escapes() {
    for (typed, path) in [
        (r"maps\hull.png", "maps/hull.png"),
        (r"maps\tile.png", "maps/tile.png"),
        (r"maps\\tile.png", "maps/tile.png"),
        (r"h\u{f6}he.png", "höhe.png"),
    ] {
        let mask = format!(r#"importance: [(area: Mask(path: "{typed}"))]"#);
        let regions = format!(r#"method: Regions(texture: "{typed}")"#);
        for keys in [mask, regions] {
            let text = format!(r#"(meshes: {{"a\"\t\\": ({keys})}})"#);
            let mesh = SourceMesh::default().with_name("a\"\t\\");
            let settings = BakeSettings::from_ron(&text).unwrap();
            assert_eq!(settings.picture_paths(&mesh), [path], "{text}");
        }
    }
}

#[test]
fn a_vertex_that_no_triangle_uses_reaches_no_output() {
    let positions = [&[f32::NAN; 3][..], &TRIANGLE].concat();
    let mut gltf = Gltf::new();
    gltf.mesh(&Part::new(
        bytemuck::pod_collect_to_vec(&positions),
        vec![[1, 2, 3]],
    ));
    let workspace = Workspace::with("in.gltf", gltf.text());
    let model = workspace.model("in.gltf");
    let outputs = ["out.obj", "out.ply", "out.glb", "baked.glb"];
    for name in &outputs[..3] {
        let written = model.write_cut(&workspace.path(name), model.scene.meshes.clone());
        assert_eq!(written.unwrap().vertices, 3, "{name}");
    }

    let header = "ply\nformat binary_little_endian 1.0\nelement vertex 4\nproperty float x\nproperty float y\n\
                  property float z\nelement face 1\nproperty list uchar uchar vertex_indices\nend_header\n";
    let body = positions.iter().flat_map(|it| it.to_le_bytes());
    workspace.write(
        "in.ply",
        Vec::from_iter(header.bytes().chain(body).chain([3, 1, 2, 3])),
    );
    workspace.run("bake in.ply -o baked.glb");
    for name in outputs {
        let part = &workspace.model(name).scene.meshes[0].parts[0];
        assert_eq!(
            bytemuck::cast_slice::<_, f32>(&part.positions),
            TRIANGLE,
            "{name}"
        );
        assert_eq!(part.triangles, [[0, 1, 2]]);
    }
}
