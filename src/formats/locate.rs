//! From the name by which a model knows a file to its path on disk, and back.

use super::{FileError, FormatError, reference};
use std::{
    fs,
    path::{Component, Path, PathBuf},
};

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
