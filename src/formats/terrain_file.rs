//! Reads a terrain from a path, with the height maps that it names, and writes its bake or a cut.

use super::{FileError, FormatError, Model, Written, content::decode_text, disk};
use crate::{
    mesh::{Attribute, Part, Scene, Semantic, SourceMesh},
    pmesh::container::{KIND_LENGTH, holds_terrain},
    terrain::{BakedTerrain, HeightField, TerrainMesh, TerrainSettings},
};
use glam::Vec3Swizzles;
use std::path::Path;

/// What a terrain's file holds.
#[derive(Debug)]
pub enum TerrainContent {
    /// From a `.terrain.ron`.
    Heights(HeightField),
    /// From a `.pmesh`.
    Baked(BakedTerrain),
}

impl TerrainContent {
    /// The heights, baked or not.
    pub fn field(&self) -> &HeightField {
        match self {
            Self::Heights(field) => field,
            Self::Baked(terrain) => terrain.field(),
        }
    }
}

/// Where a terrain was read from. Each write leaves the whole file or none, and never replaces one of those.
#[derive(Debug)]
pub struct TerrainFile(Model);

impl TerrainFile {
    /// Reads a `.terrain.ron`, or a `.pmesh` that holds a terrain. Any other file gives `None`.
    pub fn read(path: &Path) -> Result<Option<(Self, TerrainContent)>, FileError> {
        let mut file = Self(Model::empty(path));
        let name = path.to_string_lossy().to_lowercase();
        let content = if name.ends_with(".terrain.ron") {
            file.load_heights().map(Some)
        } else if name.ends_with(".pmesh") {
            file.load_baked()
        } else {
            Ok(None)
        };
        let content = content.map_err(|cause| cause.at(path))?;
        Ok(content.map(|content| (file, content)))
    }

    /// Finds out before a long bake that `path` cannot be written.
    pub fn check_output(&self, path: &Path) -> Result<(), FileError> {
        self.0.check_output(path)
    }

    /// The same for [`write_baked`](Self::write_baked), which needs a `.pmesh`.
    pub fn check_baked_output(&self, path: &Path) -> Result<(), FileError> {
        if disk::extension(path) != "pmesh" {
            return Err(FormatError::Extension(".pmesh, for a terrain").at(path));
        }
        self.check_output(path)
    }

    /// Writes the bake as `.pmesh`.
    pub fn write_baked(&self, path: &Path, terrain: &BakedTerrain) -> Result<(), FileError> {
        self.check_baked_output(path)?;
        let file = self.0.create(path)?;
        file.fill(|out| out.write_all(&terrain.to_bytes()))?;
        file.finish()
    }

    /// Writes a mesh of `field` as `.obj`, `.ply` or `.glb`, with texture coordinates from 0 to 1.
    pub fn write_cut(
        mut self,
        path: &Path,
        field: &HeightField,
        mesh: TerrainMesh,
    ) -> Result<Written, FileError> {
        let coordinates = mesh.positions.iter();
        let coordinates = coordinates.map(|position| (position.xz() / field.size()).to_array());
        let coordinates = Attribute::new(Semantic::Uv(0), coordinates);
        let part = Part::new(mesh.positions, mesh.triangles).with_attribute(coordinates);
        self.0.scene = Scene::single(SourceMesh::default());
        let cut = SourceMesh::from(part).with_name("terrain");
        self.0.write_cut(path, vec![cut])
    }

    fn load_heights(&mut self) -> Result<TerrainContent, FormatError> {
        let settings = TerrainSettings::from_ron(&decode_text(&disk::read(&self.0.path)?)?)?;
        let mut files = Vec::new();
        for name in settings.files() {
            let keep = |bytes| {
                files.push(bytes);
                Ok(())
            };
            let loaded = self.0.load_dependency(&name.replace('\\', "/"), keep);
            loaded.map_err(|error| FormatError::Dependency(Box::new(error)))?;
        }
        Ok(TerrainContent::Heights(HeightField::read(
            &settings, &files,
        )?))
    }

    fn load_baked(&self) -> Result<Option<TerrainContent>, FormatError> {
        if !holds_terrain(&disk::read_start(&self.0.path, KIND_LENGTH as u64)?) {
            return Ok(None);
        }
        let terrain = BakedTerrain::from_bytes(&disk::read(&self.0.path)?)?;
        Ok(Some(TerrainContent::Baked(terrain)))
    }
}
