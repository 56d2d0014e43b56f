//! Polygons, regions and marks, from the command line.

use crate::{
    fixtures::{Gltf, obj, sheet},
    real_models,
    workspace::{Workspace, number},
};
use bevy_progressive_mesh::{formats::polygons, mesh::SourceMesh};
use serde_json::json;
use std::io::Cursor;

/// The corners of each face of an OBJ file, as numbers.
fn faces(obj: &[u8]) -> Vec<Vec<[f32; 3]>> {
    let (mut positions, mut faces) = (Vec::new(), Vec::new());
    for line in String::from_utf8_lossy(obj).lines() {
        let mut words = line.split_whitespace();
        match words.next() {
            Some("v") => positions.push([(); 3].map(|_| words.next().unwrap().parse().unwrap())),
            Some("f") => {
                let indices = words.map(|word| word.split('/').next().unwrap().parse::<usize>());
                faces.push(indices.map(|index| positions[index.unwrap() - 1]).collect());
            }
            _ => {}
        }
    }
    faces
}

fn triangles(mesh: &SourceMesh) -> Vec<[[u32; 3]; 3]> {
    let turned = |corners: [glam::Vec3; 3]| {
        let mut corners = corners.map(|it| it.to_array().map(f32::to_bits));
        let first = (0..3).min_by_key(|&it| corners[it]).unwrap();
        corners.rotate_left(first);
        corners
    };
    let mut triangles: Vec<_> = mesh.corners().map(turned).collect();
    triangles.sort_unstable();
    triangles
}

/// Twisted quads, a twisted comb from each of its corners, and a disc of 300 corners.
fn polygon_obj() -> String {
    let mut text: String = obj(&sheet(12, 0.1))
        .lines()
        .filter(|it| it.starts_with('v'))
        .map(|it| format!("{it}\n"))
        .collect();
    for first in (0..144).map(|cell| cell / 12 * 13 + cell % 12 + 1) {
        text += &format!("f {first} {} {} {}\n", first + 1, first + 14, first + 13);
    }
    let mut count = 169;
    let mut add = |corners: Vec<[f32; 3]>| {
        text.extend(corners.iter().map(|[x, y, z]| format!("v {x} {y} {z}\n")));
        text += "f";
        text.extend((1..=corners.len()).map(|corner| format!(" {}", count + corner)));
        text += "\n";
        count += corners.len();
    };
    let mut comb = [
        [0, 0],
        [5, 0],
        [5, 3],
        [4, 3],
        [4, 1],
        [1, 1],
        [1, 3],
        [0, 3u8],
    ];
    for copy in 1..=8u8 {
        let corners = comb.map(|it| it.map(|it| f32::from(it) / 5.0));
        add(corners
            .map(|[x, y]| [x, y, f32::from(copy) + 0.05 * x * y])
            .into());
        comb.rotate_left(1);
    }
    let disc = (0..300).map(|it| glam::Vec2::from_angle(it as f32 * std::f32::consts::TAU / 300.0));
    add(disc.map(|it| [it.x, it.y, -1.0]).collect());
    text
}

#[test]
fn polygons_come_back_exactly_and_every_cut_reads_back_as_its_own_triangles() {
    let workspace = Workspace::with("in.obj", polygon_obj());
    for method in ["NormalSweep()", "Quadric"] {
        workspace.write("s.ron", format!("(method: {method})"));
        workspace.run("bake in.obj -o in.pmesh --settings s.ron");
        workspace.run("extract in.pmesh -o full.ply --ratio 1");
        workspace.run("extract full.ply -o full.obj --ratio 1 --settings s.ron");
        assert_eq!(
            faces(&workspace.read("full.obj")),
            faces(&workspace.read("in.obj"))
        );
        for ratio in [0.7, 0.3, 0.1] {
            let [glb, obj, ply] = ["glb", "obj", "ply"].map(|format| {
                workspace.run(&format!("extract in.pmesh -o cut.{format} --ratio {ratio}"));
                workspace
                    .model(&format!("cut.{format}"))
                    .scene
                    .meshes
                    .remove(0)
            });
            assert!(triangles(&obj) == triangles(&ply), "{method} at {ratio}");
            // A flat polygon may be divided anew, and is the same surface.
            let distance = workspace.json("compare cut.glb cut.obj");
            assert!(
                number(&distance, "peak") < 1e-4,
                "{method} at {ratio}: {distance}"
            );
            assert_eq!(obj.triangle_count(), glb.triangle_count());
            assert!(polygons(&obj.parts[0]).any(|it| it.as_ref().len() > 3));
        }
    }
    let info = workspace.json("info in.obj --settings s.ron");
    assert_eq!(
        info["meshes"][0]["levels"][0]["polygons"],
        json!({"4": 144, "8": 8, "300": 1})
    );
}

