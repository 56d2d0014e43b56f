//! Bevy's own asset processor, on a folder.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    importing::keeps_source_vertices,
    pictures::{covered, differing},
    stage::{Setup, Stage},
    warnings,
};
use bevy::{
    asset::processor::{AssetProcessor, FileTransactionLogFactory, ProcessorState},
    gltf::GltfMesh,
    prelude::*,
    tasks::block_on,
};
use bevy_progressive_mesh::{formats::Model, mesh::Semantic, prelude::*};
use serde_json::json;

fn meta(settings: &str) -> String {
    format!(
        r#"(meta_format_version: "1.0", asset: Process(processor: "ProgressiveMeshProcessor", settings: {settings}))"#
    )
}

/// Runs the processor until it has been through the folder.
pub fn import(folder: &Folder) {
    let assets = AssetPlugin {
        mode: AssetMode::Processed,
        use_asset_processor_override: Some(true),
        ..folder.assets()
    };
    let mut stage = Setup {
        draws: false,
        assets,
        ..default()
    }
    .start();
    let processor = stage.resource::<AssetProcessor>().clone();
    let log = FileTransactionLogFactory {
        file_path: folder.imported("../log"),
    };
    processor.data().set_log_factory(Box::new(log)).unwrap();
    stage.settle_when(|_| block_on(processor.get_state()) == ProcessorState::Finished);
}

/// A shipped game: it reads the processed files, and has no means to bake.
pub fn ship(folder: &Folder, draws: bool) -> Stage {
    let assets = AssetPlugin {
        mode: AssetMode::Processed,
        use_asset_processor_override: Some(false),
        ..folder.assets()
    };
    let plugin = Some(ProgressiveMeshPlugin::default().with_bake_on_load(false));
    let mut stage = Setup {
        draws,
        assets,
        plugin,
        ..default()
    }
    .start();
    stage.camera(if draws { 40.0 } else { 80.0 });
    stage
}

#[test]
fn a_mark_that_misses_its_model_is_warned_of_once_however_it_is_baked() {
    let marks = "(method: Quadric, importance: [
        (area: Sphere(center: (0, 0, 0), radius: 9)),
        (area: Sphere(center: (90, 0, 0), radius: 1)),
    ])";
    let imported = Folder::new();
    imported
        .write("missed_at_import.glb", BOULDER)
        .write("missed_at_import.glb.meta", meta(marks));
    import(&imported);
    ship(&imported, false).load_scene("missed_at_import.glb");

    let loaded = Folder::new();
    let mut stage = loaded
        .write("missed_at_load.glb", BOULDER)
        .write("missed_at_load.glb.lod.ron", marks)
        .write("missed_at_load.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
        .write("missed_at_load.obj.lod.ron", marks)
        .open();
    stage.load_scene("missed_at_load.glb");
    stage.load_scene("missed_at_load.obj");

    for file in ["at_import.glb", "at_load.glb", "at_load.obj"] {
        let found = warnings::about(&format!("missed_{file}"));
        assert_eq!(found.len(), 1, "{file}: {found:?}");
        assert!(found[0].contains("`importance[1]` has no effect"));
    }
}

#[test]
fn a_second_app_draws_processed_files_without_baking() {
    let folder = Folder::new();
    folder.write("plain.glb", BOULDER);
    folder.write_gltf("split", "split.bin", |json| {
        json["nodes"][0]["extras"] = json!({"health": 3});
        json["meshes"][0]["name"] = "Boulder".into();
    });
    folder
        .write_gltf("odd", "odd.buffer", |_| {})
        .write("split.gltf.meta", meta(QUICK))
        .write(
            "odd.buffer.meta",
            r#"(meta_format_version: "1.0", asset: Ignore)"#,
        )
        .write("odd.gltf.lod.ron", QUICK);
    import(&folder);
    std::fs::remove_dir_all(folder.path("")).unwrap();
    // The processor ships a `.bin`, so its geometry is not embedded too. It ships no ignored file.
    let size = |file| folder.imported(file).metadata().unwrap().len();
    assert!(!folder.imported("odd.buffer").exists());
    assert!(size("split.gltf") + size("split.bin") < size("odd.gltf") + 1000);

    let mut stage = ship(&folder, true);
    stage.sun();
    for file in ["plain.glb", "split.gltf", "odd.gltf"] {
        let root = stage.load_scene(file);
        assert!(stage.triangles(root) < BOULDER_TRIANGLES / 4, "{file}");
        assert!(covered(&stage.picture()) > 100, "{file}");
        stage.put(root, LodOverride::off()).settle();
        assert_eq!(stage.triangles(root), BOULDER_TRIANGLES);
        stage.despawn(root);
    }
    let (file, mesh): (Handle<Gltf>, Handle<GltfMesh>) = (
        stage.load_asset("split.gltf"),
        stage.load_asset("split.gltf#Mesh0"),
    );
    let root = stage.load_scene("split.gltf");
    stage.settle_when(|world| world.resource::<Assets<Gltf>>().contains(&file));
    assert_eq!(
        stage
            .resource::<Assets<Gltf>>()
            .get(&file)
            .unwrap()
            .named_meshes["Boulder"],
        mesh
    );
    assert!(
        stage
            .query::<&GltfExtras>()
            .iter(&stage)
            .any(|extras| extras.value.contains("health"))
    );
    assert_eq!(stage.meshes_under(root).len(), 1);
}

