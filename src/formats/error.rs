//! What can go wrong with a file, and what is only worth a warning.

use super::{ContentError, gltf::GltfError};
use crate::{limits::LimitError, mesh::MeshError, pmesh::DecodeError, terrain::TerrainError};
use std::{
    io,
    path::{Path, PathBuf},
};

/// Why a file's content cannot be read or written. Lines count from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The operating system refused.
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
    /// The file is too large, or holds too much of something.
    #[error(transparent)]
    Limit(#[from] LimitError),
    /// The extension is none of these.
    #[error("the name must end in {0}")]
    Extension(&'static str),
    /// The content is not of this format, which the extension promises.
    #[error("it is not {0}")]
    WrongFormat(&'static str),
    /// A line of text cannot be understood.
    #[error("line {line}: expected {expected}, but found {found:?}")]
    Syntax {
        /// The line.
        line: usize,
        /// What should stand there.
        expected: &'static str,
        /// The start of what does.
        found: String,
    },
    /// The file ends before all that its header counts.
    #[error("it is cut off or miscounted: it ends after {actual} of {expected} {element} elements")]
    CutOff {
        /// What is counted, such as `vertex`.
        element: String,
        /// The header's count.
        expected: usize,
        /// How many are there.
        actual: usize,
    },
    /// The file goes on after all that its header counts.
    #[error("it holds more data than its header counts")]
    ExcessData,
    /// A PLY header lacks this.
    #[error("its header has no {0}")]
    HeaderLacks(&'static str),
    /// A face names something that does not exist.
    #[error("{place} {number}: there is no {kind} {index}, as the file has {count}")]
    Index {
        /// What `number` counts: `line` or `face`.
        place: &'static str,
        /// Which one, counted from 1.
        number: usize,
        /// What the index names, such as `vertex`.
        kind: &'static str,
        /// The index, as the file writes it.
        index: i64,
        /// How many there are.
        count: usize,
    },
    /// A facet of an ASCII STL file cannot be understood.
    #[error("facet {facet}: {cause}")]
    Facet {
        /// Counted from 1.
        facet: usize,
        /// What the parser found.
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
    pub(super) fn syntax(line: usize, expected: &'static str, found: &str) -> Self {
        let found = found.chars().take(60).collect();
        Self::Syntax {
            line,
            expected,
            found,
        }
    }

    pub(super) fn at(self, path: &Path) -> FileError {
        FileError {
            path: path.to_owned(),
            cause: self,
        }
    }
}

/// A file, and what is wrong with it.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong.
    pub cause: FormatError,
}

/// Something that was left out, while the geometry is whole.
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
        /// The way to its key, such as `importance[0]`.
        key: String,
        /// What it misses.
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
}
