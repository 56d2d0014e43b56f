//! Inputs on which level-of-detail systems are known to go wrong.

use crate::{baked, by_each_method, drawn, methods, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method,
    mesh::{Bounds, Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::{Vec2, Vec3, Vec3Swizzles};
use std::collections::BTreeSet;

fn at_a_tenth(baked: &BakedMesh) -> Cut {
    let tenth = baked.triangle_count(Cut::FULL) / 10;
    let cut = baked.cut_with_triangles(tenth);
    let reached = baked.triangle_count(cut);
    assert!(reached <= tenth, "stalls at {reached}, above {tenth}");
    cut
}

/// The smallest cosine between a corner's normal and that of its triangle's plane.
fn flatness(part: &Part) -> f32 {
    let triangles = part.corners().zip(corner_values(part, Semantic::Normal));
    let cosines = triangles.flat_map(|(corners, normals)| {
        let plane = face_normal(corners);
        let cosines = normals.map(|normal| Vec3::from_slice(normal).dot(plane));
        cosines.into_iter().filter(move |_| plane != Vec3::ZERO)
    });
    cosines.fold(1.0, f32::min)
}

#[test]
fn a_flat_shaded_sphere_simplifies_as_a_welded_one_and_stays_faceted() {
    let welded = by_each_method(&icosphere(3).into(), BakeSettings::default());
    let faceted = by_each_method(&flat_shaded(&icosphere(3)).into(), BakeSettings::default());
    for ((method, welded), (_, faceted)) in welded.iter().zip(&faceted) {
        let [base, welded_base] = [faceted, welded].map(|it| it.triangle_count(it.base()));
        assert!(
            base <= welded_base + 2,
            "{method:?}: {base} against {welded_base}"
        );
        let [error, welded_error] = [faceted, welded].map(|it| it.error(at_a_tenth(it)));
        assert!(
            error <= 1.5 * welded_error,
            "{method:?}: {error} against {welded_error}"
        );
        for level in drawn(faceted, &[]) {
            let (label, flatness) = (level.label, flatness(&level.mesh.parts[0]));
            assert!(
                Connections::of(&level.mesh).is_closed(),
                "{method:?}, {label}"
            );
            assert!(flatness > 0.999, "{method:?}, {label}: cosine {flatness}");
        }
    }
}

/// How far any triangle's middle is from the place on the sphere whose texture it shows.
fn texture_deviation(part: &Part) -> f32 {
    let triangles = part.corners().zip(corner_values(part, Semantic::Uv(0)));
    let deviations = triangles.map(|(corners, uvs)| {
        let uv = uvs.map(Vec2::from_slice).iter().sum::<Vec2>() / 3.0;
        sphere_point(uv.x, uv.y).distance(corners.iter().sum::<Vec3>() / 3.0)
    });
    deviations.fold(0.0, f32::max)
}

#[test]
fn a_uv_seam_stays_shut_and_keeps_its_sides_apart() {
    let source = uv_sphere(32, 20);
    let source_deviation = texture_deviation(&source);
    for (method, baked) in by_each_method(&source.into(), BakeSettings::default()) {
        let deviation = texture_deviation(&baked.extract(at_a_tenth(&baked)).parts[0]);
        assert!(
            deviation < 0.3,
            "{method:?}: at a tenth, the texture deviates by {deviation}"
        );
        for drawn in drawn(&baked, &[0.5]) {
            let (label, error) = (drawn.label, drawn.error);
            assert!(
                Connections::of(&drawn.mesh).is_closed(),
                "{method:?}, {label}"
            );
            // The deviation is measured at samples, not bounded.
            let deviation = texture_deviation(&drawn.mesh.parts[0]) - source_deviation;
            assert!(
                deviation <= 1.25 * error,
                "{method:?}, {label}: deviates by {deviation}, error {error}"
            );
        }
    }
}

#[test]
fn two_materials_never_crack_apart() {
    let source = in_two_materials(&uv_sphere(32, 16));
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        at_a_tenth(&baked);
        for drawn in drawn(&baked, &[0.1, 0.5, 0.9, 1.0]) {
            let (label, error) = (drawn.label, drawn.error);
            assert!(
                Connections::of(&drawn.mesh).is_closed(),
                "{method:?}, {label}"
            );
            for (part, side) in drawn.mesh.parts.iter().zip([-1.0, 1.0]) {
                let overhang = part
                    .corners()
                    .flatten()
                    .map(|it| it.y * side)
                    .fold(0.0, f32::max);
                assert!(
                    overhang <= 1.25 * error + ROUNDING,
                    "{method:?}, {label}: {overhang} > {error}"
                );
            }
        }
    }
}

#[test]
fn locked_tiles_share_their_edge_at_every_level() {
    let shared_edge = |mesh: &SourceMesh| -> BTreeSet<_> {
        let border = Connections::of(mesh).border().into_iter();
        let shared = border.filter(|ends| ends.iter().all(|end| end.x == 1.0));
        shared
            .map(|ends| BTreeSet::from(ends.map(position_key)))
            .collect()
    };
    let edge = shared_edge(&tile(24, 0.0).into());
    assert_eq!(edge.len(), 24);
    for column in [0.0, 1.0] {
        let locked = BakeSettings::default().with_lock_border(true);
        for (method, baked) in by_each_method(&tile(24, column).into(), locked) {
            at_a_tenth(&baked);
            for drawn in drawn(&baked, &[0.5]) {
                assert!(
                    shared_edge(&drawn.mesh) == edge,
                    "{method:?}, {}",
                    drawn.label
                );
            }
        }
    }
}

/// The red of a flat part, seen from above.
fn red_at(part: &Part, point: Vec2) -> Option<f32> {
    let mut triangles = part.corners().zip(corner_values(part, Semantic::Color(0)));
    triangles.find_map(|(corners, colors)| {
        let [a, b, c] = corners.map(|corner| corner.xz() - point);
        let areas = Vec3::new(b.perp_dot(c), c.perp_dot(a), a.perp_dot(b));
        let barycentric = areas / areas.element_sum();
        let is_inside = barycentric.cmpge(Vec3::splat(-1e-5)).all();
        is_inside.then(|| barycentric.dot(colors.map(|color| color[0]).into()))
    })
}

#[test]
fn a_painted_stripe_stays_until_it_is_under_the_error() {
    const WIDTH: f32 = 1.0 / 16.0;
    let shows_the_stripe = |mesh: &SourceMesh| {
        (1..10).map(|step| step as f32 / 10.0).all(|z| {
            let red = |x| red_at(&mesh.parts[0], Vec2::new(x, z));
            red(0.5).is_some_and(|red| red < 0.5)
                && [0.3, 0.7].into_iter().all(|x| red(x) > Some(0.5))
        })
    };
    let source = striped_grid(32, WIDTH).into();
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        assert!(
            shows_the_stripe(&baked.extract(at_a_tenth(&baked))),
            "{method:?}"
        );
        for drawn in drawn(&baked, &[0.5]) {
            let (label, error) = (drawn.label, drawn.error);
            let may_go = error >= WIDTH / 2.0;
            assert!(
                may_go || shows_the_stripe(&drawn.mesh),
                "{method:?}, {label}: error {error}"
            );
        }
    }
}

