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
    for (error, recorded) in [(1.0, 19_561), (4.0, 1_704), (16.0, 130)] {
        let triangles = terrain.mesh_within(error).triangles.len();
        assert_no_regression(&format!("an error of {error}"), triangles, recorded);
    }

    // The first view only splits. The second also collapses what the first needed.
    let mut front = Front::new(terrain.clone());
    for (x, direction, recorded) in [(100.0, Vec3::X, 4_501), (1900.0, Vec3::NEG_X, 4_766)] {
        let ground = terrain.field().height_at(x, 750.0).unwrap();
        front.advance(&[camera(Vec3::new(x, ground + 30.0, 750.0), direction, 300.0)]);
        assert_no_regression(
            &format!("the view from x = {x}"),
            front.triangle_count(),
            recorded,
        );
    }
}

/// A file, its keys, and for each vertical error in meters three triangle counts: those of Delatin, a greedy
/// Delaunay triangulator, and of `pmesh extract`, which both bound the error at the samples, and that of
/// `mesh_within`, which bounds it everywhere.
type RealMap = (&'static str, &'static str, &'static [(f32, [usize; 3])]);

const REAL_MAPS: [RealMap; 3] = [
    (
        "puget_sound_16bit.png",
        "cell_size: 160, height_scale: 0.1",
        &[
            (10.0, [832_062, 754_460, 859_656]),
            (30.0, [305_970, 225_780, 255_011]),
            (100.0, [54_844, 28_803, 29_985]),
        ],
    ),
    (
        "fuji_terrain_rgb.png",
        "cell_size: 60, encoding: TerrainRgb",
        &[
            (5.0, [123_173, 95_945, 108_301]),
            (30.0, [11_140, 6_110, 6_346]),
        ],
    ),
    (
        "grand_canyon_terrarium.png",
        "cell_size: 60, encoding: Terrarium",
        &[
            (5.0, [76_053, 73_492, 81_774]),
            (30.0, [18_102, 12_525, 13_719]),
        ],
    ),
];

#[test]
fn real_maps_take_at_most_four_fifths_of_the_triangles_of_delatin() {
    let Some(models) = real_models::folder() else {
        return;
    };
    let mut ratios = Vec::new();
    for (file, keys, cases) in REAL_MAPS {
        let path = real_models::file(&models, &format!("terrain/{file}"));
        let workspace = Workspace::with(file, std::fs::read(path).unwrap());
        workspace.write("a.terrain.ron", format!("(heightmap: {file:?}, {keys})"));
        workspace.run("bake a.terrain.ron -o a.pmesh");
        let terrain = BakedTerrain::from_bytes(&workspace.read("a.pmesh")).unwrap();
        for &(error, [delatin, extract, mesh_within]) in cases {
            let what = format!("{file} at {error} m");
            let extracted = assert_extracts_within(&workspace, "a.pmesh", "a.ply", error);
            assert_no_regression(&format!("`pmesh extract` of {what}"), extracted, extract);
            assert!(extracted < delatin, "Delatin needs fewer for {what}");
            let everywhere = terrain.mesh_within(error).triangles.len();
            assert_no_regression(&format!("`mesh_within` of {what}"), everywhere, mesh_within);
            ratios.push([extracted, everywhere].map(|count| count as f64 / delatin as f64));
        }
    }
    for kind in 0..2 {
        let product: f64 = ratios.iter().map(|it| it[kind]).product();
        let mean = product.powf(1.0 / ratios.len() as f64);
        assert!(mean <= 0.8, "{mean}");
    }
}
