//! Applies the chosen steps to the working mesh, and records them as the history.

use super::{
    Simplified,
    one_ring::OneRing,
    rounds::{RoundChange, Rounds},
    state::SimplifyState,
    wedges::{VertexPlacement, WedgeMerger},
};
use crate::{
    bake::progress::Progress,
    geometry::VertexId,
    progressive::{Collapse, CollapseHistory, CollapseLists, Merge},
};

/// The fraction of a bake's progress that simplifying accounts for.
const PROGRESS_FRACTION: f64 = 0.5;

pub(super) struct Recorder {
    /// The one-ring of the prepared collapse, without its neighbors. The second end merges into the first.
    pub ring: OneRing,
    placement: VertexPlacement,
    merger: WedgeMerger,
    /// Scratch for the step that is being recorded.
    step: CollapseLists,
    history: CollapseHistory,
    costs: Vec<f32>,
    rounds: Option<Rounds>,
    input_triangles: usize,
    /// The triangles that were left when progress was last reported.
    reported_triangles: usize,
    progress_weight: f64,
}

impl Recorder {
    /// Each triangle counts as `progress_weight` triangles of progress.
    pub fn new(state: &SimplifyState, rounds: Option<Rounds>, progress_weight: f64) -> Self {
        let source = state.reference.mesh;
        let mut history = CollapseHistory::default();
        let mut costs = Vec::new();
        // The source's degenerate triangles go in a first step of their own.
        let degenerate: Vec<_> = source
            .triangle_ids()
            .filter(|&triangle| !state.mesh.alive[triangle])
            .collect();
        if !degenerate.is_empty() {
            history.push(Collapse {
                removed_triangles: &degenerate,
                ..Collapse::default()
            });
            costs.push(0.0);
        }
        Self {
            ring: OneRing::default(),
            placement: VertexPlacement::default(),
            merger: WedgeMerger::default(),
            step: CollapseLists::default(),
            history,
            costs,
            rounds,
            input_triangles: source.triangles.len(),
            reported_triangles: source.triangles.len(),
            progress_weight,
        }
    }

    /// Decides which end keeps its id, and gathers [`Self::ring`]. The mesh does not change yet.
    pub fn prepare_collapse(
        &mut self,
        state: &SimplifyState,
        [a, b]: [VertexId; 2],
        placement: VertexPlacement,
    ) {
        // An end that stays where it is keeps its id. That leaves no move to record, and is what
        // keeps a locked vertex.
        let second_stays = placement == state.mesh.positions[b].into();
        let ends = if second_stays && !state.is_locked(a) {
            [b, a]
        } else {
            [a, b]
        };
        self.ring.gather_triangles(&state.mesh, ends);
        self.placement = placement;
    }

    /// Makes and records the prepared collapse.
    pub fn commit_collapse(&mut self, state: &mut SimplifyState, cost: f32) {
        let Self {
            ring,
            placement,
            merger,
            step,
            ..
        } = self;
        let [into, from] = ring.ends;
        merger.pair_up(state, ring);
        merger.compute_rows(state, ring, placement);
        step.clear();
        for (index, merged) in merger.wedges.iter().enumerate() {
            if let Some(partner) = merged.partner {
                step.wedge_merges.push(Merge {
                    from: partner,
                    into: merged.wedge,
                });
            }
            let new_row = merger.row(index);
            let mut values = state.mesh.row(merged.wedge).iter().zip(new_row);
            if values.any(|(old, new)| old.to_bits() != new.to_bits()) {
                step.edited_wedges.push(merged.wedge);
                step.edited_rows.extend_from_slice(new_row);
            }
        }
        step.vertex_merges.push(Merge { from, into });
        if state.mesh.positions[into] != placement.position {
            step.moves.push((into, placement.position.into()));
        }
        step.removed_triangles.extend_from_slice(&ring.removed);

        state
            .quadrics
            .merge(&state.mesh, ring.ends, &merger.wedges, placement.position);
        state.merge_importance(ring.ends);
        apply(state, &step.as_collapse());
        self.history.push(step.as_collapse());
        self.costs.push(cost);
    }

    /// Makes and records a step that is no edge collapse. The caller updates the quadrics.
    pub fn commit_step(&mut self, state: &mut SimplifyState, step: Collapse, cost: f32) {
        apply(state, &step);
        self.history.push(step);
        self.costs.push(cost);
    }

    /// Whether there are rounds, and the first is yet to begin.
    pub fn awaits_first_round(&self) -> bool {
        self.rounds.as_ref().is_some_and(|it| !it.has_begun())
    }

    /// To be called before each pass. See [`Rounds::advance`].
    pub fn advance_round(
        &mut self,
        state: &mut SimplifyState,
        tolerance: Option<f32>,
        negligible_cost: f32,
    ) -> RoundChange {
        match &mut self.rounds {
            Some(rounds) => rounds.advance(state, self.history.len(), tolerance, negligible_cost),
            None => RoundChange::None,
        }
    }

    pub fn report_progress(&mut self, triangles_left: usize, progress: &Progress) {
        let removed = self.reported_triangles - triangles_left;
        self.reported_triangles = triangles_left;
        progress.advance(PROGRESS_FRACTION * self.progress_weight * removed as f64);
    }

    pub fn finish(mut self, negligible_cost: f32, progress: &Progress) -> Simplified {
        self.report_progress(0, progress);
        let steps = self.history.len();
        Simplified {
            rounds: self.rounds.map_or_else(Vec::new, |it| it.finish(steps)),
            history: self.history,
            costs: self.costs,
            negligible_cost,
            input_triangles: self.input_triangles,
        }
    }
}

/// Every change of the working mesh passes through here.
fn apply(state: &mut SimplifyState, step: &Collapse) {
    debug_assert!(
        step.vertex_merges
            .iter()
            .all(|merge| !state.is_locked(merge.from)),
        "a locked vertex must not merge away"
    );
    debug_assert!(
        step.moves
            .iter()
            .all(|&(vertex, _)| !state.is_locked(vertex)),
        "a locked vertex must not move"
    );
    state.mesh.apply(step);
    if let Some(self_intersection) = &mut state.self_intersection {
        self_intersection.update(&state.mesh, step);
    }
}
