//! The main memory that the plugin adds to baked models, over that of their source meshes.
//!
//! `cargo bench --all-features --bench memory -- [FILE...]`

#[path = "../examples/common/mod.rs"]
mod common;
#[path = "common/engine.rs"]
mod engine;

use bevy::{platform::collections::HashSet, prelude::*};
use bevy_progressive_mesh::{bake, formats::Model, mesh::Scene, prelude::*};
use clap::Parser;
use common::headless::Headless;
use std::path::{Path, PathBuf};

#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, usize::MAX);

#[derive(Parser)]
struct Arguments {
    files: Vec<PathBuf>,
    #[arg(long, hide = true)]
    bench: bool,
}

fn write_baked(source: &Path, output: &Path) -> Result {
    let mut model = Model::read(source)?;
    model.prepare_bake(output);
    model.load_for(&default())?;
    let meshes = model
        .scene
        .meshes
        .iter()
        .map(|mesh| bake(mesh, &default(), &default()));
    let scene = Scene::new(
        meshes.collect::<Result<_, _>>()?,
        model.scene.instances.clone(),
    );
    model.write_baked(output, &scene)?;
    Ok(())
}

/// Loads a file and spawns a copy for each of its levels, so that all are resident. Returns the bytes
/// that this takes, and those of its meshes.
fn load(headless: &mut Headless, file: &str) -> [usize; 2] {
    let before = ALLOCATOR.allocated();
    let world = headless.app.world_mut();
    let scene: Handle<WorldAsset> = world.load_asset(format!("{file}#Scene0"));
    let copy = |level| {
        world
            .spawn((
                WorldAssetRoot(scene.clone()),
                LodOverride::forced(level, 0.5),
            ))
            .id()
    };
    let copies: Vec<_> = (1..14).step_by(3).map(copy).collect();
    headless.settle(|world| world.entity(copies[0]).contains::<Children>());
    let bytes = ALLOCATOR.allocated().saturating_sub(before);

    let world = headless.app.world_mut();
    let (mut children, mut meshes) = (world.query::<&Children>(), world.query::<&Mesh3d>());
    let below: Vec<_> = children.query(world).iter_descendants(copies[0]).collect();
    let ids: HashSet<_> = meshes
        .iter_many(world, below)
        .map(|mesh| mesh.id())
        .collect();
    let sources = ids
        .into_iter()
        .filter_map(|id| world.resource::<Assets<Mesh>>().get(id));
    [bytes, sources.map(common::bytes_of).sum()]
}

fn main() -> Result {
    let mut files = Arguments::parse().files;
    if files.is_empty() {
        files.push(Path::new(env!("CARGO_MANIFEST_DIR")).join("assets/shell.glb"));
    }
    let folder = tempfile::tempdir()?;
    for (index, file) in files.iter().enumerate() {
        let baked = folder.path().join(format!("{index}.glb"));
        write_baked(file, &baked)?;
        std::fs::copy(baked, folder.path().join(format!("first-{index}.glb")))?;
    }
    let [ours, peer] = [true, false].map(|has_plugin| {
        let mut app = engine::app(true, Some(folder.path()));
        if has_plugin {
            app.add_plugins(ProgressiveMeshPlugin::default());
        }
        let mut headless = Headless::new(app, UVec2::new(1920, 1080));
        engine::skip_drawing(&mut headless.app);
        headless
            .app
            .world_mut()
            .spawn((Camera3d::default(), Transform::from_xyz(0.0, 0.0, 500.0)));
        let measure = |index| {
            // A first copy of the file pays for its pipelines.
            load(&mut headless, &format!("first-{index}.glb"));
            load(&mut headless, &format!("{index}.glb"))
        };
        (0..files.len()).map(measure).collect::<Vec<_>>()
    });

    println!("| Model | Source meshes | Added by the plugin | Ratio |\n|---|---|---|---|");
    let print = |name: &str, source: usize, added: usize| {
        let ratio = added as f64 / source as f64;
        println!(
            "| {name} | {} kB | {} kB | {ratio:.2} |",
            source / 1000,
            added / 1000
        );
    };
    let (mut all_sources, mut all_added) = (0, 0);
    for (file, ([with, source], [without, _])) in files.iter().zip(ours.into_iter().zip(peer)) {
        let added = with.saturating_sub(without);
        print(
            &file.file_name().unwrap_or_default().to_string_lossy(),
            source,
            added,
        );
        (all_sources, all_added) = (all_sources + source, all_added + added);
    }
    print("All", all_sources, all_added);
    Ok(())
}
