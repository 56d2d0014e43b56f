//! The `pmesh` command on terrains.

use crate::{
    generators::*,
    images::raw,
    oracle::*,
    workspace::{Workspace, number},
};
use bevy_progressive_mesh::{formats::TerrainFile, terrain::HeightField};

/// Of the map in `workspace`, at full detail.
const TRIANGLES: f64 = 2.0 * 39.0 * 29.0;

/// A folder with `a.terrain.ron`, and the height map of 40 × 30 samples that it names.
fn workspace() -> Workspace {
    let settings = r#"(heightmap: "maps/a.r16", size: (40, 30), cell_size: 10, height_scale: 0.1)"#;
    let workspace = Workspace::with("a.terrain.ron", settings);
    let heights = (0..1200).map(|index| (hills(index % 40, index / 40, 1) * 10.0) as u16);
    workspace.write("maps/a.r16", raw(heights, u16::to_le_bytes));
    workspace
}

fn read_field(workspace: &Workspace, name: &str) -> HeightField {
    let (_, content) = TerrainFile::read(&workspace.path(name)).unwrap().unwrap();
    content.field().clone()
}

/// Runs `pmesh extract --error`, checks the mesh and the report, and returns the number of triangles.
pub fn assert_extracts_within(
    workspace: &Workspace,
    input: &str,
    output: &str,
    error: f32,
) -> usize {
    let report = workspace.json(&format!("extract {input} -o {output} --error {error}"));
    let triangles = workspace.model(output).world_triangles().unwrap();
    let field = read_field(workspace, input);
    assert_valid(&field, &triangles);
    assert_eq!(number(&report, "triangles"), triangles.len() as f64);
    let reported = number(&report, "error") as f32;
    let measured = max_sample_error(&field, &triangles);
    assert!(measured <= reported + 1e-9 && reported <= error);
    assert!(reported <= measured * 1.0001 + 1e-9, "the report is tight");
    triangles.len()
}

#[test]
fn extract_is_within_the_error_at_every_sample() {
    let workspace = workspace();
    let report = workspace.json("bake a.terrain.ron -o a.pmesh --threads 2");
    assert_eq!(number(&report, "triangles"), TRIANGLES);
    for (output, error) in [("a.obj", 0.0), ("a.ply", 1.5), ("a.glb", 6.0)] {
        let [direct, from_bake] = ["a.terrain.ron", "a.pmesh"]
            .map(|input| assert_extracts_within(&workspace, input, output, error));
        assert_eq!(direct, from_bake);
    }
}

#[test]
fn extract_by_count_and_with_a_blend() {
    let workspace = workspace();
    let field = read_field(&workspace, "a.terrain.ron");
    let extract = |options: &str| {
        let report = workspace.json(&format!("extract a.terrain.ron -o a.ply {options}"));
        let triangles = workspace.model("a.ply").world_triangles().unwrap();
        assert_watertight(&field, &triangles);
        let measured = max_sample_error(&field, &triangles);
        let reported = number(&report, "error") as f32;
        assert!(
            (measured - reported).abs() <= reported * 1e-4 + 1e-9,
            "{measured} is reported as {reported}"
        );
        triangles
    };
    assert_eq!(extract("--ratio 1").len() as f64, TRIANGLES);
    let fine = extract("--triangles 500");
    let half_way = extract("--triangles 500 --blend 0.5");
    assert!((490..=500).contains(&fine.len()));
    assert!(fine.len() == half_way.len() && fine != half_way);
    let half = extract(&format!("--triangles {}", fine.len() / 2));
    let blended = extract("--triangles 500 --blend 1");
    assert_eq!(blended.len(), fine.len());
    let half = Surface::new(&half);
    for &corner in blended.as_flattened() {
        let (height, _) = half.under(corner).unwrap();
        assert!((height - corner.y).abs() < 1e-2, "{corner}");
    }
}

#[test]
fn info_and_compare() {
    let workspace = workspace();
    workspace.run("bake a.terrain.ron -o a.pmesh");
    let report = workspace.json("info a.terrain.ron");
    assert_eq!(report, workspace.json("info a.pmesh"));
    assert_eq!(number(&report["terrain"], "columns"), 40.0);
    assert_eq!(number(&report["meshes"][0]["levels"][0], "error"), 0.0);
    assert!(workspace.run("info a.pmesh").0.contains("40 × 30"));

    let same = workspace.json("compare a.terrain.ron a.pmesh");
    assert!(number(&same, "hausdorff") < 1e-3);
    workspace.run("extract a.pmesh -o a.obj --error 5");
    let cut = workspace.json("compare a.terrain.ron a.obj");
    // The error of 5 holds at the samples, and can be a little more between them.
    assert!((4.0..=5.25).contains(&number(&cut, "hausdorff")));
}

#[test]
fn a_failure_names_the_file_and_the_cause_and_leaves_nothing() {
    let workspace = workspace();
    workspace.run("bake a.terrain.ron -o a.pmesh");
    workspace.write("cut.pmesh", &workspace.read("a.pmesh")[..200]);
    workspace.write("bad.png", b"\x89PNG\r\n\x1a\n....");
    for (keys, words) in [
        (r#"heightmap: "gone.png""#, ["gone.png", "no such file"]),
        (r#"heightmap: "bad.png""#, ["bad.png", "as PNG"]),
        (r#"heightmap: "maps/a.r16""#, ["a.r16", "give `size`"]),
        (r#"heightmap: "maps""#, ["maps", "not a regular file"]),
        (r#"hieghtmap: "a.png""#, ["hieghtmap", "heightmap"]),
    ] {
        workspace.write("b.terrain.ron", format!("({keys})"));
        let message = workspace.failure("bake b.terrain.ron -o b.pmesh", 1);
        let mut words = words.iter().chain(&["b.terrain.ron"]);
        assert!(words.all(|word| message.contains(word)), "{message}");
    }
    for (arguments, words) in [
        ("info cut.pmesh", "cut.pmesh: the file is cut off"),
        ("bake a.pmesh -o a.pmesh", "never overwritten"),
        ("bake a.terrain.ron -o a.glb", ".pmesh, for a terrain"),
        ("bake a.pmesh -o b.pmesh --settings s.ron", "--settings"),
    ] {
        let message = workspace.failure(arguments, 1);
        assert!(message.contains(words), "{message}");
    }
}
