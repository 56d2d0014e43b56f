//! Reading, writing and baking real models. `real_models` says how to run these tests.

use crate::{real_models, workspace::Workspace};
use bevy_progressive_mesh::{BakeSettings, ErrorWeights, bake, formats::Model};
use std::path::{Path, PathBuf};

/// The models that must be in the folder. Any others in it are tested too.
const REQUIRED: &[&str] = &[
    "formats/Spider_ascii.stl",
    "formats/Spider_binary.stl",
    "formats/angle_block.STL",
    "formats/cornell_box.obj",
    "formats/dolphins_be.ply",
    "formats/dolphins_colored.ply",
    "formats/negative_indices.obj",
    "formats/spider/spider.obj",
    "formats/suzanne.ply",
    "gltf/BoxInterleaved.glb",
    "gltf/DutchShip/dutch_ship_medium_1k.gltf",
    "gltf/Fox.glb",
    "gltf/Kenney/cakeBirthday.glb",
    "gltf/Kenney/character.glb",
    "gltf/Mesh_PrimitiveMode_12.gltf",
    "gltf/MorphStressTest.gltf",
    "gltf/RobotExpressive.glb",
    "gltf/SimpleSparseAccessor.gltf",
    "gltf/Tree/scene.gltf",
    "gltf/mannequiny.glb",
    "gltf/no_indices_3storybuilding.glb",
    "gltf/pirate_meshopt.glb",
    "heads/LeePerrySmith.glb",
    "polygons/beast.obj",
    "polygons/concave_polygon.obj",
    "polygons/spot_control_mesh.obj",
    "polygons/spot_quadrangulated.obj",
    "polygons/suzanne.obj",
    "scans/fandisk.obj",
    "scans/igea.ply",
    "scans/rocker-arm.obj",
    "scans/stanford-bunny.obj",
];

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

/// Sorted, because the OBJ reader groups triangles by material and so changes their order.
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
fn every_model_reads_and_survives_every_output() {
    let Some(models) = real_models::folder() else {
        return;
    };
    let paths = models_in(&models);
    for name in REQUIRED {
        assert!(paths.contains(&real_models::file(&models, name)), "{name}");
    }
    let workspace = Workspace::with("unused", "");
    for path in paths {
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
        // This is the check that Bevy's loader makes. The crate's features decide which extensions pass it.
        if let Err(gltf::Error::Validation(faults)) =
            gltf::Gltf::from_slice(&workspace.read("out.glb"))
        {
            let mut paths = faults.iter().map(|(path, _)| path.as_str());
            assert!(
                paths.all(|it| it.starts_with("extensionsRequired")),
                "{path:?}: {faults:?}"
            );
        }
    }
}

#[test]
fn models_have_their_published_triangles_and_the_animated_ones_have_poses() {
    let Some(models) = real_models::folder() else {
        return;
    };
    for (name, triangles, animated) in [
        ("scans/stanford-bunny.obj", 69_451, false),
        ("scans/igea.ply", 268_686, false),
        ("polygons/concave_polygon.obj", 64, false),
        ("gltf/DutchShip/dutch_ship_medium_1k.gltf", 69_162, false),
        ("gltf/mannequiny.glb", 13_832, true),
        ("gltf/RobotExpressive.glb", 3_237, true),
        ("gltf/Fox.glb", 576, true),
        ("gltf/pirate_meshopt.glb", 5_010, false),
    ] {
        let model = Model::read(&real_models::file(&models, name)).unwrap();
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

/// Its ropes and spars touch, so one can spread over the next at no geometric error. Only the appearance error shows it.
#[test]
fn the_parts_of_the_ships_rigging_stay_in_their_places() {
    let Some(models) = real_models::folder() else {
        return;
    };
    let path = real_models::file(&models, "gltf/DutchShip/dutch_ship_medium_1k.gltf");
    let ship = Model::read(&path).unwrap();
    // With no weight on shading, the appearance error is that of the texture alone.
    let settings = BakeSettings::default().with_weights(ErrorWeights::default().with_normal(0.0));
    let baked = bake(&ship.scene.meshes[0], &settings, &Default::default()).unwrap();
    for level in &baked.levels()[2..5] {
        assert!(
            level.appearance_error < 2.0 * level.surface_error,
            "{level:?}"
        );
    }
}
