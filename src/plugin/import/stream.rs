//! Shows a `.pmesh` while it arrives.
//!
//! Bevy gives an app nothing of a file until its loader returns. So a slow load puts what it has so
//! far under the handles that its result will have, and the result then takes their place.

use super::scene::Shelf;
use crate::{
    mesh::Scene,
    plugin::runtime::ProgressiveMesh,
    pmesh::{Arrived, DecodeError, StreamDecoder},
};
use async_channel::{Receiver, Sender};
use bevy::{
    asset::AssetPath,
    platform::collections::HashMap,
    prelude::*,
    tasks::futures_lite::{AsyncRead, AsyncReadExt, future},
};
use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

/// A file that is there within this time, or within two frames, appears whole.
const PATIENCE: Duration = Duration::from_millis(100);
const READ_SIZE: usize = 1 << 18;

/// Why a `.pmesh` is not there, or not all of it.
#[derive(Debug, thiserror::Error)]
pub(super) enum PmeshError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Content(#[from] crate::formats::ContentError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("the file has no mesh")]
    NoMesh,
}

type Chores = Vec<Box<dyn FnOnce(&mut World) + Send>>;

/// Work for the app's thread. The sender is dropped once it is done.
type Errand = (Chores, Sender<()>);

/// The app's end of one stream.
pub(super) struct Watch {
    path: Option<AssetPath<'static>>,
    age: (Duration, u32),
    /// Whether it shows its parts: not over assets that are there already, nor beside another load.
    shows: Option<bool>,
    nudges: Sender<()>,
    errands: Receiver<Errand>,
}

/// The streams that are open.
#[derive(Resource, Clone, Default)]
pub(super) struct Watches(Arc<Mutex<Vec<Watch>>>);

impl Watches {
    pub fn open(&self, path: Option<AssetPath<'static>>) -> Stream {
        let (nudges, nudged) = async_channel::bounded(1);
        let (to_app, errands) = async_channel::unbounded();
        let watch = Watch {
            shows: path.is_none().then_some(true),
            path,
            age: default(),
            nudges,
            errands,
        };
        (self.0.lock().unwrap_or_else(PoisonError::into_inner)).push(watch);
        Stream {
            nudged,
            to_app,
            shown: HashMap::new(),
        }
    }
}

/// The reader's end.
pub(super) struct Stream {
    nudged: Receiver<()>,
    to_app: Sender<Errand>,
    /// By label. They are held so that each keeps its id until the end.
    shown: HashMap<String, UntypedHandle>,
}

/// Gives each label of a stream its handle.
pub(super) trait Handles {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A>;
}

/// Collects assets, to be put under their handles by the app's thread.
pub(super) struct Preview<'a, H> {
    handles: &'a mut H,
    shown: &'a mut HashMap<String, UntypedHandle>,
    chores: Chores,
}

impl<H> Preview<'_, H> {
    pub fn then(&mut self, chore: impl FnOnce(&mut World) + Send + 'static) {
        self.chores.push(Box::new(chore));
    }
}

impl<H: Handles> Shelf for Preview<'_, H> {
    fn put<A: Asset>(&mut self, label: String, asset: A) -> Handle<A> {
        // A scene that is replaced is spawned again, and only meshes grow.
        let grows = (&asset as &dyn std::any::Any).is::<Mesh>()
            || (&asset as &dyn std::any::Any).is::<ProgressiveMesh>();
        let handle = match self.shown.get(&label) {
            Some(handle) if !grows => return handle.clone().typed(),
            Some(handle) => handle.clone().typed(),
            None => self.handles.handle::<A>(&label),
        };
        self.shown.insert(label, handle.clone().untyped());
        let target = handle.clone();
        self.then(move |world: &mut World| insert(world, &target, asset));
        handle
    }
}

pub(super) fn insert<A: Asset>(world: &mut World, handle: &Handle<A>, asset: A) {
    if let Some(mut assets) = world.get_resource_mut::<Assets<A>>() {
        assets.insert(handle, asset).ok();
    }
}

