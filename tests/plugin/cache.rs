//! The bake cache, over several starts of a game.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    process::run_with,
    stage::{Stage, ball, plugin, to_mesh},
    terrain::{assert_loads, hills, spawn_terrain, write_maps},
    warnings,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{BakeCache, LodStatus, prelude::*};
use std::{
    fs,
    path::{Path, PathBuf},
};

fn start(folder: &Folder, cache: &Path) -> Stage {
    let settings = BakeSettings::from_ron(QUICK).unwrap();
    let plugin = plugin().with_bake_settings(settings).with_bake_threads(2);
    folder.open_with(plugin.with_cache(BakeCache::in_folder(cache)))
}

fn entries(cache: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(cache).into_iter().flatten();
    files.map(|file| file.unwrap().path()).collect()
}

/// Spawns a file. Returns its triangles in its first frame, and in the first idle one.
fn first_and_last_triangles(stage: &mut Stage, file: &str) -> [usize; 2] {
    let scene = stage.load_asset(format!("{file}#Scene0"));
    let root = stage.spawn(WorldAssetRoot(scene)).id();
    while stage.meshes_under(root).is_empty() {
        stage.0.frame();
    }
    let first = stage.triangles(root);
    while !stage.resource::<LodStatus>().is_idle() {
        stage.0.frame();
    }
    let last = stage.triangles(root);
    stage.despawn(root);
    [first, last]
}

#[test]
fn a_second_start_and_a_respawn_have_the_same_levels_from_their_first_frame() {
    let folder = Folder::new();
    let cache = folder.write("rock.glb", BOULDER).imported("cache");
    let mut stage = start(&folder, &cache);
    let [first, baked] = first_and_last_triangles(&mut stage, "rock.glb");
    assert!(first == BOULDER_TRIANGLES && baked < BOULDER_TRIANGLES / 4);
    assert_eq!(entries(&cache).len(), 1);

    stage.settle();
    for mut stage in [stage, start(&folder, &cache)] {
        let [first, last] = first_and_last_triangles(&mut stage, "rock.glb");
        assert!(first < BOULDER_TRIANGLES / 2, "{first}");
        assert_eq!(last, baked);
    }
}

#[test]
fn equal_meshes_of_other_files_share_an_entry_and_other_settings_do_not() {
    let folder = Folder::new();
    folder
        .write("rock.glb", BOULDER)
        .write_gltf("moved", "moved.bin", |json| {
            json["meshes"][0]["name"] = "Another name".into();
            json["nodes"][0]["translation"] = serde_json::json!([1, 2, 3]);
        })
        .write("locked.glb", BOULDER)
        .write("locked.glb.lod.ron", "(method: Quadric, lock_border: true)");
    let cache = folder.imported("cache");
    let mut stage = start(&folder, &cache);
    let scenes = ["rock.glb", "moved.gltf"].map(|it| stage.load_asset(format!("{it}#Scene0")));
    for scene in scenes {
        let root = stage.scene(scene);
        assert!(stage.triangles(root) < BOULDER_TRIANGLES / 4);
    }
    assert_eq!(entries(&cache).len(), 1);
    stage.load_scene("locked.glb");
    assert_eq!(entries(&cache).len(), 2);
}

#[test]
fn damaged_entries_cost_a_bake_and_one_warning_and_are_replaced() {
    let folder = Folder::new();
    write_maps(folder.write("rock.glb", BOULDER));
    let cache = folder.imported("cache-to-damage");
    let run = || {
        let mut stage = start(&folder, &cache);
        assert_loads(&mut stage, "png.terrain.ron");
        first_and_last_triangles(&mut stage, "rock.glb")
    };
    let baked = run();
    let read_all = || {
        entries(&cache)
            .into_iter()
            .map(|it| (fs::read(&it).unwrap(), it))
    };
    let mut whole: Vec<_> = read_all().collect();
    assert_eq!(whole.len(), 2);
    // One is cut off, and the other is a whole entry of another bake.
    fs::write(&whole[0].1, &whole[0].0[..100]).unwrap();
    fs::write(&whole[1].1, &whole[0].0).unwrap();
    assert_eq!(run(), baked);
    assert_eq!(warnings::about("cache-to-damage").len(), 1);
    whole.retain(|entry| read_all().all(|other| other != *entry));
    assert!(whole.is_empty());
}

#[test]
fn a_folder_that_cannot_be_written_costs_one_warning() {
    let folder = Folder::new();
    write_maps(folder.write("rock.glb", BOULDER));
    // Permissions would not stop the root user.
    let mut stage = start(&folder, &folder.path("rock.glb/cache-in-a-file"));
    assert_loads(&mut stage, "png.terrain.ron");
    assert!(first_and_last_triangles(&mut stage, "rock.glb")[1] < BOULDER_TRIANGLES / 4);
    assert_eq!(warnings::about("cache-in-a-file").len(), 1);
}

#[test]
fn what_is_made_in_code_is_cached_only_if_asked() {
    let folder = Folder::new();
    let cache = folder.write("rock.glb", BOULDER).imported("cache");
    let mut stage = start(&folder, &cache);
    for (is_cached, expected) in [(false, 0), (true, 2)] {
        stage.auto_lod_with(to_mesh(&ball()), AutoLod::default().with_cached(is_cached));
        let terrain = stage.add_asset(Terrain::new(hills(33)).with_cached(is_cached));
        spawn_terrain(&mut stage, terrain);
        assert_eq!(entries(&cache).len(), expected);
    }

    let root = stage.load_scene("rock.glb");
    let rock = stage.meshes_under(root)[0];
    let mesh = stage.state(rock).full_detail().clone();
    let mut meshes = stage.resource_mut::<Assets<Mesh>>();
    meshes.get_mut(&mesh).unwrap().translate_by(Vec3::X);
    assert!(stage.detail(rock) > 1.0);
    assert_eq!(entries(&cache).len(), 3);
}

#[cfg(unix)]
#[test]
fn a_terrain_is_read_from_its_entry() {
    use std::os::unix::fs::MetadataExt;
    let folder = Folder::new();
    write_maps(&folder);
    let cache = folder.imported("cache");
    assert_loads(&mut start(&folder, &cache), "png.terrain.ron");
    // A bake would put another file in its place.
    let entry = fs::File::open(&entries(&cache)[0]).unwrap();
    assert_loads(&mut start(&folder, &cache), "raw.terrain.ron");
    assert_eq!(entries(&cache).len(), 1);
    assert_eq!(entry.metadata().unwrap().nlink(), 1);
}

#[test]
fn the_environment_moves_the_default_cache_or_turns_it_off() {
    let folder = BakeCache::default().folder;
    match std::env::var("PMESH_CACHE").as_deref() {
        Ok("Off") => assert_eq!(folder, None),
        Ok("team/bakes") => assert_eq!(folder, Some("team/bakes".into())),
        other => {
            let is_platforms = |it: PathBuf| it.is_absolute() && it.ends_with("bakes");
            assert!(other.is_ok() || folder.is_some_and(is_platforms));
            for value in ["Off", "team/bakes"] {
                let test = "cache::the_environment_moves_the_default_cache_or_turns_it_off";
                run_with(("PMESH_CACHE", value), &[test]);
            }
        }
    }
}
