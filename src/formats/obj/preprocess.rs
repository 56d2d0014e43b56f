//! Validates an OBJ file line by line, and rewrites its geometry in the subset that `tobj` reads
//! correctly.
//!
//! `tobj` gives no line numbers in its errors, misaligns attributes that only some faces or vertices
//! have, and supports neither trailing comments nor continued lines.

use crate::{
    formats::{FormatError, precision::LocalFrame, text},
    limits,
};
use glam::{DVec3, Vec3};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::{borrow::Cow, fmt::Write};

// The kinds of vertex data, in the order of the indices in a face's corner, `v/vt/vn`.
const POSITION: usize = 0;
const UV: usize = 1;
const NORMAL: usize = 2;
/// What error messages call each kind.
const KIND_NAMES: [&str; 3] = ["vertex", "texture coordinate", "normal"];

/// What a run of consecutive faces has in common. Each run becomes one `tobj::Model`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct FaceRun<'a> {
    pub material: &'a str,
    pub has_uvs: bool,
    pub has_normals: bool,
}

/// The range of the colors after a vertex's coordinates. They are not standard, so exporters differ.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum VertexColorFormat {
    #[default]
    None,
    /// From 0 to 1.
    UnitFloats,
    /// Whole numbers from 0 to 255.
    Bytes,
}

impl VertexColorFormat {
    /// Scans all vertices. Colors are bytes if every channel is a byte and some channel is above 1.
    fn detect(source: &str) -> Self {
        let mut color_format = Self::None;
        for (_, line) in text::numbered_lines(source) {
            let ("v", rest) = text::split_keyword(line) else {
                continue;
            };
            let channels: SmallVec<[&str; 3]> = strip_comment(rest)
                .split_whitespace()
                .skip(3)
                .take(3)
                .collect();
            if channels.len() < 3 {
                continue;
            }
            if color_format == Self::None {
                color_format = Self::UnitFloats;
            }
            for channel in channels
                .into_iter()
                .filter(|channel| !text::is_non_finite(channel))
            {
                color_format = match channel.parse::<u8>() {
                    Err(_) => return Self::UnitFloats,
                    Ok(0 | 1) if color_format != Self::Bytes => Self::UnitFloats,
                    Ok(_) => Self::Bytes,
                };
            }
        }
        color_format
    }

    /// White, as the text to append to a vertex that has no color.
    fn white(self) -> &'static str {
        match self {
            Self::None => "",
            Self::UnitFloats => " 1 1 1",
            Self::Bytes => " 255 255 255",
        }
    }
}

/// The geometry of an OBJ file as text for `tobj`, and the names that the file gives.
#[derive(Default)]
pub(super) struct NormalizedObj<'a> {
    /// `v`, `vt` and `vn` statements.
    pub vertices: String,
    /// `f` statements with absolute indices, and a `g` before each run.
    pub faces: String,
    pub runs: Vec<FaceRun<'a>>,
    /// The paths of the MTL files, each once.
    pub libraries: Vec<String>,
    /// The name of the first object.
    pub name: Option<&'a str>,
    pub color_format: VertexColorFormat,
    /// The one that the positions in `vertices` are in.
    pub frame: LocalFrame,
    /// How many faces are left out for having fewer than three corners.
    pub short_faces: usize,
    /// As the file gives them, each with whether a face after it uses it.
    positions: Vec<(DVec3, bool)>,
    /// The name in the latest `usemtl`.
    current_material: &'a str,
    /// For each kind, the number of statements so far.
    counts: [usize; 3],
    /// For each kind, the largest index and its line. A face may refer to data later in the file,
    /// so this is checked at the end.
    max_indices: [(i64, usize); 3],
}

