//! The third stage of a bake: simplifies a mesh, or a piece of it, by edge collapses.
//!
//! | Question | Module |
//! |---|---|
//! | Which triangles, which locks, and how far? | [`SimplifyScope`], `piece`, `submesh` |
//! | How is a large mesh divided? | `stages` |
//! | How are the groups of a cluster hierarchy kept apart? | `rounds` |
//! | What could be done next? | `queue`: an edge, one of the `virtual_edges`, `pruning` a component, or thinning `foliage` |
//! | May this collapse be made? | `legality` |
//! | What does it cost, and where does the vertex go? | `methods`, which build on `quadrics` |
//! | In which order are collapses made? | `collapse_loop` |
//! | What becomes of the attributes? | `wedges` |
//! | Where is a collapse applied and written down? | `recorder` |
//!
//! All lengths are in working units, in which the piece's diagonal is about 1.

mod collapse_loop;
mod cost_model;
mod foliage;
mod legality;
mod lists;
mod methods;
mod nearest_surface;
mod one_ring;
mod piece;
mod pruning;
mod quadrics;
mod queue;
mod recorder;
mod rounds;
mod self_intersection;
mod stages;
mod state;
mod submesh;
#[cfg(test)]
pub(super) mod tests;
mod virtual_edges;
mod wedges;
mod working_mesh;

pub(crate) use piece::Piece;
pub(crate) use rounds::Grouping;

use super::{
    error::{Round, image::Content},
    failure::BakeError,
    progress::Progress,
    weld::{PreparedMethod, SampledReference},
};
use crate::{
    geometry::{TriangleId, VertexId},
    progressive::CollapseHistory,
};
use recorder::Recorder;
use rounds::Rounds;
use stages::{STAGE_SIZES, simplify_in_stages};
use state::SimplifyState;
use tracing::info_span;

/// What to simplify, and how far. Ids are those of the whole welded mesh.
#[derive(Clone, Copy)]
pub(crate) struct SimplifyScope<'a> {
    /// The triangles that may change, in any order, or `None` for all. Every vertex that another
    /// triangle uses is locked.
    ///
    /// The subset is simplified as a mesh of its own, so `avoid_self_intersection` does not see the
    /// other triangles, and a skin's default poses are derived from the subset.
    pub triangles: Option<&'a [TriangleId]>,
    /// Vertices that neither move nor merge away, beside those that the settings lock.
    pub locked: &'a [VertexId],
    /// Simplification stops at the first step that leaves at most this many of `triangles`. It stops
    /// earlier if no legal collapse is left.
    pub target_triangles: usize,
    /// In foliage, each connected component is a leaf card.
    pub content: Content,
    /// Whether it is one of several adjacent subsets of a large mesh. Then no new edge joins two locked
    /// vertices, since the subset beside it might make the same.
    pub is_chunk: bool,
    /// For a cluster hierarchy.
    pub grouping: Option<Grouping<'a>>,
}

impl SimplifyScope<'_> {
    /// All triangles, down to the base mesh.
    pub const WHOLE_MESH: Self = Self {
        triangles: None,
        locked: &[],
        target_triangles: 0,
        content: Content::Solid,
        is_chunk: false,
        grouping: None,
    };
}

/// A sequence of collapses, with their costs.
pub(crate) struct Simplified {
    /// In the piece's ids and working units.
    pub history: CollapseHistory,
    /// For each collapse, in the method's own measure. Costs tend to rise, but are not sorted.
    pub costs: Vec<f32>,
    /// A cost that rounding alone can explain.
    pub negligible_cost: f32,
    /// Empty without a grouping. They may end before the history does.
    pub rounds: Vec<Round>,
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
/// `sampled` is the piece's own. Pieces of one mesh may be simplified in parallel.
pub(crate) fn simplify(
    piece: &Piece,
    sampled: &SampledReference,
    progress: &Progress,
) -> Result<Simplified, BakeError> {
    let _span = info_span!("simplify").entered();
    let simplified = match STAGE_SIZES.apply_to(piece) {
        true => simplify_in_stages(piece, STAGE_SIZES, progress),
        false => simplify_at_once(piece, piece.method(), sampled, 1.0, progress),
    };
    simplified.ok_or(BakeError::Cancelled)
}

/// Each triangle counts as `weight` triangles of progress. `None` if cancelled.
fn simplify_at_once(
    piece: &Piece,
    method: &PreparedMethod,
    sampled: &SampledReference,
    weight: f64,
    progress: &Progress,
) -> Option<Simplified> {
    if progress.is_cancelled() {
        return None;
    }
    let state = SimplifyState::new(
        &sampled.reference,
        piece.welded.settings,
        piece.constraints(),
    );
    let grouping = piece.scope.grouping;
    let rounds = grouping.map(|it| Rounds::new(it, piece.scale(), &state));
    let recorder = Recorder::new(&state, rounds, weight);
    methods::run(method, state, recorder, &sampled.samples, progress)
}
