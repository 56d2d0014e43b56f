//! What is drawn in the first frames of a new entity, and when a scene is reported as ready.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    pictures::covered,
    stage::{Setup, Stage, ball, to_mesh},
};
use bevy::prelude::*;
use bevy_progressive_mesh::{LevelSettings, LodReady, LodStatus, bake, prelude::*};
use std::time::Duration;

const COUNT: usize = 60;

fn spawn_crowd(stage: &mut Stage, looks: impl Bundle + Clone) -> Vec<Entity> {
    let place =
        |index: usize| Vec3::new((index % 10) as f32 - 4.5, (index / 10) as f32 - 2.5, -15.0);
    let spawn = |index| {
        stage
            .spawn((
                looks.clone(),
                Transform::from_translation(3.0 * place(index)),
            ))
            .id()
    };
    (0..COUNT).map(spawn).collect()
}

/// The most triangles in any frame until the crowd has settled, and those that it settles at.
fn worst_and_settled(stage: &mut Stage) -> (usize, usize) {
    let (mut worst, mut quiet) = (0, 0);
    while quiet < 5 {
        stage.0.frame();
        worst = worst.max(stage.rendered_triangles());
        let is_settled = worst > 0 && stage.resource::<LodStatus>().is_idle();
        quiet = if is_settled { quiet + 1 } else { 0 };
    }
    (worst, stage.rendered_triangles())
}

#[test]
fn a_baked_crowd_is_coarse_from_its_first_frame() {
    let folder = Folder::new();
    folder.write_baked(&["rock.glb", "rock.pmesh"]);
    let mut stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    stage.camera(0.0);
    stage.settings().impostors = false;
    let material = MeshMaterial3d(stage.checkered());
    for file in ["rock.glb#Scene0", "rock.pmesh#Scene0", "rock.pmesh"] {
        let crowd = if file.contains('#') {
            let scene = WorldAssetRoot(stage.load_asset(file));
            spawn_crowd(&mut stage, scene)
        } else {
            let mesh = ProgressiveMesh3d(stage.load_asset(file));
            spawn_crowd(&mut stage, (mesh, material.clone()))
        };
        let (worst, settled) = worst_and_settled(&mut stage);
        assert!(
            worst <= settled * 5 / 4 && settled * 6 < COUNT * BOULDER_TRIANGLES,
            "{file}: {worst}, {settled}"
        );
        for entity in crowd {
            stage.despawn(entity);
        }
        stage.settle();
    }
}

#[test]
fn a_crowd_whose_levels_were_released_is_there_and_coarse_in_its_first_frame() {
    let mut stage = Stage::drawing();
    stage.camera(0.0);
    stage.settings().keep_unused_for = Duration::ZERO;
    stage.settings().impostors = false;
    // With levels this far apart, each coarse one is prebuilt.
    let settings = BakeSettings::default().with_levels(LevelSettings::default().with_spacing(2.25));
    let baked = bake(&ball().into(), &settings, &default()).unwrap();
    let looks = (
        ProgressiveMesh3d(stage.add_asset(ProgressiveMesh::new(baked))),
        MeshMaterial3d(stage.checkered()),
    );
    let first = stage
        .spawn((looks.clone(), Transform::from_xyz(0.0, 0.0, -2.0)))
        .id();
    assert_eq!(stage.detail(first), 0.0);
    stage.despawn(first);

    spawn_crowd(&mut stage, looks);
    let shot = stage.0.shoot();
    let triangles = stage.rendered_triangles();
    let (first, settled) = (covered(&stage.0.develop(&shot)), covered(&stage.picture()));
    assert!(
        settled > 5000 && first.abs_diff(settled) * 20 < settled,
        "{first}, {settled}"
    );
    let settled = stage.rendered_triangles();
    assert!(
        triangles <= settled && triangles * 4 < COUNT * ball().triangles.len(),
        "{triangles}, {settled}"
    );
}

#[test]
fn a_crowd_is_coarse_in_the_first_frame_of_a_camera_that_comes_later() {
    let folder = Folder::new();
    let mut stage = Setup {
        draws: false,
        assets: folder.write_baked(&["rock.glb"]).assets(),
        ..default()
    }
    .start();
    let scene = WorldAssetRoot(stage.load_asset("rock.glb#Scene0"));
    let crowd = spawn_crowd(&mut stage, scene);
    stage.settle_when(|world| world.entity(crowd[0]).contains::<Children>());
    assert_eq!(stage.all_triangles(), COUNT * BOULDER_TRIANGLES);
    stage.camera(0.0);
    stage.0.frame();
    assert!(stage.all_triangles() * 6 < COUNT * BOULDER_TRIANGLES);
}

/// For each `LodReady` of a root: the triangles that its scene drew at that moment.
#[derive(Component, Default)]
struct Reports(Vec<usize>);

fn spawn_observed(stage: &mut Stage, scene: Handle<WorldAsset>) -> Entity {
    let record = |ready: On<LodReady>,
                  children: Query<&Children>,
                  states: Query<&LodState>,
                  mut reports: Query<&mut Reports>| {
        let below = children
            .iter_descendants(ready.entity)
            .flat_map(|it| states.get(it));
        reports
            .get_mut(ready.entity)
            .unwrap()
            .0
            .push(below.map(LodState::triangles).sum());
    };
    stage
        .spawn((WorldAssetRoot(scene), Reports::default()))
        .observe(record)
        .id()
}

#[test]
fn a_scene_is_reported_once_when_it_draws_its_levels_or_will_have_none() {
    let folder = Folder::new();
    let mut stage = folder
        .write_baked(&["baked.glb"])
        .write("to_bake.glb", BOULDER)
        .write("to_bake.glb.lod.ron", QUICK)
        .write("failing.glb", BOULDER)
        .write("failing.glb.lod.ron", "(method: ")
        .open();
    let mut made_in_code = World::new();
    made_in_code.spawn((
        Mesh3d(stage.add_asset(to_mesh(&ball()))),
        AutoLod::default(),
    ));
    let scenes = [
        (
            stage.load_asset("baked.glb#Scene0"),
            1..BOULDER_TRIANGLES / 2,
        ),
        (
            stage.load_asset("to_bake.glb#Scene0"),
            1..BOULDER_TRIANGLES / 2,
        ),
        (
            stage.load_asset("failing.glb#Scene0"),
            BOULDER_TRIANGLES..BOULDER_TRIANGLES + 1,
        ),
        (
            stage.add_asset(WorldAsset::new(made_in_code)),
            1..ball().triangles.len() / 2,
        ),
        (stage.add_asset(WorldAsset::new(World::new())), 0..1),
    ];
    // The second copy of each finds its levels there already.
    for (scene, expected) in scenes.iter().chain(&scenes) {
        let root = spawn_observed(&mut stage, scene.clone());
        stage.settle_when(|world| !world.get::<Reports>(root).unwrap().0.is_empty());
        let triangles = stage.triangles(root);
        assert_eq!(stage.get::<Reports>(root).unwrap().0, [triangles]);
        assert!(
            expected.contains(&triangles),
            "{:?}: {triangles}",
            scene.path()
        );
    }
}
