//! Terrain files for the `pmesh` command: reads one from a path with its height maps, and writes its
//! bake or a cut.

use super::{FileError, FormatError, Model, Warning, disk, export::Written, text::decode_text};
use crate::{
    mesh::{Attribute, Part, Scene, Semantic, SourceMesh},
    pmesh::container::{KIND_LENGTH, holds_terrain},
    terrain::{BakedTerrain, HeightField, TerrainMesh, TerrainSettings},
};
use glam::Vec3Swizzles;
use std::path::Path;

/// The content of a terrain file.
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

/// The files that a terrain was read from. Writes are atomic, and never replace one of those files.
#[derive(Debug)]
pub struct TerrainFile {
    /// A model with no meshes, which tracks the input files and does the writing.
    model: Model,
}

impl TerrainFile {
    /// Reads a `.terrain.ron`, or a `.pmesh` that holds a terrain. Any other file gives `None`.
    pub fn read(path: &Path) -> Result<Option<(Self, TerrainContent)>, FileError> {
        let mut file = Self {
            model: Model::empty(path),
        };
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

    /// The problems that did not stop the read.
    pub fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.model.warnings)
    }

    /// Checks that `path` can be written, so that a long bake is not wasted.
    pub fn check_output(&self, path: &Path) -> Result<(), FileError> {
        self.model.check_output(path)
    }

    /// As [`check_output`](Self::check_output), and checks that `path` ends in `.pmesh`.
    pub fn check_baked_output(&self, path: &Path) -> Result<(), FileError> {
        if disk::extension(path) != "pmesh" {
            return Err(FormatError::Extension(".pmesh, for a terrain").at(path));
        }
        self.check_output(path)
    }

    /// Writes the bake as `.pmesh`.
    pub fn write_baked(&self, path: &Path, terrain: &BakedTerrain) -> Result<(), FileError> {
        self.check_baked_output(path)?;
        let file = self.model.create_output(path)?;
        file.write(|out| out.write_all(&terrain.to_bytes()))?;
        file.commit()
    }

    /// Writes a mesh of `field` as `.obj`, `.ply` or `.glb`, with texture coordinates from 0 to 1.
    pub fn write_cut(
        mut self,
        path: &Path,
        field: &HeightField,
        mesh: TerrainMesh,
    ) -> Result<Written, FileError> {
        let uvs = mesh
            .positions
            .iter()
            .map(|position| (position.xz() / field.size()).to_array());
        let uvs = Attribute::new(Semantic::Uv(0), uvs);
        let part = Part::new(mesh.positions, mesh.triangles).with_attribute(uvs);
        // The cut replaces this placeholder, and takes its one instance.
        self.model.scene = Scene::single(SourceMesh::default());
        let cut = SourceMesh::from(part).with_name("terrain");
        self.model.write_cut(path, vec![cut])
    }

    fn load_heights(&mut self) -> Result<TerrainContent, FormatError> {
        let bytes = disk::read(&self.model.path)?;
        let settings = TerrainSettings::from_ron(&decode_text(&bytes)?)?;
        let mut files = Vec::new();
        // The paths of a world are patterns, and `read` says so.
        for name in settings.files().filter(|_| settings.grid.is_none()) {
            let keep = |bytes| {
                files.push(bytes);
                Ok(())
            };
            let loaded = self.model.load_dependency(&name.replace('\\', "/"), keep);
            loaded.map_err(|error| FormatError::Dependency(Box::new(error)))?;
        }
        let warn = |warning| self.model.warnings.push(Warning::HeightMap(warning));
        let field = HeightField::read_and_warn(&settings, &files, warn)?;
        Ok(TerrainContent::Heights(field))
    }

    fn load_baked(&self) -> Result<Option<TerrainContent>, FormatError> {
        if !holds_terrain(&disk::read_prefix(&self.model.path, KIND_LENGTH as u64)?) {
            return Ok(None);
        }
        let terrain = BakedTerrain::from_bytes(&disk::read(&self.model.path)?)?;
        Ok(Some(TerrainContent::Baked(terrain)))
    }
}
