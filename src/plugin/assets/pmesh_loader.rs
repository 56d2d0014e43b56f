//! The loader of `.pmesh` files. A slow load shows previews, as [`stream`](super::stream) describes.

use super::{
    progressive_mesh::ProgressiveMesh,
    scene::SceneBuilder,
    stream::{HandleSource, OpenedStreams, PmeshLoadError, Preview, insert_asset},
};
use crate::pmesh::StreamDecoder;
use bevy::{
    asset::{AssetLoader, AssetPath, LoadContext, io::Reader},
    prelude::*,
};

pub(super) const EXTENSIONS: &[&str] = &["pmesh", "PMESH"];

#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
#[cfg_attr(target_family = "wasm", allow(dead_code))]
pub(super) struct PmeshLoader {
    pub scenes: SceneBuilder,
    pub streams: OpenedStreams,
    pub server: AssetServer,
    /// A file of more bytes is read by parts.
    pub memory_limit: usize,
}

impl PmeshLoader {
    #[cfg(not(target_family = "wasm"))]
    fn decoder(&self, path: AssetPath<'static>) -> StreamDecoder {
        let server = self.server.clone();
        let file = std::sync::Arc::new(super::by_parts::AssetFile { server, path });
        StreamDecoder::by_parts(self.memory_limit as u64, file)
    }

    /// On the web, Bevy fetches all of a file each time that it is opened.
    #[cfg(target_family = "wasm")]
    fn decoder(&self, _: AssetPath<'static>) -> StreamDecoder {
        StreamDecoder::default()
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
            let (first, groups) = scenes.add_baked(preview, &name, scene);
            let (path, queue) = (path.clone(), scenes.queue.clone());
            preview.queue(move |world: &mut World| {
                let root = world.resource::<AssetServer>().get_handle(path);
                if let Some((root, first)) = root.zip(first) {
                    insert_asset(world, &root, first);
                }
                queue.send(groups);
            });
        };
        let decoder = self.decoder(path.clone());
        let scene = stream.read(&name, reader, decoder, context, show).await?;
        let (first, groups) = scenes.add_baked(context, &name, scene);
        stream.withdraw_preview().await;
        scenes.queue.send(groups);
        first.ok_or(PmeshLoadError::NoMesh)
    }

    fn extensions(&self) -> &[&str] {
        EXTENSIONS
    }
}
