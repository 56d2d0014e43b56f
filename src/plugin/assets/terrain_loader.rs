//! The loader of `.terrain.ron` files and of baked terrains.

use super::terrain::Terrain;
use crate::{
    formats::{ContentError, check_content},
    pmesh::DecodeError,
    terrain::BakedTerrain,
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
    tasks::AsyncComputeTaskPool,
};
#[cfg(feature = "bake")]
use {
    super::sidecar::{SidecarError, SidecarReader},
    crate::{
        formats::{HeightMapError, decode_text},
        terrain::{HeightField, TerrainError, TerrainSettings},
    },
};

#[derive(Debug, thiserror::Error)]
pub enum TerrainLoadError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Content(#[from] ContentError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[cfg(feature = "bake")]
    #[error(transparent)]
    Source(#[from] TerrainSourceError),
}

/// Takes `.terrain.ron`, processed or not, and any baked terrain that is loaded as a [`Terrain`].
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub struct TerrainLoader;

impl AssetLoader for TerrainLoader {
    type Asset = Terrain;
    type Settings = ();
    type Error = TerrainLoadError;

    #[cfg_attr(not(feature = "bake"), expect(unused_variables))]
    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<Terrain, TerrainLoadError> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        check_content(&bytes)?;
        #[cfg(feature = "bake")]
        if !crate::pmesh::container::has_magic(&bytes)
            && context.path().get_extension() != Some("pmesh")
        {
            let field = read_field(&bytes, context, &default()).await?;
            return Ok(Terrain::new(field).with_cached(true));
        }
        // A large terrain takes many seconds to decode, which the pool that loads all assets cannot spare.
        let decode =
            AsyncComputeTaskPool::get().spawn(async move { BakedTerrain::from_bytes(&bytes) });
        Ok(decode.await?.into())
    }

    fn extensions(&self) -> &[&str] {
        &["terrain.ron", "terrain.pmesh"]
    }
}

/// Why a `.terrain.ron` gives no heights.
#[cfg(feature = "bake")]
#[derive(Debug, thiserror::Error)]
pub enum TerrainSourceError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Content(#[from] ContentError),
    #[error(transparent)]
    Settings(#[from] TerrainError),
    #[error("its height map cannot be read: {0}")]
    Unreadable(#[from] SidecarError),
    #[error(transparent)]
    HeightMap(#[from] HeightMapError),
}

/// Reads a `.terrain.ron`, and the height maps that it names.
#[cfg(feature = "bake")]
pub(super) async fn read_field(
    ron: &[u8],
    context: &mut LoadContext<'_>,
    sidecars: &SidecarReader,
) -> Result<HeightField, TerrainSourceError> {
    let settings = TerrainSettings::from_ron(&decode_text(ron)?)?;
    let mut files = Vec::new();
    for name in settings.files().map(str::to_owned).collect::<Vec<_>>() {
        files.push(sidecars.read(context, &name).await?);
    }
    Ok(HeightField::read(&settings, &files)?)
}
