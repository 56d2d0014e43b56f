//! The errors of reading a `.pmesh` file.

use crate::limits::LimitError;

/// Why the bytes of a `.pmesh` file cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes are of some other kind of file.
    #[error("not a .pmesh file")]
    NotPmesh,
    /// A later release wrote the file, in a format that this one does not know.
    #[error(
        "the file has format version {found}, but this release reads up to {supported}: \
         update bevy_progressive_mesh, or bake again"
    )]
    NewerVersion {
        /// The file's version.
        found: u32,
        /// The newest version that can be read.
        supported: u32,
    },
    /// The end of the file is missing.
    #[error("the file is cut off after {length} bytes")]
    CutOff {
        /// How many bytes there are.
        length: u64,
    },
    /// A checksum fails, or the blocks do not fit the file's length.
    #[error("the file is damaged: the block at byte {offset} fails its check")]
    Damaged {
        /// Where the block starts, in bytes from the start of the file.
        offset: u64,
    },
    /// The checksums hold, but the content breaks a rule of the format.
    #[error("the file is not valid: {0}")]
    Invalid(#[from] Flaw),
    /// The file is over a limit on size or memory.
    #[error(transparent)]
    Limit(#[from] LimitError),
    /// One mesh was asked for, and the file holds a scene of more or fewer.
    #[error("the file holds {count} meshes, not one")]
    NotOneMesh {
        /// How many it holds.
        count: usize,
    },
    /// Meshes were asked for, and the file holds a terrain.
    #[error("the file holds a terrain, not meshes")]
    Terrain,
    /// A terrain was asked for, and the file holds meshes or saved edits.
    #[error("the file holds meshes or edits, not a terrain")]
    NotTerrain,
    /// A terrain's saved edits were asked for, and the file holds something else, or those of a terrain
    /// of another size.
    #[error("the file holds no edits of this terrain")]
    NotEdits,
}

/// The rule that a `.pmesh` file with valid checksums breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// A block or a field is missing, repeated or out of place.
    #[error("a block or a field is missing, repeated or out of place")]
    Structure,
    /// A count or a length disagrees with the data.
    #[error("a count or a length disagrees with the data")]
    Count,
    /// Compressed data does not inflate to its stated length.
    #[error("compressed data does not inflate to its stated length")]
    Compression,
    /// A name is not UTF-8.
    #[error("a name is not UTF-8")]
    Text,
    /// An index refers to something that does not exist.
    #[error("an index names something that does not exist")]
    Index,
    /// A position, a box, a transform or an error is out of range or not a number.
    #[error("a position, a box, a transform or an error is out of range or not a number")]
    Number,
    /// An attribute is unknown, repeated or of the wrong width.
    #[error("an attribute is unknown, repeated or of the wrong width")]
    Attribute,
    /// A split is not the reverse of a collapse.
    #[error("a split is not the reverse of a collapse")]
    Split,
    /// The triangles are not in one order, part by part.
    #[error("the triangles are not in one order, part by part")]
    TriangleOrder,
    /// The levels do not lead from the source to the base mesh.
    #[error("the levels do not lead from the source to the base mesh")]
    Levels,
    /// There are more instances, parts, attributes or levels than the limits allow.
    #[error("it is over a limit on instances, parts, attributes or levels")]
    Limit,
}

impl Flaw {
    /// Fails with this flaw unless the rule `holds`.
    pub(crate) fn unless(self, holds: bool) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(self) }
    }
}
