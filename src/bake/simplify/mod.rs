//! The second stage of a bake: simplifies a mesh, or a part of it, by edge collapses.
//!
//! | Question | Module |
//! |---|---|
//! | Which triangles, which locks, and how far? | [`SimplifyScope`], `submesh` |
//! | What could be done next? | `queue`: an edge, one of the `virtual_edges`, or thinning `foliage` |
//! | May this collapse be made? | `legality` |
//! | What does it cost, and where does the vertex go? | `methods`, which build on `quadrics` |
//! | In which order are collapses made? | `collapse_loop` |
//! | What becomes of the attributes? | `wedges` |
//! | Where is a collapse applied and written down? | `recorder` |
//!
//! All lengths are in working units, in which the whole mesh's diagonal is about 1.

mod collapse_loop;
mod cost_model;
mod foliage;
mod legality;
mod lists;
mod methods;
mod nearest_surface;
mod one_ring;
mod quadrics;
mod queue;
mod recorder;
mod self_intersection;
mod state;
mod submesh;
#[cfg(test)]
mod tests;
mod virtual_edges;
mod wedges;
mod working_mesh;

use super::{
    failure::BakeError,
    progress::Progress,
    weld::{SampledReference, WeldedSource},
};
use crate::{
    geometry::{TriangleId, VertexId},
    progressive::CollapseHistory,
};
use state::{Constraints, SimplifyState};
use submesh::Submesh;
use tracing::info_span;

/// What to simplify, and how far. Ids are those of the whole welded mesh.
#[derive(Clone, Copy)]
pub(crate) struct SimplifyScope<'a> {
    /// The triangles that may change, in any order, or `None` for all. Every vertex that another
    /// triangle uses is locked.
    ///
    /// The subset is simplified as a mesh of its own, so `avoid_self_intersection` does not see the
    /// other triangles, and a skin's default poses are derived from the subset. Two adjacent
    /// subsets, simplified independently, may each create the same edge between locked vertices.
    pub triangles: Option<&'a [TriangleId]>,
    /// Vertices that neither move nor merge away, beside those that the settings lock.
    pub locked: &'a [VertexId],
    /// Simplification stops at the first step that leaves at most this many of `triangles`. It stops
    /// earlier if no legal collapse is left.
    pub target_triangles: usize,
}

impl SimplifyScope<'_> {
    /// All triangles, down to the base mesh.
    pub const WHOLE_MESH: Self = Self {
        triangles: None,
        locked: &[],
        target_triangles: 0,
    };
}

/// A sequence of collapses, with their costs.
pub(crate) struct Simplified {
    /// In the whole mesh's ids, and in working units.
    pub history: CollapseHistory,
    /// For each collapse, in the method's own measure. Costs tend to rise, but are not sorted.
    pub costs: Vec<f32>,
    /// A cost that rounding alone can explain.
    pub negligible_cost: f32,
    /// How many triangles were in scope.
    input_triangles: usize,
}

impl Simplified {
    /// How many of the triangles in scope are left after the first `steps` collapses.
    pub fn triangles_after(&self, steps: usize) -> usize {
        self.input_triangles - self.history.triangles_removed_by(steps)
    }
}

/// Simplifies by the method that the settings name. It fails only if cancelled.
///
/// If the scope is the whole mesh, this also returns the reference that it built, for measuring to
/// reuse. For a subset, time and memory go with the subset's size, apart from one index of the whole
/// mesh that the first such call builds. Calls on one `welded` may run in parallel.
pub(crate) fn simplify<'a>(
    welded: &'a WeldedSource,
    scope: &SimplifyScope,
    progress: &Progress,
) -> Result<(Simplified, Option<SampledReference<'a>>), BakeError> {
    let _span = info_span!("simplify").entered();
    let run = |sampled: &SampledReference, method, constraints| {
        let state = SimplifyState::new(&sampled.reference, welded.settings, constraints);
        methods::run(method, state, &sampled.samples, progress).ok_or(BakeError::Cancelled)
    };
    match scope.triangles {
        None => {
            let sampled = welded.sample(&welded.mesh);
            let vertices = (0..welded.mesh.positions.len()).map(VertexId::new);
            let mut constraints =
                Constraints::new(&welded.importance, vertices, scope.target_triangles);
            for &vertex in scope.locked {
                constraints.locked[vertex] = true;
            }
            let simplified = run(&sampled, &welded.method, constraints)?;
            Ok((simplified, Some(sampled)))
        }
        Some(triangles) => {
            let submesh = Submesh::new(&welded.mesh, triangles);
            let sampled = welded.sample(&submesh.mesh);
            let method = submesh.restrict_method(&welded.method);
            let mut simplified = run(&sampled, &method, submesh.constraints(welded, scope))?;
            simplified.history = submesh.to_whole_ids(&simplified.history);
            Ok((simplified, None))
        }
    }
}
