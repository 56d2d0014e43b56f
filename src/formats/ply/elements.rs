//! A PLY file's header, and its elements one at a time, so that no count sets aside any memory.

use crate::{
    formats::{ContentError, FormatError, content::decode_text, text},
    limits,
};
use ply_rs_bw::{
    parser::{Parser, Reader},
    ply::{ElementDef, Encoding, Header, Property, PropertyAccess, PropertyAccessResult},
};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::io::ErrorKind;

const END_OF_HEADER: &str = "end_header";

/// The values of one element, in the order of its properties.
pub(super) struct Row(pub SmallVec<[Property; 12]>);

impl PropertyAccess for Row {
    fn new() -> Self {
        Self(SmallVec::new())
    }

    fn set_property(&mut self, _name: &str, property: Property) -> PropertyAccessResult {
        self.0.push(property);
        PropertyAccessResult::Set
    }
}

pub(super) struct PlyFile<'a> {
    pub header: Header,
    /// From MeshLab's `TextureFile` comment.
    pub texture: Option<String>,
    bytes: &'a [u8],
    /// Where binary elements start.
    body: usize,
}

impl<'a> PlyFile<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, FormatError> {
        let body = header_length(bytes);
        let not_ply = || FormatError::WrongFormat("a PLY file");
        let source = decode_text(&bytes[..body]).map_err(|cause| match cause {
            ContentError::NotText => not_ply(),
            cause => cause.into(),
        })?;
        let mut lines = text::lines(&source);
        lines
            .next()
            .filter(|(_, magic)| magic.eq_ignore_ascii_case("ply"))
            .ok_or_else(not_ply)?;
        let parser = Parser::<Row>::new();
        let (mut plain, mut texture) = (String::from("ply\n"), None);
        let (mut element, mut names) = (0, FxHashSet::default());
        for (number, line) in lines {
            let wrong = |expected| Err(FormatError::syntax(number, expected, line));
            let lower = line.to_ascii_lowercase();
            let mut words: Vec<_> = lower.split_whitespace().collect();
            let place_of_name = match words[..] {
                ["comment", "texturefile", _, ..] => {
                    let (_, path) = text::keyword(text::keyword(line).1);
                    limits::NAME_BYTES.check(path.len())?;
                    texture.get_or_insert_with(|| text::path(path));
                    continue;
                }
                ["comment" | "obj_info", ..] => continue,
                ["format", _, version] if version != "1.0" => return wrong("version 1.0 of PLY"),
                ["element", _, _] => {
                    element = number;
                    Some((1, 0))
                }
                ["property", _, _] | ["property", "list", _, _, _] => {
                    Some((words.len() - 1, element))
                }
                _ => None,
            };
            // The parser takes only identifiers, and loses its place in the data if one is repeated.
            let stand_in = format!("line-{number}");
            if let Some((place, scope)) = place_of_name {
                if !is_identifier(words[place]) {
                    words[place] = &stand_in;
                } else if !names.insert((scope, words[place].to_owned())) {
                    return wrong("a name that is not used yet");
                }
            }
            let tidy = words.join(" ");
            if parser.read_header_line(&tidy).is_err() {
                return wrong("a line of a PLY header");
            }
            plain.extend([&tidy, "\n"]);
            if tidy == END_OF_HEADER {
                let header = parser.read_header(&mut Reader::new(plain.as_bytes()));
                let header =
                    header.map_err(|_| FormatError::HeaderLacks("valid format and elements"))?;
                return Ok(Self {
                    header,
                    texture,
                    bytes,
                    body,
                });
            }
        }
        Err(FormatError::HeaderLacks("`end_header` line"))
    }

    /// Visits every element, and checks that nothing follows the last.
    pub fn for_each(&self, mut visit: impl FnMut(&ElementDef, Row)) -> Result<(), FormatError> {
        let parser = Parser::<Row>::new();
        let is_ascii = self.header.encoding == Encoding::Ascii;
        let source = if is_ascii {
            decode_text(self.bytes)?
        } else {
            "".into()
        };
        let mut lines = text::lines(&source)
            .skip_while(|(_, line)| !line.eq_ignore_ascii_case(END_OF_HEADER))
            .skip(1)
            .filter(|(_, line)| !line.starts_with("comment"));
        let mut binary = if is_ascii {
            &[]
        } else {
            &self.bytes[self.body..]
        };
        // An element with no properties takes no bytes, so the file would not limit its count.
        for element in self
            .header
            .elements
            .values()
            .filter(|element| !element.properties.is_empty())
        {
            for actual in 0..element.count {
                let cut_off = || FormatError::CutOff {
                    element: element.name.clone(),
                    expected: element.count,
                    actual,
                };
                let row = match self.header.encoding {
                    Encoding::Ascii => Ok(ascii_row(
                        &parser,
                        element,
                        lines.next().ok_or_else(cut_off)?,
                    )?),
                    Encoding::BinaryBigEndian => {
                        parser.read_big_endian_element(&mut binary, element)
                    }
                    Encoding::BinaryLittleEndian => {
                        parser.read_little_endian_element(&mut binary, element)
                    }
                };
                visit(
                    element,
                    row.map_err(|error| match error.kind() {
                        ErrorKind::UnexpectedEof => cut_off(),
                        _ => FormatError::WrongFormat("what its header describes"),
                    })?,
                );
            }
        }
        if lines.next().is_some()
            || binary
                .iter()
                .any(|&byte| byte != 0 && !byte.is_ascii_whitespace())
        {
            return Err(FormatError::ExcessData);
        }
        Ok(())
    }
}

