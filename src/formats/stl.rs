//! Reads binary and ASCII STL.

use super::{
    ContentError, FormatError,
    text::{self, check_content, decode_text},
};
use crate::mesh::{Part, SourceMesh};
use glam::Vec3;
use std::io::Cursor;

const COMMENT_BYTES: usize = 80;
const HEADER_BYTES: usize = COMMENT_BYTES + 4;
const FACET_BYTES: usize = 50;

/// Reads an STL file as one part. Facet normals are dropped, because the winding implies them.
pub fn read_stl(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    check_content(bytes)?;
    let (name, normalized) = normalize(bytes)?;
    let mut part = Part::default();
    for (facet, triangle) in (1..).zip(stl_io::create_stl_reader(&mut Cursor::new(normalized))?) {
        let triangle = triangle.map_err(|cause| FormatError::Facet { facet, cause })?;
        let first = part.positions.len() as u32;
        part.positions
            .extend(triangle.vertices.map(|vertex| Vec3::from(vertex.0)));
        part.triangles.push([first, first + 1, first + 2]);
    }
    if part.triangles.is_empty() {
        return Err(FormatError::NoTriangles);
    }
    part.validate()?;
    Ok(SourceMesh::from(part).with_name(name))
}

/// Tells binary from ASCII. Returns the mesh's name, and the file in a form that `stl_io` reads.
fn normalize(bytes: &[u8]) -> Result<(String, Vec<u8>), FormatError> {
    let declared_facets = bytes
        .get(COMMENT_BYTES..)
        .and_then(<[u8]>::first_chunk)
        .map(|&count| u32::from_le_bytes(count) as usize);
    let stored_facets = bytes.len().saturating_sub(HEADER_BYTES) / FACET_BYTES;
    // A binary file may start with `solid` too, so its length decides, and its comment is blanked.
    if declared_facets == Some(stored_facets) {
        let binary = [&[0; COMMENT_BYTES], &bytes[COMMENT_BYTES..]].concat();
        return Ok((String::new(), binary));
    }
    match decode_text(bytes) {
        Ok(source) => normalize_ascii(&source),
        Err(ContentError::NotText) => Err(match declared_facets {
            Some(expected) if expected > stored_facets => FormatError::CutOff {
                element: "facet".into(),
                expected,
                actual: stored_facets,
            },
            Some(_) => FormatError::ExcessData,
            None => FormatError::WrongFormat("a whole STL file"),
        }),
        Err(cause) => Err(cause.into()),
    }
}

/// Returns the first solid's name, and all solids merged into one, in lower case and with zero
/// normals. `stl_io` stops after the first solid, and rejects upper case and NaN normals.
fn normalize_ascii(source: &str) -> Result<(String, Vec<u8>), FormatError> {
    let is_keyword = |word: &str, keyword| word.eq_ignore_ascii_case(keyword);
    let mut lines = text::numbered_lines(source).map(|(_, line)| line);
    let first = lines
        .next()
        .map(text::split_keyword)
        .filter(|(word, _)| is_keyword(word, "solid"));
    let (_, name) = first.ok_or(FormatError::WrongFormat("an STL file"))?;
    let mut normalized = String::from("solid \n");
    let mut is_closed = false;
    for line in lines {
        let (word, _) = text::split_keyword(line);
        is_closed = is_keyword(word, "endsolid");
        if is_keyword(word, "facet") {
            normalized.push_str("facet normal 0 0 0\n");
        } else if !is_closed && !is_keyword(word, "solid") && !is_keyword(word, "color") {
            normalized.extend([line, "\n"]);
        }
    }
    if is_closed {
        normalized.push_str("endsolid\n");
    }
    normalized.make_ascii_lowercase();
    Ok((name.to_owned(), normalized.into_bytes()))
}
