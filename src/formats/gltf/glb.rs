//! The GLB container: a header, a chunk of JSON and a binary chunk.

use super::GltfError;
use crate::formats::text::decode_text;
use std::borrow::Cow;

const MAGIC: &[u8] = b"glTF";
const JSON_CHUNK: &[u8] = b"JSON";
const BINARY_CHUNK: &[u8] = b"BIN\0";
const HEADER_BYTES: usize = 12;
const CHUNK_HEADER_BYTES: usize = 8;

/// Splits a file into its JSON and its binary chunk, which is empty if a GLB has none. A file without
/// GLB's magic is all JSON, and gives `None`.
pub(super) fn split(bytes: &[u8]) -> Result<(Cow<'_, str>, Option<&[u8]>), GltfError> {
    if !bytes.starts_with(MAGIC) {
        return Ok((decode_text(bytes)?, None));
    }
    let version = read_u32(bytes, 4)?;
    if version != 2 {
        return Err(GltfError::Version(version.to_string()));
    }
    let bytes = read_bytes(bytes, 0, read_u32(bytes, 8)?)?;
    let (JSON_CHUNK, json) = read_chunk(bytes, HEADER_BYTES)? else {
        return Err(GltfError::NoJsonChunk);
    };
    let next = HEADER_BYTES + CHUNK_HEADER_BYTES + json.len();
    let mut binary: &[u8] = &[];
    if next < bytes.len()
        && let (BINARY_CHUNK, data) = read_chunk(bytes, next)?
    {
        binary = data;
    }
    // Some exporters pad the JSON with zeros instead of spaces, or write names in Latin-1.
    let json = decode_text(json).map_err(|_| GltfError::NoJsonChunk)?;
    Ok((json, Some(binary)))
}

/// Assembles a GLB file. An empty `binary` gets no chunk.
pub(super) fn join(json: &[u8], binary: &[u8]) -> Result<Vec<u8>, GltfError> {
    let length = |bytes: usize| u32::try_from(bytes).map_err(|_| GltfError::TooLarge);
    let mut file = [MAGIC, &2u32.to_le_bytes(), &[0; 4]].concat();
    for (kind, data, padding) in [(JSON_CHUNK, json, b' '), (BINARY_CHUNK, binary, 0)] {
        if !data.is_empty() {
            file.extend(length(data.len().next_multiple_of(4))?.to_le_bytes());
            file.extend_from_slice(kind);
            file.extend_from_slice(data);
            file.resize(file.len().next_multiple_of(4), padding);
        }
    }
    let total = length(file.len())?;
    file[8..HEADER_BYTES].copy_from_slice(&total.to_le_bytes());
    Ok(file)
}

/// The type and the content of the chunk at `start`.
fn read_chunk(bytes: &[u8], start: usize) -> Result<(&[u8], &[u8]), GltfError> {
    let content = read_bytes(bytes, start + CHUNK_HEADER_BYTES, read_u32(bytes, start)?)?;
    Ok((read_bytes(bytes, start + 4, 4)?, content))
}

fn read_u32(bytes: &[u8], start: usize) -> Result<u32, GltfError> {
    read_bytes(bytes, start, 4)
        .map(bytemuck::pod_read_unaligned)
        .map(u32::from_le)
}

fn read_bytes(bytes: &[u8], start: usize, length: u32) -> Result<&[u8], GltfError> {
    let content = bytes
        .get(start..)
        .and_then(|rest| rest.get(..length as usize));
    content.ok_or(GltfError::CutOff {
        expected: start as u64 + u64::from(length),
        actual: bytes.len(),
    })
}
