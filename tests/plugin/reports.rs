//! Events and diagnostics.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    stage::{Setup, Stage, ball, to_mesh},
    terrain::{hills, spawn_terrain},
};
use bevy::{
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    prelude::*,
};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, LodEvent, prelude::*};

#[derive(Resource, Default)]
struct Received(Vec<LodEvent>);

fn listening(folder: &Folder) -> Stage {
    let extend = |app: &mut App| {
        let listen = |mut events: MessageReader<LodEvent>, mut received: ResMut<Received>| {
            received.0.extend(events.read().cloned());
        };
        app.add_plugins(LodDiagnosticsPlugin::default())
            .init_resource::<Received>()
            .add_systems(Update, listen);
    };
    let mut stage = Setup {
        draws: false,
        assets: folder.assets(),
        extend,
        ..default()
    }
    .start();
    stage.camera(40.0);
    stage
}

fn measured(stage: &Stage, path: DiagnosticPath) -> usize {
    stage
        .resource::<DiagnosticsStore>()
        .get(&path)
        .unwrap()
        .value()
        .unwrap() as usize
}

#[test]
fn each_asset_sends_one_event_with_its_result() {
    let folder = Folder::new();
    folder
        .write("good.glb", BOULDER)
        .write("good.glb.lod.ron", QUICK);
    folder
        .write("unheard.glb", BOULDER)
        .write("unheard.glb.lod.ron", "(metod: Quadric)");
    let mut stage = listening(&folder);
    stage.load_scene("good.glb");
    stage.load_scene("unheard.glb");
    let terrain = stage.add_asset(Terrain::new(hills(33)));
    spawn_terrain(&mut stage, terrain.clone());

    let [good, bad, of_terrain] = &stage.resource::<Received>().0[..] else {
        panic!("{:?}", stage.resource::<Received>().0);
    };
    assert_eq!(good.path, Some("good.glb#Mesh0/Primitive0".into()));
    assert!(good.result.is_ok() && of_terrain.result.is_ok());
    assert!(
        bad.result
            .clone()
            .unwrap_err()
            .to_string()
            .contains("metod")
    );
    assert_eq!(of_terrain.asset, terrain.id().untyped());
}

#[test]
fn the_diagnostics_count_what_is_drawn() {
    let folder = Folder::new();
    let mut stage = listening(
        folder
            .write("rock.glb", BOULDER)
            .write("rock.glb.lod.ron", QUICK),
    );
    stage.wall();
    stage.load_scene("rock.glb");
    let hidden = stage.load_scene("rock.glb");
    let terrain = stage.add_asset(Terrain::new(hills(33)));
    spawn_terrain(stage.put(hidden, Visibility::Hidden), terrain);
    assert_eq!(
        measured(&stage, LodDiagnosticsPlugin::TRIANGLES),
        stage.all_triangles()
    );
    assert_eq!(
        measured(&stage, LodDiagnosticsPlugin::FULL_TRIANGLES),
        2 + BOULDER_TRIANGLES + 2 * 32 * 32
    );
    assert_eq!(measured(&stage, LodDiagnosticsPlugin::PIXEL_ERROR), 1);
    stage.auto_lod(to_mesh(&ball()));
    stage.0.frame();
    assert_eq!(measured(&stage, LodDiagnosticsPlugin::BAKES), 1);
}

#[test]
fn all_levels_together_take_less_than_two_and_a_half_times_the_source() {
    let folder = Folder::new();
    let mut stage = listening(
        folder
            .write("rock.glb", BOULDER)
            .write("rock.glb.lod.ron", QUICK),
    );
    stage.settings().triangle_budget = Some(usize::MAX);
    let root = stage.load_scene("rock.glb");
    let source = stage.state(stage.meshes_under(root)[0]).full_detail();
    let meshes = stage.resource::<Assets<Mesh>>();
    let bytes =
        |mesh: &Mesh| mesh.get_vertex_buffer_size() + mesh.get_index_buffer_bytes().unwrap().len();
    let levels = meshes.iter().filter(|(_, mesh)| {
        mesh.attributes()
            .any(|(it, _)| it.name == "Coarse_Position")
    });
    let levels: usize = levels.map(|(_, mesh)| bytes(mesh)).sum();
    assert_eq!(measured(&stage, LodDiagnosticsPlugin::LEVEL_BYTES), levels);
    let ratio = levels as f32 / bytes(meshes.get(source).unwrap()) as f32;
    assert!((1.8..2.5).contains(&ratio), "{ratio}");
}
