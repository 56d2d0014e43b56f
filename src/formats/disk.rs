//! Reading from the file system: size-limited reads of regular files, and a tolerant search for the
//! files that a model refers to.

use super::{
    FileError, FormatError, dependencies,
    text::{check_content, decode_text},
};
use crate::limits;
use std::{
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
};

/// Reads a text file such as a RON one: UTF-8, UTF-16 or Latin-1, with any line endings.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let decode = |bytes: Vec<u8>| Ok(decode_text(&bytes)?.into_owned());
    read(path).and_then(decode).map_err(|cause| cause.at(path))
}

/// Reads a whole file, which must be within the size limit and pass [`check_content`].
pub(super) fn read(path: &Path) -> Result<Vec<u8>, FormatError> {
    let length = file_length(path)?;
    limits::FILE_BYTES.check(length)?;
    let bytes = read_prefix(path, length)?;
    check_content(&bytes)?;
    Ok(bytes)
}

/// Reads the first `max_bytes`, or all of a shorter file.
pub(super) fn read_prefix(path: &Path, max_bytes: u64) -> Result<Vec<u8>, FormatError> {
    // Some system files report no length and never end, so the reported length caps the read.
    let length = file_length(path)?.min(max_bytes);
    let mut bytes = Vec::new();
    let capacity = length.try_into().unwrap_or(usize::MAX);
    bytes.try_reserve_exact(capacity).map_err(io::Error::from)?;
    fs::File::open(path)?.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Fails on anything but a regular file, because even opening a pipe can block forever.
fn file_length(path: &Path) -> Result<u64, FormatError> {
    match fs::metadata(path) {
        Ok(file) if file.is_file() => Ok(file.len()),
        Ok(_) => Err(FormatError::NotAFile),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(FormatError::NotFound),
        Err(error) => Err(error.into()),
    }
}

/// The extension in lower case, or an empty string.
pub(super) fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// The parent folder, which is `.` for a bare file name.
pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Finds the file that `model` refers to as `name`.
///
/// Models from other machines keep absolute paths and the wrong case. So this tries, each in any
/// case and from the model's folder: the whole path if it is relative, its last folder and file
/// name, and its file name alone.
pub(super) fn find_dependency(model: &Path, name: &str) -> Result<PathBuf, FileError> {
    let folder = model.with_file_name("");
    let is_relative = dependencies::is_relative(name);
    let exact = folder.join(name);
    if is_relative && exact.exists() {
        return Ok(exact);
    }
    let components: Vec<_> = name
        .split('/')
        .filter(|component| !component.is_empty())
        .collect();
    let find_suffix = |length: usize| {
        let mut suffix = components[components.len() - length..].iter();
        suffix.try_fold(folder.clone(), |folder, component| {
            find_ignoring_case(&folder, component)
        })
    };
    let whole = is_relative.then_some(components.len());
    let found = whole
        .into_iter()
        .chain([2, 1])
        .filter(|length| (1..=components.len()).contains(length))
        .find_map(find_suffix);
    match found {
        Some(found) => Ok(found),
        None if is_relative => Err(FormatError::NotFound.at(&exact)),
        None => Err(FormatError::NotRelative.at(Path::new(name))),
    }
}

/// Finds an entry of `folder`. An exact match wins, and otherwise the first in sorted order.
fn find_ignoring_case(folder: &Path, name: &str) -> Option<PathBuf> {
    // Joining a drive name such as `C:` would leave the folder.
    let exact = folder.join(name);
    if dependencies::is_relative(name) && exact.exists() {
        return Some(exact);
    }
    let name = name.to_lowercase();
    let entries = fs::read_dir(Path::new(".").join(folder)).ok()?.flatten();
    let found = entries
        .map(|entry| entry.file_name())
        .filter(|other| other.to_string_lossy().to_lowercase() == name)
        .min()?;
    Some(folder.join(found))
}
