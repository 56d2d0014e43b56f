//! The URIs of buffers and images: paths of files, or the data itself.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use percent_encoding::percent_decode_str;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// The path that a URI names, or `None` if it holds its data itself.
pub(super) fn path(uri: &str) -> Option<String> {
    (!uri.starts_with("data:")).then(|| {
        percent_decode_str(uri)
            .decode_utf8_lossy()
            .replace('\\', "/")
    })
}

/// The content of a well-formed data URI.
pub(super) fn data(uri: &str) -> Option<Vec<u8>> {
    let (header, content) = uri.strip_prefix("data:")?.split_once(',')?;
    let content: Vec<u8> = percent_decode_str(content).collect();
    if header.ends_with(";base64") {
        BASE64.decode(content).ok()
    } else {
        Some(content)
    }
}
