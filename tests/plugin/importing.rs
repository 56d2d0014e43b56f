//! Files in Bevy's default mode.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    geomorph::assert_seamless,
    pictures::{covered, differing, silhouette_distance},
    shapes,
    stage::{Setup, Stage, ball},
    warnings,
};
use bevy::{
    asset::{AssetLoader, LoadContext, RenderAssetUsages, io::Reader},
    gltf::{GltfLoaderSettings, convert_coordinates::GltfConvertCoordinates},
    prelude::*,
    tasks::block_on,
};
use bevy_progressive_mesh::{Progress, bake, mesh::Scene, prelude::*};
use serde_json::json;

#[test]
fn a_gltf_scene_shows_at_once_and_gets_levels_as_does_a_later_copy() {
    let folder = Folder::new();
    let mut stage = folder.write("rock.glb", BOULDER).open();
    let scene = stage.load_asset("rock.glb#Scene0");
    let first = stage.spawn(WorldAssetRoot(scene.clone())).id();
    while stage.meshes_under(first).is_empty() {
        stage.0.frame();
    }
    assert_eq!(stage.triangles(first), BOULDER_TRIANGLES);
    stage.settings().pixel_error = 2.0;
    stage.settle();
    assert!(stage.triangles(first) < BOULDER_TRIANGLES / 10);

    // Loading the whole file runs the loader again, which must not discard the levels.
    let (level, whole): (_, Handle<Gltf>) = (stage.triangles(first), stage.load_asset("rock.glb"));
    stage.settle_when(|world| {
        assert_eq!(
            world
                .query::<&LodState>()
                .single(world)
                .unwrap()
                .triangles(),
            level
        );
        world.resource::<Assets<Gltf>>().contains(&whole)
    });

    let second = stage.scene(scene);
    assert_eq!(stage.triangles(second), stage.triangles(first));
    let (primitive, material) = (
        stage.load_asset("rock.glb#Mesh0/Primitive0"),
        stage.checkered(),
    );
    let by_label = stage
        .spawn((Mesh3d(primitive), MeshMaterial3d(material)))
        .id();
    stage.settle();
    assert_eq!(
        stage.drawn_id(by_label),
        stage.drawn_id(stage.meshes_under(first)[0])
    );
}

/// Whether each vertex drawn is one of the source's, as under `placement: Endpoint`.
pub fn keeps_source_vertices(stage: &Stage, root: Entity) -> bool {
    let entity = stage.meshes_under(root)[0];
    assert!(stage.state(entity).level() > 0);
    let positions = |mesh: &Handle<Mesh>| {
        stage
            .resource::<Assets<Mesh>>()
            .get(mesh)
            .unwrap()
            .attribute(Mesh::ATTRIBUTE_POSITION)
            .unwrap()
            .as_float3()
            .unwrap()
    };
    let source = positions(stage.state(entity).full_detail());
    positions(stage.state(entity).drawn_mesh())
        .iter()
        .all(|position| source.contains(position))
}

#[test]
fn settings_come_from_a_lod_ron_file_by_mesh_name_and_reload() {
    let folder = Folder::new();
    folder.write_gltf("rock", "rock.bin", |json| {
        json["meshes"][0]["name"] = "Boulder".into()
    });
    let mut stage = folder
        .write(
            "rock.gltf.lod.ron",
            r#"(meshes: {"Boulder": (method: Quadric, placement: Endpoint), "Bolder": ()})"#,
        )
        .open();
    // Without a file watcher, Bevy reloads only a file whose own handle is held.
    let _file: Handle<Gltf> = stage.load_asset("rock.gltf");
    let root = stage.load_scene("rock.gltf");
    assert!(keeps_source_vertices(&stage, root));
    assert_eq!(warnings::about("\"Bolder\"").len(), 1);

    let before = stage.meshes_under(root)[0];
    folder.write("rock.gltf.lod.ron", QUICK);
    stage.resource::<AssetServer>().reload("rock.gltf");
    stage.settle_when(|world| world.get_entity(before).is_err());
    assert!(!keeps_source_vertices(&stage, root));
}

#[test]
fn bad_settings_and_line_meshes_load_unchanged_with_one_warning() {
    let folder = Folder::new();
    folder
        .write("misspelt.glb", BOULDER)
        .write("misspelt.glb.lod.ron", "(lock_boarder: true)");
    folder.write_gltf("wires", "wires.bin", |json| {
        json["meshes"][0]["primitives"][0]["mode"] = 1.into()
    });
    let mut stage = folder.open();
    for (file, cause) in [
        ("misspelt.glb", "lock_boarder"),
        ("wires.gltf", "no triangles"),
    ] {
        let root = stage.load_scene(file);
        assert_eq!(stage.triangles(root), BOULDER_TRIANGLES);
        let warned = warnings::about(file);
        assert!(warned.len() == 1 && warned[0].contains(cause), "{warned:?}");
    }
}

