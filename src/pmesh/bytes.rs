//! The coding of values in a section: varints, floats, strings and tagged fields as a stream of
//! bytes, and delta-coded 32-bit words as four byte planes.

use super::Flaw;
use std::borrow::Cow;

/// Appends values to a stream of bytes.
#[derive(Default)]
pub(crate) struct ByteWriter(pub Vec<u8>);

impl ByteWriter {
    /// An unsigned LEB128 varint: seven bits a byte, lowest first. The top bit says that more follow.
    pub fn varint(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn floats(&mut self, values: &[f32]) {
        self.0
            .extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }

    pub fn length_prefixed(&mut self, bytes: &[u8]) {
        self.varint(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub fn text(&mut self, text: &str) {
        self.length_prefixed(text.as_bytes());
    }

    /// A tag-length-value field, so that a reader can skip what it does not know.
    pub fn field(&mut self, tag: usize, write: impl FnOnce(&mut Self)) {
        let mut content = Self::default();
        write(&mut content);
        self.varint(tag);
        self.length_prefixed(&content.0);
    }
}

/// Reads what a [`ByteWriter`] wrote. It holds the bytes that are left, and fails if there are too few.
#[derive(Clone, Copy)]
pub(crate) struct ByteReader<'a>(pub &'a [u8]);

impl<'a> ByteReader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Flaw> {
        self.0.split_off(..count).ok_or(Flaw::Count)
    }

    pub fn array<const LENGTH: usize>(&mut self) -> Result<[u8; LENGTH], Flaw> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Flaw::Count)?;
        self.0 = rest;
        Ok(*array)
    }

    /// A varint. It may have at most 32 bits, so that a file reads alike on every target.
    #[inline]
    pub fn varint(&mut self) -> Result<usize, Flaw> {
        let mut number = 0;
        for shift in [0, 7, 14, 21, 28] {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                Flaw::Count.unless(number <= u32::MAX.into())?;
                return Ok(number as usize);
            }
        }
        Err(Flaw::Count)
    }

    pub fn floats<const COUNT: usize>(&mut self) -> Result<[f32; COUNT], Flaw> {
        let mut values = [0.0; COUNT];
        for value in &mut values {
            *value = f32::from_le_bytes(self.array()?);
        }
        Ok(values)
    }

    pub fn finite_floats<const COUNT: usize>(&mut self) -> Result<[f32; COUNT], Flaw> {
        let values = self.floats()?;
        Flaw::Number.unless(values.iter().all(|value| value.is_finite()))?;
        Ok(values)
    }

    pub fn length_prefixed(&mut self) -> Result<&'a [u8], Flaw> {
        let length = self.varint()?;
        self.take(length)
    }

    pub fn text(&mut self) -> Result<String, Flaw> {
        let text = str::from_utf8(self.length_prefixed()?).map_err(|_| Flaw::Text)?;
        Ok(text.to_owned())
    }

    /// The tag and the content of the next field, if there is one.
    pub fn field(&mut self) -> Result<Option<(usize, Self)>, Flaw> {
        if self.is_empty() {
            return Ok(None);
        }
        Ok(Some((self.varint()?, Self(self.length_prefixed()?))))
    }
}

/// Writes 32-bit words as four byte planes, lowest byte first. The high planes of small values are
/// all zeros, and compress to almost nothing.
#[derive(Default)]
pub(crate) struct WordWriter(pub [Vec<u8>; 4]);

impl WordWriter {
    pub fn word(&mut self, word: u32) {
        for (plane, byte) in self.0.iter_mut().zip(word.to_le_bytes()) {
            plane.push(byte);
        }
    }

    /// Writes `to` as a zigzag-coded delta from `from`. The sign goes in the lowest bit, so a small
    /// delta either way is a small word.
    pub fn delta(&mut self, from: u32, to: u32) {
        let delta = to.wrapping_sub(from) as i32;
        self.word((delta << 1 ^ delta >> 31) as u32);
    }

    /// Writes each value without loss, as the delta of its bits from those of its prediction.
    pub fn float_deltas(&mut self, predictions: &[f32], values: &[f32]) {
        for (prediction, value) in predictions.iter().zip(values) {
            self.delta(prediction.to_bits(), value.to_bits());
        }
    }
}

/// Reads what a [`WordWriter`] wrote.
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

    /// The number of words that are left.
    pub fn remaining(&self) -> usize {
        self.planes[0].len() - self.next
    }

    #[inline]
    pub fn word(&mut self) -> Result<u32, Flaw> {
        let [a, b, c, d] = self.planes;
        let at = self.next;
        Flaw::Count.unless(at < a.len())?;
        self.next += 1;
        Ok(u32::from_le_bytes([a[at], b[at], c[at], d[at]]))
    }

    /// Reads a zigzag-coded delta, and adds it to `from`.
    #[inline]
    pub fn delta(&mut self, from: u32) -> Result<u32, Flaw> {
        Ok(from.wrapping_add(from_zigzag(self.word()?)))
    }

    /// Turns predictions into the values that [`WordWriter::float_deltas`] wrote.
    pub fn apply_deltas(&mut self, predictions: &mut [f32]) -> Result<(), Flaw> {
        for prediction in predictions {
            *prediction = f32::from_bits(self.delta(prediction.to_bits())?);
        }
        Ok(())
    }
}

/// Reads the deltas of a [`WordWriter`] in runs, several times as fast as a [`WordReader`] does.
pub(crate) struct DeltaReader<'a> {
    /// Any but the first may be empty, which stands for zeros.
    planes: [&'a [u8]; 4],
}

impl<'a> DeltaReader<'a> {
    /// Reads the first four of `sections`.
    pub fn new(sections: &'a [Cow<[u8]>]) -> Result<Self, Flaw> {
        let planes: [&[u8]; 4] = std::array::from_fn(|plane| &*sections[plane]);
        let lengths = [0, planes[0].len()];
        Flaw::Count.unless(planes.iter().all(|plane| lengths.contains(&plane.len())))?;
        Ok(Self { planes })
    }

    pub fn remaining(&self) -> usize {
        self.planes[0].len()
    }

    pub fn read(&mut self, deltas: &mut [u32]) -> Result<(), Flaw> {
        Flaw::Count.unless(deltas.len() <= self.remaining())?;
        deltas.fill(0);
        for (plane, shift) in self.planes.iter_mut().zip([0, 8, 16, 24]) {
            let bytes = plane.split_off(..deltas.len()).unwrap_or_default();
            for (delta, &byte) in deltas.iter_mut().zip(bytes) {
                *delta |= u32::from(byte) << shift;
            }
        }
        deltas.iter_mut().for_each(|it| *it = from_zigzag(*it));
        Ok(())
    }
}

#[inline]
fn from_zigzag(word: u32) -> u32 {
    word >> 1 ^ (word & 1).wrapping_neg()
}
