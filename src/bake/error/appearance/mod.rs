//! What distance alone misses: sliding textures, changed normals and colours, and deformation.
//!
//! These terms are measured at samples. The two-sided method prices collapses by them, and each
//! level carries them beside its bound.

mod bends;
mod deformer;
mod levels;
mod looks;
mod samples;
mod source;

pub(crate) use deformer::{Deformer, Posed};
pub(crate) use levels::level_errors;
pub(crate) use looks::{Chart, CornerLook, Looks, OPPOSED_PENALTY};
pub(crate) use samples::{Sample, samples};

pub(crate) use source::{Foot, SourceSurface};

use crate::{
    bake::settings::ErrorWeights,
    geometry::Bounds,
    mesh::{SourceMesh, WeldedMesh},
};
use glam::Vec3;

/// The source, with all that is derived from it once for comparing other surfaces with it.
pub(crate) struct Reference<'a> {
    pub mesh: &'a WeldedMesh,
    pub bounds: Bounds,
    /// By triangle: of unit length, or zero.
    pub normals: Vec<Vec3>,
    pub surface: SourceSurface<'a>,
    pub looks: Looks,
    pub deformer: Deformer,
}

impl<'a> Reference<'a> {
    /// `mesh` is `source` welded. `scale` is what its positions were multiplied by, and its poses and morph targets not.
    pub fn new(
        mesh: &'a WeldedMesh,
        source: &SourceMesh,
        scale: f32,
        weights: ErrorWeights,
    ) -> Self {
        let bounds = Bounds::around(mesh.positions.iter().copied());
        let normal = |triangle| Vec3::from(mesh.normal_of(triangle).normalize_or_zero());
        let (surface, normals) = rayon::join(
            || SourceSurface::new(mesh),
            || mesh.triangle_ids().map(normal).collect(),
        );
        let texture_weight = |part: &crate::mesh::Part| {
            if part.untextured {
                weights.unused_uv
            } else {
                weights.texture
            }
        };
        let looks = Looks::new(
            mesh,
            &surface.neighbours,
            bounds.diagonal(),
            weights,
            source.parts.iter().map(texture_weight),
        );
        Self {
            mesh,
            bounds,
            normals,
            surface,
            looks,
            deformer: Deformer::new(mesh, &source.poses, scale),
        }
    }

    /// Whether distance is the only term.
    pub fn is_bare(&self) -> bool {
        !self.looks.slides && !self.looks.shades && self.deformer.pose_count() == 0
    }
}
