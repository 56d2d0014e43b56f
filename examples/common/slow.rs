//! An asset source of one file, whose bytes come only as they are released.

use bevy::{
    asset::io::{
        AssetReader, AssetReaderError, AssetSourceBuilder, PathStream, Reader,
        ReaderNotSeekableError, SeekableReader,
    },
    prelude::*,
    tasks::futures_lite::AsyncRead,
};
use std::{
    io::{ErrorKind, Read},
    path::Path,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker},
};

#[derive(Resource, Clone, Default)]
pub struct SlowFile(Arc<Mutex<Line>>);

#[derive(Default)]
struct Line {
    bytes: Vec<u8>,
    released: usize,
    is_broken: bool,
    waiting: Vec<Waker>,
}

impl SlowFile {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(Line { bytes, ..default() })))
    }

    /// Gives this file for every path.
    pub fn source(&self) -> AssetSourceBuilder {
        let file = self.clone();
        AssetSourceBuilder::new(move || Box::new(file.clone()))
    }

    /// Lets readers have this share of the bytes, from 0 to 1.
    pub fn release(&self, share: f64) {
        self.change(|line| line.released = (line.bytes.len() as f64 * share.min(1.0)) as usize);
    }

    /// Readers get an error after what has been released.
    pub fn break_off(&self) {
        self.change(|line| line.is_broken = true);
    }

    fn change(&self, change: impl FnOnce(&mut Line)) {
        let mut line = self.0.lock().unwrap();
        change(&mut line);
        line.waiting.drain(..).for_each(Waker::wake);
    }
}

struct SlowReader(SlowFile, usize);

impl AsyncRead for SlowReader {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<std::io::Result<usize>> {
        let Self(file, place) = self.get_mut();
        let mut line = file.0.lock().unwrap();
        if *place < line.released || *place == line.bytes.len() {
            let mut arrived = &line.bytes[*place..line.released.max(*place)];
            Poll::Ready(arrived.read(buffer).inspect(|length| *place += length))
        } else if line.is_broken {
            Poll::Ready(Err(ErrorKind::ConnectionReset.into()))
        } else {
            line.waiting.push(context.waker().clone());
            Poll::Pending
        }
    }
}

impl Reader for SlowReader {
    fn seekable(&mut self) -> Result<&mut dyn SeekableReader, ReaderNotSeekableError> {
        Err(ReaderNotSeekableError)
    }
}

impl AssetReader for SlowFile {
    async fn read<'a>(&'a self, _: &'a Path) -> Result<impl Reader + 'a, AssetReaderError> {
        Ok(SlowReader(self.clone(), 0))
    }

    async fn read_meta<'a>(&'a self, path: &'a Path) -> Result<impl Reader + 'a, AssetReaderError> {
        Err::<SlowReader, _>(AssetReaderError::NotFound(path.into()))
    }

    async fn read_directory<'a>(
        &'a self,
        path: &'a Path,
    ) -> Result<Box<PathStream>, AssetReaderError> {
        Err(AssetReaderError::NotFound(path.into()))
    }

    async fn is_directory<'a>(&'a self, _: &'a Path) -> Result<bool, AssetReaderError> {
        Ok(false)
    }
}
