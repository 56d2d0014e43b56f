//! A `.pmesh` comes over a slow line. Its base draws at once, and detail blends in as the rest arrives.

mod common;

use bevy::prelude::*;
use bevy_progressive_mesh::{Method, Progress, bake, prelude::*};
use common::{orbit::Orbit, shapes, slow::SlowFile};

/// How long the whole file takes.
const SECONDS: f64 = 30.0;

fn main() -> Result {
    let octopus = shapes::to_part(&shapes::octopus(false)).into();
    let settings = BakeSettings::default().with_method(Method::Quadric);
    let file = SlowFile::new(bake(&octopus, &settings, &Progress::default())?.to_bytes());
    App::new()
        .register_asset_source("slow", file.source())
        .add_plugins((
            DefaultPlugins,
            ProgressiveMeshPlugin::default(),
            common::orbit::plugin,
            common::triangles_plugin,
        ))
        .insert_resource(ClearColor(common::BACKGROUND))
        .insert_resource(file)
        .add_systems(Startup, setup)
        .add_systems(Update, trickle)
        .run();
    Ok(())
}

fn setup(mut commands: Commands, assets: Res<AssetServer>) {
    // Any source will do: nothing here knows that this one is slow.
    commands.spawn(WorldAssetRoot(assets.load("slow://octopus.pmesh#Scene0")));
    commands.spawn(Orbit::new(Vec3::Y * 0.7, 3.8));
    common::add_light(&mut commands, 0.0);
}

fn trickle(file: Res<SlowFile>, time: Res<Time>) {
    file.release((time.elapsed_secs_f64() / SECONDS).powi(2));
}