impl<'a> NormalizedObj<'a> {
    pub fn new(source: &'a str) -> Result<Self, FormatError> {
        let mut lines = text::numbered_lines(source);
        let mut obj = Self {
            color_format: VertexColorFormat::detect(source),
            ..Self::default()
        };
        while let Some((number, line)) = lines.next() {
            match text::split_keyword(line) {
                (keyword @ ("v" | "vt" | "vn" | "f" | "fo"), rest) => {
                    let mut rest = Cow::from(strip_comment(rest));
                    while rest.ends_with('\\') {
                        let next = lines.next().map_or("", |(_, next)| strip_comment(next));
                        rest.to_mut().pop();
                        rest.to_mut().extend([" ", next]);
                    }
                    let words: SmallVec<[&str; 8]> = rest.split_whitespace().collect();
                    let syntax_error = |expected| FormatError::syntax(number, expected, line);
                    match keyword {
                        // `fo` is an older name for `f`.
                        "f" | "fo" => obj.add_face(number, &words, syntax_error)?,
                        _ => obj.add_vertex_data(keyword, &words).map_err(syntax_error)?,
                    }
                }
                ("usemtl", name) => {
                    limits::NAME_BYTES.check(name.len())?;
                    obj.current_material = name;
                }
                ("mtllib", names) => obj.libraries.extend(library_paths(names)),
                ("o", name) if obj.name.is_none() => obj.name = Some(name),
                _ => {}
            }
        }
        for (kind, (index, line)) in obj.max_indices.into_iter().enumerate() {
            if index > obj.counts[kind] as i64 {
                return Err(obj.index_error(kind, index, line));
            }
        }
        let mut seen = FxHashSet::default();
        obj.libraries.retain(|path| seen.insert(path.clone()));
        limits::MATERIAL_LIBRARIES.check(obj.libraries.len())?;
        for path in &obj.libraries {
            limits::NAME_BYTES.check(path.len())?;
        }
        obj.move_to_local_frame();
        Ok(obj)
    }

    fn move_to_local_frame(&mut self) {
        // In a file whose faces come first, none is known to be used.
        let counts_all = !self.positions.iter().any(|&(_, is_used)| is_used);
        let used = self
            .positions
            .iter()
            .filter(|&&(_, is_used)| is_used || counts_all);
        self.frame = LocalFrame::for_positions(used.map(|&(position, _)| position));
        if self.frame.origin == Vec3::ZERO {
            return;
        }
        let mut positions = self.positions.iter();
        let mut moved = String::with_capacity(self.vertices.len());
        for line in self.vertices.lines() {
            let position = line.strip_prefix("v ").and_then(|_| positions.next());
            // Writing to a `String` cannot fail.
            _ = match position {
                Some(&(position, _)) => {
                    let Vec3 { x, y, z } = self.frame.to_local(position);
                    let color = line.splitn(5, ' ').nth(4).unwrap_or_default();
                    writeln!(moved, "v {x} {y} {z} {color}")
                }
                None => writeln!(moved, "{line}"),
            };
        }
        self.vertices = moved;
    }

