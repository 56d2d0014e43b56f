//! Progressive loading: shows a `.pmesh` while it arrives.
//!
//! Bevy gives an app nothing of a file until its loader returns. So a slow load sends *previews*: it
//! puts what it has so far under the handles that its result will have, and the result then takes
//! their place. A [`StreamReader`] runs in the loader's task, and its [`StreamMonitor`] in the app.

use super::{progressive_mesh::ProgressiveMesh, scene::AssetSink};
use crate::{
    formats::{ContentError, check_content},
    mesh::Scene,
    plugin::background::HAS_THREADS,
    pmesh::{DecodeError, StreamDecoder, StreamedMesh},
    yielding::allow_pause,
};
use async_channel::{Receiver, Sender};
use bevy::{
    asset::AssetPath,
    platform::collections::HashMap,
    prelude::*,
    tasks::futures_lite::{AsyncRead, AsyncReadExt, future},
};
use std::{
    any::Any,
    io::ErrorKind,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

/// A file that loads within this time, or within this many frames, gets no preview and appears whole.
const PREVIEW_DELAY: Duration = Duration::from_millis(100);
const PREVIEW_DELAY_FRAMES: u32 = 2;
const READ_BYTES: usize = if HAS_THREADS { 1 << 18 } else { 1 << 15 };

/// Why a `.pmesh` is not there, or not all of it.
#[derive(Debug, thiserror::Error)]
pub(super) enum PmeshLoadError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Content(#[from] ContentError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("the file has no mesh")]
    NoMesh,
}

type WorldCommand = Box<dyn FnOnce(&mut World) + Send>;

/// Commands for the app to run in one frame.
struct CommandBatch {
    commands: Vec<WorldCommand>,
    /// Dropping it tells the sender that the batch has been dealt with.
    _done: Sender<()>,
}

/// Whether a stream's previews are put in the world.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PreviewMode {
    /// Until the load turns out to be slow.
    Undecided,
    Shown,
    /// The file's assets are there already, or another load of it shows them. In a browser, the whole file is there.
    Suppressed,
}

/// The app's end of one stream.
pub(super) struct StreamMonitor {
    /// `None` for a feed.
    path: Option<AssetPath<'static>>,
    age: Duration,
    age_in_frames: u32,
    mode: PreviewMode,
    preview_requests: Sender<()>,
    batches: Receiver<CommandBatch>,
}

/// The streams that have been opened since the last frame.
#[derive(Resource, Clone, Default)]
pub(super) struct OpenedStreams(Arc<Mutex<Vec<StreamMonitor>>>);

impl OpenedStreams {
    pub fn open(&self, path: Option<AssetPath<'static>>) -> StreamReader {
        let (request_sender, request_receiver) = async_channel::bounded(1);
        let (batch_sender, batch_receiver) = async_channel::unbounded();
        let monitor = StreamMonitor {
            // A feed has no loader, so even its whole file comes as a preview.
            mode: match path {
                Some(_) => PreviewMode::Undecided,
                None => PreviewMode::Shown,
            },
            path,
            age: Duration::ZERO,
            age_in_frames: 0,
            preview_requests: request_sender,
            batches: batch_receiver,
        };
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(monitor);
        StreamReader {
            preview_requests: request_receiver,
            batches: batch_sender,
            shown: HashMap::new(),
        }
    }

    fn take(&self) -> Vec<StreamMonitor> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The loader's end of one stream.
pub(super) struct StreamReader {
    preview_requests: Receiver<()>,
    batches: Sender<CommandBatch>,
    /// The handles of the previews, by label. They are held so that each keeps its id until the end.
    shown: HashMap<String, UntypedHandle>,
}

/// Gives each label of a stream its handle.
pub(super) trait HandleSource {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A>;
}

/// Collects the assets of one preview, for the app to put under their handles.
pub(super) struct Preview<'a, H> {
    handles: &'a mut H,
    shown: &'a mut HashMap<String, UntypedHandle>,
    commands: Vec<WorldCommand>,
}

impl<H> Preview<'_, H> {
    pub fn queue(&mut self, command: impl FnOnce(&mut World) + Send + 'static) {
        self.commands.push(Box::new(command));
    }
}

impl<H: HandleSource> AssetSink for Preview<'_, H> {
    fn add<A: Asset>(&mut self, label: String, asset: A) -> Handle<A> {
        // Only meshes differ between previews, and a scene that was replaced would be spawned again.
        let any: &dyn Any = &asset;
        let is_mesh = any.is::<Mesh>() || any.is::<ProgressiveMesh>();
        let handle = match self.shown.get(&label) {
            Some(handle) if !is_mesh => return handle.clone().typed(),
            Some(handle) => handle.clone().typed(),
            None => self.handles.handle::<A>(&label),
        };
        self.shown.insert(label, handle.clone().untyped());
        let target = handle.clone();
        self.queue(move |world: &mut World| insert_asset(world, &target, asset));
        handle
    }
}

pub(super) fn insert_asset<A: Asset>(world: &mut World, handle: &Handle<A>, asset: A) {
    if let Some(mut assets) = world.get_resource_mut::<Assets<A>>() {
        assets.insert(handle, asset).ok();
    }
}

enum ReaderEvent {
    PreviewRequested,
    Read(std::io::Result<usize>),
}

