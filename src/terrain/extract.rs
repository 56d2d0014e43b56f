//! The meshes that `pmesh extract` writes.
//!
//! Their error is measured at the samples only, as other terrain tools measure it. That is a weaker
//! bound than `BakedTerrain::mesh_within` keeps, so it takes fewer triangles.

use super::{
    BakedTerrain, TerrainMesh,
    hierarchy::measure::error_at_samples_of,
    refine::{MeshTriangle, heights_on},
    uniform::VerticalError,
};
use glam::{IVec2, Vec3, Vec3Swizzles};

/// Which mesh to extract from a terrain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExtractTarget {
    /// The coarsest that is within this vertical distance of every sample, in local units.
    Error(f32),
    /// The one with the least error that has at most this many triangles.
    Triangles(usize),
}

impl BakedTerrain {
    /// The mesh for `target`, blended from 0 to 1 toward the mesh of half its triangles: its vertices
    /// rise or sink onto that. The triangles stay. Its `error` holds only at the samples.
    #[doc(hidden)]
    pub fn extract(&self, target: ExtractTarget, blend: f32) -> TerrainMesh {
        let mut mesh = match target {
            ExtractTarget::Triangles(count) => self.mesh_of_at_most(count),
            ExtractTarget::Error(max_error) => {
                let criterion = VerticalError::above(max_error).at_samples(self.window());
                self.to_mesh(&self.cut_where(&criterion))
            }
        };
        let cell_size = self.field.cell_size();
        let sample_of = |position: Vec3| (position.xz() / cell_size).round().as_ivec2();
        if blend > 0.0 {
            let coarse = self.cut_within_budget(mesh.triangles.len() / 2);
            let triangles: Vec<_> = coarse.ground().map(MeshTriangle::new).collect();
            let samples: Vec<IVec2> = mesh.positions.iter().copied().map(sample_of).collect();
            let ends = heights_on(&triangles, &samples);
            for (position, end) in mesh.positions.iter_mut().zip(ends) {
                position.y += end.map_or(0.0, |end| blend.min(1.0) * (end.x - position.y));
            }
        }
        let window = self.window();
        let errors = mesh.triangles.iter().map(|triangle| {
            let corners = triangle.map(|index| mesh.positions[index as usize]);
            error_at_samples_of(&window, corners.map(sample_of), corners.map(|it| it.y))
        });
        mesh.error = round_up_to_f32(errors.fold(0.0, f64::max));
        mesh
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
