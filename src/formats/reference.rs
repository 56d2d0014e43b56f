//! Where the files that a model names may lie.

use crate::limits;
use percent_encoding::percent_decode_str;
use std::path::{Component, Path, PathBuf};

/// The path of the file that `model` calls `name`, or `None` if that would leave the root.
///
/// `model` and the result are relative to the same root, and the result has no `.` or `..` in it.
/// An absolute path or a URL is from another machine, and stands for the file of its name beside the model.
pub(crate) fn resolve_reference(model: &Path, name: &str) -> Option<PathBuf> {
    limits::NAME_BYTES.check(name.len()).ok()?;
    let mut steps = Vec::new();
    for step in model.parent()?.components() {
        match step {
            Component::Normal(step) => steps.push(step),
            Component::CurDir => {}
            Component::ParentDir => _ = steps.pop()?,
            Component::RootDir | Component::Prefix(_) => return None,
        }
    }
    let file = file_name(name);
    for step in if is_relative(name) { name } else { file }.split(SEPARATORS) {
        match step {
            "" | "." => {}
            ".." => _ = steps.pop()?,
            _ if is_plain(step) => steps.push(step.as_ref()),
            _ => return None,
        }
    }
    is_plain(file).then(|| steps.into_iter().collect())
}

const SEPARATORS: [char; 2] = ['/', '\\'];

/// Whether it has no root, drive or scheme, on any system.
pub(super) fn is_relative(name: &str) -> bool {
    !name.starts_with(SEPARATORS) && !name.contains(':')
}

fn file_name(name: &str) -> &str {
    name.rsplit(SEPARATORS).next().unwrap_or(name)
}

/// Whether it is one step down everywhere: Windows drops spaces after `..`, and a web server decodes `%2e`.
fn is_plain(step: &str) -> bool {
    let step = percent_decode_str(step).decode_utf8_lossy();
    let is_special = |it: char| it.is_control() || it == ':' || SEPARATORS.contains(&it);
    !step.trim_matches(['.', ' ']).is_empty() && !step.contains(is_special)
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
