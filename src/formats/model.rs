//! [`Model`]: reads a mesh file of any format from a path, with the files that it refers to.

use super::{
    FileError, FormatError, Warning, disk,
    gltf::{GltfError, GltfFile, sanitize::is_bake_of},
    obj::ObjFile,
    ply::parse_ply,
    single_mesh::SingleMesh,
    stl::parse_stl,
};
use crate::{
    geometry::Bounds,
    mesh::{Scene, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use glam::Vec3;
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};
#[cfg(feature = "bake")]
use {
    super::dependencies::DependencyBytes,
    crate::{
        bake::settings::BakeSettings,
        mesh::{Picture, find_neighbors},
    },
    std::{collections::BTreeMap, sync::Arc},
};

/// The supported extensions, as the error message lists them.
const EXTENSIONS: &str =
    ".gltf, .glb, .obj, .ply, .stl or .pmesh, or for a terrain in .terrain.ron";

/// The content of a mesh file. It has at least one triangle, and its meshes are valid.
#[derive(Debug)]
pub struct Model {
    /// The meshes at full detail, and their instances.
    pub scene: Scene<SourceMesh>,
    /// For each mesh, the baked data that the file holds.
    pub baked: Vec<Option<BakedMesh>>,
    /// Problems that did not stop the read, such as a missing texture.
    pub warnings: Vec<Warning>,
    pub(super) path: PathBuf,
    rounding: f64,
    /// The other files that were read. No write may replace them.
    pub(super) dependencies: Vec<PathBuf>,
    /// The parsed file if it is glTF, so that a write can keep all that is not geometry.
    pub(super) gltf: Option<GltfFile>,
}

impl Model {
    /// Reads a `.gltf`, `.glb`, `.obj`, `.ply`, `.stl` or `.pmesh` file. The extension, in upper or
    /// lower case, selects the format.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let mut model = Self::empty(path);
        model.load().map_err(|cause| cause.at(path))?;
        Ok(model)
    }

    /// Takes the [`baked`](Self::baked) data for use, with a warning if it is of an older baker.
    #[doc(hidden)]
    pub fn take_baked(&mut self) -> Vec<Option<BakedMesh>> {
        let mut baked = self.baked.iter().flatten();
        if baked.any(BakedMesh::is_by_older_baker) {
            self.warnings.push(Warning::OlderBaker);
        }
        std::mem::take(&mut self.baked)
    }

    /// How far reading has moved any position from the file's, if it has [warned](Warning::Rounded) of that.
    #[doc(hidden)]
    pub fn rounding(&self) -> f64 {
        self.rounding
    }

    pub(super) fn empty(path: &Path) -> Self {
        Self {
            scene: Scene::new(Vec::new(), Vec::new()),
            baked: Vec::new(),
            warnings: Vec::new(),
            path: path.to_owned(),
            rounding: 0.0,
            dependencies: Vec::new(),
            gltf: None,
        }
    }

    fn load(&mut self) -> Result<(), FormatError> {
        let load = match disk::extension(&self.path).as_str() {
            "gltf" | "glb" => Self::load_gltf,
            "obj" => Self::load_obj,
            "ply" => Self::load_ply,
            "stl" => Self::load_stl,
            "pmesh" => Self::load_pmesh,
            _ => return Err(FormatError::Extension(EXTENSIONS)),
        };
        let bytes = disk::read(&self.path)?;
        self.scene = load(self, &bytes)?;
        self.baked.resize(self.scene.meshes.len(), None);
        let meshes = &self.scene.meshes;
        if meshes.iter().all(|mesh| mesh.triangle_count() == 0) {
            return Err(FormatError::NoTriangles);
        }
        check_finite_in_world(&self.scene)
    }

    fn load_gltf(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        let mut file = GltfFile::parse(bytes)?;
        for (index, name) in file.external_buffers() {
            self.load_dependency(&name, |bytes| Ok(file.set_buffer(index, bytes)?))
                .map_err(|error| FormatError::Dependency(Box::new(error)))?;
        }
        file.dequantize()?;
        let unknown = file.unknown_required_extensions().map(str::to_owned);
        self.warnings.extend(unknown.map(Warning::UnknownExtension));
        let scene = file.scene()?;
        for (mesh, (baked, source)) in file.baked_meshes().zip(&scene.meshes).enumerate() {
            let usable = match baked {
                None => Ok(None),
                Some(Ok(mut baked)) if is_bake_of(&baked, source) => {
                    // The materials may have been edited since.
                    for (layout, part) in baked.finest.layouts.iter_mut().zip(&source.parts) {
                        layout.material.clone_from(&part.material);
                    }
                    Ok(Some(baked))
                }
                Some(Ok(_)) => Err(GltfError::BakedMismatch),
                Some(Err(cause)) => Err(cause),
            };
            match usable {
                Ok(baked) => self.baked.push(baked),
                Err(cause) => {
                    self.warnings.push(Warning::BakedData { mesh, cause });
                    self.baked.push(None);
                }
            }
        }
        self.warn_of_missing_textures(file.external_images());
        self.gltf = Some(file);
        Ok(scene)
    }

    fn load_obj(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        let mut file = ObjFile::parse(bytes)?;
        for name in file.material_libraries().to_vec() {
            let loaded =
                self.load_dependency(&name, |bytes| file.add_material_library(&name, &bytes));
            if let Err(error) = loaded {
                self.warnings.push(Warning::MaterialLibrary(error));
            }
        }
        // An unreadable library already explains any undefined material.
        if self.warnings.is_empty() {
            let undefined = file.undefined_materials().into_iter();
            self.warnings
                .extend(undefined.map(|name| Warning::UndefinedMaterial(name.to_owned())));
        }
        Ok(self.single_mesh_scene(file.into_single_mesh()))
    }

    fn load_ply(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        Ok(self.single_mesh_scene(parse_ply(bytes)?))
    }

    fn load_stl(&mut self, bytes: &[u8]) -> Result<Scene<SourceMesh>, FormatError> {
        Ok(self.single_mesh_scene(parse_stl(bytes)?))
    }

    fn single_mesh_scene(&mut self, file: SingleMesh) -> Scene<SourceMesh> {
        let parts = file.mesh.parts.iter();
        self.warn_of_missing_textures(parts.filter_map(|part| part.material.texture.clone()));
        self.warnings.extend(file.warnings());
        self.rounding = file.frame.rounding;
        let instance = file.instance();
        Scene::new(vec![file.mesh], vec![instance])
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

    /// Finds and reads the file that the model refers to as `name`, and passes its bytes to `load`.
    pub(super) fn load_dependency(
        &mut self,
        name: &str,
        load: impl FnOnce(Vec<u8>) -> Result<(), FormatError>,
    ) -> Result<(), FileError> {
        let path = disk::find_dependency(&self.path, name)?;
        self.dependencies.push(path.clone());
        disk::read(&path)
            .and_then(load)
            .map_err(|cause| cause.at(&path))
    }

    /// Whether there is already a warning about the file of `error`.
    pub(super) fn has_texture_warning(&self, error: &FileError) -> bool {
        self.warnings.iter().any(
            |warning| matches!(warning, Warning::Texture(earlier) if earlier.path == error.path),
        )
    }

    fn warn_of_missing_textures(&mut self, names: impl Iterator<Item = String>) {
        for name in names.collect::<BTreeSet<_>>() {
            if let Err(error) = disk::find_dependency(&self.path, &name) {
                self.warnings.push(Warning::Texture(error));
            }
        }
    }
}

#[cfg(feature = "bake")]
impl Model {
    /// Attaches to the meshes whatever else a bake with `settings` reads: images, the transforms of
    /// their instances, and the meshes that lie against them. A setting that matches nothing in the model adds a warning.
    pub fn load_for(&mut self, settings: &BakeSettings) -> Result<(), FileError> {
        self.attach_scene_inputs(settings);
        self.attach_images(settings)?;
        for (key, cause) in settings.unused_keys(self.scene.meshes.iter()) {
            self.warnings.push(Warning::UnusedSetting { key, cause });
        }
        Ok(())
    }

    /// Gives each mesh its instance transforms, its neighbors, the attributes that the whole file uses, and any
    /// textures that a glTF file embeds.
    fn attach_scene_inputs(&mut self, settings: &BakeSettings) {
        let Scene { meshes, instances } = &mut self.scene;
        if let Some(file) = &self.gltf {
            let inputs = file.bake_inputs(settings);
            for (index, mesh) in meshes.iter_mut().enumerate() {
                inputs.attach(index, mesh);
            }
            return;
        }
        let semantics = meshes.iter().flat_map(SourceMesh::semantics).cloned();
        let attributes = (meshes.len() > 1).then(|| Arc::new(semantics.collect()));
        for mesh in meshes.iter_mut() {
            mesh.placements.clear();
            mesh.attributes_in_file.clone_from(&attributes);
        }
        for instance in &*instances {
            meshes[instance.mesh].placements.push(instance.transform);
        }
        if meshes.len() > 1 {
            let neighbors = find_neighbors(meshes.iter().map(Some), instances);
            for (mesh, neighbors) in meshes.iter_mut().zip(neighbors) {
                mesh.neighbors = neighbors;
            }
        }
    }

    /// Gives each mesh the image files that its bake reads. Meshes share one copy of each.
    fn attach_images(&mut self, settings: &BakeSettings) -> Result<(), FileError> {
        let mut image_bytes = DependencyBytes::default();
        // `None` marks an optional image that could not be read.
        let mut images: BTreeMap<String, Option<Picture>> = BTreeMap::new();
        for index in 0..self.scene.meshes.len() {
            let mesh_settings = settings.for_mesh(&self.scene.meshes[index].name);
            for path in settings.picture_paths(&self.scene.meshes[index]) {
                let is_required = mesh_settings
                    .required_picture_paths()
                    .any(|named| named == path);
                let must_load = match images.get(&path) {
                    None => true,
                    // This time the failure is an error, and not only a warning.
                    Some(None) => is_required,
                    Some(Some(_)) => false,
                };
                if must_load {
                    let image = self.load_image(&path, is_required, &mut image_bytes)?;
                    images.insert(path.clone(), image);
                }
                if let Some(image) = images[&path].clone() {
                    self.scene.meshes[index].pictures.insert(path, image);
                }
            }
        }
        Ok(())
    }

    /// An image that the settings name is required. A material's texture is not, so a failure to
    /// read one is only a warning.
    fn load_image(
        &mut self,
        path: &str,
        is_required: bool,
        image_bytes: &mut DependencyBytes,
    ) -> Result<Option<Picture>, FileError> {
        let mut image = None;
        let loaded = self.load_dependency(path, |bytes| {
            image_bytes.add(&bytes)?;
            image = Some(Picture::encoded(bytes));
            Ok(())
        });
        if let Err(error) = loaded {
            if is_required {
                return Err(FormatError::Dependency(Box::new(error)).at(&self.path));
            }
            if !self.has_texture_warning(&error) {
                self.warnings.push(Warning::Texture(error));
            }
        }
        Ok(image)
    }
}

/// Checks that every position stays finite in world space.
fn check_finite_in_world(scene: &Scene<SourceMesh>) -> Result<(), FormatError> {
    // The largest absolute coordinate on each axis.
    let extent = |mesh: &SourceMesh| {
        let bounds = Bounds::around(mesh.corners().flatten());
        bounds.min.abs().max(bounds.max.abs())
    };
    let extents: Vec<Vec3> = scene.meshes.iter().map(extent).collect();
    for instance in &scene.instances {
        let transform = instance.transform;
        let world_extent = transform.matrix3.abs() * extents[instance.mesh]
            + Vec3::from(transform.translation).abs();
        if !world_extent.is_finite() {
            return Err(FormatError::OutOfRange);
        }
    }
    Ok(())
}
