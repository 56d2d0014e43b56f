//! The container of a `.pmesh` file: a preamble, then blocks. Each block has a kind, a CRC-32, and a
//! payload of sections that are compressed one by one with DEFLATE.
//!
//! Against decompression bombs, a reader bounds the memory that a block can take before it inflates
//! it, and allows only so much for each byte of the file.

use super::{
    DecodeError, Flaw,
    bytes::{ByteReader, ByteWriter},
};
use crate::limits::{self, LimitError};
use miniz_oxide::{deflate::compress_to_vec, inflate::decompress_to_vec_with_limit};
use std::borrow::Cow;

/// The high bit and the line ending reveal a file that was transferred as text.
const MAGIC: &[u8; 8] = b"\x89PMESH\r\n";
/// The newest that can be read. A file has the oldest version that holds its content.
const FORMAT_VERSION: u32 = TILED_TERRAIN_VERSION;
const FIRST_VERSION: u32 = 1;
const TILED_TERRAIN_VERSION: u32 = 2;
/// The magic, the format's and the baker's versions, the file's length and a checksum.
/// Every format version starts with these.
pub(super) const PREAMBLE_LENGTH: usize = 28;
/// A block's kind and the length of its payload.
const BLOCK_HEADER_LENGTH: usize = 9;
const CHECKSUM_LENGTH: usize = 4;

pub(super) const HEADER_BLOCK: u8 = 1;
pub(super) const SPLITS_BLOCK: u8 = 2;
pub(super) const DIRECTORY_BLOCK: u8 = 3;
pub(super) const CLUSTERS_BLOCK: u8 = 4;
pub(crate) const TERRAIN_BLOCK: u8 = b'T';
pub(super) const HEIGHTS_BLOCK: u8 = b'H';
pub(super) const TILES_BLOCK: u8 = b'U';
pub(super) const EDITS_BLOCK: u8 = b'E';

/// The number of sections in a block of splits.
pub(super) const SPLITS_SECTIONS: usize = 28;
/// The same in the block of a group of clusters.
pub(super) const CLUSTERS_SECTIONS: usize = 18;

const DEFLATE_LEVEL: u8 = 6;
/// For clusters, which are compressed in every bake and not only when it is saved, and for heights.
const QUICK_DEFLATE_LEVEL: u8 = 1;
/// Shorter sections gain too little to pay for setting up the compressor.
const MIN_DEFLATED_LENGTH: usize = 32;
/// The highest compression ratio that DEFLATE can reach.
const MAX_DEFLATE_RATIO: u64 = 1032;

/// For each section, a bound on the bytes of memory that one inflated byte decodes to. A reader
/// refuses files by these, so none may ever be raised.
const HEADER_MEMORY_WEIGHTS: [u8; 1] = [40];
const SPLITS_MEMORY_WEIGHTS: [u8; SPLITS_SECTIONS] = [
    2, 16, 2, 24, 2, 2, 2, 160, // A wedge or a triangle takes as little as one byte of flags.
    2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, // Ages and triangle indices.
    12, 12, 12, 12, 6, 6, 6, 6, // Positions and rows.
];
const DIRECTORY_MEMORY_WEIGHTS: [u8; 2] = [2, 24];
const CLUSTERS_MEMORY_WEIGHTS: [u8; CLUSTERS_SECTIONS] = [16; CLUSTERS_SECTIONS];
const TERRAIN_MEMORY_WEIGHTS: [u8; 12] = [2, 40, 40, 40, 40, 2, 2, 2, 2, 2, 2, 2];
/// The heights also stand for the hierarchies, which the finest cut reads for every sample.
const HEIGHTS_MEMORY_WEIGHTS: [u8; 7] = [2, 2, 154, 2, 2, 2, 16];
const TILES_MEMORY_WEIGHTS: [u8; 3] = [64, 2, 250];
const EDITS_MEMORY_WEIGHTS: [u8; 7] = [16, 2, 8, 2, 2, 2, 16];

/// One block, with its sections still compressed.
pub(crate) struct Block<'a> {
    pub kind: u8,
    pub payload: Cow<'a, [u8]>,
}

impl<'a> Block<'a> {
    /// Compresses `sections` into a block.
    pub fn pack(kind: u8, sections: &[Vec<u8>]) -> Self {
        let mut payload = ByteWriter::default();
        let level = match kind {
            CLUSTERS_BLOCK | HEIGHTS_BLOCK => Some(QUICK_DEFLATE_LEVEL),
            // Its bits are packed already.
            TILES_BLOCK => None,
            _ => Some(DEFLATE_LEVEL),
        };
        for section in sections {
            // A section that hardly compresses, such as the low bytes of floats, is quicker to
            // read plain.
            let deflated = level
                .filter(|_| section.len() >= MIN_DEFLATED_LENGTH)
                .map(|level| compress_to_vec(section, level))
                .filter(|deflated| deflated.len() < section.len() - section.len() / 32);
            payload.varint(section.len());
            if !section.is_empty() {
                payload.length_prefixed(deflated.as_ref().unwrap_or(section));
            }
        }
        // A reader allows memory in proportion to the bytes, so a block that compresses too well is
        // padded with a section of zeros.
        let min_length = memory_bound(kind, &payload.0).div_ceil(limits::PMESH_MEMORY.per_byte);
        let padding = (min_length as usize).saturating_sub(payload.0.len());
        if padding > 0 {
            payload.varint(padding);
            payload.length_prefixed(&vec![0; padding]);
        }
        let payload = payload.0.into();
        Self { kind, payload }
    }

