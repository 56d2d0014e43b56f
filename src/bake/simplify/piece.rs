//! A piece: the triangles of a scope, as a mesh of their own that is simplified and measured alone.

use super::{SimplifyScope, foliage, stages::STAGE_SIZES, state::Constraints, submesh::Submesh};
use crate::{
    bake::{
        error::image::Content,
        weld::{PreparedMethod, SampledReference, WeldedSource},
    },
    geometry::{TriangleId, VertexId},
    mesh::WeldedMesh,
    progressive::{Collapse, CollapseLists},
};

/// Its ids and its working units are its own, unless it is the whole mesh.
pub(crate) struct Piece<'a> {
    pub welded: &'a WeldedSource<'a>,
    pub scope: SimplifyScope<'a>,
    /// With the method cut down to it. `None` for the whole mesh, which needs no copy.
    subset: Option<(Submesh, PreparedMethod)>,
}

impl<'a> Piece<'a> {
    /// Time and memory go with the size of the scope.
    pub fn new(welded: &'a WeldedSource<'a>, scope: SimplifyScope<'a>) -> Self {
        let subset = scope.triangles.map(|triangles| {
            let submesh = Submesh::new(&welded.mesh, triangles);
            let method = submesh.restrict_method(&welded.method);
            (submesh, method)
        });
        Self {
            welded,
            scope,
            subset,
        }
    }

    pub fn mesh(&self) -> &WeldedMesh {
        self.submesh().map_or(&self.welded.mesh, |it| &it.mesh)
    }

    /// Its working units for each of the whole mesh's.
    pub fn scale(&self) -> f32 {
        self.submesh().map_or(1.0, |submesh| submesh.scale)
    }

    /// Builds the reference that simplifying and measuring share.
    pub fn sample(&self) -> SampledReference<'_> {
        // Stages take samples of their own, and measuring needs no more than those of one.
        let stride = match STAGE_SIZES.apply_to(self) {
            true => self.mesh().triangles.len().div_ceil(STAGE_SIZES.at_once),
            false => 1,
        };
        self.welded.sample(self.mesh(), self.scale(), stride)
    }

    /// Adds one of its collapses to `lists`, in the ids and working units of the whole mesh.
    pub fn add_to(&self, lists: &mut CollapseLists, collapse: Collapse) {
        match self.submesh() {
            Some(submesh) => submesh.to_whole_ids(collapse, lists),
            None => lists.extend(collapse),
        }
    }

    /// The same for the triangles of `groups`.
    pub fn to_whole_groups(&self, groups: &mut [Vec<TriangleId>]) {
        if let Some(submesh) = self.submesh() {
            submesh.to_whole_groups(groups);
        }
    }

    /// A copy that stands alone, with its locks. `None` if it is the whole mesh already.
    pub(super) fn to_welded(&self) -> Option<WeldedSource<'a>> {
        (self.subset.is_some() || !self.scope.locked.is_empty()).then(|| {
            let importance = self.constraints().into_importance();
            self.welded
                .derived(self.mesh().clone(), self.scale(), importance)
        })
    }

    pub(super) fn method(&self) -> &PreparedMethod {
        self.subset
            .as_ref()
            .map_or(&self.welded.method, |(_, method)| method)
    }

    pub(super) fn constraints(&self) -> Constraints {
        let vertices = (0..self.mesh().positions.len()).map(VertexId::new);
        let mut constraints = match self.submesh() {
            Some(submesh) => submesh.constraints(self.welded, &self.scope),
            None => {
                let mut constraints =
                    Constraints::new(&self.welded.importance, vertices, &self.scope);
                for &vertex in self.scope.locked {
                    constraints.locked[vertex] = true;
                }
                constraints
            }
        };
        if self.scope.content == Content::Foliage {
            constraints.opacities = foliage::opacities(self.mesh(), self.welded.source);
        }
        constraints
    }

    fn submesh(&self) -> Option<&Submesh> {
        self.subset.as_ref().map(|(submesh, _)| submesh)
    }
}
