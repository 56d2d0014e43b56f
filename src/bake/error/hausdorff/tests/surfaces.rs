//! `compare` and `hausdorff_bound`.

use super::{Random, brute_force, grid};
use crate::bake::error::hausdorff::{compare, hausdorff_bound};
use glam::{Vec3, vec3};

#[test]
fn a_ramp_has_the_distances_that_calculus_gives() {
    for unit in [1e-20, 1.0, 1e20] {
        let floor = grid(7, 5, |x, y| vec3(x, y, 0.0) * unit);
        let ramp = grid(3, 4, |x, y| vec3(x, y, 0.01 * x) * unit);
        let distance = compare(&floor, &ramp).unwrap();
        assert!(
            (distance.hausdorff / unit - 0.01).abs() < 1e-6,
            "{distance:?}"
        );
        assert!(
            (distance.rms / unit - 0.01 / 3f32.sqrt()).abs() < 1e-5,
            "{distance:?}"
        );
    }
}

#[test]
fn the_middle_of_a_hole_counts() {
    let floor = grid(1, 1, |x, y| vec3(x, y, 0.0));
    let mut holed = grid(11, 11, |x, y| vec3(x, y, 0.0));
    holed.drain(2 * 25..2 * 26);
    let truth = 0.5 / 11.0;
    assert!((0.995..1.0001).contains(&(compare(&floor, &holed).unwrap().hausdorff / truth)));
    assert!((1.0..1.005).contains(&(hausdorff_bound(&holed, &floor) / truth)));
}

#[test]
fn two_tilings_of_one_square_are_as_near_as_rounding_allows() {
    let tilted = |x: f32, y: f32| vec3(x, y, 0.3 * x - 0.7 * y);
    let (fine, coarse) = (grid(30, 20, tilted), grid(3, 7, tilted));
    assert!(hausdorff_bound(&fine, &coarse) < 2e-5 * 3f32.sqrt());
}

#[test]
fn soup_is_bounded_tightly() {
    for seed in 0..20 {
        let mut random = Random(seed);
        let [a, b] = [12, 7].map(|count| Vec::from_iter((0..count).map(|_| random.triangle())));
        let (bound, truth) = (hausdorff_bound(&a, &b), brute_force(&a, &b, 60));
        assert!(
            (1.0..1.03).contains(&(bound / truth)),
            "seed {seed}: {bound} for {truth}"
        );
    }
}

#[test]
fn points_have_distances_and_nothing_has_none() {
    let (here, there) = ([[Vec3::ZERO; 3]], [[Vec3::X; 3]]);
    let distance = compare(&here, &there).unwrap();
    assert_eq!((distance.rms, distance.hausdorff), (1.0, 1.0));
    assert_eq!(hausdorff_bound(&there, &there), 0.0);
    assert_eq!(compare(&here, &[]), None);
    assert_eq!(compare(&[[Vec3::NAN; 3]], &here), None);
    assert_eq!(hausdorff_bound(&[], &here), f32::INFINITY);
}