#[test]
fn a_changed_setting_or_source_bakes_again_and_nothing_else_does() {
    let folder = Folder::new();
    folder
        .write_gltf("rock", "rock.bin", |_| {})
        .write("rock.gltf.meta", meta(QUICK));
    let imports = || {
        let _ = std::fs::File::options()
            .write(true)
            .open(folder.imported("rock.gltf"))
            .map(|file| file.set_modified(std::time::UNIX_EPOCH));
        import(&folder);
        folder
            .imported("rock.gltf")
            .metadata()
            .unwrap()
            .modified()
            .unwrap()
            != std::time::UNIX_EPOCH
    };
    let keeps_vertices = || {
        let mut stage = ship(&folder, false);
        let root = stage.load_scene("rock.gltf");
        keeps_source_vertices(&stage, root)
    };
    assert!(imports() && !keeps_vertices());
    assert!(!imports());
    folder.write(
        "rock.gltf.meta",
        meta("(method: Quadric, placement: Endpoint)"),
    );
    assert!(imports() && keeps_vertices());

    let mut buffer = std::fs::read(folder.path("rock.bin")).unwrap();
    buffer.extend([0; 4]);
    folder.write("rock.bin", buffer);
    assert!(imports());
}

#[test]
fn a_changed_lod_ron_file_bakes_again() {
    let folder = Folder::new();
    folder.write("rock.glb", BOULDER);
    for (settings, keeps) in [
        (QUICK, false),
        ("(method: Quadric, placement: Endpoint)", true),
    ] {
        import(folder.write("rock.glb.lod.ron", settings));
        let mut stage = ship(&folder, false);
        let root = stage.load_scene("rock.glb");
        assert_eq!(keeps_source_vertices(&stage, root), keeps);
    }
}

#[test]
fn what_cannot_be_baked_passes_through_and_bad_settings_are_named() {
    let folder = Folder::new();
    folder.write_gltf("strands", "strands.bin", |json| {
        json["meshes"][0]["primitives"][0]["mode"] = 1.into()
    });
    folder
        .write("junk.glb", "not a model")
        .write("typo.glb", BOULDER)
        .write("typo.glb.meta", meta("(metod: Quadric)"));
    folder
        .write("heavy.glb", BOULDER)
        .write("heavy.glb.meta", meta("(weights: (normal: -1.0))"));
    import(&folder);
    assert!(
        warnings::about("typo.glb")
            .iter()
            .any(|text| text.contains("metod"))
    );
    assert!(
        warnings::about("heavy.glb")
            .iter()
            .any(|text| text.contains("weights.normal"))
    );

    let mut stage = ship(&folder, false);
    for file in ["strands.gltf", "heavy.glb"] {
        let root = stage.load_scene(file);
        assert_eq!(stage.triangles(root), BOULDER_TRIANGLES);
    }
    let junk: Handle<Gltf> = stage.load_asset("junk.glb");
    stage.load_error(&junk);
}

