//! The loader of OBJ, PLY and STL files, which it bakes in the background.

#[cfg(feature = "bake")]
use super::bake_inputs::{TextureCache, unused_setting_warnings};
use super::{
    BakeOnLoad,
    group::{GroupOrigin, LodGroup},
    scene::{SceneBuilder, build_scene},
    sidecar::{SidecarError, SidecarReader, read_settings, resolve_sidecar},
    watch::FileWatches,
};
use crate::{
    bake::settings::BakeSettings,
    formats::{FormatError, ObjFile, SingleMesh, parse_ply, parse_stl},
    mesh::{Instance, SourceMesh},
    plugin::{
        background::HAS_THREADS,
        events::{LodError, LodFailure},
    },
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};
use std::collections::BTreeSet;

#[derive(Debug, thiserror::Error)]
pub enum ModelLoadError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
}

/// The file is a scene, and has that scene as `#Scene0` too.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct ModelLoader {
    scenes: SceneBuilder,
    on_load: BakeOnLoad,
    watches: FileWatches,
    pub extensions: Vec<&'static str>,
}

impl ModelLoader {
    pub fn new(
        scenes: SceneBuilder,
        on_load: BakeOnLoad,
        watches: FileWatches,
        is_free: impl Fn(&str) -> bool,
    ) -> Self {
        let free = [["obj", "OBJ"], ["ply", "PLY"], ["stl", "STL"]]
            .into_iter()
            .filter(|[extension, _]| is_free(extension));
        Self {
            scenes,
            on_load,
            watches,
            extensions: free.flatten().collect(),
        }
    }

    /// `None` if nothing is to be baked.
    async fn settings(
        &self,
        context: &mut LoadContext<'_>,
    ) -> Option<Result<BakeSettings, SidecarError>> {
        let fallback = self.on_load.settings.clone()?;
        if !HAS_THREADS {
            return Some(Ok(fallback));
        }
        Some(
            read_settings(context)
                .await
                .map(|own| own.unwrap_or(fallback)),
        )
    }
}

impl AssetLoader for ModelLoader {
    type Asset = WorldAsset;
    type Settings = ();
    type Error = ModelLoadError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<WorldAsset, ModelLoadError> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        #[cfg_attr(not(feature = "bake"), expect(unused_mut))]
        let (mut source, instance) = read_model(&bytes, context, &default()).await?;
        let texture = |context: &mut LoadContext, name: &str| {
            resolve_sidecar(context.path(), name).map(|path| context.load(path))
        };
        let loaded = self
            .scenes
            .add_mesh(context, 0, &source, None, false, texture);
        let name = context.path().to_string();
        let mut group = LodGroup::new(name.clone(), GroupOrigin::File, loaded.sources, None);
        let queue = &self.scenes.queue;
        match self.settings(context).await {
            Some(Ok(settings)) if settings.skips(&source.name, source.triangle_count()) => {}
            #[cfg(feature = "bake")]
            Some(Ok(settings)) => {
                let mut warnings = Vec::new();
                // The plugin's own settings serve many files, so they may well name other meshes.
                if self.on_load.settings.as_ref() != Some(&settings) {
                    warnings = unused_setting_warnings(
                        context.path(),
                        &settings,
                        std::iter::once(&source),
                    );
                }
                let keeps_input = queue.keeps_bake_inputs();
                let mut textures = TextureCache::default();
                warnings.extend(
                    textures
                        .attach_on_load(&mut source, &settings, keeps_input, context)
                        .await,
                );
                for warning in warnings {
                    warn!("{warning}");
                }
                group.watches = self.watches.clone().of_mesh(context, Some(&source)).await;
                group.bake_input = keeps_input.then(|| source.clone().into());
                group.settings = Some(settings.for_mesh(&source.name).clone());
                group.bake_source(&self.on_load.baker, source, &settings, loaded.meshes);
                queue.send([group]);
            }
            Some(Err(cause)) => {
                warn!("{name} is not baked: {cause}");
                group.watches = self.watches.clone().of_mesh(context, None).await;
                group.fail_silently(LodFailure::new(LodError::SettingsFile(cause.into())));
                queue.send([group]);
            }
            _ => {}
        }
        let (meshes, instances) = ([loaded.primitives], [instance]);
        self.scenes.add_scene(context, &meshes, &instances);
        Ok(build_scene(&meshes, &instances))
    }

    fn extensions(&self) -> &[&str] {
        &self.extensions
    }
}

/// Whether the file is one that [`read_model`] reads.
pub(super) fn is_model(context: &LoadContext) -> bool {
    matches!(extension(context).as_str(), "obj" | "ply" | "stl")
}

fn extension(context: &LoadContext) -> String {
    let extension = context.path().path().extension().unwrap_or_default();
    extension.to_string_lossy().to_lowercase()
}

/// A mesh of parts that all have triangles, and its one instance.
pub(super) async fn read_model(
    bytes: &[u8],
    context: &mut LoadContext<'_>,
    sidecars: &SidecarReader,
) -> Result<(SourceMesh, Instance), FormatError> {
    let file = match extension(context).as_str() {
        "ply" => parse_ply(bytes)?,
        "stl" => parse_stl(bytes)?,
        _ => read_obj(bytes, context, sidecars).await?,
    };
    for warning in file.warnings() {
        warn!("{}: {warning}", context.path());
    }
    let (instance, mut source) = (file.instance(), file.mesh);
    source.placements = vec![instance.transform];
    source.parts.retain(|part| !part.triangles.is_empty());
    drop_missing_textures(&mut source, context, sidecars).await;
    if source.parts.is_empty() {
        return Err(FormatError::NoTriangles);
    }
    Ok((source, instance))
}

/// Bevy draws nothing with a material whose texture never comes.
async fn drop_missing_textures(
    source: &mut SourceMesh,
    context: &mut LoadContext<'_>,
    sidecars: &SidecarReader,
) {
    let textures = source.parts.iter().map(|part| &part.material.texture);
    let names: BTreeSet<String> = textures.flatten().cloned().collect();
    for name in names {
        if let Err(cause) = sidecars.read(context, &name).await {
            warn!("{} is drawn without a texture: {cause}", context.path());
            for part in &mut source.parts {
                part.material.texture.take_if(|own| *own == name);
            }
        }
    }
}

/// A material library that is missing or damaged leaves the geometry whole.
async fn read_obj(
    bytes: &[u8],
    context: &mut LoadContext<'_>,
    sidecars: &SidecarReader,
) -> Result<SingleMesh, FormatError> {
    let mut file = ObjFile::parse(bytes)?;
    for name in file.material_libraries().to_vec() {
        let error = match sidecars.read(context, &name).await {
            Ok(bytes) => file
                .add_material_library(&name, &bytes)
                .err()
                .map(|cause| format!("{name:?}: {cause}")),
            Err(cause) => Some(cause.to_string()),
        };
        if let Some(cause) = error {
            warn!(
                "{}: its material library is not read: {cause}",
                context.path()
            );
        }
    }
    Ok(file.into_single_mesh())
}
