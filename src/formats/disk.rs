//! Reads whole files, finds those that a model names, and writes files whole or not at all.

use super::{
    FileError, FormatError,
    content::{check_content, decode_text},
    reference,
};
use crate::limits;
use std::{
    fs,
    io::{self, BufWriter, Read, Write},
    path::{Component, Path, PathBuf},
};
use tempfile::NamedTempFile;

/// Reads a text file such as a RON one: UTF-8, UTF-16 or Latin-1, with any line endings.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let decode = |bytes: Vec<u8>| Ok(decode_text(&bytes)?.into_owned());
    read(path).and_then(decode).map_err(|cause| cause.at(path))
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>, FormatError> {
    let length = length_of(path)?;
    limits::FILE_BYTES.check(length)?;
    let bytes = read_start(path, length)?;
    check_content(&bytes)?;
    Ok(bytes)
}

/// The first `most` bytes, or all of a shorter file.
pub(super) fn read_start(path: &Path, most: u64) -> Result<Vec<u8>, FormatError> {
    // Some files of the system have no length, and never end.
    let length = length_of(path)?.min(most);
    let mut bytes = Vec::new();
    let reserved = bytes.try_reserve_exact(length.try_into().unwrap_or(usize::MAX));
    reserved.map_err(io::Error::from)?;
    fs::File::open(path)?.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Even opening a pipe can wait for ever, so only regular files are read.
fn length_of(path: &Path) -> Result<u64, FormatError> {
    match fs::metadata(path) {
        Ok(file) if file.is_file() => Ok(file.len()),
        Ok(_) => Err(FormatError::NotAFile),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(FormatError::NotFound),
        Err(error) => Err(error.into()),
    }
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
/// the wrong case. So any case serves, and failing that the end of the path: its last folder and
/// its file, and then its file alone.
pub(super) fn locate(model: &Path, name: &str) -> Result<PathBuf, FileError> {
    let (folder, is_relative) = (model.with_file_name(""), reference::is_relative(name));
    let exact = folder.join(name);
    if is_relative && exact.exists() {
        return Ok(exact);
    }
    let steps: Vec<_> = name.split('/').filter(|step| !step.is_empty()).collect();
    let lengths = [if is_relative { steps.len() } else { 0 }, 2, 1];
    let mut ends = lengths
        .into_iter()
        .filter(|it| (1..=steps.len()).contains(it));
    let follow = |length: usize| {
        let mut end = steps[steps.len() - length..].iter();
        end.try_fold(folder.clone(), |folder, step| in_any_case(&folder, step))
    };
    match ends.find_map(follow) {
        Some(found) => Ok(found),
        None if is_relative => Err(FormatError::NotFound.at(&exact)),
        None => Err(FormatError::NotRelative.at(Path::new(name))),
    }
}

fn in_any_case(folder: &Path, name: &str) -> Option<PathBuf> {
    // Joining a drive's name would leave the folder.
    let exact = folder.join(name);
    if reference::is_relative(name) && exact.exists() {
        return Some(exact);
    }
    let name = name.to_lowercase();
    let entries = fs::read_dir(Path::new(".").join(folder)).ok()?.flatten();
    let names = entries.map(|entry| entry.file_name());
    let found = names.filter(|other| other.to_string_lossy().to_lowercase() == name);
    Some(folder.join(found.min()?))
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
