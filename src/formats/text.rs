//! Text as people and other systems save it. Every text format is decoded here.

use super::{FormatError, LFS_POINTER};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// Refuses what cannot be a file of any format.
pub(super) fn check_content(bytes: &[u8]) -> Result<(), FormatError> {
    if bytes.trim_ascii().is_empty() {
        Err(FormatError::Empty)
    } else if bytes.starts_with(LFS_POINTER) {
        Err(FormatError::LfsPointer)
    } else {
        Ok(())
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or else Latin-1.
/// Every line of the result ends in `\n` alone.
pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, FormatError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| {
        // Every format here starts with ASCII, of which UTF-16 makes one byte in two a zero.
        let encoding = match bytes {
            [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
            [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
            _ if str::from_utf8(bytes).is_ok() => UTF_8,
            _ => WINDOWS_1252,
        };
        (encoding, 0)
    });
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // Old tools end a file with zeros or with Ctrl-Z.
    let content = text.trim_end_matches(['\0', '\u{1a}']);
    if content.contains('\0') {
        return Err(FormatError::NotText);
    }
    if content.len() == text.len() && !content.contains('\r') {
        return Ok(text);
    }
    Ok(content.replace("\r\n", "\n").replace('\r', "\n").into())
}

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

/// A name that stays on its line, whatever it holds.
pub(super) fn one_line(name: &str) -> String {
    let breaks = |character: char| {
        character.is_control() || matches!(character, '\\' | '\u{2028}' | '\u{2029}')
    };
    name.trim().replace(breaks, "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "o Tür\r\nv 1 2 3\r";
        let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| -> Vec<u8> {
            mark.encode_utf16()
                .chain(text.encode_utf16())
                .flat_map(order)
                .collect()
        };
        for bytes in [
            text.into(),
            format!("\u{feff}{text}\u{1a}").into(),
            text.chars().map(|character| character as u8).collect(),
            utf16(u16::to_le_bytes, "\u{feff}"),
            utf16(u16::to_be_bytes, "\u{feff}"),
            utf16(u16::to_le_bytes, ""),
            utf16(u16::to_be_bytes, ""),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "o Tür\nv 1 2 3\n", "{bytes:?}");
        }
    }
}
