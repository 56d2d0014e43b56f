//! Bakes glTF files when the asset processor imports them.

use super::{
    background::bake,
    sidecar::{SourceFiles, beside, read_settings},
    terrain_bake::{Heights, HeightsLoader, TerrainProcessor},
};
use crate::{BakeSettings, formats::gltf::GltfFile};
use bevy::{
    asset::{
        AssetLoader, AsyncWriteExt, LoadContext,
        io::{AssetWriterError, Reader, Writer},
        processor::{AssetProcessor, Process, ProcessContext, ProcessError},
    },
    gltf::{GltfLoader, GltfLoaderSettings},
    prelude::*,
    tasks::IoTaskPool,
};

/// The default processor of `.glb` and `.gltf` files, with [`BakeSettings`] as its settings.
///
/// It writes a GLB that Bevy's own loader reads, so every label keeps working. A `.lod.ron`
/// beside the file takes the place of the settings in its `.meta`.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
#[non_exhaustive]
pub struct ProgressiveMeshProcessor;

pub(super) fn register(app: &mut App) {
    let Some(processor) = app.world().get_resource::<AssetProcessor>() else {
        return;
    };
    let sources = SourceFiles(processor.server().clone());
    app.init_asset::<Heights>()
        .register_asset_loader(HeightsLoader(sources.clone()))
        .register_asset_processor(TerrainProcessor)
        .set_default_asset_processor::<TerrainProcessor>("terrain.ron");
    app.register_asset_loader(InputLoader(sources))
        .init_asset::<Input>()
        .register_asset_processor(ProgressiveMeshProcessor)
        .set_default_asset_processor::<ProgressiveMeshProcessor>("glb")
        .set_default_asset_processor::<ProgressiveMeshProcessor>("gltf");
}

impl Process for ProgressiveMeshProcessor {
    type Settings = BakeSettings;
    type OutputLoader = GltfLoader;

    /// What cannot be baked passes through, and the load warns of it.
    async fn process(
        &self,
        context: &mut ProcessContext<'_>,
        settings: &BakeSettings,
        writer: &mut Writer,
    ) -> Result<GltfLoaderSettings, ProcessError> {
        let input = context
            .load_source_asset::<InputLoader>(&())
            .await?
            .take::<Input>();
        let Input {
            bytes,
            file,
            own_settings,
        } = input.expect("the loader's own asset type");
        let settings = own_settings.as_ref().unwrap_or(settings);
        let mut output = None;
        if let Err(cause) = settings.validate() {
            warn!("{} is not baked: {cause}", context.path());
        } else if let Some(file) = file {
            // All are queued before any is awaited, so that a scene of small meshes uses every thread.
            let bakes: Vec<_> = file
                .meshes()
                .map(|mesh| {
                    mesh.ok()
                        .map(|mesh| IoTaskPool::get().spawn(bake(mesh, settings.clone())))
                })
                .collect();
            let mut baked = Vec::new();
            for task in bakes {
                baked.push(match task {
                    Some(task) => task.await.ok(),
                    None => None,
                });
            }
            output = file
                .to_processed_glb(&baked, settings)
                .inspect_err(|cause| warn!("{} is not baked: {cause}", context.path()))
                .ok();
        }
        let failed = |cause| ProcessError::AssetWriterError {
            path: context.path().clone(),
            err: AssetWriterError::Io(cause),
        };
        writer
            .write_all(&output.unwrap_or(bytes))
            .await
            .map_err(failed)?;
        Ok(GltfLoaderSettings::default())
    }
}

#[derive(Asset, TypePath)]
struct Input {
    bytes: Vec<u8>,
    /// With all its buffers, or `None` if it is not to be baked.
    file: Option<GltfFile>,
    own_settings: Option<BakeSettings>,
}

/// Only a loader can read other files so that a change to them processes this one again.
#[derive(TypePath)]
struct InputLoader(SourceFiles);

impl InputLoader {
    async fn read_file(&self, context: &mut LoadContext<'_>, bytes: &[u8]) -> Option<GltfFile> {
        let mut file = GltfFile::parse(bytes).ok()?;
        for (index, name) in file.external_buffers() {
            let path = beside(context.path(), &name).filter(|path| path != context.path())?;
            file.set_buffer(index, self.0.read(context, path).await.ok()?)
                .ok()?;
        }
        Some(file)
    }
}

impl AssetLoader for InputLoader {
    type Asset = Input;
    type Settings = ();
    type Error = std::io::Error;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> std::io::Result<Input> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        let settings = read_settings(context).await;
        let file = self
            .read_file(context, &bytes)
            .await
            .filter(|_| settings.is_ok());
        Ok(Input {
            bytes,
            file,
            own_settings: settings.ok().flatten(),
        })
    }
}
