//! What a bake leaves out to be quick must not show in its results.

use crate::{baked, oracle::hausdorff, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method, Progress, bake,
    mesh::{Semantic, SourceMesh},
    progressive::BakedMesh,
};
use glam::Vec3;

/// A cache finds a bake by the baker's version, so that must rise whenever the results change.
#[test]
fn the_results_change_only_with_the_version_of_the_baker() {
    let rock = in_two_materials(&smooth_shaded(bumpy(icosphere(3), 0.2, 1)));
    let bytes = baked(&rock, &BakeSettings::default()).to_bytes();
    let hash = bytes
        .iter()
        .fold(0u32, |hash, &it| hash.wrapping_mul(31) ^ u32::from(it));
    assert_eq!(
        hash, 4_095_314_471,
        "raise BAKER_VERSION, and then put the new hash here"
    );
}

#[test]
fn a_cut_between_levels_is_bounded_tightly_also_when_read_from_a_file() {
    let source: SourceMesh = bumpy(torus(48, 16, 0.35), 0.1, 1).into();
    let read = BakedMesh::from_bytes(&baked(&source, &BakeSettings::default()).to_bytes()).unwrap();
    for pair in read.levels().windows(2).take(5) {
        let cut = read.cut_with_triangles(pair[0].triangles.midpoint(pair[1].triangles));
        let ratio = read.error(cut) / hausdorff(&read.extract(cut), &source);
        assert!((0.999..1.4).contains(&ratio), "{cut:?}: {ratio}");
        assert!(read.cut_within(read.error(cut)) >= cut);
    }
}

#[test]
fn fans_and_voxels_get_levels_with_small_errors() {
    for (part, error, most) in [
        (cylinder(500, 1.0, 2.0), 0.02, 300),
        (voxel_ground(16), 0.01, 1500),
    ] {
        let baked = baked(&part.into(), &BakeSettings::default());
        let mut levels = baked.levels().iter();
        assert!(
            levels.any(|it| it.error() <= error && it.triangles <= most),
            "{:#?}",
            baked.levels()
        );
    }
}

#[test]
fn a_mesh_that_is_simplified_in_stages_is_within_its_bounds_and_as_good_as_a_small_one() {
    let settings = BakeSettings::default().with_method(Method::Quadric);
    let ring = |rows| SourceMesh::from(bumpy(torus(3 * rows, rows, 0.35), 0.15, 2));
    let (source, progress) = (ring(160), Progress::default());
    let (large, small) = (
        bake(&source, &settings, &progress).unwrap(),
        baked(&ring(60), &settings),
    );
    assert!(
        progress
            .triangles_done()
            .abs_diff(source.triangle_count() as u64)
            < 10
    );
    assert!(BakedMesh::from_bytes(&large.to_bytes()).as_ref() == Ok(&large));
    let corners = |mesh: &SourceMesh| Vec::from_iter(mesh.corners());
    let distance = |baked: &BakedMesh, cut| {
        let cut = corners(&baked.extract(cut));
        bevy_progressive_mesh::measure::compare(&cut, &corners(&source)).unwrap()
    };
    let level = large
        .levels()
        .iter()
        .find(|it| it.triangles < 2000)
        .unwrap();
    let [found, usual] = [
        distance(&large, level.cut),
        distance(&small, small.cut_with_triangles(level.triangles)),
    ];
    assert!(
        found.hausdorff <= level.surface_error && found.rms < 1.2 * usual.rms,
        "{found:?}, {usual:?}"
    );
}

#[test]
fn a_smooth_surface_is_not_taken_for_facets_however_dense() {
    // Its normals are within a degree of those of its faces.
    let arch = smooth_shaded(surface(200, 1, |u, v| around(0.25 * u) + Vec3::Y * v));
    let baked = baked(&arch.into(), &BakeSettings::default());
    let coarse = &baked.extract(baked.cut_with_triangles(12)).parts[0];
    assert!(coarse.attribute(&Semantic::Normal).is_some());
    assert!(
        coarse.positions.len() <= coarse.triangles.len() + 2,
        "flat shading splits vertices"
    );
}
