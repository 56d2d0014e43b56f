//! Reads a model of any format from a path, with the files that it names.

use super::{
    FileError, FormatError, ObjFile, Warning, disk,
    gltf::{GltfError, GltfFile, is_bake_of},
    locate::locate,
    read_ply, read_stl,
    world::WorldPart,
};
use crate::{
    geometry::Bounds,
    limits,
    mesh::{Scene, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

const EXTENSIONS: &str =
    ".gltf, .glb, .obj, .ply, .stl or .pmesh, or for a terrain in .terrain.ron";

/// A model file as it was read. It has at least one triangle, and its meshes are valid.
#[derive(Debug)]
pub struct Model {
    /// The meshes at full detail, and their instances.
    pub scene: Scene<SourceMesh>,
    /// For each mesh, the baked data that the file holds.
    pub baked: Vec<Option<BakedMesh>>,
    /// What was left out in reading.
    pub warnings: Vec<Warning>,
    pub(super) path: PathBuf,
    /// The other files that were read.
    pub(super) dependencies: Vec<PathBuf>,
    pub(super) gltf: Option<GltfFile>,
}

impl Model {
    /// Reads a `.gltf`, `.glb`, `.obj`, `.ply`, `.stl` or `.pmesh` file, told by its extension in any case.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let mut model = Self::empty(path);
        model.load().map_err(|cause| cause.at(path))?;
        Ok(model)
    }

    pub(super) fn empty(path: &Path) -> Self {
        Self {
            scene: Scene::new(Vec::new(), Vec::new()),
            baked: Vec::new(),
            warnings: Vec::new(),
            path: path.to_owned(),
            dependencies: Vec::new(),
            gltf: None,
        }
    }

    /// The corners of every instance's triangles, in world space. There is at least one.
    pub fn world_triangles(&self) -> Result<Vec<[Vec3; 3]>, FileError> {
        check_world_size(&self.scene).map_err(|cause| cause.at(&self.path))?;
        let triangles: Vec<_> = WorldPart::all(&self.scene)
            .flat_map(|part| {
                part.triangles()
                    .map(move |triangle| triangle.map(|vertex| part.position(vertex as usize)))
            })
            .collect();
        if triangles.is_empty() {
            return Err(FormatError::NoTriangles.at(&self.path));
        }
        Ok(triangles)
    }

    fn load(&mut self) -> Result<(), FormatError> {
        let load: fn(&mut Self, &[u8]) -> _ = match disk::extension(&self.path).as_str() {
            "gltf" | "glb" => Self::load_gltf,
            "obj" => |model, bytes| model.load_obj(bytes).map(|mesh| model.single(mesh)),
            "ply" => |model, bytes| read_ply(bytes).map(|mesh| model.single(mesh)),
            "stl" => |model, bytes| read_stl(bytes).map(|mesh| model.single(mesh)),
            "pmesh" => Self::load_pmesh,
            _ => return Err(FormatError::Extension(EXTENSIONS)),
        };
        self.scene = load(self, &disk::read(&self.path)?)?;
        self.baked.resize(self.scene.meshes.len(), None);
        if self
            .scene
            .meshes
            .iter()
            .all(|mesh| mesh.triangle_count() == 0)
        {
            return Err(FormatError::NoTriangles);
        }
        check_range(&self.scene)
    }

    fn load_gltf(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        let mut file = GltfFile::parse(bytes)?;
        for (index, name) in file.external_buffers() {
            self.load_dependency(&name, |bytes| Ok(file.set_buffer(index, bytes)?))
                .map_err(|error| FormatError::Dependency(Box::new(error)))?;
        }
        let scene = file.scene()?;
        for (mesh, (baked, source)) in file.baked_meshes().zip(&scene.meshes).enumerate() {
            let baked = baked.map(|baked| {
                Some(baked?)
                    .filter(|baked| is_bake_of(baked, source))
                    .ok_or(GltfError::BakedMismatch)
            });
            self.baked.push(baked.transpose().unwrap_or_else(|cause| {
                self.warnings.push(Warning::BakedData { mesh, cause });
                None
            }));
        }
        self.find_textures(file.external_images());
        self.gltf = Some(file);
        Ok(scene)
    }

    fn load_obj(&mut self, bytes: &[u8]) -> Result<SourceMesh, FormatError> {
        let mut file = ObjFile::parse(bytes)?;
        for name in file.material_libraries().to_vec() {
            let loaded =
                self.load_dependency(&name, |bytes| file.add_material_library(&name, &bytes));
            self.warnings
                .extend(loaded.err().map(Warning::MaterialLibrary));
        }
        if self.warnings.is_empty() {
            let undefined = file.undefined_materials().into_iter();
            self.warnings
                .extend(undefined.map(|name| Warning::UndefinedMaterial(name.to_owned())));
        }
        Ok(file.into_mesh())
    }

    fn single(&mut self, mesh: SourceMesh) -> Scene<SourceMesh> {
        let parts = mesh.parts.iter();
        self.find_textures(parts.filter_map(|part| part.material.texture.clone()));
        Scene::single(mesh)
    }

    fn load_pmesh(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        let baked = Scene::<BakedMesh>::from_bytes(bytes)?;
        let meshes: Vec<_> = baked
            .meshes
            .iter()
            .map(|mesh| mesh.extract(Cut::FULL))
            .collect();
        meshes.iter().try_for_each(SourceMesh::validate)?;
        self.baked = baked.meshes.into_iter().map(Some).collect();
        Ok(Scene::new(meshes, baked.instances))
    }

    pub(super) fn load_dependency(
        &mut self,
        name: &str,
        load: impl FnOnce(Vec<u8>) -> Result<(), FormatError>,
    ) -> Result<(), FileError> {
        let path = locate(&self.path, name)?;
        self.dependencies.push(path.clone());
        disk::read(&path)
            .and_then(load)
            .map_err(|cause| cause.at(&path))
    }

    pub(super) fn has_warned_of(&self, texture: &FileError) -> bool {
        let is_same = |it: &Warning| matches!(it, Warning::Texture(it) if it.path == texture.path);
        self.warnings.iter().any(is_same)
    }

    fn find_textures(&mut self, names: impl Iterator<Item = String>) {
        for name in names.collect::<BTreeSet<_>>() {
            self.warnings
                .extend(locate(&self.path, &name).err().map(Warning::Texture));
        }
    }
}

/// Checks that every position stays finite in the world.
fn check_range(scene: &Scene<SourceMesh>) -> Result<(), FormatError> {
    let reach = |mesh: &SourceMesh| {
        let bounds = Bounds::around(mesh.corners().flatten());
        bounds.min.abs().max(bounds.max.abs())
    };
    let reaches: Vec<Vec3> = scene.meshes.iter().map(reach).collect();
    let fits = scene.instances.iter().all(|instance| {
        let transform = instance.transform;
        (transform.matrix3.abs() * reaches[instance.mesh] + Vec3::from(transform.translation).abs())
            .is_finite()
    });
    fits.then_some(()).ok_or(FormatError::OutOfRange)
}

/// A small file can hold many instances of a large mesh. Even an empty part takes time to copy.
pub(super) fn check_world_size(scene: &Scene<SourceMesh>) -> Result<(), FormatError> {
    let size = |mesh: &SourceMesh| mesh.triangle_count().max(mesh.parts.len()) as u64;
    let sizes: Vec<u64> = scene.meshes.iter().map(size).collect();
    let total: u64 = scene.instances.iter().map(|it| sizes[it.mesh]).sum();
    Ok(limits::WORLD_TRIANGLES.check(total)?)
}
