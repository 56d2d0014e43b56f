//! Public models, which are not part of the repository. They are looked for in `../shared/models`.

use crate::workspace::Workspace;
use bevy_progressive_mesh::{bake, formats::Model};
use std::path::{Path, PathBuf};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/models")
}

fn models_in(folder: &Path) -> Vec<PathBuf> {
    let is_model = |path: &Path| {
        let extension = path.extension().unwrap_or_default();
        ["gltf", "glb", "obj", "ply", "stl"]
            .iter()
            .any(|known| extension.eq_ignore_ascii_case(known))
    };
    let paths = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                models_in(&path)
            } else {
                vec![path]
            }
        })
        .filter(|path| is_model(path))
        .collect()
}

/// Reading an OBJ file gathers its triangles by material.
fn sorted_triangles(model: &Model) -> Vec<[u32; 9]> {
    let mut triangles: Vec<_> = model
        .world_triangles()
        .unwrap()
        .into_iter()
        .map(bytemuck::cast)
        .collect();
    triangles.sort_unstable();
    triangles
}

#[test]
#[ignore = "needs ../shared/models"]
fn every_model_reads_and_survives_every_output() {
    let paths = models_in(&folder());
    assert!(paths.len() > 30);
    let workspace = Workspace::with("unused", "");
    for path in paths {
        if path.ends_with("pirate_meshopt.glb") {
            assert!(
                Model::read(&path)
                    .unwrap_err()
                    .to_string()
                    .contains("EXT_meshopt_compression")
            );
            continue;
        }
        let model = Model::read(&path).unwrap();
        let triangles = sorted_triangles(&model);
        for output in ["out.obj", "out.ply", "out.glb"] {
            model
                .write_cut(&workspace.path(output), model.scene.meshes.clone())
                .unwrap();
            assert!(
                sorted_triangles(&workspace.model(output)) == triangles,
                "{path:?} as {output}"
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared/models"]
fn models_have_their_published_triangles_and_the_animated_ones_have_poses() {
    for (name, triangles, animated) in [
        ("scans/stanford-bunny.obj", 69_451, false),
        ("scans/igea.ply", 268_686, false),
        ("polygons/concave_polygon.obj", 64, false),
        ("gltf/DutchShip/dutch_ship_medium_1k.gltf", 69_162, false),
        ("gltf/mannequiny.glb", 13_832, true),
        ("gltf/RobotExpressive.glb", 3_237, true),
        ("gltf/Fox.glb", 576, true),
    ] {
        let model = Model::read(&folder().join(name)).unwrap();
        assert_eq!(model.world_triangles().unwrap().len(), triangles, "{name}");
        let poses = model
            .scene
            .meshes
            .iter()
            .map(|mesh| mesh.poses.len())
            .max()
            .unwrap();
        assert!(
            poses <= 128 && (poses > 16) == animated,
            "{name} has {poses} poses"
        );
    }
}

/// Its ropes and spars lie on each other, where distance alone does not show one spreading over the next.
#[test]
#[ignore = "needs ../shared/models"]
fn the_parts_of_the_ships_rigging_stay_in_their_places() {
    let ship = Model::read(&folder().join("gltf/DutchShip/dutch_ship_medium_1k.gltf")).unwrap();
    let baked = bake(
        &ship.scene.meshes[0],
        &Default::default(),
        &Default::default(),
    )
    .unwrap();
    for level in &baked.levels()[2..5] {
        assert!(
            level.appearance_error < 2.0 * level.surface_error,
            "{level:?}"
        );
    }
}
