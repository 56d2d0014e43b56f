//! What holds for every kind of mesh, under every setting.

use crate::{baked, drawn, every_setting, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method, Placement, Topology,
    mesh::{Part, Semantic, SourceMesh},
    progressive::{BakedMesh, Cut, Level},
};
use glam::Vec3;
use std::{collections::HashSet, sync::LazyLock};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Closed,
    Handle,
    Open,
    Seamed,
    Faceted,
    ManyParts,
    Skinned,
    NonManifold,
    Soup,
    Quads,
}

impl Kind {
    const ALL: [Self; 10] = [
        Self::Closed,
        Self::Handle,
        Self::Open,
        Self::Seamed,
        Self::Faceted,
        Self::ManyParts,
        Self::Skinned,
        Self::NonManifold,
        Self::Soup,
        Self::Quads,
    ];

    fn mesh(self, seed: u64) -> SourceMesh {
        let mut random = Random::new(seed);
        let [columns, rows] = [8, 5].map(|min| min + random.below(5) as u32);
        let rough = |part| bumpy(part, 0.3, seed);
        let mesh: SourceMesh = match self {
            Self::Closed => rough(icosphere(2)).into(),
            Self::Handle => smooth_shaded(rough(torus(columns, rows, 0.4))).into(),
            Self::Open => {
                let hole = |centre: Vec3| centre.distance(Vec3::new(0.5, 0.0, 0.5)) < 0.25;
                let ground = only(&grid(columns, |_, _| 0.0), |centre| !hole(centre));
                rough(moved(ground, |position| position + Vec3::Y)).into()
            }
            Self::Quads => in_quads(rough(torus(columns, rows, 0.4))).into(),
            Self::Seamed => rough(uv_sphere(columns, rows)).into(),
            Self::Faceted => flat_shaded(&rough(icosphere(1))).into(),
            Self::ManyParts => {
                let mut mesh = in_two_materials(&rough(uv_sphere(columns, rows)));
                let island = moved(icosphere(1), |position| position * 0.2 + 1.5);
                let plate = moved(hard_box(Vec3::new(1.0, 0.01, 0.5), 2), |it| it - 1.5);
                mesh.parts.extend([Part::default(), island, plate]);
                mesh
            }
            Self::Skinned => rough(skinned_tube(rows, columns)).into(),
            Self::NonManifold => with_defects(&rough(icosphere(1)), 18, seed).into(),
            Self::Soup => soup(&rough(icosphere(1)), random.between(1e-4, 0.05), seed).into(),
        };
        mesh.with_name(format!("{self:?}"))
    }
}

struct Case {
    label: String,
    kind: Kind,
    source: SourceMesh,
    settings: BakeSettings,
    baked: BakedMesh,
}

/// Each case has a seed of its own. They are baked once, for all the tests here.
static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let pairs = (Kind::ALL.into_iter())
        .flat_map(|kind| every_setting().into_iter().map(move |it| (kind, it)));
    let cases = (0..).zip(pairs).map(|(seed, (kind, settings))| {
        let source = kind.mesh(seed);
        let chosen = (&settings.method, settings.placement, settings.topology);
        Case {
            label: format!("{kind:?}, seed {seed}, {chosen:?}"),
            kind,
            baked: baked(&source, &settings),
            source,
            settings,
        }
    });
    cases.collect()
});

#[test]
fn every_cut_is_a_valid_mesh() {
    for Case {
        label,
        source,
        baked,
        ..
    } in &*CASES
    {
        let mut finer = source.triangle_count();
        for cut in baked.cuts() {
            let mesh = baked.extract(cut);
            let triangles = mesh.triangle_count();
            assert_eq!(mesh.validate(), Ok(()), "{label}, {cut:?}");
            assert!(is_all_finite(&mesh), "{label}, {cut:?}");
            assert_eq!(mesh.parts.len(), source.parts.len(), "{label}, {cut:?}");
            assert_eq!(triangles, baked.triangle_count(cut), "{label}, {cut:?}");
            assert!((1..=finer).contains(&triangles), "{label}, {cut:?}");
            finer = triangles;
        }
    }
}