#[test]
fn levels_match_what_the_loader_made_of_the_mesh() {
    let folder = Folder::new();
    folder.write_gltf("flat", "flat.bin", |json| {
        _ = json["meshes"][0]["primitives"][0]["attributes"]
            .as_object_mut()
            .unwrap()
            .remove("NORMAL")
    });
    folder.write_gltf("mapped", "mapped.bin", |json| {
        json["materials"][0]["normalTexture"] = json!({"index": 0})
    });
    folder
        .write("flat.gltf.lod.ron", QUICK)
        .write("mapped.gltf.lod.ron", QUICK);
    let mut stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    stage.camera(3.5);
    stage.sun();
    for file in ["flat.gltf", "mapped.gltf"] {
        let converted = |settings: &mut GltfLoaderSettings| {
            settings.convert_coordinates = Some(GltfConvertCoordinates {
                rotate_meshes: true,
                ..default()
            });
            settings.load_meshes = RenderAssetUsages::RENDER_WORLD;
        };
        let scene = stage
            .resource::<AssetServer>()
            .load_builder()
            .with_settings(converted)
            .load(format!("{file}#Scene0"));
        let root = stage.scene(scene);
        let source = stage.put(root, LodOverride::off()).picture();
        // The smallest blend above 0 draws level 0's geomorph mesh instead of the source mesh.
        let first = stage
            .put(root, LodOverride::forced(0, 1.0 / 255.0))
            .picture();
        let state = stage.state(stage.meshes_under(root)[0]);
        assert!(state.level() == 0 && state.drawn_mesh() != state.full_detail());
        assert!(
            differing(&source, &first) * 50 < covered(&source),
            "{file}: {}",
            differing(&source, &first)
        );
        assert!(
            silhouette_distance(
                &source,
                &stage.put(root, LodOverride::forced(3, 0.0)).picture()
            ) < 5.0
        );
        assert_seamless(&mut stage, root, file);
        stage.despawn(root);
    }
}

#[test]
fn a_pmesh_file_loads_as_a_mesh_and_as_a_scene_with_no_bake() {
    let source = shapes::in_two_materials(&ball());
    let bytes =
        Scene::single(bake(&source, &BakeSettings::default(), &Progress::default()).unwrap())
            .to_bytes();
    let folder = Folder::new();
    folder
        .write("ball.pmesh", &bytes)
        .write("cut_off.pmesh", &bytes[..100]);
    let plugin = Some(ProgressiveMeshPlugin::default().with_bake_on_load(false));
    let mut stage = Setup {
        assets: folder.assets(),
        plugin,
        ..default()
    }
    .start();
    stage.camera(4.0);
    stage.sun();

    let (mesh, material) = (stage.load_asset("ball.pmesh"), stage.checkered());
    let whole = stage
        .spawn((ProgressiveMesh3d(mesh), MeshMaterial3d(material)))
        .id();
    stage.settle_when(|world| world.get::<LodState>(whole).is_some());
    assert_eq!(stage.triangles(whole), source.triangle_count());
    assert_seamless(&mut stage, whole, "one mesh");
    stage.despawn(whole);

    let root = stage.load_scene("ball.pmesh");
    assert_seamless(&mut stage, root, "a scene of two parts");
    // If one part cannot blend then none does, or a crack would open between them.
    let parts = stage.meshes_under(root);
    stage.put(root, LodOverride::forced(2, 0.5));
    stage
        .entity_mut(parts[0])
        .remove::<MeshMaterial3d<StandardMaterial>>();
    assert_eq!([stage.detail(parts[0]), stage.detail(parts[1])], [2.0; 2]);

    let damaged: Handle<ProgressiveMesh> = stage.load_asset("cut_off.pmesh");
    let cause = stage.load_error(&damaged);
    assert!(
        cause.contains("cut_off.pmesh") && cause.contains("cut off"),
        "{cause}"
    );
}

