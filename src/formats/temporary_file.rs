//! The temporary file that a write goes to first, so that its path never shows half a file.

use std::{io, path::Path};
use tempfile::NamedTempFile;

/// An empty file in `folder`, whose name starts with `prefix`. Dropping it deletes it.
pub(crate) fn temporary_file(folder: &Path, prefix: &str) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    // A temporary file is private by default. With this mode the umask decides, as for any new file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    builder.prefix(prefix).tempfile_in(folder)
}
