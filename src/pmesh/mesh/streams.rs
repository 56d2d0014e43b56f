//! The layout of a block of splits. Its records are not stored one after another, but as parallel
//! streams of like values, each of which compresses well.

use crate::pmesh::{
    Flaw,
    bytes::{ByteReader, ByteWriter, WordReader, WordWriter},
    container::SPLITS_SECTIONS,
};
use std::borrow::Cow;

/// A byte stream takes one section.
const BYTE_STREAMS: usize = 8;
/// A stream of 32-bit words takes four sections: one for each byte plane.
const WORD_STREAMS: usize = 5;
const _: () = assert!(BYTE_STREAMS + 4 * WORD_STREAMS == SPLITS_SECTIONS);

/// The bits from which the first record's error is subtracted.
pub(super) const INITIAL_ERROR_BITS: u32 = f32::MAX.to_bits();

/// The streams of one block, in the order of their sections.
#[derive(Default)]
pub(super) struct Streams<Bytes, Words> {
    /// The index of the block's mesh, the index of its first record, and its number of records.
    pub span: Bytes,
    /// The [`RecordCounts`] of each record.
    pub counts: Bytes,
    /// By how much each record decreases the bits of the error.
    pub errors: Bytes,
    /// For each reference to a vertex or a wedge: the recent wedge that it starts from and the
    /// traversal from there, or 0 if it is given by its age.
    pub links: Bytes,
    /// For a traversal that goes through a list of corners or wedges, the index in that list.
    pub picks: Bytes,
    /// For each wedge split, which of the parent's corners go to the child.
    pub corner_masks: Bytes,
    /// For each vertex split, which of the parent's wedges go to the child.
    pub wedge_masks: Bytes,
    /// The parts and flipped zeros of wedges, and the flat shading and polygon offsets of triangles.
    pub flags: Bytes,
    /// The vertices and wedges that no link reaches, counted back from the newest.
    pub ages: Words,
    /// The index in the source of each record's first triangle.
    pub first_triangles: Words,
    /// The indices of its other triangles, each as a delta from the one before.
    pub triangle_deltas: Words,
    /// Positions, as deltas from their predictions.
    pub positions: Words,
    /// Attributes, as deltas from their predictions.
    pub rows: Words,
}

pub(super) type StreamWriters = Streams<ByteWriter, WordWriter>;
pub(super) type StreamReaders<'a> = Streams<ByteReader<'a>, WordReader<'a>>;

impl<Bytes, Words> Streams<Bytes, Words> {
    fn into_arrays(self) -> ([Bytes; BYTE_STREAMS], [Words; WORD_STREAMS]) {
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
                self.first_triangles,
                self.triangle_deltas,
                self.positions,
                self.rows,
            ],
        )
    }
}

impl StreamWriters {
    pub fn into_sections(self) -> Vec<Vec<u8>> {
        let (bytes, words) = self.into_arrays();
        let planes = words.into_iter().flat_map(|words| words.0);
        let bytes = bytes.into_iter().map(|bytes| bytes.0);
        bytes.chain(planes).collect()
    }
}

impl<'a> StreamReaders<'a> {
    /// There must be [`SPLITS_SECTIONS`] sections.
    pub fn new(sections: &'a [Cow<[u8]>]) -> Result<Self, Flaw> {
        let bytes = |stream: usize| ByteReader(&sections[stream]);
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
            first_triangles: words(1)?,
            triangle_deltas: words(2)?,
            positions: words(3)?,
            rows: words(4)?,
        })
    }

    /// Checks that every stream has been used up.
    pub fn finish(self) -> Result<(), Flaw> {
        let (bytes, words) = self.into_arrays();
        Flaw::Count.unless(bytes.iter().all(ByteReader::is_empty))?;
        Flaw::Count.unless(words.iter().all(|stream| stream.remaining() == 0))
    }
}

/// Appends a bit mask to a stream: lowest bit first, and padded to whole bytes.
pub(super) struct MaskWriter<'a> {
    bytes: &'a mut Vec<u8>,
    bit_count: usize,
}

impl<'a> MaskWriter<'a> {
    pub fn new(out: &'a mut ByteWriter) -> Self {
        Self {
            bytes: &mut out.0,
            bit_count: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, bit: bool) {
        let shift = self.bit_count % 8;
        match self.bytes.last_mut() {
            Some(byte) if shift > 0 => *byte |= u8::from(bit) << shift,
            _ => self.bytes.push(bit.into()),
        }
        self.bit_count += 1;
    }
}

/// Reads what a [`MaskWriter`] wrote.
pub(super) struct MaskReader<'a> {
    bytes: &'a [u8],
    bits_read: usize,
}

impl<'a> MaskReader<'a> {
    /// Takes a mask of `bit_count` bits from `input`. No more than those may be read.
    pub fn new(input: &mut ByteReader<'a>, bit_count: usize) -> Result<Self, Flaw> {
        Ok(Self {
            bytes: input.take(bit_count.div_ceil(8))?,
            bits_read: 0,
        })
    }

    #[inline]
    pub fn next_bit(&mut self) -> bool {
        let bit = self.bytes[self.bits_read / 8] >> (self.bits_read % 8) & 1;
        self.bits_read += 1;
        bit == 1
    }
}

/// How many items of each kind a record has, in the order in which it has them.
#[derive(Clone, Copy)]
pub(super) struct RecordCounts {
    pub root_vertices: usize,
    pub root_wedges: usize,
    pub wedge_splits: usize,
    pub vertex_splits: usize,
    pub moves: usize,
    pub edits: usize,
    pub triangles: usize,
}

impl RecordCounts {
    pub fn write(self, out: &mut ByteWriter) {
        out.varint(self.root_vertices);
        out.varint(self.root_wedges);
        out.varint(self.wedge_splits);
        out.varint(self.vertex_splits);
        out.varint(self.moves);
        out.varint(self.edits);
        out.varint(self.triangles);
    }

    pub fn read(input: &mut ByteReader) -> Result<Self, Flaw> {
        Ok(Self {
            root_vertices: input.varint()?,
            root_wedges: input.varint()?,
            wedge_splits: input.varint()?,
            vertex_splits: input.varint()?,
            moves: input.varint()?,
            edits: input.varint()?,
            triangles: input.varint()?,
        })
    }
}
