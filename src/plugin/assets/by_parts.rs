//! Reads ranges of a `.pmesh` that is too large to keep, through its asset source.

use crate::{pmesh::clusters::ReadRange, progressive::SharedBytes};
use bevy::{
    asset::{AssetPath, AssetServerMode},
    prelude::*,
    tasks::futures_lite::{AsyncReadExt, AsyncSeekExt, io},
};
use std::{ops::Range, pin::Pin};

pub(super) struct AssetFile {
    pub server: AssetServer,
    pub path: AssetPath<'static>,
}

impl AssetFile {
    /// It opens the file each time, so that it holds no lock on it.
    async fn read_bytes(&self, range: Range<u64>) -> io::Result<SharedBytes> {
        let source = self.server.get_source(self.path.source());
        let source = source.map_err(io::Error::other)?;
        let files = match self.server.mode() {
            AssetServerMode::Unprocessed => source.reader(),
            AssetServerMode::Processed => source.processed_reader().map_err(io::Error::other)?,
        };
        let file = files.read(self.path.path()).await;
        let mut file = file.map_err(io::Error::other)?;
        match file.seekable() {
            Ok(file) => file.seek(io::SeekFrom::Start(range.start)).await?,
            Err(_) => io::copy((&mut file).take(range.start), io::sink()).await?,
        };
        let mut bytes = Vec::new();
        let mut rest = file.take(range.end - range.start);
        rest.read_to_end(&mut bytes).await?;
        Ok(SharedBytes::new(bytes.into()))
    }
}

impl ReadRange for AssetFile {
    fn read(
        &self,
        range: Range<u64>,
    ) -> Pin<Box<dyn Future<Output = io::Result<SharedBytes>> + Send + '_>> {
        Box::pin(self.read_bytes(range))
    }
}
