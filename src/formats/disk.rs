//! Reads regular files, within the limit on their size.

use super::{
    FileError, FormatError,
    content::{check_content, decode_text},
};
use crate::limits;
use std::{
    fs,
    io::{self, Read},
    path::Path,
};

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