    /// In a file, with its kind, its length and its checksum.
    pub fn framed_length(&self) -> usize {
        BLOCK_HEADER_LENGTH + self.payload.len() + CHECKSUM_LENGTH
    }

    /// As a file has it.
    pub fn to_framed(&self) -> Vec<u8> {
        let length = (self.payload.len() as u64).to_le_bytes();
        with_checksum(&[&[self.kind], &length, &self.payload])
    }

    /// `None` unless `framed` is one whole block, and passes its check.
    pub fn from_framed(framed: &'a [u8]) -> Option<Self> {
        let (kind, length) = peek_block(framed)?;
        let payload = verify_checksum(framed)?
            .0
            .get(BLOCK_HEADER_LENGTH..)?
            .into();
        (length == framed.len() as u64).then_some(Self { kind, payload })
    }

    /// For a block that is read by itself: fails if it asks for more memory than a file of its size may.
    pub fn check_memory(&self) -> Result<(), LimitError> {
        let limit = limits::PMESH_MEMORY.for_bytes(self.framed_length() as u64);
        limit.check(memory_bound(self.kind, &self.payload))
    }

    /// Inflates the first `count` sections. Any after them are padding, or for later releases.
    pub fn unpack(&self, count: usize) -> Result<Vec<Cow<'_, [u8]>>, Flaw> {
        let mut payload = ByteReader(&self.payload);
        (0..count).map(|_| read_section(&mut payload)).collect()
    }
}

/// A bound on the memory that decoding a block takes, found without inflating it.
fn memory_bound(kind: u8, payload: &[u8]) -> u64 {
    let weights: &[u8] = match kind {
        HEADER_BLOCK => &HEADER_MEMORY_WEIGHTS,
        SPLITS_BLOCK => &SPLITS_MEMORY_WEIGHTS,
        DIRECTORY_BLOCK => &DIRECTORY_MEMORY_WEIGHTS,
        CLUSTERS_BLOCK => &CLUSTERS_MEMORY_WEIGHTS,
        TERRAIN_BLOCK => &TERRAIN_MEMORY_WEIGHTS,
        HEIGHTS_BLOCK => &HEIGHTS_MEMORY_WEIGHTS,
        TILES_BLOCK => &TILES_MEMORY_WEIGHTS,
        EDITS_BLOCK => &EDITS_MEMORY_WEIGHTS,
        _ => &[],
    };
    let mut payload = ByteReader(payload);
    let sections = weights.iter().map_while(|&weight| {
        let (length, stored) = read_stored_section(&mut payload).ok()?;
        Some(u64::from(weight) * (length as u64).min(MAX_DEFLATE_RATIO * stored.len() as u64))
    });
    sections.sum()
}

/// The inflated length that the next section claims, and its stored bytes.
fn read_stored_section<'a>(payload: &mut ByteReader<'a>) -> Result<(usize, &'a [u8]), Flaw> {
    let length = payload.varint()?;
    Ok((
        length,
        if length == 0 {
            &[]
        } else {
            payload.length_prefixed()?
        },
    ))
}

/// The next section, inflated. It is stored plain if both its lengths are equal.
fn read_section<'a>(payload: &mut ByteReader<'a>) -> Result<Cow<'a, [u8]>, Flaw> {
    let (length, stored) = read_stored_section(payload)?;
    if stored.len() == length {
        return Ok(stored.into());
    }
    // The buffer grows with what really comes out; the stated length only caps it.
    match decompress_to_vec_with_limit(stored, length) {
        Ok(inflated) if inflated.len() == length => Ok(inflated.into()),
        _ => Err(Flaw::Compression),
    }
}

/// The kind and the framed length of the block that `bytes` start with. Nothing is checked.
pub(super) fn peek_block(bytes: &[u8]) -> Option<(u8, u64)> {
    let [kind, length @ ..]: [u8; BLOCK_HEADER_LENGTH] = *bytes.first_chunk()?;
    let framing = (BLOCK_HEADER_LENGTH + CHECKSUM_LENGTH) as u64;
    Some((kind, u64::from_le_bytes(length).saturating_add(framing)))
}

