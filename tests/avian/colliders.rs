//! avian builds its colliders from `Mesh3d`, and gets the source at any distance.

use avian3d::prelude::*;
use bevy::{
    asset::AssetMetaCheck,
    camera::RenderTarget,
    prelude::*,
    render::{RenderPlugin, settings::WgpuSettings, sync_world::SyncWorldPlugin},
};
use bevy_progressive_mesh::{LodStatus, prelude::*};
use std::time::{Duration, Instant};

fn app() -> App {
    let assets = AssetPlugin {
        file_path: "../../assets/processed".into(),
        meta_check: AssetMetaCheck::Never,
        ..default()
    };
    let settings = WgpuSettings {
        backends: None,
        ..default()
    };
    let no_renderer = RenderPlugin {
        render_creation: settings.into(),
        ..default()
    };
    let mut app = App::new();
    app.add_plugins((
        DefaultPlugins.set(assets).set(no_renderer),
        SyncWorldPlugin,
        PhysicsPlugins::default(),
        ProgressiveMeshPlugin::default(),
    ));
    app.finish();
    app.cleanup();
    let size = UVec2::new(1280, 720);
    app.world_mut()
        .spawn((Camera3d::default(), RenderTarget::None { size }));
    app
}

fn run_until_there_are<Wanted: Component>(app: &mut App, count: usize) {
    let (start, mut quiet) = (Instant::now(), 0);
    while quiet < 5 {
        assert!(start.elapsed() < Duration::from_secs(200), "it hangs");
        app.update();
        let world = app.world_mut();
        let is_done = world.query::<&Wanted>().iter(world).count() == count
            && world.resource::<LodStatus>().is_idle();
        quiet = if is_done { quiet + 1 } else { 0 };
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn every_collider_is_the_source_near_and_far() {
    const DISTANCES: [f32; 3] = [3.0, 40.0, 400.0];
    let mut app = app();
    let scene = WorldAssetRoot(app.world().load_asset("boulder.glb#Scene0"));
    let copy = |distance: f32| (scene.clone(), Transform::from_xyz(0.0, 0.0, -distance));
    let colliders = ColliderConstructorHierarchy::new(ColliderConstructor::TrimeshFromMesh);

    // These get their colliders once they draw levels, and the next ones as they are spawned.
    let early = DISTANCES.map(|distance| app.world_mut().spawn(copy(distance)).id());
    run_until_there_are::<LodState>(&mut app, 3);
    for (root, distance) in early.into_iter().zip(DISTANCES) {
        app.world_mut().entity_mut(root).insert(colliders.clone());
        app.world_mut().spawn((copy(distance), colliders.clone()));
    }
    run_until_there_are::<Collider>(&mut app, 6);

    let world = app.world_mut();
    let mut rocks = world.query::<(&Collider, &LodState)>();
    for (collider, state) in rocks.iter(world) {
        let meshes = world.resource::<Assets<Mesh>>();
        let source = meshes.get(state.full_detail()).unwrap();
        let expected = Collider::trimesh_from_mesh(source).unwrap();
        let [built, expected] = [collider, &expected].map(|it| it.shape().as_trimesh().unwrap());
        assert_eq!(built.indices().len(), 12_544);
        assert!(built.indices() == expected.indices() && built.vertices() == expected.vertices());
    }
    let simplified = rocks.iter(world).filter(|(_, state)| state.level() > 0);
    assert_eq!(simplified.count(), 4);
}
