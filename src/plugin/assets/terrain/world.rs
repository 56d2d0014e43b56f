//! Reads the height maps of a world from its asset source, whenever a camera needs one.

use super::{Terrain, loader::TerrainSourceError};
#[cfg(feature = "bake")]
use crate::{
    formats::{HeightMapError, read_mask},
    terrain::HeightField,
};
use crate::{
    plugin::assets::sidecar::{is_absent, is_web_page, resolve_sidecar},
    pmesh::{DecodeError, container::has_magic},
    terrain::{BakedTerrain, EditableTerrain, MapFuture, MapReader, TerrainSettings, WorldMap},
};
use bevy::{
    asset::{AssetPath, AssetServerMode},
    prelude::*,
};
use std::sync::{Arc, Once};

/// Without a `size`, so many maps are tried for theirs.
const MAX_TRIES: usize = 1024;

/// Why one height map of a world gives no ground. Each names its file.
#[derive(Debug, thiserror::Error)]
pub enum MapError {
    #[error("{0:?} lies outside the assets")]
    Outside(String),
    #[error("{0}: {1}")]
    Read(String, Box<dyn std::error::Error + Send + Sync>),
    #[error("{0} does not exist")]
    NotFound(String),
    #[error("{0}: {1}")]
    Baked(String, DecodeError),
    #[error("{file}: it has {} × {} samples, not {} × {}", actual.x, actual.y, expected.x, expected.y)]
    WrongSize {
        file: String,
        actual: UVec2,
        expected: UVec2,
    },
    #[cfg(feature = "bake")]
    #[error(transparent)]
    HeightMap(#[from] HeightMapError),
    #[cfg(not(feature = "bake"))]
    #[error("{0} is not baked, and the `bake` feature is off")]
    BakeFeatureOff(String),
}

struct AssetMapReader {
    server: AssetServer,
    /// Of the `.terrain.ron`.
    path: AssetPath<'static>,
    settings: TerrainSettings,
    /// The maps are alike, so the warnings of one stand for all.
    #[cfg_attr(not(feature = "bake"), expect(dead_code))]
    warned: Once,
}

/// Unless the settings give the maps' `size`, it is that of the first which can be read. So is the cell
/// size, if they ask for the files' own.
pub(super) async fn open_world(
    server: AssetServer,
    path: AssetPath<'static>,
    settings: TerrainSettings,
) -> Result<Terrain, TerrainSourceError> {
    let mut reader = AssetMapReader {
        server,
        path,
        settings,
        warned: Once::new(),
    };
    let size = match reader.settings.size {
        Some(size) if !reader.settings.file_cell_size => size.into(),
        _ => {
            let first = reader
                .first_map()
                .await
                .map_err(TerrainSourceError::NoMap)?;
            if reader.settings.file_cell_size {
                reader.settings.cell_size = first.field.cell_size();
            }
            first.field.cells().as_uvec2() + 1
        }
    };
    reader.settings.size = Some(size.into());
    let settings = reader.settings.clone();
    Ok(Terrain::of(EditableTerrain::world(
        &settings, size, reader,
    )?))
}

impl MapReader for AssetMapReader {
    fn read(&self, map: UVec2) -> MapFuture<'_> {
        Box::pin(async move {
            let report = |cause: &MapError| warn!("{} has a gap: {cause}", self.path);
            self.read_map(map).await.inspect_err(report).ok()
        })
    }
}

impl AssetMapReader {
    async fn first_map(&self) -> Result<WorldMap, MapError> {
        let grid = self.settings.grid.clone().unwrap_or_default();
        let maps =
            (0..grid.rows).flat_map(|row| (0..grid.columns).map(move |x| UVec2::new(x, row)));
        let mut found = self.read_map(UVec2::ZERO).await;
        for map in maps.take(MAX_TRIES).skip(1) {
            if found.is_ok() {
                break;
            }
            found = self.read_map(map).await.or(found);
        }
        found
    }

    async fn read_map(&self, map: UVec2) -> Result<WorldMap, MapError> {
        let file = self.file_of(&self.settings.heightmap, map);
        let bytes = self.read_file(&file).await?;
        let read: WorldMap = if has_magic(&bytes) {
            let baked =
                BakedTerrain::open(&bytes).map_err(|cause| MapError::Baked(file.clone(), cause));
            let BakedTerrain { field, .. } = baked?;
            Arc::unwrap_or_clone(field).into()
        } else {
            self.decode(&file, &bytes)?
        };
        let actual = read.field.cells().as_uvec2() + 1;
        match self.settings.size.map(UVec2::from) {
            Some(expected) if expected != actual => Err(MapError::WrongSize {
                file,
                actual,
                expected,
            }),
            _ => self.with_mask(read, map).await,
        }
    }

    #[cfg(feature = "bake")]
    fn decode(&self, file: &str, bytes: &[u8]) -> Result<WorldMap, MapError> {
        let settings = TerrainSettings {
            heightmap: file.into(),
            holes: None,
            grid: None,
            ..self.settings.clone()
        };
        let mut warnings = Vec::new();
        let field = HeightField::read_and_warn(&settings, &[bytes], |it| warnings.push(it))?;
        if !warnings.is_empty() {
            let warn = |warning| warn!("{}: {file}: {warning}", self.path);
            self.warned
                .call_once(|| warnings.into_iter().for_each(warn));
        }
        Ok(field.into())
    }

    #[cfg(not(feature = "bake"))]
    fn decode(&self, file: &str, _: &[u8]) -> Result<WorldMap, MapError> {
        Err(MapError::BakeFeatureOff(file.into()))
    }

    /// A map that has no mask has no holes.
    async fn with_mask(&self, read: WorldMap, map: UVec2) -> Result<WorldMap, MapError> {
        let Some(pattern) = &self.settings.holes else {
            return Ok(read);
        };
        let file = self.file_of(pattern, map);
        match self.read_file(&file).await {
            Err(MapError::NotFound(_)) => Ok(read),
            Err(cause) => Err(cause),
            #[cfg(feature = "bake")]
            Ok(bytes) => Ok(WorldMap {
                holes: read_mask(&file, &bytes, &self.settings, read.field.grid)?,
                ..read
            }),
            #[cfg(not(feature = "bake"))]
            Ok(_) => Err(MapError::BakeFeatureOff(file)),
        }
    }

    fn file_of(&self, pattern: &str, map: UVec2) -> String {
        let grid = self.settings.grid.as_ref();
        let file = grid.and_then(|grid| grid.path(pattern, map.x, map.y));
        file.unwrap_or_else(|| pattern.into())
    }

    async fn read_file(&self, file: &str) -> Result<Vec<u8>, MapError> {
        let path =
            resolve_sidecar(&self.path, file).ok_or_else(|| MapError::Outside(file.into()))?;
        let failed = |cause| MapError::Read(file.into(), cause);
        let source = self.server.get_source(path.source());
        let source = source.map_err(|cause| failed(cause.into()))?;
        let reader = match self.server.mode() {
            AssetServerMode::Unprocessed => source.reader(),
            AssetServerMode::Processed => source
                .processed_reader()
                .map_err(|cause| failed(cause.into()))?,
        };
        let mut reader = reader
            .read(path.path())
            .await
            .map_err(|cause| match cause {
                cause if is_absent(&cause) => MapError::NotFound(file.into()),
                cause => failed(cause.into()),
            })?;
        let mut bytes = Vec::new();
        reader
            .read_to_end(&mut bytes)
            .await
            .map_err(|cause| failed(cause.into()))?;
        if is_web_page(&bytes) {
            return Err(MapError::NotFound(file.into()));
        }
        Ok(bytes)
    }
}
