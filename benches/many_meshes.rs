//! Whole frames with 8,000 different meshes, beside Bevy alone: at rest, and the worst after all are despawned.
//!
//! `cargo bench --all-features --bench many_meshes`

#[path = "../examples/common/mod.rs"]
mod common;
#[path = "common/engine.rs"]
mod engine;

use bevy::prelude::*;
use bevy_progressive_mesh::{bake, prelude::*, progressive::BakedMesh};
use common::headless::Headless;
use engine::{median, time};
use std::{sync::Arc, time::Duration};

const MESHES: u32 = 8000;
const ROW: u32 = 90;
const ROUNDS: usize = 5;
const FRAMES: usize = 100;

fn start(has_renderer: bool, has_plugin: bool) -> Headless {
    let mut app = engine::app(has_renderer, default());
    if has_plugin {
        app.add_plugins(ProgressiveMeshPlugin::default());
    }
    let mut headless = Headless::new(app, UVec2::new(1920, 1080));
    engine::skip_drawing(&mut headless.app);
    let pose = Transform::from_xyz(180.0, 3.0, -5.0).looking_to(Vec3::Z, Vec3::Y);
    headless.app.world_mut().spawn((Camera3d::default(), pose));
    headless
}

/// Each entity has an asset of its own, and with the plugin its own levels.
fn spawn_all(headless: &mut Headless, mesh: &Mesh, baked: &Arc<BakedMesh>) -> Vec<Entity> {
    let world = headless.app.world_mut();
    let material = MeshMaterial3d::<StandardMaterial>(world.add_asset(Color::WHITE));
    let spawn = |index: u32| {
        let place =
            Transform::from_xyz(4.0 * (index % ROW) as f32, 0.0, 4.0 * (index / ROW) as f32);
        let entity = world.spawn((material.clone(), place)).id();
        if world.contains_resource::<LodSettings>() {
            let mesh = ProgressiveMesh3d(world.add_asset(ProgressiveMesh::new(baked.clone())));
            world.entity_mut(entity).insert(mesh);
        } else {
            let mesh = Mesh3d(world.add_asset(mesh.clone()));
            world.entity_mut(entity).insert(mesh);
        }
        entity
    };
    let entities = (0..MESHES).map(spawn).collect();
    headless.settle(|_| true);
    entities
}

/// The despawning counts toward the first frame.
fn worst_frame_of_despawn(headless: &mut Headless, mut entities: Vec<Entity>) -> Duration {
    let frame = |_| {
        time(|| {
            for entity in entities.drain(..) {
                headless.app.world_mut().despawn(entity);
            }
            headless.frame();
        })
    };
    (0..FRAMES).map(frame).max().unwrap_or_default()
}

fn main() -> Result {
    let mesh = common::shapes::boulder(24);
    let baked = Arc::new(bake(&(&mesh).try_into()?, &default(), &default())?);
    println!("| Frame | With the plugin | Bevy alone | Ratio |\n|---|---|---|---|");
    for (has_renderer, scope) in [(false, "main world"), (true, "with the render world")] {
        let mut apps = [true, false].map(|has_plugin| start(has_renderer, has_plugin));
        let (mut still, mut despawn) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            let mut entities = apps.each_mut().map(|app| spawn_all(app, &mesh, &baked));
            still.extend((0..FRAMES).map(|_| apps.each_mut().map(|app| time(|| app.frame()))));
            despawn.push([0, 1].map(|side| {
                worst_frame_of_despawn(&mut apps[side], std::mem::take(&mut entities[side]))
            }));
        }
        for (name, times) in [("Still", still), ("Worst of a despawn", despawn)] {
            let [ours, peer] = [0, 1].map(|side| median(times.iter().map(|pair| pair[side])));
            println!(
                "| {name}, {scope} | {ours:.2?} | {peer:.2?} | {:.2} |",
                ours.div_duration_f64(peer)
            );
        }
    }
    Ok(())
}
