//! Lines, words, names and paths of the simple text formats.

use crate::limits;

/// The lines that are not blank, trimmed, each with its number.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    // Files that were joined have a byte-order mark at each join.
    let lines = text
        .lines()
        .map(|line| line.trim_start_matches('\u{feff}').trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// The first word of a trimmed line, and the rest.
pub(super) fn keyword(line: &str) -> (&str, &str) {
    line.split_once(char::is_whitespace)
        .map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// A path with forward slashes, without quotes or a leading `./`.
pub(super) fn path(text: &str) -> String {
    let path = text
        .trim()
        .trim_matches('"')
        .replace("\\\\", "/")
        .replace('\\', "/");
    path.trim_start_matches("./").to_owned()
}

/// A name that stays on its line, whatever it holds, and is short enough to be read again.
pub(super) fn one_line(name: &str) -> String {
    let breaks = |character: char| {
        character.is_control() || matches!(character, '\\' | '\u{2028}' | '\u{2029}')
    };
    // A writer may add a number to it.
    let longest = limits::NAME_BYTES.most as usize - "_4294967295".len();
    let name = &name[..name.floor_char_boundary(longest)];
    name.trim().replace(breaks, "_")
}
