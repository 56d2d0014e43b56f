//! The `Quadric` method, after Kry's slides on Garland and Heckbert: a collapse costs the
//! area-weighted squared distance to the source's planes, plus the same for its attributes.

use crate::{
    bake::simplify::{
        cost_model::{CollapsePlan, CostModel},
        legality::flip_size,
        one_ring::OneRing,
        quadrics::Quadric,
        state::SimplifyState,
    },
    geometry::{TriangleId, VertexId},
};
use glam::Vec3A;
use smallvec::SmallVec;

pub(super) struct QuadricMethod {
    /// By vertex: the accumulated error of tears. That is how far away the torn-off surface is that
    /// its triangles stand for.
    tear_errors: Vec<f32>,
}

/// The surface that a collapse removes with nothing in its place. The default is no tear.
#[derive(Default)]
pub(super) struct Tear {
    receiving_faces: SmallVec<[TriangleId; 4]>,
    /// How far that surface is from what is left, with the error of earlier tears added.
    pub distance: f32,
}

impl QuadricMethod {
    pub fn new(state: &SimplifyState) -> Self {
        Self {
            tear_errors: vec![0.0; state.mesh.positions.len()],
        }
    }

    /// Quadrics do not notice a flap or a part that goes, since its planes stay satisfied. So the
    /// corners and centroids of the removed faces are measured against the surface that is left.
    pub fn measure_tear(&self, state: &SimplifyState, ring: &OneRing, position: Vec3A) -> Tear {
        let mut tear = Tear::default();
        if !ring.tears() {
            return tear;
        }
        let mesh = &state.mesh;
        // Each point comes with the vertex whose accumulated error it carries.
        let corners = ring
            .neighbors
            .iter()
            .filter(|neighbor| neighbor.triangles_after() == 0)
            .map(|neighbor| neighbor.vertex)
            .chain(ring.ends)
            .map(|vertex| (mesh.positions[vertex], vertex));
        let centroids = ring.removed.iter().map(|&triangle| {
            let centroid = mesh.corners_of(triangle).into_iter().sum::<Vec3A>() / 3.0;
            (centroid, ring.ends[0])
        });
        let is_outside_ring = |triangle| !ring.contains(mesh, triangle);
        for (point, vertex) in corners.chain(centroids) {
            let mut distance = ring.distance_after(mesh, position, point);
            let nearer = state
                .nearest_surface
                .nearest(mesh, point, distance, is_outside_ring);
            if let Some((receiver, receiver_distance)) = nearer {
                tear.receiving_faces.push(receiver);
                distance = receiver_distance;
            }
            tear.distance = tear.distance.max(distance + self.tear_errors[vertex]);
        }
        tear
    }

    fn raise_tear_error(&mut self, state: &SimplifyState, receiver: TriangleId, distance: f32) {
        for vertex in state.mesh.vertices[receiver] {
            self.tear_errors[vertex] = self.tear_errors[vertex].max(distance);
        }
    }
}

/// The sum of all quadrics of a collapse, and the area that they are integrated over.
pub(super) fn total_quadric(state: &SimplifyState, ends: [VertexId; 2]) -> (Quadric, f64) {
    let merged = state.quadrics.merged(&state.mesh, ends);
    let quadric = match merged.appearance {
        Some(appearance) => {
            merged.planes + (appearance.deviation + appearance.shading * merged.shading_weight())
        }
        None => merged.planes,
    };
    (quadric, merged.area)
}

/// A quadric's value is a squared distance times an area. Its fourth root grows like a length.
pub(super) fn cost_of_quadric_error(error: f64) -> f32 {
    error.sqrt().sqrt() as f32
}

/// The cost at the best position, or a little more.
pub(super) fn estimate_cost(state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
    let (quadric, _) = total_quadric(state, ends);
    cost_of_quadric_error(state.min_quadric_error(ends, &quadric))
}

impl CostModel for QuadricMethod {
    const PASS_FRACTION: f32 = 0.06;
    const NEGLIGIBLE_COST: f32 = 3e-4;
    type Scratch = ();
    type Details = Tear;

    fn estimate(&self, state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
        estimate_cost(state, ends)
    }

    fn cost_of_distance(&self, state: &SimplifyState, ends: [VertexId; 2], distance: f32) -> f32 {
        let (_, area) = total_quadric(state, ends);
        let squared = f64::from(distance).powi(2);
        // However small a part is, its error counts over a patch as wide as the distance.
        cost_of_quadric_error(squared * area.max(squared))
    }

    fn evaluate(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        tolerance: f32,
        _: &mut (),
    ) -> Result<CollapsePlan<Tear>, f32> {
        let (quadric, _) = total_quadric(state, ring.ends);
        let mut min_cost = f32::INFINITY;
        for (position, error) in state.candidate_positions(ring.ends, &quadric) {
            let quadric_cost = cost_of_quadric_error(error);
            if quadric_cost >= min_cost {
                break;
            }
            let tear = self.measure_tear(state, ring, position);
            let damage = flip_size(&state.mesh, ring, position).max(tear.distance);
            let damage_cost = if damage > 0.0 {
                self.cost_of_distance(state, ring.ends, damage)
            } else {
                0.0
            };
            let cost = quadric_cost.max(damage_cost);
            if cost <= tolerance {
                return Ok(CollapsePlan {
                    placement: position.into(),
                    cost,
                    details: tear,
                });
            }
            min_cost = min_cost.min(cost);
        }
        Err(min_cost)
    }

    fn receiving_faces(tear: &Tear) -> &[TriangleId] {
        &tear.receiving_faces
    }

    fn commit(&mut self, state: &SimplifyState, ring: &OneRing, plan: &CollapsePlan<Tear>, _: &()) {
        let tear = &plan.details;
        let [kept, removed] = ring.ends;
        self.tear_errors[kept] = tear
            .distance
            .max(self.tear_errors[kept])
            .max(self.tear_errors[removed]);
        for &receiver in &tear.receiving_faces {
            self.raise_tear_error(state, receiver, tear.distance);
        }
    }

    fn commit_thinning(
        &mut self,
        state: &SimplifyState,
        _: &[TriangleId],
        receiver: TriangleId,
        distance: f32,
    ) {
        self.raise_tear_error(state, receiver, distance);
    }
}
