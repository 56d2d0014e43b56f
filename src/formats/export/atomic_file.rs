//! Atomic file writes: to a temporary file in the same folder, which is then renamed.

use crate::formats::{FileError, FormatError, disk::folder_of, temporary_file};
use std::{
    fs,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};
use tempfile::NamedTempFile;

/// A file that appears at its path only on [`commit`](Self::commit). Dropping it leaves nothing.
pub(crate) struct AtomicFile {
    path: PathBuf,
    /// The file that is replaced, which differs from `path` if that is a link.
    target: PathBuf,
    file: NamedTempFile,
}

impl AtomicFile {
    /// It takes the permissions of any file that it replaces, which must not be read-only.
    pub fn new(path: &Path) -> Result<Self, FileError> {
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let old = fs::metadata(&target).ok();
        if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
            return Err(FormatError::ReadOnly.at(path));
        }
        // The error's own text would name the temporary file.
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::NotFound => FormatError::NoFolder.at(path),
            kind => FormatError::Io(kind.into()).at(path),
        };
        let file = temporary_file(folder_of(&target), ".tmp").map_err(failed)?;
        if let Some(old) = old {
            // Only root may give a file away, and a user only to their own groups.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                _ = fchown(file.as_file(), None, Some(old.gid()));
                _ = fchown(file.as_file(), Some(old.uid()), None);
            }
            file.as_file()
                .set_permissions(old.permissions())
                .map_err(failed)?;
        }
        Ok(Self {
            path: path.to_owned(),
            target,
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
            .persist(&self.target)
            .map_err(|failure| io_error(failure.error))?;
        Ok(())
    }
}
