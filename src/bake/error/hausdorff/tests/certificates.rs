//! The building blocks of a proof, one at a time.

use super::{Random, exact_distance, grid};
use crate::{
    bake::error::hausdorff::{
        compare::weld,
        patch::{Flood, Uncovered},
        prism::{Poses, Shadow, mix, normal_of},
        prover::corner_distances,
        target::{Target, WHOLE},
    },
    geometry::{Bvh, Corners, centroid, closest_point},
};
use glam::{Vec3, Vec3A, vec3, vec3a};

fn aligned(triangle: [Vec3; 3]) -> Corners {
    triangle.map(Vec3A::from)
}

#[test]
fn closest_point_is_accurate_on_slivers_lines_and_points() {
    let mut random = Random(1);
    for case in 0..20_000 {
        let [a, mut b, mut c] = random.triangle();
        let width = [1.0, 1e-2, 1e-4, 1e-6, 0.0][case % 5];
        c = a.lerp(b, random.share() * 3.0 - 1.0) + c * width;
        if case % 7 == 0 {
            b = a + random.vector() * width;
        }
        let point = a.lerp(c, random.share()) + random.vector() * [1.0, 1e-3, 0.0][case % 3];
        let closest = closest_point(point.into(), aligned([a, b, c]));
        let exact = exact_distance(point.as_dvec3(), &[a, b, c]) as f32;
        let named = a * closest.weights.x + b * closest.weights.y + c * closest.weights.z;
        assert!(closest.weights.min_element() >= 0.0, "case {case}");
        assert!(
            (closest.distance_squared.sqrt() - exact).abs() < 4e-6,
            "case {case}: {closest:?}, {exact}"
        );
        assert!((named.distance(point) - exact).abs() < 4e-6, "case {case}");
    }
}

#[test]
fn tree_finds_the_nearest_item_that_is_not_skipped() {
    let mut random = Random(2);
    for count in [0, 1, 2, 5, 300] {
        let points: Vec<Vec3A> = (0..count).map(|_| random.vector().into()).collect();
        let tree = Bvh::new(points.iter().map(|&point| [point; 2]));
        for _ in 0..100 {
            let (query, within) = (Vec3A::from(random.vector()), random.share());
            let distance = |item: usize| {
                if item % 3 == 1 {
                    f32::INFINITY
                } else {
                    points[item].distance_squared(query)
                }
            };
            let expected = (0..count)
                .map(|item| (item, distance(item)))
                .filter(|&(_, distance)| distance < within)
                .min_by(|a, b| a.1.total_cmp(&b.1));
            assert_eq!(tree.nearest(query, within, distance), expected);
        }
    }
}

#[test]
fn tree_holds_a_great_many_equal_boxes() {
    let tree = Bvh::new(std::iter::repeat_n([Vec3A::ZERO, Vec3A::ONE], 100_000));
    let only = |item: usize| if item == 77_777 { 1.0 } else { f32::INFINITY };
    assert_eq!(tree.nearest(Vec3A::NEG_X, 2.0, only), Some((77_777, 1.0)));
}

#[test]
fn one_triangle_certificate_sees_the_middle_of_a_motion() {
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
    let mut most = 0.0f32;
    for (from, to) in [(a, b), (b, a)] {
        for (u, v) in (0..=40).flat_map(|u| (0..=40 - u).map(move |v| (u as f32, v as f32))) {
            let point = from[0] + ((from[1] - from[0]) * u + (from[2] - from[0]) * v) / 40.0;
            let normal = normal_of(to);
            if (0..3)
                .all(|edge| normal_of([to[edge], to[(edge + 1) % 3], point]).z * normal.z > 0.0)
            {
                most = most.max((normal.dot(point - to[0]) / normal.z).abs());
            }
        }
    }
    most
}

#[test]
fn gap_test_never_passes_a_gap_that_occurs() {
    let mut random = Random(3);
    for case in 0..400 {
        let mut motion = || -> Poses<2> {
            let from = random.triangle();
            [
                aligned(from),
                aligned(from.map(|corner| corner + random.vector() * 0.3)),
            ]
        };
        let (a, b) = (motion(), motion());
        let at = |poses: &Poses<2>, blend: f32| mix(&poses[0], &poses[1], blend);
        let over_time = |gap: &dyn Fn(f32) -> f32| {
            [0.0, 0.3, 0.5, 0.8, 1.0]
                .map(gap)
                .into_iter()
                .fold(0.0, f32::max)
                * 0.999
        };
        let (still, moving) = (
            Shadow::new([a[0]], Vec3A::Z, 1e-6),
            Shadow::new(a, Vec3A::Z, 1e-6),
        );
        let gap = sampled_gap(a[0], b[0]) * 0.999;
        assert!(gap == 0.0 || !still.is_within(&[b[0]], gap), "case {case}");
        let gap = over_time(&|blend| sampled_gap(a[0], at(&b, blend)));
        assert!(gap == 0.0 || !still.is_within(&b, gap), "case {case}");
        let gap = over_time(&|blend| sampled_gap(at(&a, blend), b[0]));
        assert!(gap == 0.0 || !moving.is_within(&[b[0]], gap), "case {case}");
    }
}

#[test]
fn gap_test_ignores_what_lies_outside_the_shadow() {
    let piece = Shadow::new([[Vec3A::ZERO, Vec3A::X, Vec3A::Y]], Vec3A::Z, 0.0);
    // It rises by 0.1 over the piece, and to 1 beyond it.
    let ramp = [[
        vec3a(0.1, 0.1, 0.0),
        vec3a(0.2, 0.1, 0.0),
        vec3a(0.1, -0.9, 1.0),
    ]];
    assert!(piece.is_within(&ramp, 0.101));
    assert!(!piece.is_within(&ramp, 0.099));
}

fn cover(surface: &[[Vec3; 3]], piece: Corners) -> Result<usize, Uncovered> {
    let sheet = weld(surface, Vec3A::from);
    let shadow = Shadow::shrunk([piece], Vec3A::Z, 1e-3, sheet.reach);
    let seed = sheet.nearest(centroid(piece), 0.0, 0, 0.0).triangle;
    let mut flood = Flood::new(0);
    flood.cover(
        &shadow,
        &sheet,
        |vertex| sheet.path(vertex, WHOLE),
        seed,
        |_, _| true,
    )?;
    Ok(flood.patch().len())
}

#[test]
fn patch_stops_at_holes_and_borders_but_may_touch_them() {
    let floor = grid(8, 8, |x, y| vec3(x, y, 0.0));
    let half = [Vec3A::ZERO, Vec3A::X, vec3a(1.0, 1.0, 0.0)];
    assert_eq!(cover(&floor, half), Ok(64));

    let overhanging = half.map(|corner| corner + 0.01 * Vec3A::X);
    assert!(matches!(
        cover(&floor, overhanging),
        Err(Uncovered::Border { .. })
    ));
    let mut holed = floor;
    holed.remove(2 * (8 + 6));
    assert!(matches!(cover(&holed, half), Err(Uncovered::Border { .. })));
}

#[test]
fn patch_that_folds_back_covers_nothing() {
    // It reaches x = 0.5 and returns, so no border crosses a piece that overhangs the fold.
    let folded = grid(8, 8, |x, y| vec3(0.5 - (x - 0.5).abs(), y, 0.01 * x));
    let piece = [
        vec3a(0.3, 0.4, 0.0),
        vec3a(0.7, 0.5, 0.0),
        vec3a(0.3, 0.6, 0.0),
    ];
    assert_eq!(cover(&folded, piece), Err(Uncovered::Tangled));
}