#[test]
fn a_subdivided_box_reaches_twelve_triangles_unharmed() {
    let source = hard_box(Vec3::new(1.0, 2.0, 3.0), 8).into();
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        let cut = baked.cut_with_triangles(12);
        let (mesh, error) = (baked.extract(cut), baked.error(cut));
        assert_eq!(mesh.triangle_count(), 12, "{method:?}");
        assert!(error < 1e-4, "{method:?}: error {error}");
        assert!(hausdorff(&mesh, &source) < 1e-5, "{method:?}");
        assert!(flatness(&mesh.parts[0]) > 0.99999, "{method:?}");
        let levels = baked.levels();
        let is_drawn = levels
            .iter()
            .any(|it| it.triangles == 12 && it.error() < 1e-4);
        assert!(
            is_drawn,
            "{method:?}: no level is the plain box: {levels:?}"
        );
    }
}

#[test]
fn tiny_cylinders_vanish_and_their_room_simplifies() {
    let source = room_with_cylinders(200).into();
    let pieces = |mesh: &SourceMesh| Connections::of(mesh).shape().pieces;
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        let near = baked.extract(baked.cut_within(0.002));
        let is_wall = |[a, b, c]: &[Vec3; 3]| a.distance(*b).max(a.distance(*c)) > 0.1;
        let walls = near.corners().filter(is_wall).count();
        assert_eq!(pieces(&near), 201, "{method:?}");
        assert!(walls <= 24, "{method:?}: the room keeps {walls} triangles");

        let far = baked.extract(baked.cut_within(0.1));
        let triangles = far.triangle_count();
        assert_eq!(pieces(&far), 1, "{method:?}");
        assert!(
            triangles <= 24,
            "{method:?}: {triangles} triangles are left"
        );
    }
}

