//! The loader of `.pmesh` files. A slow load shows previews, as [`stream`](super::stream) describes.

use super::{
    progressive_mesh::ProgressiveMesh,
    scene::SceneBuilder,
    stream::{HandleSource, OpenedStreams, PmeshLoadError, Preview, insert_asset},
};
use crate::{plugin::background::in_slices, pmesh::StreamDecoder};
use bevy::{
    asset::{AssetLoader, AssetPath, LoadContext, io::Reader},
    prelude::*,
    tasks::futures_lite::{AsyncRead, io},
};
use std::sync::Arc;

pub(super) const EXTENSIONS: &[&str] = &["pmesh", "PMESH"];

#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct PmeshLoader {
    pub scenes: SceneBuilder,
    pub streams: OpenedStreams,
    #[cfg_attr(target_family = "wasm", expect(dead_code))]
    pub server: AssetServer,
    /// A file of more bytes is read by parts.
    pub memory_limit: usize,
}

impl PmeshLoader {
    /// The decoder, and what it is to read.
    #[cfg(not(target_family = "wasm"))]
    async fn open<'a>(
        &self,
        path: AssetPath<'static>,
        reader: &'a mut dyn Reader,
    ) -> io::Result<(StreamDecoder, impl AsyncRead + Unpin + 'a)> {
        let server = self.server.clone();
        let file = Arc::new(super::by_parts::AssetFile { server, path });
        Ok((
            StreamDecoder::by_parts(self.memory_limit as u64, file),
            reader,
        ))
    }

    /// In a browser Bevy fetches all of a file each time that it is opened, so its parts are read from memory.
    #[cfg(target_family = "wasm")]
    async fn open(
        &self,
        _: AssetPath<'static>,
        reader: &mut dyn Reader,
    ) -> io::Result<(StreamDecoder, impl AsyncRead + Unpin + use<>)> {
        /// Making the full-detail mesh of a larger file would stop the page for too long.
        const MAX_WHOLE_BYTES: usize = 4 << 20;
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        let bytes = Arc::<[u8]>::from(bytes);
        let file = Arc::new(crate::progressive::SharedBytes::new(bytes.clone()));
        let limit = self.memory_limit.min(MAX_WHOLE_BYTES);
        Ok((
            StreamDecoder::by_parts(limit as u64, file),
            io::Cursor::new(bytes),
        ))
    }
}

impl HandleSource for LoadContext<'_> {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A> {
        self.get_label_handle(label.to_owned())
    }
}

impl AssetLoader for PmeshLoader {
    type Asset = ProgressiveMesh;
    type Settings = ();
    type Error = PmeshLoadError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<ProgressiveMesh, PmeshLoadError> {
        let Self {
            scenes, streams, ..
        } = self;
        let path = context.path().clone();
        let name = path.to_string();
        let mut stream = streams.open(Some(path.clone()));
        let show = |preview: &mut Preview<LoadContext>, scene| {
            let (first, groups) = scenes.add_preview(preview, &name, scene);
            let (path, queue) = (path.clone(), scenes.queue.clone());
            preview.queue(move |world: &mut World| {
                let root = world.resource::<AssetServer>().get_handle(path);
                if let Some((root, first)) = root.zip(first) {
                    insert_asset(world, &root, first);
                }
                queue.send(groups);
            });
        };
        let (decoder, reader) = self.open(path.clone(), reader).await?;
        let scene = in_slices(stream.read(&name, reader, decoder, context, show)).await?;
        let (first, groups) = in_slices(scenes.add_baked(context, &name, scene)).await;
        stream.withdraw_preview().await;
        scenes.queue.send(groups);
        first.ok_or(PmeshLoadError::NoMesh)
    }

    fn extensions(&self) -> &[&str] {
        EXTENSIONS
    }
}
