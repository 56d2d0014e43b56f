//! What each command promises.

use crate::{
    fixtures::{Gltf, TRIANGLE_OBJ, obj, sheet},
    workspace::{Workspace, number},
};
use bevy_progressive_mesh::mesh::SourceMesh;
use serde_json::json;

/// 512 triangles, in `in.obj` and baked in `in.pmesh`.
fn baked_sheet() -> Workspace {
    let workspace = Workspace::with("in.obj", obj(&sheet(16, 0.1)));
    assert_eq!(workspace.json("bake in.obj -o in.pmesh")["triangles"], 512);
    workspace
}

/// Two equal meshes of 288 triangles: the first once at this scale, the second three times.
fn baked_scene(height: f32, scale: f32) -> Workspace {
    let mut gltf = Gltf::new();
    let [large, small] = [(); 2].map(|()| gltf.mesh(&sheet(12, height)));
    gltf.push(
        "nodes",
        json!({"mesh": large, "scale": [scale, scale, scale]}),
    );
    for place in 1..=3 {
        gltf.push(
            "nodes",
            json!({"mesh": small, "translation": [-2 * place, 0, 0]}),
        );
    }
    let workspace = Workspace::with("in.gltf", gltf.text());
    let report = workspace.json("bake in.gltf -o in.glb");
    assert_eq!(
        (&report["triangles"], &report["meshes"]),
        (&json!(4 * 288), &json!(2))
    );
    workspace
}

fn triangles_per_mesh(workspace: &Workspace, name: &str) -> Vec<usize> {
    workspace
        .model(name)
        .scene
        .meshes
        .iter()
        .map(SourceMesh::triangle_count)
        .collect()
}

#[test]
fn a_bake_is_the_same_on_any_number_of_threads() {
    let workspace = baked_scene(0.1, 1.0);
    let [one, three] = [1, 3].map(|threads| {
        assert_eq!(
            workspace
                .run(&format!("bake in.gltf -o out.pmesh --threads {threads}"))
                .1,
            ""
        );
        workspace.read("out.pmesh")
    });
    assert_eq!(one, three);
}

#[test]
fn extract_gives_the_finest_cut_within_the_count_and_bounds_its_distance() {
    let workspace = baked_sheet();
    for (target, max) in [("--triangles 101", 101.0), ("--ratio 0.1", 51.0)] {
        let cut = workspace.json(&format!("extract in.pmesh -o out.obj {target}"));
        assert!(
            (max - 1.0..=max).contains(&number(&cut, "triangles")),
            "{cut}"
        );
        assert_eq!(
            triangles_per_mesh(&workspace, "out.obj"),
            [number(&cut, "triangles") as usize]
        );
        let measured = number(&workspace.json("compare in.obj out.obj"), "peak");
        assert!(
            0.0 < measured && measured <= number(&cut, "error") + 1e-6,
            "{measured} in {cut}"
        );
        assert!(
            number(&cut, "error") < 1.25 * measured,
            "the bound is loose: {measured} in {cut}"
        );
        assert_eq!(
            workspace.json(&format!("extract in.obj -o direct.obj {target}")),
            cut
        );
    }
    let full = workspace.json("extract in.pmesh -o out.ply --triangles 9999");
    assert_eq!(
        full,
        json!({"triangles": 512, "vertices": 289, "error": 0.0})
    );
    let base = workspace.json("extract in.pmesh -o out.ply --triangles 0");
    assert!(number(&base, "triangles") > 0.0);
    assert_eq!(
        workspace.json("extract in.pmesh -o out.ply --error 1e30"),
        base
    );
}

#[test]
fn a_reported_error_asked_for_again_is_just_enough() {
    let workspace = baked_scene(0.1, 3.3);
    let cut = workspace.json("extract in.glb -o out.ply --triangles 300");
    let error = number(&cut, "error");
    let again = workspace.json(&format!("extract in.glb -o out.ply --error {error}"));
    assert!(
        number(&again, "error") == error && number(&again, "triangles") <= 300.0,
        "{again}"
    );
    let finer = workspace.json(&format!(
        "extract in.glb -o out.ply --error {}",
        error.next_down()
    ));
    assert!(
        number(&finer, "error") < error && number(&finer, "triangles") > 300.0,
        "{finer}"
    );
}

