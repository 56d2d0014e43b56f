//! The records of one block, sorted into streams of like values so that each compresses well.

use super::{
    Flaw,
    bytes::{Reader, Writer},
};
use std::borrow::Cow;

const BYTE_STREAMS: usize = 8;
const WORD_STREAMS: usize = 5;
/// A stream of words takes four sections: one for each byte, lowest first.
pub(super) const SECTIONS: usize = BYTE_STREAMS + 4 * WORD_STREAMS;

/// The order of the fields is that of the sections.
#[derive(Default)]
pub(super) struct Streams<Bytes, Words> {
    /// The block's mesh, the number of its first record, and how many it has.
    pub span: Bytes,
    pub counts: Bytes,
    /// How far each record lowers the bits of the error.
    pub errors: Bytes,
    /// How each vertex or wedge is reached from those that the record has already named.
    pub links: Bytes,
    /// For a link that goes through a list, the place in that list.
    pub picks: Bytes,
    /// Which corners go to a new wedge.
    pub corner_masks: Bytes,
    /// Which wedges go to a new vertex.
    pub wedge_masks: Bytes,
    pub flags: Bytes,
    /// Vertices and wedges that no link reaches, counted back from the newest.
    pub ages: Words,
    /// The place in the source of each record's first triangle.
    pub places: Words,
    /// From there, the steps to its other triangles.
    pub place_steps: Words,
    pub positions: Words,
    pub rows: Words,
}

pub(super) type Output = Streams<Writer, WordWriter>;
pub(super) type Input<'a> = Streams<Reader<'a>, WordReader<'a>>;

impl<Bytes, Words> Streams<Bytes, Words> {
    fn into_lists(self) -> ([Bytes; BYTE_STREAMS], [Words; WORD_STREAMS]) {
        (
            [
                self.span,
                self.counts,
                self.errors,
                self.links,
                self.picks,
                self.corner_masks,
                self.wedge_masks,
                self.flags,
            ],
            [
                self.ages,
                self.places,
                self.place_steps,
                self.positions,
                self.rows,
            ],
        )
    }
}

impl Output {
    pub fn into_sections(self) -> Vec<Vec<u8>> {
        let (bytes, words) = self.into_lists();
        let planes = words.into_iter().flat_map(|words| words.0);
        let bytes = bytes.into_iter().map(|bytes| bytes.0);
        bytes.chain(planes).collect()
    }
}

impl<'a> Input<'a> {
    /// There must be [`SECTIONS`] sections.
    pub fn new(sections: &'a [Cow<[u8]>]) -> Result<Self, Flaw> {
        let bytes = |stream: usize| Reader(&sections[stream]);
        let words = |stream: usize| WordReader::new(&sections[BYTE_STREAMS + 4 * stream..]);
        Ok(Self {
            span: bytes(0),
            counts: bytes(1),
            errors: bytes(2),
            links: bytes(3),
            picks: bytes(4),
            corner_masks: bytes(5),
            wedge_masks: bytes(6),
            flags: bytes(7),
            ages: words(0)?,
            places: words(1)?,
            place_steps: words(2)?,
            positions: words(3)?,
            rows: words(4)?,
        })
    }

    /// Nothing may be left over.
    pub fn finish(self) -> Result<(), Flaw> {
        let (bytes, words) = self.into_lists();
        Flaw::Count.unless(bytes.iter().all(Reader::is_empty))?;
        Flaw::Count.unless(words.iter().all(|it| it.remaining() == 0))
    }
}

#[derive(Default)]
pub(crate) struct WordWriter(pub [Vec<u8>; 4]);

impl WordWriter {
    pub fn word(&mut self, word: u32) {
        for (plane, byte) in self.0.iter_mut().zip(word.to_le_bytes()) {
            plane.push(byte);
        }
    }

    /// The sign goes in the lowest bit, so a small step either way leaves the high planes zero.
    pub fn step(&mut self, from: u32, to: u32) {
        let step = to.wrapping_sub(from) as i32;
        self.word((step << 1 ^ step >> 31) as u32);
    }

    pub fn floats(&mut self, guesses: &[f32], values: &[f32]) {
        for (guess, value) in guesses.iter().zip(values) {
            self.step(guess.to_bits(), value.to_bits());
        }
    }
}

pub(crate) struct WordReader<'a> {
    /// All of one length.
    planes: [&'a [u8]; 4],
    next: usize,
}

impl<'a> WordReader<'a> {
    /// Reads the first four of `sections`.
    pub fn new(sections: &'a [Cow<[u8]>]) -> Result<Self, Flaw> {
        let planes: [&[u8]; 4] = std::array::from_fn(|plane| &*sections[plane]);
        Flaw::Count.unless(planes.iter().all(|plane| plane.len() == planes[0].len()))?;
        Ok(Self { planes, next: 0 })
    }

    pub fn remaining(&self) -> usize {
        self.planes[0].len() - self.next
    }

    #[inline]
    pub fn word(&mut self) -> Result<u32, Flaw> {
        let ([a, b, c, d], at) = (self.planes, self.next);
        Flaw::Count.unless(at < a.len())?;
        self.next += 1;
        Ok(u32::from_le_bytes([a[at], b[at], c[at], d[at]]))
    }

    #[inline]
    pub fn step(&mut self, from: u32) -> Result<u32, Flaw> {
        let word = self.word()?;
        Ok(from.wrapping_add(word >> 1 ^ (word & 1).wrapping_neg()))
    }

    /// Turns guesses into the values.
    pub fn correct(&mut self, guesses: &mut [f32]) -> Result<(), Flaw> {
        for guess in guesses {
            *guess = f32::from_bits(self.step(guess.to_bits())?);
        }
        Ok(())
    }
}

/// How many of each thing a record holds. The fields are in the order that it holds them.
#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub root_vertices: usize,
    pub root_wedges: usize,
    pub wedge_splits: usize,
    pub vertex_splits: usize,
    pub moves: usize,
    pub edits: usize,
    pub triangles: usize,
}

impl Counts {
    pub fn write(self, out: &mut Writer) {
        out.number(self.root_vertices);
        out.number(self.root_wedges);
        out.number(self.wedge_splits);
        out.number(self.vertex_splits);
        out.number(self.moves);
        out.number(self.edits);
        out.number(self.triangles);
    }

    pub fn read(input: &mut Reader) -> Result<Self, Flaw> {
        Ok(Self {
            root_vertices: input.number()?,
            root_wedges: input.number()?,
            wedge_splits: input.number()?,
            vertex_splits: input.number()?,
            moves: input.number()?,
            edits: input.number()?,
            triangles: input.number()?,
        })
    }
}