#[test]
fn leaf_cards_thin_out_and_cover_as_much() {
    let source = leaf_cards(500, 0.12, 1).into();
    // `Regions` keeps the source's vertices, so its cards cannot grow.
    for method in methods()
        .into_iter()
        .filter(|it| !matches!(it, Method::Regions(_)))
    {
        let baked = baked(
            &source,
            &BakeSettings::default().with_method(method.clone()),
        );
        let cards = Connections::of(&baked.extract(at_a_tenth(&baked)))
            .shape()
            .pieces;
        assert!(
            (25..=100).contains(&cards),
            "{method:?}: {cards} cards at a tenth"
        );
        for drawn in drawn(&baked, &[0.5]) {
            let (label, fraction) = (drawn.label, coverage(&drawn.mesh) / coverage(&source));
            let is_a_crown = drawn.mesh.triangle_count() >= 50;
            assert!(
                !is_a_crown || (0.7..1.3).contains(&fraction),
                "{method:?}, {label}: covers {fraction}"
            );
        }
    }
}

#[test]
fn an_open_hemisphere_keeps_its_rim_and_flips_nothing() {
    for (method, baked) in by_each_method(&hemisphere(48, 16).into(), BakeSettings::default()) {
        let mesh = baked.extract(at_a_tenth(&baked));
        for corners in mesh.corners() {
            let outward = face_normal(corners).dot(corners.iter().sum::<Vec3>().normalize());
            assert!(outward > 0.5, "{method:?}: {corners:?} faces {outward}");
        }
        let connections = Connections::of(&mesh);
        assert_eq!(connections.shape().border_loops, 1, "{method:?}");
        let border = connections.border();
        for point in (0..96).map(|step| around(step as f32 / 96.0).as_dvec3()) {
            let distances =
                (border.iter()).map(|it| distance_to_segment(point, it.map(|end| end.as_dvec3())));
            let distance = distances.fold(f64::INFINITY, f64::min);
            assert!(
                distance < 0.06,
                "{method:?}: the rim is {distance} from {point}"
            );
        }
    }
}

#[test]
fn a_long_thin_box_never_becomes_nothing() {
    let source = hard_box(Vec3::new(100.0, 0.1, 0.1), 4).into();
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        let base = baked.extract(baked.base());
        let length = Bounds::around(base.corners().flatten()).diagonal();
        assert!((1..=12).contains(&base.triangle_count()), "{method:?}");
        assert!(area(&base) > 1.0, "{method:?}: an area of {}", area(&base));
        assert!(length > 90.0, "{method:?}: a length of {length}");
    }
}

#[test]
fn degenerate_repeated_and_non_manifold_triangles_bake() {
    let source = smooth_shaded(with_defects(&icosphere(3), 60, 1)).into();
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        at_a_tenth(&baked);
        assert!(
            is_bit_for_bit(&baked.extract(Cut::FULL), &source),
            "{method:?}"
        );
        for drawn in drawn(&baked, &[0.5]) {
            let is_finite = is_all_finite(&drawn.mesh) && drawn.error.is_finite();
            assert!(is_finite, "{method:?}, {}", drawn.label);
        }
    }
}
