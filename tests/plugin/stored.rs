//! `.meta` files as games have stored them. Their text must never change: they name our types by path.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder},
    importing::keeps_source_vertices,
    processing::{import, ship},
    terrain::{assert_loads, write_maps},
};
use bevy_progressive_mesh::{formats::Model, prelude::*};

const MESH: &[u8] = include_bytes!("../stored/meshes-1.pmesh");

const MODEL_META: &str = r#"(
    meta_format_version: "1.0",
    asset: Process(
        processor: "bevy_progressive_mesh::ProgressiveMeshProcessor",
        settings: (method: Quadric, placement: Endpoint, topology: Preserve, lock_border: true),
    ),
)"#;

fn meta(action: &str, name: &str) -> String {
    format!(
        r#"(meta_format_version: "1.0", asset: {action}: "bevy_progressive_mesh::{name}", settings: ()))"#
    )
}

#[test]
fn a_meta_file_names_each_loader_and_processor() {
    let folder = Folder::new();
    write_maps(&folder);
    let loader = |name| meta("Load(loader", name);
    folder
        .write("rock.glb", BOULDER)
        .write("rock.glb.meta", MODEL_META)
        .write("mesh.pmesh", MESH)
        .write("mesh.pmesh.meta", loader("PmeshLoader"))
        .write("rock.obj.meta", loader("ModelLoader"))
        .write("map.r16.meta", loader("RawFileLoader"))
        .write("png.terrain.ron.meta", loader("TerrainLoader"))
        .write(
            "raw.terrain.ron.meta",
            meta("Process(processor", "TerrainProcessor"),
        );
    let rock = Model::read(&folder.path("rock.glb")).unwrap();
    rock.write_cut(&folder.path("rock.obj"), rock.scene.meshes.clone())
        .unwrap();
    import(&folder);
    assert!(folder.imported("map.r16").exists());

    let mut stage = ship(&folder, false);
    let root = stage.load_scene("rock.glb");
    assert!(stage.triangles(root) < BOULDER_TRIANGLES && keeps_source_vertices(&stage, root));
    let root = stage.load_scene("rock.obj");
    assert_eq!(stage.triangles(root), BOULDER_TRIANGLES);
    let root = stage.load_scene("mesh.pmesh");
    stage.put(root, LodOverride::off()).settle();
    // The file has four instances of a mesh of 35 triangles.
    assert_eq!(stage.triangles(root), 4 * 35);
    for file in ["png.terrain.ron", "raw.terrain.ron"] {
        assert_loads(&mut stage, file);
    }
}
