//! Checks an OBJ file line by line, and restates its geometry in the plain form that `tobj` reads right.
//!
//! `tobj` names no line in its errors, misaligns attributes that only some faces or vertices have,
//! and knows neither comments after a statement nor continued lines.

use crate::{
    formats::{FormatError, text},
    limits,
};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::{borrow::Cow, fmt::Write};

/// What the indices of a face's corner name, in order.
const KINDS: [&str; 3] = ["vertex", "texture coordinate", "normal"];

/// What a run of faces has in common. Each run becomes one of `tobj`'s models.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Run<'a> {
    pub material: &'a str,
    pub has_uvs: bool,
    pub has_normals: bool,
}

/// What follows a vertex's coordinates. The format has no colours, so exporters differ.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Colors {
    #[default]
    None,
    /// From 0 to 1.
    Fractions,
    /// Whole numbers from 0 to 255.
    Bytes,
}

impl Colors {
    fn of(source: &str) -> Self {
        let mut colors = Self::None;
        for (_, line) in text::lines(source) {
            let ("v", rest) = text::keyword(line) else {
                continue;
            };
            let channels: SmallVec<[&str; 3]> = before_comment(rest)
                .split_whitespace()
                .skip(3)
                .take(3)
                .collect();
            for channel in channels.iter().filter(|_| channels.len() == 3) {
                colors = match channel.parse::<u8>() {
                    Err(_) => return Self::Fractions,
                    Ok(0 | 1) if colors != Self::Bytes => Self::Fractions,
                    Ok(_) => Self::Bytes,
                };
            }
        }
        colors
    }

    /// What a vertex that has no colour is padded with.
    fn white(self) -> &'static str {
        match self {
            Self::None => "",
            Self::Fractions => " 1 1 1",
            Self::Bytes => " 255 255 255",
        }
    }
}

#[derive(Default)]
pub(super) struct Tidy<'a> {
    /// `v`, `vt` and `vn` statements.
    pub vertices: String,
    /// `f` statements with absolute indices, and a `g` before each run.
    pub faces: String,
    pub runs: Vec<Run<'a>>,
    pub libraries: Vec<String>,
    /// That of the first object.
    pub name: Option<&'a str>,
    pub colors: Colors,
    material: &'a str,
    counts: [usize; 3],
    /// For each kind, the highest index and its line. It may name what comes later in the file.
    highest: [(i64, usize); 3],
}

impl<'a> Tidy<'a> {
    pub fn new(source: &'a str) -> Result<Self, FormatError> {
        let mut lines = text::lines(source);
        let mut tidy = Self {
            colors: Colors::of(source),
            ..Self::default()
        };
        while let Some((number, line)) = lines.next() {
            match text::keyword(line) {
                (keyword @ ("v" | "vt" | "vn" | "f" | "fo"), rest) => {
                    let mut rest = Cow::from(before_comment(rest));
                    while rest.ends_with('\\') {
                        let next = lines.next().map_or("", |(_, next)| before_comment(next));
                        rest.to_mut().pop();
                        rest.to_mut().extend([" ", next]);
                    }
                    let words: SmallVec<[&str; 8]> = rest.split_whitespace().collect();
                    let wrong = |expected| FormatError::syntax(number, expected, line);
                    match keyword {
                        // `fo` is an older name.
                        "f" | "fo" => tidy.face(number, &words, wrong)?,
                        _ => tidy.vertex_data(keyword, &words).map_err(wrong)?,
                    }
                }
                ("usemtl", name) => {
                    limits::NAME_BYTES.check(name.len())?;
                    tidy.material = name;
                }
                ("mtllib", names) => tidy.libraries.extend(library_paths(names)),
                ("o", name) => _ = tidy.name.get_or_insert(name),
                _ => {}
            }
        }
        for (kind, (index, line)) in tidy.highest.into_iter().enumerate() {
            if index > tidy.counts[kind] as i64 {
                return Err(tidy.no_such(kind, index, line));
            }
        }
        let mut seen = FxHashSet::default();
        tidy.libraries.retain(|path| seen.insert(path.clone()));
        limits::MATERIAL_LIBRARIES.check(tidy.libraries.len())?;
        for path in &tidy.libraries {
            limits::NAME_BYTES.check(path.len())?;
        }
        Ok(tidy)
    }

