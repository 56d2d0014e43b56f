//! The errors and warnings of reading and writing model files.

use super::{ContentError, Repair, gltf::GltfError};
use crate::{limits::LimitError, mesh::MeshError, pmesh::DecodeError, terrain::TerrainError};
use std::{
    io,
    path::{Path, PathBuf},
};

/// Why a file's content cannot be read or written. Lines count from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The operating system reported an error.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file does not exist.
    #[error("there is no such file")]
    NotFound,
    /// An output's folder does not exist.
    #[error("there is no such folder")]
    NoFolder,
    /// The path names a folder, a pipe or a device.
    #[error("it is not a regular file")]
    NotAFile,
    /// The file is empty, a Git LFS pointer, or not the text that it should be.
    #[error(transparent)]
    Content(#[from] ContentError),
    /// The file exceeds a limit on its size or on a count.
    #[error(transparent)]
    Limit(#[from] LimitError),
    /// The extension is not supported. The field lists those that are.
    #[error("the name must end in {0}")]
    Extension(&'static str),
    /// The content does not match the extension. The field names the expected format.
    #[error("it is not {0}")]
    WrongFormat(&'static str),
    /// A line of text cannot be parsed.
    #[error("line {line}: expected {expected}, but found {found:?}")]
    Syntax {
        /// The line number.
        line: usize,
        /// What the parser expected.
        expected: &'static str,
        /// The start of the line's text.
        found: String,
    },
    /// The file has fewer elements than its header declares.
    #[error("it is cut off or miscounted: it ends after {actual} of {expected} {element} elements")]
    CutOff {
        /// What is counted, such as `vertex`.
        element: String,
        /// The header's count.
        expected: usize,
        /// How many are there.
        actual: usize,
    },
    /// The file has more data than its header declares.
    #[error("it holds more data than its header counts")]
    ExcessData,
    /// A required part of a PLY header is missing. The field names it.
    #[error("its header has no {0}")]
    HeaderLacks(&'static str),
    /// An index of a face is out of range.
    #[error("{place} {number}: there is no {kind} {index}, as the file has {count}")]
    Index {
        /// What `number` counts: `line` or `face`.
        place: &'static str,
        /// The number of that line or face, counted from 1.
        number: usize,
        /// What the index names, such as `vertex`.
        kind: &'static str,
        /// The index, as the file writes it.
        index: i64,
        /// How many there are.
        count: usize,
    },
    /// A facet of an ASCII STL file cannot be parsed.
    #[error("facet {facet}: {cause}")]
    Facet {
        /// Counted from 1.
        facet: usize,
        /// The parser's error.
        cause: io::Error,
    },
    /// The file has no surface.
    #[error("it holds no triangles or polygons")]
    NoTriangles,
    /// A transform takes a mesh beyond the range of `f32`.
    #[error("a transform takes a mesh beyond the range of 32-bit floats")]
    OutOfRange,
    /// A file names another by an absolute path or a URL.
    #[error("only paths relative to the model are followed")]
    NotRelative,
    /// Another file, which this one needs, cannot be read.
    #[error("it needs {0}")]
    Dependency(Box<FileError>),
    /// The output is the input, or a file that the input uses.
    #[error("it is part of the input, which is never overwritten")]
    OverwritesInput,
    /// The output exists, and may not be written.
    #[error("it is read-only")]
    ReadOnly,
    /// The triangles are not valid.
    #[error(transparent)]
    Mesh(#[from] MeshError),
    /// A glTF file cannot be used.
    #[error(transparent)]
    Gltf(#[from] GltfError),
    /// A `.pmesh` file cannot be used.
    #[error(transparent)]
    Baked(#[from] DecodeError),
    /// A `.terrain.ron` file cannot be used.
    #[error(transparent)]
    Terrain(#[from] TerrainError),
    /// A height map that this file names cannot be used.
    #[cfg(feature = "bake")]
    #[error("it needs {0}")]
    HeightMap(#[from] super::HeightMapError),
}

impl FormatError {
    /// A [`Self::Syntax`] error that quotes the start of `found`.
    pub(super) fn syntax(line: usize, expected: &'static str, found: &str) -> Self {
        let found = found.chars().take(60).collect();
        Self::Syntax {
            line,
            expected,
            found,
        }
    }

    /// Attaches the path of the file that has this error.
    pub(super) fn at(self, path: &Path) -> FileError {
        FileError {
            path: path.to_owned(),
            cause: self,
        }
    }
}

/// A [`FormatError`] with the path of its file.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong.
    pub cause: FormatError,
}

/// A problem that does not stop a read or a write. The geometry is still complete.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// An MTL file cannot be read, so its materials are plain white.
    #[error("materials left out: {0}")]
    MaterialLibrary(FileError),
    /// No MTL file defines this material, so it is plain white.
    #[error("material {0:?} is used, but not defined")]
    UndefinedMaterial(String),
    /// A texture cannot be read.
    #[error("texture not available: {0}")]
    Texture(FileError),
    /// A part of the settings applies to nothing in the model.
    #[error("the setting `{key}` has no effect: {cause}")]
    #[non_exhaustive]
    UnusedSetting {
        /// The path of its key, such as `importance[0]`.
        key: String,
        /// Why it matches nothing.
        cause: &'static str,
    },
    /// A mesh's baked data cannot be used.
    #[error("the baked data of mesh {mesh} is ignored: {cause}")]
    BakedData {
        /// Counted from 0.
        mesh: usize,
        /// What is wrong with it.
        cause: GltfError,
    },
    /// The file's baked data is used, though a new bake would be better.
    #[error(
        "the file was baked by an older version. For better levels, bake its source again, or pass `--settings`"
    )]
    OlderBaker,
    /// The file has a flaw that does not keep it from being read.
    #[error(transparent)]
    Repaired(Repair),
    /// The mesh is too large for 32-bit floats to hold its positions to the millimeter. They are within this
    /// distance of the file's, in its units.
    #[error(
        "positions are rounded by up to {0:.1e}, since the mesh is too large for 32-bit floats"
    )]
    Rounded(f64),
    /// A glTF file requires this extension, which is not read.
    #[error("it requires the unknown extension {0:?}, without which its geometry may be wrong")]
    UnknownExtension(String),
    /// A cut leaves out this glTF extension, since it refers to vertices or triangles of the source.
    #[error(
        "the extension {0:?} is dropped, since it refers to vertices or triangles of the source"
    )]
    DroppedExtension(String),
    /// A height map says something of itself that the settings pass over.
    #[cfg(feature = "bake")]
    #[error(transparent)]
    HeightMap(super::HeightMapWarning),
}
