//! The loader of `.terrain.ron` files and of baked terrains.

use super::{
    Terrain,
    world::{MapError, open_world},
};
#[cfg(feature = "bake")]
use crate::{
    formats::HeightMapError,
    plugin::assets::sidecar::{SidecarError, SidecarReader},
    terrain::HeightField,
};
use crate::{
    formats::{ContentError, check_content, decode_text},
    plugin::background,
    pmesh::{DecodeError, container::has_magic},
    terrain::{BakedTerrain, TerrainError, TerrainSettings},
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};

/// Takes `.terrain.ron`, processed or not, and any baked terrain that is loaded as a [`Terrain`].
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub struct TerrainLoader(pub AssetServer);

impl AssetLoader for TerrainLoader {
    type Asset = Terrain;
    type Settings = ();
    type Error = TerrainSourceError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<Terrain, TerrainSourceError> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        check_content(&bytes)?;
        if has_magic(&bytes) || context.path().get_extension() == Some("pmesh") {
            // The pool that loads all assets cannot spare the time that a large terrain's heights take.
            let decode = background::spawn(async move { BakedTerrain::open(&bytes) });
            return Ok(decode.await?.into());
        }
        let settings = read_settings(&bytes)?;
        if settings.grid.is_some() {
            return open_world(self.0.clone(), context.path().clone_owned(), settings).await;
        }
        #[cfg(feature = "bake")]
        return Ok(
            Terrain::new(read_field(&settings, context, &default()).await?).with_cached(true),
        );
        #[cfg(not(feature = "bake"))]
        Err(MapError::BakeFeatureOff(settings.heightmap).into())
    }

    fn extensions(&self) -> &[&str] {
        &["terrain.ron", "terrain.pmesh"]
    }
}

/// Why a file gives no terrain.
#[derive(Debug, thiserror::Error)]
pub enum TerrainSourceError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Content(#[from] ContentError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error(transparent)]
    Settings(#[from] TerrainError),
    #[cfg(feature = "bake")]
    #[error("its height map cannot be read: {0}")]
    Unreadable(#[from] SidecarError),
    #[cfg(feature = "bake")]
    #[error(transparent)]
    HeightMap(#[from] HeightMapError),
    #[error(transparent)]
    Map(#[from] MapError),
    #[error("none of its first height maps can be read, to learn their size: {0}")]
    NoMap(MapError),
}

pub(super) fn read_settings(ron: &[u8]) -> Result<TerrainSettings, TerrainSourceError> {
    Ok(TerrainSettings::from_ron(&decode_text(ron)?)?)
}

/// Reads the height maps that a `.terrain.ron` names.
#[cfg(feature = "bake")]
pub(super) async fn read_field(
    settings: &TerrainSettings,
    context: &mut LoadContext<'_>,
    sidecars: &SidecarReader,
) -> Result<HeightField, TerrainSourceError> {
    let mut files = Vec::new();
    for name in settings.files().map(str::to_owned).collect::<Vec<_>>() {
        files.push(sidecars.read(context, &name).await?);
    }
    let warn = |warning| warn!("{}: {warning}", context.path());
    Ok(HeightField::read_and_warn(settings, &files, warn)?)
}
