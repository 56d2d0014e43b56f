//! What the readers of OBJ, PLY and STL give: one mesh, and where it stands.

use super::{Warning, precision::LocalFrame};
use crate::mesh::{Instance, MeshId, SourceMesh};
use glam::{Affine3A, Vec3};

/// The content of a file that holds one mesh.
#[derive(Clone, Debug)]
pub(crate) struct SingleMesh {
    /// Its positions are relative to the frame's origin.
    pub mesh: SourceMesh,
    pub frame: LocalFrame,
    pub repair: Option<Repair>,
}

/// A flaw of a file that common readers accept, and so does this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Repair {
    /// So many faces have no area, and are left out.
    #[error("faces with fewer than three corners are left out: {0}")]
    ShortFaces(usize),
    /// So many bytes follow the last facet of a binary STL file.
    #[error("the {0} bytes after the last facet are ignored")]
    TrailingBytes(usize),
    /// The header of a binary STL file counts no facets, and its length gives so many.
    #[error("its header counts no facets, so the {0} that its length gives are read")]
    UncountedFacets(usize),
}

impl SingleMesh {
    pub fn instance(&self) -> Instance {
        Instance::new(MeshId(0), Affine3A::from_translation(self.frame.origin))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let rounding = self.frame.rounding;
        let rounded = (rounding > 0.0).then_some(Warning::Rounded(rounding));
        self.repair
            .map(Warning::Repaired)
            .into_iter()
            .chain(rounded)
    }

    /// The mesh in the file's own coordinates, rounded to `f32`.
    pub(super) fn into_file_space(mut self) -> SourceMesh {
        if self.frame.origin != Vec3::ZERO {
            for position in self
                .mesh
                .parts
                .iter_mut()
                .flat_map(|part| &mut part.positions)
            {
                *position += self.frame.origin;
            }
        }
        self.mesh
    }
}
