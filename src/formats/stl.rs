//! STL, binary and ASCII.

use super::{
    ContentError, FormatError,
    content::{check_content, decode_text},
    text,
};
use crate::mesh::{Part, SourceMesh};
use glam::Vec3;
use std::io::Cursor;

const COMMENT_BYTES: usize = 80;
const HEADER_BYTES: usize = COMMENT_BYTES + 4;
const FACET_BYTES: usize = 50;

/// Reads an STL file as one part. Facet normals are dropped: the winding says the same.
pub fn read_stl(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    check_content(bytes)?;
    let counted = bytes.get(COMMENT_BYTES..).and_then(<[u8]>::first_chunk);
    let counted = counted.map(|&count| u32::from_le_bytes(count) as usize);
    let room = bytes.len().saturating_sub(HEADER_BYTES) / FACET_BYTES;
    // A binary file may start with `solid` too, so its length decides.
    let (name, plain) = if counted == Some(room) {
        (
            String::new(),
            [&[0; COMMENT_BYTES], &bytes[COMMENT_BYTES..]].concat(),
        )
    } else {
        match (decode_text(bytes), counted) {
            (Ok(source), _) => tidy(&source)?,
            (Err(cause), _) if cause != ContentError::NotText => return Err(cause.into()),
            (Err(_), Some(expected)) if expected > room => {
                return Err(FormatError::CutOff {
                    element: "facet".into(),
                    expected,
                    actual: room,
                });
            }
            (Err(_), Some(_)) => return Err(FormatError::ExcessData),
            (Err(_), None) => return Err(FormatError::WrongFormat("a whole STL file")),
        }
    };
    let mut part = Part::default();
    for (facet, triangle) in (1..).zip(stl_io::create_stl_reader(&mut Cursor::new(plain))?) {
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

/// The first solid's name, and all solids as one in lower case, with normals that cannot be NaN.
/// `stl_io` stops after the first solid, and refuses the rest.
fn tidy(source: &str) -> Result<(String, Vec<u8>), FormatError> {
    let is = |word: &str, keyword| word.eq_ignore_ascii_case(keyword);
    let mut lines = text::lines(source).map(|(_, line)| line);
    let first = lines
        .next()
        .map(text::keyword)
        .filter(|(word, _)| is(word, "solid"));
    let (_, name) = first.ok_or(FormatError::WrongFormat("an STL file"))?;
    let mut plain = String::from("solid \n");
    let mut closed = false;
    for line in lines {
        let (word, _) = text::keyword(line);
        closed = is(word, "endsolid");
        if is(word, "facet") {
            plain.push_str("facet normal 0 0 0\n");
        } else if !closed && !is(word, "solid") && !is(word, "color") {
            plain.extend([line, "\n"]);
        }
    }
    if closed {
        plain.push_str("endsolid\n");
    }
    plain.make_ascii_lowercase();
    Ok((name.to_owned(), plain.into_bytes()))
}
