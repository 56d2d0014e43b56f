//! A `.pmesh` that arrives slowly, breaks off, or is fed by hand.

use crate::{
    common::slow::SlowFile,
    pictures::{covered, differing},
    shapes,
    stage::{Setup, Stage},
    warnings,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{MeshFeeds, Method, Progress, bake, mesh::SourceMesh, prelude::*};
use std::sync::LazyLock;

static SOURCE: LazyLock<SourceMesh> = LazyLock::new(|| {
    shapes::in_two_materials(&shapes::smooth_shaded(shapes::bumpy(
        shapes::uv_sphere(96, 48),
        0.2,
        1,
    )))
});

static FILE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let settings = BakeSettings::default().with_method(Method::Quadric);
    bake(&SOURCE, &settings, &Progress::default())
        .unwrap()
        .to_bytes()
});

/// An app that asks for full detail.
fn open(draws: bool) -> (Stage, SlowFile) {
    let file = SlowFile::new(FILE.clone());
    let mut stage = Setup {
        draws,
        source: Some(("slow", file.source())),
        ..default()
    }
    .start();
    stage.camera(3.5);
    stage.sun();
    stage.settings().pixel_error = 0.0;
    (stage, file)
}

fn wait_for_triangles(stage: &mut Stage, more_than: usize) -> usize {
    stage.settle_when(|world| {
        world
            .query::<&LodState>()
            .iter(world)
            .map(LodState::triangles)
            .sum::<usize>()
            > more_than
    });
    stage.all_triangles()
}

fn corners(stage: &Stage, root: Entity) -> Vec<[Vec3; 3]> {
    let meshes = stage.meshes_under(root).into_iter();
    let meshes = meshes.map(|it| stage.drawn_mesh(it));
    meshes
        .flat_map(|mesh| mesh.triangles().unwrap().map(|it| it.vertices))
        .collect()
}

#[test]
fn a_scene_draws_from_a_twentieth_of_its_bytes_and_blends_to_the_exact_source() {
    let (mut stage, file) = open(true);
    let scene = stage.load_asset("slow://ball.pmesh#Scene0");
    let root = stage.spawn(WorldAssetRoot(scene.clone())).id();
    file.release(0.05);
    let coarse = wait_for_triangles(&mut stage, 0);
    let (parts, first) = (stage.meshes_under(root), stage.picture());
    assert!(
        coarse < SOURCE.triangle_count() / 10 && covered(&first) > 15_000,
        "{coarse}"
    );

    // Detail only ever rises, and by at most half a level in a frame.
    let (mut details, mut last) = (Vec::new(), first.clone());
    file.release(1.0);
    while details.last() != Some(&0.0) {
        let shot = stage.0.shoot();
        let state = stage.state(parts[0]);
        details.push(state.level() as f32 + state.blend());
        if state.blend() == 0.0 && state.level() == 0 {
            last = stage.0.develop(&shot);
        }
        assert!(details.len() < 20_000, "it stays at {:?}", details.last());
    }
    assert!(
        details
            .windows(2)
            .all(|pair| (0.0..0.51).contains(&(pair[0] - pair[1]))),
        "{details:?}"
    );
    stage.settle_when(|world| {
        world
            .resource::<AssetServer>()
            .is_loaded_with_dependencies(&scene)
    });
    assert_eq!(
        stage.meshes_under(root),
        parts,
        "the scene was spawned again"
    );
    assert!(corners(&stage, root).into_iter().eq(SOURCE.corners()));
    assert!(differing(&first, &last) > 1000 && differing(&last, &stage.picture()) < 30);
    assert_eq!(warnings::about("slow://ball.pmesh"), [""; 0]);
}

#[test]
fn what_has_arrived_stays_when_the_stream_breaks_with_one_warning() {
    let (mut stage, file) = open(false);
    let (mesh, material) = (stage.load_asset("slow://broken.pmesh"), stage.checkered());
    let entity = stage
        .spawn((ProgressiveMesh3d(mesh.clone()), MeshMaterial3d(material)))
        .id();
    file.release(0.05);
    let coarse = wait_for_triangles(&mut stage, 0);
    file.release(0.4);
    let finer = wait_for_triangles(&mut stage, coarse);
    file.break_off();
    stage.settle_when(|world| world.resource::<AssetServer>().is_loaded(&mesh));
    assert!((finer..SOURCE.triangle_count() / 2).contains(&stage.triangles(entity)));
    assert!(
        !stage
            .resource::<Assets<ProgressiveMesh>>()
            .get(&mesh)
            .unwrap()
            .is_complete()
    );
    let warned = warnings::about("broken.pmesh");
    assert!(
        warned.len() == 1 && warned[0].contains("reset"),
        "{warned:?}"
    );
}

#[test]
fn every_prefix_of_a_file_draws_or_fails_and_none_waits() {
    let folder = crate::files::Folder::new();
    let mut stage = folder.open();
    stage.settings().pixel_error = 0.0;
    let mut previous = 0;
    for length in (0..40).map(|step| FILE.len() * step * step / 1600) {
        let name = format!("prefix{length}.pmesh");
        folder.write(&name, &FILE[..length]);
        let scene: Handle<WorldAsset> = stage.load_asset(format!("{name}#Scene0"));
        let state = |world: &World| world.resource::<AssetServer>().load_state(&scene);
        stage.settle_when(|world| state(world).is_loaded() || state(world).is_failed());
        if state(&stage).is_failed() {
            assert_eq!(previous, 0);
            // Bevy logs a failure on the loader's thread, after it has reported it.
            stage.settle_when(|_| !warnings::about(&name).is_empty());
        } else {
            let root = stage.scene(scene);
            assert!(stage.triangles(root) >= previous);
            previous = stage.triangles(root);
            stage.despawn(root);
        }
        assert_eq!(
            warnings::about(&name).len(),
            1,
            "{:?}",
            warnings::about(&name)
        );
    }
    assert!(previous > SOURCE.triangle_count() / 3);
}

#[test]
fn bytes_can_be_fed_by_hand() {
    let (mut stage, _) = open(false);
    let feed = stage.resource::<MeshFeeds>().open("by hand");
    let material = stage.checkered();
    let whole = stage
        .spawn((ProgressiveMesh3d(feed.mesh()), MeshMaterial3d(material)))
        .id();
    let scene = stage.spawn(WorldAssetRoot(feed.scene())).id();
    let (start, rest) = FILE.split_at(FILE.len() / 20);
    start.chunks(7).for_each(|piece| feed.push(piece));
    assert!(wait_for_triangles(&mut stage, 0) < SOURCE.triangle_count() / 5);
    feed.push(rest);
    wait_for_triangles(&mut stage, 2 * SOURCE.triangle_count() - 1);
    for root in [whole, scene] {
        assert!(corners(&stage, root).into_iter().eq(SOURCE.corners()));
    }

    stage
        .resource::<MeshFeeds>()
        .open("wrong feed")
        .push("<html>");
    stage.settle_when(|_| !warnings::about("wrong feed").is_empty());
    assert!(warnings::about("by hand").is_empty());
}
