//! Bakes terrains when the asset processor imports them.

use super::loader::{TerrainLoader, TerrainSourceError, read_field, read_settings};
use crate::{
    plugin::{
        assets::{BakeTicket, Baker, processor::write_output, sidecar::SidecarReader},
        events::LodError,
    },
    terrain::HeightField,
};
use bevy::{
    asset::{
        AssetLoader, LoadContext,
        io::{Reader, Writer},
        processor::{Process, ProcessContext, ProcessError},
    },
    prelude::*,
    tasks::AsyncComputeTaskPool,
};
use std::sync::Arc;

pub fn register_processor(app: &mut App, sidecars: SidecarReader, baker: Baker) {
    app.init_asset::<TerrainInput>()
        .register_asset_loader(TerrainInputLoader(sidecars))
        .register_asset_processor(TerrainProcessor(baker))
        .set_default_asset_processor::<TerrainProcessor>("terrain.ron");
}

/// The default processor of `.terrain.ron` files. It has no settings beside the file's own.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
struct TerrainProcessor(Baker);

impl Process for TerrainProcessor {
    type Settings = ();
    type OutputLoader = TerrainLoader;

    async fn process(
        &self,
        context: &mut ProcessContext<'_>,
        _: &(),
        writer: &mut Writer,
    ) -> Result<(), ProcessError> {
        let input = context
            .load_source_asset::<TerrainInputLoader>(&())
            .await?
            .take::<TerrainInput>();
        let field = match input.expect("the loader's own asset type") {
            TerrainInput::Field(field) => field,
            TerrainInput::World(ron) => return write_output(context, writer, &ron).await,
        };
        let bake = self.0.clone().bake(Arc::new(field), BakeTicket::urgent());
        let encode = async { Ok::<_, LodError>(bake.await?.to_bytes()) };
        let baked = AsyncComputeTaskPool::get().spawn(encode).await;
        let bytes = baked.map_err(|cause| ProcessError::AssetTransformError(cause.into()))?;
        write_output(context, writer, &bytes).await
    }
}

#[derive(Asset, TypePath)]
enum TerrainInput {
    Field(HeightField),
    /// Its RON, which ships as it is. A game bakes the tiles that it comes near.
    World(Vec<u8>),
}

/// Only a loader can read the height maps so that a change to them processes the terrain again.
#[derive(TypePath)]
struct TerrainInputLoader(SidecarReader);

impl AssetLoader for TerrainInputLoader {
    type Asset = TerrainInput;
    type Settings = ();
    type Error = TerrainSourceError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<TerrainInput, TerrainSourceError> {
        let mut ron = Vec::new();
        reader.read_to_end(&mut ron).await?;
        let settings = read_settings(&ron)?;
        Ok(match settings.grid {
            Some(_) => TerrainInput::World(ron),
            None => TerrainInput::Field(read_field(&settings, context, &self.0).await?),
        })
    }
}
