//! Gives the meshes of a model what a bake reads beside them.

use super::{FileError, FormatError, Model, Warning, intake::Intake};
use crate::{
    bake::settings::BakeSettings,
    mesh::{Picture, Scene, SourceMesh},
};
use std::{collections::BTreeMap, sync::Arc};

impl Model {
    /// Gives the meshes whatever else a bake with `settings` reads: pictures, and their places in the scene.
    /// Settings that miss the model add to its warnings.
    pub fn load_for(&mut self, settings: &BakeSettings) -> Result<(), FileError> {
        if settings.looks_beyond_the_mesh() {
            self.place_meshes(settings);
            self.load_pictures(settings)?;
        }
        let unused = settings.unused_in(self.scene.meshes.iter()).into_iter();
        (self.warnings).extend(unused.map(|(key, cause)| Warning::UnusedSetting { key, cause }));
        Ok(())
    }

    fn load_pictures(&mut self, settings: &BakeSettings) -> Result<(), FileError> {
        let mut intake = Intake::default();
        let mut pictures: BTreeMap<String, Option<Picture>> = BTreeMap::new();
        for index in 0..self.scene.meshes.len() {
            let own = settings.for_mesh(&self.scene.meshes[index].name);
            for path in settings.picture_paths(&self.scene.meshes[index]) {
                let is_needed = own.named_pictures().any(|named| named == path);
                if pictures
                    .get(&path)
                    .is_none_or(|known| is_needed && known.is_none())
                {
                    pictures.insert(
                        path.clone(),
                        self.load_picture(&path, is_needed, &mut intake)?,
                    );
                }
                if let Some(picture) = pictures[&path].clone() {
                    self.scene.meshes[index].pictures.insert(path, picture);
                }
            }
        }
        Ok(())
    }

    fn place_meshes(&mut self, settings: &BakeSettings) {
        let Scene { meshes, instances } = &mut self.scene;
        if let Some(file) = &self.gltf {
            let extras = file.bake_extras(settings);
            return (meshes.iter_mut().enumerate())
                .for_each(|(index, it)| extras.attach(index, it));
        }
        let semantics = meshes.iter().flat_map(SourceMesh::semantics).cloned();
        let attributes = (meshes.len() > 1).then(|| Arc::new(semantics.collect()));
        for mesh in meshes.iter_mut() {
            mesh.placements.clear();
            mesh.attributes_in_file.clone_from(&attributes);
        }
        for instance in instances {
            meshes[instance.mesh].placements.push(instance.transform);
        }
    }

    /// A material's texture is not needed, so one that cannot be read is only a warning.
    fn load_picture(
        &mut self,
        path: &str,
        is_needed: bool,
        intake: &mut Intake,
    ) -> Result<Option<Picture>, FileError> {
        let mut picture = None;
        let loaded = self.load_dependency(path, |bytes| {
            intake.add(&bytes)?;
            picture = Some(Picture::encoded(bytes));
            Ok(())
        });
        match loaded {
            Err(error) if is_needed => {
                return Err(FormatError::Dependency(Box::new(error)).at(&self.path));
            }
            Err(error) => {
                if !self.has_warned_of(&error) {
                    self.warnings.push(Warning::Texture(error));
                }
            }
            Ok(()) => {}
        }
        Ok(picture)
    }
}
