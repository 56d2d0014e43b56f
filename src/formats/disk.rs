//! Reads whole files, finds those that a model names, and writes files whole or not at all.

use super::{FileError, FormatError, text};
use std::{
    fs,
    io::{self, BufWriter, Write},
    path::{Component, Path, PathBuf},
};
use tempfile::NamedTempFile;

/// Reads a text file such as a RON one: UTF-8, UTF-16 or Latin-1, with any line endings.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let decode = |bytes: Vec<u8>| Ok(text::decode(&bytes)?.into_owned());
    read(path).and_then(decode).map_err(|cause| cause.at(path))
}

/// A pipe or a device might never end, so only regular files are read.
pub(super) fn read(path: &Path) -> Result<Vec<u8>, FormatError> {
    if !fs::metadata(path)?.is_file() {
        return Err(FormatError::NotAFile);
    }
    let bytes = fs::read(path)?;
    text::check_content(&bytes)?;
    Ok(bytes)
}

/// In lower case, and empty if there is none.
pub(super) fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Finds the file that `model` calls `name`. Models from other machines keep absolute paths and
/// the wrong case, so a file of the same name, in any case, serves too: where `name` points, or
/// else beside the model.
pub(super) fn locate(model: &Path, name: &str) -> Result<PathBuf, FileError> {
    let is_relative = !name.starts_with('/') && !name.contains(':');
    let exact = model.with_file_name("").join(name);
    if is_relative && exact.exists() {
        return Ok(exact);
    }
    let file_name = name.rsplit('/').next().unwrap_or(name);
    let in_any_case = |folder: &Path| {
        let entries = fs::read_dir(folder).ok()?.flatten();
        entries
            .filter(|entry| entry.file_name().eq_ignore_ascii_case(file_name))
            .map(|entry| entry.path())
            .min()
    };
    let folders = is_relative
        .then(|| folder_of(&exact))
        .into_iter()
        .chain([folder_of(model)]);
    match folders.filter_map(in_any_case).next() {
        Some(found) => Ok(found),
        None if is_relative => Err(FormatError::NotFound.at(&exact)),
        None => Err(FormatError::NotRelative.at(Path::new(name))),
    }
}

/// The way from a folder to a file, with forward slashes, if both exist.
pub(super) fn relative_path(folder: &Path, file: &Path) -> Option<String> {
    let (folder, file) = (folder.canonicalize().ok()?, file.canonicalize().ok()?);
    let shared = folder
        .components()
        .zip(file.components())
        .take_while(|(a, b)| a == b)
        .count();
    let up = folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir);
    let steps: Vec<_> = up
        .chain(file.components().skip(shared))
        .map(|step| step.as_os_str().to_string_lossy())
        .collect();
    Some(steps.join("/"))
}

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
