//! A `.pmesh` whose bytes the game brings itself.

use super::{
    scene::SceneBuilder,
    stream::{Handles, Preview, Watches},
};
use crate::plugin::runtime::{LodError, LodEvent, LodFailure, ProgressiveMesh};
use async_channel::{Receiver, Sender};
use bevy::{
    asset::AssetHandleProvider,
    prelude::*,
    tasks::{
        AsyncComputeTaskPool,
        futures_lite::{AsyncRead, Stream},
    },
    utils::TypeIdMap,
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
    watches: Watches,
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
    pub(super) fn new(world: &World, scenes: SceneBuilder, watches: Watches) -> Self {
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
            watches,
            providers: providers.into_iter().flatten().collect(),
        }
    }

    /// A feed for one file. Warnings call it `name`.
    pub fn open(&self, name: impl Into<String>) -> MeshFeed {
        let (name, scenes) = (name.into(), self.scenes.clone());
        let (bytes, pieces) = async_channel::unbounded();
        let mut handles = Reserved(self.providers.clone(), Vec::new());
        let (mesh, scene) = (handles.handle("Mesh0"), handles.handle("Scene0"));
        handles.1 = vec![
            ("Mesh0", mesh.clone().untyped()),
            ("Scene0", scene.clone().untyped()),
        ];
        let (mut stream, asset) = (self.watches.open(None), mesh.id().untyped());
        let receive = async move {
            let show = |preview: &mut Preview<Reserved>, scene| {
                let (_, entries) = scenes.add_baked(preview, &name, scene);
                let arrivals = scenes.arrivals.clone();
                preview.then(move |_: &mut World| {
                    entries.into_iter().for_each(|entry| arrivals.send(entry));
                });
            };
            let reader = Pieces(Box::pin(pieces), Cursor::default());
            let read = stream.read(&name, reader, &mut handles, &show).await;
            stream.show(&mut handles, |preview| match read {
                Ok(scene) => show(preview, scene),
                Err(cause) => {
                    warn!("{name} is not drawn: {cause}");
                    let failure = Err(LodFailure::new(LodError::File(cause.into())));
                    preview.then(move |world: &mut World| {
                        world.write_message(LodEvent::new(asset, failure, world.resource()));
                    });
                }
            });
        };
        AsyncComputeTaskPool::get().spawn(receive).detach();
        MeshFeed { bytes, mesh, scene }
    }
}

/// New handles, but for the labels whose handles the game has been given.
struct Reserved(
    TypeIdMap<AssetHandleProvider>,
    Vec<(&'static str, UntypedHandle)>,
);

impl Handles for Reserved {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A> {
        let given = self.1.iter().find(|(given, _)| *given == label);
        let new = || Some(self.0.get(&TypeId::of::<A>())?.reserve_handle());
        (given.map(|(_, handle)| handle.clone()).or_else(new))
            .map_or_else(Handle::default, UntypedHandle::typed)
    }
}

/// The pieces of a feed as one reader, with the piece in hand.
struct Pieces(Pin<Box<Receiver<Vec<u8>>>>, Cursor<Vec<u8>>);

impl AsyncRead for Pieces {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<std::io::Result<usize>> {
        while self.1.position() == self.1.get_ref().len() as u64 {
            match ready!(self.0.as_mut().poll_next(context)) {
                Some(piece) => self.1 = Cursor::new(piece),
                None => break,
            }
        }
        Poll::Ready(self.1.read(buffer))
    }
}