impl StreamReader {
    /// Reads to the file's end, and calls `fill_preview` whenever the app asks and more levels are there.
    /// If the stream breaks off after the base meshes, it warns and returns what there is.
    pub async fn read<H: HandleSource>(
        &mut self,
        name: &str,
        mut reader: impl AsyncRead + Unpin,
        mut decoder: StreamDecoder,
        handles: &mut H,
        fill_preview: impl Fn(&mut Preview<H>, Scene<StreamedMesh>),
    ) -> Result<Scene<StreamedMesh>, PmeshLoadError> {
        let mut buffer = vec![0; READ_BYTES];
        let mut io_error = None;
        while !decoder.has_ended() && io_error.is_none() {
            allow_pause().await;
            let request = async {
                if self.preview_requests.recv().await.is_err() {
                    future::pending::<()>().await;
                }
                ReaderEvent::PreviewRequested
            };
            let read = async { ReaderEvent::Read(reader.read(&mut buffer).await) };
            match future::or(request, read).await {
                ReaderEvent::PreviewRequested => {
                    if let Some(scene) = decoder.new_levels() {
                        self.show(handles, |preview| fill_preview(preview, scene));
                    }
                }
                ReaderEvent::Read(Ok(0)) => break,
                ReaderEvent::Read(Ok(length)) => decoder.push(&buffer[..length]),
                ReaderEvent::Read(Err(cause)) if cause.kind() == ErrorKind::Interrupted => {}
                ReaderEvent::Read(Err(cause)) => io_error = Some(PmeshLoadError::Io(cause)),
            }
        }
        // Of several errors, the one that is nearest to the root cause is reported.
        let content_error = check_content(decoder.bytes())
            .err()
            .map(PmeshLoadError::from);
        let (scene, decode_error) = match decoder.finish() {
            Ok(read) => read,
            Err(cause) => return Err(io_error.or(content_error).unwrap_or(cause.into())),
        };
        if let Some(cause) = io_error.or(decode_error.map(PmeshLoadError::from)) {
            warn!("{name} is drawn with the detail that has arrived: {cause}");
        }
        if scene.meshes.is_empty() {
            return Err(PmeshLoadError::NoMesh);
        }
        Ok(scene)
    }

    /// Sends one preview to the app.
    pub fn show<H>(&mut self, handles: &mut H, fill: impl FnOnce(&mut Preview<H>)) {
        let mut preview = Preview {
            handles,
            shown: &mut self.shown,
            commands: Vec::new(),
        };
        fill(&mut preview);
        let commands = preview.commands;
        self.send(commands);
    }

    /// Removes the previewed scene without an event, so that the loader's own arrives as a new asset and
    /// nothing is spawned again. It also waits for the last preview, which must not overwrite the result.
    pub async fn withdraw_preview(&self) {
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

    /// The channel that it returns closes when the commands have been dealt with.
    fn send(&self, commands: Vec<WorldCommand>) -> Receiver<()> {
        let (_done, is_done) = async_channel::bounded(1);
        self.batches.try_send(CommandBatch { commands, _done }).ok();
        is_done
    }
}

fn is_loaded(world: &World, path: &AssetPath<'static>) -> bool {
    fn has<A: Asset>(world: &World, path: AssetPath) -> bool {
        let handle = world.resource::<AssetServer>().get_handle::<A>(path);
        let assets = world.get_resource::<Assets<A>>();
        handle
            .zip(assets)
            .is_some_and(|(handle, assets)| assets.contains(&handle))
    }
    has::<ProgressiveMesh>(world, path.clone())
        || has::<ProgressiveMesh>(world, path.clone().with_label("Mesh0"))
        || has::<Mesh>(world, path.clone().with_label("Mesh0/Primitive0"))
}

/// Asks slow streams for previews, and puts those that have come in the world.
pub(super) fn show_previews(world: &mut World, mut streams: Local<Vec<StreamMonitor>>) {
    streams.extend(world.resource::<OpenedStreams>().take());
    let time = world.get_resource::<Time<Real>>();
    let frame_time = time.map_or(PREVIEW_DELAY, |time| time.delta());
    let has_ended =
        |stream: &mut StreamMonitor| stream.batches.is_closed() && stream.batches.is_empty();
    let ended: Vec<_> = streams
        .extract_if(.., has_ended)
        .filter_map(|stream| stream.path)
        .collect();

    for index in 0..streams.len() {
        let shows_same_file = |other: &StreamMonitor| {
            other.mode == PreviewMode::Shown && other.path == streams[index].path
        };
        let is_shown_by_another =
            streams[index].mode == PreviewMode::Undecided && streams.iter().any(shows_same_file);
        let stream = &mut streams[index];
        stream.age += frame_time;
        stream.age_in_frames = stream.age_in_frames.saturating_add(1);
        let is_slow = stream.age >= PREVIEW_DELAY && stream.age_in_frames > PREVIEW_DELAY_FRAMES;
        if let Some(path) = &stream.path {
            if ended.contains(path) {
                stream.mode = PreviewMode::Suppressed;
            } else if is_slow && stream.mode == PreviewMode::Undecided {
                stream.mode = if !HAS_THREADS || is_shown_by_another || is_loaded(world, path) {
                    PreviewMode::Suppressed
                } else {
                    PreviewMode::Shown
                };
            }
        }
        let is_shown = stream.mode == PreviewMode::Shown;
        while let Ok(mut batch) = stream.batches.try_recv() {
            if is_shown {
                for command in batch.commands.drain(..) {
                    command(world);
                }
            }
        }
        if is_shown && is_slow {
            stream.preview_requests.try_send(()).ok();
        }
    }
}
