//! The frame of the file: a preamble, then checked blocks of compressed sections.

use super::{
    DecodeError, Flaw,
    bytes::{Reader, Writer},
    streams,
};
use crate::{limits, progressive::BAKER_VERSION};
use miniz_oxide::{deflate::compress_to_vec, inflate::decompress_to_vec_with_limit};
use std::borrow::Cow;

/// The high bit and the line ending show up a transfer as text.
const MAGIC: &[u8; 8] = b"\x89PMESH\r\n";
const FORMAT_VERSION: u32 = 1;
/// The magic, both versions, the file's length and a checksum. Every format version starts so.
pub(super) const PREAMBLE_LENGTH: usize = 28;
/// A block's kind and the length of its payload.
const BLOCK_HEAD_LENGTH: usize = 9;
const CHECKSUM_LENGTH: usize = 4;

pub(super) const HEADER_BLOCK: u8 = 1;
pub(super) const SPLITS_BLOCK: u8 = 2;
pub(crate) const TERRAIN_BLOCK: u8 = b'T';

const DEFLATE_LEVEL: u8 = 6;
/// Shorter sections gain too little to pay for setting up the compressor.
const SHORTEST_DEFLATED: usize = 32;
/// The most that DEFLATE can do.
const BEST_COMPRESSION: u64 = 1032;

/// For each section, the most bytes of memory that one inflated byte leads to. A reader refuses
/// files by these, so none may ever rise.
const HEADER_WEIGHTS: [u8; 1] = [40];
const SPLITS_WEIGHTS: [u8; streams::SECTIONS] = [
    2, 16, 2, 24, 2, 2, 2, 160, // A wedge or a triangle takes as little as one byte of flags.
    2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, // Ages, places and their steps.
    12, 12, 12, 12, 6, 6, 6, 6, // Positions and rows.
];
const TERRAIN_WEIGHTS: [u8; 12] = [2, 40, 40, 40, 40, 2, 2, 2, 2, 2, 2, 2];

pub(crate) struct Block<'a> {
    pub kind: u8,
    pub payload: Cow<'a, [u8]>,
}

impl Block<'_> {
    pub fn pack(kind: u8, sections: &[Vec<u8>]) -> Self {
        let mut payload = Writer::default();
        for section in sections {
            // Noise, such as the low bytes of floats, is quicker to read as it is.
            let deflated = (section.len() >= SHORTEST_DEFLATED)
                .then(|| compress_to_vec(section, DEFLATE_LEVEL))
                .filter(|deflated| deflated.len() < section.len() - section.len() / 32);
            payload.number(section.len());
            if !section.is_empty() {
                payload.counted(deflated.as_ref().unwrap_or(section));
            }
        }
        // A reader allows memory by the byte, so a block that shrinks too well gets a section of zeros.
        let shortest = memory_needed(kind, &payload.0).div_ceil(limits::PMESH_MEMORY.per_byte);
        if let missing @ 1.. = (shortest as usize).saturating_sub(payload.0.len()) {
            payload.number(missing);
            payload.counted(&vec![0; missing]);
        }
        let payload = payload.0.into();
        Self { kind, payload }
    }

    /// The first `count` sections. Any after them are for later releases.
    pub fn unpack(&self, count: usize) -> Result<Vec<Cow<'_, [u8]>>, Flaw> {
        let mut payload = Reader(&self.payload);
        (0..count).map(|_| section(&mut payload)).collect()
    }
}

/// A bound on the bytes that reading a block takes, found without inflating it.
fn memory_needed(kind: u8, payload: &[u8]) -> u64 {
    let weights: &[u8] = match kind {
        HEADER_BLOCK => &HEADER_WEIGHTS,
        SPLITS_BLOCK => &SPLITS_WEIGHTS,
        TERRAIN_BLOCK => &TERRAIN_WEIGHTS,
        _ => &[],
    };
    let mut payload = Reader(payload);
    let sections = weights.iter().map_while(|&weight| {
        let (length, stored) = stored_section(&mut payload).ok()?;
        Some(u64::from(weight) * (length as u64).min(BEST_COMPRESSION * stored.len() as u64))
    });
    sections.sum()
}

/// The inflated length that the next section claims, and its bytes.
fn stored_section<'a>(payload: &mut Reader<'a>) -> Result<(usize, &'a [u8]), Flaw> {
    let length = payload.number()?;
    Ok((length, if length == 0 { &[] } else { payload.counted()? }))
}

fn section<'a>(payload: &mut Reader<'a>) -> Result<Cow<'a, [u8]>, Flaw> {
    let (length, stored) = stored_section(payload)?;
    if stored.len() == length {
        return Ok(stored.into());
    }
    // The buffer grows with what really comes out; the stated length only caps it.
    match decompress_to_vec_with_limit(stored, length) {
        Ok(inflated) if inflated.len() == length => Ok(inflated.into()),
        _ => Err(Flaw::Compression),
    }
}