    /// The error says what was expected.
    fn vertex_data(&mut self, keyword: &str, words: &[&str]) -> Result<(), &'static str> {
        // A fourth coordinate weighs a curve's control point, and means nothing to a face.
        let (kind, kept, padding) = match (keyword, words.len()) {
            ("v", 3 | 4) => (0, 3, self.colors.white()),
            ("v", 6 | 7) if self.colors != Colors::None => (0, 6, ""),
            ("v", _) => return Err("three coordinates, and perhaps a colour"),
            ("vt", 1) => (1, 1, " 0"),
            ("vt", 2 | 3) => (1, 2, ""),
            ("vt", _) => return Err("one to three texture coordinates"),
            (_, 3) => (2, 3, ""),
            _ => return Err("the three components of a normal"),
        };
        self.vertices.push_str(keyword);
        for word in &words[..kept] {
            match word.parse::<f32>() {
                Ok(value) if value.is_finite() => self.vertices.extend([" ", word]),
                // Exporters write these for the normals of faces with no area.
                value if keyword == "vn" && (value.is_ok() || is_not_a_number(word)) => {
                    self.vertices.push_str(" 0")
                }
                _ => return Err("finite numbers such as 1.5"),
            }
        }
        self.vertices.extend([padding, "\n"]);
        self.counts[kind] += 1;
        Ok(())
    }

    fn face(
        &mut self,
        line: usize,
        words: &[&str],
        wrong: impl Fn(&'static str) -> FormatError,
    ) -> Result<(), FormatError> {
        if words.len() < 3 {
            return Err(wrong("three or more corners"));
        }
        let malformed = || wrong("corners such as 1, 1/2, 1//3 or 1/2/3");
        // Counted from 1, with 0 for an index that is left out.
        let mut corners: SmallVec<[[i64; 3]; 4]> = SmallVec::new();
        for word in words {
            let mut corner = [0; 3];
            for (kind, index) in word.splitn(3, '/').enumerate() {
                if kind == 0 || !index.is_empty() {
                    corner[kind] =
                        self.absolute(kind, index.parse().map_err(|_| malformed())?, line)?;
                }
            }
            corners.push(corner);
        }
        let all_have = |kind: usize| corners.iter().all(|corner| corner[kind] > 0);
        let run = Run {
            material: self.material,
            has_uvs: all_have(1),
            has_normals: all_have(2),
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

    /// A negative index counts back from the latest statement of its kind.
    fn absolute(&mut self, kind: usize, index: i64, line: usize) -> Result<i64, FormatError> {
        let absolute = if index < 0 {
            self.counts[kind] as i64 + 1 + index
        } else {
            index
        };
        if absolute < 1 {
            return Err(self.no_such(kind, index, line));
        }
        if absolute > self.highest[kind].0 {
            self.highest[kind] = (absolute, line);
        }
        Ok(absolute)
    }

    fn no_such(&self, kind: usize, index: i64, line: usize) -> FormatError {
        FormatError::Index {
            place: "line",
            number: line,
            kind: KINDS[kind],
            index,
            count: self.counts[kind],
        }
    }
}

pub(super) fn before_comment(text: &str) -> &str {
    let mut marks = text.match_indices('#').map(|(place, _)| place);
    let start = marks.find(|&place| !(text[..place].ends_with("1.") && is_special(&text[place..])));
    start.map_or(text, |start| text[..start].trim_end())
}

/// As C libraries on Windows print it: `-1.#IND00`, `1.#QNAN0`, `1.#INF00` or `-nan(ind)`.
fn is_not_a_number(word: &str) -> bool {
    let word = word.trim_start_matches(['-', '+']);
    word.starts_with("nan(") || word.strip_prefix("1.").is_some_and(is_special)
}

fn is_special(digits: &str) -> bool {
    ["#IN", "#QN", "#SN"]
        .iter()
        .any(|it| digits.starts_with(it))
}

/// Spaces separate names, and also occur in them. So a name ends with `.mtl`, or with the line.
fn library_paths(names: &str) -> Vec<String> {
    let mut paths = vec![String::new()];
    for word in names
        .split_inclusive(char::is_whitespace)
        .take_while(|word| word.trim() != "#")
    {
        paths
            .last_mut()
            .into_iter()
            .for_each(|path| path.push_str(word));
        if text::path(word).to_ascii_lowercase().ends_with(".mtl") {
            paths.push(String::new());
        }
    }
    paths
        .iter()
        .map(|path| text::path(path))
        .filter(|path| !path.is_empty())
        .collect()
}
