//! All of the plugin's systems on 100,000 entities, beside Bevy's `VisibilityRange` system on the same ones.
//!
//! `cargo bench --all-features --bench selection`

#[path = "../examples/common/mod.rs"]
mod common;

use bevy::{
    camera::{
        CameraProjection, RenderTargetInfo,
        visibility::{VisibilityRange, VisibleEntityRanges, check_visibility_ranges},
    },
    prelude::*,
};
use bevy_progressive_mesh::{LodStatus, prelude::*};
use std::time::{Duration, Instant};

const ENTITIES: u32 = 100_000;
/// Boulders 2 wide stand this far apart, in rows of this many.
const SPACING: f32 = 4.0;
const ROW: u32 = 316;
const FRAMES: usize = 200;

fn main() {
    // With no other plugins, `PostUpdate` holds just what is to be timed.
    let mut app = App::new();
    app.add_plugins((
        TaskPoolPlugin::default(),
        AssetPlugin::default(),
        ProgressiveMeshPlugin::default(),
    ))
    .init_asset::<StandardMaterial>()
    .init_resource::<VisibleEntityRanges>();
    app.finish();
    let world = app.world_mut();
    let (mesh, material) = (
        world.add_asset(common::shapes::boulder(128)),
        world.add_asset(StandardMaterial::default()),
    );
    world.spawn_batch((0..ENTITIES).map(move |index| {
        let place = Vec3::new((index % ROW) as f32, 0.0, (index / ROW) as f32) * SPACING;
        let looks = (
            Mesh3d(mesh.clone()),
            MeshMaterial3d::<StandardMaterial>(material.clone()),
            InheritedVisibility::VISIBLE,
        );
        // One range stands for the several that a chain of levels needs, which favours the peer.
        (
            looks,
            AutoLod::default(),
            VisibilityRange::abrupt(0.0, 1e5),
            GlobalTransform::from_translation(place),
        )
    }));
    let mut camera = Camera::default();
    camera.computed.target_info = Some(RenderTargetInfo {
        physical_size: UVec2::new(1920, 1080),
        scale_factor: 1.0,
    });
    camera.computed.clip_from_view = PerspectiveProjection {
        aspect_ratio: 16.0 / 9.0,
        ..default()
    }
    .get_clip_from_view();
    let mut eye = Vec3::new(100.0, 3.0, 600.0);
    let camera = world
        .spawn((
            Camera3d::default(),
            camera,
            GlobalTransform::from_translation(eye),
        ))
        .id();
    let mut peer = Schedule::default();
    peer.add_systems(check_visibility_ranges);

    println!(
        "| Camera, at 60 frames a second | Ours | `VisibilityRange` | Ratio |\n|---|---|---|---|"
    );
    for (name, step, budget) in [
        ("Still", 0.0, None),
        ("Walking, 6 m/s", 0.1, None),
        ("Flying, 120 m/s", 2.0, None),
        ("Walking, under a budget", 0.1, Some(2_000_000)),
    ] {
        app.world_mut()
            .resource_mut::<LodSettings>()
            .triangle_budget = budget;
        let mut quiet = 0;
        while quiet < FRAMES {
            app.update();
            quiet = if app.world().resource::<LodStatus>().is_idle() {
                quiet + 1
            } else {
                0
            };
        }
        let world = app.world_mut();
        let mut times = [(); 2].map(|()| Vec::new());
        for _ in 0..FRAMES {
            eye.x += step;
            world
                .entity_mut(camera)
                .insert(GlobalTransform::from_translation(eye));
            times[0].push((Instant::now(), world.run_schedule(PostUpdate)).0.elapsed());
            times[1].push((Instant::now(), peer.run(world)).0.elapsed());
        }
        let [ours, theirs]: [Duration; 2] =
            times.map(|mut times| *times.select_nth_unstable(FRAMES / 2).1);
        println!(
            "| {name} | {ours:.2?} | {theirs:.2?} | {:.2} |",
            ours.div_duration_f64(theirs)
        );
    }
}
