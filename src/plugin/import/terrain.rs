//! Terrains: the loader of `.terrain.ron` and of baked terrains, the processor, and bakes of heights from code.

use crate::{
    formats::{ContentError, content::check_content},
    plugin::runtime::Terrain,
    pmesh::DecodeError,
    terrain::BakedTerrain,
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
    tasks::AsyncComputeTaskPool,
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
    Source(#[from] super::terrain_bake::SourceError),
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
            return Ok(Terrain::new(
                super::terrain_bake::read_field(&bytes, context, &default()).await?,
            ));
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
