//! Regression tests on the number of triangles that an error takes, and the comparison with Delatin.
//!
//! The counts are deterministic. After a change that lowers them, record the new ones here.

use crate::{
    baked,
    commands::assert_extracts_within,
    generators::{camera, landscape},
    real_models,
    workspace::Workspace,
};
use bevy_progressive_mesh::terrain::{BakedTerrain, Front};
use glam::Vec3;

/// How far above its recorded value a count may be.
const TOLERANCE_PERCENT: usize = 2;

#[track_caller]
fn assert_no_regression(what: &str, triangles: usize, recorded: usize) {
    assert!(
        triangles * 100 <= recorded * (100 + TOLERANCE_PERCENT),
        "{what} takes {triangles} triangles, more than {TOLERANCE_PERCENT}% over the recorded {recorded}"
    );
}

#[test]
fn a_generated_map_at_fixed_errors_and_in_a_view() {
    let terrain = baked(landscape(200, 150, 1));
    for (error, recorded) in [(1.0, 18_969), (4.0, 1_634), (16.0, 121)] {
        let triangles = terrain.mesh_within(error).triangles.len();
        assert_no_regression(&format!("an error of {error}"), triangles, recorded);
    }

    // The first view only splits. The second also collapses what the first needed.
    let mut front = Front::new(terrain.clone());
    for (x, direction, recorded) in [(100.0, Vec3::X, 4_191), (1900.0, Vec3::NEG_X, 4_609)] {
        let ground = terrain.field().height_at(x, 750.0).unwrap();
        front.advance(&[camera(Vec3::new(x, ground + 30.0, 750.0), direction, 300.0)]);
        assert_no_regression(
            &format!("the view from x = {x}"),
            front.triangle_count(),
            recorded,
        );
    }
}

/// The triangles that a real height map takes at one vertical error.
struct Recorded {
    error_in_meters: f32,
    /// By Delatin, a greedy Delaunay triangulator, which bounds the error at the samples.
    delatin: usize,
    /// By `pmesh extract`, which also bounds it at the samples.
    extract: usize,
    /// By `mesh_within`, which bounds it everywhere.
    mesh_within: usize,
}

#[track_caller]
fn check_real_map(file: &str, keys: &str, cases: &[Recorded]) {
    let Some(models) = real_models::folder() else {
        return;
    };
    let path = real_models::file(&models, &format!("terrain/{file}"));
    let workspace = Workspace::with(file, std::fs::read(path).unwrap());
    workspace.write("a.terrain.ron", format!("(heightmap: {file:?}, {keys})"));
    workspace.run("bake a.terrain.ron -o a.pmesh");
    let terrain = BakedTerrain::from_bytes(&workspace.read("a.pmesh")).unwrap();

    for case in cases {
        let error = case.error_in_meters;
        let what = format!("{file} at {error} m");
        let extracted = assert_extracts_within(&workspace, "a.pmesh", "a.ply", error);
        assert_no_regression(
            &format!("`pmesh extract` of {what}"),
            extracted,
            case.extract,
        );
        assert!(extracted < case.delatin, "Delatin needs fewer for {what}");
        let everywhere = terrain.mesh_within(error).triangles.len();
        assert_no_regression(
            &format!("`mesh_within` of {what}"),
            everywhere,
            case.mesh_within,
        );
    }
}

#[test]
fn puget_sound_takes_fewer_triangles_than_with_delatin() {
    let cases = [
        Recorded {
            error_in_meters: 10.0,
            delatin: 832_062,
            extract: 753_689,
            mesh_within: 848_365,
        },
        Recorded {
            error_in_meters: 30.0,
            delatin: 305_970,
            extract: 215_646,
            mesh_within: 240_290,
        },
        Recorded {
            error_in_meters: 100.0,
            delatin: 54_844,
            extract: 28_550,
            mesh_within: 29_730,
        },
    ];
    check_real_map(
        "puget_sound_16bit.png",
        "cell_size: 160, height_scale: 0.1",
        &cases,
    );
}

#[test]
fn fuji_takes_fewer_triangles_than_with_delatin() {
    let cases = [
        Recorded {
            error_in_meters: 5.0,
            delatin: 123_173,
            extract: 94_186,
            mesh_within: 105_258,
        },
        Recorded {
            error_in_meters: 30.0,
            delatin: 11_140,
            extract: 6_062,
            mesh_within: 6_312,
        },
    ];
    check_real_map(
        "fuji_terrain_rgb.png",
        "cell_size: 60, encoding: TerrainRgb",
        &cases,
    );
}

#[test]
fn grand_canyon_takes_fewer_triangles_than_with_delatin() {
    let cases = [
        Recorded {
            error_in_meters: 5.0,
            delatin: 76_053,
            extract: 73_713,
            mesh_within: 82_172,
        },
        Recorded {
            error_in_meters: 30.0,
            delatin: 18_102,
            extract: 12_027,
            mesh_within: 13_125,
        },
    ];
    check_real_map(
        "grand_canyon_terrarium.png",
        "cell_size: 60, encoding: Terrarium",
        &cases,
    );
}