/// White in the quarter where u and v are under a half, and else black.
fn quarter_png() -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let image = image::GrayImage::from_fn(64, 64, |x, y| [255 * u8::from(x < 32 && y < 32)].into());
    image.write_to(&mut bytes, image::ImageFormat::Png).unwrap();
    bytes.into_inner()
}

/// Two flat sheets of 512 triangles. The first stands at X = 10, and has an embedded texture, UVs
/// and an attribute that marks where X is under a half. The second is bare.
fn two_sheets() -> Workspace {
    let (mut gltf, part) = (Gltf::new(), sheet(16, 0.0));
    let meshes = [gltf.mesh(&part), gltf.mesh(&part)];
    let uvs: Vec<_> = part.positions.iter().flat_map(|it| [it.x, it.y]).collect();
    let marks: Vec<_> = part
        .positions
        .iter()
        .map(|it| f32::from(it.x < 0.51))
        .collect();
    let (uvs, marks) = (gltf.floats("VEC2", &uvs), gltf.floats("SCALAR", &marks));
    let view = gltf.view(&quarter_png());
    gltf.push(
        "images",
        json!({"bufferView": view, "mimeType": "image/png"}),
    );
    gltf.push("textures", json!({"source": 0}));
    let shifted = json!({"KHR_texture_transform": {"offset": [0.5, 0.0]}});
    let texture = json!({"baseColorTexture": {"index": 0, "extensions": shifted}});
    gltf.push("materials", json!({"pbrMetallicRoughness": texture}));
    let primitive = &mut gltf.json["meshes"][0]["primitives"][0];
    primitive["material"] = json!(0);
    primitive["attributes"]["TEXCOORD_0"] = json!(uvs);
    primitive["attributes"]["_IMPORTANCE"] = json!(marks);
    gltf.push(
        "nodes",
        json!({"mesh": meshes[0], "translation": [10, 0, 0]}),
    );
    gltf.push("nodes", json!({"mesh": meshes[1]}));
    let workspace = Workspace::with("models/in.gltf", gltf.text());
    workspace.write("models/masks/quarter.png", quarter_png());
    workspace
}

