//! Events and diagnostics.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    stage::{Setup, Stage, ball, to_mesh},
    terrain::{hills, spawn_terrain},
};
use bevy::{
    asset::RenderAssetUsages,
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    mesh::PrimitiveTopology,
    prelude::*,
};
use bevy_progressive_mesh::{
    LodDiagnosticsPlugin, LodEvent, LodFailureKind, LodStatus, MeshFeeds, bake, prelude::*,
};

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

pub fn measured(stage: &Stage, path: DiagnosticPath) -> usize {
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
fn all_levels_together_take_a_few_times_the_source_and_less_if_they_are_further_apart() {
    let ratios = [QUICK, "(method: Quadric, levels: (spacing: 2.25))"].map(all_levels_over_source);
    assert!(
        (2.5..3.8).contains(&ratios[0]) && (1.2..2.5).contains(&ratios[1]),
        "{ratios:?}"
    );
}

/// In bytes on the GPU.
fn all_levels_over_source(settings: &str) -> f32 {
    let folder = Folder::new();
    let mut stage = listening(
        folder
            .write("rock.glb", BOULDER)
            .write("rock.glb.lod.ron", settings),
    );
    let root = stage.load_scene("rock.glb");
    stage.settings().keep_unused_for = std::time::Duration::ZERO;
    for level in 0..12 {
        let copy = stage.load_scene("rock.glb");
        stage.put(copy, LodOverride::forced(level, 0.5));
    }
    stage.settle();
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
    levels as f32 / bytes(meshes.get(source).unwrap()) as f32
}

#[test]
fn each_failure_has_a_kind_that_code_can_match() {
    let folder = Folder::new();
    folder
        .write("rock.glb", BOULDER)
        .write("rock.glb.lod.ron", "(metod: Quadric)");
    let mut stage = listening(&folder);
    let mut failure_after = |act: &dyn Fn(&mut Stage)| {
        act(&mut stage);
        stage.settle_when(|world| !world.resource::<Received>().0.is_empty());
        let received = std::mem::take(&mut stage.resource_mut::<Received>().0);
        assert_eq!(received.len(), 1, "{received:?}");
        received[0].result.clone().unwrap_err().kind()
    };
    let triangle = |topology, corner: Vec3| {
        Mesh::new(topology, default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, vec![Vec3::X, Vec3::Y, corner])
    };
    let mut extracted = triangle(PrimitiveTopology::TriangleList, Vec3::Z);
    extracted.asset_usage = RenderAssetUsages::RENDER_WORLD;
    extracted.take_gpu_data().unwrap();
    for (mesh, kind) in [
        (
            triangle(PrimitiveTopology::LineStrip, Vec3::Z),
            LodFailureKind::NoTriangles,
        ),
        (
            triangle(PrimitiveTopology::TriangleList, Vec3::NAN),
            LodFailureKind::InvalidMesh,
        ),
        (extracted, LodFailureKind::NotInMainWorld),
    ] {
        assert_eq!(
            failure_after(&|stage| _ = stage.auto_lod(mesh.clone())),
            kind
        );
    }
    let load = |stage: &mut Stage| _ = stage.load_scene("rock.glb");
    assert_eq!(failure_after(&load), LodFailureKind::InvalidSettings);

    let file = bake(&ball().into(), &default(), &default())
        .unwrap()
        .to_bytes();
    for (length, kind) in [
        (20, LodFailureKind::InvalidFile),
        (file.len() / 2, LodFailureKind::Incomplete),
    ] {
        let feed = |stage: &mut Stage| {
            let feed = stage.resource::<MeshFeeds>().open("cut off");
            feed.push(&file[..length]);
            stage.spawn(WorldAssetRoot(feed.scene()));
        };
        assert_eq!(failure_after(&feed), kind);
    }
}

#[test]
fn an_auto_lod_on_a_baked_file_that_is_still_loading_starts_no_bake() {
    let folder = Folder::new();
    let mut stage = listening(folder.write_baked(&["a.pmesh"]));
    let mesh: Handle<Mesh> = stage.load_asset("a.pmesh#Mesh0/Primitive0");
    stage.spawn((Mesh3d(mesh.clone()), AutoLod::default()));
    stage.settle_when(|world| {
        let has_arrived = world.resource::<Assets<Mesh>>().contains(&mesh);
        assert!(!has_arrived || world.resource::<LodStatus>().bakes == 0);
        has_arrived
    });
    assert!(matches!(&stage.resource::<Received>().0[..], [event] if event.result.is_ok()));
}
