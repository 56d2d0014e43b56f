//! Parses a PLY header, and then streams the elements one row at a time, so that a false count in
//! the header allocates nothing. `ply_rs_bw` decodes the values, after its input is normalized.

use crate::{
    formats::{
        ContentError, FormatError,
        text::{self, decode_text},
    },
    limits,
};
use ply_rs_bw::{
    parser::{Parser, Reader},
    ply::{ElementDef, Encoding, Header, Property, PropertyAccess, PropertyAccessResult},
};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::{io::ErrorKind, slice};

const END_OF_HEADER: &str = "end_header";
/// What the parser is given for NaN and infinity. It fits no integer type.
const NAN_STAND_IN: f64 = -3.25e38;

/// The values of one element, in the order of its properties.
pub(super) struct PlyRow(pub SmallVec<[Property; 12]>);

impl PropertyAccess for PlyRow {
    fn new() -> Self {
        Self(SmallVec::new())
    }

    fn set_property(&mut self, _name: &str, property: Property) -> PropertyAccessResult {
        self.0.push(property);
        PropertyAccessResult::Set
    }
}

/// A parsed header, and the bytes of its file.
pub(super) struct PlyFile<'a> {
    pub header: Header,
    /// From MeshLab's `TextureFile` comments.
    pub textures: Vec<String>,
    bytes: &'a [u8],
    /// The offset of the first element in a binary file.
    body_start: usize,
}

impl<'a> PlyFile<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, FormatError> {
        let body_start = header_length(bytes);
        let not_ply = || FormatError::WrongFormat("a PLY file");
        let source = decode_text(&bytes[..body_start]).map_err(|cause| match cause {
            ContentError::NotText => not_ply(),
            cause => cause.into(),
        })?;
        let mut lines = text::numbered_lines(&source);
        lines
            .next()
            .filter(|(_, magic)| magic.eq_ignore_ascii_case("ply"))
            .ok_or_else(not_ply)?;
        let parser = Parser::<PlyRow>::new();
        let mut normalized_header = String::from("ply\n");
        let mut textures = Vec::new();
        let mut is_ascii = false;
        // Each name so far, with its scope: 0 for an element, and its element's line for a property.
        let mut names = FxHashSet::default();
        let mut element_line = 0;
        for (number, line) in lines {
            let syntax_error = |expected| Err(FormatError::syntax(number, expected, line));
            let lower = line.to_ascii_lowercase();
            let mut words: Vec<_> = lower.split_whitespace().collect();
            // Which word is the name that this line declares, and the name's scope.
            let declared_name = match words[..] {
                ["comment", "texturefile", _, ..] => {
                    let (_, path) = text::split_keyword(text::split_keyword(line).1);
                    limits::NAME_BYTES.check(path.len())?;
                    textures.push(text::normalize_path(path));
                    limits::PARTS.check(textures.len())?;
                    continue;
                }
                ["comment" | "obj_info", ..] => continue,
                ["format", _, version] if version != "1.0" => {
                    return syntax_error("version 1.0 of PLY");
                }
                ["format", encoding, _] => {
                    is_ascii = encoding == "ascii";
                    None
                }
                // Text may have more digits than its type.
                ["property", "float" | "float32", "x" | "y" | "z"] if is_ascii => {
                    words[1] = "double";
                    Some((2, element_line))
                }
                ["element", _, _] => {
                    element_line = number;
                    Some((1, 0))
                }
                ["property", _, _] | ["property", "list", _, _, _] => {
                    Some((words.len() - 1, element_line))
                }
                _ => None,
            };
            // The parser accepts only identifiers as names, and misreads the data if one is repeated.
            let placeholder = format!("line-{number}");
            if let Some((word, scope)) = declared_name {
                if !is_identifier(words[word]) {
                    words[word] = &placeholder;
                } else if !names.insert((scope, words[word].to_owned())) {
                    return syntax_error("a name that is not used yet");
                }
            }
            let normalized_line = words.join(" ");
            if parser.read_header_line(&normalized_line).is_err() {
                return syntax_error("a line of a PLY header");
            }
            normalized_header.extend([&normalized_line, "\n"]);
            if normalized_line == END_OF_HEADER {
                let header = parser.read_header(&mut Reader::new(normalized_header.as_bytes()));
                let header =
                    header.map_err(|_| FormatError::HeaderLacks("valid format and elements"))?;
                return Ok(Self {
                    header,
                    textures,
                    bytes,
                    body_start,
                });
            }
        }
        Err(FormatError::HeaderLacks("`end_header` line"))
    }

    /// Visits every row of every element, and checks that nothing follows the last.
    pub fn visit_rows(
        &self,
        mut visit: impl FnMut(&ElementDef, PlyRow),
    ) -> Result<(), FormatError> {
        let parser = Parser::<PlyRow>::new();
        let is_ascii = self.header.encoding == Encoding::Ascii;
        let source = if is_ascii {
            decode_text(self.bytes)?
        } else {
            "".into()
        };
        let mut lines = text::numbered_lines(&source)
            .skip_while(|(_, line)| !line.eq_ignore_ascii_case(END_OF_HEADER))
            .skip(1)
            .filter(|(_, line)| !line.starts_with("comment"));
        let mut binary = if is_ascii {
            &[]
        } else {
            &self.bytes[self.body_start..]
        };
        for element in self.header.elements.values() {
            // Such an element takes no bytes, so the file's length would not limit its count.
            if element.properties.is_empty() {
                continue;
            }
            for actual in 0..element.count {
                let cut_off = || FormatError::CutOff {
                    element: element.name.clone(),
                    expected: element.count,
                    actual,
                };
                let row = match self.header.encoding {
                    Encoding::Ascii => {
                        let (number, line) = lines.next().ok_or_else(cut_off)?;
                        Ok(parse_ascii_row(&parser, element, number, line)?)
                    }
                    Encoding::BinaryBigEndian => {
                        parser.read_big_endian_element(&mut binary, element)
                    }
                    Encoding::BinaryLittleEndian => {
                        parser.read_little_endian_element(&mut binary, element)
                    }
                };
                let row = row.map_err(|error| match error.kind() {
                    ErrorKind::UnexpectedEof => cut_off(),
                    _ => FormatError::WrongFormat("what its header describes"),
                })?;
                visit(element, row);
            }
        }
        let is_padding = |&byte: &u8| byte == 0 || byte.is_ascii_whitespace();
        if lines.next().is_some() || !binary.iter().all(is_padding) {
            return Err(FormatError::ExcessData);
        }
        Ok(())
    }
}

