//! What `NormalSweep` promises of polygons.

use crate::{baked, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method, Placement, Polygons, SweepSettings,
    mesh::{Part, SourceMesh},
    progressive::BakedMesh,
};
use glam::Vec3;

fn swept(source: &SourceMesh, sweep: SweepSettings) -> BakedMesh {
    baked(
        source,
        &BakeSettings::default().with_method(Method::NormalSweep(sweep)),
    )
}

fn ring() -> SourceMesh {
    in_quads(bumpy(torus(40, 20, 0.4), 0.05, 1)).into()
}

/// The triangles of each polygon, and its normal.
fn polygons(mesh: &SourceMesh) -> Vec<(usize, Vec3)> {
    let mut polygons: Vec<(usize, Vec3)> = Vec::new();
    for (place, [a, b, c]) in mesh.corners().enumerate() {
        if mesh.parts[0].continues_polygon.get(place) != Some(&true) {
            polygons.push((0, Vec3::ZERO));
        }
        let (triangles, normal) = polygons.last_mut().unwrap();
        (*triangles, *normal) = (*triangles + 1, *normal + (b - a).cross(c - a));
    }
    polygons
}

fn quad_fraction(baked: &BakedMesh, triangles: usize) -> f32 {
    let polygons = polygons(&baked.extract(baked.cut_with_triangles(triangles)));
    polygons.iter().filter(|it| it.0 == 2).count() as f32 / polygons.len() as f32
}

#[test]
fn each_collapse_takes_one_corner_and_turns_no_polygon_past_the_threshold() {
    let sheet = in_quads(tile(14, 0.0)).into();
    for (source, threshold, placement) in [
        (&ring(), 0.99, Placement::Optimal),
        (&sheet, 0.97, Placement::Midpoint),
        (&sheet, 0.9, Placement::Endpoint),
    ] {
        let sweep = SweepSettings::default()
            .with_threshold(threshold)
            .with_relax(false);
        let settings = BakeSettings::default().with_method(Method::NormalSweep(sweep));
        let baked = baked(source, &settings.with_placement(placement));
        assert!(
            baked.triangle_count(baked.base()) < source.triangle_count() * 3 / 4,
            "{placement:?}"
        );
        let mut min_cosine = 1.0f32;
        for (fine, coarse) in baked.cuts().zip(baked.cuts().skip(1)) {
            // A whole blend has the finer cut's polygons, where the coarser one puts them.
            let (before, after) = (baked.extract(fine), baked.extract_blend(fine, coarse, 1.0));
            let mut lost = after.corners().map(is_degenerate);
            for ((triangles, was), (_, is)) in polygons(&before).into_iter().zip(polygons(&after)) {
                let lost = lost.by_ref().take(triangles).filter(|&it| it).count();
                assert!(lost <= 1, "{placement:?}, {coarse:?}: a diagonal collapsed");
                if lost < triangles {
                    min_cosine = min_cosine.min(was.normalize().dot(is.normalize()));
                }
            }
        }
        assert!(
            (threshold - 1e-4..threshold + 0.01).contains(&min_cosine),
            "{placement:?}: {min_cosine}"
        );
        let shape = |mesh: &SourceMesh| Connections::of(mesh).shape();
        assert_eq!(shape(&baked.extract(baked.base())), shape(source));
    }
}

#[test]
fn quads_are_kept_or_reduced_first() {
    let [kept, reduced] = [Polygons::Keep, Polygons::Reduce]
        .map(|polygons| swept(&ring(), SweepSettings::default().with_polygons(polygons)));
    let [kept, reduced] = [kept, reduced].map(|baked| quad_fraction(&baked, 1120));
    assert!(kept > 0.6 && reduced < 0.45, "{kept} and {reduced}");
}

#[test]
fn a_looser_threshold_goes_further_and_relaxing_goes_to_the_end() {
    let base = |threshold, relax| {
        let baked = swept(
            &ring(),
            SweepSettings::default()
                .with_threshold(threshold)
                .with_relax(relax),
        );
        baked.triangle_count(baked.base())
    };
    let bases = [
        base(1.0, false),
        base(0.99, false),
        base(0.8, false),
        base(1.0, true),
    ];
    assert!(
        bases.is_sorted_by(|a, b| a > b) && bases[3] <= 16,
        "{bases:?}"
    );
}

#[test]
fn the_seed_and_the_sizes_of_a_sweep_decide_its_edges() {
    let usual = SweepSettings::default();
    let first = swept(&ring(), usual);
    assert!(first == swept(&ring(), usual));
    for other in [
        usual.with_seed(1),
        usual.with_share(0.002),
        usual.with_candidates(1000),
    ] {
        assert!(first != swept(&ring(), other), "{other:?}");
    }
    let hasty = swept(&ring(), usual.with_candidates(1).with_share(1.0));
    let error = |baked: &BakedMesh| baked.error(baked.cut_with_triangles(1400));
    assert!(
        error(&first) < error(&hasty),
        "{} and {}",
        error(&first),
        error(&hasty)
    );
}

#[test]
fn a_concave_polygon_loses_the_corners_that_are_in_line_first() {
    // An L, as a fan from its inner corner, with a corner in the middle of each long side.
    let outline = [
        [1, 1],
        [1, 2],
        [0, 2],
        [0, 1],
        [0, 0],
        [1, 0],
        [2, 0],
        [2, 1],
    ];
    let positions = outline.map(|[x, y]: [i8; 2]| Vec3::new(x.into(), y.into(), 0.0));
    let mut part = Part::new(positions.into(), (1..7).map(|it| [0, it, it + 1]).collect());
    part.continues_polygon = (0..6).map(|it| it > 0).collect();
    let baked = swept(&part.into(), SweepSettings::default());
    let cut = baked.cut_with_triangles(4);
    assert_eq!(polygons(&baked.extract(cut)).len(), 1);
    assert!(
        baked.triangle_count(cut) == 4 && baked.error(cut) < 1e-4,
        "{}",
        baked.error(cut)
    );
}
