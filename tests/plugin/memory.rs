//! The main memory that the plugin adds to a baked model.

use crate::{
    files::Folder,
    process::is_alone,
    stage::{Setup, Stage},
};
use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;

#[global_allocator]
pub static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, usize::MAX);

fn allocated_without_textures(stage: &Stage) -> usize {
    let images = stage.resource::<Assets<Image>>().iter();
    let texels = images.filter_map(|(_, image)| image.data.as_ref());
    ALLOCATOR.allocated() - texels.map(Vec::capacity).sum::<usize>()
}

/// Spawns copies from near to far, so that every level is in use. Returns the bytes that this takes,
/// and those of the source mesh.
fn bytes_of_copies(stage: &mut Stage, spawn: impl Fn(&mut Stage) -> Entity) -> [usize; 2] {
    let before = allocated_without_textures(stage);
    let copies: Vec<_> = (0..12).map(|_| spawn(stage)).collect();
    for (step, &copy) in (0..).zip(&copies) {
        stage.put(copy, Transform::from_xyz(0.0, 0.0, -1.6f32.powi(step)));
    }
    stage.settle_when(|world| {
        world.entity(copies[0]).contains::<Mesh3d>()
            || world.entity(copies[0]).contains::<Children>()
    });
    let mesh = stage
        .get::<Mesh3d>(stage.meshes_under(copies[0])[0])
        .unwrap();
    let mesh = stage.resource::<Assets<Mesh>>().get(mesh).unwrap();
    [
        allocated_without_textures(stage) - before,
        mesh.get_vertex_buffer_size() + mesh.get_index_buffer_bytes().unwrap().len(),
    ]
}

#[test]
fn a_baked_model_takes_less_than_twice_its_source_more() {
    if !is_alone("memory::a_baked_model_takes_less_than_twice_its_source_more") {
        return;
    }
    let folder = Folder::new();
    folder.write_baked(&["warm.glb", "warm.pmesh", "rock.glb", "rock.pmesh"]);
    let [mut stage, mut bevy_alone] = [Some(crate::stage::plugin()), None].map(|plugin| {
        let mut stage = Setup {
            assets: folder.assets(),
            plugin,
            ..default()
        }
        .start();
        stage.camera(0.0);
        stage.settle();
        stage
    });
    // Their memory has a limit of its own.
    stage.settings().impostors = false;
    let material = stage.add_asset::<StandardMaterial>(Color::WHITE);
    let scene = |file: &'static str| move |stage: &mut Stage| stage.load_scene(file);
    let mesh = |file: &'static str| {
        let material = MeshMaterial3d(material.clone());
        move |stage: &mut Stage| {
            let mesh = ProgressiveMesh3d(stage.load_asset(file));
            stage.spawn((mesh, material.clone())).id()
        }
    };
    // The first of each kind also pays for the pipelines.
    bytes_of_copies(&mut stage, scene("warm.glb"));
    bytes_of_copies(&mut stage, mesh("warm.pmesh"));
    bytes_of_copies(&mut bevy_alone, scene("warm.glb"));
    let [without, source] = bytes_of_copies(&mut bevy_alone, scene("rock.glb"));
    let [as_scene, _] = bytes_of_copies(&mut stage, scene("rock.glb"));
    // Bevy alone cannot load this one, so all but its source counts.
    let [as_mesh, _] = bytes_of_copies(&mut stage, mesh("rock.pmesh"));
    let ratios = [as_scene - without, as_mesh - source].map(|added| added as f32 / source as f32);
    println!("added over source: {ratios:?}");
    assert!(
        ratios.iter().all(|ratio| (0.5..2.0).contains(ratio)),
        "{ratios:?}"
    );
}
