//! Thousands of frames of spawning, moving, reloading and despawning leave nothing behind.

use crate::{
    files::{Folder, QUICK},
    memory::ALLOCATOR,
    process::is_alone,
    shapes::{self, Random},
    stage::{Setup, Stage, ball, to_mesh},
    terrain::hills,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{MeshFeeds, Method, Progress, bake, formats::Model, prelude::*};
use std::time::Duration;

const ROUNDS: usize = 6;
const FRAMES_PER_ROUND: usize = 600;

fn counts(stage: &mut Stage) -> [usize; 7] {
    fn of<A: Asset>(world: &World) -> usize {
        world.resource::<Assets<A>>().len()
    }
    let entities = stage.query::<Entity>().iter(stage).count();
    let assets = [
        of::<Mesh>,
        of::<ProgressiveMesh>,
        of::<Terrain>,
        of::<StandardMaterial>,
        of::<Image>,
        of::<WorldAsset>,
    ];
    std::array::from_fn(|kind| assets.get(kind).map_or(entities, |count| count(stage)))
}

fn round(stage: &mut Stage, camera: Entity, pmesh: &[u8], random: &mut Random) {
    let (mut alive, mut feeds) = (Vec::new(), Vec::new());
    let _files: (Handle<Gltf>, Handle<ProgressiveMesh>) =
        (stage.load_asset("ball.glb"), stage.load_asset("ball.pmesh"));
    for _ in 0..FRAMES_PER_ROUND {
        stage.get_mut::<Transform>(camera).unwrap().translation =
            random.point().map(|it| 200.0 * it.powi(3));
        let spawned = match random.below(60) {
            kind @ 0..3 => {
                let scene = stage
                    .load_asset(["ball.glb#Scene0", "ball.pmesh#Scene0", "ball.obj#Scene0"][kind]);
                Some(stage.spawn(WorldAssetRoot(scene)).id())
            }
            3 => Some(stage.auto_lod(to_mesh(&shapes::uv_sphere(16, 8)))),
            4 => {
                let (terrain, material) =
                    (stage.add_asset(Terrain::new(hills(33))), stage.checkered());
                Some(
                    stage
                        .spawn((Terrain3d(terrain), MeshMaterial3d(material)))
                        .id(),
                )
            }
            5 => {
                let feed = stage.resource::<MeshFeeds>().open("soak");
                feed.push(&pmesh[..random.below(2 * pmesh.len()).min(pmesh.len())]);
                let entity = stage.spawn(ProgressiveMesh3d(feed.mesh())).id();
                feeds.push(feed);
                Some(entity)
            }
            6 => {
                let file = ["ball.glb", "ball.pmesh"][random.below(2)];
                stage.resource::<AssetServer>().reload(file);
                None
            }
            7 => {
                stage.settings().triangle_budget = [None, Some(2000)][random.below(2)];
                None
            }
            8 => {
                stage.settings().geomorph ^= true;
                None
            }
            9..13 if !alive.is_empty() => {
                stage.despawn(alive.swap_remove(random.below(alive.len())));
                None
            }
            13..30 if !alive.is_empty() => {
                stage.put(
                    alive[random.below(alive.len())],
                    Transform::from_translation(random.point() * 50.0),
                );
                None
            }
            _ => None,
        };
        alive.extend(spawned);
        stage.0.frame();
        std::thread::sleep(Duration::from_millis(1));
    }
    stage.settle();
    assert!(
        stage
            .query::<&LodState>()
            .iter(stage)
            .any(|state| state.level() > 0)
    );
    for entity in alive {
        stage.despawn(entity);
    }
}

/// Memory is counted for the whole process, so the test runs again in one of its own.
#[test]
fn assets_and_memory_return_to_where_they_began() {
    if !is_alone("soak::assets_and_memory_return_to_where_they_began") {
        return;
    }
    let settings = BakeSettings::default().with_method(Method::Quadric);
    let pmesh = bake(&ball().into(), &settings, &Progress::default())
        .unwrap()
        .to_bytes();
    let folder = Folder::new();
    let model = Model::read(&folder.write("ball.pmesh", &pmesh).path("ball.pmesh")).unwrap();
    for name in ["ball.glb", "ball.obj"] {
        model
            .write_cut(&folder.path(name), model.scene.meshes.clone())
            .unwrap();
        folder.write(&format!("{name}.lod.ron"), QUICK);
    }
    let mut stage = Setup {
        draws: false,
        assets: folder.assets(),
        ..default()
    }
    .start();
    let (camera, mut random) = (stage.camera(5.0), Random::new(1));
    stage.settle();
    let at_start = counts(&mut stage);
    let mut held = Vec::new();
    for _ in 0..ROUNDS {
        round(&mut stage, camera, &pmesh, &mut random);
        stage.settle();
        stage.run_frames(50);
        assert_eq!(counts(&mut stage), at_start);
        held.push(ALLOCATOR.allocated());
    }
    // The first rounds grow Bevy's tables. One leaked bake would hold more than this margin.
    assert!(held[ROUNDS - 1] < held[2] + 200_000, "{held:?}");
}
