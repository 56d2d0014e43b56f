//! Settings, progress and cancelling.

use crate::{METHODS, baked, shapes::*};
use bevy_progressive_mesh::{
    BakeError, BakeSettings, ErrorWeights, Method, Placement, Progress, SettingsError, Topology,
    bake, mesh::SourceMesh,
};

#[test]
fn every_key_is_optional_and_read() {
    assert_eq!(BakeSettings::from_ron("()"), Ok(BakeSettings::default()));
    let text = r#"(
        method: Quadric, placement: Endpoint, topology: Preserve, lock_border: true,
        weights: (normal: 2.0), meshes: {"mast": (placement: Midpoint)},
    )"#;
    let expected = BakeSettings::default()
        .with_method(Method::Quadric)
        .with_placement(Placement::Endpoint)
        .with_topology(Topology::Preserve)
        .with_lock_border(true)
        .with_weights(ErrorWeights::default().with_normal(2.0))
        .with_mesh(
            "mast",
            BakeSettings::default().with_placement(Placement::Midpoint),
        );
    assert_eq!(BakeSettings::from_ron(text), Ok(expected));
}

#[test]
fn an_unknown_key_or_value_is_named() {
    for (text, unknown) in [
        ("(lock_boarder: true)", "lock_boarder"),
        ("(weights: (colour: 1.0))", "colour"),
        (r#"(meshes: {"mast": (metod: Quadric)})"#, "metod"),
        ("(method: Quadratic)", "Quadratic"),
    ] {
        let message = BakeSettings::from_ron(text).unwrap_err().to_string();
        assert!(message.contains(unknown), "{message}");
    }
}

#[test]
fn a_weight_out_of_range_stops_the_bake() {
    for weight in [-1.0, f32::NAN, f32::INFINITY] {
        let weights = ErrorWeights::default().with_color(weight);
        let settings = BakeSettings::default().with_weights(weights);
        let error = bake(&icosphere(0).into(), &settings, &Progress::default()).unwrap_err();
        let BakeError::Settings(SettingsError::OutOfRange { key, .. }) = error else {
            panic!("{error}");
        };
        assert_eq!(key, "weights.color");
    }
}

#[test]
fn a_weight_of_zero_ignores_its_attribute() {
    let source = striped_grid(16, 0.125).into();
    let error_at_eight_triangles = |color| {
        let weights = ErrorWeights::default().with_color(color);
        let baked = baked(&source, &BakeSettings::default().with_weights(weights));
        let level = baked.levels().iter().find(|level| level.triangles <= 8);
        level.unwrap().error()
    };
    assert!(error_at_eight_triangles(0.0) < 1e-4);
    assert!(error_at_eight_triangles(1.0) > 1e-2);
}

#[test]
fn a_mesh_takes_the_settings_under_its_name() {
    let general = BakeSettings::default();
    let special = BakeSettings::default().with_lock_border(true);
    let both = general.clone().with_mesh("ground", special.clone());
    let [ground, other] =
        ["ground", "other"].map(|it| SourceMesh::from(tile(8, 0.0)).with_name(it));
    assert!(baked(&ground, &both) == baked(&ground, &special));
    assert!(baked(&ground, &both) != baked(&ground, &general));
    assert!(baked(&other, &both) == baked(&other, &general));
}

#[test]
fn progress_adds_up_to_the_triangles() {
    for method in METHODS {
        let (progress, settings) = (
            Progress::default(),
            BakeSettings::default().with_method(method.clone()),
        );
        bake(&icosphere(3).into(), &settings, &progress).unwrap();
        let done = progress.triangles_done();
        assert!(done.abs_diff(1280) <= 64, "{method:?}: {done}");
    }
}

#[test]
fn a_bake_that_is_cancelled_beforehand_fails() {
    let progress = Progress::default();
    progress.cancel();
    let result = bake(&icosphere(2).into(), &BakeSettings::default(), &progress);
    assert_eq!(result.err(), Some(BakeError::Cancelled));
}

#[test]
fn a_bake_that_is_under_way_can_be_cancelled() {
    let source: SourceMesh = bumpy(icosphere(6), 0.2, 1).into();
    for method in METHODS {
        let (progress, settings) = (
            Progress::default(),
            BakeSettings::default().with_method(method.clone()),
        );
        let result = std::thread::scope(|scope| {
            let baking = scope.spawn(|| bake(&source, &settings, &progress));
            while progress.triangles_done() == 0 && !baking.is_finished() {
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            progress.cancel();
            baking.join().unwrap()
        });
        assert_eq!(result.err(), Some(BakeError::Cancelled), "{method:?}");
        assert!(
            progress.triangles_done() < source.triangle_count() as u64,
            "{method:?}"
        );
    }
}

#[test]
fn the_manuals_settings_are_the_defaults() {
    let manual = include_str!("../../docs/importing.md");
    let ron = manual
        .split("```ron")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert_eq!(BakeSettings::from_ron(ron), Ok(BakeSettings::default()));
}
