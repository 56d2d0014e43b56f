//! A folder of assets for one test.

use crate::stage::{Setup, Stage, plugin};
use bevy::prelude::*;
use bevy_progressive_mesh::{
    BakeSettings, ProgressiveMeshPlugin, bake, formats::Model, mesh::Scene,
};
use serde_json::Value;
use std::path::PathBuf;

pub const BOULDER_TRIANGLES: usize = 12_544;
pub const BOULDER: &[u8] = include_bytes!("../../assets/processed/boulder.glb");
/// Settings that bake quickly.
pub const QUICK: &str = "(method: Quadric)";

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        std::fs::create_dir(folder.path("")).unwrap();
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("assets").join(name)
    }

    pub fn imported(&self, name: &str) -> PathBuf {
        self.0.path().join("imported").join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    /// The boulder as `NAME.gltf` and the file `buffer`, after `edit`.
    pub fn write_gltf(&self, name: &str, buffer: &str, edit: impl FnOnce(&mut Value)) -> &Self {
        let glb = gltf::Glb::from_slice(BOULDER).unwrap();
        let mut json: Value = serde_json::from_slice(&glb.json).unwrap();
        json["buffers"][0]["uri"] = buffer.into();
        edit(&mut json);
        self.write(buffer, glb.bin.unwrap())
            .write(&format!("{name}.gltf"), json.to_string())
    }

    /// The boulder with its baked data, as each of these `.glb` or `.pmesh` files.
    pub fn write_baked(&self, names: &[&str]) -> &Self {
        let model = Model::read(&self.write("source.glb", BOULDER).path("source.glb")).unwrap();
        let settings = BakeSettings::from_ron(QUICK).unwrap();
        let baked = bake(&model.scene.meshes[0], &settings, &default()).unwrap();
        let scene = Scene::new(vec![baked], model.scene.instances.clone());
        for name in names {
            model.write_baked(&self.path(name), &scene).unwrap();
        }
        self
    }

    pub fn assets(&self) -> AssetPlugin {
        AssetPlugin {
            file_path: self.path("").display().to_string(),
            processed_file_path: self.imported("").display().to_string(),
            ..Setup::default().assets
        }
    }

    /// An app in Bevy's default mode that draws nothing, with a camera far away.
    pub fn open(&self) -> Stage {
        self.open_with(plugin())
    }

    pub fn open_with(&self, plugin: ProgressiveMeshPlugin) -> Stage {
        let mut stage = Setup {
            draws: false,
            assets: self.assets(),
            plugin: Some(plugin),
            ..default()
        }
        .start();
        stage.camera(40.0);
        stage
    }
}
