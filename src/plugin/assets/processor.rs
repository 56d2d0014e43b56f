//! Bakes models when the asset processor imports them.

use super::{
    BakeTicket, Baker,
    bake_inputs::{TextureCache, unused_setting_warnings},
    sidecar::{SidecarReader, read_settings},
};
use crate::{
    bake::{input::MeshInput, settings::BakeSettings},
    formats::{
        gltf::{GltfError, GltfFile},
        is_portable_reference,
    },
    mesh::SourceMesh,
};
use bevy::{
    asset::{
        AssetLoader, AsyncWriteExt, LoadContext,
        io::{AssetWriterError, Reader, Writer},
        processor::{Process, ProcessContext, ProcessError},
    },
    gltf::{GltfLoader, GltfLoaderSettings},
    prelude::*,
    tasks::AsyncComputeTaskPool,
};
use std::{collections::BTreeSet, sync::Arc};

/// The default processor of `.glb` and `.gltf` files, and with the `formats` feature of `.obj`, `.ply`
/// and `.stl`. Its settings are [`BakeSettings`].
///
/// It writes a GLB that Bevy's own loader reads, so every label keeps working. A `.lod.ron`
/// beside the file takes the place of the settings in its `.meta`.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
#[non_exhaustive]
pub struct ProgressiveMeshProcessor {
    baker: Baker,
}

pub(super) fn register(app: &mut App, sidecars: SidecarReader, baker: Baker) {
    app.register_asset_loader(ModelInputLoader(sidecars))
        .init_asset::<ModelInput>()
        .register_asset_processor(ProgressiveMeshProcessor { baker })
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
            .load_source_asset::<ModelInputLoader>(settings)
            .await?;
        let ModelInput {
            bytes,
            file,
            meshes,
            settings,
        } = input.take().expect("the loader's own asset type");
        // All are queued before any is awaited, so that a scene of small meshes uses every thread.
        let start = |mesh: SourceMesh| {
            let (baker, settings) = (self.baker.clone(), settings.clone());
            AsyncComputeTaskPool::get().spawn(async move {
                let name = mesh.name.clone();
                let input = MeshInput::new(mesh, &settings);
                let result = baker.bake(input, BakeTicket::with_priority(0.0)).await;
                let mut baked = Arc::unwrap_or_clone(result.ok()?.baked);
                baked.name = name;
                Some(baked)
            })
        };
        let is_wanted = |mesh: &SourceMesh| !settings.skips(&mesh.name, mesh.triangle_count());
        let meshes = meshes.into_iter();
        let bakes: Vec<_> = meshes
            .map(|mesh| mesh.filter(is_wanted).map(start))
            .collect();
        let mut baked = Vec::new();
        for task in bakes {
            baked.push(match task {
                Some(task) => task.await,
                None => None,
            });
        }
        let output = file.and_then(|(file, shipped_buffers)| {
            file.to_processed_glb(&baked, &settings, &shipped_buffers)
                .inspect_err(|cause| warn!("{} is not baked: {cause}", context.path()))
                .ok()
        });
        write_output(context, writer, &output.unwrap_or(bytes)).await?;
        Ok(GltfLoaderSettings::default())
    }
}

pub(super) async fn write_output(
    context: &ProcessContext<'_>,
    writer: &mut Writer,
    bytes: &[u8],
) -> Result<(), ProcessError> {
    writer
        .write_all(bytes)
        .await
        .map_err(|cause| ProcessError::AssetWriterError {
            path: context.path().clone(),
            err: AssetWriterError::Io(cause),
        })
}

/// A file with all its buffers, and the indices of those that the processor ships as files of their own.
type SourceFile = (GltfFile, BTreeSet<usize>);

/// All that the processor reads for one file.
#[derive(Asset, TypePath)]
struct ModelInput {
    /// What is written if there is no `file`: a glTF file that cannot be read.
    bytes: Vec<u8>,
    file: Option<SourceFile>,
    /// By glTF index. `None` for a mesh that cannot be read, or is not to be baked.
    meshes: Vec<Option<SourceMesh>>,
    settings: BakeSettings,
}

/// Only a loader can read other files so that a change to them processes this one again.
#[derive(TypePath)]
struct ModelInputLoader(SidecarReader);

