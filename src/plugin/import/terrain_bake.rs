//! Bakes terrains, at import and in the background.

use super::{
    background::off_thread,
    sidecar::{Siblings, SidecarError},
    terrain::TerrainLoader,
};
use crate::{
    bake::bake_terrain,
    formats::{ContentError, HeightMapError, content::decode_text},
    plugin::runtime::{LodError, LodEvent, LodFailure, Terrain, TerrainWork},
    terrain::{HeightField, TerrainError, TerrainSettings},
};
use bevy::{
    asset::{
        AssetLoader, AsyncWriteExt, LoadContext,
        io::{AssetWriterError, Reader, Writer},
        processor::{Process, ProcessContext, ProcessError},
    },
    platform::collections::HashMap,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};

/// Why a `.terrain.ron` gives no heights.
#[derive(Debug, thiserror::Error)]
pub enum SourceError {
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

pub(super) async fn read_field(
    ron: &[u8],
    context: &mut LoadContext<'_>,
    siblings: &Siblings,
) -> Result<HeightField, SourceError> {
    let settings = TerrainSettings::from_ron(&decode_text(ron)?)?;
    let mut files = Vec::new();
    for name in settings.files().map(str::to_owned).collect::<Vec<_>>() {
        files.push(siblings.read(context, &name).await?);
    }
    Ok(HeightField::read(&settings, &files)?)
}

/// The default processor of `.terrain.ron` files. It has no settings beside the file's own.
#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct TerrainProcessor;

impl Process for TerrainProcessor {
    type Settings = ();
    type OutputLoader = TerrainLoader;

    async fn process(
        &self,
        context: &mut ProcessContext<'_>,
        _: &(),
        writer: &mut Writer,
    ) -> Result<(), ProcessError> {
        let heights = context
            .load_source_asset::<HeightsLoader>(&())
            .await?
            .take::<Heights>();
        let Heights(field) = heights.expect("the loader's own asset type");
        let baked =
            off_thread(move |progress| bake_terrain(field, progress).map(|baked| baked.to_bytes()))
                .await;
        let bytes = baked.map_err(|cause| ProcessError::AssetTransformError(cause.into()))?;
        let failed = |cause| ProcessError::AssetWriterError {
            path: context.path().clone(),
            err: AssetWriterError::Io(cause),
        };
        writer.write_all(&bytes).await.map_err(failed)
    }
}

#[derive(Asset, TypePath)]
pub(super) struct Heights(HeightField);

#[derive(TypePath)]
pub(super) struct HeightsLoader(pub Siblings);

impl AssetLoader for HeightsLoader {
    type Asset = Heights;
    type Settings = ();
    type Error = SourceError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<Heights, SourceError> {
        let mut ron = Vec::new();
        reader.read_to_end(&mut ron).await?;
        Ok(Heights(read_field(&ron, context, &self.0).await?))
    }
}

/// Bakes each terrain that came as heights alone. Dropping or replacing the asset stops its bake.
pub(super) fn bake_terrains(
    terrains: Res<Assets<Terrain>>,
    mut events: MessageReader<AssetEvent<Terrain>>,
    mut work: ResMut<TerrainWork>,
    (server, mut news): (Res<AssetServer>, MessageWriter<LodEvent>),
    mut bakes: Local<HashMap<AssetId<Terrain>, Task<Result<(), LodError>>>>,
) {
    for event in events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        bakes.remove(&id);
        if let Some(terrain) = terrains
            .get(id)
            .filter(|terrain| terrain.baked().is_none())
            .cloned()
        {
            let bake = off_thread(move |progress| {
                bake_terrain(terrain.field().clone(), progress)
                    .map(|baked| terrain.set_baked(baked))
            });
            bakes.insert(id, AsyncComputeTaskPool::get().spawn(bake));
        }
    }
    bakes.retain(|&id, task| {
        let Some(result) = check_ready(task) else {
            return true;
        };
        let event = LodEvent::new(id.untyped(), result.map_err(LodFailure::new), &server);
        if let Err(cause) = &event.result {
            let name = event
                .path
                .as_ref()
                .map_or_else(|| format!("terrain {id}"), ToString::to_string);
            warn!("{name} is not drawn: {cause}");
        }
        news.write(event);
        false
    });
    work.status.bakes = bakes.len();
}
