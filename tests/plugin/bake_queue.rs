//! The order, the memory and the progress of many bakes.

use crate::{
    memory::ALLOCATOR,
    process::is_alone,
    shapes,
    stage::{Setup, Stage, ball, plugin, to_mesh},
    terrain::hills,
};
use bevy::{ecs::message::MessageCursor, prelude::*};
use bevy_progressive_mesh::{LodEvent, LodStatus, Method, prelude::*};

fn on_one_thread(draws: bool) -> Stage {
    Setup {
        draws,
        plugin: Some(plugin().with_bake_threads(1)),
        ..default()
    }
    .start()
}

fn status(stage: &Stage) -> LodStatus {
    *stage.resource()
}

#[test]
fn what_saves_most_on_screen_is_baked_first() {
    let mut stage = on_one_thread(false);
    stage.camera(0.0);
    let places = [
        ("behind the camera", 1, 50.0),
        ("close", 1, -2.5),
        ("a far crowd", 200, -50.0),
        ("far", 1, -50.0),
        ("a few far ones", 5, -50.0),
    ];
    let meshes = places.map(|(name, copies, z)| {
        let mesh = stage.add_asset(to_mesh(&ball()));
        let bundle = (
            Mesh3d(mesh.clone()),
            AutoLod::default(),
            Transform::from_xyz(0.0, 0.0, z),
        );
        stage.spawn_batch(vec![bundle; copies]);
        (mesh.id().untyped(), name)
    });
    let (mut events, mut order) = (MessageCursor::<LodEvent>::default(), Vec::new());
    while order.len() < places.len() {
        stage.0.frame();
        let baked = events.read(stage.resource());
        order.extend(baked.map(|event| meshes.iter().find(|it| it.0 == event.asset).unwrap().1));
    }
    let expected = [
        "a far crowd",
        "a few far ones",
        "far",
        "close",
        "behind the camera",
    ];
    assert_eq!(order, expected);
}

#[test]
fn waiting_chunks_take_little_memory() {
    if !is_alone("bake_queue::waiting_chunks_take_little_memory") {
        return;
    }
    let mut stage = on_one_thread(false);
    stage.camera(100.0);
    let before = ALLOCATOR.allocated();
    let chunks: Vec<_> = (0..400)
        .map(|_| stage.add_asset(to_mesh(&ball())))
        .collect();
    let with_meshes = ALLOCATOR.allocated();
    for chunk in &chunks {
        stage.spawn((Mesh3d(chunk.clone()), AutoLod::default()));
    }
    let mut most = 0;
    while !(1..chunks.len() - 2).contains(&status(&stage).bakes) {
        stage.0.frame();
        most = most.max(ALLOCATOR.allocated() - with_meshes);
    }
    let ratio = most as f32 / (with_meshes - before) as f32;
    assert!(ratio < 0.5, "{ratio}");
}

#[test]
fn the_fraction_rises_to_one_with_no_active_camera() {
    let mut stage = on_one_thread(true);
    let camera = stage.camera(100.0);
    stage.get_mut::<Camera>(camera).unwrap().is_active = false;
    stage.settings().triangle_budget = Some(1000);
    for _ in 0..3 {
        stage.auto_lod(to_mesh(&ball()));
    }
    let (terrain, material) = (stage.add_asset(Terrain::new(hills(65))), stage.checkered());
    stage.spawn((Terrain3d(terrain), MeshMaterial3d(material)));
    // The terrain's bake is counted from its second frame.
    stage.run_frames(2);
    let mut fractions = vec![status(&stage).fraction_done()];
    stage.settle_when(|world| {
        let status = world.resource::<LodStatus>();
        assert_eq!(status.fraction_done() == 1.0, status.is_idle());
        if fractions.last() != Some(&1.0) {
            fractions.push(status.fraction_done());
        }
        true
    });
    fractions.dedup();
    assert!(
        fractions.is_sorted() && fractions.len() >= 3,
        "{fractions:?}"
    );
    assert_eq!(status(&stage), LodStatus::default());
}

#[test]
fn an_edit_cancels_the_bake_that_it_outdates() {
    let mut stage = on_one_thread(false);
    stage.camera(100.0);
    let large = to_mesh(&shapes::bumpy(shapes::icosphere(7), 0.1, 1));
    let settings = BakeSettings::default().with_method(Method::Quadric);
    let entity = stage.auto_lod_with(large, AutoLod::new(settings));
    while !(1e-3..1.0).contains(&status(&stage).fraction_done()) {
        stage.0.frame();
    }
    let mesh = stage.get::<Mesh3d>(entity).unwrap().id();
    *stage.resource_mut::<Assets<Mesh>>().get_mut(mesh).unwrap() = to_mesh(&ball());
    let (mut events, mut count) = (MessageCursor::<LodEvent>::default(), 0);
    stage.settle_when(|world| {
        count += events.read(world.resource()).count();
        true
    });
    assert_eq!(count, 1);
    assert!((1..ball().triangles.len() / 4).contains(&stage.triangles(entity)));
}