#[test]
fn every_mesh_simplifies() {
    for case in &*CASES {
        let source = case.source.triangle_count();
        let max = match (case.settings.topology, case.kind) {
            (Topology::Preserve, Kind::Soup | Kind::NonManifold) => continue,
            (Topology::Preserve, _) => source / 3,
            _ => 16,
        };
        let base = case.baked.triangle_count(case.baked.base());
        assert!(base <= max, "{}: stalls at {base} of {source}", case.label);
    }
}

#[test]
fn a_closed_mesh_stays_closed() {
    let is_closed = |mesh: &SourceMesh| Connections::of(mesh).is_closed();
    let closed: Vec<_> = CASES.iter().filter(|it| is_closed(&it.source)).collect();
    assert_eq!(closed.len(), 6 * every_setting().len());
    for Case { label, baked, .. } in closed {
        for cut in baked.cuts() {
            assert!(is_closed(&baked.extract(cut)), "{label}, {cut:?}");
        }
        for drawn in drawn(baked, &[0.3, 1.0]) {
            assert!(is_closed(&drawn.mesh), "{label}, {}", drawn.label);
        }
    }
}

#[test]
fn preserve_keeps_a_manifold_with_its_handles_holes_and_pieces() {
    for case in &*CASES {
        if case.settings.topology == Topology::Preserve && case.kind != Kind::NonManifold {
            let shape = Connections::of(&case.source).shape();
            assert!(shape.is_manifold, "{}", case.label);
            for cut in case.baked.cuts() {
                let now = Connections::of(&case.baked.extract(cut)).shape();
                assert_eq!(now, shape, "{}, {cut:?}", case.label);
            }
        }
    }
}

#[test]
fn all_splits_restore_the_source() {
    for Case {
        label,
        source,
        baked,
        ..
    } in &*CASES
    {
        assert!(is_bit_for_bit(&baked.extract(Cut::FULL), source), "{label}");
    }
}

/// The position and attributes at each corner of each triangle that is not degenerate, in a form that can be compared.
fn corner_data(mesh: &SourceMesh) -> Vec<f32> {
    let mut data = Vec::new();
    for part in &mesh.parts {
        let triangles = part.triangles.iter().zip(part.corners());
        let shown = triangles.filter(|&(_, corners)| !is_degenerate(corners));
        for vertex in shown.flat_map(|(triangle, _)| triangle.map(|index| index as usize)) {
            data.extend(part.positions[vertex].to_array());
            for attribute in &part.attributes {
                let value = attribute.get(vertex);
                match attribute.semantic {
                    Semantic::Joints(_) => {}
                    // Joints may be listed in any order.
                    Semantic::Weights(set) => {
                        let joints = part.attribute(&Semantic::Joints(set)).unwrap().get(vertex);
                        data.push(joints.iter().zip(value).map(|(a, b)| (a + 1.0) * b).sum());
                    }
                    _ => data.extend(value),
                }
            }
        }
    }
    data
}

#[test]
fn a_full_blend_is_the_coarser_cut() {
    for Case { label, baked, .. } in &*CASES {
        let levels = baked.levels().windows(2).map(|it| (it[0].cut, it[1].cut));
        for (fine, coarse) in levels.chain([(Cut::FULL, baked.base())]) {
            let blended = corner_data(&baked.extract_blend(fine, coarse, 1.0));
            let plain = corner_data(&baked.extract(coarse));
            let alike = blended
                .iter()
                .zip(&plain)
                .all(|(a, b)| (a - b).abs() < 1e-5);
            assert!(
                alike && blended.len() == plain.len(),
                "{label}, {fine:?} to {coarse:?}"
            );
        }
    }
}

#[test]
fn the_file_gives_back_an_equal_mesh() {
    for Case { label, baked, .. } in &*CASES {
        let read = BakedMesh::from_bytes(&baked.to_bytes());
        assert!(read.as_ref() == Ok(baked), "{label}: {:?}", read.err());
    }
}

