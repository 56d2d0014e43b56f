//! The main thread's share of refining a terrain, and the peak memory, on a low flight with nothing drawn.
//! It reads those from `/proc`, so it needs Linux.
//!
//! `cargo bench --all-features --profile dev --bench terrain_frames -- FILE.terrain.ron`

#[path = "../examples/common/mod.rs"]
mod common;

use bevy::{
    prelude::*,
    render::{RenderPlugin, settings::WgpuSettings},
};
use bevy_progressive_mesh::{LodSystems, prelude::*};
use common::{headless::Headless, model::Model};
use std::time::{Duration, Instant};

const FRAMES: usize = 3600;
const FRAME: Duration = Duration::from_micros(16_667);

/// When the terrain's systems began in this frame, and their time so far.
#[derive(Resource)]
struct Stopwatch(Instant, Duration);

/// The processor time of the pool that refines the mesh and builds its chunks.
fn background_time() -> Duration {
    let threads = std::fs::read_dir("/proc/self/task")
        .expect("Linux's /proc")
        .flatten();
    let read = |thread: &std::fs::DirEntry, name| {
        std::fs::read_to_string(thread.path().join(name)).unwrap_or_default()
    };
    let pool = threads.filter(|thread| read(thread, "comm").starts_with("Async Compute"));
    let nanoseconds = pool.filter_map(|thread| {
        read(&thread, "schedstat")
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    });
    Duration::from_nanos(nanoseconds.sum())
}

/// The most memory that the process has held.
fn peak_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").expect("Linux's /proc");
    let mut words = status.split_whitespace().skip_while(|&it| it != "VmHWM:");
    let kibibytes = words.nth(1).and_then(|word| word.parse().ok());
    kibibytes.unwrap_or(f64::NAN) * 1024.0 / 1e6
}

fn terrain(world: &World) -> &Terrain {
    let mut terrains = world.resource::<Assets<Terrain>>().iter();
    terrains.next().expect("a terrain").1
}

fn main() {
    let Some(file) = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with("--"))
    else {
        return eprintln!("give a .terrain.ron to fly over");
    };
    let model = Model::new(Some(file.into()));
    let no_gpu = RenderPlugin {
        render_creation: WgpuSettings {
            backends: None,
            ..default()
        }
        .into(),
        ..default()
    };
    let start = |mut watch: ResMut<Stopwatch>| watch.0 = Instant::now();
    let stop = |mut watch: ResMut<Stopwatch>| watch.1 = watch.1 + watch.0.elapsed();
    let mut app = App::new();
    app.add_plugins((
        model.plugins(true).set(no_gpu),
        ProgressiveMeshPlugin::default(),
        common::model::plugin,
    ))
    .insert_resource(model)
    .insert_resource(Stopwatch(Instant::now(), Duration::ZERO))
    .add_systems(
        PostUpdate,
        (
            start.before(LodSystems::Terrain),
            stop.after(LodSystems::Terrain).before(LodSystems::Link),
        ),
    );
    let mut headless = Headless::new(app, UVec2::new(1920, 1080));
    let camera = headless.app.world_mut().spawn(Camera3d::default()).id();
    headless.settle(|world| world.resource::<Model>().bounds.is_some());

    let bounds = terrain(headless.app.world()).bounds();
    let altitude = 2.0 * terrain(headless.app.world()).field().cell_size();
    let on_path = |frame: usize| {
        let angle = std::f32::consts::TAU * frame as f32 / FRAMES as f32;
        bounds.max.xz() * (0.5 + 0.3 * Vec2::from_angle(angle))
    };
    let (mut unloaded_frames, mut triangles) = (0, 0);
    headless.app.world_mut().resource_mut::<Stopwatch>().1 = Duration::ZERO;
    let before = background_time();
    for frame in 0..FRAMES {
        let (began, here, next) = (Instant::now(), on_path(frame), on_path(frame + 1));
        let ground = terrain(headless.app.world()).try_ground_at(&default(), here.x, here.y);
        unloaded_frames += usize::from(ground.is_err());
        let height = ground.ok().flatten().map_or(bounds.max.y, |it| it.point.y) + altitude;
        let seat = Transform::from_xyz(here.x, height, here.y)
            .looking_at(Vec3::new(next.x, height, next.y), Vec3::Y);
        headless.app.world_mut().entity_mut(camera).insert(seat);
        headless.frame();
        triangles += common::drawn_triangles(headless.app.world_mut());
        std::thread::sleep(FRAME.saturating_sub(began.elapsed()));
    }
    let (main, background) = (
        headless.app.world().resource::<Stopwatch>().1,
        background_time() - before,
    );
    println!(
        "main thread {main:.1?}, background {background:.1?}, share {:.1}%",
        100.0 * main.div_duration_f64(main + background)
    );
    println!(
        "peak memory {:.0} MB, {} triangles on average, {unloaded_frames} frames over unloaded ground",
        peak_megabytes(),
        triangles / FRAMES
    );
}
