//! Every attribute that varies counts in the error, and layers stay in order.

use crate::{baked, by_each_method, drawn, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, ErrorWeights,
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
    progressive::BakedMesh,
};
use glam::{Vec2, Vec3, Vec3Swizzles};

/// The barycentric weights of the topmost triangle at a point, seen from above, with its index and its height there.
fn from_above(part: &Part, point: Vec2) -> Option<(Vec3, usize, f32)> {
    let hits = part.corners().enumerate().filter_map(|(index, corners)| {
        let [a, b, c] = corners.map(|corner| corner.xz() - point);
        let areas = Vec3::new(b.perp_dot(c), c.perp_dot(a), a.perp_dot(b));
        let weights = areas / areas.element_sum();
        let height = weights.dot(corners.map(|corner| corner.y).into());
        weights
            .cmpge(Vec3::splat(-1e-5))
            .all()
            .then_some((weights, index, height))
    });
    hits.max_by(|a, b| a.2.total_cmp(&b.2))
}

/// The first component of an attribute, seen from above.
fn value_at(part: &Part, semantic: &Semantic, point: Vec2) -> Option<f32> {
    let (weights, triangle, _) = from_above(part, point)?;
    let attribute = part.attribute(semantic)?;
    let read = |vertex: u32| match attribute.get(vertex as usize)[0] {
        value if attribute.encoding == Encoding::U32 => value.to_bits() as f32,
        value => value,
    };
    Some(weights.dot(part.triangles[triangle].map(read).into()))
}

/// The triangles of the coarsest level within `error`.
fn triangles_within(baked: &BakedMesh, error: f32) -> usize {
    let mut levels = baked.levels().iter();
    levels
        .rfind(|level| level.error() <= error)
        .unwrap()
        .triangles
}

#[test]
fn a_path_in_any_attribute_stays_until_it_is_under_the_error() {
    const WIDTH: f32 = 0.125;
    let is_path = || lattice(32, 32).map(|[x, _]| (x - 0.5).abs() <= WIDTH / 2.0);
    let custom = || Semantic::Custom("_BLEND".into());
    for (attribute, strength) in [
        (
            Attribute::new(Semantic::Color(1), is_path().map(|it| [f32::from(it); 3])),
            1.0,
        ),
        (
            Attribute::new(custom(), is_path().map(|it| [0.01 * f32::from(it)])),
            0.01,
        ),
        (
            Attribute::new(custom(), is_path().map(|it| [f32::from_bits(it.into())]))
                .with_encoding(Encoding::U32),
            1.0,
        ),
    ] {
        let semantic = attribute.semantic.clone();
        let source = grid(32, |_, _| 0.0).with_attribute(attribute).into();
        let bakes = by_each_method(&source, BakeSettings::default());
        assert!(
            triangles_within(&bakes[0].1, WIDTH / 4.0) < 400,
            "{semantic:?}"
        );
        for (method, baked) in bakes {
            for drawn in drawn(&baked, &[0.5])
                .iter()
                .filter(|it| it.error < WIDTH / 3.0)
            {
                for z in [0.2, 0.5, 0.8] {
                    let value = value_at(&drawn.mesh.parts[0], &semantic, Vec2::new(0.5, z));
                    assert!(
                        value > Some(0.5 * strength),
                        "{semantic:?}, {method:?}, {}",
                        drawn.label
                    );
                }
            }
        }
    }
}

/// UVs that are half as dense where X is over one half.
fn bent_uvs(set: u32) -> Attribute {
    let uvs = lattice(16, 16).map(|[x, z]| [x.min(0.25 + 0.5 * x), z]);
    Attribute::new(Semantic::Uv(set), uvs)
}

#[test]
fn a_second_uv_set_slides_less_than_the_error() {
    let mut part = grid(16, |_, _| 0.0)
        .with_attribute(Attribute::new(Semantic::Uv(0), lattice(16, 16)))
        .with_attribute(bent_uvs(1));
    part.untextured = true;
    for (method, baked) in by_each_method(&part.into(), BakeSettings::default()) {
        assert!(triangles_within(&baked, 0.01) < 100, "{method:?}");
        for drawn in drawn(&baked, &[0.5]) {
            let u = value_at(&drawn.mesh.parts[0], &Semantic::Uv(1), Vec2::splat(0.5));
            let slide = u.map_or(0.0, |u| (u - 0.5).abs());
            assert!(
                slide <= 1.25 * drawn.error + 1e-4,
                "{method:?}, {}: {slide}",
                drawn.label
            );
        }
    }
}

