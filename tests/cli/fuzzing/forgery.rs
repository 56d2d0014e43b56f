//! `.pmesh` files of any content with valid checksums, written from `docs/internals/file-format.md` alone.

use miniz_oxide::{deflate::compress_to_vec, inflate::decompress_to_vec};

const MAGIC: &[u8] = b"\x89PMESH\r\n";
const PREAMBLE_LENGTH: usize = 28;
/// In the plain form these end a block and a section, so a mutation may change the length of either.
const BLOCK_END: &[u8] = b"\xfe\xfd\xfcB";
const SECTION_END: &[u8] = b"\xfe\xfd\xfcS";

/// An unsigned LEB128 integer.
pub fn varint(mut number: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

/// The bytes, after their length.
pub fn length_prefixed(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len()), bytes].concat()
}

/// A file of these kinds of blocks, with these sections. Only long ones are deflated.
pub fn forge(blocks: &[(u8, Vec<&[u8]>)]) -> Vec<u8> {
    let mut file = [MAGIC, &[1, 0, 0, 0], &[0; 16]].concat();
    for (kind, sections) in blocks {
        let mut payload = Vec::new();
        for &section in sections {
            payload.extend(varint(section.len()));
            match section.len() {
                0 => {}
                1..100_000 => payload.extend(length_prefixed(section)),
                _ => payload.extend(length_prefixed(&compress_to_vec(section, 6))),
            }
        }
        file.push(*kind);
        file.extend((payload.len() as u64).to_le_bytes());
        file.extend(payload.into_iter().chain([0; 4]));
    }
    let length = file.len() as u64;
    file[16..24].copy_from_slice(&length.to_le_bytes());
    fix_checksums(&mut file);
    file
}

/// Recomputes the checksums of the first `.pmesh` file in `bytes`, as far as its blocks are whole.
pub fn fix_checksums(bytes: &mut [u8]) {
    let start = find(bytes, MAGIC).unwrap_or(bytes.len());
    let (mut rest, mut length) = (&mut bytes[start..], PREAMBLE_LENGTH);
    while let Some(block) = rest.split_off_mut(..length) {
        let (content, checksum) = block.split_last_chunk_mut().unwrap();
        *checksum = crc32fast::hash(content).to_le_bytes();
        length = block_length(rest).unwrap_or(usize::MAX);
    }
}

fn block_length(block: &[u8]) -> Option<usize> {
    let payload = u64::from_le_bytes(*block.get(1..)?.first_chunk()?);
    usize::try_from(payload).ok()?.checked_add(13)
}

/// The plain form of a valid file, which the fuzzer mutates: each block's kind and its inflated sections, with end
/// markers in place of lengths and checksums.
pub fn to_plain(file: &[u8]) -> Vec<u8> {
    let (mut rest, mut blocks) = (&file[PREAMBLE_LENGTH..], Vec::new());
    while let Some(length) = block_length(rest) {
        let block = rest.split_off(..length).unwrap();
        let (mut payload, mut sections) = (&block[9..length - 4], Vec::new());
        while !payload.is_empty() {
            let length = take_varint(&mut payload);
            let stored = if length > 0 {
                take_varint(&mut payload)
            } else {
                0
            };
            let stored = payload.split_off(..stored).unwrap();
            sections.push(match stored.len() == length {
                true => stored.to_vec(),
                false => decompress_to_vec(stored).unwrap(),
            });
        }
        blocks.push((block[0], sections));
    }
    fix_directory(&mut blocks);
    let mut plain = Vec::new();
    for (kind, sections) in blocks {
        plain.push(kind);
        for section in sections {
            plain.extend([&section, SECTION_END].concat());
        }
        plain.extend(BLOCK_END);
    }
    plain
}

fn take_varint(bytes: &mut &[u8]) -> usize {
    let last = bytes.iter().position(|&byte| byte < 0x80).unwrap();
    let digits = bytes.split_off(..=last).unwrap().iter();
    digits.rfold(0, |number, &byte| number << 7 | usize::from(byte & 0x7f))
}

/// Makes the directory of one mesh's clusters say where [`forge`] puts their blocks.
fn fix_directory(blocks: &mut [(u8, Vec<Vec<u8>>)]) {
    let position = |kind| blocks.iter().position(|block| block.0 == kind);
    let (Some(directory), Some(first_group)) = (position(3), position(4)) else {
        return;
    };
    let forged_length = |(kind, sections): &(u8, Vec<Vec<u8>>)| {
        forge(&[(*kind, sections.iter().map(Vec::as_slice).collect())]).len() - PREAMBLE_LENGTH
    };
    fn copy_varint(old: &mut &[u8], new: &mut Vec<u8>) -> usize {
        let number = take_varint(old);
        new.extend(varint(number));
        number
    }
    let (old, mut new) = (&mut &blocks[directory].1[1][..], Vec::new());
    let [_mesh, groups] = [(); 2].map(|()| copy_varint(old, &mut new));
    for group in &blocks[first_group..][..groups] {
        let _level = copy_varint(old, &mut new);
        let _length = take_varint(old);
        new.extend(varint(forged_length(group)));
        new.extend(old.split_off(..3 * size_of::<f32>()).unwrap());
        for _cluster in 0..copy_varint(old, &mut new) {
            let _maker = copy_varint(old, &mut new);
            new.extend(old.split_off(..6 * size_of::<f32>()).unwrap());
            for _ in 0..2 * copy_varint(old, &mut new) {
                copy_varint(old, &mut new);
            }
        }
    }
    blocks[directory].1[1] = new;
    let offset = PREAMBLE_LENGTH
        + blocks[..first_group]
            .iter()
            .map(forged_length)
            .sum::<usize>();
    blocks[directory].1[0] = (offset as u64).to_le_bytes().into();
}

/// The reverse, for any bytes.
pub fn from_plain(plain: &[u8]) -> Vec<u8> {
    let blocks = pieces(plain, BLOCK_END).filter_map(<[u8]>::split_first);
    let blocks = blocks.map(|(&kind, sections)| (kind, pieces(sections, SECTION_END).collect()));
    forge(&blocks.collect::<Vec<_>>())
}

fn pieces<'a>(mut bytes: &'a [u8], end: &'static [u8]) -> impl Iterator<Item = &'a [u8]> {
    std::iter::from_fn(move || {
        let piece = bytes.split_off(..find(bytes, end)?);
        bytes = &bytes[end.len()..];
        piece
    })
}

pub fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    let mut windows = bytes.windows(wanted.len());
    windows.position(|window| window[0] == wanted[0] && window.iter().eq(wanted))
}
