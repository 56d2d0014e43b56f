//! The loader of OBJ, PLY and STL files.

use super::{
    scene::{SceneBuilder, scene},
    sidecar::{beside, read_settings},
};
use crate::{
    BakeSettings,
    formats::{FormatError, ObjFile, read_ply, read_stl},
    mesh::{Scene, SourceMesh},
    runtime::Entry,
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};

#[derive(Debug, thiserror::Error)]
pub(super) enum ModelError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
}

/// The file is a scene, and has that scene as `#Scene0` too.
#[derive(TypePath)]
pub(super) struct ModelLoader {
    scenes: SceneBuilder,
    settings: Option<BakeSettings>,
    extensions: Vec<&'static str>,
}

impl ModelLoader {
    pub fn new(
        scenes: SceneBuilder,
        settings: Option<BakeSettings>,
        is_free: impl Fn(&str) -> bool,
    ) -> Self {
        let free = [["obj", "OBJ"], ["ply", "PLY"], ["stl", "STL"]]
            .into_iter()
            .filter(|[extension, _]| is_free(extension));
        Self {
            scenes,
            settings,
            extensions: free.flatten().collect(),
        }
    }

    async fn settings(&self, context: &mut LoadContext<'_>) -> Option<BakeSettings> {
        let fallback = self.settings.clone()?;
        let own = read_settings(context)
            .await
            .inspect_err(|cause| warn!("{} is not baked: {cause}", context.path()));
        Some(own.ok()?.unwrap_or(fallback))
    }
}

impl AssetLoader for ModelLoader {
    type Asset = WorldAsset;
    type Settings = ();
    type Error = ModelError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<WorldAsset, ModelError> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        let source = match context
            .path()
            .get_extension()
            .map(str::to_lowercase)
            .as_deref()
        {
            Some("ply") => read_ply(&bytes)?,
            Some("stl") => read_stl(&bytes)?,
            _ => read_obj(&bytes, context).await?,
        };
        if source.triangle_count() == 0 {
            return Err(FormatError::NoTriangles.into());
        }
        let texture = |context: &mut LoadContext, name: &str| {
            beside(context.path(), name).map(|path| context.load(path))
        };
        let loaded = self.scenes.add_mesh(context, 0, &source, texture);
        if let Some(settings) = self.settings(context).await {
            let settings = settings.for_mesh(&source.name).clone();
            let entry = Entry::new(
                context.path().to_string(),
                loaded.sources,
                Some(settings.clone()),
            );
            #[cfg(feature = "bake")]
            let entry = entry.preparing(super::background::bake_and_prepare(
                source,
                settings,
                loaded.meshes,
            ));
            self.scenes.arrivals.send(entry);
        }
        let Scene { meshes, instances } = Scene::single(loaded.primitives);
        self.scenes.add_scene(context, &meshes, &instances);
        Ok(scene(&meshes, &instances))
    }

    fn extensions(&self) -> &[&str] {
        &self.extensions
    }
}

/// A material library that is missing or damaged leaves the geometry whole.
async fn read_obj(bytes: &[u8], context: &mut LoadContext<'_>) -> Result<SourceMesh, FormatError> {
    let mut file = ObjFile::parse(bytes)?;
    for name in file.material_libraries().to_vec() {
        let Some(path) = beside(context.path(), &name) else {
            warn!(
                "{}: its material library {name:?} lies outside the assets",
                context.path()
            );
            continue;
        };
        match context.read_asset_bytes(path.clone()).await {
            Ok(bytes) => file
                .add_material_library(&name, &bytes)
                .unwrap_or_else(|cause| warn!("{path}: {cause}")),
            Err(cause) => warn!(
                "{}: its material library is not read: {cause}",
                context.path()
            ),
        }
    }
    Ok(file.into_mesh())
}
