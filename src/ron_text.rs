//! Lenient RON parsing, for settings files that people type.

use ron::{Options, error::SpannedResult, extensions::Extensions};
use serde::de::DeserializeOwned;

/// Parses `text`, in which optional values need no `Some`, and the backslashes of a Windows path
/// need not be doubled.
///
/// RON rejects `maps\alps.png` as a bad escape, and reads a tab in `maps\tile.png`. So the text is
/// parsed again with forward slashes if the first try fails, or if `has_mangled_path` finds a
/// control character in one of the value's paths.
pub(crate) fn parse<T: DeserializeOwned>(
    text: &str,
    has_mangled_path: impl Fn(&T) -> bool,
) -> SpannedResult<T> {
    const BYTE_ORDER_MARK: char = '\u{feff}';
    let options = Options::default().with_default_extension(Extensions::IMPLICIT_SOME);
    let text = text.trim_start_matches(BYTE_ORDER_MARK);
    match options.from_str(text) {
        Ok(value) if !has_mangled_path(&value) => Ok(value),
        _ => options.from_str(&with_forward_slashes(text)),
    }
}

/// Replaces the backslashes in string values: those that follow a `:` or a `(`. The keys of a map
/// are names, and keep their escapes.
fn with_forward_slashes(text: &str) -> String {
    let mut pieces = Vec::new();
    let mut is_value = false;
    for piece in text.split('"') {
        if is_value {
            pieces.push(piece.replace('\\', "/"));
        } else {
            pieces.push(piece.to_owned());
        }
        is_value = piece.trim_end().ends_with([':', '(']);
    }
    pieces.join("\"")
}
