//! Writes a model's bake, or a cut of it, as `.pmesh`, GLB, OBJ or PLY.
//!
//! This serves the `pmesh` command. The plugin uses one part of it: the asset processor converts
//! OBJ, PLY and STL to glTF with [`gltf`].

mod atomic_file;
mod gltf;
mod obj;
mod ply;
mod polygons;
mod world_space;

pub use polygons::polygons;

use self::{
    atomic_file::AtomicFile,
    gltf::{make_static, media_type},
    obj::{write_mtl, write_obj},
    ply::write_ply,
    world_space::{WorldPart, check_world_size},
};
use super::{
    FileError, FormatError, Model, Warning,
    dependencies::DependencyBytes,
    disk,
    gltf::{GltfFile, editor::GltfEditor},
    vertex_remap::drop_unused_vertices,
};
use crate::{
    limits::LimitError,
    mesh::{Material, Scene, SourceMesh},
    pmesh::container::check_limits,
    progressive::BakedMesh,
};
use rustc_hash::FxHashMap;
use std::path::{Component, Path, PathBuf};

/// The first line of every MTL file written here. A later write may replace a file that has it.
const MTL_HEADER: &str = concat!("# Written by ", env!("CARGO_PKG_NAME"), "\n");

/// The result of a write.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Written {
    /// The number of vertices of a cut as the file holds them, in all instances. It is 0 for a bake.
    pub vertices: usize,
    /// Problems of this write that are not among the model's own warnings.
    pub warnings: Vec<Warning>,
}

// Every write is atomic, and never replaces a file that the model was read from.
impl Model {
    /// Checks that `path` can be written, so that a long bake is not wasted.
    #[doc(hidden)]
    pub fn check_output(&self, path: &Path) -> Result<(), FileError> {
        self.create_output(path).map(drop)
    }

    /// Strips from the meshes what [`write_baked`](Self::write_baked) cannot store at `path`. A `.glb`
    /// made from another format holds no skins or morph targets. A mesh that changes loses its bake.
    #[doc(hidden)]
    pub fn prepare_bake(&mut self, path: &Path) {
        if self.gltf.is_none() && disk::extension(path) == "glb" {
            for (mesh, baked) in self.scene.meshes.iter_mut().zip(&mut self.baked) {
                if make_static(mesh) {
                    *baked = None;
                }
            }
        }
    }

    /// Writes the bake of each mesh as `.pmesh`, or with the model and its images as `.glb`.
    #[doc(hidden)]
    pub fn write_baked(&self, path: &Path, baked: &Scene<BakedMesh>) -> Result<Written, FileError> {
        let mut written = Written::default();
        let bytes = match disk::extension(path).as_str() {
            "pmesh" => {
                let bytes = baked.to_bytes();
                check_limits(&bytes).map(|()| bytes).map_err(Into::into)
            }
            "glb" => self.to_glb(&self.scene, Some(&baked.meshes), &mut written.warnings),
            _ => Err(FormatError::Extension(".pmesh or .glb")),
        };
        let bytes = bytes.map_err(|cause| cause.at(path))?;
        let file = self.create_output(path)?;
        file.write(|out| out.write_all(&bytes))?;
        file.commit()?;
        Ok(written)
    }