fn with_checksum(pieces: &[&[u8]]) -> Vec<u8> {
    let mut bytes = pieces.concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// A whole file: the preamble, then `blocks` in order.
pub(crate) fn write_file(blocks: &[Block], baker_version: u32) -> Vec<u8> {
    write_file_ending_in(blocks, &[], baker_version)
}

/// The same, followed by runs of blocks that are `framed` already.
pub(super) fn write_file_ending_in(
    blocks: &[Block],
    framed: &[&[u8]],
    baker_version: u32,
) -> Vec<u8> {
    let lengths = blocks.iter().map(Block::framed_length);
    let lengths = lengths.chain(framed.iter().map(|run| run.len()));
    let length = PREAMBLE_LENGTH + lengths.sum::<usize>();
    let version = match blocks.first().map(|block| block.kind) {
        Some(HEIGHTS_BLOCK | EDITS_BLOCK) => TILED_TERRAIN_VERSION,
        _ => FIRST_VERSION,
    };
    let mut file = Vec::with_capacity(length);
    file.extend(with_checksum(&[
        MAGIC,
        &version.to_le_bytes(),
        &baker_version.to_le_bytes(),
        &(length as u64).to_le_bytes(),
    ]));
    blocks.iter().for_each(|it| file.extend(it.to_framed()));
    framed.iter().for_each(|run| file.extend_from_slice(run));
    debug_assert_eq!(file.len(), length);
    file
}

/// Iterates over the blocks of a file whose bytes may still be arriving. Each method takes all the
/// bytes that have been received, from the start of the file.
pub(crate) struct BlockCursor {
    /// Where the next block starts.
    offset: usize,
    /// As the preamble states it.
    pub file_length: u64,
    /// The sum of the memory bounds of the blocks so far, in bytes.
    memory: u64,
    pub baker_version: u32,
}

impl BlockCursor {
    /// Checks the preamble, and starts at the first block.
    pub fn open(received: &[u8]) -> Result<Self, DecodeError> {
        if !MAGIC.starts_with(&received[..received.len().min(MAGIC.len())]) {
            return Err(DecodeError::NotPmesh);
        }
        let preamble = received.get(..PREAMBLE_LENGTH).ok_or(cut_off(received))?;
        let mut preamble = verify_checksum(preamble).ok_or(DecodeError::Damaged { offset: 0 })?;
        preamble.take(MAGIC.len())?;
        let version = u32::from_le_bytes(preamble.array()?);
        let baker_version = u32::from_le_bytes(preamble.array()?);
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
            baker_version,
        })
    }

    /// Fails if the file is truncated, before any time goes into decoding it.
    pub fn check_complete(&self, received: &[u8]) -> Result<(), DecodeError> {
        if (received.len() as u64) < self.file_length {
            return Err(cut_off(received));
        }
        Ok(())
    }

    /// The next block, or `None` at the file's end. After `CutOff`, it can be called again with
    /// more bytes.
    ///
    /// It refuses a block that would take the file over its limit of memory.
    pub fn next<'a>(&mut self, received: &'a [u8]) -> Result<Option<Block<'a>>, DecodeError> {
        let offset = self.offset as u64;
        debug_assert!(offset <= self.file_length);
        let rest = received.get(self.offset..).ok_or(cut_off(received))?;
        if offset == self.file_length && rest.is_empty() {
            return Ok(None);
        }
        let damaged = DecodeError::Damaged { offset };
        let max_length = self.file_length - offset;
        if max_length < (BLOCK_HEADER_LENGTH + CHECKSUM_LENGTH) as u64 {
            return Err(damaged);
        }
        let (_, length) = peek_block(rest).ok_or(cut_off(received))?;
        if length > max_length {
            return Err(damaged);
        }
        let framed = usize::try_from(length)
            .ok()
            .and_then(|length| rest.get(..length))
            .ok_or(cut_off(received))?;
        let block = Block::from_framed(framed).ok_or(damaged)?;
        let end = self.offset + framed.len();
        let memory = self.memory + memory_bound(block.kind, &block.payload);
        limits::PMESH_MEMORY.for_bytes(end as u64).check(memory)?;
        self.offset = end;
        self.memory = memory;
        Ok(Some(block))
    }
}

fn cut_off(received: &[u8]) -> DecodeError {
    DecodeError::CutOff {
        length: received.len() as u64,
    }
}

/// What comes before the checksum at the end, if the two agree.
fn verify_checksum(bytes: &[u8]) -> Option<ByteReader<'_>> {
    let (content, checksum) = bytes.split_last_chunk()?;
    (crc32fast::hash(content).to_le_bytes() == *checksum).then_some(ByteReader(content))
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
    has_magic(start)
        && matches!(
            start.get(PREAMBLE_LENGTH),
            Some(&(TERRAIN_BLOCK | HEIGHTS_BLOCK))
        )
}

/// Checks a file against the limits on size and memory, without decoding it.
#[cfg(feature = "formats")]
pub(crate) fn check_limits(file: &[u8]) -> Result<(), DecodeError> {
    limits::FILE_BYTES.check(file.len())?;
    let mut blocks = BlockCursor::open(file)?;
    while blocks.next(file)?.is_some() {}
    Ok(())
}