#[test]
fn an_obj_is_baked_at_import_and_looks_as_it_does_unprocessed() {
    let folder = Folder::new();
    let model = Model::read(&folder.write("rock.glb", BOULDER).path("rock.glb")).unwrap();
    std::fs::remove_file(folder.path("rock.glb")).unwrap();
    std::fs::create_dir(folder.path("my rocks")).unwrap();
    let mut bare = model.scene.meshes.clone();
    bare[0].parts[0]
        .attributes
        .retain(|it| it.semantic != Semantic::Normal);
    for name in ["my rocks/rock.obj", "rock.PLY"] {
        model.write_cut(&folder.path(name), bare.clone()).unwrap();
    }
    folder
        .write("my rocks/rock.obj.lod.ron", QUICK)
        .write("junk.stl", "solid\nfacet");
    folder.write(
        "rock.PLY.meta",
        meta("(method: Quadric, placement: Endpoint)"),
    );
    import(&folder);
    assert!(!warnings::about("junk.stl").is_empty());

    let mut unprocessed = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    unprocessed.camera(40.0);
    let [direct, shipped] = [unprocessed, ship(&folder, true)].map(|mut stage| {
        stage.sun();
        let root = stage.load_scene("my rocks/rock.obj");
        assert!(stage.triangles(root) < BOULDER_TRIANGLES / 4);
        stage
            .put(root, Transform::from_xyz(0.0, 0.0, 36.0))
            .picture()
    });
    assert!(
        differing(&direct, &shipped) * 100 < covered(&direct),
        "{}",
        differing(&direct, &shipped)
    );
    let mut stage = ship(&folder, false);
    let root = stage.load_scene("rock.PLY");
    assert!(keeps_source_vertices(&stage, root));
}

#[test]
fn an_obj_shows_the_texture_that_is_there_and_draws_without_the_one_that_is_not() {
    let folder = Folder::new();
    image::RgbImage::from_pixel(2, 2, [255, 0, 0].into())
        .save(folder.path("red.png"))
        .unwrap();
    folder.write(
        "signs.mtl",
        "newmtl left\nmap_Kd red.png\nnewmtl right\nKd 0 1 0\nmap_Kd lost.png\n",
    );
    folder.write(
        "signs.obj",
        "mtllib signs.mtl\nv -9 0 0\nv 0 0 0\nv 9 0 0\nv 0 9 0\nvt 0 0\n\
         usemtl left\nf 1/1 2/1 4/1\nusemtl right\nf 2/1 3/1 4/1\n",
    );
    import(&folder);
    let mut unprocessed = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    unprocessed.camera(40.0);
    for mut stage in [unprocessed, ship(&folder, true)] {
        stage.sun();
        stage.load_scene("signs.obj");
        let picture = stage.picture();
        for (more, less) in [(0, 1), (1, 0)] {
            let pixels = picture.pixels().filter(|it| it[more] / 2 > it[less]);
            assert!(pixels.count() > 500, "channel {more}");
        }
    }
    let said = warnings::about("signs.obj");
    assert!(said.len() == 2 && said.iter().all(|text| text.contains("lost.png")));
}

#[test]
fn the_other_methods_and_a_mask_work_in_both_modes() {
    let folder = Folder::new();
    image::GrayImage::from_fn(8, 8, |x, _| [if x < 2 { 255 } else { 0 }].into())
        .save(folder.path("mask.png"))
        .unwrap();
    let files = [
        (
            "sweep.glb",
            "(method: NormalSweep(threshold: 0.99))",
            1..3000,
        ),
        ("regions.glb", "(method: Regions())", 1..3000),
        (
            "masked.glb",
            r#"(method: Quadric, importance: [(area: Mask(path: "mask.png"), lock: true)])"#,
            2500..6000,
        ),
        (
            "maskless.glb",
            r#"(importance: [(area: Mask(path: "../mask.png"))])"#,
            BOULDER_TRIANGLES..BOULDER_TRIANGLES + 1,
        ),
    ];
    for (name, settings, _) in &files {
        folder
            .write(name, BOULDER)
            .write(&format!("{name}.lod.ron"), settings);
    }
    import(&folder);
    for mut stage in [folder.open(), ship(&folder, false)] {
        for (name, _, expected) in &files {
            let root = stage.load_scene(name);
            stage
                .put(root, LodOverride::forced(usize::MAX, 0.0))
                .settle();
            assert!(
                expected.contains(&stage.triangles(root)),
                "{name}: {}",
                stage.triangles(root)
            );
        }
    }
    assert!(warnings::about("maskless.glb")[0].contains("outside the assets"));
}
