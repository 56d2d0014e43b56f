//! Writes a model's bake, or a cut of it, to a path.

use super::{
    FileError, FormatError, Model, Warning, disk,
    gltf::{Editor, make_static, media_type},
    intake::Intake,
    locate::{locate, relative_path},
    model::check_world_size,
    obj::{write_mtl, write_obj},
    pending::PendingFile,
    ply::write_ply,
    vertices::drop_unused_vertices,
    world::WorldPart,
};
use crate::{
    mesh::{Material, Scene, SourceMesh},
    pmesh::container::check_size,
    progressive::BakedMesh,
};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

/// The first line of an MTL file that a later write may replace.
const MTL_MARK: &str = concat!("# Written by ", env!("CARGO_PKG_NAME"), "\n");

/// What a write did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Written {
    /// The vertices of a cut as the file holds them, in all instances. It is 0 for a bake.
    pub vertices: usize,
    /// What was left out, beyond the model's own warnings.
    pub warnings: Vec<Warning>,
}

/// Each write leaves the whole file or none, and never replaces a file that the model was read from.
impl Model {
    /// Finds out before a long bake that `path` cannot be written.
    pub fn check_output(&self, path: &Path) -> Result<(), FileError> {
        self.create(path).map(drop)
    }

    /// Makes the meshes fit the file that [`write_baked`](Self::write_baked) would write to `path`.
    /// A `.glb` from another format holds no skins or morph targets, so a mesh loses those, and its bake.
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
    pub fn write_baked(&self, path: &Path, baked: &Scene<BakedMesh>) -> Result<Written, FileError> {
        let mut written = Written::default();
        let bytes = match disk::extension(path).as_str() {
            "pmesh" => {
                let bytes = baked.to_bytes();
                check_size(&bytes).map(|()| bytes).map_err(Into::into)
            }
            "glb" => self.glb(&self.scene, Some(&baked.meshes), &mut written.warnings),
            _ => Err(FormatError::Extension(".pmesh or .glb")),
        };
        let bytes = bytes.map_err(|cause| cause.at(path))?;
        let file = self.create(path)?;
        file.fill(|out| out.write_all(&bytes))?;
        file.finish()?;
        Ok(written)
    }

