//! What distance alone misses: sliding textures, changed normals and colours, and deformation.
//!
//! These terms are measured at samples. The two-sided method prices collapses by them, and each
//! level carries them beside its bound.

mod bends;
mod deformer;
mod levels;
mod looks;
mod samples;

pub(crate) use deformer::{Deformer, Posed};
pub(crate) use levels::level_errors;
pub(crate) use looks::{Chart, CornerLook, Looks, OPPOSED_PENALTY};
pub(crate) use samples::{Sample, samples};

use crate::{
    ErrorWeights,
    mesh::{Neighbours, Pose, Welded},
};

/// The source, with all that is derived from it once for comparing other surfaces with it.
pub(crate) struct Reference<'a> {
    pub mesh: &'a Welded,
    pub neighbours: Neighbours,
    pub looks: Looks,
    pub deformer: Deformer,
}

impl<'a> Reference<'a> {
    /// `scale` is what the mesh's positions were multiplied by, and its poses and morph targets not.
    pub fn new(mesh: &'a Welded, poses: &[Pose], scale: f32, weights: ErrorWeights) -> Self {
        let neighbours = Neighbours::new(mesh);
        let looks = Looks::new(mesh, &neighbours, weights);
        Self {
            mesh,
            neighbours,
            looks,
            deformer: Deformer::new(mesh, poses, scale),
        }
    }

    /// Whether distance is the only term.
    pub fn is_bare(&self) -> bool {
        !self.looks.slides && !self.looks.shades && self.deformer.pose_count() == 0
    }
}
