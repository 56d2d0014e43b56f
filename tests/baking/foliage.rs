//! Foliage is judged by its coverage and color, and solids by their distance.

use crate::{baked, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings,
    mesh::{Part, Picture, SourceMesh},
    progressive::BakedMesh,
};
use glam::Vec3;

fn trunk() -> Part {
    smooth_shaded(moved(cylinder(12, 0.08, 3.0), |it| it - Vec3::Y * 3.0))
}

/// Whether any level is chosen by less than its distance from the source.
fn has_foliage(baked: &BakedMesh) -> bool {
    baked
        .levels()
        .iter()
        .any(|it| it.error() < it.surface_error)
}

#[test]
fn a_far_tree_sheds_its_leaves_and_keeps_its_cover_and_its_trunk() {
    let source = SourceMesh::new(vec![trunk(), leaf_cards(2000, 0.06, 1)]);
    let baked = baked(&source, &BakeSettings::default());
    assert!(has_foliage(&baked));
    assert!(BakedMesh::from_bytes(&baked.to_bytes()).as_ref() == Ok(&baked));
    // At 1 px of error this tree is 32 px tall.
    let far = baked
        .levels()
        .iter()
        .rfind(|it| it.error() <= 4.0 / 32.0)
        .unwrap();
    assert!(far.triangles < source.triangle_count() / 8, "{far:?}");
    let fraction = coverage(&baked.extract(far.cut)) / coverage(&source);
    assert!((0.85..1.15).contains(&fraction), "covers {fraction}");
    for level in baked.levels() {
        let bark = baked.extract(level.cut).parts.swap_remove(0).into();
        let distance = hausdorff(&bark, &trunk().into());
        assert!(
            distance <= level.error() + ROUNDING,
            "{level:?}: {distance}"
        );
    }
}

#[test]
fn leaves_stay_while_each_can_be_seen() {
    let baked = baked(&leaf_cards(2000, 0.06, 1).into(), &BakeSettings::default());
    assert!(
        baked.levels()[1].error() > 0.06 / 4.0,
        "{:?}",
        baked.levels()
    );
}

#[test]
fn the_alpha_mask_counts() {
    let area_at_a_tenth = |alphas: [u8; 4]| {
        let mask = Picture::from_rgba(2, 2, alphas.map(|alpha| [40, 120, 30, alpha]).concat());
        let source = leaf_cards(600, 0.5, 1)
            .with_color_texture(mask.unwrap())
            .into();
        let baked = baked(&source, &BakeSettings::default());
        area(&baked.extract(baked.cut_with_triangles(120)))
    };
    // Full cards hide much of each other, so fewer need less area to cover as much.
    let (sparse, full) = (area_at_a_tenth([255, 0, 0, 0]), area_at_a_tenth([255; 4]));
    assert!(full < 0.8 * sparse, "{full} against {sparse}");
}

#[test]
fn pieces_of_a_solid_are_never_taken_for_leaves() {
    let pane = |index: usize| {
        let place = Vec3::new((index % 10) as f32, 0.0, (index / 10) as f32) * 2.0;
        moved(grid(1, |_, _| 0.0), |it| it + place)
    };
    let glass = leaf_cards(1, 1.0, 1).material;
    let panes = joined((0..100).map(pane));
    for part in [
        panes.clone(),
        panes.with_material(glass),
        soup(&icosphere(2), 0.005, 1),
    ] {
        assert!(!has_foliage(&baked(&part.into(), &BakeSettings::default())));
    }

    // One large sheet among the leaves of its own material.
    let sheet = moved(leaf_cards(1, 1.5, 2), |it| it + Vec3::X * 3.0);
    let corners = sheet.positions.clone();
    let baked = baked(
        &joined([leaf_cards(400, 0.1, 1), sheet]).into(),
        &BakeSettings::default(),
    );
    assert!(has_foliage(&baked));
    for level in baked.levels() {
        let distance = farthest(corners.clone(), &baked.extract(level.cut));
        assert!(
            distance <= level.error() + ROUNDING,
            "{level:?}: {distance}"
        );
    }
}