    /// Writes the model with `cuts`, one from each of its meshes, as `.obj`, `.ply` or `.glb`.
    /// An OBJ file with materials gets an MTL file of the same name, with a number if another's has that.
    ///
    /// # Panics
    ///
    /// If there are more or fewer cuts than meshes.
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
        let file = self.create(path)?;
        written.vertices = match extension.as_str() {
            "obj" => self.obj(&file, path, &scene)?,
            "ply" => file.fill(|out| write_ply(out, &scene))?,
            "glb" => {
                let bytes = self
                    .glb(&scene, None, &mut written.warnings)
                    .map_err(|cause| cause.at(path))?;
                file.fill(|out| out.write_all(&bytes))?;
                WorldPart::all(&scene).map(|part| part.vertex_count()).sum()
            }
            _ => return Err(FormatError::Extension(".obj, .ply or .glb").at(path)),
        };
        file.finish()?;
        Ok(written)
    }

    pub(super) fn create(&self, path: &Path) -> Result<PendingFile, FileError> {
        if self.is_input(path) {
            return Err(FormatError::OverwritesInput.at(path));
        }
        if path.exists() && !path.is_file() {
            return Err(FormatError::NotAFile.at(path));
        }
        PendingFile::create(path)
    }

    fn is_input(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|existing| {
            let mut inputs = self.dependencies.iter().chain([&self.path]);
            inputs.any(|input| input.canonicalize().is_ok_and(|input| input == existing))
        })
    }

    /// Nobody asked for this file by name, so it replaces only one that was written so before.
    fn library_path(&self, obj: &Path) -> PathBuf {
        let is_free = |path: &Path| {
            let start = disk::read_start(path, MTL_MARK.len() as u64);
            let is_ours = start.is_ok_and(|start| start == MTL_MARK.as_bytes());
            !path.exists() || is_ours && !self.is_input(path)
        };
        let (mut path, mut number) = (obj.with_extension("mtl"), 1);
        while !is_free(&path) {
            number += 1;
            path = obj.with_extension(format!("{number}.mtl"));
        }
        path
    }

    fn obj(
        &self,
        file: &PendingFile,
        path: &Path,
        scene: &Scene<SourceMesh>,
    ) -> Result<usize, FileError> {
        if WorldPart::all(scene).all(|part| part.part.material == Material::default()) {
            return file.fill(|out| write_obj(out, scene, None));
        }
        let library_path = self.library_path(path);
        let library = self.create(&library_path)?;
        let texture_path = |name: &str| {
            let found = locate(&self.path, name).ok();
            let from_output = found.and_then(|found| relative_path(disk::folder_of(path), &found));
            from_output.unwrap_or_else(|| name.to_owned())
        };
        library.fill(|out| {
            out.write_all(MTL_MARK.as_bytes())?;
            write_mtl(out, scene, texture_path)
        })?;
        let name = library_path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let vertices = file.fill(|out| write_obj(out, scene, Some(&name)))?;
        library.finish()?;
        Ok(vertices)
    }

    /// With `baked`, `scene` is the model's own.
    fn glb(
        &self,
        scene: &Scene<SourceMesh>,
        baked: Option<&[BakedMesh]>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<u8>, FormatError> {
        let mut intake = Ok(Intake::default());
        let mut image = |name: &str, core_only| {
            let counted = intake.as_mut().ok()?;
            let image = self.image(name, core_only, warnings)?;
            counted
                .add(&image)
                .map_err(|over| intake = Err(over))
                .ok()?;
            Some(image)
        };
        let Some(file) = &self.gltf else {
            let mut images = FxHashMap::default();
            let materials = scene
                .meshes
                .iter()
                .flat_map(|mesh| &mesh.parts)
                .map(|part| &part.material);
            for name in materials.filter_map(|material| material.texture.as_deref()) {
                images.entry(name).or_insert_with(|| image(name, true));
            }
            intake?;
            let mut editor = Editor::with_scene(scene, baked.unwrap_or_default(), |name| {
                images[name].is_some()
            });
            editor.embed_images(|name| images.get_mut(name)?.take());
            return Ok(editor.into_glb()?);
        };
        let mut editor = match baked {
            Some(baked) => {
                let mut editor = Editor::of(file);
                editor.set_baked(
                    baked
                        .iter()
                        .zip(&scene.meshes)
                        .map(|(baked, mesh)| (mesh.triangle_count() > 0).then_some(baked)),
                );
                editor
            }
            None => Editor::with_cuts(file, &scene.meshes),
        };
        editor.embed_images(|name| image(name, false));
        intake?;
        Ok(editor.into_glb()?)
    }

    /// A file that is no image is never copied into the output. With `core_only`, neither is an
    /// image that glTF needs an extension for.
    fn image(&self, name: &str, core_only: bool, warnings: &mut Vec<Warning>) -> Option<Vec<u8>> {
        let is_image = |bytes: &Vec<u8>| match media_type(bytes) {
            Some("image/png" | "image/jpeg") => true,
            other => other.is_some() && !core_only,
        };
        let image = locate(&self.path, name).and_then(|path| {
            let checked = |bytes| {
                Some(bytes)
                    .filter(is_image)
                    .ok_or(FormatError::WrongFormat("a PNG or JPEG image"))
            };
            disk::read(&path)
                .and_then(checked)
                .map_err(|cause| cause.at(&path))
        });
        image
            .map_err(|error| {
                warnings.extend((!self.has_warned_of(&error)).then_some(Warning::Texture(error)))
            })
            .ok()
    }
}
