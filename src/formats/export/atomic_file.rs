//! Atomic file writes: to a temporary file in the same folder, which is then renamed.

use crate::formats::{FileError, FormatError, disk::folder_of, temporary_file};
use std::{
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};
use tempfile::NamedTempFile;

/// A file that appears at its path only on [`commit`](Self::commit). Dropping it leaves nothing.
pub(crate) struct AtomicFile {
    path: PathBuf,
    file: NamedTempFile,
}

impl AtomicFile {
    pub fn new(path: &Path) -> Result<Self, FileError> {
        // The error's own text would name the temporary file.
        let file = temporary_file(folder_of(path), ".tmp").map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => FormatError::NoFolder.at(path),
            kind => FormatError::Io(kind.into()).at(path),
        })?;
        Ok(Self {
            path: path.to_owned(),
            file,
        })
    }

    /// Runs `write` on a buffered writer, and flushes it.
    pub fn write<T>(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<T>,
    ) -> Result<T, FileError> {
        let mut out = BufWriter::new(self.file.as_file());
        let result = write(&mut out).and_then(|result| out.flush().map(|()| result));
        result.map_err(|error| FormatError::from(error).at(&self.path))
    }

    /// Syncs the file to disk and renames it, replacing any file at its path.
    pub fn commit(self) -> Result<(), FileError> {
        let io_error = |error: io::Error| FormatError::from(error).at(&self.path);
        self.file.as_file().sync_all().map_err(io_error)?;
        self.file
            .persist(&self.path)
            .map_err(|failure| io_error(failure.error))?;
        Ok(())
    }
}