    /// Writes the model with `cuts`, one from each of its meshes, as `.obj`, `.ply` or `.glb`.
    /// An OBJ file with materials gets an MTL file of the same name, numbered if that name is taken.
    ///
    /// # Panics
    ///
    /// If there are more or fewer cuts than meshes.
    #[doc(hidden)]
    pub fn write_cut(&self, path: &Path, mut cuts: Vec<SourceMesh>) -> Result<Written, FileError> {
        assert_eq!(cuts.len(), self.scene.meshes.len(), "one cut for each mesh");
        for cut in &mut cuts {
            cut.validate()
                .map_err(|cause| FormatError::from(cause).at(path))?;
            cut.parts.iter_mut().for_each(drop_unused_vertices);
        }
        let scene = Scene::new(cuts, self.scene.instances.clone());
        let extension = disk::extension(path);
        if extension != "glb" {
            check_world_size(&scene).map_err(|cause| cause.at(path))?;
        }
        let mut written = Written::default();
        let file = self.create_output(path)?;
        written.vertices = match extension.as_str() {
            "obj" => self.write_obj_with_materials(&file, path, &scene)?,
            "ply" => file.write(|out| write_ply(out, &scene))?,
            "glb" => {
                let bytes = self
                    .to_glb(&scene, None, &mut written.warnings)
                    .map_err(|cause| cause.at(path))?;
                file.write(|out| out.write_all(&bytes))?;
                WorldPart::all(&scene).map(|part| part.vertex_count()).sum()
            }
            _ => return Err(FormatError::Extension(".obj, .ply or .glb").at(path)),
        };
        file.commit()?;
        Ok(written)
    }

    /// Starts writing `path`, unless it is an input or is not a regular file.
    pub(super) fn create_output(&self, path: &Path) -> Result<AtomicFile, FileError> {
        if self.is_input(path) {
            return Err(FormatError::OverwritesInput.at(path));
        }
        if path.exists() && !path.is_file() {
            return Err(FormatError::NotAFile.at(path));
        }
        AtomicFile::new(path)
    }

    fn is_input(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|existing| {
            let mut inputs = self.dependencies.iter().chain([&self.path]);
            inputs.any(|input| input.canonicalize().is_ok_and(|input| input == existing))
        })
    }

    /// Chooses the MTL file for `obj`. The user did not name this file, so it replaces only one that
    /// starts with [`MTL_HEADER`].
    fn mtl_path(&self, obj: &Path) -> PathBuf {
        let is_free = |path: &Path| {
            let start = disk::read_prefix(path, MTL_HEADER.len() as u64);
            let is_ours = start.is_ok_and(|start| start == MTL_HEADER.as_bytes());
            !path.exists() || (is_ours && !self.is_input(path))
        };
        let mut path = obj.with_extension("mtl");
        let mut number = 1;
        while !is_free(&path) {
            number += 1;
            path = obj.with_extension(format!("{number}.mtl"));
        }
        path
    }

    /// Writes `file`, which will be `path`, and an MTL file if there is any material. Returns the
    /// number of vertices.
    fn write_obj_with_materials(
        &self,
        file: &AtomicFile,
        path: &Path,
        scene: &Scene<SourceMesh>,
    ) -> Result<usize, FileError> {
        if WorldPart::all(scene).all(|part| part.part.material == Material::default()) {
            return file.write(|out| write_obj(out, scene, None));
        }
        let mtl_path = self.mtl_path(path);
        let mtl_file = self.create_output(&mtl_path)?;
        let texture_path = |name: &str| {
            let found = disk::find_dependency(&self.path, name).ok();
            let from_output = found.and_then(|found| relative_path(disk::folder_of(path), &found));
            from_output.unwrap_or_else(|| name.to_owned())
        };
        mtl_file.write(|out| {
            out.write_all(MTL_HEADER.as_bytes())?;
            write_mtl(out, scene, texture_path)
        })?;
        let name = mtl_path.file_name().unwrap_or_default().to_string_lossy();
        let vertices = file.write(|out| write_obj(out, scene, Some(&name)))?;
        mtl_file.commit()?;
        Ok(vertices)
    }

    /// A GLB of `scene` with its images embedded. With `baked`, `scene` is the model's own. Without,
    /// it holds the cuts.
    fn to_glb(
        &self,
        scene: &Scene<SourceMesh>,
        baked: Option<&[BakedMesh]>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<u8>, FormatError> {
        let mut loader = ImageLoader {
            model: self,
            warnings,
            // A new file declares no extensions, so it can hold only the formats of core glTF.
            png_and_jpeg_only: self.gltf.is_none(),
            image_bytes: DependencyBytes::default(),
            limit_error: None,
        };
        let editor = match &self.gltf {
            Some(file) => edit_gltf(file, scene, baked, &mut loader),
            None => new_gltf(scene, baked, &mut loader),
        };
        if let Some(error) = loader.limit_error {
            return Err(error.into());
        }
        Ok(editor.into_glb()?)
    }
}

