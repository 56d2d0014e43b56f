//! The deformation error of a level: how far it is from the source in any pose.

use super::{
    PosedVertices, SurfaceSample,
    drawn_level::DrawnLevel,
    levels::{CorrespondingPoint, MeasuredSource},
};
use crate::{
    bake::{error::hausdorff::hausdorff_bound_over, progress::Progress},
    geometry::{VertexId, closest_point},
    progressive::Snapshot,
};
use glam::Vec3;

/// About this many samples for each triangle are posed, or [`MIN_POSED_SAMPLES`] if that is more.
const POSED_SAMPLES_PER_TRIANGLE: usize = 2;
const MIN_POSED_SAMPLES: usize = 2000;
/// Samples miss the peaks where edges cross. So the worst pose gets a proven bound, if its squared error is at
/// least this fraction of the level's.
const MIN_PROVEN_FRACTION: f32 = 0.5;

impl DrawnLevel<'_> {
    /// Raises `worst` to the squared deformation error: the largest distance between a sample and
    /// its corresponding point in any pose, or the Hausdorff bound in the worst pose.
    pub(super) fn deformation(
        &self,
        measured: &MeasuredSource,
        pairs: &[(&SurfaceSample, CorrespondingPoint)],
        mut worst: f32,
    ) -> f32 {
        let (mesh, deformer, source) = (self.reference.mesh, &measured.poses, &measured.posed);
        let pose = |end: &Snapshot| {
            let deformation_wedges = end.deformation_wedges();
            let wedges = self
                .triangles
                .iter()
                .flat_map(|&triangle| self.ends[0].wedges_of(triangle));
            let wedges = wedges.map(|wedge| {
                let source_vertex = mesh.wedges[wedge].vertex;
                let carrier = deformation_wedges[end.vertex_remap[source_vertex]];
                (
                    self.ends[0].vertex_remap[source_vertex],
                    end.position_of(wedge),
                    mesh.wedges[carrier].part,
                    end.row_of(carrier),
                )
            });
            deformer.pose_all(mesh.positions.len(), wedges)
        };
        let mut drawn = pose(self.ends[0]);
        if self.is_blended() {
            drawn.move_halfway_to(&pose(self.ends[1]));
        }
        let mut worst_pose = (0.0, 0);
        let stride = pairs
            .len()
            .div_ceil((self.triangles.len() * POSED_SAMPLES_PER_TRIANGLE).max(MIN_POSED_SAMPLES))
            .max(1);
        for (sample, corresponding) in pairs.iter().step_by(stride) {
            let from = (
                mesh.vertices_of(sample.triangle)
                    .map(|vertex| source.of(vertex)),
                sample.weights(),
            );
            let posed_distance = |drawn_triangle: usize, weights| {
                let vertices = self.ends[0].vertices_of(self.triangles[drawn_triangle]);
                PosedVertices::max_distance_squared(
                    from,
                    (vertices.map(|vertex| drawn.of(vertex)), weights),
                )
            };
            let mut found = posed_distance(corresponding.drawn_triangle, corresponding.weights);
            if found.0 > worst {
                // The nearest triangle at rest may belong to another limb.
                let closest_on = |drawn_triangle: usize| {
                    closest_point(sample.position.into(), self.corners(drawn_triangle))
                };
                let better = self.nearest(sample.position.into(), found.0, |drawn_triangle| {
                    let closest = closest_on(drawn_triangle);
                    posed_distance(drawn_triangle, closest.weights)
                        .0
                        .max(closest.distance_squared)
                });
                if let Some(drawn_triangle) = better {
                    found = posed_distance(drawn_triangle, closest_on(drawn_triangle).weights);
                }
                worst = worst.max(found.0);
            }
            if found.0 > worst_pose.0 {
                worst_pose = found;
            }
        }
        if self.is_blended() || worst_pose.0 < MIN_PROVEN_FRACTION * worst {
            return worst;
        }
        self.posed_bound(
            [source, &drawn],
            worst_pose.1,
            worst.sqrt(),
            measured.progress,
        )
        .powi(2)
    }

    /// A bound on the Hausdorff distance between the source and these triangles in one pose, or else `floor`.
    fn posed_bound(
        &self,
        [source, drawn]: [&PosedVertices; 2],
        pose: usize,
        floor: f32,
        progress: &Progress,
    ) -> f32 {
        let mesh = self.reference.mesh;
        let posed = |positions: &PosedVertices, vertices: [VertexId; 3]| {
            vertices.map(|vertex| Vec3::from(positions.of(vertex)[pose]))
        };
        let before: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| posed(source, mesh.vertices_of(triangle)))
            .collect();
        let after: Vec<_> = self
            .triangles
            .iter()
            .map(|&triangle| posed(drawn, self.ends[0].vertices_of(triangle)))
            .collect();
        hausdorff_bound_over(&before, &after, floor, progress)
    }
}
