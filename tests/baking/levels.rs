//! Where levels end, the settings for that, and pieces that must not hold each other back.

use crate::{baked, by_each_method, drawn, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, LevelSettings, Topology,
    mesh::{Part, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;

fn rock() -> Part {
    smooth_shaded(bumpy(icosphere(4), 0.2, 1))
}

fn with_levels(source: &SourceMesh, levels: LevelSettings) -> BakedMesh {
    baked(source, &BakeSettings::default().with_levels(levels))
}

#[test]
fn a_wider_spacing_gives_fewer_levels() {
    let source = rock().into();
    let counts = [1.1, 1.35, 2.5, 16.0].map(|spacing| {
        let levels = LevelSettings::default().with_spacing(spacing);
        with_levels(&source, levels).levels().len()
    });
    assert!(
        counts.is_sorted_by(|a, b| a > b) && counts[3] <= 3,
        "{counts:?}"
    );
}

#[test]
fn the_smallest_level_can_be_set() {
    let source = rock().into();
    for (min_triangles, expected) in [(301, 301..=304), (5120, 5120..=5120), (9000, 5120..=5120)] {
        let baked = with_levels(
            &source,
            LevelSettings::default().with_min_triangles(min_triangles),
        );
        let smallest = baked.levels().last().unwrap().triangles;
        assert!(expected.contains(&smallest), "{min_triangles}: {smallest}");
        assert!(BakedMesh::from_bytes(&baked.to_bytes()) == Ok(baked));
    }
}

#[test]
fn a_mesh_that_is_left_out_has_only_its_source() {
    let source = SourceMesh::from(icosphere(1)).with_name("bolt");
    for (text, is_left_out) in [
        ("(skip: true)", true),
        ("(skip_below: 81)", true),
        ("(skip_below: 80)", false),
        (r#"(meshes: {"bolt": (skip: true)})"#, true),
        (r#"(skip: true, meshes: {"bolt": ()})"#, false),
    ] {
        let baked = baked(&source, &BakeSettings::from_ron(text).unwrap());
        assert_eq!(baked.levels().len() == 1, is_left_out, "{text}");
        assert!(is_bit_for_bit(&baked.extract(Cut::FULL), &source), "{text}");
        assert!(BakedMesh::from_bytes(&baked.to_bytes()) == Ok(baked));
    }
}

#[test]
fn a_triangle_count_names_its_level() {
    let cracked = soup(&bumpy(icosphere(2), 0.2, 3), 1e-3, 3);
    for source in [cracked, room_with_cylinders(20), leaf_cards(100, 0.12, 1)] {
        for (method, baked) in by_each_method(&source.into(), BakeSettings::default()) {
            for level in baked.levels() {
                assert_eq!(
                    baked.cut_with_triangles(level.triangles),
                    level.cut,
                    "{method:?}"
                );
            }
        }
    }
}

/// The ripples go at a tiny error, and the corners of the box only at a large one.
#[test]
fn a_level_ends_just_before_the_error_jumps() {
    let rippled = moved(hard_box(Vec3::ONE, 16), |it| {
        it * (1.0 + 1e-3 * (40.0 * it.element_sum()).sin())
    });
    let baked = baked(
        &Part::new(rippled.positions, rippled.triangles).into(),
        &BakeSettings::default(),
    );
    let plain_box = baked.levels().iter().find(|level| level.triangles <= 16);
    assert!(
        plain_box.is_some_and(|it| it.error() < 0.01),
        "{:?}",
        baked.levels()
    );
}

#[test]
fn a_detail_on_a_huge_ground_gets_the_levels_that_it_gets_alone() {
    let detail = moved(bumpy(icosphere(3), 0.2, 1), |it| it + Vec3::Y * 2.0);
    let alone = by_each_method(&detail.clone().into(), BakeSettings::default());
    for (side, cells) in [(200.0, 1), (20_000.0, 4)] {
        let ground = moved(grid(cells, |_, _| 0.0), |it| {
            (it - Vec3::new(0.5, 0.0, 0.5)) * side
        });
        // Degenerate triangles in two pieces must go in one step.
        let [ground, detail] = [ground, detail.clone()].map(|mut part| {
            let [a, b, _] = part.triangles[0];
            if cells == 1 {
                part.triangles.push([a, a, b]);
            }
            part
        });
        let source = joined([ground, detail]).into();
        for ((method, alone), (_, together)) in alone
            .iter()
            .zip(by_each_method(&source, BakeSettings::default()))
        {
            for triangles in [640, 160] {
                let cut = together.cut_with_triangles(triangles + 2 * (cells * cells) as usize);
                let (error, usual) = (
                    together.error(cut),
                    alone.error(alone.cut_with_triangles(triangles)),
                );
                assert!(
                    error < 1.3 * usual,
                    "{method:?}, {side}: {error} against {usual}"
                );
            }
            assert!(BakedMesh::from_bytes(&together.to_bytes()) == Ok(together));
        }
    }
}

#[test]
fn the_bound_holds_for_a_mesh_of_several_pieces() {
    let detail = moved(bumpy(icosphere(2), 0.2, 1), |it| it * 0.02 + Vec3::Y * 2.0);
    let source = SourceMesh::new(vec![torus(12, 6, 0.3), detail, leaf_cards(60, 0.2, 1)]);
    for (method, baked) in by_each_method(&source, BakeSettings::default()) {
        for drawn in drawn(&baked, &[0.5]) {
            let distance = hausdorff(&drawn.mesh, &source);
            assert!(
                distance <= drawn.surface_error + ROUNDING,
                "{method:?}, {}",
                drawn.label
            );
        }
    }
}

#[test]
fn close_double_walls_simplify_as_well_as_when_topology_is_kept() {
    let wall = |scale: f32| torus(36, 18, 0.35 * scale);
    let source = joined([wall(1.0), inside_out(wall(0.98))]).into();
    let preserving = by_each_method(
        &source,
        BakeSettings::default().with_topology(Topology::Preserve),
    );
    for ((method, kept), (_, free)) in preserving
        .iter()
        .zip(by_each_method(&source, BakeSettings::default()))
    {
        for triangles in [1200, 600, 300] {
            let [error, usual] = [&free, kept].map(|it| it.error(it.cut_with_triangles(triangles)));
            assert!(
                error < 1.3 * usual,
                "{method:?}, {triangles}: {error} against {usual}"
            );
        }
    }
}