impl Stream {
    /// Reads to the file's end, and calls `show` whenever the app asks and more levels are there.
    /// If the stream breaks off after the base meshes, it warns and returns what there is.
    pub async fn read<H: Handles>(
        &mut self,
        name: &str,
        mut reader: impl AsyncRead + Unpin,
        handles: &mut H,
        show: impl Fn(&mut Preview<H>, Scene<Arrived>),
    ) -> Result<Scene<Arrived>, PmeshError> {
        let (mut decoder, mut chunk) = (StreamDecoder::default(), vec![0; READ_SIZE]);
        let mut broken = None;
        while !decoder.has_ended() && broken.is_none() {
            let nudge = async {
                if self.nudged.recv().await.is_err() {
                    future::pending::<()>().await;
                }
                None
            };
            match future::or(nudge, async { Some(reader.read(&mut chunk).await) }).await {
                None => {
                    if let Some(scene) = decoder.new_levels() {
                        self.show(handles, |preview| show(preview, scene));
                    }
                }
                Some(Ok(0)) => break,
                Some(Ok(length)) => decoder.push(&chunk[..length]),
                Some(Err(cause)) if cause.kind() == std::io::ErrorKind::Interrupted => {}
                Some(Err(cause)) => broken = Some(PmeshError::Io(cause)),
            }
        }
        let unfit = crate::formats::content::check_content(decoder.bytes()).err();
        let (scene, fault) = match decoder.finish() {
            Ok(read) => read,
            Err(fault) => return Err(broken.or(unfit.map(Into::into)).unwrap_or(fault.into())),
        };
        if let Some(cause) = broken.or(fault.map(Into::into)) {
            warn!("{name} is drawn with the detail that has arrived: {cause}");
        }
        (!scene.meshes.is_empty())
            .then_some(scene)
            .ok_or(PmeshError::NoMesh)
    }

    pub fn show<H>(&mut self, handles: &mut H, fill: impl FnOnce(&mut Preview<H>)) {
        let mut preview = Preview {
            handles,
            shown: &mut self.shown,
            chores: Vec::new(),
        };
        fill(&mut preview);
        let chores = preview.chores;
        self.send(chores);
    }

    /// Takes the scene back, unseen, so that the loader's own arrives as a new asset and nothing is
    /// spawned again. It also waits out the last preview, which must not land on the result.
    pub async fn withdraw(&self) {
        if self.shown.is_empty() {
            return;
        }
        let scene = self
            .shown
            .get("Scene0")
            .cloned()
            .map(UntypedHandle::typed::<WorldAsset>);
        let remove = move |world: &mut World| {
            if let Some(scene) = scene {
                world
                    .resource_mut::<Assets<WorldAsset>>()
                    .remove_untracked(&scene);
            }
        };
        self.send(vec![Box::new(remove)]).recv().await.ok();
    }

    /// The channel closes when the chores are done.
    fn send(&self, chores: Chores) -> Receiver<()> {
        let (done, is_done) = async_channel::bounded(1);
        self.to_app.try_send((chores, done)).ok();
        is_done
    }
}

fn is_loaded(world: &World, path: &AssetPath<'static>) -> bool {
    fn has<A: Asset>(world: &World, path: AssetPath) -> bool {
        let handle = world.resource::<AssetServer>().get_handle::<A>(path);
        let assets = world.get_resource::<Assets<A>>();
        (handle.zip(assets)).is_some_and(|(handle, assets)| assets.contains(&handle))
    }
    has::<ProgressiveMesh>(world, path.clone())
        || has::<ProgressiveMesh>(world, path.clone().with_label("Mesh0"))
        || has::<Mesh>(world, path.clone().with_label("Mesh0/Primitive0"))
}

/// Asks slow streams for what they have, and puts that in the world.
pub(super) fn follow_streams(world: &mut World, mut open: Local<Vec<Watch>>) {
    let new = world.resource::<Watches>().0.lock();
    let new = std::mem::take(&mut *new.unwrap_or_else(PoisonError::into_inner));
    open.extend(new);
    let time = world.get_resource::<Time<Real>>();
    let elapsed = time.map_or(PATIENCE, |time| time.delta());
    let mut ended = Vec::new();
    open.retain(|watch| {
        let is_over = watch.errands.is_closed() && watch.errands.is_empty();
        ended.extend(watch.path.clone().filter(|_| is_over));
        !is_over
    });
    for index in 0..open.len() {
        let path = open[index].path.clone();
        let is_shown = |other: &Watch| other.path == path && other.shows == Some(true);
        let has_rival = open[index].shows.is_none() && open.iter().any(is_shown);
        let watch = &mut open[index];
        watch.age = (watch.age.0 + elapsed, watch.age.1.saturating_add(1));
        let is_slow = watch.age.0 >= PATIENCE && watch.age.1 > 2;
        match &path {
            Some(path) if ended.contains(path) => watch.shows = Some(false),
            Some(path) if is_slow && watch.shows.is_none() => {
                watch.shows = Some(!has_rival && !is_loaded(world, path));
            }
            _ => {}
        }
        let shows = watch.shows == Some(true);
        while let Ok((chores, _done)) = watch.errands.try_recv() {
            if shows {
                chores.into_iter().for_each(|chore| chore(world));
            }
        }
        if shows && is_slow {
            watch.nudges.try_send(()).ok();
        }
    }
}
