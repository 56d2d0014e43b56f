//! Settings, progress and cancelling.

use crate::{baked, methods, shapes::*};
use bevy_progressive_mesh::{
    Area, BakeError, BakeSettings, ErrorWeights, LevelSettings, Mark, Method, Placement, Polygons,
    Progress, RegionSettings, SettingsError, SweepSettings, Topology, bake, mesh::SourceMesh,
};

#[test]
fn every_key_is_optional_and_read() {
    assert_eq!(BakeSettings::from_ron("()"), Ok(BakeSettings::default()));
    let text = r#"(
        method: Quadric, placement: Endpoint, topology: Preserve, lock_border: true,
        weights: (normal: 2.0), levels: (spacing: 2, min_triangles: 9), skip: true, skip_below: 7,
        meshes: {"mast": (placement: Midpoint)},
    )"#;
    let expected = BakeSettings::default()
        .with_method(Method::Quadric)
        .with_placement(Placement::Endpoint)
        .with_topology(Topology::Preserve)
        .with_lock_border(true)
        .with_weights(ErrorWeights::default().with_normal(2.0))
        .with_levels(
            LevelSettings::default()
                .with_spacing(2.0)
                .with_min_triangles(9),
        )
        .with_skip(true)
        .with_skip_below(7)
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
        ("(method: NormalSweep(treshold: 0.9))", "treshold"),
        ("(method: Quadric(threshold: 0.9))", "threshold"),
        ("(method: Regions(threshold: 0.9))", "threshold"),
        (
            "(method: Regions(weights: [(point: (0, 0, 0), weight: 2)]))",
            "point",
        ),
        (r#"(importance: [(area: Mask(file: "a.png"))])"#, "file"),
        (
            r#"(importance: [(area: Mask(path: "a.png"), locked: true)])"#,
            "locked",
        ),
    ] {
        let message = BakeSettings::from_ron(text).unwrap_err().to_string();
        assert!(message.contains(unknown), "{message}");
    }
}

#[test]
fn the_keys_of_methods_and_marks_are_read_and_written() {
    let sweep = SweepSettings::default();
    let regions = RegionSettings::default();
    let all_of_a_sweep = "NormalSweep(threshold: 0.5, share: 0.1, candidates: 3, polygons: Reduce, seed: 7, relax: false)";
    let all_of_regions = r#"Regions(texture: "a.png", flip_v: true, contrast: 0.5, curvature: 2, emphasis: 3,
        weights: [(at: (1, 2, 3), weight: 8)])"#;
    for (text, method) in [
        ("TwoSided", Method::TwoSided),
        ("Quadric()", Method::Quadric),
        ("NormalSweep", Method::NormalSweep(sweep)),
        ("NormalSweep(threshold: 0.99)", Method::NormalSweep(sweep)),
        ("Regions", Method::Regions(regions.clone())),
        ("Regions()", Method::Regions(regions.clone())),
        (
            all_of_a_sweep,
            Method::NormalSweep(
                (sweep.with_threshold(0.5).with_share(0.1).with_candidates(3))
                    .with_polygons(Polygons::Reduce)
                    .with_seed(7)
                    .with_relax(false),
            ),
        ),
        (
            all_of_regions,
            Method::Regions(
                (regions
                    .with_texture("a.png")
                    .with_flip_v(true)
                    .with_contrast(0.5))
                .with_curvature(2.0)
                .with_emphasis(3.0)
                .with_weight([1.0, 2.0, 3.0], 8.0),
            ),
        ),
    ] {
        let mark = "(area: Sphere(center: (0, 1, 0), radius: 2))";
        let text = format!("(method: {text}, avoid_self_intersection: true, importance: [{mark}])");
        let expected = (BakeSettings::default().with_method(method))
            .with_avoid_self_intersection(true)
            .with_mark(Mark::new(Area::sphere([0.0, 1.0, 0.0], 2.0)));
        assert_eq!(BakeSettings::from_ron(&text).as_ref(), Ok(&expected));
        let written = ron::to_string(&expected).unwrap();
        assert_eq!(BakeSettings::from_ron(&written), Ok(expected), "{written}");
        // A `.meta` file is first read with its settings skipped.
        assert!(
            ron::from_str::<serde::de::IgnoredAny>(&text).is_ok(),
            "{text}"
        );
    }
}

#[test]
fn a_value_out_of_range_is_named_by_its_key() {
    for (text, key) in [
        ("method: NormalSweep(threshold: 1.5)", "method.threshold"),
        ("levels: (spacing: 1)", "levels.spacing"),
        ("method: NormalSweep(share: 0)", "method.share"),
        ("method: NormalSweep(candidates: 0)", "method.candidates"),
        ("method: Regions(contrast: NaN)", "method.contrast"),
        ("method: Regions(curvature: -1)", "method.curvature"),
        ("method: Regions(emphasis: 0.5)", "method.emphasis"),
        (
            "method: Regions(weights: [(at: (0, inf, 0), weight: 1)])",
            "method.weights[0].at",
        ),
        (
            "importance: [(area: Sphere(center: (0, 0, 0), radius: -1))]",
            "importance[0].area.radius",
        ),
        (
            "importance: [(area: Box(min: (0, 2, 0), max: (1, 1, 1)))]",
            "importance[0].area.max",
        ),
        (
            r#"meshes: {"a": (importance: [(area: Mask(path: "m"), weight: 0)])}"#,
            r#"meshes["a"].importance[0].weight"#,
        ),
    ] {
        let message = BakeSettings::from_ron(&format!("({text})"))
            .unwrap_err()
            .to_string();
        assert!(message.starts_with(&format!("{key} is ")), "{message}");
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
    for method in methods() {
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
    for method in methods() {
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

const SETTINGS_PAGE: &str = include_str!("../../docs/settings.md");

fn snippets(page: &str) -> Vec<BakeSettings> {
    let texts = page
        .split("```ron")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());
    texts
        .map(|text| BakeSettings::from_ron(text).expect(text))
        .collect()
}

#[test]
fn the_manuals_settings_are_valid_and_show_the_defaults() {
    assert!(!snippets(include_str!("../../docs/internals/methods.md")).is_empty());
    let snippets = snippets(SETTINGS_PAGE);
    assert_eq!(snippets[0], BakeSettings::default());
    for method in methods().into_iter().skip(2) {
        assert!(snippets.contains(&BakeSettings::default().with_method(method)));
    }
}

#[test]
fn the_manual_describes_every_key() {
    let mut written = ron::to_string(&snippets(SETTINGS_PAGE)).unwrap();
    written.retain(|it| it != ' ');
    let keys = written
        .split(['(', ','])
        .filter_map(|it| it.split_once(':'));
    let keys: Vec<_> = keys
        .map(|(key, _)| key)
        .filter(|key| !key.contains('"'))
        .collect();
    assert!(keys.contains(&"flip_v"), "{keys:?}");
    for key in keys {
        assert!(SETTINGS_PAGE.contains(&format!("`{key}`")), "{key}");
    }
}