#[test]
fn obj_ply_and_stl_files_load_and_get_levels() {
    let folder = Folder::new();
    let model = bevy_progressive_mesh::formats::Model::read(
        &folder.write("rock.glb", BOULDER).path("rock.glb"),
    )
    .unwrap();
    for file in ["rock.obj", "rock.PLY"] {
        model
            .write_cut(&folder.path(file), model.scene.meshes.clone())
            .unwrap();
    }
    let facet = |corners: &[Vec3; 3]| {
        let vertices: String = corners
            .iter()
            .map(|corner| format!("vertex {} {} {}\n", corner.x, corner.y, corner.z))
            .collect();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    };
    folder.write(
        "rock.stl",
        format!(
            "solid rock\n{}endsolid rock\n",
            model
                .world_triangles()
                .unwrap()
                .iter()
                .map(facet)
                .collect::<String>()
        ),
    );
    let mut stage = folder.open();
    for file in ["rock.obj", "rock.PLY", "rock.stl"] {
        folder.write(&format!("{file}.lod.ron"), QUICK);
        let root = stage.load_scene(file);
        assert!(
            (1..BOULDER_TRIANGLES / 4).contains(&stage.triangles(root)),
            "{file}"
        );
    }
}

#[test]
fn another_plugins_loader_keeps_its_extension() {
    #[derive(Asset, TypePath)]
    struct Theirs;

    impl AssetLoader for Theirs {
        type Asset = Self;
        type Settings = ();
        type Error = std::io::Error;

        async fn load(
            &self,
            _: &mut dyn Reader,
            _: &(),
            _: &mut LoadContext<'_>,
        ) -> std::io::Result<Self> {
            Ok(Self)
        }

        fn extensions(&self) -> &[&str] {
            &["obj"]
        }
    }
    let extend = |app: &mut App| _ = app.init_asset::<Theirs>().register_asset_loader(Theirs);
    let stage = Setup {
        draws: false,
        extend,
        ..default()
    }
    .start();
    let is_theirs = |extension| {
        let loader = block_on(
            stage
                .resource::<AssetServer>()
                .get_asset_loader_with_extension(extension),
        );
        loader.unwrap().asset_type_id() == std::any::TypeId::of::<Theirs>()
    };
    assert!(is_theirs("obj") && !is_theirs("ply"));
}

#[test]
fn a_bad_file_fails_its_load_with_its_name_and_cause() {
    const POINTER: &str = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n";
    let folder = Folder::new();
    std::fs::write(folder.path("../secret.png"), "").unwrap();
    let mut stage = folder.open();
    for (name, content, cause) in [
        ("empty.pmesh", "", "empty"),
        ("pointer.pmesh", POINTER, "LFS"),
        ("pointer.obj", POINTER, "LFS"),
        ("pointer.terrain.ron", POINTER, "LFS"),
        ("index.obj", "v 0 0 0\nf 1 2 9\n", "there is no vertex 9"),
        (
            "nan.obj",
            "v 0 0 0\nv nan 0 0\nv 0 1 0\nf 1 2 3\n",
            "finite",
        ),
        ("empty.stl", "", "empty"),
        ("key.terrain.ron", r#"(hightmap: "a.png")"#, "hightmap"),
        (
            "climb.terrain.ron",
            r#"(heightmap: "../secret.png")"#,
            "outside the assets",
        ),
        (
            "itself.terrain.ron",
            r#"(heightmap: "itself.terrain.ron")"#,
            "itself",
        ),
    ] {
        folder.write(name, content);
        let handle = stage
            .resource::<AssetServer>()
            .load_builder()
            .load_untyped(name);
        stage.load_error(&handle);
        let said = warnings::about(name).concat();
        assert!(said.replace(name, "").contains(cause), "{name}: {said}");
    }
}

#[test]
fn settings_are_read_as_windows_saves_them() {
    let text = "\u{feff}(\r\n\tmethod: Quadric, // \u{e9}\r\n\tplacement: Endpoint,\r\n)\r\n";
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let folder = Folder::new();
    let mut stage = folder
        .write("rock.glb", BOULDER)
        .write("rock.glb.lod.ron", wide)
        .open();
    let root = stage.load_scene("rock.glb");
    assert!(keeps_source_vertices(&stage, root));
}

#[test]
fn a_file_that_is_left_out_draws_at_full_detail_with_no_warning() {
    let folder = Folder::new();
    folder
        .write("left_out.glb", BOULDER)
        .write("left_out.glb.lod.ron", "(skip: true)");
    let mut stage = folder.open();
    let root = stage.load_scene("left_out.glb");
    assert_eq!(stage.triangles(root), BOULDER_TRIANGLES);
    assert!(stage.get::<LodState>(stage.meshes_under(root)[0]).is_none());
    assert_eq!(crate::warnings::about("left_out.glb"), [""; 0]);
}
