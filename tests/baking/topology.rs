//! What `Simplify` may change and `Preserve` may not, and what a one-sided measure would miss.

use crate::{baked, by_each_method, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method, Topology,
    mesh::{Part, SourceMesh},
};
use glam::{Quat, Vec3};

/// Under `Simplify`, the coarsest cut within `error` has changed. Under `Preserve`, no cut has.
fn assert_changes_within(source: Part, error: f32, has_changed: impl Fn(&Shape) -> bool) {
    let source = source.into();
    let shape = |mesh: &SourceMesh| Connections::of(mesh).shape();
    assert!(!has_changed(&shape(&source)));
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        // Sweeps keep the topology, so it changes only after the last of them.
        let delay = if matches!(method, Method::NormalSweep(_)) {
            1.5
        } else {
            1.0
        };
        let mesh = baked.extract(baked.cut_within(delay * error));
        let (now, triangles) = (shape(&mesh), mesh.triangle_count());
        assert!(
            has_changed(&now),
            "{method:?}: {now:?} at {triangles} triangles"
        );
    }
    let preserve = BakeSettings::default().with_topology(Topology::Preserve);
    for (method, baked) in by_each_method(&source, preserve) {
        assert_eq!(
            shape(&baked.extract(baked.base())),
            shape(&source),
            "{method:?}"
        );
    }
}

#[test]
fn small_holes_close() {
    let is_hole = |centre: Vec3| centre.abs().max_element() > 0.998;
    let pierced = only(&icosphere(4), |centre| !is_hole(centre));
    assert_changes_within(pierced, 0.25, |shape| shape.border_loops == 0);
}

#[test]
fn a_narrow_handle_closes() {
    // A torus has the Euler number 0, and one whose hole is pinched shut has 1.
    let is_closed = |shape: &Shape| shape.euler >= 1 && shape.border_loops == 0;
    assert_changes_within(torus(24, 24, 0.98), 0.5, is_closed);
}

#[test]
fn near_parts_merge() {
    let brick = |place: usize| {
        moved(hard_box(Vec3::ONE, 2), |it| {
            it + Vec3::X * 1.01 * place as f32
        })
    };
    assert_changes_within(joined((0..6).map(brick)), 0.55, |shape| shape.pieces == 1);
}

#[test]
fn small_parts_vanish() {
    let stud = |&place: &Vec3| moved(icosphere(1), |it| it * 0.01 + place * 1.03);
    let studs = joined(icosphere(0).positions.iter().map(stud));
    assert_changes_within(joined([icosphere(3), studs]), 0.15, |shape| {
        shape.pieces == 1
    });
}

#[test]
fn soup_with_hairline_gaps_simplifies_as_a_whole_surface_does() {
    let whole = bumpy(icosphere(3), 0.1, 2);
    let soup = by_each_method(&soup(&whole, 1e-5, 2).into(), BakeSettings::default());
    let whole = by_each_method(&whole.into(), BakeSettings::default());
    for ((method, soup), (_, whole)) in soup.iter().zip(&whole) {
        let cut = soup.cut_with_triangles(128);
        let (error, usual) = (soup.error(cut), whole.error(whole.cut_with_triangles(128)));
        assert!(soup.triangle_count(cut) <= 128, "{method:?}");
        assert!(error < 2.0 * usual, "{method:?}: {error} against {usual}");
        let fraction = area(&soup.extract(cut)) / area(&whole.extract(whole.levels()[0].cut));
        assert!(
            fraction > 0.9,
            "{method:?}: {fraction} of the surface is left"
        );
    }
}

#[test]
fn hairline_cracks_between_flat_faces_never_open() {
    // CAD programs write a coordinate that should be 0 as about 1e-16.
    for gap in [Vec3::splat(1e-6), Vec3::X * 1e-16] {
        let (mut random, turn) = (Random::new(1), Quat::from_rotation_x(0.5));
        let cracked = moved(hard_box(Vec3::ONE, 4), |it| {
            (turn * it).with_x(it.x + 0.5) + random.point() * gap
        });
        let cracked = Part::new(cracked.positions, cracked.triangles).into();
        for (method, baked) in by_each_method(&cracked, BakeSettings::default()) {
            let cut = baked.cut_with_triangles(24);
            let error = baked.error(cut);
            assert!(baked.triangle_count(cut) <= 24, "{method:?}, {gap}");
            assert!(error < 1e-3, "{method:?}, {gap}: {error}");
        }
    }
}

/// A one-sided distance would miss this: any triangle inside a flat shape lies on the source.
#[test]
fn two_sided_keeps_the_outline_of_a_flat_shape() {
    let star = surface(60, 8, |u, v| {
        around(u) * v * (1.0 + 0.4 * around(5.0 * u.fract()).x) + 0.0
    });
    let source = star.into();
    let baked = baked(&source, &BakeSettings::default());
    let cut = baked.cut_with_triangles(40);
    let distance = hausdorff(&baked.extract(cut), &source);
    assert!(baked.triangle_count(cut) <= 40);
    assert!(distance < 0.05, "the outline moves by {distance}");
    assert!(distance <= baked.error(cut) + ROUNDING);
}

/// A one-sided distance would miss this: what is left after a part has gone lies on the source.
#[test]
fn two_sided_keeps_a_small_part_that_stands_far_off() {
    let moon = moved(icosphere(1), |position| position * 0.02 + Vec3::X * 3.0);
    let source = joined([icosphere(3), moon]).into();
    let baked = baked(&source, &BakeSettings::default());
    let cut = baked.cut_with_triangles(60);
    let gap = farthest([Vec3::X * 3.0], &baked.extract(cut));
    assert!(baked.triangle_count(cut) <= 60);
    assert!(
        gap < 0.1,
        "the nearest surface is {gap} from where the part was"
    );
    assert!(baked.error(cut) < 0.2, "error {}", baked.error(cut));
}
