//! Files that stand beside a model: its `.lod.ron` settings, its buffers, materials and height maps.

use crate::{BakeSettings, SettingsError};
use bevy::{
    asset::{
        AssetLoader, AssetPath, LoadContext, ReadAssetBytesError,
        io::{AssetReaderError, Reader},
    },
    prelude::*,
};

/// Why the settings beside a model cannot be used.
#[derive(Debug, thiserror::Error)]
pub(super) enum SidecarError {
    #[error("{0}: {1}")]
    Read(AssetPath<'static>, Box<ReadAssetBytesError>),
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
    match context.read_asset_bytes(path.clone()).await {
        Ok(bytes) => BakeSettings::from_ron(&String::from_utf8_lossy(&bytes))
            .map(Some)
            .map_err(|cause| SidecarError::Settings(path, cause)),
        Err(ReadAssetBytesError::AssetReaderError(AssetReaderError::NotFound(_))) => Ok(None),
        Err(cause) => Err(SidecarError::Read(path, Box::new(cause))),
    }
}

/// A file that a model names, or `None` if that would lie outside the model's asset source.
#[cfg(any(feature = "bake", feature = "formats"))]
pub(super) fn beside(model: &AssetPath, name: &str) -> Option<AssetPath<'static>> {
    let path = model.resolve_embed(&AssetPath::from_path(std::path::Path::new(name)));
    (!path.is_unapproved()).then_some(path)
}

/// Reads files as they are before processing, for a processor.
#[derive(Clone)]
pub(super) struct SourceFiles(pub AssetServer);

impl SourceFiles {
    /// A change to the file processes the asset of `context` again, if the file's extension has a loader.
    pub async fn read(
        &self,
        context: &mut LoadContext<'_>,
        path: AssetPath<'static>,
    ) -> Result<Vec<u8>, ReadAssetBytesError> {
        let mut bytes = Vec::new();
        let mut reader = self
            .0
            .get_source(path.source())?
            .reader()
            .read(path.path())
            .await?;
        reader
            .read_to_end(&mut bytes)
            .await
            .map_err(AssetReaderError::from)?;
        // This only records the dependency. The processor never finishes a file that has no loader, so there it would hang.
        if self.0.get_path_asset_loader(path.clone()).await.is_ok() {
            context.read_asset_bytes(path.clone()).await?;
        }
        Ok(bytes)
    }
}

/// Stands for a file whose content only other loaders read.
#[derive(Asset, TypePath)]
pub(super) struct RawFile;

/// The asset processor copies a file, and tracks changes to it, only if some loader takes its extension.
#[derive(TypePath)]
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