impl ModelInputLoader {
    /// [`ModelInput::file`] and [`ModelInput::meshes`]. With no `settings`, nothing is to be baked.
    async fn read_meshes(
        &self,
        context: &mut LoadContext<'_>,
        bytes: &[u8],
        settings: Option<&BakeSettings>,
    ) -> Result<(Option<SourceFile>, Vec<Option<SourceMesh>>)> {
        #[cfg(feature = "formats")]
        if super::model_loader::is_model(context) {
            let (file, source) = self.convert(context, bytes).await?;
            return Ok((
                Some((file, default())),
                vec![settings.is_some().then_some(source)],
            ));
        }
        let Some(file) = self.read_gltf(context, bytes).await else {
            return Ok((None, Vec::new()));
        };
        let meshes = settings.map(|it| file.0.meshes_for(it).map(Result::ok).collect());
        Ok((Some(file), meshes.unwrap_or_default()))
    }

    /// The file with no compression and no quantization, which Bevy's loader refuses.
    async fn read_gltf(&self, context: &mut LoadContext<'_>, bytes: &[u8]) -> Option<SourceFile> {
        // Bevy's loader reports any other fault, and would blame this one on the extension.
        let path = context.path().clone();
        let report = |cause: &GltfError| {
            if matches!(cause, GltfError::Undecodable { .. } | GltfError::Limit(_)) {
                warn!("{path} is not processed: {cause}");
            }
        };
        let mut file = GltfFile::parse(bytes).inspect_err(report).ok()?;
        let mut shipped = BTreeSet::new();
        for (index, name) in file.external_buffers() {
            let buffer = self.0.read_sidecar(context, &name).await.ok()?;
            // Bevy's loader would not find a file under a path that only this crate repairs.
            if buffer.is_shipped && is_portable_reference(&name) {
                shipped.insert(index);
            }
            file.set_buffer(index, buffer.bytes)
                .inspect_err(report)
                .ok()?;
        }
        file.dequantize().inspect_err(report).ok()?;
        if file.external_buffers().is_empty() {
            shipped.clear();
        }
        Some((file, shipped))
    }

    /// An OBJ, PLY or STL file as glTF that looks as its own loader's scene does, and its mesh.
    #[cfg(feature = "formats")]
    async fn convert(
        &self,
        context: &mut LoadContext<'_>,
        bytes: &[u8],
    ) -> Result<(GltfFile, SourceMesh)> {
        use crate::plugin::convert::{to_mesh, to_part};
        let (source, instance) = super::model_loader::read_model(bytes, context, &self.0).await?;
        let relative_to_model = |name: &str| {
            let depth = context.path().path().components().count() - 1;
            let path = super::sidecar::resolve_sidecar(context.path(), name)?;
            Some("../".repeat(depth) + &path.path().to_str()?.replace('\\', "/"))
        };
        let parts = source.parts.iter().map(|part| {
            let mut material = part.material.clone();
            material.texture = material.texture.as_deref().and_then(relative_to_model);
            // An unnamed default material is not written, and glTF's own default is a rough metal.
            material.name.insert_str(0, "material ");
            to_part(&to_mesh(part)).with_material(material)
        });
        let drawn = SourceMesh::new(parts.collect()).with_name(&source.name);
        Ok((
            GltfFile::from_scene(&crate::mesh::Scene::new(vec![drawn], vec![instance]))?,
            source,
        ))
    }
}

impl AssetLoader for ModelInputLoader {
    type Asset = ModelInput;
    type Settings = BakeSettings;
    type Error = BevyError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        meta_settings: &BakeSettings,
        context: &mut LoadContext<'_>,
    ) -> Result<ModelInput> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        // The load warns of a `.lod.ron` that is wrong.
        let sidecar = read_settings(context).await;
        let mut should_bake = sidecar.is_ok();
        let settings = sidecar
            .ok()
            .flatten()
            .unwrap_or_else(|| meta_settings.clone());
        if let Err(cause) = settings.validate() {
            warn!("{} is not baked: {cause}", context.path());
            should_bake = false;
        }
        let settings_to_bake = should_bake.then_some(&settings);
        let (file, mut meshes) = self.read_meshes(context, &bytes, settings_to_bake).await?;
        if should_bake && file.is_some() && meshes.iter().all(Option::is_some) {
            for warning in
                unused_setting_warnings(context.path(), &settings, meshes.iter().flatten())
            {
                warn!("{warning}");
            }
        }
        let mut textures = TextureCache::default();
        for mesh in meshes.iter_mut().flatten() {
            textures.attach(mesh, &settings, &self.0, context).await;
        }
        Ok(ModelInput {
            bytes,
            file,
            meshes,
            settings,
        })
    }
}
