//! Skins and morph targets: the error must hold in the poses that the mesh takes, not only at rest.

use crate::{by_each_method, drawn, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, LevelSettings,
    mesh::{Attribute, Pose, Semantic, SourceMesh},
    progressive::Level,
};
use std::f32::consts::FRAC_PI_2;

/// The shader poses each end of a blend on its own, and mixes the results.
fn half_way(mut start: SourceMesh, end: &SourceMesh) -> SourceMesh {
    for (start, end) in start.parts.iter_mut().zip(&end.parts) {
        assert_eq!(start.triangles, end.triangles);
        for (start, &end) in start.positions.iter_mut().zip(&end.positions) {
            *start = start.midpoint(end);
        }
    }
    start
}

/// At rest these meshes need very few triangles. So some level of at most a quarter of them must
/// also be within `useful_error`, or the bake has spent them in the wrong place.
fn assert_error_holds(source: &SourceMesh, pose: &Pose, useful_error: f32) {
    let posed_source = posed(source, pose);
    // Close levels, so that one is near a quarter.
    let settings = BakeSettings::default().with_levels(LevelSettings::default().with_spacing(1.15));
    for (method, baked) in by_each_method(source, settings) {
        let check = |shown: SourceMesh, error: f32, level: &Level| {
            let distance = hausdorff(&shown, &posed_source);
            assert!(
                distance <= error + ROUNDING,
                "{method:?}, {level:?}: {distance} > {error}"
            );
        };
        for level in baked.levels() {
            check(posed(&baked.extract(level.cut), pose), level.error(), level);
        }
        for [level, next] in baked.levels().array_windows() {
            let end = baked.extract_blend(level.cut, next.cut, 1.0);
            let start = baked.extract_blend(level.cut, next.cut, f32::MIN_POSITIVE);
            let shown = half_way(posed(&start, pose), &posed(&end, pose));
            check(shown, level.blend_error(), level);
        }
        let mut levels = baked.levels().iter();
        let quarter = levels.find(|level| level.triangles <= source.triangle_count() / 4);
        let is_useful = quarter.is_some_and(|level| level.error() < useful_error);
        assert!(is_useful, "{method:?}: {quarter:?}");
    }
}

#[test]
fn a_tube_bends_within_the_error_in_its_own_poses() {
    let poses = vec![bend(0.0), bend(FRAC_PI_2 / 2.0), bend(FRAC_PI_2)];
    let source = SourceMesh::from(skinned_tube(12, 40)).with_poses(poses);
    assert_error_holds(&source, &bend(FRAC_PI_2), 0.03);
}

#[test]
fn a_tube_with_no_poses_still_bends_within_the_error() {
    assert_error_holds(&skinned_tube(12, 40).into(), &bend(FRAC_PI_2), 0.06);
}

#[test]
fn skin_weights_sum_to_one_on_joints_that_exist() {
    for (method, baked) in by_each_method(&skinned_tube(12, 40).into(), BakeSettings::default()) {
        for drawn in drawn(&baked, &[0.5]) {
            let (label, part) = (drawn.label, &drawn.mesh.parts[0]);
            for weights in corner_values(part, Semantic::Weights(0)).flatten() {
                let is_whole = (weights.iter().sum::<f32>() - 1.0).abs() < 1e-5;
                let is_positive = weights.iter().all(|&weight| weight >= 0.0);
                assert!(is_whole && is_positive, "{method:?}, {label}: {weights:?}");
            }
            for joints in corner_values(part, Semantic::Joints(0)).flatten() {
                let exist = joints.iter().all(|joint| [0.0, 1.0].contains(joint));
                assert!(exist, "{method:?}, {label}: {joints:?}");
            }
        }
    }
}

#[test]
fn a_bump_in_a_morph_target_survives_within_the_error() {
    let raised = Pose::new(Vec::new(), vec![1.0]);
    assert_error_holds(&morphing_grid(24, 0.2).into(), &raised, 0.02);
}

#[test]
fn many_morph_targets_leave_room_for_the_skeleton_and_for_each_other() {
    let mut tube = skinned_tube(12, 40);
    for target in 0..60 {
        // Only the last has a shape that simplifying could lose.
        let offsets = tube.positions.iter().map(|position| {
            let swell = (1.0 - 8.0 * (position.y + 0.7).abs()).max(0.0);
            (position.with_y(0.0) * if target == 59 { swell } else { 1e-3 }).to_array()
        });
        let offsets = Attribute::new(Semantic::MorphPosition(target), offsets);
        tube = tube.with_attribute(offsets);
    }
    let source = SourceMesh::from(tube).with_poses(vec![bend(FRAC_PI_2)]);
    // Levels are close, so that one is near a third.
    let levels = LevelSettings::default().with_spacing(1.2);
    let baked = crate::baked(&source, &BakeSettings::default().with_levels(levels));
    let mut levels = baked.levels().iter();
    let third = levels.find(|level| level.triangles <= source.triangle_count() / 3);
    assert!(
        third.is_some_and(|level| level.error() < 0.04),
        "{:?}",
        baked.levels()
    );
}
