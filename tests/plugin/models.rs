//! The plugin on real models. `real_models` says how to run these tests.

use crate::{
    pictures::{covered, differing},
    real_models,
    stage::Setup,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{formats::Model, mesh::Bounds, prelude::*};
use std::path::Path;

pub fn bounds(path: &Path) -> Bounds {
    Bounds::around(
        Model::read(path)
            .unwrap()
            .world_triangles()
            .unwrap()
            .into_iter()
            .flatten(),
    )
}

#[test]
fn at_full_detail_each_gltf_looks_as_it_does_without_the_plugin_and_no_level_pops() {
    let Some(models) = real_models::folder() else {
        return;
    };
    let start = |plugin| {
        let assets = AssetPlugin {
            file_path: models.display().to_string(),
            ..Setup::default().assets
        };
        let mut stage = Setup {
            assets,
            plugin,
            ..default()
        }
        .start();
        stage.spawn((
            DirectionalLight::default(),
            Transform::default().looking_to(-Vec3::ONE, Vec3::Y),
        ));
        stage
    };
    let mut stages = [start(None), start(Some(default()))];
    let files = [
        "BoxInterleaved.glb",
        "DutchShip/dutch_ship_medium_1k.gltf",
        "Fox.glb",
        "Kenney/cakeBirthday.glb",
        "Kenney/character.glb",
        "MorphStressTest.gltf",
        "RobotExpressive.glb",
        "SimpleSparseAccessor.gltf",
        "Tree/scene.gltf",
        "mannequiny.glb",
        "no_indices_3storybuilding.glb",
    ];
    let mut visibly_simplified = 0;
    for file in files.map(|file| format!("gltf/{file}")) {
        let bounds = bounds(&real_models::file(&models, &file));
        let eye = Transform::from_translation(
            bounds.centre() + Vec3::new(0.5, 0.4, 1.2) * bounds.diagonal(),
        )
        .looking_at(bounds.centre(), Vec3::Y);
        let [(without, _), (with, root)] = stages.each_mut().map(|stage| {
            type Roots = (Or<(With<Camera>, With<WorldAssetRoot>)>, Without<ChildOf>);
            let previous: Vec<_> = stage
                .query_filtered::<Entity, Roots>()
                .iter(stage)
                .collect();
            for entity in previous {
                stage.despawn(entity);
            }
            let (camera, root) = (stage.camera(1.0), stage.load_scene(&file));
            let lens = PerspectiveProjection {
                far: 1e6,
                ..default()
            };
            stage.put(camera, (eye, Projection::from(lens)));
            (stage.put(root, LodOverride::off()).picture(), root)
        });
        assert!(
            covered(&without) > 100 && differing(&without, &with) == 0,
            "{file}"
        );

        let stage = &mut stages[1];
        for level in [0, 2] {
            let end = stage.put(root, LodOverride::forced(level, 1.0)).picture();
            let next = stage
                .put(root, LodOverride::forced(level + 1, 0.0))
                .picture();
            // Where two surfaces coincide, which one shows depends on the order of the draws.
            assert!(
                differing(&end, &next) * 500 <= covered(&next),
                "{file}, level {level}: {}",
                differing(&end, &next)
            );
            if level == 2 && differing(&with, &next) * 500 > covered(&next) {
                visibly_simplified += 1;
            }
        }
    }
    // If forcing a level did nothing, no level would pop either. Only the tiniest models have no visible change.
    assert!(visibly_simplified >= 8, "{visibly_simplified}");
}

#[test]
fn props_in_a_level_that_is_over_the_budget_keep_their_detail() {
    const BUDGET: usize = 55_000;
    let Some(models) = real_models::folder() else {
        return;
    };
    let read = |name| std::fs::read(real_models::file(&models, name)).unwrap();
    let folder = crate::files::Folder::new();
    folder
        .write("head.glb", read("heads/LeePerrySmith.glb"))
        .write("clusters.glb", read("levels/zdm2.glb"))
        .write("level.glb", read("levels/zdm2.glb"))
        .write("level.glb.lod.ron", "(clusters: Off)");
    let mut stage = Setup {
        draws: false,
        size: UVec2::new(1280, 720),
        assets: folder.assets(),
        ..default()
    }
    .start();
    let (camera, eye) = (stage.camera(0.0), Vec3::new(11.8, 1.5, 9.5));
    stage.put(camera, Transform::from_translation(eye));
    let level = stage.load_scene("level.glb");
    let props = [3.0, 5.0, 8.0].map(|distance| {
        let prop = stage.load_scene("head.glb");
        let place = Transform::from_translation(eye - distance * Vec3::Z);
        stage.put(prop, place.with_scale(Vec3::splat(0.1)));
        prop
    });
    stage.settle();
    let (whole_level, unbound) = (
        stage.triangles(level),
        props.map(|prop| stage.triangles(prop)),
    );
    assert!(whole_level > BUDGET);

    stage.settings().triangle_budget = Some(BUDGET);
    stage.settle();
    let drawn = props.map(|prop| stage.triangles(prop));
    let total = stage.all_triangles();
    assert!(
        total <= BUDGET && (drawn == unbound || total > BUDGET * 4 / 5),
        "{drawn:?}"
    );
    assert!(stage.triangles(level) * 3 > whole_level);
    assert!(
        drawn
            .iter()
            .zip(unbound)
            .all(|(drawn, unbound)| drawn * 3 > unbound),
        "{drawn:?} of {unbound:?}"
    );

    // With clusters the level has no large step. All share one error, which is under that of the budget's warning.
    stage.despawn(level);
    let level = stage.load_scene("clusters.glb");
    stage.settle();
    let drawn = props.map(|prop| stage.triangles(prop));
    let parts = stage.meshes_under(level);
    let of_level: usize = parts.iter().map(|&it| stage.state(it).triangles()).sum();
    let total = of_level + drawn.iter().sum::<usize>();
    assert!(total <= BUDGET && total > BUDGET * 9 / 10, "{total}");
    (
        stage.settings().triangle_budget,
        stage.settings().pixel_error,
    ) = (None, 4.0);
    stage.settle();
    let least = props.map(|prop| stage.triangles(prop));
    assert!(
        drawn
            .iter()
            .zip(least)
            .all(|(&drawn, least)| drawn >= least),
        "{drawn:?} against {least:?}"
    );
}

#[test]
fn a_flight_over_puget_sound_has_no_crack_and_no_pop() {
    let Some(models) = real_models::folder() else {
        return;
    };
    let folder = crate::files::Folder::new();
    folder.write(
        "map.png",
        std::fs::read(real_models::file(&models, "terrain/puget_sound_16bit.png")).unwrap(),
    );
    folder.write(
        "puget.terrain.ron",
        r#"(heightmap: "map.png", cell_size: 160.0, height_scale: 0.1)"#,
    );
    let stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    let terrain = stage.load_asset("puget.terrain.ron");
    crate::terrain::assert_flight_has_no_crack_or_pop(stage, terrain);
}
