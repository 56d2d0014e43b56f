//! A hot reload bakes again when any input of the bake has changed.

use crate::{
    files::{BOULDER, Folder},
    stage::{Setup, Stage},
    warnings,
};
use bevy::{ecs::message::MessageCursor, prelude::*};
use bevy_progressive_mesh::{LodEvent, prelude::*};
use serde_json::json;

/// Does `edit`, and runs until a bake has ended.
fn bake_after(stage: &mut Stage, edit: impl FnOnce(&mut Stage)) {
    let mut events: MessageCursor<LodEvent> = stage.resource::<Messages<_>>().get_cursor_current();
    edit(stage);
    let mut has_baked = false;
    stage.settle_when(|world| {
        has_baked |= events.read(world.resource()).any(|it| it.result.is_ok());
        has_baked
    });
}

#[test]
fn the_file_watcher_sees_a_changed_mask() {
    let folder = Folder::new();
    let write_mask = |locked_columns| {
        let texel = |x, _| [if x < locked_columns { 255 } else { 0 }].into();
        let mask = image::GrayImage::from_fn(8, 8, texel);
        mask.save(folder.path("mask.png")).unwrap();
    };
    write_mask(0);
    folder.write("rock.glb", BOULDER).write(
        "rock.glb.lod.ron",
        r#"(method: Quadric, importance: [(area: Mask(path: "mask.png"), lock: true)])"#,
    );
    let assets = AssetPlugin {
        watch_for_changes_override: Some(true),
        ..folder.assets()
    };
    let mut stage = Setup {
        draws: false,
        assets,
        ..default()
    }
    .start();
    let root = stage.load_scene("rock.glb");
    stage.put(root, LodOverride::forced(usize::MAX, 0.0));
    stage.settle();
    assert!(stage.triangles(root) < 100);
    bake_after(&mut stage, |_| write_mask(2));
    assert!(stage.triangles(root) > 2500);
}

#[test]
fn a_changed_texture_or_clip_bakes_again() {
    let folder = Folder::new();
    // A triangle with one morph target, and two clips' worth of weights.
    let numbers: [[f32; 9]; 3] = [
        [0., 0., 0., 1., 0., 0., 0., 1., 0.],
        [0., 0., 1., 0., 0., 0., 0., 0., 0.],
        [0., 1., 0., 0.5, 0., 0.7, 0., 0., 0.],
    ];
    let accessor = |float: usize, count: usize, kind: &str| json!({"bufferView": 0, "byteOffset": 4 * float, "count": count, "type": kind, "componentType": 5126});
    let mut file = json!({
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0, "name": "leaf"}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0, "TEXCOORD_0": 5}, "targets": [{"POSITION": 1}], "material": 0}]}],
        "materials": [{"alphaMode": "MASK", "pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}],
        "textures": [{"source": 0}],
        "images": [{"uri": "leaf.png"}],
        "animations": [{
            "channels": [{"sampler": 0, "target": {"node": 0, "path": "weights"}}],
            "samplers": [{"input": 2, "output": 3}],
        }],
        "buffers": [{"uri": "leaf.bin", "byteLength": 108}],
        "bufferViews": [{"buffer": 0, "byteLength": 108}],
        "accessors": [
            accessor(0, 3, "VEC3"), accessor(9, 3, "VEC3"), accessor(18, 2, "SCALAR"),
            accessor(20, 2, "SCALAR"), accessor(22, 2, "SCALAR"), accessor(0, 3, "VEC2"),
        ],
    });
    file["accessors"][0]["min"] = json!([0, 0, 0]);
    file["accessors"][0]["max"] = json!([1, 1, 0]);
    let write_texture = |alpha| {
        let texture = image::RgbaImage::from_pixel(2, 2, [0, 255, 0, alpha].into());
        texture.save(folder.path("leaf.png")).unwrap();
    };
    write_texture(255);
    let mut stage = folder
        .write("leaf.bin", bytemuck::cast_slice(&numbers))
        .write("leaf.gltf", file.to_string())
        .open();
    // Without a file watcher, Bevy reloads only a file whose own handle is held.
    let _file: Handle<Gltf> = stage.load_asset("leaf.gltf");
    stage.load_scene("leaf.gltf");
    let reload = |stage: &mut Stage| stage.resource::<AssetServer>().reload("leaf.gltf");

    write_texture(100);
    bake_after(&mut stage, reload);
    file["animations"][0]["samplers"][0]["output"] = 4.into();
    folder.write("leaf.gltf", file.to_string());
    bake_after(&mut stage, reload);
}

#[test]
fn data_of_an_older_baker_is_used_and_the_developer_is_told_once() {
    let folder = Folder::new();
    let mut stage = folder
        .write_baked(&["aged-not.glb"])
        .write("aged-1.pmesh", include_bytes!("../stored/foliage-1.pmesh"))
        .write("aged-2.pmesh", include_bytes!("../stored/meshes-1.pmesh"))
        .open();
    stage.load_scene("aged-not.glb");
    assert!(warnings::about("aged-").is_empty());
    for file in ["aged-2.pmesh", "aged-1.pmesh"] {
        let root = stage.load_scene(file);
        stage.put(root, LodOverride::forced(1, 0.0)).settle();
        assert_eq!(stage.state(stage.meshes_under(root)[0]).level(), 1);
    }
    let said = warnings::about("aged-");
    assert!(
        said.len() == 1 && said[0].contains("pmesh bake"),
        "{said:?}"
    );
}
