//! Bakes glTF files when the asset processor imports them.

use super::{
    background::bake,
    pictures::Pictures,
    sidecar::{Siblings, read_settings},
    terrain_bake::{Heights, HeightsLoader, TerrainProcessor},
    unused,
};
use crate::{bake::settings::BakeSettings, formats::gltf::GltfFile, mesh::SourceMesh};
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

/// The default processor of `.glb` and `.gltf` files, and with the `formats` feature of `.obj`, `.ply`
/// and `.stl`. Its settings are [`BakeSettings`].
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
    let sources = Siblings {
        unprocessed: Some(processor.server().clone()),
    };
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
        let input = context.load_source_asset::<InputLoader>(settings).await?;
        let Input {
            bytes,
            file,
            meshes,
            settings,
        } = input.take().expect("the loader's own asset type");
        // All are queued before any is awaited, so that a scene of small meshes uses every thread.
        let start = |mesh| IoTaskPool::get().spawn(bake(mesh, settings.clone()));
        let bakes: Vec<_> = meshes.into_iter().map(|mesh| mesh.map(start)).collect();
        let mut baked = Vec::new();
        for task in bakes {
            baked.push(match task {
                Some(task) => task.await.ok(),
                None => None,
            });
        }
        let output = file.and_then(|file| {
            file.to_processed_glb(&baked, &settings)
                .inspect_err(|cause| warn!("{} is not baked: {cause}", context.path()))
                .ok()
        });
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
    /// What is written if there is no `file`: a glTF file that is not to be baked.
    bytes: Vec<u8>,
    /// With all its buffers.
    file: Option<GltfFile>,
    /// Those that can be read.
    meshes: Vec<Option<SourceMesh>>,
    settings: BakeSettings,
}

/// Only a loader can read other files so that a change to them processes this one again.
#[derive(TypePath)]
struct InputLoader(Siblings);

impl InputLoader {
    async fn read_gltf(&self, context: &mut LoadContext<'_>, bytes: &[u8]) -> Option<GltfFile> {
        let mut file = GltfFile::parse(bytes).ok()?;
        for (index, name) in file.external_buffers() {
            file.set_buffer(index, self.0.read(context, &name).await.ok()?)
                .ok()?;
        }
        Some(file)
    }

    /// An OBJ, PLY or STL file as glTF that looks as its own loader's scene does, and its mesh.
    #[cfg(feature = "formats")]
    async fn convert(
        &self,
        context: &mut LoadContext<'_>,
        bytes: &[u8],
    ) -> Result<(GltfFile, SourceMesh)> {
        use crate::plugin::runtime::{to_mesh, to_part};
        let source = super::model_loader::read_model(bytes, context, &self.0).await?;
        let from_model = |name: &str| {
            let depth = context.path().path().components().count() - 1;
            let path = super::sidecar::beside(context.path(), name)?;
            Some("../".repeat(depth) + &path.path().to_str()?.replace('\\', "/"))
        };
        let parts = source.parts.iter().map(|part| {
            let mut material = part.material.clone();
            material.texture = material.texture.as_deref().and_then(from_model);
            // A name gets it written. In its place glTF would have a rough metal.
            material.name.insert_str(0, "material ");
            to_part(&to_mesh(part)).with_material(material)
        });
        let shown = SourceMesh::new(parts.collect()).with_name(&source.name);
        Ok((
            GltfFile::of_scene(&crate::mesh::Scene::single(shown))?,
            source,
        ))
    }
}

impl AssetLoader for InputLoader {
    type Asset = Input;
    type Settings = BakeSettings;
    type Error = BevyError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        of_meta: &BakeSettings,
        context: &mut LoadContext<'_>,
    ) -> Result<Input> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        // The load warns of a `.lod.ron` that is wrong.
        let own = read_settings(context).await;
        let mut bakes = own.is_ok();
        let settings = own.ok().flatten().unwrap_or_else(|| of_meta.clone());
        if let Err(cause) = settings.validate() {
            warn!("{} is not baked: {cause}", context.path());
            bakes = false;
        }
        let (file, mut meshes) = match () {
            #[cfg(feature = "formats")]
            () if super::model_loader::is_model(context) => {
                let (file, source) = self.convert(context, &bytes).await?;
                (Some(file), vec![Some(source).filter(|_| bakes)])
            }
            () => {
                let file = self.read_gltf(context, &bytes).await.filter(|_| bakes);
                let meshes = file.iter().flat_map(|file| file.meshes_for(&settings));
                let meshes: Vec<_> = meshes.map(Result::ok).collect();
                (file, meshes)
            }
        };
        if bakes && file.is_some() && meshes.iter().all(Option::is_some) {
            for warning in unused::warnings(context.path(), &settings, meshes.iter().flatten()) {
                warn!("{warning}");
            }
        }
        let mut pictures = Pictures::default();
        for mesh in meshes.iter_mut().flatten() {
            pictures.attach(mesh, &settings, &self.0, context).await;
        }
        Ok(Input {
            bytes,
            file,
            meshes,
            settings,
        })
    }
}