fn is_identifier(name: &str) -> bool {
    !name.starts_with(|it: char| it.is_ascii_digit())
        && name
            .bytes()
            .all(|it| it.is_ascii_alphanumeric() || it == b'_')
}

/// Up to the end of the `end_header` line, or all of a file that has none in ASCII.
fn header_length(bytes: &[u8]) -> usize {
    // Binary data may start with either of these bytes, so the first line shows which one ends a line.
    let first_ending = bytes.iter().position(|byte| b"\r\n".contains(byte));
    let ending = match &bytes[first_ending.unwrap_or(0)..] {
        [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..] => b'\n',
        [b'\r', ..] => b'\r',
        _ => b'\n',
    };
    let mut length = 0;
    for line in bytes.split_inclusive(|&byte| byte == ending) {
        length += line.len();
        if line
            .trim_ascii()
            .eq_ignore_ascii_case(END_OF_HEADER.as_bytes())
        {
            break;
        }
    }
    length
}

fn ascii_row(
    parser: &Parser<Row>,
    element: &ElementDef,
    (number, line): (usize, &str),
) -> Result<Row, FormatError> {
    // The parser refuses spellings such as `.5`, `1.` and, for a whole number, `3.0`.
    let respelled = || {
        let words = line
            .split_whitespace()
            .map(|word| Some(format!("{} ", word.parse::<f64>().ok()?)));
        parser
            .read_ascii_element(&words.collect::<Option<String>>()?, element)
            .ok()
    };
    let row = parser
        .read_ascii_element(line, element)
        .ok()
        .or_else(respelled);
    // It also ignores values that are left over, which is how a count that is too low shows.
    let words = |row: &Row| {
        row.0
            .iter()
            .map(|value| 1 + list(value).len())
            .sum::<usize>()
    };
    row.filter(|row| words(row) == line.split_whitespace().count())
        .ok_or_else(|| {
            FormatError::syntax(
                number,
                "one finite number for each property in the header",
                line,
            )
        })
}

/// The entries of a list property. A scalar has none.
pub(super) fn list(property: &Property) -> SmallVec<[f64; 8]> {
    fn widen<T: Copy + Into<f64>>(values: &[T]) -> SmallVec<[f64; 8]> {
        values.iter().map(|&value| value.into()).collect()
    }
    match property {
        Property::ListChar(values) => widen(values),
        Property::ListUChar(values) => widen(values),
        Property::ListShort(values) => widen(values),
        Property::ListUShort(values) => widen(values),
        Property::ListInt(values) => widen(values),
        Property::ListUInt(values) => widen(values),
        Property::ListFloat(values) => widen(values),
        Property::ListDouble(values) => widen(values),
        _ => SmallVec::new(),
    }
}
