//! The interface between the collapse loop and a method: "what does this collapse cost?"

use super::{
    one_ring::OneRing, pruning::RemovedComponent, state::SimplifyState, wedges::VertexPlacement,
};
use crate::geometry::{TriangleId, VertexId};

/// Gives collapses a cost and a placement. The loop makes the cheapest first.
///
/// Costs are in the method's own measure, but grow in proportion to lengths. They leave out
/// importance, which the loop applies.
pub(super) trait CostModel: Sync {
    /// The fraction of all candidates that one pass tries. A larger one is faster, and strays
    /// further from the greedy order.
    const PASS_FRACTION: f32;
    /// A cost that rounding alone can explain, on a mesh of diagonal 1.
    const NEGLIGIBLE_COST: f32;
    /// Whether it has a cost for [`Self::evaluate_pruning`].
    const PRUNES: bool = false;
    /// Memory that one worker reuses. It may hold what a plan needs, until the pass ends.
    type Scratch: Default + Send;
    /// What [`Self::commit`] needs to know from [`Self::evaluate`].
    type Details: Send;

    /// A quick guess at an edge's cost, by which the queue orders it. Too low only wastes time.
    fn estimate(&self, state: &SimplifyState, ends: [VertexId; 2]) -> f32;

    /// Converts an error of `distance` around `ends` to a cost.
    fn cost_of_distance(&self, state: &SimplifyState, ends: [VertexId; 2], distance: f32) -> f32;

    /// Plans the collapse. If it would cost more than `tolerance`, returns that cost as the error.
    fn evaluate(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        tolerance: f32,
        scratch: &mut Self::Scratch,
    ) -> Result<CollapsePlan<Self::Details>, f32>;

    /// The same for removing a whole component. The plan's placement is not used.
    fn evaluate_pruning(
        &self,
        _state: &SimplifyState,
        _component: &RemovedComponent,
        _tolerance: f32,
        _scratch: &mut Self::Scratch,
    ) -> Result<CollapsePlan<Self::Details>, f32> {
        Err(f32::INFINITY)
    }

    /// The new estimate for an evaluated edge, once a triangle at it has changed. Infinity asks for
    /// a call of [`Self::estimate`].
    fn cost_after_change(_cost: f32, _tolerance: f32) -> f32 {
        f32::INFINITY
    }

    /// Forgets the plans of the last pass.
    fn begin_pass(_scratch: &mut Self::Scratch) {}

    /// The receiving faces of a plan: the triangles outside the one-ring that will stand for the
    /// surface that the collapse tears off.
    fn receiving_faces(details: &Self::Details) -> &[TriangleId];

    /// Updates the method's own state, after the collapse has been applied to `state`.
    fn commit(
        &mut self,
        state: &SimplifyState,
        ring: &OneRing,
        plan: &CollapsePlan<Self::Details>,
        scratch: &Self::Scratch,
    );

    /// The same after a component has been pruned.
    fn commit_pruning(
        &mut self,
        _removed: &[TriangleId],
        _details: &Self::Details,
        _scratch: &Self::Scratch,
    ) {
    }

    /// The same after a leaf card has gone. `receiver` now stands for `removed`, within `distance`.
    fn commit_thinning(
        &mut self,
        state: &SimplifyState,
        removed: &[TriangleId],
        receiver: TriangleId,
        distance: f32,
    );
}

/// A collapse that has been evaluated, and not yet made.
pub(super) struct CollapsePlan<Details> {
    pub placement: VertexPlacement,
    pub cost: f32,
    pub details: Details,
}
