//! The errors that surface distance misses. Each is weighted and expressed as a length, so that it
//! can be compared with the Hausdorff bound.
//!
//! - **Texture deviation:** how far a point is from the point that now shows its UV. It includes
//!   *chart overshoot*: how far a corner lies outside its own chart, where it shows a texture or
//!   material that does not belong there.
//! - **Shading error:** the contrast of a change of normal, color, material or custom attribute,
//!   times the width of the patch that has it. A layer that crosses another changes its color.
//! - **Deformation error:** how far a point is from its corresponding point in any pose.
//!
//! They are measured at samples, so they are estimates and not bounds. The two-sided method
//! includes them in the cost of a collapse, and each level stores them beside its bound.
//!
//! | File | Job |
//! |---|---|
//! | `levels.rs` | The entry point for a bake: the error of each level and its blend |
//! | `drawn_level.rs`, `deformation.rs` | A level as a surface to search, and its error in poses |
//! | `samples.rs` | The sample points on the source |
//! | `attributes.rs` | Which attributes count, and how they are read |
//! | `charts.rs` | Charts and texture deviation |
//! | `shading.rs`, `layers.rs` | Contrast and the shading error; what lies over and under each sample |
//! | `deformer.rs`, `default_poses.rs` | Skinning and morphing, and the choice of poses |
//! | `source.rs` | Closest-point queries on the source |

mod attributes;
mod charts;
mod default_poses;
mod deformation;
mod deformer;
mod drawn_level;
mod layers;
mod levels;
mod samples;
mod shading;
mod source;

pub(crate) use attributes::{AttributeMetric, BACKFACE_PENALTY, CornerAttributes};
pub(crate) use charts::{Chart, Charts};
pub(crate) use deformer::{Deformer, PosedVertices};
pub(crate) use layers::{Layering, find_layers, uncovered_share};
pub(crate) use levels::{BlendErrors, blend_errors};
pub(crate) use samples::{SurfaceSample, sample_surface};
pub(crate) use shading::{CONTRAST_PER_RADIAN, ChangedPatch, Contrast, ShownPoint};
pub(crate) use source::{ClosestTriangle, SourceSurface};

use crate::{
    bake::settings::ErrorWeights,
    geometry::Bounds,
    mesh::{SourceMesh, WeldedMesh},
};
use glam::Vec3;

/// The source mesh, with everything that is derived from it once to compare other surfaces with it.
pub(crate) struct SourceReference<'a> {
    pub mesh: &'a WeldedMesh,
    pub bounds: Bounds,
    /// Each triangle's unit normal, or zero if it is degenerate.
    pub normals: Vec<Vec3>,
    pub surface: SourceSurface<'a>,
    pub attributes: AttributeMetric,
    pub deformer: Deformer,
    /// Of the samples that have any. [`find_layers`] gives them.
    pub layerings: Vec<Layering>,
}

impl<'a> SourceReference<'a> {
    /// `mesh` is `source` welded, with its positions multiplied by `scale`. The poses and morph
    /// targets have not been scaled.
    pub fn new(
        mesh: &'a WeldedMesh,
        source: &SourceMesh,
        scale: f32,
        weights: ErrorWeights,
    ) -> Self {
        let bounds = Bounds::around(mesh.positions.iter().copied());
        let normal = |triangle| Vec3::from(mesh.area_normal_of(triangle).normalize_or_zero());
        let (surface, normals) = rayon::join(
            || SourceSurface::new(mesh),
            || mesh.triangle_ids().map(normal).collect(),
        );
        let attributes =
            AttributeMetric::new(mesh, source, &surface.adjacency, bounds.diagonal(), weights);
        Self {
            mesh,
            bounds,
            normals,
            surface,
            attributes,
            deformer: Deformer::new(mesh, &source.poses, scale),
            layerings: Vec::new(),
        }
    }

    /// The primary attributes of the source at a sample.
    #[inline]
    pub fn attributes_at(&self, sample: &SurfaceSample) -> CornerAttributes {
        let corners = self.attributes.source_corners(self.mesh, sample.triangle);
        CornerAttributes::interpolate(&corners, sample.weights())
    }

    /// Whether there is no appearance error to measure, so that only distance counts.
    pub fn is_geometry_only(&self) -> bool {
        !self.attributes.has_texture_deviation
            && !self.attributes.has_shading_error()
            && self.deformer.pose_count() == 0
    }
}
