//! Sidecar files, which stand beside a model: its `.lod.ron` settings, buffers, materials, textures and height maps.

use crate::{
    bake::settings::{BakeSettings, SettingsError},
    formats::{ContentError, decode_text, resolve_reference},
};
use bevy::{
    asset::{
        AssetLoader, AssetPath, LoadContext, ReadAssetBytesError,
        io::{AssetReaderError, Reader},
        meta::{AssetActionMinimal, AssetMetaMinimal},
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

pub(super) fn settings_path(model: &AssetPath) -> AssetPath<'static> {
    let mut file = model.path().as_os_str().to_owned();
    file.push(".lod.ron");
    AssetPath::from_path_buf(file.into()).with_source(model.source().clone_owned())
}

/// Whether reading the file is a request to a web server.
pub(super) fn is_remote(path: &AssetPath) -> bool {
    matches!(path.source().as_str(), Some("http" | "https"))
}

/// Whether the error means that there is no such file. A store such as S3 says that it is forbidden.
pub(super) fn is_absent(error: &AssetReaderError) -> bool {
    matches!(
        error,
        AssetReaderError::NotFound(_) | AssetReaderError::HttpError(401 | 403 | 404 | 410)
    )
}

/// Whether the bytes are the page that some servers send in place of any file that they lack.
pub(super) fn is_web_page(bytes: &[u8]) -> bool {
    let start = bytes
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(bytes)
        .trim_ascii_start();
    ["<!doctype", "<html", "<head", "<?xml", "<!--"]
        .iter()
        .any(|tag| {
            let own = start.get(..tag.len());
            own.is_some_and(|own| own.eq_ignore_ascii_case(tag.as_bytes()))
        })
}

/// The settings in `MODEL.lod.ron`, if there is such a file. The model then reloads when it changes.
pub(super) async fn read_settings(
    context: &mut LoadContext<'_>,
) -> Result<Option<BakeSettings>, SidecarError> {
    let path = settings_path(context.path());
    let bytes = match context.read_asset_bytes(path.clone()).await {
        Ok(bytes) if is_web_page(&bytes) => return Ok(None),
        Ok(bytes) => bytes,
        Err(ReadAssetBytesError::AssetReaderError(cause)) if is_absent(&cause) => return Ok(None),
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

pub(super) struct Sidecar {
    pub bytes: Vec<u8>,
    /// Whether a game finds these very bytes under its path.
    pub is_shipped: bool,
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
        Ok(self.read_sidecar(context, name).await?.bytes)
    }

    pub async fn read_sidecar(
        &self,
        context: &mut LoadContext<'_>,
        name: &str,
    ) -> Result<Sidecar, SidecarError> {
        let path = resolve_sidecar(context.path(), name)
            .ok_or_else(|| SidecarError::Outside(name.into()))?;
        // The processor would wait for the very file that it is making.
        if path == *context.path() {
            return Err(SidecarError::Itself(path));
        }
        let read = match &self.unprocessed {
            Some(server) => read_unprocessed(server, context, &path).await,
            None => context.read_asset_bytes(&path).await.map(|bytes| Sidecar {
                bytes,
                is_shipped: true,
            }),
        };
        let read = read.and_then(|file| match is_web_page(&file.bytes) {
            true => Err(AssetReaderError::NotFound(path.path().into()).into()),
            false => Ok(file),
        });
        read.map_err(|cause| SidecarError::Read(path, Box::new(cause)))
    }
}

async fn read_unprocessed(
    server: &AssetServer,
    context: &mut LoadContext<'_>,
    path: &AssetPath<'static>,
) -> Result<Sidecar, ReadAssetBytesError> {
    let mut bytes = Vec::new();
    let source = server.get_source(path.source())?.reader();
    let mut reader = source.read(path.path()).await?;
    reader
        .read_to_end(&mut bytes)
        .await
        .map_err(AssetReaderError::from)?;
    // The second read records the dependency. It waits for the processor, which never finishes a
    // file that it ignores, nor two models that name each other. So those are left out.
    let extension = path.get_extension().map(str::to_lowercase);
    let is_model = |it: &str| ["glb", "gltf", "obj", "ply", "stl", "ron"].contains(&it);
    let meta = source.read_meta_bytes(path.path()).await.ok();
    let meta = meta.and_then(|bytes| ron::de::from_bytes::<AssetMetaMinimal>(&bytes).ok());
    let is_shipped = extension.is_some_and(|it| !is_model(&it))
        && !meta.is_some_and(|it| matches!(it.asset, AssetActionMinimal::Ignore))
        && context.read_asset_bytes(path).await? == bytes;
    Ok(Sidecar { bytes, is_shipped })
}

/// Stands for a file whose content only other loaders read.
#[derive(Asset, TypePath)]
pub struct RawFile;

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
