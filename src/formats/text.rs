//! Text decoding and tokenizing, and the checks that every file passes before its format is parsed.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/";
const UTF_32_BOMS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];

/// Why bytes cannot be a file of any format, or of any text format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ContentError {
    /// The file has no content.
    #[error("the file is empty")]
    Empty,
    /// The file is a Git LFS pointer, whose content has not been fetched.
    #[error("it is a Git LFS pointer, not the file itself: run `git lfs pull`")]
    LfsPointer,
    /// A text format holds binary data.
    #[error("it holds binary data, where UTF-8, UTF-16 or Latin-1 text should be")]
    NotText,
    /// The text is UTF-32, which is not supported.
    #[error("it is saved as UTF-32: save it as UTF-8")]
    Utf32,
}

/// Rejects an empty file and a Git LFS pointer.
pub(crate) fn check_content(bytes: &[u8]) -> Result<(), ContentError> {
    match bytes {
        [] => Err(ContentError::Empty),
        _ if bytes.starts_with(LFS_POINTER) => Err(ContentError::LfsPointer),
        _ => Ok(()),
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or else Latin-1.
/// The result is not blank, and each of its lines ends in `\n` alone.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, ContentError> {
    if UTF_32_BOMS.iter().any(|bom| bytes.starts_with(bom)) {
        return Err(ContentError::Utf32);
    }
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or_else(|| {
        // Every format starts with ASCII, and in UTF-16 every second byte of that is zero.
        let encoding = match bytes {
            [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
            [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
            _ if str::from_utf8(bytes).is_ok() => UTF_8,
            _ => WINDOWS_1252,
        };
        (encoding, 0)
    });
    let (text, _) = encoding.decode_without_bom_handling(&bytes[bom_length..]);
    // Old tools end a file with zeros or with Ctrl-Z, and some add a second byte-order mark.
    let content = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\0', '\u{1a}']);
    if content.contains('\0') || (content.is_empty() && text.contains('\0')) {
        return Err(ContentError::NotText);
    }
    check_content(content.trim_start().as_bytes())?;
    if content.len() == text.len() && !content.contains('\r') {
        return Ok(text);
    }
    Ok(content.replace("\r\n", "\n").replace('\r', "\n").into())
}

/// The lines that are not blank, trimmed, each with its line number counted from 1.
#[cfg(feature = "formats")]
pub(super) fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    // Concatenated files have a byte-order mark at the start of each piece.
    let lines = text
        .lines()
        .map(|line| line.trim_start_matches('\u{feff}').trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// Splits a trimmed line into its first word and the rest.
#[cfg(feature = "formats")]
pub(super) fn split_keyword(line: &str) -> (&str, &str) {
    line.split_once(char::is_whitespace)
        .map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// Whether `word` is NaN or infinity as an `f32`, also as C libraries on Windows print them:
/// `-1.#IND00`, `1.#QNAN0`, `1.#INF00` or `-nan(ind)`.
#[cfg(feature = "formats")]
pub(super) fn is_non_finite(word: &str) -> bool {
    let unsigned = word.trim_start_matches(['-', '+']);
    word.parse().is_ok_and(|value: f32| !value.is_finite())
        || unsigned.starts_with("nan(")
        || unsigned
            .strip_prefix("1.")
            .is_some_and(is_non_finite_suffix)
}

/// Whether the text after `1.` spells such a value.
#[cfg(feature = "formats")]
pub(super) fn is_non_finite_suffix(digits: &str) -> bool {
    ["#IN", "#QN", "#SN"]
        .iter()
        .any(|suffix| digits.starts_with(suffix))
}

/// Gives a path forward slashes, and strips its quotes and any leading `./`.
#[cfg(feature = "formats")]
pub(super) fn normalize_path(text: &str) -> String {
    let path = text
        .trim()
        .trim_matches('"')
        .replace("\\\\", "/")
        .replace('\\', "/");
    path.trim_start_matches("./").to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_every_encoding(text: &str) -> [Vec<u8>; 8] {
        let utf16 = |order: fn(u16) -> [u8; 2], bom: &str| -> Vec<u8> {
            let units = bom.encode_utf16().chain(text.encode_utf16());
            units.flat_map(order).collect()
        };
        [
            text.into(),
            format!("\u{feff}{text}\u{1a}").into(),
            format!("\u{feff}\u{feff}{text}").into(),
            text.chars().map(|character| character as u8).collect(),
            utf16(u16::to_le_bytes, "\u{feff}"),
            utf16(u16::to_be_bytes, "\u{feff}"),
            utf16(u16::to_le_bytes, ""),
            utf16(u16::to_be_bytes, ""),
        ]
    }

    #[test]
    fn every_encoding_gives_the_same_text_or_the_same_error() {
        let pointer = str::from_utf8(LFS_POINTER).unwrap();
        for (text, expected) in [
            ("o Tür\r\nv 1 2 3\r", Ok("o Tür\nv 1 2 3\n")),
            ("", Err(ContentError::Empty)),
            (" \r\n", Err(ContentError::Empty)),
            (pointer, Err(ContentError::LfsPointer)),
            ("some\0thing", Err(ContentError::NotText)),
        ] {
            for bytes in in_every_encoding(text) {
                assert_eq!(decode_text(&bytes), expected.map(Cow::from), "{bytes:?}");
            }
        }
        assert_eq!(decode_text(&[0; 9]), Err(ContentError::NotText));
        assert_eq!(
            decode_text(b"\xff\xfe\0\0v\0\0\0"),
            Err(ContentError::Utf32)
        );
    }

    #[test]
    fn binary_data_that_looks_blank_is_not_empty() {
        assert_eq!(check_content(&[0x20; 8]), Ok(()));
    }
}