pub(crate) fn write_file(blocks: &[Block]) -> Vec<u8> {
    let framed = |block: &Block| BLOCK_HEAD_LENGTH + block.payload.len() + CHECKSUM_LENGTH;
    let length = PREAMBLE_LENGTH + blocks.iter().map(framed).sum::<usize>();
    let mut file = Vec::with_capacity(length);
    let mut append_checked = |pieces: &[&[u8]]| {
        let start = file.len();
        pieces
            .iter()
            .for_each(|piece| file.extend_from_slice(piece));
        file.extend(crc32fast::hash(&file[start..]).to_le_bytes());
    };
    append_checked(&[
        MAGIC,
        &FORMAT_VERSION.to_le_bytes(),
        &BAKER_VERSION.to_le_bytes(),
        &(length as u64).to_le_bytes(),
    ]);
    for Block { kind, payload } in blocks {
        append_checked(&[&[*kind], &(payload.len() as u64).to_le_bytes(), payload]);
    }
    file
}

/// A place between two blocks of a file whose bytes may still be arriving.
pub(crate) struct BlockCursor {
    offset: usize,
    file_length: u64,
    /// What the blocks so far need, in bytes.
    memory: u64,
}

impl BlockCursor {
    /// Checks the preamble, and stands before the first block.
    pub fn open(arrived: &[u8]) -> Result<Self, DecodeError> {
        if !MAGIC.starts_with(&arrived[..arrived.len().min(MAGIC.len())]) {
            return Err(DecodeError::NotPmesh);
        }
        let preamble = arrived.get(..PREAMBLE_LENGTH).ok_or(cut_off(arrived))?;
        let mut preamble = checked(preamble).ok_or(DecodeError::Damaged { offset: 0 })?;
        preamble.take(MAGIC.len())?;
        let version = u32::from_le_bytes(preamble.array()?);
        let _baker_version: [u8; 4] = preamble.array()?;
        let file_length = u64::from_le_bytes(preamble.array()?);
        if version > FORMAT_VERSION {
            return Err(DecodeError::NewerVersion {
                found: version,
                supported: FORMAT_VERSION,
            });
        }
        Flaw::Structure.unless(version > 0 && file_length >= PREAMBLE_LENGTH as u64)?;
        Ok(Self {
            offset: PREAMBLE_LENGTH,
            file_length,
            memory: 0,
        })
    }

    /// Says at once whether these are all the bytes, before any time goes into decoding them.
    pub fn expect_whole(&self, arrived: &[u8]) -> Result<(), DecodeError> {
        if (arrived.len() as u64) < self.file_length {
            return Err(cut_off(arrived));
        }
        Ok(())
    }

    /// The next block, or `None` at the file's end. After `CutOff`, it can be asked again with more bytes.
    ///
    /// It refuses a block that would take the file over its limit of memory.
    pub fn next<'a>(&mut self, arrived: &'a [u8]) -> Result<Option<Block<'a>>, DecodeError> {
        let offset = self.offset as u64;
        let rest = arrived.get(self.offset..).ok_or(cut_off(arrived))?;
        if offset == self.file_length && rest.is_empty() {
            return Ok(None);
        }
        let damaged = DecodeError::Damaged { offset };
        let framing = (BLOCK_HEAD_LENGTH + CHECKSUM_LENGTH) as u64;
        let Some(room) = (self.file_length - offset).checked_sub(framing) else {
            return Err(damaged);
        };
        let [kind, length @ ..]: [u8; BLOCK_HEAD_LENGTH] =
            *rest.first_chunk().ok_or(cut_off(arrived))?;
        let length = u64::from_le_bytes(length);
        if length > room {
            return Err(damaged);
        }
        let framed = usize::try_from(length + framing)
            .ok()
            .and_then(|length| rest.get(..length))
            .ok_or(cut_off(arrived))?;
        let payload = &checked(framed).ok_or(damaged)?.0[BLOCK_HEAD_LENGTH..];
        let end = self.offset + framed.len();
        let memory = self.memory + memory_needed(kind, payload);
        limits::PMESH_MEMORY.for_bytes(end as u64).check(memory)?;
        (self.offset, self.memory) = (end, memory);
        let payload = payload.into();
        Ok(Some(Block { kind, payload }))
    }
}

fn cut_off(arrived: &[u8]) -> DecodeError {
    DecodeError::CutOff {
        length: arrived.len() as u64,
    }
}

/// What comes before the checksum at the end, if the two agree.
fn checked(bytes: &[u8]) -> Option<Reader<'_>> {
    let (content, checksum) = bytes.split_last_chunk()?;
    (crc32fast::hash(content).to_le_bytes() == *checksum).then_some(Reader(content))
}

/// Whether `bytes` begin as a `.pmesh` file does.
pub(crate) fn has_magic(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

/// How many of a file's first bytes [`holds_terrain`] needs.
#[cfg(feature = "formats")]
pub(crate) const KIND_LENGTH: usize = PREAMBLE_LENGTH + 1;

/// Whether a file that begins with `start` is a baked terrain. Nothing is checked.
pub(crate) fn holds_terrain(start: &[u8]) -> bool {
    has_magic(start) && start.get(PREAMBLE_LENGTH) == Some(&TERRAIN_BLOCK)
}

/// Whether a reader would take a file of this size, found without decoding it.
#[cfg(feature = "formats")]
pub(crate) fn check_size(file: &[u8]) -> Result<(), DecodeError> {
    limits::FILE_BYTES.check(file.len())?;
    let mut blocks = BlockCursor::open(file)?;
    while blocks.next(file)?.is_some() {}
    Ok(())
}
