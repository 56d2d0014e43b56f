//! The Stanford polygon format.

mod elements;
mod read;
mod write;

pub use read::read_ply;
pub(super) use write::write_ply;
