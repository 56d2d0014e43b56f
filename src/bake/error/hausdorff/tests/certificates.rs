//! The building blocks of a proof, one at a time.

use super::{Random, grid};
use crate::{
    bake::error::hausdorff::{
        compare::weld,
        patch::{CoverFailure, PatchFinder},
        prism::{ProjectedTriangle, SweptTriangle, lerp_corners},
        prover::corner_distances,
        surface::{TargetSurface, WHOLE_BLEND},
    },
    geometry::{Corners, area_normal, centroid},
};
use glam::{Vec3, Vec3A, vec3, vec3a};

fn aligned(triangle: [Vec3; 3]) -> Corners {
    triangle.map(Vec3A::from)
}

#[test]
fn single_triangle_certificate_sees_the_middle_of_a_motion() {
    // The triangle tilts as the point slides along it, so they touch at both ends and not between.
    let tilted = |slope: f32| {
        [
            vec3a(-2.0, -2.0, -2.0 * slope),
            vec3a(2.0, -2.0, 2.0 * slope),
            vec3a(0.0, 4.0, 0.0),
        ]
    };
    let point = [[vec3a(-1.0, 0.0, 0.1); 3], [vec3a(1.0, 0.0, 0.1); 3]];
    let bound = corner_distances(&point, &[tilted(-0.1), tilted(0.1)]).max_element();
    assert!((0.0999..0.101).contains(&bound), "{bound}");
}

/// The largest gap along Z between two triangles, over a lattice on each.
fn sampled_gap(a: Corners, b: Corners) -> f32 {
    let mut max = 0.0f32;
    for (from, to) in [(a, b), (b, a)] {
        for (u, v) in (0..=40).flat_map(|u| (0..=40 - u).map(move |v| (u as f32, v as f32))) {
            let point = from[0] + ((from[1] - from[0]) * u + (from[2] - from[0]) * v) / 40.0;
            let normal = area_normal(to);
            if (0..3)
                .all(|edge| area_normal([to[edge], to[(edge + 1) % 3], point]).z * normal.z > 0.0)
            {
                max = max.max((normal.dot(point - to[0]) / normal.z).abs());
            }
        }
    }
    max
}

#[test]
fn gap_test_never_passes_a_gap_that_occurs() {
    let mut random = Random(3);
    for case in 0..400 {
        let mut motion = || -> SweptTriangle<2> {
            let from = random.triangle();
            [
                aligned(from),
                aligned(from.map(|corner| corner + random.vector() * 0.3)),
            ]
        };
        let (a, b) = (motion(), motion());
        let at = |swept: &SweptTriangle<2>, blend: f32| lerp_corners(&swept[0], &swept[1], blend);
        let over_time = |gap: &dyn Fn(f32) -> f32| {
            [0.0, 0.3, 0.5, 0.8, 1.0]
                .map(gap)
                .into_iter()
                .fold(0.0, f32::max)
                * 0.999
        };
        let (fixed, moving) = (
            ProjectedTriangle::new([a[0]], Vec3A::Z, 1e-6),
            ProjectedTriangle::new(a, Vec3A::Z, 1e-6),
        );
        let gap = sampled_gap(a[0], b[0]) * 0.999;
        assert!(gap == 0.0 || !fixed.is_within(&[b[0]], gap), "case {case}");
        let gap = over_time(&|blend| sampled_gap(a[0], at(&b, blend)));
        assert!(gap == 0.0 || !fixed.is_within(&b, gap), "case {case}");
        let gap = over_time(&|blend| sampled_gap(at(&a, blend), b[0]));
        assert!(gap == 0.0 || !moving.is_within(&[b[0]], gap), "case {case}");
    }
}

#[test]
fn gap_test_ignores_what_lies_outside_the_projection() {
    let triangle = ProjectedTriangle::new([[Vec3A::ZERO, Vec3A::X, Vec3A::Y]], Vec3A::Z, 0.0);
    // It rises by 0.1 over the piece, and to 1 beyond it.
    let ramp = [[
        vec3a(0.1, 0.1, 0.0),
        vec3a(0.2, 0.1, 0.0),
        vec3a(0.1, -0.9, 1.0),
    ]];
    assert!(triangle.is_within(&ramp, 0.101));
    assert!(!triangle.is_within(&ramp, 0.099));
}

fn cover(surface: &[[Vec3; 3]], triangle: Corners) -> Result<usize, CoverFailure> {
    let surface = weld(surface, Vec3A::from);
    let projected = ProjectedTriangle::inset([triangle], Vec3A::Z, 1e-3, surface.max_triangle_size);
    let seed = surface.nearest(centroid(triangle), 0.0, 0, 0.0).triangle;
    let mut patch_finder = PatchFinder::new(0);
    patch_finder.cover(
        &projected,
        &surface,
        |vertex| surface.path(vertex, WHOLE_BLEND),
        seed,
        |_, _| true,
    )?;
    Ok(patch_finder.patch().len())
}

#[test]
fn patch_stops_at_holes_and_borders_but_may_touch_them() {
    let floor = grid(8, 8, |x, y| vec3(x, y, 0.0));
    let half = [Vec3A::ZERO, Vec3A::X, vec3a(1.0, 1.0, 0.0)];
    assert_eq!(cover(&floor, half), Ok(64));

    let overhanging = half.map(|corner| corner + 0.01 * Vec3A::X);
    assert!(matches!(
        cover(&floor, overhanging),
        Err(CoverFailure::Border { .. })
    ));
    let mut holed = floor;
    holed.remove(2 * (8 + 6));
    assert!(matches!(
        cover(&holed, half),
        Err(CoverFailure::Border { .. })
    ));
}

#[test]
fn patch_that_folds_back_covers_nothing() {
    // It reaches x = 0.5 and returns, so no border crosses a piece that overhangs the fold.
    let folded = grid(8, 8, |x, y| vec3(0.5 - (x - 0.5).abs(), y, 0.01 * x));
    let triangle = [
        vec3a(0.3, 0.4, 0.0),
        vec3a(0.7, 0.5, 0.0),
        vec3a(0.3, 0.6, 0.0),
    ];
    assert_eq!(cover(&folded, triangle), Err(CoverFailure::Inconclusive));
}
