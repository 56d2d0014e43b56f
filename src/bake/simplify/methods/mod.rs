//! The simplification methods, with one module for each variant of [`Method`](crate::Method).
//!
//! A method is a [`CostModel`] for the collapse loop. `NormalSweep` is the exception: it chooses its
//! own collapses first, and leaves the rest to the loop with the costs of `Quadric`.
//!
//! To add a method, add its variant. The compiler then points to each `match` that must handle it.

mod normal_sweep;
mod quadric;
mod regions;
mod two_sided;

use super::{
    Simplified, collapse_loop, cost_model::CostModel, recorder::Recorder, state::SimplifyState,
};
use crate::bake::{error::appearance::SurfaceSample, progress::Progress, weld::PreparedMethod};
use quadric::QuadricMethod;
use regions::RegionsMethod;
use two_sided::TwoSidedMethod;

/// Simplifies the mesh of `state`. `None` if cancelled.
pub(super) fn run(
    method: &PreparedMethod,
    mut state: SimplifyState,
    mut recorder: Recorder,
    samples: &[SurfaceSample],
    progress: &Progress,
) -> Option<Simplified> {
    match method {
        PreparedMethod::TwoSided => {
            let costs = TwoSidedMethod::new(&state, samples);
            collapse_loop::run(state, costs, recorder, progress)
        }
        PreparedMethod::Quadric => {
            let costs = QuadricMethod::new(&state);
            collapse_loop::run(state, costs, recorder, progress)
        }
        PreparedMethod::NormalSweep(settings) => {
            normal_sweep::run(&mut state, &mut recorder, settings, progress)?;
            if settings.relax {
                let costs = QuadricMethod::new(&state);
                collapse_loop::run(state, costs, recorder, progress)
            } else {
                Some(recorder.finish(QuadricMethod::NEGLIGIBLE_COST, progress))
            }
        }
        PreparedMethod::Regions(segmentation) => {
            let costs = RegionsMethod::new(&state, segmentation);
            collapse_loop::run(state, costs, recorder, progress)
        }
    }
}
