//! Decodes the URIs of buffers and images, which are file paths or data URIs.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use percent_encoding::percent_decode_str;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// What follows `data:` in a data URI.
fn after_data_scheme(uri: &str) -> Option<&str> {
    let (scheme, rest) = uri.trim_ascii().split_at_checked("data:".len())?;
    scheme.eq_ignore_ascii_case("data:").then_some(rest)
}

/// The percent-decoded path that a URI names, with forward slashes. `None` for a data URI.
pub(crate) fn path(uri: &str) -> Option<String> {
    after_data_scheme(uri).is_none().then(|| {
        percent_decode_str(&uri.trim_ascii().replace(['\t', '\n', '\r'], ""))
            .decode_utf8_lossy()
            .replace('\\', "/")
    })
}

/// The content of a well-formed data URI.
pub(super) fn data(uri: &str) -> Option<Vec<u8>> {
    let (header, content) = after_data_scheme(uri)?.split_once(',')?;
    let mut content: Vec<u8> = percent_decode_str(content).collect();
    if header.to_ascii_lowercase().ends_with(";base64") {
        content.retain(|byte| !byte.is_ascii_whitespace());
        BASE64.decode(content).ok()
    } else {
        Some(content)
    }
}
