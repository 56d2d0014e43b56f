//! Whole frames with 8,000 different meshes, beside Bevy alone: at rest, and the worst after all are despawned.
//!
//! `cargo bench --all-features --bench many_meshes`

#[path = "../examples/common/mod.rs"]
mod common;
#[path = "common/engine.rs"]
mod engine;

use bevy::{math::Affine3A, prelude::*};
use bevy_progressive_mesh::{
    bake,
    formats::Model,
    mesh::{Instance, MeshId, Scene},
    prelude::*,
};
use common::headless::Headless;
use engine::{median, time};
use std::{path::Path, time::Duration};

const MESHES: u32 = 8000;
const ROW: u32 = 90;
const ROUNDS: usize = 5;
const FRAMES: usize = 100;

/// A baked glTF file in which each node has a mesh of its own.
fn write_field(folder: &Path) -> Result {
    let baked = bake(
        &(&common::shapes::boulder(24)).try_into()?,
        &default(),
        &default(),
    )?;
    let place = |index: u32| {
        let position = 4.0 * Vec3::new((index % ROW) as f32, 0.0, (index / ROW) as f32);
        Instance::new(MeshId(index), Affine3A::from_translation(position))
    };
    let scene = Scene::new(
        vec![baked; MESHES as usize],
        (0..MESHES).map(place).collect(),
    );
    std::fs::write(folder.join("field.pmesh"), scene.to_bytes())?;
    Model::read(&folder.join("field.pmesh"))?.write_baked(&folder.join("field.glb"), &scene)?;
    Ok(())
}

fn start(folder: &Path, has_renderer: bool, has_plugin: bool) -> Headless {
    let mut app = engine::app(has_renderer, Some(folder));
    if has_plugin {
        app.add_plugins(ProgressiveMeshPlugin::default());
    }
    let mut headless = Headless::new(app, UVec2::new(1920, 1080));
    engine::skip_drawing(&mut headless.app);
    let pose = Transform::from_xyz(180.0, 3.0, -5.0).looking_to(Vec3::Z, Vec3::Y);
    headless.app.world_mut().spawn((Camera3d::default(), pose));
    headless
}

fn spawn_field(headless: &mut Headless) -> Entity {
    let world = headless.app.world_mut();
    let root = world
        .spawn(WorldAssetRoot(world.load_asset("field.glb#Scene0")))
        .id();
    headless.settle(|world| world.entity(root).contains::<Children>());
    root
}

/// The despawning counts toward the first frame. The file is unloaded in those that follow.
fn worst_frame_of_despawn(headless: &mut Headless, root: Entity) -> Duration {
    let first = time(|| {
        headless.app.world_mut().despawn(root);
        headless.frame();
    });
    let worst = (0..FRAMES)
        .map(|_| time(|| headless.frame()))
        .fold(first, Duration::max);
    let left = headless.app.world().resource::<Assets<Mesh>>().len();
    assert!(left < 100, "{left} meshes have not been freed");
    worst
}

fn main() -> Result {
    let folder = tempfile::tempdir()?;
    write_field(folder.path())?;
    println!("| Frame | With the plugin | Bevy alone | Ratio |\n|---|---|---|---|");
    for (has_renderer, scope) in [(false, "main world"), (true, "with the render world")] {
        let mut apps =
            [true, false].map(|has_plugin| start(folder.path(), has_renderer, has_plugin));
        let (mut still, mut despawn) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            let roots = apps.each_mut().map(spawn_field);
            still.extend((0..FRAMES).map(|_| apps.each_mut().map(|app| time(|| app.frame()))));
            despawn.push([0, 1].map(|side| worst_frame_of_despawn(&mut apps[side], roots[side])));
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