#[test]
fn marks_reach_the_bake_from_a_file_of_several_meshes() {
    let workspace = two_sheets();
    for (area, locked) in [
        (r#"Attribute(name: "_IMPORTANCE")"#, 256.0),
        (r#"Mask(path: "masks/quarter.png")"#, 128.0),
        ("Box(min: (9, -1, -1), max: (10.26, 2, 1))", 128.0),
    ] {
        workspace.write(
            "s.ron",
            format!("(importance: [(area: {area}, lock: true)])"),
        );
        let info = workspace.json("info models/in.gltf --settings s.ron");
        let base = |mesh: usize| {
            number(
                info["meshes"][mesh]["levels"]
                    .as_array()
                    .unwrap()
                    .last()
                    .unwrap(),
                "triangles",
            )
        };
        assert!(
            (locked - 4.0..locked + 40.0).contains(&base(0)),
            "{area}: {}",
            base(0)
        );
        assert_eq!(base(1), 2.0, "{area}");
    }
    for (settings, missing) in [
        (
            r#"(importance: [(area: Attribute(name: "_HEAT"))])"#,
            "_HEAT",
        ),
        (
            r#"(importance: [(area: Mask(path: "lost.png"))])"#,
            "lost.png",
        ),
        (r#"(method: Regions(texture: "in.gltf"))"#, "cannot be read"),
    ] {
        workspace.write("s.ron", settings);
        let message = workspace.failure("bake models/in.gltf -o out.pmesh --settings s.ron", 1);
        assert!(
            message.contains(missing) && message.contains("in.gltf"),
            "{message}"
        );
    }
}

#[test]
fn settings_that_miss_the_model_are_warned_of() {
    let workspace = two_sheets();
    let warnings = |settings: &str| {
        workspace.write("s.ron", settings);
        let (_, warnings) = workspace.run("info models/in.gltf --settings s.ron");
        warnings.lines().map(str::to_owned).collect::<Vec<_>>()
    };
    // The first sphere is on one of the meshes, and the second between them.
    let [on, off] = [10, 5].map(|x| format!("(area: Sphere(center: ({x}, 0, 0), radius: 1))"));
    assert!(warnings(&format!("(importance: [{on}])")).is_empty());
    assert_eq!(
        warnings(&format!(
            r#"(importance: [{on}, {off}], meshes: {{"Haed": ()}})"#
        )),
        [
            "warning: the setting `importance[1]` has no effect: its area holds no vertex",
            r#"warning: the setting `meshes["Haed"]` has no effect: no mesh has that name"#,
        ]
    );
    let [on, off] = [10.7, 5.0].map(|x| format!("(at: ({x}, 0.2, 0), weight: 9)"));
    assert_eq!(
        warnings(&format!("(method: Regions(weights: [{on}, {off}]))")),
        ["warning: the setting `method.weights[1]` has no effect: its point is near no mesh"]
    );
}

#[test]
fn regions_are_listed_and_written_as_colours() {
    let workspace = two_sheets();
    let weight_at = "(method: Regions(weights: [(at: (10.7, 0.2, 0), weight: 9)]))";
    workspace.write("s.ron", weight_at);
    let report = workspace.json("regions models/in.gltf -o out.ply --settings s.ron");
    let regions = report["regions"].as_array().unwrap();
    let weights: Vec<_> = regions.iter().map(|it| number(it, "weight")).collect();
    assert_eq!(weights, [9.0, 1.0, 1.0], "{report}");
    assert!(
        (number(&regions[0], "area") - 0.25).abs() < 0.01,
        "{report}"
    );
    assert!(
        (regions[0]["point"][0].as_f64().unwrap() - 10.75).abs() < 0.05,
        "{report}"
    );

    let color: Vec<_> = (regions[0]["color"].as_array().unwrap().iter())
        .map(|it| it.as_u64().unwrap() as u8)
        .chain([255])
        .collect();
    let corners = workspace
        .read("out.ply")
        .windows(4)
        .filter(|it| *it == color)
        .count();
    assert!((3 * 124..=3 * 132).contains(&corners), "{corners}");
}

#[test]
fn real_quad_meshes_keep_their_polygons() {
    let Some(models) = real_models::folder() else {
        return;
    };
    for name in [
        "beast",
        "spot_quadrangulated",
        "spot_control_mesh",
        "suzanne",
        "concave_polygon",
    ] {
        let path = real_models::file(&models, &format!("polygons/{name}.obj"));
        let source = std::fs::read(path).unwrap();
        let workspace = Workspace::with("in.obj", &source);
        workspace.write("s.ron", "(method: NormalSweep(threshold: 0.99))");
        workspace.run("bake in.obj -o in.pmesh --settings s.ron");
        let [full, cut] = [1.0, 0.7].map(|ratio| {
            workspace.run(&format!("extract in.pmesh -o out.obj --ratio {ratio}"));
            faces(&workspace.read("out.obj"))
        });
        assert!(full == faces(&source), "{name}");
        let large = cut.iter().filter(|face| face.len() > 3).count();
        assert!(2 * large > cut.len(), "{name}: {large} of {}", cut.len());
    }
}