    /// Appends a `v`, `vt` or `vn` statement. The error says what was expected.
    fn add_vertex_data(&mut self, keyword: &str, words: &[&str]) -> Result<(), &'static str> {
        // A fourth coordinate is the weight of a curve's control point, which faces do not use.
        let (kind, kept, padding) = match (keyword, words.len()) {
            ("v", 3 | 4) => (POSITION, 3, self.color_format.white()),
            ("v", 6 | 7) if self.color_format != VertexColorFormat::None => (POSITION, 6, ""),
            ("v", _) => return Err("three coordinates, and perhaps a colour"),
            ("vt", 1) => (UV, 1, " 0"),
            ("vt", 2 | 3) => (UV, 2, ""),
            ("vt", _) => return Err("one to three texture coordinates"),
            (_, 3) => (NORMAL, 3, ""),
            _ => return Err("the three components of a normal"),
        };
        self.vertices.push_str(keyword);
        let mut numbers = [0.0; 6];
        for (index, word) in words[..kept].iter().enumerate() {
            let is_coordinate = kind == POSITION && index < 3;
            match word.parse::<f64>() {
                Ok(value) if (value as f32).is_finite() => {
                    numbers[index] = value;
                    self.vertices.extend([" ", word]);
                }
                // Exporters write NaN or infinity for the normals and UVs of degenerate faces.
                _ if !is_coordinate && text::is_non_finite(word) => self.vertices.push_str(" 0"),
                _ => return Err("finite numbers such as 1.5"),
            }
        }
        if kind == POSITION {
            self.positions.push((DVec3::from_slice(&numbers), false));
        }
        self.vertices.extend([padding, "\n"]);
        self.counts[kind] += 1;
        Ok(())
    }

    /// Appends an `f` statement. `syntax_error` makes the error from what was expected.
    fn add_face(
        &mut self,
        line: usize,
        words: &[&str],
        syntax_error: impl Fn(&'static str) -> FormatError,
    ) -> Result<(), FormatError> {
        let malformed = || syntax_error("corners such as 1, 1/2, 1//3 or 1/2/3");
        // Counted from 1, with 0 for an index that is left out.
        let mut corners: SmallVec<[[i64; 3]; 4]> = SmallVec::new();
        for word in words {
            let mut corner = [0; 3];
            for (kind, index) in word.splitn(3, '/').enumerate() {
                if kind == POSITION || !index.is_empty() {
                    let index = index.parse().map_err(|_| malformed())?;
                    corner[kind] = self.absolute_index(kind, index, line)?;
                }
            }
            corners.push(corner);
        }
        if corners.len() < 3 {
            self.short_faces += 1;
            return Ok(());
        }
        for corner in &corners {
            let index = usize::try_from(corner[POSITION] - 1).unwrap_or(usize::MAX);
            if let Some((_, is_used)) = self.positions.get_mut(index) {
                *is_used = true;
            }
        }
        let all_have = |kind: usize| corners.iter().all(|corner| corner[kind] > 0);
        let run = FaceRun {
            material: self.current_material,
            has_uvs: all_have(UV),
            has_normals: all_have(NORMAL),
        };
        if self.runs.last() != Some(&run) {
            self.runs.push(run);
            self.faces.push_str("g\n");
        }
        self.faces.push('f');
        for [vertex, uv, normal] in corners {
            // Writing to a `String` cannot fail.
            _ = match (run.has_uvs, run.has_normals) {
                (false, false) => write!(self.faces, " {vertex}"),
                (true, false) => write!(self.faces, " {vertex}/{uv}"),
                (false, true) => write!(self.faces, " {vertex}//{normal}"),
                (true, true) => write!(self.faces, " {vertex}/{uv}/{normal}"),
            };
        }
        self.faces.push('\n');
        Ok(())
    }

    /// Resolves a negative index, which counts back from the latest statement of its kind.
    fn absolute_index(&mut self, kind: usize, index: i64, line: usize) -> Result<i64, FormatError> {
        let absolute = if index < 0 {
            self.counts[kind] as i64 + 1 + index
        } else {
            index
        };
        if absolute < 1 {
            return Err(self.index_error(kind, index, line));
        }
        if absolute > self.max_indices[kind].0 {
            self.max_indices[kind] = (absolute, line);
        }
        Ok(absolute)
    }

    fn index_error(&self, kind: usize, index: i64, line: usize) -> FormatError {
        FormatError::Index {
            place: "line",
            number: line,
            kind: KIND_NAMES[kind],
            index,
            count: self.counts[kind],
        }
    }
}

/// Strips a trailing comment. The `#` in a number such as `1.#INF00` does not start one.
pub(super) fn strip_comment(text: &str) -> &str {
    let is_in_number = |offset: usize| {
        text[..offset].ends_with("1.") && text::is_non_finite_suffix(&text[offset..])
    };
    let start = text
        .match_indices('#')
        .map(|(offset, _)| offset)
        .find(|&offset| !is_in_number(offset));
    start.map_or(text, |start| text[..start].trim_end())
}

/// Splits the arguments of `mtllib`. Spaces separate names and also occur in them, so a name ends at
/// `.mtl` or at the end of the line.
fn library_paths(names: &str) -> Vec<String> {
    let mut paths = Vec::new();
    let mut current = String::new();
    let words = names.split_inclusive(char::is_whitespace);
    for word in words.take_while(|word| word.trim() != "#") {
        current.push_str(word);
        if text::normalize_path(word)
            .to_ascii_lowercase()
            .ends_with(".mtl")
        {
            paths.push(std::mem::take(&mut current));
        }
    }
    paths.push(current);
    paths
        .iter()
        .map(|path| text::normalize_path(path))
        .filter(|path| !path.is_empty())
        .collect()
}