#[test]
fn a_scene_is_cut_at_one_error_in_world_units() {
    let workspace = baked_scene(0.1, 10.0);
    let cut = workspace.json("extract in.glb -o out.glb --triangles 300");
    let [large, small] = triangles_per_mesh(&workspace, "out.glb")[..] else {
        panic!()
    };
    assert_eq!((large + 3 * small) as f64, number(&cut, "triangles"));
    assert!(
        (299..=300).contains(&(large + 3 * small)) && large > 3 * small,
        "{large} and {small}"
    );
    assert!(
        number(&workspace.json("compare in.gltf out.glb"), "peak") <= number(&cut, "error") + 1e-5
    );
}

#[test]
fn meshes_that_tie_in_error_share_the_triangles() {
    let workspace = baked_scene(0.0, 1.0);
    let cut = workspace.json("extract in.glb -o out.glb --ratio 0.5");
    assert!(
        (575.0..=576.0).contains(&number(&cut, "triangles")),
        "{cut}"
    );
    let [first, second] = triangles_per_mesh(&workspace, "out.glb")[..] else {
        panic!()
    };
    assert!(first.abs_diff(second) <= 8, "{first} and {second}");
}

#[test]
fn a_blend_keeps_the_triangles_and_ends_at_the_cut_of_half() {
    let workspace = baked_sheet();
    let plain = workspace.json("extract in.pmesh -o plain.ply --triangles 200");
    let half = number(&plain, "triangles") as u32 / 2;
    workspace.run(&format!("extract in.pmesh -o half.ply --triangles {half}"));
    for blend in [0.5, 1.0] {
        let blended = workspace.json(&format!(
            "extract in.pmesh -o blended.ply --triangles 200 --blend {blend}"
        ));
        assert_eq!(blended["triangles"], plain["triangles"]);
        assert!(
            number(&workspace.json("compare in.obj blended.ply"), "peak")
                <= number(&blended, "error") + 1e-6
        );
        let from_half = number(&workspace.json("compare half.ply blended.ply"), "rms");
        assert_eq!(from_half < 1e-5, blend == 1.0, "{from_half} at {blend}");
    }
}

#[test]
fn baked_data_is_used_unless_settings_are_given() {
    let workspace = baked_sheet();
    workspace.write("locked.ron", "(lock_border: true)");
    workspace.write(
        "default.ron",
        "\u{feff}()\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    workspace.run("bake in.obj -o locked.glb --settings locked.ron");
    let base = |settings| {
        number(
            &workspace.json(&format!(
                "extract locked.glb -o out.ply --triangles 0 {settings}"
            )),
            "triangles",
        )
    };
    // A border of 64 edges needs 62 triangles.
    assert!(base("") >= 62.0);
    assert!(base("--settings default.ron") < 62.0);
}

#[test]
fn info_lists_levels_and_polygon_sizes() {
    let workspace = baked_sheet();
    let report = workspace.json("info in.pmesh");
    let levels = report["meshes"][0]["levels"].as_array().unwrap();
    assert!(levels.len() > 3, "{report}");
    assert!(
        levels.is_sorted_by(|a, b| number(a, "triangles") > number(b, "triangles")
            && number(a, "error") <= number(b, "error"))
    );

    workspace.write(
        "mixed.obj",
        format!("{TRIANGLE_OBJ}v -1 1 0\nv -1 0 0\nf 1 3 4 5"),
    );
    assert_eq!(
        workspace.json("info mixed.obj")["meshes"][0]["levels"][0]["polygons"],
        json!({"3": 1, "4": 1})
    );
    assert!(workspace.run("info mixed.obj").0.contains("3: 1, 4: 1"));
}

#[test]
fn compare_measures_in_the_inputs_units() {
    let rectangle = |z| format!("v 0 0 {z}\nv 3 0 {z}\nv 3 4 {z}\nv 0 4 {z}\nf 1 2 3 4");
    let workspace = Workspace::with("a.obj", rectangle(0.0));
    workspace.write("b.obj", rectangle(0.25));
    let report = workspace.json("compare a.obj b.obj");
    for (key, expected) in [
        ("rms", 0.25),
        ("hausdorff", 0.25),
        ("peak", 0.25),
        ("diagonal", 5.0),
    ] {
        assert!((number(&report, key) - expected).abs() < 1e-4, "{report}");
    }
    assert!(
        workspace
            .run("compare a.obj b.obj")
            .0
            .starts_with("rms        0.2500  (50.00 thousandths")
    );
}
