//! Guards on the files that a model refers to: their paths cannot leave the asset root, and
//! referring to one file many times cannot exhaust memory.

use crate::limits::{self, LimitError};
use percent_encoding::percent_decode_str;
use rustc_hash::FxHashSet;
use std::path::{Component, Path, PathBuf};

const SEPARATORS: [char; 2] = ['/', '\\'];

/// Resolves `name`, a path that is written in the file `model`. Returns `None` if it leaves the root.
///
/// `model` and the result are relative to the same root, and the result has no `.` or `..` in it.
/// An absolute path or a URL is from another machine, so only its file name is used, in the
/// model's folder.
pub(crate) fn resolve_reference(model: &Path, name: &str) -> Option<PathBuf> {
    limits::NAME_BYTES.check(name.len()).ok()?;
    let mut components = Vec::new();
    for component in model.parent()?.components() {
        match component {
            Component::Normal(component) => components.push(component),
            Component::CurDir => {}
            Component::ParentDir => {
                components.pop()?;
            }
            Component::RootDir | Component::Prefix(_) => return None,
        }
    }
    let file = file_name(name);
    let relative = if is_relative(name) { name } else { file };
    for component in relative.split(SEPARATORS) {
        match component {
            "" | "." => {}
            ".." => {
                components.pop()?;
            }
            _ if is_child_name(component) => components.push(component.as_ref()),
            _ => return None,
        }
    }
    is_child_name(file).then(|| components.into_iter().collect())
}

/// Whether a path has no root, drive or scheme, on any system.
pub(super) fn is_relative(name: &str) -> bool {
    !name.starts_with(SEPARATORS) && !name.contains(':')
}

/// Whether every loader reads a path as [`resolve_reference`] does.
pub(crate) fn is_portable_reference(name: &str) -> bool {
    is_relative(name) && !name.contains(['\\', '#'])
}

fn file_name(name: &str) -> &str {
    name.rsplit(SEPARATORS).next().unwrap_or(name)
}

/// Whether a path component names a child of its folder on every system. Windows drops spaces after
/// `..`, and a web server decodes `%2e` to a dot.
fn is_child_name(component: &str) -> bool {
    let component = percent_decode_str(component).decode_utf8_lossy();
    let is_special = |character: char| {
        character.is_control() || character == ':' || SEPARATORS.contains(&character)
    };
    !component.trim_matches(['.', ' ']).is_empty() && !component.contains(is_special)
}

/// Counts the bytes of a model's buffers or images, and limits those that are duplicates.
///
/// Endless different paths can name one file, so a duplicate is recognized by its content.
#[derive(Clone, Debug, Default)]
pub(super) struct DependencyBytes {
    /// The length and CRC-32 of each content so far.
    seen: FxHashSet<(usize, u32)>,
    pub distinct_bytes: u64,
    duplicate_bytes: u64,
}

impl DependencyBytes {
    pub fn add(&mut self, content: &[u8]) -> Result<(), LimitError> {
        if self.seen.insert((content.len(), crc32fast::hash(content))) {
            self.distinct_bytes += content.len() as u64;
        } else {
            self.duplicate_bytes += content.len() as u64;
        }
        limits::REPEATED_BYTES.check(self.duplicate_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_is_relative_to_its_model() {
        for (name, expected) in [
            ("a.png", "ships/old/a.png"),
            (r".\maps\\a #1.png", "ships/old/maps/a #1.png"),
            ("../../maps/../a%20b.png", "a%20b.png"),
            (r"C:\art\a.png", "ships/old/a.png"),
            (r"\\server\art\a.png", "ships/old/a.png"),
            ("/art/a.png", "ships/old/a.png"),
            ("embedded://art/a.png", "ships/old/a.png"),
        ] {
            let found = resolve_reference(Path::new("ships/old/hull.obj"), name);
            assert_eq!(found, Some(expected.into()), "{name}");
        }
    }

    #[test]
    fn no_reference_leaves_the_root() {
        for name in [
            "../../a.png",
            r"maps\..\..\..\ships\a.png",
            "%2e%2e/%2E./a.png",
            "..%2f..%2fa.png",
            ".. /.. /a.png",
            "C:a.png",
            "/..",
            "maps/",
            "a\0.png",
            "",
        ] {
            let found = resolve_reference(Path::new("ships/hull.obj"), name);
            assert_eq!(found, None, "{name}");
        }
        for model in ["/hull.obj", "../hull.obj"] {
            assert_eq!(resolve_reference(Path::new(model), "a.png"), None);
        }
    }
}