/// The model's own glTF file, with `baked` added or else with the meshes of `scene` swapped in.
fn edit_gltf<'a>(
    file: &'a GltfFile,
    scene: &Scene<SourceMesh>,
    baked: Option<&[BakedMesh]>,
    loader: &mut ImageLoader,
) -> GltfEditor<'a> {
    let mut editor = match baked {
        Some(baked) => {
            let mut editor = GltfEditor::from_file(file);
            let meshes = baked.iter().zip(&scene.meshes);
            editor.set_baked(
                meshes.map(|(baked, mesh)| (mesh.triangle_count() > 0).then_some(baked)),
            );
            editor
        }
        None => {
            let (editor, dropped) = GltfEditor::with_cuts(file, &scene.meshes);
            let dropped = dropped.into_iter().map(Warning::DroppedExtension);
            loader.warnings.extend(dropped);
            editor
        }
    };
    editor.embed_images(|name| loader.load(name));
    editor
}

/// A new glTF file for a model of another format. It leaves out the textures that cannot be loaded.
fn new_gltf(
    scene: &Scene<SourceMesh>,
    baked: Option<&[BakedMesh]>,
    loader: &mut ImageLoader,
) -> GltfEditor<'static> {
    let mut images = FxHashMap::default();
    let parts = scene.meshes.iter().flat_map(|mesh| &mesh.parts);
    for name in parts.filter_map(|part| part.material.texture.as_deref()) {
        images.entry(name).or_insert_with(|| loader.load(name));
    }
    let has_texture = |name: &str| images[name].is_some();
    let mut editor = GltfEditor::with_scene(scene, baked.unwrap_or_default(), has_texture);
    editor.embed_images(|name| images.get_mut(name)?.take());
    editor
}

/// Reads the image files that a GLB embeds.
struct ImageLoader<'a> {
    model: &'a Model,
    warnings: &'a mut Vec<Warning>,
    png_and_jpeg_only: bool,
    image_bytes: DependencyBytes,
    /// Once this is set, nothing more is read, and the write must fail.
    limit_error: Option<LimitError>,
}

impl ImageLoader<'_> {
    /// An image that cannot be read gives a warning and `None`.
    fn load(&mut self, name: &str) -> Option<Vec<u8>> {
        if self.limit_error.is_some() {
            return None;
        }
        match self.read(name) {
            Ok(bytes) => {
                self.limit_error = self.image_bytes.add(&bytes).err();
                self.limit_error.is_none().then_some(bytes)
            }
            Err(error) => {
                if !self.model.has_texture_warning(&error) {
                    self.warnings.push(Warning::Texture(error));
                }
                None
            }
        }
    }

    /// Checks the magic number, so that only an image is embedded as one.
    fn read(&self, name: &str) -> Result<Vec<u8>, FileError> {
        let path = disk::find_dependency(&self.model.path, name)?;
        let bytes = disk::read(&path).map_err(|cause| cause.at(&path))?;
        match media_type(&bytes) {
            Some("image/png" | "image/jpeg") => Ok(bytes),
            Some(_) if !self.png_and_jpeg_only => Ok(bytes),
            _ => Err(FormatError::WrongFormat("a PNG or JPEG image").at(&path)),
        }
    }
}

/// The path from `folder` to `file`, with forward slashes, if both exist.
fn relative_path(folder: &Path, file: &Path) -> Option<String> {
    let folder = folder.canonicalize().ok()?;
    let file = file.canonicalize().ok()?;
    let shared = folder
        .components()
        .zip(file.components())
        .take_while(|(a, b)| a == b)
        .count();
    let up = folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir);
    let components: Vec<_> = up
        .chain(file.components().skip(shared))
        .map(|component| component.as_os_str().to_string_lossy())
        .collect();
    Some(components.join("/"))
}
