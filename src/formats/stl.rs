//! Reads binary and ASCII STL.

use super::{
    ContentError, FormatError, Repair,
    precision::LocalFrame,
    single_mesh::SingleMesh,
    text::{self, check_content, decode_text},
};
use crate::mesh::{Part, SourceMesh};
use glam::{DVec3, Vec3};
use std::io::Cursor;

const COMMENT_BYTES: usize = 80;
const HEADER_BYTES: usize = COMMENT_BYTES + 4;
const FACET_BYTES: usize = 50;

/// Reads an STL file as one part. Facet normals are dropped, because the winding implies them.
///
/// Its positions are the file's, rounded to `f32`. [`Model`](super::Model) keeps map coordinates precise.
pub fn read_stl(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    parse_stl(bytes).map(SingleMesh::into_file_space)
}

pub(crate) fn parse_stl(bytes: &[u8]) -> Result<SingleMesh, FormatError> {
    check_content(bytes)?;
    let normalized = NormalizedStl::new(bytes)?;
    let mut part = Part::default();
    for (facet, triangle) in (1..).zip(stl_io::create_stl_reader(&mut Cursor::new(
        normalized.bytes,
    ))?) {
        let triangle = triangle.map_err(|cause| FormatError::Facet { facet, cause })?;
        let first = part.positions.len() as u32;
        part.positions
            .extend(triangle.vertices.map(|vertex| Vec3::from(vertex.0)));
        part.triangles.push([first, first + 1, first + 2]);
    }
    if part.triangles.is_empty() {
        return Err(FormatError::NoTriangles);
    }
    let precise = normalized.precise_positions;
    let frame = LocalFrame::for_positions(precise.iter().copied());
    if frame.origin != Vec3::ZERO {
        for (position, precise) in part.positions.iter_mut().zip(precise) {
            *position = frame.to_local(precise);
        }
    }
    part.validate()?;
    Ok(SingleMesh {
        mesh: SourceMesh::from(part).with_name(normalized.name),
        frame,
        repair: normalized.repair,
    })
}

/// A file in a form that `stl_io` reads.
#[derive(Default)]
struct NormalizedStl {
    bytes: Vec<u8>,
    name: String,
    /// Those of an ASCII file, which `stl_io` rounds.
    precise_positions: Vec<DVec3>,
    repair: Option<Repair>,
}

impl NormalizedStl {
    /// Tells binary from ASCII.
    fn new(bytes: &[u8]) -> Result<Self, FormatError> {
        let declared_facets = bytes
            .get(COMMENT_BYTES..)
            .and_then(<[u8]>::first_chunk)
            .map(|&count| u32::from_le_bytes(count) as usize);
        let stored_facets = bytes.len().saturating_sub(HEADER_BYTES) / FACET_BYTES;
        // A binary file may start with `solid` too, so its length decides.
        if declared_facets == Some(stored_facets) {
            return Ok(Self::binary(bytes, stored_facets, None));
        }
        match (decode_text(bytes), declared_facets) {
            (Ok(source), _) => Self::ascii(&source),
            (Err(ContentError::NotText), None) => Err(FormatError::WrongFormat("a whole STL file")),
            (Err(ContentError::NotText), Some(expected)) if expected > stored_facets => {
                Err(FormatError::CutOff {
                    element: "facet".into(),
                    expected,
                    actual: stored_facets,
                })
            }
            (Err(ContentError::NotText), Some(declared)) => Self::with_excess(bytes, declared),
            (Err(cause), _) => Err(cause.into()),
        }
    }

    /// Blanks the comment, so that it cannot start with `solid`.
    fn binary(bytes: &[u8], facets: usize, repair: Option<Repair>) -> Self {
        let body = &bytes[HEADER_BYTES..][..facets * FACET_BYTES];
        Self {
            bytes: [
                &[0; COMMENT_BYTES][..],
                &(facets as u32).to_le_bytes(),
                body,
            ]
            .concat(),
            repair,
            ..Self::default()
        }
    }

    /// A binary file that is longer than its `declared` facets.
    fn with_excess(bytes: &[u8], declared: usize) -> Result<Self, FormatError> {
        let excess = &bytes[HEADER_BYTES + declared * FACET_BYTES..];
        let is_padding = excess.iter().all(|&byte| byte == excess[0]);
        let is_facets = excess.len().is_multiple_of(FACET_BYTES) && !is_padding;
        let (facets, repair) = match (declared, excess.len() / FACET_BYTES) {
            (0, facets) if is_facets => (facets, Repair::UncountedFacets(facets)),
            // Some of a surface would be lost, or something else read as one.
            _ if is_facets || declared == 0 => return Err(FormatError::ExcessData),
            _ => (declared, Repair::TrailingBytes(excess.len())),
        };
        Ok(Self::binary(bytes, facets, Some(repair)))
    }

    /// Merges all solids into one under the first's name, in lower case and with zero normals. `stl_io`
    /// stops after the first solid, and rejects upper case and NaN normals.
    fn ascii(source: &str) -> Result<Self, FormatError> {
        let is_keyword = |word: &str, keyword| word.eq_ignore_ascii_case(keyword);
        let mut lines = text::numbered_lines(source).map(|(_, line)| line);
        let first = lines
            .next()
            .map(text::split_keyword)
            .filter(|(word, _)| is_keyword(word, "solid"));
        let (_, name) = first.ok_or(FormatError::WrongFormat("an STL file"))?;
        let mut normalized = String::from("solid \n");
        let mut is_closed = false;
        let mut precise_positions = Vec::new();
        for line in lines {
            let (word, rest) = text::split_keyword(line);
            if is_keyword(word, "vertex") {
                let mut numbers = rest.split_whitespace().map(|number| number.parse().ok());
                let next = |_| numbers.next().flatten().unwrap_or(f64::NAN);
                precise_positions.push(DVec3::from_array(std::array::from_fn(next)));
            }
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
        Ok(Self {
            bytes: normalized.into_bytes(),
            name: name.to_owned(),
            precise_positions,
            repair: None,
        })
    }
}
