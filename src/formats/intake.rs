//! How much the files that a model names may add up to.

use crate::limits::{self, LimitError};
use rustc_hash::FxHashSet;

/// Counts the bytes of a model's files. One file can be named in endless ways, so its content tells it.
#[derive(Clone, Debug, Default)]
pub(super) struct Intake {
    seen: FxHashSet<(usize, u32)>,
    pub distinct_bytes: u64,
    repeated_bytes: u64,
}

impl Intake {
    pub fn add(&mut self, content: &[u8]) -> Result<(), LimitError> {
        match self.seen.insert((content.len(), crc32fast::hash(content))) {
            true => self.distinct_bytes += content.len() as u64,
            false => self.repeated_bytes += content.len() as u64,
        }
        limits::REPEATED_BYTES.check(self.repeated_bytes)
    }
}