fn is_identifier(name: &str) -> bool {
    !name.starts_with(|first: char| first.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// The length up to the end of the `end_header` line. If no such line is found in ASCII, as in a
/// UTF-16 file, it is the length of the file.
fn header_length(bytes: &[u8]) -> usize {
    // Binary data may start with CR or LF, so the first line decides which of them ends a line.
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

fn parse_ascii_row(
    parser: &Parser<PlyRow>,
    element: &ElementDef,
    number: usize,
    line: &str,
) -> Result<PlyRow, FormatError> {
    // The parser refuses NaN and infinity, and spellings such as `.5`, `1.` and, for a whole number, `3.0`.
    let respelled = || {
        let words = line.split_whitespace().map(|word| match word {
            _ if text::is_non_finite(word) => Some(format!("{NAN_STAND_IN:e} ")),
            _ => Some(format!("{} ", word.parse::<f64>().ok()?)),
        });
        let line = words.collect::<Option<String>>()?;
        let mut row = parser.read_ascii_element(&line, element).ok()?;
        row.0.iter_mut().for_each(restore_nan);
        Some(row)
    };
    let row = parser
        .read_ascii_element(line, element)
        .ok()
        .or_else(respelled);
    // It also ignores extra values on a line, which are the sign of too low a count in the header.
    let word_count = |row: &PlyRow| {
        row.0
            .iter()
            .map(|value| 1 + list_values(value).len())
            .sum::<usize>()
    };
    row.filter(|row| word_count(row) == line.split_whitespace().count())
        .ok_or_else(|| {
            FormatError::syntax(number, "one number for each property in the header", line)
        })
}

fn restore_nan(property: &mut Property) {
    fn restore<T: PartialEq + From<f32>>(values: &mut [T], stand_in: T) {
        let stand_ins = values.iter_mut().filter(|value| **value == stand_in);
        stand_ins.for_each(|value| *value = f32::NAN.into());
    }
    match property {
        Property::Float(value) => restore(slice::from_mut(value), NAN_STAND_IN as f32),
        Property::Double(value) => restore(slice::from_mut(value), NAN_STAND_IN),
        Property::ListFloat(values) => restore(values, NAN_STAND_IN as f32),
        Property::ListDouble(values) => restore(values, NAN_STAND_IN),
        _ => {}
    }
}

/// The value of a scalar property. A list has none.
pub(super) fn scalar_value(property: &Property) -> Option<f64> {
    match *property {
        Property::Double(value) => Some(value),
        Property::Int(value) => Some(value.into()),
        Property::UInt(value) => Some(value.into()),
        _ => property.to_f32_lossy().map(f64::from),
    }
}

/// The entries of a list property. A scalar has none.
pub(super) fn list_values(property: &Property) -> SmallVec<[f64; 8]> {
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
