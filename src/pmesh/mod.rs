//! The `.pmesh` file format.
//!
//! - [`container`] frames a file as checksummed blocks of compressed sections, and [`bytes`] codes
//!   the values in a section.
//! - [`mesh`] is the codec for a scene of baked meshes, which it stores coarse to fine.
//! - [`clusters`] is the codec for their cluster hierarchies.
//! - [`stream_decoder`] runs both on a file that is still arriving.
//! - [`terrain`] is the codec for a baked terrain.
//!
//! `docs/internals/file-format.md` specifies every byte. Games ship these files, so no change here
//! may alter how an existing one reads. Any input gives a value or a [`DecodeError`], never a panic.

pub(crate) mod bytes;
pub(crate) mod clusters;
pub(crate) mod container;
mod error;
mod mesh;
mod stream_decoder;
mod terrain;

pub use error::{DecodeError, Flaw};
pub(crate) use stream_decoder::{StreamDecoder, StreamState, StreamedMesh};
