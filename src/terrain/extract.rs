//! The meshes that `pmesh extract` writes.
//!
//! Their error is measured at the samples only, as other terrain tools measure it. That is a weaker
//! bound than `BakedTerrain::mesh_within` keeps, so it takes fewer triangles.

use super::{
    BakedTerrain, TerrainMesh,
    cut::TerrainCut,
    hierarchy::HierarchyTriangle,
    sample_error::{mesh_error_at_samples, triangle_error_at_samples},
};
use rustc_hash::FxHashMap;

/// Which mesh to extract from a terrain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExtractTarget {
    /// The coarsest that is within this vertical distance of every sample, in local units.
    Error(f32),
    /// The one with the least error that has at most this many triangles.
    Triangles(usize),
}

impl BakedTerrain {
    /// The mesh for `target`, geomorphed by `blend`, from 0 to 1, toward the mesh of half its
    /// triangles. Its `error` holds only at the samples.
    #[doc(hidden)]
    pub fn extract(&self, target: ExtractTarget, blend: f32) -> TerrainMesh {
        let cut = match target {
            ExtractTarget::Triangles(count) => self.cut_within_budget(count),
            ExtractTarget::Error(max_error) => {
                TerrainCut::refined_where(&self.hierarchy, |triangle| {
                    // The stored error bounds the one at the samples, and is quicker to get.
                    self.hierarchy.error(triangle).to_f32() > max_error
                        && self.error_at_samples(triangle) > max_error.into()
                })
            }
        };
        let (mesh, error) = if blend == 0.0 {
            let error = cut
                .triangles_owned_by(&cut.vertices)
                .map(|triangle| self.error_at_samples(triangle))
                .fold(0.0, f64::max);
            (cut.to_mesh(|vertex| self.position(vertex)), error)
        } else {
            let mesh = self.geomorph(&cut, blend);
            let error = mesh_error_at_samples(&self.field, &mesh);
            (mesh, error)
        };
        TerrainMesh {
            error: round_up_to_f32(error),
            ..mesh
        }
    }

    fn error_at_samples(&self, triangle: HierarchyTriangle) -> f64 {
        let corners = self.hierarchy.corners(triangle);
        let samples = corners.map(|corner| self.hierarchy.sample(corner));
        triangle_error_at_samples(&self.field, samples, f64::INFINITY)
    }

    /// Moves each vertex of `fine` toward its nearest ancestor in the cut of half the triangles.
    fn geomorph(&self, fine: &TerrainCut, blend: f32) -> TerrainMesh {
        let coarse = self.cut_within_budget(fine.active.triangle_count() / 2);
        let mut ancestors = FxHashMap::default();
        // A cut lists each parent before its children.
        for &vertex in &fine.vertices {
            let ancestor = if coarse.active.is_active(vertex) {
                vertex
            } else {
                ancestors[&self.hierarchy.parent(vertex)]
            };
            ancestors.insert(vertex, ancestor);
        }
        fine.to_mesh(|vertex| {
            let from = self.position(vertex).as_dvec3();
            let to = self.position(ancestors[&vertex]).as_dvec3();
            from.lerp(to, blend.into()).as_vec3()
        })
    }
}

fn round_up_to_f32(value: f64) -> f32 {
    let nearest = value as f32;
    if f64::from(nearest) < value {
        nearest.next_up()
    } else {
        nearest
    }
}
