//! Writes a file whole or not at all.

use super::{FileError, FormatError, disk::folder_of};
use std::{
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};
use tempfile::NamedTempFile;

/// A file that is written under a temporary name beside its own. Dropping it leaves nothing.
pub(super) struct PendingFile {
    path: PathBuf,
    file: NamedTempFile,
}

impl PendingFile {
    pub fn create(path: &Path) -> Result<Self, FileError> {
        let mut builder = tempfile::Builder::new();
        // The umask then applies, as to any new file. The default is for the owner alone.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        // The error's own text would name the temporary file.
        let file = builder
            .tempfile_in(folder_of(path))
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => FormatError::NoFolder.at(path),
                kind => FormatError::Io(kind.into()).at(path),
            })?;
        Ok(Self {
            path: path.to_owned(),
            file,
        })
    }

    pub fn fill<T>(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<T>,
    ) -> Result<T, FileError> {
        let mut out = BufWriter::new(self.file.as_file());
        let result = write(&mut out).and_then(|result| out.flush().map(|()| result));
        result.map_err(|error| FormatError::from(error).at(&self.path))
    }

    /// Gives it its name, in place of any file that had it.
    pub fn finish(self) -> Result<(), FileError> {
        let synced = self.file.as_file().sync_all();
        let renamed =
            synced.and_then(|()| self.file.persist(&self.path).map_err(|error| error.error));
        renamed
            .map(drop)
            .map_err(|error| FormatError::from(error).at(&self.path))
    }
}
