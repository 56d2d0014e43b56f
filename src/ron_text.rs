//! Reads RON as people type it.

use ron::{Options, error::SpannedResult, extensions::Extensions};
use serde::de::DeserializeOwned;

/// Optional values need no `Some`, and the backslashes of a path need not be doubled.
///
/// RON takes `maps\alps.png` for a wrong escape, and finds a tab in `maps\tile.png`. So `has_odd_path`
/// says whether a path holds a control character.
pub(crate) fn parse<T: DeserializeOwned>(
    text: &str,
    has_odd_path: impl Fn(&T) -> bool,
) -> SpannedResult<T> {
    let options = Options::default().with_default_extension(Extensions::IMPLICIT_SOME);
    let text = text.trim_start_matches('\u{feff}');
    match options.from_str(text) {
        Ok(value) if !has_odd_path(&value) => Ok(value),
        _ => options.from_str(&with_forward_slashes(text)),
    }
}

/// Changes the strings that are values. The keys of a map are names, and keep their escapes.
fn with_forward_slashes(text: &str) -> String {
    let mut is_value = false;
    let pieces = text.split('"').map(|piece| {
        let opens_value = piece.trim_end().ends_with([':', '(']);
        match std::mem::replace(&mut is_value, opens_value) {
            true => piece.replace('\\', "/"),
            false => piece.to_owned(),
        }
    });
    pieces.collect::<Vec<_>>().join("\"")
}
