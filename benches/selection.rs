//! Selection and extraction for 100,000 entities, beside Bevy's `VisibilityRange` system on the same ones.
//!
//! `cargo bench --all-features --bench selection`

#[path = "../examples/common/mod.rs"]
mod common;
#[path = "common/engine.rs"]
mod engine;

use bevy::{
    camera::visibility::{VisibilityRange, check_visibility_ranges},
    prelude::*,
    render::RenderApp,
    time::TimeReceiver,
};
use bevy_progressive_mesh::{LodStatus, prelude::*};
use common::headless::Headless;
use engine::{median, time};
use std::time::Duration;

const ENTITIES: u32 = 100_000;
/// Boulders 2 wide stand this far apart, in rows of this many.
const SPACING: f32 = 4.0;
const ROW: u32 = 316;
const FRAMES: usize = 200;

struct Bench {
    headless: Headless,
    camera: Entity,
    /// The plugin's systems, which are taken out of `PostUpdate` so that they can be timed alone.
    ours: Schedule,
    peer: Schedule,
}

#[derive(Clone, Copy)]
struct FrameTimes {
    selection: Duration,
    /// With the plugin's changes to extract, and with none.
    extraction: [Duration; 2],
    peer: Duration,
}

impl Bench {
    fn new() -> Self {
        let mut app = engine::app(true, None);
        let bevys = app
            .world_mut()
            .resource_mut::<Schedules>()
            .remove(PostUpdate);
        app.add_plugins(ProgressiveMeshPlugin::default());
        let ours = app
            .world_mut()
            .resource_mut::<Schedules>()
            .remove(PostUpdate);
        app.add_schedule(bevys.expect("Bevy has systems there"));
        let mut headless = Headless::new(app, UVec2::new(1920, 1080));
        engine::skip_drawing(&mut headless.app);

        let world = headless.app.world_mut();
        let looks = (
            Mesh3d(world.add_asset(common::shapes::boulder(128))),
            MeshMaterial3d::<StandardMaterial>(world.add_asset(StandardMaterial::default())),
            AutoLod::default(),
            // One range stands for the several that a chain of levels needs, which favors the peer.
            VisibilityRange::abrupt(0.0, 1e5),
        );
        world.spawn_batch((0..ENTITIES).map(move |index| {
            let place = Vec3::new((index % ROW) as f32, 0.0, (index / ROW) as f32) * SPACING;
            (looks.clone(), Transform::from_translation(place))
        }));
        let lens = PerspectiveProjection {
            far: 1e4,
            ..default()
        };
        let pose = Transform::from_xyz(100.0, 3.0, 600.0).looking_to(Vec3::X, Vec3::Y);
        let camera = world
            .spawn((Camera3d::default(), Projection::from(lens), pose))
            .id();
        let mut peer = Schedule::default();
        peer.add_systems(check_visibility_ranges);
        Self {
            headless,
            camera,
            ours: ours.expect("the plugin has systems there"),
            peer,
        }
    }

    /// Bevy's own frame takes in the camera's step. Two more rounds of the render world follow, one
    /// with the plugin's changes and one with none, so that their difference is the plugin's alone.
    fn frame(&mut self, step: f32) -> FrameTimes {
        let world = self.headless.app.world_mut();
        world
            .get_mut::<Transform>(self.camera)
            .expect("a camera")
            .translation
            .x += step;
        self.headless.frame();
        let world = self.headless.app.world_mut();
        let peer = time(|| self.peer.run(world));
        let selection = time(|| self.ours.run(world));
        let apps = self.headless.app.sub_apps_mut();
        let render_app = apps
            .sub_apps
            .get_mut(&bevy::app::AppLabel::intern(&RenderApp));
        let render_app = render_app.expect("a renderer");
        let extraction = [(); 2].map(|()| {
            let elapsed = time(|| render_app.extract(apps.main.world_mut()));
            render_app.update();
            // Bevy expects the main world to take the time that each round sends.
            while apps
                .main
                .world()
                .resource::<TimeReceiver>()
                .0
                .try_recv()
                .is_ok()
            {}
            elapsed
        });
        FrameTimes {
            selection,
            extraction,
            peer,
        }
    }

    fn settle(&mut self) {
        let mut quiet = 0;
        while quiet < FRAMES {
            self.frame(0.0);
            let is_idle = self.headless.app.world().resource::<LodStatus>().is_idle();
            quiet = if is_idle { quiet + 1 } else { 0 };
        }
    }
}

fn main() {
    let mut bench = Bench::new();
    println!(
        "| Camera, at 60 frames a second | Selection | Extraction | `VisibilityRange` | Ratio |\n|---|---|---|---|---|"
    );
    for (name, step, budget) in [
        ("Still", 0.0, None),
        ("Walking, 6 m/s", 0.1, None),
        ("Flying, 120 m/s", 2.0, None),
        ("Walking, under a budget", 0.1, Some(2_000_000)),
        ("Flying, under a budget", -2.0, Some(2_000_000)),
    ] {
        let world = bench.headless.app.world_mut();
        world.resource_mut::<LodSettings>().triangle_budget = budget;
        bench.settle();
        let frames: Vec<_> = (0..FRAMES).map(|_| bench.frame(step)).collect();
        let of = |part: fn(&FrameTimes) -> Duration| median(frames.iter().map(part));
        let (selection, peer) = (of(|frame| frame.selection), of(|frame| frame.peer));
        let extraction = of(|frame| frame.extraction[0].saturating_sub(frame.extraction[1]));
        println!(
            "| {name} | {selection:.2?} | {extraction:.2?} | {peer:.2?} | {:.2} |",
            (selection + extraction).div_duration_f64(peer)
        );
    }
}
