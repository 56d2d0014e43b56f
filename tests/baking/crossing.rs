//! `avoid_self_intersection`.

use crate::{by_each_method, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Topology,
    mesh::{Part, SourceMesh},
    progressive::BakedMesh,
};
use glam::Vec3;

fn avoiding(topology: Topology) -> BakeSettings {
    let settings = BakeSettings::default().with_topology(topology);
    settings.with_avoid_self_intersection(true)
}

/// The upper one has other cells, so the two do not collapse alike.
fn wavy_sheets(cells: [u32; 2], gap: f32) -> SourceMesh {
    let wave = |x: f32, z: f32| 0.06 * (9.0 * x).sin() * (7.0 * z + 1.0).cos();
    joined([
        grid(cells[0], wave),
        grid(cells[1], |x, z| wave(x, z) + gap),
    ])
    .into()
}

fn crossing_cuts(baked: &BakedMesh) -> usize {
    let cuts = baked.cuts();
    cuts.filter(|&cut| crossings(&baked.extract(cut)) > 0)
        .count()
}

#[test]
fn two_close_wavy_sheets_cross_unless_it_is_refused() {
    for (cells, topology) in [
        ([12, 13], Topology::Preserve),
        ([12, 12], Topology::Simplify),
    ] {
        let source = wavy_sheets(cells, 0.015);
        assert_eq!(crossings(&source), 0);
        let free = by_each_method(&source, BakeSettings::default().with_topology(topology));
        for ((method, free), (_, baked)) in
            free.iter().zip(by_each_method(&source, avoiding(topology)))
        {
            let label = format!("{method:?}, {topology:?}");
            assert!(crossing_cuts(free) > 0, "{label}");
            assert_eq!(crossing_cuts(&baked), 0, "{label}");
            let base = baked.triangle_count(baked.base());
            assert!(
                base <= source.triangle_count() / 4,
                "{label}: stalls at {base}"
            );
        }
    }
}

#[test]
fn nested_shells_and_growing_leaves_never_cross() {
    let shell = |radius: f32| moved(bumpy(icosphere(2), 0.3, 4), |it| it * radius);
    let shells = joined([shell(1.0), inside_out(shell(0.98))]);
    let leaves = (0..).map(|seed| leaf_cards(60, 0.12, seed));
    let leaves = leaves
        .take(20)
        .find(|it| crossings(&it.clone().into()) == 0);
    for source in [shells, leaves.unwrap()].map(SourceMesh::from) {
        assert_eq!(crossings(&source), 0);
        for (method, baked) in by_each_method(&source, avoiding(Topology::Simplify)) {
            assert_eq!(crossing_cuts(&baked), 0, "{method:?}");
            let (base, full) = (baked.triangle_count(baked.base()), source.triangle_count());
            assert!(base <= full / 4, "{method:?}: stalls at {base} of {full}");
        }
    }
}

#[test]
fn parts_that_are_stuck_into_each_other_still_simplify() {
    let ball = |x: f32| -> Part { moved(icosphere(3), |it| it + Vec3::new(x, 0.1 * x, 0.0)) };
    let source = joined([ball(0.0), ball(1.1)]).into();
    assert!(crossings(&source) > 0);
    let free = by_each_method(&source, BakeSettings::default());
    for ((method, free), (_, baked)) in free
        .iter()
        .zip(by_each_method(&source, avoiding(Topology::Simplify)))
    {
        let [error, usual] = [&baked, free].map(|it| it.error(it.cut_with_triangles(200)));
        assert!(baked.triangle_count(baked.base()) <= 200, "{method:?}");
        assert!(error < 2.0 * usual, "{method:?}: {error} against {usual}");
    }
}
