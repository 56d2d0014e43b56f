//! Streams a `.pmesh` whose bytes the game supplies itself, and not through an asset source.

use super::{
    progressive_mesh::ProgressiveMesh,
    scene::SceneBuilder,
    stream::{HandleSource, OpenedStreams, Preview},
};
use crate::plugin::{
    background,
    compat::TypeIdMap,
    events::{LodError, LodEvent, LodFailure},
};
use async_channel::{Receiver, Sender};
use bevy::{
    asset::AssetHandleProvider,
    prelude::*,
    tasks::futures_lite::{AsyncRead, Stream},
};
use std::{
    any::TypeId,
    io::{Cursor, Read},
    pin::Pin,
    task::{Context, Poll, ready},
};

/// Opens [`MeshFeed`]s. It can be cloned, and sent to another thread.
#[derive(Resource, Clone)]
pub struct MeshFeeds {
    scenes: SceneBuilder,
    streams: OpenedStreams,
    providers: TypeIdMap<AssetHandleProvider>,
}

/// Takes the bytes of a `.pmesh` as they come, from a game's own network code.
///
/// The base mesh draws as soon as it is there, and detail blends in as more follows. Decoding is done
/// in the background. If the feed is dropped early, what has arrived stays, with one warning.
pub struct MeshFeed {
    bytes: Sender<Vec<u8>>,
    mesh: Handle<ProgressiveMesh>,
    scene: Handle<WorldAsset>,
}

impl MeshFeed {
    /// The next bytes of the file, in pieces of any size. It never waits.
    pub fn push(&self, bytes: impl Into<Vec<u8>>) {
        self.bytes.try_send(bytes.into()).ok();
    }

    /// The file's first mesh, for a [`ProgressiveMesh3d`](crate::ProgressiveMesh3d).
    pub fn mesh(&self) -> Handle<ProgressiveMesh> {
        self.mesh.clone()
    }

    /// All its meshes with their transforms and materials, for a `WorldAssetRoot`.
    pub fn scene(&self) -> Handle<WorldAsset> {
        self.scene.clone()
    }
}

impl MeshFeeds {
    pub(super) fn new(world: &World, scenes: SceneBuilder, streams: OpenedStreams) -> Self {
        fn provider<A: Asset>(world: &World) -> Option<(TypeId, AssetHandleProvider)> {
            let assets = world.get_resource::<Assets<A>>()?;
            Some((TypeId::of::<A>(), assets.get_handle_provider()))
        }
        let providers = [
            provider::<ProgressiveMesh>(world),
            provider::<Mesh>(world),
            provider::<StandardMaterial>(world),
            provider::<WorldAsset>(world),
        ];
        Self {
            scenes,
            streams,
            providers: providers.into_iter().flatten().collect(),
        }
    }

    /// A feed for one file. Warnings call it `name`.
    pub fn open(&self, name: impl Into<String>) -> MeshFeed {
        let name = name.into();
        let scenes = self.scenes.clone();
        let (bytes, chunks) = async_channel::unbounded();
        let mut handles = FeedHandles {
            providers: self.providers.clone(),
            given: Vec::new(),
        };
        let (mesh, scene) = (handles.handle("Mesh0"), handles.handle("Scene0"));
        handles.given = vec![
            ("Mesh0", mesh.clone().untyped()),
            ("Scene0", scene.clone().untyped()),
        ];
        let mut stream = self.streams.open(None);
        let asset = mesh.id().untyped();
        let receive = async move {
            let show = |preview: &mut Preview<FeedHandles>, scene| {
                let (_, groups) = scenes.add_preview(preview, &name, scene);
                let queue = scenes.queue.clone();
                preview.queue(move |_: &mut World| queue.send(groups));
            };
            let reader = ChannelReader {
                chunks: Box::pin(chunks),
                current: Cursor::default(),
            };
            let read = stream
                .read(&name, reader, default(), &mut handles, &show)
                .await;
            stream.show(&mut handles, |preview| match read {
                Ok(scene) => show(preview, scene),
                Err(cause) => {
                    warn!("{name} is not drawn: {cause}");
                    let failure = Err(LodFailure::new(LodError::Stream(cause.into())));
                    preview.queue(move |world: &mut World| {
                        world.write_message(LodEvent::new(asset, failure, world.resource()));
                    });
                }
            });
        };
        background::spawn(receive).detach();
        MeshFeed { bytes, mesh, scene }
    }
}

/// A feed has no path, so its labels' handles are reserved directly.
struct FeedHandles {
    providers: TypeIdMap<AssetHandleProvider>,
    /// The labels whose handles the game has been given.
    given: Vec<(&'static str, UntypedHandle)>,
}

impl HandleSource for FeedHandles {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A> {
        if let Some((_, handle)) = self.given.iter().find(|(given, _)| *given == label) {
            return handle.clone().typed();
        }
        let provider = self.providers.get(&TypeId::of::<A>());
        provider.map_or_else(Handle::default, |provider| {
            provider.reserve_handle().typed()
        })
    }
}

/// Reads the chunks that are pushed to a feed as one run of bytes.
struct ChannelReader {
    chunks: Pin<Box<Receiver<Vec<u8>>>>,
    current: Cursor<Vec<u8>>,
}

impl AsyncRead for ChannelReader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<std::io::Result<usize>> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match ready!(self.chunks.as_mut().poll_next(context)) {
                Some(chunk) => self.current = Cursor::new(chunk),
                None => break,
            }
        }
        Poll::Ready(self.current.read(buffer))
    }
}