#[test]
fn uvs_that_no_texture_uses_hold_a_mesh_back_only_so_far() {
    let [capped, held] = [0.3, 1.0].map(|weight| {
        let weights = ErrorWeights::default().with_unused_uv(weight);
        let settings = BakeSettings::default().with_weights(weights);
        let mut triangles = Vec::from_iter((1..8).map(|seed| {
            let mut random = Random::new(seed);
            let uvs = lattice(16, 16).map(|_| random.point().xy().to_array());
            let mut part =
                grid(16, |_, _| 0.0).with_attribute(Attribute::new(Semantic::Uv(0), uvs));
            part.untextured = true;
            triangles_within(&baked(&part.into(), &settings), 0.02)
        }));
        triangles.sort_unstable();
        triangles
    });
    let median = capped[capped.len() / 2];
    assert!(median <= 32 && held[0] > 256, "{capped:?} and {held:?}");
}

#[test]
fn a_label_stays_on_top_until_it_is_under_the_error() {
    const SIDE: f32 = 0.4;
    let dome = |x: f32, z: f32| -(x - 0.5).powi(2) - (z - 0.5).powi(2);
    let label = surface(12, 12, |u, v| {
        let [x, z] = [u, v].map(|it| 0.5 + SIDE * (it - 0.5));
        Vec3::new(x, dome(x, z) + 0.002, z)
    });
    let mut dark = material("dark");
    dark.base_color = [0.0, 0.0, 0.1, 1.0];
    let source = SourceMesh::new(vec![
        smooth_shaded(grid(32, dome)).with_material(dark),
        smooth_shaded(label),
    ]);
    let bakes = by_each_method(&source, BakeSettings::default());
    assert!(triangles_within(&bakes[0].1, 0.03) < source.triangle_count() / 5);
    for (method, baked) in bakes {
        for drawn in drawn(&baked, &[0.5]) {
            let is_sunk = |&[u, v]: &[f32; 2]| {
                let point = 0.5 + 0.8 * SIDE * (Vec2::new(u, v) - 0.5);
                let [under, label] = [0, 1].map(|part| from_above(&drawn.mesh.parts[part], point));
                under
                    .zip(label)
                    .is_some_and(|(under, label)| under.2 > label.2)
            };
            let width = 0.8 * SIDE * (lattice(96, 96).filter(is_sunk).count() as f32).sqrt() / 97.0;
            assert!(
                width <= 2.0 * drawn.error,
                "{method:?}, {}: {width}",
                drawn.label
            );
        }
    }
}

/// The root mean square difference between a cut's normals and those of the unit sphere.
fn normal_error(part: &Part) -> f32 {
    let triangles = part.corners().zip(corner_values(part, Semantic::Normal));
    let squares = triangles.map(|(corners, normals)| {
        let [place, normal] =
            [corners, normals.map(Vec3::from_slice)].map(|it| it.iter().sum::<Vec3>().normalize());
        place.distance_squared(normal)
    });
    (squares.sum::<f32>() / part.triangles.len() as f32).sqrt()
}

#[test]
fn weighing_normals_makes_them_truer() {
    let source = smooth_shaded(icosphere(4)).into();
    let [ignored, weighed] = [
        ErrorWeights::default().with_normal(0.0),
        ErrorWeights::default(),
    ]
    .map(|weights| {
        let baked = baked(&source, &BakeSettings::default().with_weights(weights));
        // One cut's error varies by a third with the order of the collapses.
        let cuts = [30, 50, 70, 100, 140, 200].map(|count| baked.cut_with_triangles(count));
        let errors = cuts.map(|cut| normal_error(&baked.extract(cut).parts[0]));
        (errors.map(f32::ln).iter().sum::<f32>() / errors.len() as f32).exp()
    });
    assert!(weighed < 0.85 * ignored, "{weighed} against {ignored}");
}

#[test]
fn a_mesh_with_no_normals_is_shaded_by_its_faces() {
    let ridges = grid(48, |x, _| 0.004 * (75.0 * x).sin()).into();
    let [ignored, weighed] = [0.0, 5.0].map(|weight| {
        let weights = ErrorWeights::default().with_normal(weight);
        triangles_within(
            &baked(&ridges, &BakeSettings::default().with_weights(weights)),
            0.006,
        )
    });
    assert!(2 * weighed > 3 * ignored, "{weighed} against {ignored}");
}
