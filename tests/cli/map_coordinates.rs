//! Surveys in map coordinates keep their millimeters in every format.

use crate::{
    fixtures::{Gltf, sheet},
    workspace::{Workspace, number},
};
use bevy_progressive_mesh::formats::{ObjFile, Warning};
use glam::{DQuat, DVec3};
use serde_json::json;

const PLACE: DVec3 = DVec3::new(512_345.678, 5_412_345.678, 300.123);

/// The triangles of a wavy sheet of this size at [`PLACE`].
fn survey(size: f64) -> Vec<[DVec3; 3]> {
    let place = |corner: glam::Vec3| PLACE + corner.as_dvec3() * size;
    sheet(6, 0.1).corners().map(|it| it.map(place)).collect()
}

/// The survey in each format that can hold it.
fn files(triangles: &[[DVec3; 3]]) -> [(&'static str, Vec<u8>); 4] {
    let lines = |start: &str, corners: &[DVec3]| {
        String::from_iter(
            corners
                .iter()
                .map(|it| format!("{start}{} {} {}\n", it.x, it.y, it.z)),
        )
    };
    let (corners, count) = (triangles.as_flattened(), triangles.len());
    let faces = |start: &str, first: usize| {
        let firsts = (first..3 * count).step_by(3);
        String::from_iter(firsts.map(|at| format!("{start} {at} {} {}\n", at + 1, at + 2)))
    };
    let header = |format: &str, kind: &str| {
        format!(
            "ply\nformat {format} 1.0\nelement vertex {}\nproperty {kind} x\nproperty {kind} y\nproperty {kind} z\n\
             element face {count}\nproperty list uchar uchar vertex_indices\nend_header\n",
            corners.len()
        )
    };
    let binary_faces = (0..count as u8).flat_map(|face| [3, 3 * face, 3 * face + 1, 3 * face + 2]);
    let facet = |it: &[DVec3; 3]| {
        format!(
            "facet normal 0 0 1\nouter loop\n{}endloop\nendfacet\n",
            lines("vertex ", it)
        )
    };
    [
        // No face uses the last vertex.
        (
            "a.obj",
            (lines("v ", corners) + "v 0 0 0\n" + &faces("f", 1)).into(),
        ),
        (
            "ascii.ply",
            (header("ascii", "float") + &lines("", corners) + &faces("3", 0)).into(),
        ),
        (
            "binary.ply",
            [
                header("binary_little_endian", "double").as_bytes(),
                bytemuck::cast_slice(corners),
                &Vec::from_iter(binary_faces),
            ]
            .concat(),
        ),
        (
            "a.stl",
            format!(
                "solid a\n{}endsolid",
                String::from_iter(triangles.iter().map(facet))
            )
            .into(),
        ),
    ]
}

/// The largest distance from a vertex in the text of an OBJ file to the nearest of `corners`, or the reverse.
fn distance(obj: &[u8], corners: &[DVec3]) -> f64 {
    let lines = str::from_utf8(obj).unwrap().lines();
    let written = Vec::from_iter(
        lines
            .filter_map(|line| line.strip_prefix("v "))
            .map(|line| {
                DVec3::from_slice(&Vec::from_iter(
                    line.split(' ').map(|it| it.parse().unwrap()),
                ))
            }),
    );
    let one_way = |from: &[DVec3], to: &[DVec3]| {
        let nearest = |a: &DVec3| to.iter().map(|b| a.distance(*b)).fold(f64::MAX, f64::min);
        from.iter().map(nearest).fold(0.0, f64::max)
    };
    one_way(&written, corners).max(one_way(corners, &written))
}

/// Writes `input` in every format, and each of those as OBJ.
fn assert_survives_every_output(workspace: &Workspace, input: &str, corners: &[DVec3]) {
    for output in ["out.obj", "out.ply", "out.glb", "out.pmesh", "baked.glb"] {
        let (_, warnings) = workspace.run(&match output {
            "out.pmesh" | "baked.glb" => format!("bake {input} -o {output}"),
            _ => format!("extract {input} -o {output} --ratio 1"),
        });
        assert_eq!(warnings, "");
        workspace.run(&format!("extract {output} -o last.obj --ratio 1"));
        let moved = distance(&workspace.read("last.obj"), corners);
        assert!(moved < 1e-4, "{input} as {output} has moved by {moved}");
    }
}

#[test]
fn a_survey_survives_every_format() {
    let triangles = survey(10.0);
    for (name, content) in files(&triangles) {
        assert_survives_every_output(
            &Workspace::with(name, content),
            name,
            triangles.as_flattened(),
        );
    }
}

#[test]
fn so_do_nodes_in_map_coordinates() {
    let (mut gltf, part) = (Gltf::new(), sheet(3, 0.1));
    gltf.mesh(&part);
    let (turn, beside) = (
        DQuat::from_rotation_x(-1.0),
        PLACE + DVec3::new(1.234, 0.0, 0.0),
    );
    gltf.json["nodes"] = json!([
        {"rotation": turn.to_array(), "children": [1, 2]},
        {"mesh": 0, "translation": PLACE.to_array()},
        {"mesh": 0, "matrix": glam::DMat4::from_translation(beside).to_cols_array()},
    ]);
    let corners = [PLACE, beside].map(|place| {
        Vec::from_iter(
            part.positions
                .iter()
                .map(|it| turn * (place + it.as_dvec3())),
        )
    });
    assert_survives_every_output(
        &Workspace::with("a.gltf", gltf.text()),
        "a.gltf",
        &corners.concat(),
    );
}

#[test]
fn compare_sees_a_centimeter() {
    let lifted = Vec::from_iter(
        survey(10.0)
            .iter()
            .map(|it| it.map(|at| at + 0.01 * DVec3::Y)),
    );
    let workspace = Workspace::with("a.obj", &files(&survey(10.0))[0].1);
    workspace.write("b.obj", &files(&lifted)[0].1);
    let peak = number(&workspace.json("compare a.obj b.obj"), "peak");
    assert!((0.009..0.011).contains(&peak), "{peak}");
}

#[test]
fn a_survey_too_large_for_floats_gets_a_warning_and_an_error_that_covers_it() {
    let triangles = survey(400_000.0);
    for (name, content) in files(&triangles) {
        let workspace = Workspace::with(name, content);
        assert!(matches!(
            workspace.model(name).warnings[..],
            [Warning::Rounded(_)]
        ));
        let report = workspace.json(&format!("extract {name} -o out.obj --ratio 1"));
        let moved = distance(&workspace.read("out.obj"), triangles.as_flattened());
        // The output's own rounding is at most half a millimeter.
        let covered = moved - 5e-4..moved + 5e-4;
        assert!(
            moved > 1e-3 && covered.contains(&number(&report, "error")),
            "{moved}: {report}"
        );
    }
}

#[test]
fn a_mesh_that_is_read_alone_stays_in_the_coordinates_of_its_file() {
    let mesh = ObjFile::parse(&files(&survey(10.0))[0].1)
        .unwrap()
        .into_mesh();
    assert!(mesh.parts[0].positions[0].as_dvec3().distance(PLACE) < 0.5);
}
