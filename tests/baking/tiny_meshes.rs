//! Input at the edges of what is valid, and just past them.

use crate::{baked, drawn, every_setting, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    Area, BakeError, BakeSettings, Mark, Progress, bake,
    mesh::{Attribute, MeshError, Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;

fn assert_bakes(label: &str, source: &SourceMesh, settings: &BakeSettings) -> BakedMesh {
    let baked = std::panic::catch_unwind(|| baked(source, settings));
    let label = format!("{label}, {settings:?}");
    let baked = baked.unwrap_or_else(|_| panic!("{label}: the bake failed"));
    assert!(is_bit_for_bit(&baked.extract(Cut::FULL), source), "{label}");
    for drawn in drawn(&baked, &[0.5]) {
        assert_eq!(drawn.mesh.validate(), Ok(()), "{label}");
        assert!(drawn.error.is_finite(), "{label}");
        assert!(
            is_all_finite(&drawn.mesh) || !is_all_finite(source),
            "{label}"
        );
        assert!(
            drawn.mesh.triangle_count() > 0 || area(source) == 0.0,
            "{label}"
        );
    }
    // NaN is not equal to itself, so the bytes are compared.
    let bytes = baked.to_bytes();
    let again = BakedMesh::from_bytes(&bytes).map(|read| read.to_bytes() == bytes);
    assert_eq!(again, Ok(true), "{label}");
    baked
}

#[test]
fn meshes_with_next_to_nothing_bake() {
    let corners = vec![Vec3::ZERO, Vec3::X, Vec3::Y, Vec3::X * 2.0];
    let with = |triangles: &[[u32; 3]]| Part::new(corners.clone(), triangles.to_vec()).into();
    let meshes = [
        ("no parts", SourceMesh::default()),
        ("an empty part", Part::default().into()),
        ("no triangles", with(&[])),
        ("one triangle", with(&[[0, 1, 2]])),
        ("one point", with(&[[1, 1, 1]])),
        (
            "all degenerate",
            with(&[[0, 0, 1], [2, 2, 2], [0, 1, 3], [3, 1, 1]]),
        ),
        ("back to back", with(&[[0, 1, 2], [0, 2, 1]])),
        ("forty times over", with(&[[0, 1, 2]; 40])),
        (
            "all at one point",
            moved(icosphere(1), |_| Vec3::ONE).into(),
        ),
        (
            "all on one line",
            moved(icosphere(1), |it| it * Vec3::X).into(),
        ),
    ];
    for (label, source) in meshes {
        for settings in every_setting() {
            assert_bakes(label, &source, &settings);
        }
    }
}

#[test]
fn size_and_place_make_no_difference() {
    let shape = bumpy(uv_sphere(12, 8), 0.2, 3);
    for settings in every_setting().iter().step_by(3) {
        let error_at_a_quarter = |scale: f32, offset: f32| {
            let source = moved(shape.clone(), |position| position * scale + offset).into();
            let baked = assert_bakes(&format!("times {scale} plus {offset}"), &source, settings);
            let cut = baked.cut_with_triangles(42);
            assert!(
                baked.triangle_count(cut) <= 42,
                "times {scale} plus {offset}"
            );
            baked.error(cut) / scale
        };
        let usual = error_at_a_quarter(1.0, 0.0);
        for (scale, offset) in [(1e-20, 0.0), (1e20, 0.0), (1.0, 1e4), (100.0, -1e6)] {
            let ratio = error_at_a_quarter(scale, offset) / usual;
            let label = format!("times {scale} plus {offset}, {settings:?}");
            assert!(
                (0.5..2.0).contains(&ratio),
                "{label}: {ratio} times the error"
            );
        }
    }
}

fn arbitrary_part(random: &mut Random, scale: f32, offset: f32) -> Part {
    let vertices = 1 + random.below(12);
    let on_lattice = random.below(2) == 0;
    let positions = (0..vertices).map(|_| {
        let point = random.point();
        (if on_lattice { point.round() } else { point }) * scale + offset
    });
    let positions = positions.collect();
    let triangles = (0..random.below(24)).map(|_| [(); 3].map(|_| random.below(vertices) as u32));
    let mut part = Part::new(positions, triangles.collect());
    if random.below(3) == 0 {
        // Such polygons need not even hang together.
        let flags = (0..part.triangles.len()).map(|it| it > 0 && random.below(2) == 0);
        part.continues_polygon = flags.collect();
    }
    let values: &[f32] = match random.below(3) {
        0 => &[0.0, 1.0, f32::NAN, f32::INFINITY, -1e38, 1e-42, -0.0],
        _ => &[0.0, 0.0, 1.0, 0.5, -1.0, 3.0],
    };
    for (semantic, width) in [
        (Semantic::Normal, 3),
        (Semantic::Tangent, 4),
        (Semantic::Uv(0), 2),
        (Semantic::Color(0), 4),
        (Semantic::Joints(0), 4),
        (Semantic::Weights(0), 4),
        (Semantic::MorphPosition(0), 3),
        (Semantic::MorphNormal(1), 3),
        (Semantic::Custom("_id".into()), 1),
    ] {
        if random.below(3) == 0 {
            let values = (0..vertices * width).map(|_| [values[random.below(values.len())]]);
            let mut attribute = Attribute::new(semantic, values);
            attribute.width = width;
            part.attributes.push(attribute);
        }
    }
    part
}

#[test]
fn arbitrary_small_meshes_bake() {
    let settings = every_setting();
    let frames = [
        (1.0, 0.0),
        (1.0, 0.0),
        (1e-20, 0.0),
        (1e20, 0.0),
        (1.0, 1e7),
    ];
    for seed in 0..400 {
        let random = &mut Random::new(seed);
        let (scale, offset) = frames[random.below(frames.len())];
        let parts = (0..1 + random.below(3)).map(|_| arbitrary_part(random, scale, offset));
        let source = SourceMesh::new(parts.collect());
        let settings = settings[random.below(settings.len())].clone();
        let mut settings = (settings.with_lock_border(random.below(4) == 0))
            .with_avoid_self_intersection(random.below(4) == 0);
        if random.below(4) == 0 {
            let mark = Mark::new(Area::sphere(random.point() * scale + offset, scale));
            let weight = [0.01, 1000.0][random.below(2)];
            settings = settings.with_mark(mark.with_weight(weight).with_lock(random.below(2) == 0));
        }
        assert_bakes(&format!("seed {seed}"), &source, &settings);
    }
}

#[test]
fn an_invalid_mesh_is_an_error() {
    let error =
        |part: Part| match bake(&part.into(), &BakeSettings::default(), &Progress::default()) {
            Err(BakeError::Mesh(error)) => error,
            other => panic!("{other:?}"),
        };
    let triangle =
        |last: Vec3, index| Part::new(vec![Vec3::ZERO, Vec3::X, last], vec![[0, 1, index]]);
    let short = Attribute::new(Semantic::Uv(0), [[0.0; 2]; 2]);
    assert!(matches!(
        error(triangle(Vec3::Y, 3)),
        MeshError::IndexOutOfRange { index: 3, .. }
    ));
    assert_eq!(
        error(triangle(Vec3::NAN, 2)),
        MeshError::PositionNotFinite { vertex: 2 }
    );
    let mismatch = error(triangle(Vec3::Y, 2).with_attribute(short));
    assert!(matches!(mismatch, MeshError::AttributeMismatch { .. }));
}
