//! Sidecar files, which stand beside a model: its `.lod.ron` settings, buffers, materials, textures and height maps.

use crate::{
    bake::settings::{BakeSettings, SettingsError},
    formats::{ContentError, decode_text, resolve_reference},
};
use bevy::{
    asset::{
        AssetLoader, AssetPath, LoadContext, ReadAssetBytesError,
        io::{AssetReaderError, Reader},
    },
    prelude::*,
};

/// Why a file beside a model cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SidecarError {
    #[error("{0:?} lies outside the assets")]
    Outside(String),
    #[error("{0} names itself")]
    Itself(AssetPath<'static>),
    #[error("{0}: {1}")]
    Read(AssetPath<'static>, Box<ReadAssetBytesError>),
    #[error("{0}: {1}")]
    Content(AssetPath<'static>, ContentError),
    #[error("{0}: {1}")]
    Settings(AssetPath<'static>, SettingsError),
}

/// The settings in `MODEL.lod.ron`, if there is such a file. The model then reloads when it changes.
pub(super) async fn read_settings(
    context: &mut LoadContext<'_>,
) -> Result<Option<BakeSettings>, SidecarError> {
    let mut file = context.path().path().as_os_str().to_owned();
    file.push(".lod.ron");
    let path =
        AssetPath::from_path_buf(file.into()).with_source(context.path().source().clone_owned());
    let bytes = match context.read_asset_bytes(path.clone()).await {
        Ok(bytes) => bytes,
        Err(ReadAssetBytesError::AssetReaderError(AssetReaderError::NotFound(_))) => {
            return Ok(None);
        }
        Err(cause) => return Err(SidecarError::Read(path, Box::new(cause))),
    };
    let text = decode_text(&bytes).map_err(|cause| SidecarError::Content(path.clone(), cause))?;
    let settings = BakeSettings::from_ron(&text);
    settings
        .map(Some)
        .map_err(|cause| SidecarError::Settings(path, cause))
}

/// A file that a model names, or `None` if that would lie outside the model's asset source.
pub(super) fn resolve_sidecar(model: &AssetPath, name: &str) -> Option<AssetPath<'static>> {
    let path = resolve_reference(model.path(), name)?;
    Some(AssetPath::from_path_buf(path).with_source(model.source().clone_owned()))
}

/// Reads the files that a model names. A change to one loads or processes the model again.
#[derive(Clone, Default)]
pub(super) struct SidecarReader {
    /// Set for a processor, which reads files as they are before processing.
    unprocessed: Option<AssetServer>,
}

impl SidecarReader {
    #[cfg(feature = "bake")]
    pub fn unprocessed(processor: &bevy::asset::processor::AssetProcessor) -> Self {
        Self {
            unprocessed: Some(processor.server().clone()),
        }
    }

    pub async fn read(
        &self,
        context: &mut LoadContext<'_>,
        name: &str,
    ) -> Result<Vec<u8>, SidecarError> {
        let path = resolve_sidecar(context.path(), name)
            .ok_or_else(|| SidecarError::Outside(name.into()))?;
        // The processor would wait for the very file that it is making.
        if path == *context.path() {
            return Err(SidecarError::Itself(path));
        }
        let read = match &self.unprocessed {
            Some(server) => read_unprocessed(server, context, &path).await,
            None => context.read_asset_bytes(&path).await,
        };
        read.map_err(|cause| SidecarError::Read(path, Box::new(cause)))
    }
}

async fn read_unprocessed(
    server: &AssetServer,
    context: &mut LoadContext<'_>,
    path: &AssetPath<'static>,
) -> Result<Vec<u8>, ReadAssetBytesError> {
    let mut bytes = Vec::new();
    let source = server.get_source(path.source())?.reader();
    let mut reader = source.read(path.path()).await?;
    reader
        .read_to_end(&mut bytes)
        .await
        .map_err(AssetReaderError::from)?;
    // The second read only records the dependency. It waits for the processor, which never finishes a
    // file that has no loader, nor two models that name each other. So those are left out.
    let is_model =
        |extension: &str| ["glb", "gltf", "obj", "ply", "stl", "ron"].contains(&extension);
    if !path
        .get_extension()
        .is_some_and(|extension| is_model(&extension.to_lowercase()))
        && server.get_path_asset_loader(path).await.is_ok()
    {
        context.read_asset_bytes(path).await?;
    }
    Ok(bytes)
}

/// Stands for a file whose content only other loaders read.
#[derive(Asset, TypePath)]
pub(super) struct RawFile;

/// The asset processor copies a file, and tracks changes to it, only if some loader takes its extension.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct RawFileLoader(Vec<&'static str>);

impl RawFileLoader {
    pub fn new(is_free: impl Fn(&str) -> bool) -> Self {
        Self(
            ["bin", "mtl", "hgt", "raw", "r16", "r32", "tif", "tiff"]
                .into_iter()
                .filter(|extension| is_free(extension))
                .chain(["lod.ron"])
                .collect(),
        )
    }
}

impl AssetLoader for RawFileLoader {
    type Asset = RawFile;
    type Settings = ();
    type Error = std::convert::Infallible;

    async fn load(
        &self,
        _: &mut dyn Reader,
        _: &(),
        _: &mut LoadContext<'_>,
    ) -> Result<RawFile, Self::Error> {
        Ok(RawFile)
    }

    fn extensions(&self) -> &[&str] {
        &self.0
    }
}