#[test]
fn endpoint_and_regions_use_only_positions_of_the_source() {
    let keeps = |it: &BakeSettings| {
        it.placement == Placement::Endpoint || matches!(it.method, Method::Regions(_))
    };
    for case in CASES.iter().filter(|it| keeps(&it.settings)) {
        let known: HashSet<_> = case.source.corners().flatten().map(position_key).collect();
        for cut in case.baked.cuts() {
            let mesh = case.baked.extract(cut);
            let new = (mesh.corners().flatten()).find(|&it| !known.contains(&position_key(it)));
            assert_eq!(new, None, "{}, {cut:?}", case.label);
        }
    }
}

#[test]
fn errors_start_at_zero_and_never_fall() {
    let measures: [fn(&Level) -> f32; 4] = [
        |level| level.surface_error,
        |level| level.appearance_error,
        |level| level.blend_surface_error,
        |level| level.blend_appearance_error,
    ];
    for Case { label, baked, .. } in &*CASES {
        let levels = baked.levels();
        assert_eq!(
            (levels[0].cut, levels[0].error()),
            (Cut::FULL, 0.0),
            "{label}"
        );
        assert_eq!(levels[levels.len() - 1].cut, baked.base(), "{label}");
        assert!(
            baked.cuts().map(|cut| baked.error(cut)).is_sorted(),
            "{label}"
        );
        for measure in measures {
            assert!(
                levels.iter().map(measure).is_sorted(),
                "{label}: {levels:#?}"
            );
        }
        for pair in levels.windows(2) {
            assert!(pair[1].triangles < pair[0].triangles, "{label}: {pair:#?}");
            assert!(
                pair[1].error() <= pair[0].blend_error(),
                "{label}: {pair:#?}"
            );
        }
    }
}

#[test]
fn the_hausdorff_bound_holds_and_is_tight() {
    let mut ratios = Vec::new();
    for Case {
        label,
        source,
        baked,
        ..
    } in &*CASES
    {
        let levels = drawn(baked, &[0.5]).into_iter();
        let levels = levels.map(|it| (it.label, it.mesh, it.surface_error));
        let cuts = baked.cuts().skip(3).step_by(29);
        let cuts = cuts.map(|cut| (format!("{cut:?}"), baked.extract(cut), baked.error(cut)));
        for (which, mesh, error) in levels.chain(cuts) {
            let distance = hausdorff(&mesh, source);
            assert!(
                distance <= error + ROUNDING,
                "{label}, {which}: {distance} > {error}"
            );
            if distance > 1e-3 {
                ratios.push(error / distance);
            }
        }
    }
    // Any huge bound would pass so far. A single one may be loose, but most must be near the sampled distance.
    ratios.sort_by(f32::total_cmp);
    let [median, ninth_decile] = [5, 9].map(|tenths| ratios[ratios.len() * tenths / 10]);
    assert!(
        median < 1.2 && ninth_decile < 2.0,
        "bound over distance: median {median}, 90th percentile {ninth_decile}"
    );
}

#[test]
fn the_bytes_are_the_same_on_any_number_of_threads() {
    let pools = [1, 2, 5].map(|threads| {
        let builder = rayon::ThreadPoolBuilder::new();
        builder.num_threads(threads).build().unwrap()
    });
    let small = CASES.iter().step_by(11);
    let small = small.map(|it| (it.source.clone(), it.settings.clone()));
    // A bake uses several threads only if the mesh is large enough.
    let large = crate::methods().map(|method| {
        let source = in_two_materials(&bumpy(uv_sphere(48, 28), 0.2, 1));
        (source, BakeSettings::default().with_method(method))
    });
    for (source, settings) in small.chain(large) {
        let [one, two, five] =
            (pools.each_ref()).map(|pool| pool.install(|| baked(&source, &settings).to_bytes()));
        assert!(one == two && one == five, "{:?}, {settings:?}", source.name);
    }
}
