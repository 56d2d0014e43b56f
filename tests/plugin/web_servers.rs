//! Assets from a web server, which may answer for a file that it lacks with a page or with 403.

use crate::{
    files::{BOULDER, BOULDER_TRIANGLES, Folder, QUICK},
    stage::{Setup, plugin},
    warnings,
};
use bevy::{
    asset::io::{AssetReader, AssetReaderError, AssetSourceBuilder, PathStream, VecReader},
    prelude::*,
};
use bevy_progressive_mesh::prelude::*;
use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

/// Stands in for Bevy's reader of `https://`. It serves one file under any name that ends in `.glb`.
#[derive(Clone)]
struct MockServer {
    glb: Arc<[u8]>,
    requests: Arc<Mutex<Vec<PathBuf>>>,
}

impl AssetReader for MockServer {
    async fn read<'a>(&'a self, path: &'a Path) -> Result<VecReader, AssetReaderError> {
        self.requests.lock().unwrap().push(path.into());
        if path.extension().is_some_and(|it| it == "glb") {
            Ok(VecReader::new(self.glb.to_vec()))
        } else if path.starts_with("forbidding") {
            Err(AssetReaderError::HttpError(403))
        } else {
            Ok(VecReader::new(
                b"\n<!DOCTYPE html><title>Game</title>".into(),
            ))
        }
    }

    async fn read_meta<'a>(&'a self, path: &'a Path) -> Result<VecReader, AssetReaderError> {
        Err(AssetReaderError::NotFound(path.into()))
    }

    async fn read_directory<'a>(
        &'a self,
        path: &'a Path,
    ) -> Result<Box<PathStream>, AssetReaderError> {
        Err(AssetReaderError::NotFound(path.into()))
    }

    async fn is_directory<'a>(&'a self, _: &'a Path) -> Result<bool, AssetReaderError> {
        Ok(false)
    }
}

/// Loads each of `paths`, which must get levels with no warning. Returns how many requests were for settings.
fn settings_requests(glb: &[u8], paths: &[&str]) -> usize {
    let server = MockServer {
        glb: glb.into(),
        requests: default(),
    };
    let requests = server.requests.clone();
    let mut stage = Setup {
        draws: false,
        plugin: Some(plugin().with_bake_settings(BakeSettings::from_ron(QUICK).unwrap())),
        source: Some((
            "https",
            AssetSourceBuilder::new(move || Box::new(server.clone())),
        )),
        ..default()
    }
    .start();
    stage.camera(40.0);
    for path in paths {
        let root = stage.load_scene(&format!("https://{path}"));
        let triangles = stage.triangles(root);
        assert!(
            (1..BOULDER_TRIANGLES / 4).contains(&triangles),
            "{path}: {triangles}"
        );
        assert_eq!(warnings::about(path), [""; 0]);
    }
    let requests = requests.lock().unwrap();
    requests
        .iter()
        .filter(|path| path.extension().is_some_and(|it| it == "ron"))
        .count()
}

#[test]
fn a_page_or_403_in_place_of_the_settings_does_no_harm() {
    assert_eq!(
        settings_requests(BOULDER, &["paging/a.glb", "forbidding/a.glb"]),
        2
    );
}

#[test]
fn a_baked_file_needs_no_request_for_settings() {
    let folder = Folder::new();
    let baked = std::fs::read(folder.write_baked(&["a.glb"]).path("a.glb")).unwrap();
    assert_eq!(settings_requests(&baked, &["paging/baked.glb"]), 0);
}
