//! The errors of reading and writing glTF.

use crate::{formats::ContentError, limits::LimitError, mesh::MeshError, pmesh::DecodeError};

/// Why a glTF file, or one mesh of it, cannot be read or written. Indices count from 0.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GltfError {
    /// The file is empty, a Git LFS pointer, or neither GLB nor text.
    #[error(transparent)]
    Content(#[from] ContentError),
    /// The file exceeds a limit on a size or a count.
    #[error(transparent)]
    Limit(#[from] LimitError),
    /// The text is not JSON, or does not follow glTF's schema.
    #[error("not valid glTF: {0}")]
    Json(#[from] serde_json::Error),
    /// The file needs another version of glTF than 2.0.
    #[error("it needs glTF version {0:?}, and only version 2.0 can be read")]
    Version(String),
    /// A GLB file is shorter than its headers say.
    #[error("the file is cut off: it has {actual} bytes, and its header says {expected}")]
    CutOff {
        /// The bytes that the header asks for.
        expected: u64,
        /// The bytes that are there.
        actual: usize,
    },
    /// A GLB file does not start with its JSON.
    #[error("the first chunk is not JSON")]
    NoJsonChunk,
    /// An index names something that is not in the file.
    #[error("{kind} {index} is used, but does not exist")]
    Missing {
        /// What the index names, such as `accessor`.
        kind: &'static str,
        /// The index.
        index: usize,
    },
    /// A buffer's `data:` URI cannot be decoded.
    #[error("the data URI of buffer {0} is not valid base64")]
    DataUri(usize),
    /// A buffer has fewer bytes than the file says.
    #[error("buffer {buffer} is cut off: it has {actual} bytes, and should have {expected}")]
    BufferCutOff {
        /// The buffer.
        buffer: usize,
        /// Its `byteLength`.
        expected: u64,
        /// The bytes that are there.
        actual: usize,
    },
    /// A buffer view does not lie within its buffer.
    #[error("buffer view {0} reaches past the end of its buffer")]
    ViewOutOfRange(usize),
    /// An accessor does not lie within its buffer view.
    #[error("accessor {0} counts more elements than its buffer view holds")]
    AccessorOutOfRange(usize),
    /// An accessor's type, stride or count does not suit what it is used for.
    #[error("accessor {0} has the wrong type, stride or count for its use")]
    AccessorMismatch(usize),
    /// A sparse accessor replaces an element that it does not have.
    #[error("accessor {0} has a sparse index past its last element")]
    SparseIndex(usize),
    /// The accessors would decode to far more than the file holds.
    #[error("accessor {0} asks for far more values than the file holds: {1}")]
    TooManyValues(usize, LimitError),
    /// The geometry is compressed with this extension, and has not been decoded. That takes the
    /// `bake` or the `formats` feature, and all of the file's buffers.
    #[error("it is compressed with {0}: convert it with `pmesh bake` or the asset processor")]
    Compressed(&'static str),
    /// Compressed data is damaged.
    #[error("buffer view {view} cannot be decoded with {extension}: {cause}")]
    #[non_exhaustive]
    Undecodable {
        /// The buffer view.
        view: usize,
        /// The extension that it is compressed with.
        extension: &'static str,
        /// The decoder's message.
        cause: String,
    },
    /// A primitive's `mode` is none of glTF's.
    #[error("a primitive has an unknown mode")]
    UnknownMode,
    /// A node is its own ancestor, or lies under one that is.
    #[error("node {0} is part of a cycle of nodes, or lies under one")]
    NodeCycle(usize),
    /// A node is listed as a child twice.
    #[error("node {0} has more than one parent")]
    SharedNode(usize),
    /// A node's world transform is NaN or infinite.
    #[error("the transform of node {0} is not finite")]
    TransformNotFinite(usize),
    /// The triangles are not valid.
    #[error(transparent)]
    Mesh(#[from] MeshError),
    /// One mesh of a scene cannot be read.
    #[error("mesh {index}: {cause}")]
    InMesh {
        /// The mesh.
        index: usize,
        /// What is wrong with it.
        cause: Box<GltfError>,
    },
    /// The baked data is damaged, or from a later release.
    #[error("the baked data cannot be read: {0}")]
    Baked(#[from] DecodeError),
    /// Meshes share baked data, so that together they refer to more than the file holds.
    #[error("its baked data is also another mesh's")]
    BakedShared,
    /// The baked data does not match the mesh that carries it.
    #[error("the baked data does not match the mesh: bake it again")]
    BakedMismatch,
    /// The output does not fit GLB's 32-bit length.
    #[error("the result is over 4 GiB, which a GLB file cannot hold")]
    TooLarge,
}

/// Looks up an index from the file. `kind` names the items in the error.
pub(super) fn lookup<'a, T>(
    items: &'a [T],
    index: usize,
    kind: &'static str,
) -> Result<&'a T, GltfError> {
    items.get(index).ok_or(GltfError::Missing { kind, index })
}
