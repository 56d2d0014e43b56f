//! Bakes terrains when the asset processor imports them.

use super::{
    bake_queue::run_bake,
    processor::write_output,
    sidecar::SidecarReader,
    terrain_loader::{TerrainLoader, TerrainSourceError, read_field},
};
use crate::{bake::bake_terrain, terrain::HeightField};
use bevy::{
    asset::{
        AssetLoader, LoadContext,
        io::{Reader, Writer},
        processor::{Process, ProcessContext, ProcessError},
    },
    prelude::*,
};

pub(super) fn register(app: &mut App, sidecars: SidecarReader) {
    app.init_asset::<TerrainInput>()
        .register_asset_loader(TerrainInputLoader(sidecars))
        .register_asset_processor(TerrainProcessor)
        .set_default_asset_processor::<TerrainProcessor>("terrain.ron");
}

/// The default processor of `.terrain.ron` files. It has no settings beside the file's own.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
struct TerrainProcessor;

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
        let TerrainInput(field) = input.expect("the loader's own asset type");
        let baked =
            run_bake(move |progress| bake_terrain(field, progress).map(|baked| baked.to_bytes()))
                .await;
        let bytes = baked.map_err(|cause| ProcessError::AssetTransformError(cause.into()))?;
        write_output(context, writer, &bytes).await
    }
}

#[derive(Asset, TypePath)]
struct TerrainInput(HeightField);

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
        Ok(TerrainInput(read_field(&ron, context, &self.0).await?))
    }
}
